"""What `import` learns beside the measurements: studies, people, covariates and assumptions."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import InputError, UsageError
from dismod_py.common.messages import some_of
from dismod_py.common.names import RATE_NAMES
from dismod_py.common.numbers import parse_number
from dismod_py.importing import covariate_file, population, spans
from dismod_py.importing import covariates as covariate_columns
from dismod_py.importing.columns import Columns
from dismod_py.importing.covariate_file import PlaceCovariate
from dismod_py.importing.covariates import Covariate
from dismod_py.importing.place_files import KnownPlaces
from dismod_py.importing.places import Route, Tree, tree_of
from dismod_py.importing.population import PopulationFiles
from dismod_py.importing.population_file import PopulationRows
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import is_missing, plain
from dismod_py.inputs.assumed_rates import AssumedRate, assumed_rate
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY
from dismod_py.inputs.population import STANDARD_NOTE, WIDE_AGES, Population

_STUDY_HEADINGS = ("study", "studyid", "studyname", "nid", "citation", "fieldcitationvalue")
_ASSUMED_COLUMNS = ("measure", "value", "lower", "upper")
_FORM = "Give MEASURE=VALUE or MEASURE=VALUE,LOWER,UPPER, as in remission=0.1,0.05,0.2."

Stated = tuple[str, float, float, float]
"""A row of the assumed_rate table."""


def study_column(columns: Columns, request: Request) -> int | None:
    if request.study is not None:
        return columns.named(request.study)
    headings = [plain(heading) for heading in columns.sheet.header]
    usual = [headings.index(name) for name in _STUDY_HEADINGS if name in headings]
    free = (k for k in usual if k not in columns.used)
    return next((k for k in free if not all(map(is_missing, columns.sheet.cells(k)))), None)


def read_studies(columns: Columns, column: int) -> list[str | None]:
    """Of the rows that are kept. Names that differ in case or spaces are one."""
    spellings: dict[str, str] = {}

    def parse(row: int, text: str) -> str | None:
        name = re.sub(r"^([0-9]+)[.,]0$", r"\1", " ".join(text.split()))
        return spellings.setdefault(name.casefold(), name)

    named = columns.parsed(column, parse, None)
    studies = [name for name, kept in zip(named, columns.kept, strict=True) if kept]
    note = f"Studies: {len(set(studies) - {None})}, by the column {columns.sheet.header[column]}."
    if blank := studies.count(None):
        note += f" {blank} rows name none, so those of one place, years and measure count as one."
    columns.notes.append(note)
    return studies


def _statements(given: Any) -> list[tuple[str, list[Any]]]:
    """Each measure with its numbers, from texts, a mapping or a frame."""
    if hasattr(given, "notna") and hasattr(given, "columns"):
        frame = given.rename(columns=lambda heading: plain(str(heading)))
        if not {"measure", "value"} <= set(frame.columns):
            raise UsageError(
                "assume needs the columns measure and value; lower and upper may follow."
            )
        rows = frame.reindex(columns=_ASSUMED_COLUMNS).itertuples(index=False)
        return [
            (row[0], [row[1], *(n for n in row[2:] if n == n and n is not None)]) for row in rows
        ]
    if isinstance(given, Mapping):
        return [
            (measure, own.split(",") if isinstance(own, str) else np.ravel(own).tolist())
            for measure, own in given.items()
        ]
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, Sequence):
        raise UsageError(f"assume is a {type(given).__name__}. {_FORM}")
    pairs = (str(text).partition("=") for text in texts)
    return [(measure, numbers.split(",")) for measure, _, numbers in pairs]


def read_assumptions(given: Any) -> dict[AssumedRate, Stated]:
    assumed: dict[AssumedRate, Stated] = {}
    for measure, words in _statements(given):
        measure, numbers = str(measure).strip(), [parse_number(str(word)) for word in words]
        said = f"--assume is {measure + '=' + ','.join(map(str, words))!r}.".replace("='.", "'.")
        if len(numbers) not in (1, 3) or None in numbers:
            raise UsageError(f"{said} {_FORM}")
        value, lower, upper = [*(n or 0.0 for n in numbers), math.nan, math.nan][:3]
        try:
            rate = assumed_rate(measure, value, lower, upper)
        except ValueError as error:
            raise UsageError(f"{said} {error}") from None
        if earlier := [other.measure for other in assumed if other.rate == rate.rate]:
            raise UsageError(f"{said} But {earlier[0]} is assumed already. Keep one of the two.")
        assumed[rate] = rate.measure, value, lower, upper
    return assumed


def _note_assumptions(assumed: Sequence[AssumedRate], measures: Any, notes: list[str]) -> None:
    for rate in assumed:
        count = int(np.isin(measures, MEASURED_BY[rate.rate]).sum())
        overruled = f" The {count} rows that measure it do not change that." if count else ""
        notes.append(f"Assumed: {rate}.{overruled}")


def _unmeasured(columns: Columns, request: Request) -> tuple[Columns, list[Covariate]]:
    """The rows without a measurement, which may still give a place's covariates."""
    others = copy.copy(columns)
    others.notes, others.reasons, others.kept = [], {}, ~columns.kept
    for role in {"mean", "cases"} & columns.roles.keys():
        others.kept &= [is_missing(text) for text in columns.sheet.cells(columns.roles[role])]
    try:
        return others, covariate_columns.read_covariates(others, request)
    except InputError:  # such rows may be notes
        return others, []


