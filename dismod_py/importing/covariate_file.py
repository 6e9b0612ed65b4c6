"""The covariates of places: from a file of their own, or from a column of the sheet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import InputError, choose_from
from dismod_py.common.faults import MAX_FAULTS
from dismod_py.importing import population_ages
from dismod_py.importing.covariates import sql_name
from dismod_py.importing.place_files import KnownPlaces, PlaceFile, respelling, year_of_heading
from dismod_py.importing.places import Route
from dismod_py.importing.vocabulary import ROLES, TRUTHS, is_missing, plain
from dismod_py.inputs.assumed_rates import RATE_WORDS, rate_named
from dismod_py.inputs.place_covariates import PlaceValues, faults_in, place_means

_NAMES = ("covariate", "covariatenameshort", "covariatename", "indicatorname", "variable")
_VALUES = ("value", "val", "meanvalue", "mean")
_LIMITS = (*ROLES["lower"], *ROLES["upper"], "lowervalue", "uppervalue")
_MISSING_CODES = (-99, -999, -9999)
_CODE = re.compile(r"(?i)(.*[ _])?(id|code)|index|iso_?[23n]?|locid|m49|fips|unnamed: \d+|")


@dataclass(frozen=True)
class PlaceCovariate:
    name: str
    rates: tuple[str, ...]
    routes: list[Route]
    sex: Floats
    year: Floats  # NaN: every year
    value: Floats

    def place_means(self) -> Floats:
        codes = {route: code for code, route in enumerate(dict.fromkeys(self.routes))}
        places = [codes[route] for route in self.routes]
        return np.bincount(places, self.value) / np.bincount(places)


def _name_and_rates(heading: str, file: PlaceFile) -> tuple[str, tuple[str, ...]]:
    """NAME acts on incidence, and NAME:RATE on that rate."""
    name, *words = heading.split(":")
    for word in words:
        if rate_named(word) is None:
            remedy = choose_from(word, [*RATE_WORDS, *RATE_WORDS.values()])
            raise InputError(
                f"{file.name} has the heading {heading!r}, but a covariate of a place acts on a "
                f"rate, and {word.strip()!r} is none. {remedy}"
            )
    return sql_name(name) or "covariate", tuple(rate_named(w) or "" for w in words) or ("iota",)


def _values(file: PlaceFile, column: int) -> Floats:
    def parse(row: int, text: str) -> float:
        if plain(text) in TRUTHS or (is_missing(text) and not text.startswith("#")):
            return TRUTHS.get(plain(text), np.nan)
        return file.number(row, column, text)

    values = np.array(file.parsed(column, parse, np.nan))
    if (coded := np.isin(values, _MISSING_CODES)).any() and not (values[~coded] < 0).any():
        file.reject(
            int(coded.argmax()), column, "That looks like a code for missing. Give a value."
        )
    return values


def _has_numbers(file: PlaceFile, column: int) -> bool:
    """Most cells do, so that a mistyped one is an error and does not hide its column."""
    texts = [text for text in file.distinct(column) if not is_missing(text)]
    numbers = sum(plain(t) in TRUTHS or bool(re.match(r"[-+\u2212]?[.,]?\d", t)) for t in texts)
    return 2 * numbers >= len(texts) > 0


def _cells(file: PlaceFile, years: Floats, notes: list[str]) -> list[tuple[str, int, Floats, Any]]:
    """The heading, the column, the years and the chosen rows of each part of a covariate."""
    header, named = file.sheet.header, file.find(*_NAMES)
    free = [k for k in range(len(header)) if k not in file.taken]
    columns = {k: np.full(len(years), y) for k in free if (y := year_of_heading(header[k]))}
    if not columns and named is not None and (value := file.find(*_VALUES)) is not None:
        columns = {value: years}
    if columns:
        names = np.array(file.sheet.cells(named) if named is not None else Path(file.name).stem)
        return [
            (name, column, when, file.kept & (names == name))
            for name in ([str(names)] if named is None else file.distinct(named))
            for column, when in columns.items()
        ]
    used = [k for k in free if not _CODE.fullmatch(header[k]) and file.headings[k] not in _LIMITS]
    used = [k for k in used if _has_numbers(file, k)]
    if ignored := [header[k] for k in free if k not in used and header[k]]:
        notes.append(f"In {file.name}, these are not taken for covariates: {', '.join(ignored)}.")
    if not used:
        file.lacks("a covariate", "Add one, with a number for each place.")
    if len(keys := [header[k].casefold() for k in used]) > len(set(keys)):
        twice = max(keys, key=keys.count)
        raise InputError(f"{file.name} has the column {twice!r} twice. Remove one.")
    return [(header[k], k, years, file.kept) for k in used]


def _routes(file: PlaceFile, known: KnownPlaces, closed: str) -> tuple[list[Route], dict[str, int]]:
    """Each row's place, and the first row of each place that joins the tree."""
    if not (columns := file.place_columns(known)):
        if len(leaves := known.leaves()) > 1:
            file.lacks("the places", "Add a column location, or those of --nodes.")
        return leaves * len(file.sheet), {}
    names, routes, new = file.place_names(columns), dict[Route, Route](), dict[str, int]()
    for row in file.rows():
        if names[row] not in routes:
            if (route := file.route_of(row, columns[-1], names[row], known)) is None:
                if closed:
                    given = {place[-1] for place in names if place}
                    others = [n for n in map(known.name, known.routes) if n not in given]
                    remedy = f"Neither the data nor {closed} have that place."
                    remedy += respelling(names[row][-1], others) or " Add it there, or remove it."
                    file.reject(row, columns[-1], remedy)
                known.add(route := known.joining(names[row]))
                new[route[-1]] = row
            routes[names[row]] = route
    return [routes.get(place, ()) for place in names], new


