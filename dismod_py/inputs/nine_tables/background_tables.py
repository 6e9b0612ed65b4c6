"""Reads population, place_covariate, assumed_rate and the studies of the data."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.numbers import parse_number
from dismod_py.inputs import place_covariates, population
from dismod_py.inputs.assumed_rates import AssumedRate, assumed_rate
from dismod_py.inputs.background import Background, sex_covariate_of, studies_of
from dismod_py.inputs.nine_tables.schema import BACKGROUND, STUDY
from dismod_py.inputs.nine_tables.written import Names, UserFaults, Written, is_blank
from dismod_py.inputs.place_covariates import PlaceCovariates, PlaceValues
from dismod_py.inputs.population import BOTH, FEMALE, MALE, Population, PopulationCounts
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import Column
from dismod_py.storage.tables import Table, check_size

_SEXES = {"female": FEMALE, "male": MALE, "both": BOTH}
# Earlier releases left these names free, so a table without these columns is the user's own.
_TELLING = {
    "population": ("people",),
    "place_covariate": ("value",),
    "assumed_rate": ("measure", "value"),
}


@dataclass(frozen=True)
class BackgroundRows:
    counts: PopulationCounts | None
    place_values: PlaceValues
    assumed_rates: dict[str, AssumedRate]
    studies: list[str | None]

    def digests(self) -> dict[str, str]:
        """Of each table that has rows, and of the studies."""
        digests = {"study": _digest([], self.studies)} if any(self.studies) else {}
        if self.counts is not None:
            digests["population"] = _digest(list(vars(self.counts).values()))
        if len(self.place_values.node):
            digests["place_covariate"] = _digest(list(vars(self.place_values).values()))
        if self.assumed_rates:
            stated = sorted(map(dataclasses.astuple, self.assumed_rates.values()))
            digests["assumed_rate"] = _digest([], stated)
        return digests


def _digest(arrays: list[Any], other: Any = None) -> str:
    digest = hashlib.sha256(json.dumps(other).encode())
    for values in arrays:
        digest.update(np.nan_to_num(values.astype("<f8"), nan=-1.0).tobytes())
    return digest.hexdigest()


def open_background(database: Database, name: str, faults: UserFaults, notes: list[str]) -> Written:
    """One of the three tables. Another table of its name reads as empty."""
    if database.has(name):
        check_size(database, name, len(BACKGROUND[name].columns))
    written = faults.written[name] = Written(database, name, faults, keyed=False)
    if len(written) and not all(map(written.has, _TELLING[name])):
        columns = ", ".join(column.name for column in BACKGROUND[name].columns)
        notes.append(f"The {name} table is ignored. To be used, it needs the columns {columns}.")
        written.ignore()
    return written


def _column(written: Written, name: str) -> Column:
    return next(column for column in BACKGROUND[written.name].columns if column.name == name)


def _numbers(written: Written, name: str) -> Floats:
    return written.numbers(_column(written, name))


def _sex(cell: Any) -> float:
    if is_blank(cell):
        return BOTH
    if isinstance(cell, str):
        cell = _SEXES.get(cell.strip().casefold(), parse_number(cell))
    return float(cell) if cell in _SEXES.values() else np.nan


def _sexes(written: Written, faults: UserFaults) -> Floats:
    if (heading := written.find("sex")) is None:
        return np.zeros(len(written))
    cells = written.cells[heading]
    meanings = {cell: _sex(cell) for cell in set(cells)}
    sexes = np.array(list(map(meanings.get, cells)), float)
    for row in np.flatnonzero(np.isnan(sexes)).tolist():
        faults.cell(written.name, row, heading, cells[row], "Give female, male or both.")
    return sexes


def _references(written: Written, names: Names, faults: UserFaults) -> Ints:
    rows, column = names.rows(written, faults), f"{names.table}_id"
    if column not in written.used and len(names.names) == 1:
        rows[:] = 0
    for row in np.flatnonzero(np.isnan(rows)).tolist():
        remedy = f"Give the {names.table}, in a column {names.table}."
        faults.cell(written.name, row, column, None, remedy)
    return np.nan_to_num(rows, nan=NONE).astype(np.int64)


def read_counts(written: Written, nodes: Names, faults: UserFaults) -> PopulationCounts | None:
    if not len(written):
        return None
    counts = PopulationCounts(
        node=_references(written, nodes, faults),
        sex=_sexes(written, faults),
        age_lower=_numbers(written, "age_lower"),
        age_upper=np.nan_to_num(_numbers(written, "age_upper"), nan=np.inf, posinf=np.inf),
        year=_numbers(written, "year"),
        people=_numbers(written, "people"),
    )
    if faults.clean("population"):
        for row, column, remedy in population.faults_in(counts, nodes.names):
            faults.cell("population", row, column, getattr(counts, column)[row], remedy)
    return counts


def read_place_values(
    written: Written, nodes: Names, covariates: Names, faults: UserFaults
) -> PlaceValues:
    if not len(written):
        return PlaceValues.none()
    given = PlaceValues(
        node=_references(written, nodes, faults),
        covariate=_references(written, covariates, faults),
        sex=_sexes(written, faults),
        year=_numbers(written, "year"),
        value=_numbers(written, "value"),
    )
    if faults.clean("place_covariate"):
        for row, column, remedy in place_covariates.faults_in(given):
            faults.cell("place_covariate", row, column, getattr(given, column)[row], remedy)
    return given


def read_assumed_rates(written: Written, faults: UserFaults) -> dict[str, AssumedRate]:
    if not len(written):
        return {}
    measures = written.texts(_column(written, "measure"))
    numbers = [_numbers(written, name).tolist() for name in ("value", "lower", "upper")]
    rates: dict[str, AssumedRate] = {}
    if faults.clean("assumed_rate"):
        for row, (measure, *stated) in enumerate(zip(measures, *numbers, strict=True)):
            try:
                assumed = assumed_rate(measure or "", *stated)
                if rates.setdefault(assumed.rate, assumed) is not assumed:
                    earlier = rates[assumed.rate].measure
                    raise ValueError(f"An earlier row assumes {earlier}. Keep one of the two.")
            except ValueError as error:
                faults.cell("assumed_rate", row, "measure", measure, str(error))
    return rates


def read_studies(data: Written) -> list[str | None]:
    """A column of that name that is a covariate's names no studies."""
    if not data.has(STUDY.name) or data.spelling(STUDY.name) in data.taken:
        return []
    cells = data.cells[data.spelling(STUDY.name)]
    names = {cell: None if is_blank(cell) else str(cell).strip() for cell in set(cells)}
    return list(map(names.get, cells))


