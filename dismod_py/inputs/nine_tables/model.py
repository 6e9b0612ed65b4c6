"""A model of nine tables: as the user wrote it, and as `init` completed it."""

import dataclasses
import hashlib
import json
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dismod_py.common.arrays import NONE, Ints, look_up
from dismod_py.common.faults import Faults
from dismod_py.common.names import RATE_NAMES
from dismod_py.inputs.background import Background
from dismod_py.inputs.nine_tables.background_tables import background_of, with_place_values
from dismod_py.inputs.nine_tables.checks import checked_tables
from dismod_py.inputs.nine_tables.defaults.choose_defaults import choose_defaults, rate_sources
from dismod_py.inputs.nine_tables.reading import UserModel, read_user_model
from dismod_py.inputs.nine_tables.schema import STORED
from dismod_py.inputs.nine_tables.stored import data_edited, digests, init_again, read_stored
from dismod_py.inputs.nine_tables.twenty_tables import twenty_tables
from dismod_py.inputs.nine_tables.written import UserFaults, Written
from dismod_py.inputs.place_covariates import place_means
from dismod_py.inputs.rules.effects import covariates_on_rates
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.building import table_of, with_columns
from dismod_py.storage.connection import Database
from dismod_py.storage.tables import Table


@dataclass(frozen=True)
class UserTables:
    """The user's tables, checked, with what they leave open still null."""

    tables: InputTables
    parent: int
    background: Background
    source: UserModel

    @property
    def notes(self) -> list[str]:
        return self.source.notes

    @property
    def data_ids(self) -> Ints:
        return np.array(self.source.written["data"].ids, np.int64)

    @property
    def digest(self) -> str:
        """Of all that a fit depends on, which avgint and the solver's options are not."""
        options, weights = self.tables.options.values, self.source.weights
        integrands = self.tables["integrand"]
        shares = zip(integrands.names, integrands["minimum_meas_cv"].tolist(), strict=True)
        parts = [
            digests(self.source, self.parent),
            sorted(options.hold_out_integrand),
            sorted((name, share) for name, share in shares if share > 0),
            [
                column.tolist()
                for column in (weights.owner, weights.age, weights.time, weights.value)
            ],
        ]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def changed(self, database: Database, ignoring: Container[str] = ()) -> str | None:
        """The name of a table that is no longer as it was read."""
        return _changed(self.source.written, database, ignoring)


def _changed(
    tables: dict[str, Written], database: Database, ignoring: Container[str]
) -> str | None:
    for name, written in tables.items():
        if name not in ignoring and written.rows_in(database) != written.as_read:
            return name
    return "smooth" if database.has("smooth") else None


@dataclass(frozen=True)
class NineTables:
    background: Background
    written: dict[str, Written]
    supplied: dict[str, Table]  # under the names that they are stored by
    ids: dict[str, Ints]  # the user's id of each row, for tables where that is not its position
    data_edited: bool  # since `init`
    user: UserTables

    @cached_property
    def sources(self) -> dict[str, str]:
        """For each rate that is not zero: measured, inferred, held or assumed."""
        return rate_sources(self.user.tables, self.user.parent, self.user.background)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(text or "" for text in self.supplied["assumption"].texts["message"])

    def changed(self, database: Database, ignoring: Container[str]) -> str | None:
        """The name of a table that is no longer as it was read."""
        return _changed(self.written, database, ignoring)

    def _referring(self, table: Table) -> list[tuple[str, Ints]]:
        return [(c.name, self.ids[c.refers]) for c in table.schema.columns if c.refers in self.ids]

    def with_own_ids(self, table: Table) -> Table:
        """A result table as it is stored, so that SQL joins it to the right rows of the user's."""
        columns = {
            name: look_up(ids.astype(float), table.ids(name), np.nan)
            for name, ids in self._referring(table)
        }
        return dataclasses.replace(table, numbers=table.numbers | columns)

    def with_positions(self, table: Table) -> Table:
        """The inverse of `with_own_ids`. An id that no row has becomes one past the last row."""
        columns = {}
        for name, ids in self._referring(table):
            rows = {user_id: row for row, user_id in enumerate(ids.tolist())} | {NONE: np.nan}
            positions = [rows.get(user_id, len(ids)) for user_id in table.ids(name).tolist()]
            columns[name] = np.array(positions, float)
        return dataclasses.replace(table, numbers=table.numbers | columns)