def _check_places(file: PlaceFile, covariate: PlaceCovariate, known: KnownPlaces, new: Any) -> None:
    """A place takes the values of a region only if the file goes no deeper there."""
    stated = set(covariate.routes)
    entered = {route[:depth] for route in stated for depth in range(len(route))}
    faults = []
    for leaf in known.leaves():
        above = [leaf[:depth] for depth in range(len(leaf) + 1)]
        if not any(route in stated and route not in entered for route in above):
            name = known.name(leaf)
            guess = respelling(name, new.keys() - {name})
            lines = [file.sheet.line(row) for other, row in new.items() if repr(other) in guess]
            where = f"{file.name}, line {lines[0]}: there is" if lines else f"{file.name} has"
            faults.append(
                f"{where} no {covariate.name} for {name!r}.{guess} Give it a value, or spell the "
                "place as the data do."
            )
    if faults:
        raise InputError(*faults[:MAX_FAULTS])


def read_covariate_file(
    source: Any, known: KnownPlaces, levels: Sequence[str], closed: str, notes: list[str]
) -> list[PlaceCovariate]:
    """Its places join `known`, unless the population that `closed` names has fixed the tree."""
    file = PlaceFile(source, (*_NAMES, *_VALUES), levels)
    if file.other_tables:
        raise InputError(f"{file.name} has a sheet for each sex. Join them, with a column sex.")
    sexes, years = file.sexes(), file.years()
    sexes = np.zeros(len(years)) if sexes is None else sexes
    for headings in (
        population_ages.AGE_HEADINGS,
        population_ages.START_HEADINGS,
        population_ages.END_HEADINGS,
    ):
        if (column := file.find(*headings)) is not None and len(file.distinct(column)) > 1:
            remedy = "A place's covariate has one value for all ages. Keep the rows of one."
            file.reject(file.sheet.cells(column).index(file.distinct(column)[1]), column, remedy)
    routes, new = _routes(file, known, closed)
    parts: dict[str, list[Any]] = {}
    rates: dict[str, tuple[str, ...]] = {}
    for heading, column, when, chosen in _cells(file, years, notes):
        name, acts_on = _name_and_rates(heading, file)
        rates[name] = tuple(dict.fromkeys(rates.get(name, ()) + acts_on))
        values = _values(file, column)
        rows = np.flatnonzero(chosen & ~np.isnan(values))
        if len(blank := np.flatnonzero(chosen & np.isnan(values))):
            if np.isnan(when).all():
                file.reject(blank[0], column, "Give a number for each place.")
            note = f"{file.name} lacks {name} in some years, which take it from the others."
            notes += [] if note in notes else [note]
        parts.setdefault(name, []).append(
            (rows, np.full(len(rows), column), when[rows], values[rows])
        )
    codes = {route: code for code, route in enumerate(known.routes)}
    covariates = []
    for name, pieces in parts.items():
        rows, columns, when, values = map(np.concatenate, zip(*pieces, strict=True))
        places = [routes[row] for row in rows.tolist()]
        nodes = np.array([codes[route] for route in places], np.int64)
        for k, _, remedy in faults_in(PlaceValues(nodes, 0 * nodes, sexes[rows], when, values)):
            file.reject(rows[k], columns[k], remedy)
        covariates.append(PlaceCovariate(name, rates[name], places, sexes[rows], when, values))
        _check_places(file, covariates[-1], known, new)
    return covariates


def of_rows(
    name: str, routes: Sequence[Route], sexes: Floats, years: Floats, values: Floats
) -> PlaceCovariate | None:
    """From a column of the sheet. None if that describes rows, and not places."""
    codes = {route: code for code, route in enumerate(dict.fromkeys(routes))}
    places, listed = np.array([codes[route] for route in routes], np.int64), list(codes)
    if (means := place_means(0, places, sexes, years, values)) is None:
        return None
    routes_of_means = [listed[code] for code in means.node.tolist()]
    return PlaceCovariate(name, (), routes_of_means, means.sex, means.year, means.value)


def place_covariate_table(
    covariates: Sequence[PlaceCovariate], ids: Mapping[Route, int], names: Sequence[str]
) -> dict[str, Any]:
    sex_names = {-0.5: "female", 0.5: "male"}
    rows = [
        (names[ids[route]], covariate.name, sex_names.get(sex, "both"), year, value)
        for covariate in covariates
        for route, sex, year, value in zip(
            covariate.routes,
            covariate.sex.tolist(),
            covariate.year.tolist(),
            covariate.value.tolist(),
            strict=True,
        )
        if route in ids
    ]
    columns = ("node", "covariate", "sex", "year", "value")
    return dict(zip(columns, map(list, zip(*rows, strict=True)), strict=False))
