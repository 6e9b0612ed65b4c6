"""The population of a model, from files or frames, checked against its places and its data."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import InputError, UsageError, some_of
from dismod_py.common.faults import MAX_FAULTS
from dismod_py.files.age_groups import totals, without_slivers
from dismod_py.files.text_column import first_rows, group_ids
from dismod_py.importing.place_files import KnownPlaces, respelling
from dismod_py.importing.places import Route
from dismod_py.importing.population_file import (
    PopulationRows,
    joined,
    other_sex_beside,
    read_population_file,
)
from dismod_py.inputs.population import (
    BOTH,
    FEMALE,
    MALE,
    SEX_WORDS,
    Population,
    PopulationCounts,
    faults_in,
    from_the_top,
)
from dismod_py.storage.tables import Table

_NARROW = 5.0  # years of age, within which weights hardly matter
_OLD = 80.0  # beyond which few people are left out of a row's weights
SEX_NAMES = {FEMALE: "female", BOTH: "both", MALE: "male"}


def sources_of(given: Any, what: str) -> list[Any]:
    """Paths and frames, from one or several of them."""
    several = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for source in several:
        if not (isinstance(source, str | os.PathLike) or hasattr(source, "notna")):
            kind = type(source).__name__
            raise UsageError(f"{what} is a {kind}. Give a path or a pandas DataFrame.")
    return [Path(source) if isinstance(source, str | os.PathLike) else source for source in several]


@dataclass(frozen=True)
class PopulationFiles:
    rows: PopulationRows | None
    name: str
    strangers: dict[str, str]  # the file and line of each place that the tree did not have
    otherwise: str = ""  # a further remedy for a place that they lack

    def lacks(self, place: str) -> str:
        """The finding and the remedy."""
        guess = respelling(place, self.strangers)
        lines = [line for name, line in self.strangers.items() if repr(name) in guess]
        where = f" It is at {lines[0]}." if len(lines) == 1 else ""
        return (
            f"{self.name} has no {place!r}.{guess}{where} Add that place, or spell the two alike."
            f"{self.otherwise}"
        )


def read_files(
    sources: Sequence[Any],
    known: KnownPlaces,
    notes: list[str],
    levels: Sequence[str] = (),
    only: Route | None = None,
    adding: bool = False,
    both_sexes: bool = True,
) -> PopulationFiles:
    """`levels` head the columns of places, and `only` is the data's place if they have just one.
    The files' other places join `known` if they are `adding`."""
    if both_sexes and len(sources) == 1 and (other := other_sex_beside(sources[0])):
        sources = [*sources, other]
    parts, strangers = [], dict[str, str]()
    for source in sources:
        rows, new = read_population_file(source, known, levels, only, adding, notes)
        parts += [] if rows is None else [rows]
        strangers = new | strangers
    names = [
        str(source) if isinstance(source, Path) else "the population's frame" for source in sources
    ]
    return PopulationFiles(joined(parts) if parts else None, " with ".join(names), strangers)


def _without_totals(rows: PopulationRows, nodes: Ints) -> Ints:
    """Without groups that finer ones cover, both sexes beside each, and exact repeats."""
    kept = np.flatnonzero((nodes != NONE) & ((rows.age_upper != 0) | (rows.age_lower != 0)))
    if not len(kept):
        return kept
    years = np.nan_to_num(rows.year)
    series = group_ids(nodes[kept], years[kept])
    kept = kept[~totals(series, rows.sex[kept], rows.age_lower[kept], rows.age_upper[kept])]
    cells = [nodes, rows.sex, years, rows.age_lower, rows.age_upper, rows.people]
    return kept[np.sort(first_rows(group_ids(*(column[kept] for column in cells))))]


def counts_of(
    rows: PopulationRows, ids: Mapping[Route, int], names: Sequence[str]
) -> PopulationCounts | None:
    """The rows of the places in `ids`, checked for gaps."""
    nodes = np.array([ids.get(route, NONE) for route in rows.routes], np.int64)
    if not len(kept := _without_totals(rows, nodes)):
        return None
    lower = rows.age_lower[kept]
    upper = without_slivers(lower, rows.age_upper[kept])
    counts = PopulationCounts(
        nodes[kept], rows.sex[kept], lower, upper, rows.year[kept], rows.people[kept]
    )
    faults = [
        f"{rows.origin(kept[row])}: {remedy}"
        for _, (row, _, remedy) in zip(range(MAX_FAULTS), faults_in(counts, names), strict=False)
    ]
    if faults:
        raise InputError(*faults)
    return counts


