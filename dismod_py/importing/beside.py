"""What `import` learns beside the measurements: the tree, its people and its covariates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Ints
from dismod_py.common.errors import InputError, UsageError, some_of
from dismod_py.common.names import RATE_NAMES
from dismod_py.importing import covariate_file, population
from dismod_py.importing.covariate_file import PlaceCovariate
from dismod_py.importing.covariates import Covariate
from dismod_py.importing.measured import Measured
from dismod_py.importing.place_files import KnownPlaces
from dismod_py.importing.places import Route, Tree, tree_of
from dismod_py.importing.population import PopulationFiles
from dismod_py.importing.problems import Findings
from dismod_py.importing.request import Request
from dismod_py.inputs.place_covariates import PlaceCovariates, PlaceValues
from dismod_py.inputs.population import BOTH, STANDARD_NOTE, WIDE_AGES, Population, PopulationCounts


@dataclass(frozen=True)
class Beside:
    tree: Tree
    nodes: Ints  # of the rows that are kept
    covariates: list[Covariate]  # of the files, each with the means of the places as its values
    tables: dict[str, dict[str, Any]]


def _from_the_sheet(measured: Measured, notes: list[str]) -> list[PlaceCovariate]:
    """The columns that act on a rate."""
    sexes = np.zeros(len(measured.kept)) if measured.sexes is None else measured.sexes
    halves, of_places = np.where(np.abs(sexes) == 0.5, sexes, 0.0), []
    for column in measured.covariates:
        if not set(column.targets) & set(RATE_NAMES):
            continue
        rows, name = np.flatnonzero(~np.isnan(column.values)), column.name
        routes = [measured.places.routes[place] for place in measured.places.of_row[rows].tolist()]
        years, values = np.floor(measured.years[rows]), column.values[rows]
        if len(rows) and (
            covariate := covariate_file.of_rows(name, routes, halves[rows], years, values)
        ):
            of_places.append(covariate)
        else:
            notes.append(f"{name} is no property of a place, so predictions are at its reference.")
    return of_places


def _stand_ins(covariate: PlaceCovariate, nodes: list[int], tree: Tree, people: Population) -> str:
    """The values that the model gives these places, over the years."""
    stated = np.array([tree.ids[route] for route in covariate.routes])
    given = PlaceValues(stated, 0 * stated, covariate.sex, covariate.year, covariate.value)
    model = PlaceCovariates(given, np.zeros(1), NONE, _parents(tree), people)
    times = model.times if len(model.times) else np.zeros(1)
    values = np.array([model.values(node, BOTH, times) for node in nodes])
    ends = dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max()))
    return f"{covariate.name} {' to '.join(ends)}"


def _note_own_values(
    of_sheet: list[PlaceCovariate], tree: Tree, people: Population, findings: Findings
) -> None:
    """A column of the sheet has no values for the places that only another file names."""
    leaves = sorted(set(range(len(tree.names))) - set(tree.parents))
    by_lacking: dict[tuple[int, ...], list[PlaceCovariate]] = {}
    for covariate in of_sheet:
        having = {tree.ids[route] for route in covariate.routes}
        by_lacking.setdefault(tuple(n for n in leaves if n not in having), []).append(covariate)
    for lacking, covariates in by_lacking.items():
        names = [covariate.name for covariate in covariates]
        if not lacking:
            findings.notes += [f"Each place is predicted at its own {name}." for name in names]
            continue
        places = some_of([tree.names[node] for node in lacking], len(lacking))
        values = ", ".join(_stand_ins(c, list(lacking), tree, people) for c in covariates)
        findings.warnings.append(
            f"The sheet has no {' or '.join(names)} for {len(lacking):,} of the {len(leaves):,} "
            f"places: {places}. They get the value of their region, or else the mean of the places "
            f"that have one ({values}), so their estimates ignore how they really differ. Give "
            "every place its own value with --place-covariates FILE, under the same heading."
        )


def _warn_of_spellings(known: KnownPlaces, findings: Findings) -> None:
    if alike := [" and ".join(map(repr, names)) for names in known.alike()]:
        findings.warnings.append(
            f"These names are taken as different places, but look like one: "
            f"{some_of(alike, len(alike))}. If they are one, spell it in one way and import again."
        )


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


def _parents(tree: Tree) -> Ints:
    return np.array([NONE if parent is None else parent for parent in tree.parents])


def _people(files: PopulationFiles, tree: Tree) -> tuple[PopulationCounts | None, Population]:
    counts = None if files.rows is None else population.counts_of(files.rows, tree.ids, tree.names)
    return counts, Population(counts, tree.names, _parents(tree))


def _given_population(
    files: PopulationFiles, measured: Measured, tree: Tree, nodes: Ints, others: list[Route]
) -> tuple[PopulationCounts | None, Population]:
    """It must count the rows' people, and those of the `others` that the sheet names."""
    counts, people = _people(files, tree)
    rows: dict[str, Any] = {name: measured.numbers(name) for name in ("age_lower", "age_upper")}
    rows |= {
        "node": nodes,
        "sex": None if measured.sexes is None else measured.sexes[measured.kept],
    }
    population.check_covers(files, people, counts, rows, tree.names, measured.origin)
    if lacking := [route for route in others if not people.knows(tree.ids[route])]:
        raise InputError(files.lacks(lacking[0][-1]))
    return counts, people