def _from_the_sheet(
    columns: Columns,
    request: Request,
    routes: list[Route],
    covariates: list[Covariate],
    sexes: Floats | None,
    times: Floats,
) -> list[PlaceCovariate]:
    """The columns that act on a rate. All arrays have every row of the sheet."""
    if not (on_rates := [own for own in covariates if set(own.targets) & set(RATE_NAMES)]):
        return []
    others, unmeasured = _unmeasured(columns, request)
    extra = others.kept & np.array([bool(route) for route in routes])
    values_of = {own.name: own.values for own in unmeasured}
    sexes = np.zeros(len(routes)) if sexes is None else sexes
    if unmeasured and extra.any():
        times = np.where(extra, np.mean(spans.read_years(others, request), axis=0), times)
        others.kept = extra.copy()
        if (more := covariate_columns.read_sex(others)) is not None:
            sexes = np.where(extra, np.where(np.abs(more) <= 0.5, more, 0.0), sexes)
    halves, found = np.where(np.abs(sexes) == 0.5, sexes, 0.0), []
    for own in on_rates:
        values = np.where(columns.kept, own.values, np.nan)
        values = np.where(extra, values_of.get(own.name, np.nan), values)
        rows = np.flatnonzero(~np.isnan(values))
        places = [routes[row] for row in rows.tolist()]
        years = np.floor(times[rows])
        if covariate := covariate_file.of_rows(own.name, places, halves[rows], years, values[rows]):
            found.append(covariate)
            columns.notes.append(f"Each place is predicted at its own {own.name}.")
        else:
            columns.notes.append(
                f"{own.name} is no property of a place, so predictions are at its reference."
            )
    return found


@dataclass(frozen=True)
class Beside:
    tree: Tree  # `of_row` is of the rows that are kept
    covariates: list[Covariate]  # of the files, each with the means of the places as its values
    rates: list[str]  # that are assumed, and not to be zero
    tables: dict[str, dict[str, Any]]


def _note_new_places(known: KnownPlaces, before: set[Route], notes: list[str]) -> None:
    new = [route for route in known.leaves() if route not in before]
    if new:
        names = some_of([route[-1] for route in new], len(new))
        notes.append(f"Places without measurements, which get estimates too: {names}.")
    if any(len(route) > 1 for route in before) and any(len(route) == 1 for route in new):
        notes.append(
            "Those whose region is not given lie directly under the root. To place them, give "
            "their file the columns of --nodes."
        )


def read_beside(
    columns: Columns,
    request: Request,
    root: str,
    routes: list[Route],
    data: Mapping[str, Any],
    sexes: Floats | None,
    covariates: list[Covariate],
    implied: PopulationRows | None = None,
) -> Beside:
    """All arrays have every row of the sheet. `implied` serves if no population is given."""
    notes, kept = columns.notes, np.flatnonzero(columns.kept)
    measured = [routes[row] for row in kept.tolist()]
    known = KnownPlaces(root, measured)
    before, places = set(known.routes), set(measured)
    levels = list(request.nodes) or [
        columns.sheet.header[k] for k in [columns.roles.get("node")] if k is not None
    ]
    middles = (data["time_lower"] + data["time_upper"]) / 2
    of_places = _from_the_sheet(columns, request, routes, covariates, sexes, middles)
    for route in (route for own in of_places for route in own.routes):
        known.add(route)
    required = set(known.leaves())

    files = PopulationFiles(implied, "the population that the data imply", {})
    if sources := population.sources_of(request.population, "population"):
        only = next(iter(places)) if len(places) == 1 else None
        both = sexes is not None and set(sexes[kept]) not in ({-0.5}, {0.5})
        files = population.read_files(sources, known, notes, levels, only, True, both)
    from_files: list[PlaceCovariate] = []
    for source in population.sources_of(request.place_covariates, "place_covariates"):
        closed = files.name if sources else ""
        from_files += covariate_file.read_covariate_file(source, known, levels, closed, notes)
    if len(names := [own.name for own in from_files] + ["sex"]) > len(set(names)):
        raise UsageError(f"Two covariates are called {max(names, key=names.count)}. Rename one.")
    of_places = from_files + [own for own in of_places if own.name not in names]
    _note_new_places(known, before, notes)

    tree = tree_of(known.root, measured, known.routes)
    if tree.names[0] != root:
        notes.append(f"The data are of {tree.names[0]!r}, so that is the root. All names it too.")
    tables = {}
    if sources or implied is not None:
        counts = (
            None if files.rows is None else population.counts_of(files.rows, tree.ids, tree.names)
        )
        parents = np.array([NONE if parent is None else parent for parent in tree.parents])
        people = Population(counts, tree.names, parents)
        if sources:
            rows = {name: data[name][kept] for name in ("age_lower", "age_upper")}
            rows |= {"node": np.array(tree.of_row), "sex": None if sexes is None else sexes[kept]}

            def where(row: int) -> str:
                return f"{columns.sheet.path}, line {columns.sheet.line(int(kept[row]))}"

            population.check_covers(files, people, counts, rows, tree.names, where)
            for route in sorted(required - before):
                if not people.knows(tree.ids[route]):
                    raise InputError(files.lacks(route[-1]))
        if counts is not None and all(map(people.knows, set(tree.of_row))):
            tables["population"] = population.population_table(counts, tree.names)
            notes.append(population.describe(counts, people, 0))
    if not tables and (data["age_upper"][kept] - data["age_lower"][kept] > WIDE_AGES).any():
        notes.append(STANDARD_NOTE)
    tables["place_covariate"] = covariate_file.place_covariate_table(
        of_places, tree.ids, tree.names
    )

    assumed = read_assumptions(request.assume)
    _note_assumptions(list(assumed), data["integrand_name"][kept], notes)
    stated = map(list, zip(*assumed.values(), strict=True))
    tables["assumed_rate"] = dict(zip(_ASSUMED_COLUMNS, stated, strict=False))
    return Beside(
        tree,
        [Covariate(own.name, own.place_means(), own.rates) for own in from_files],
        [own.rate for own in assumed if own.upper > 0],
        tables,
    )
