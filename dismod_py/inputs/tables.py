"""Finds and reads the input tables, some of which may be in another database."""

import dataclasses
from collections.abc import Container
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dismod_py.common.arrays import NONE, Ints, look_up
from dismod_py.common.errors import StorageError
from dismod_py.common.faults import Faults
from dismod_py.inputs.background import Background
from dismod_py.inputs.options import Options, OptionTable
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import INPUTS, Schema, covariate_column
from dismod_py.storage.tables import Table, check_references, read_table

ONE_GROUP = "world"
# Rows refer to these by id, and dismod_at does not mind if two have one name.
_NAMES_MAY_REPEAT = ("node", "subgroup", "covariate", "prior", "smooth", "weight", "nslist")


class NineTableOrigin(Protocol):
    """What remains known of a model of nine tables once it has been completed to twenty."""

    @property
    def background(self) -> Background: ...
    @property
    def written(self) -> dict[str, Any]: ...  # each of the user's tables, as a `Written`
    @property
    def ids(self) -> dict[str, Ints]: ...
    @property
    def supplied(self) -> dict[str, Table]: ...
    @property
    def assumptions(self) -> tuple[str, ...]: ...
    @property
    def sources(self) -> dict[str, str]: ...
    @property
    def data_edited(self) -> bool: ...
    def changed(self, database: Database, ignoring: Container[str]) -> str | None: ...
    def with_own_ids(self, table: Table) -> Table: ...
    def with_positions(self, table: Table) -> Table: ...


@dataclass(frozen=True)
class InputTables:
    tables: dict[str, Table]
    as_read: dict[str, Table]  # before anything was supplied
    options: OptionTable
    shared: frozenset[str]  # the tables that came from the other database
    nine: NineTableOrigin | None = None  # for a model of nine tables

    def __getitem__(self, name: str) -> Table:
        return self.tables[name]

    def own_ids(self, name: str, rows: Ints) -> Ints:
        """The ids by which the user knows these rows. Only among nine tables can they differ."""
        ids = self.nine.ids.get(name) if self.nine else None
        return rows if ids is None else look_up(ids, rows, NONE)


def other_database_path(primary: Database, options: Options) -> Path:
    return primary.path.parent / (options.other_database or "")


def _shared_tables(options: Options) -> frozenset[str]:
    if options.other_database is None:
        return frozenset()
    names = {"nslist_pair" if name == "nlist_pair" else name for name in options.other_input_table}
    return frozenset(names | {"weight_grid"} if "weight" in names else names - {"weight_grid"})


def with_covariates(schema: Schema, count: int) -> Schema:
    extra = tuple(covariate_column(j) for j in range(count))
    return dataclasses.replace(schema, columns=schema.columns + extra)


def _read_with_repeats(database: Database, schema: Schema, faults: Faults) -> Table:
    columns = tuple(dataclasses.replace(column, unique=False) for column in schema.columns)
    table = read_table(database, dataclasses.replace(schema, columns=columns), faults)
    first_use: dict[str, int] = {}
    repeats = [
        first_use.setdefault(name, k) != k and name != "" for k, name in enumerate(table.names)
    ]
    remedy = "An earlier row has that name too. Rename one, so that results tell them apart."
    table.warn_of(faults, np.array(repeats, bool), f"{table.name}_name", remedy)
    return table


def _supply_one_group(tables: dict[str, Table], faults: Faults) -> None:
    """Databases from before subgroups have one group of one subgroup."""
    if not len(tables["subgroup"]):
        names: list[str | None] = [ONE_GROUP]
        texts = {"subgroup_name": names, "group_name": names}
        numbers = {"group_id": np.zeros(1)}
        tables["subgroup"] = Table(INPUTS["subgroup"], 1, numbers, texts, frozenset())
    choices = {
        "subgroup_id": len(tables["subgroup"]),
        "group_id": len(np.unique(tables["subgroup"]["group_id"])),
    }
    for name, column in [
        ("avgint", "subgroup_id"),
        ("data", "subgroup_id"),
        ("mulcov", "group_id"),
    ]:
        if column in tables[name].absent and len(tables[name]) and choices[column] > 1:
            message = f"The {name} table has no column {column}. Add it: there are several."
            faults.add(message, name, column=column)


def read_input_tables(primary: Database, faults: Faults) -> InputTables:
    """Call this inside a transaction. Every cell, key and reference is checked."""
    tables = {"option": read_table(primary, INPUTS["option"], faults)}
    options = OptionTable(tables["option"].names, tables["option"].texts["option_value"], faults)
    shared = _shared_tables(options.values)
    if "other_input_table" in options.rows and not shared and not faults.clean("option"):
        faults.raise_any()  # it is not known where the tables are
    with ExitStack() as stack:
        other = primary
        if options.values.other_database is not None:
            path = other_database_path(primary, options.values)
            try:
                if path.resolve() != primary.path.resolve():
                    other = stack.enter_context(closing(Database(path, read_only=True)))
                    stack.enter_context(other.reading())
            except (StorageError, ValueError) as error:
                options.reject("other_database", str(error))
                faults.raise_any()
        for name, schema in INPUTS.items():
            if name in ("avgint", "data"):
                schema = with_covariates(schema, len(tables["covariate"]))
            if name in shared and not other.has(name) and primary.has(name):
                options.reject("other_input_table", f"{other.path} has no {name} table; add it.")
            elif name == "option":
                continue
            database = other if name in shared else primary
            if name in _NAMES_MAY_REPEAT:
                tables[name] = _read_with_repeats(database, schema, faults)
            else:
                tables[name] = read_table(database, schema, faults, gaps=name == "time")
    as_read = dict(tables)
    _supply_one_group(tables, faults)
    sizes = {name: len(table) for name, table in tables.items()}
    # A table that could not be read at all would make every reference to it a fault.
    unread = {name for name, size in sizes.items() if not size and not faults.clean(name)}
    for table in tables.values():
        check_references(table, sizes, faults, unread)
    return InputTables(tables, as_read, options, shared)