def _user_ids(user: UserModel, tables: InputTables) -> dict[str, Ints]:
    by_table = {}
    for name in ("node", "integrand", "covariate", "mulcov", "subgroup", "data", "avgint", "rate"):
        written = user.written[name]
        if written.has_ids:
            unused = iter(range(max(written.ids) + 1, 2**62))
            if name == "rate":
                listed = dict(zip(user.tables[name].names, written.ids, strict=False))
                usual = all(RATE_NAMES.index(rate) == user_id for rate, user_id in listed.items())
                ids = [
                    listed.get(rate, k if usual else next(unused))
                    for k, rate in enumerate(RATE_NAMES)
                ]
            else:
                added = len(tables[name]) - len(written)
                ids = written.ids + [next(unused) for _ in range(added)]
            if ids != list(range(len(ids))):
                by_table[name] = np.array(ids, np.int64)
    return by_table


def _supplied_afresh(user: UserTables) -> dict[str, Table]:
    has_subgroups = len(user.source.written["subgroup"]) > 0
    weighs = len(user.source.weights.labels) > 0
    tables, notes = choose_defaults(
        user.tables, user.parent, user.background, has_subgroups, weighs
    )
    by_table = digests(user.source, user.parent)
    main = [*notes.caveats, *user.notes, *notes.facts]
    is_detail = [0] * len(main) + [1] * len(notes.details)
    columns = {f"supplied_{name}": cells for name, cells in tables.items()}
    columns["supplied_source"] = {"table_name": list(by_table), "digest": list(by_table.values())}
    columns["assumption"] = {"message": [*main, *notes.details], "is_detail": is_detail}
    return {name: table_of(schema, **columns[name]) for name, schema in STORED.items()}


def _read_user_tables(database: Database, faults: UserFaults) -> UserTables:
    user = read_user_model(database, faults)
    checked, parent = checked_tables(user.tables, faults)
    background = background_of(user.background, user.tables, faults)
    faults.raise_any()
    filled = {name: with_place_values(checked[name], background) for name in ("data", "avgint")}
    checked = dataclasses.replace(checked, tables=checked.tables | filled)
    return UserTables(checked, parent, background, user)


def read_user_tables(database: Database) -> UserTables:
    """Call this inside a transaction. Raises an InputError with all the faults that it finds.

    A covariate that acts on a rate, and that place_covariate lacks, has the means of each place's
    data rows as that place's values.
    """
    user = _read_user_tables(database, UserFaults())
    data, mulcov, background = user.tables["data"], user.tables["mulcov"], user.background
    on_rates = covariates_on_rates(mulcov)
    covariates = background.place_covariates
    years = np.floor((data["time_lower"] + data["time_upper"]) / 2)
    for j in np.setdiff1d(on_rates, [*covariates.covariates, background.sex_covariate]).tolist():
        rows = np.flatnonzero(data.given(f"x_{j}"))
        nodes, sexes = data.ids("node_id")[rows], background.sexes(data)[rows]
        if (means := place_means(j, nodes, sexes, years[rows], data[f"x_{j}"][rows])) is not None:
            covariates = covariates.with_values(means)
    background = dataclasses.replace(background, place_covariates=covariates)
    return dataclasses.replace(user, background=background)


def read_nine_tables(
    database: Database, afresh: bool, uses_data: bool
) -> tuple[InputTables, Faults]:
    """The tables, and the collector through which later rules name the user's own cells."""
    faults, edited = UserFaults(), False
    user = _read_user_tables(database, faults)
    if afresh:
        supplied = _supplied_afresh(user)
    else:
        supplied = read_stored(database, faults)
        edited = data_edited(supplied, digests(user.source, user.parent), uses_data)
        if edited:  # these rows are only checked, and never fitted
            densities = _supplied_afresh(user)["supplied_data"]
            no_study = np.full(len(densities), np.nan)
            supplied["supplied_data"] = with_columns(densities, subgroup_id=no_study)
        for name in ("data", "mulcov"):
            extra = len(supplied[f"supplied_{name}"]) - len(user.tables[name])
            if extra < 0 or (extra and name == "data"):
                message = f"supplied_{name} does not have a row for each of {name}."
                raise init_again(message, f"supplied_{name}")
    tables, background = twenty_tables(
        user.tables, user.parent, user.background, user.source.weights, supplied, faults
    )
    ids = _user_ids(user.source, tables)
    nine = NineTables(background, user.source.written, supplied, ids, edited, user)
    return dataclasses.replace(tables, nine=nine), faults