def _check_places(tables: Mapping[str, Table], people: Population, faults: UserFaults) -> None:
    """A place with data must have people."""
    data, names = tables["data"], tables["node"].names
    nodes, first_rows = np.unique(data.ids("node_id"), return_index=True)
    for node, row in zip(nodes.tolist(), first_rows.tolist(), strict=True):
        if not people.knows(node):
            lacking = names[people.lacking(node)]
            remedy = f"The population table has no rows for {lacking!r}. Add them."
            faults.cell("data", row, "node_id", node, remedy)


def background_of(
    rows: BackgroundRows, tables: Mapping[str, Table], faults: UserFaults
) -> Background:
    """The tree must be free of cycles."""
    nodes, sex = tables["node"], sex_covariate_of(tables)
    parents, references = nodes.ids("parent"), tables["covariate"]["reference"]
    people = Population(rows.counts, nodes.names, parents)
    if rows.counts is not None:
        _check_places(tables, people, faults)
    if len(on_sex := np.flatnonzero(rows.place_values.covariate == sex)):
        remedy = "Sex belongs to a row, not to a place. Remove these rows."
        faults.cell("place_covariate", int(on_sex[0]), "covariate_id", sex, remedy)
    covariates = PlaceCovariates(rows.place_values, references, sex, parents, people)
    studies, names = studies_of(tables, rows.studies)
    return Background(
        people, covariates, rows.assumed_rates, studies, names, any(rows.studies), sex
    )


def with_place_values(rows: Table, background: Background) -> Table:
    """Rows of data or avgint, whose null covariates have their places' values."""
    covariates = background.place_covariates
    if not covariates.covariates:
        return rows
    ages, times = ((rows[f"{axis}_lower"] + rows[f"{axis}_upper"]) / 2 for axis in ("age", "time"))
    values = covariates.of_rows(rows.ids("node_id"), background.sexes(rows), ages, times)
    filled = {
        f"x_{j}": np.where(rows.given(f"x_{j}"), rows[f"x_{j}"], values[:, j])
        for j in covariates.covariates
    }
    return dataclasses.replace(rows, numbers=rows.numbers | filled)
