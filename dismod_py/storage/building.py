"""Tables that are made in memory, and new databases that hold them."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, look_up
from dismod_py.common.errors import StorageError, UsageError
from dismod_py.common.names import RATE_NAMES
from dismod_py.storage.connection import Database, drafting
from dismod_py.storage.schema import INPUTS, Column, Schema
from dismod_py.storage.tables import Table

Extras = Mapping[str, Sequence[Any]]
"""Columns that the schema does not know, by name."""


def table_of(schema: Schema, /, **columns: Any) -> Table:
    """None and NaN are null, and so is a column that is left out."""
    size = len(next(iter(columns.values()), ()))
    cells = {c: columns.get(c.name, [None] * size) for c in schema.columns}
    texts = {c.name: list(given) for c, given in cells.items() if c.type == "text"}
    numbers = {c.name: np.array(given, float) for c, given in cells.items() if c.type != "text"}
    return Table(schema, size, numbers, texts, frozenset())


def with_columns(table: Table, /, **columns: Any) -> Table:
    return table_of(table.schema, **(table.numbers | table.texts | columns))


def rows_of(table: Table, *more: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    """As `Database.replace` takes them, followed by the columns `more`."""
    columns = [
        table.texts[c.name] if c.type == "text" else table[c.name].tolist()
        for c in table.schema.columns
    ]
    return zip(range(len(table)), *columns, *more, strict=True)


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise StorageError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise UsageError(
            f"{path} exists already. Give another name, or replace it with --overwrite "
            "(from Python, overwrite=True)."
        )


@contextmanager
def new_database(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Database]:
    """An empty database, which appears under its name only once it is whole."""
    target = Path(path)
    refuse_existing(target, overwrite)
    with drafting(target) as draft:
        with closing(Database(draft)) as database:
            database.execute("pragma journal_mode = memory")
            with database.writing():
                yield database
        refuse_existing(target, overwrite)


def sql_type(cells: Iterable[Any]) -> str:
    """The declared type under which these cells are stored as they are."""
    kinds = set(map(type, cells)) - {type(None)}
    fitting: dict[str, set[type]] = {"text": {str}, "integer": {int}, "real": {int, float}}
    return next((name for name, allowed in fitting.items() if kinds <= allowed), "")


def _with_five_rates(tables: Mapping[str, Table]) -> dict[str, Table]:
    """dismod_at needs every rate, in its own order."""
    rates, multipliers = tables["rate"], tables["mulcov"]
    rows = np.array([rates.names.index(n) if n in rates.names else NONE for n in RATE_NAMES])
    columns = {name: look_up(values, rows, np.nan) for name, values in rates.numbers.items()}
    kinds = np.array([RATE_NAMES.index(name) for name in rates.names], float)
    return dict(tables) | {
        "rate": table_of(INPUTS["rate"], rate_name=RATE_NAMES, **columns),
        "mulcov": with_columns(
            multipliers, rate_id=look_up(kinds, multipliers.ids("rate_id"), np.nan)
        ),
    }


def write_model(
    path: str | os.PathLike[str],
    tables: Mapping[str, Table],
    extras: Mapping[str, Extras] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the twenty input tables as a new ordinary database, whole or not at all.

    `extras` has further columns for any of the tables, with a cell for each of its rows.
    """
    complete = _with_five_rates(tables)
    with new_database(path, overwrite) as database:
        for name in INPUTS:
            table = complete[name]
            taken = {table.schema.key, *(column.name for column in table.schema.columns)}
            more = {k: v for k, v in (extras or {}).get(name, {}).items() if k.lower() not in taken}
            added = tuple(Column(heading, sql_type(cells), "") for heading, cells in more.items())
            schema = dataclasses.replace(table.schema, columns=table.schema.columns + added)
            database.replace(schema, rows_of(table, *more.values()))