def _implied_population(
    measured: Measured, tree: Tree, nodes: Ints, findings: Findings
) -> tuple[PopulationCounts | None, Population]:
    """It serves only if it is whole."""
    name = "the population that the data imply"
    try:
        counts, people = _people(PopulationFiles(measured.population, name, {}), tree)
        if counts is not None and all(map(people.knows, np.unique(nodes).tolist())):
            findings.notes.append("The population is each Number over its Rate.")
            return counts, people
    except InputError:
        pass
    if measured.population is not None:
        findings.summary.append(
            "Number over Rate leaves gaps in the population, so it is not used."
        )
    return _people(PopulationFiles(None, name, {}), tree)


def read_beside(measured: Measured, request: Request, findings: Findings) -> Beside:
    notes, places = findings.notes, measured.places
    of_row = places.of_row[measured.kept]
    with_rows = [places.routes[place] for place in np.unique(of_row).tolist()]
    known = KnownPlaces(places.root, with_rows)
    before = set(known.routes)
    of_places = _from_the_sheet(measured, notes)
    for route in (route for covariate in of_places for route in covariate.routes):
        known.add(route)
    in_the_sheet = sorted(set(known.leaves()) - before)
    _warn_of_spellings(known, findings)

    files = None
    if sources := population.sources_of(request.population, "population"):
        only = with_rows[0] if len(with_rows) == 1 else None
        sexes = set() if measured.sexes is None else set(np.unique(measured.sexes[measured.kept]))
        both = sexes not in (set(), {-0.5}, {0.5})
        with findings.collecting():
            files = population.read_files(sources, known, notes, places.levels, only, True, both)
    from_files: list[PlaceCovariate] = []
    for source in population.sources_of(request.place_covariates, "place_covariates"):
        closed = files.name if files else ""
        with findings.collecting():
            read = covariate_file.read_covariate_file(source, known, places.levels, closed, notes)
            from_files += read
    if len(names := [covariate.name for covariate in from_files] + ["sex"]) > len(set(names)):
        raise UsageError(f"Two covariates are called {max(names, key=names.count)}. Rename one.")
    of_sheet = [covariate for covariate in of_places if covariate.name not in names]
    of_places = from_files + of_sheet
    _note_new_places(known, before, findings.summary)

    tree = tree_of(known.root, with_rows, known.routes)
    nodes = np.array([tree.ids.get(route, NONE) for route in places.routes])[of_row]
    if files:
        if measured.population is not None:
            files = replace(
                files, otherwise=" Without --population, it is each Number over its Rate."
            )
        counts, people = _given_population(files, measured, tree, nodes, in_the_sheet)
    else:
        counts, people = _implied_population(measured, tree, nodes, findings)
    _note_own_values(of_sheet, tree, people, findings)
    tables = {
        "place_covariate": covariate_file.place_covariate_table(of_places, tree.ids, tree.names)
    }
    if counts is not None:
        tables["population"] = population.population_table(counts, tree.names)
        findings.summary.append(population.describe(counts, people, 0))
    elif (measured.numbers("age_upper") - measured.numbers("age_lower") > WIDE_AGES).any():
        findings.summary.append(STANDARD_NOTE)
    covariates = [Covariate(c.name, c.place_means(), c.rates) for c in from_files]
    return Beside(tree, nodes, covariates, tables)