def check_covers(
    files: PopulationFiles,
    people: Population,
    counts: PopulationCounts | None,
    data: Mapping[str, Any],
    names: Sequence[str],
    where: Callable[[int], str],
) -> None:
    """`data` has each row's node, sex and ages, and `where` names a row's file and line."""
    nodes, firsts = np.unique(data["node"], return_index=True)
    lacking = {
        people.lacking(node): row
        for node, row in zip(nodes.tolist(), firsts.tolist(), strict=True)
        if not people.knows(node)
    }
    if lacking or counts is None:
        faults = [f"{where(row)}: {files.lacks(names[node])}" for node, row in lacking.items()]
        raise InputError(*faults[:MAX_FAULTS])
    sexes = set(np.unique(counts.sex).tolist())
    if data["sex"] is not None and sexes in ({FEMALE}, {MALE}):
        (sex,) = sexes
        if len(others := np.flatnonzero(data["sex"] != sex)):
            raise InputError(
                f"{where(others[0])}: the row counts {SEX_WORDS[-sex]}, but {files.name} has only "
                f"{SEX_WORDS[sex]}. Add the other sex, or give --population once for each."
            )
    lower, upper = data["age_lower"], data["age_upper"]
    youngest, oldest = counts.age_lower.min(), counts.age_upper.max()
    beyond = (lower < youngest) | (np.minimum(upper, _OLD) > oldest)
    if len(rows := np.flatnonzero(beyond & (upper - lower > _NARROW))):
        ages = f"below {youngest:g}" if lower[rows[0]] < youngest else f"of {oldest:g} and over"
        raise InputError(
            f"{where(rows[0])}: the row has the ages {lower[rows[0]]:g} to {upper[rows[0]]:g}, but "
            f"{files.name} has no ages {ages}. Add those age groups."
        )


def describe(counts: PopulationCounts, people: Population, root: int) -> str:
    """Its total shows a wrong unit at a glance."""
    years, oldest = people.years, counts.age_upper.max()
    sexes = [SEX_WORDS[sex] for sex in np.unique(counts.sex).tolist()]
    when = "the same in every year" if len(years) < 2 else f"{years[0]:g} to {years[-1]:g}"
    end = f"up to {oldest:g}" if oldest < np.inf else f"to {counts.age_lower.max():g}+"
    places = len(np.unique(counts.node))
    text = f"Population: {places} place{'s' if places > 1 else ''}, {' and '.join(sexes)}, "
    text += f"ages {counts.age_lower.min():g} {end}, {when}."
    sex = next((sex for sex in (BOTH, FEMALE, MALE) if people.has(root, sex)), None)
    if sex is None:
        return text
    year = years[np.argmin(np.abs(years - 2020))] if len(years) else 0.0
    total = people.people(root, sex, [counts.age_lower.min(), oldest], [year + 0.5]).item()
    return f"{text} It has {total:,.0f} people{f' in {year:g}' if len(years) else ''}."


def population_table(counts: PopulationCounts, names: Sequence[str]) -> dict[str, Any]:
    upper: Floats = np.where(np.isinf(counts.age_upper), np.nan, counts.age_upper)
    return vars(counts) | {
        "node": [names[node] for node in counts.node.tolist()],
        "sex": [SEX_NAMES[sex] for sex in counts.sex.tolist()],
        "age_upper": upper,
    }


def read_population(given: Any, nodes: Table, root: int) -> tuple[Population, list[str], list[str]]:
    """From files or frames, for a model that exists; how they were understood; and their other
    places, which are ignored.

    The root must have people: its own, or its places'.
    """
    names, parents = nodes.names, nodes.ids("parent")
    routes: dict[int, Route] = {root: ()}
    for node in from_the_top(parents):
        if node != root and parents[node] in routes:
            routes[node] = (*routes[parents[node]], names[node])
    known, notes = KnownPlaces(names[root], routes.values()), list[str]()
    only = known.leaves()[0] if len(known.leaves()) == 1 else None
    files = read_files(sources_of(given, "population"), known, notes, only=only)
    ids = {route: node for node, route in routes.items()}
    counts = None if files.rows is None else counts_of(files.rows, ids, names)
    people = Population(counts, names, parents)
    if counts is None or not people.knows(root):
        missing = [names[ids[leaf]] for leaf in known.leaves() if not people.knows(ids[leaf])]
        more = f" It also lacks {some_of(missing[1:], len(missing) - 1)}." if missing[1:] else ""
        raise InputError(files.lacks(missing[0] if missing else names[root]) + more)
    return people, [*notes, describe(counts, people, root)], list(files.strangers)
