"""What may go into a cell: a caller's value as SQLite takes it, and only a finite result."""

import math
import sqlite3
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from dismod_py.common.errors import Fault, InputError
from dismod_py.storage.schema import Column, Schema, quote

if TYPE_CHECKING:
    from dismod_py.storage.connection import Database

_CHECKED_AS_MADE = ("predict", "sample", "data_sim", "prior_sim")  # and too long to read again
_PROGRESS = ("trace_fixed", "fit_status")
_HESSIANS = ("hes_fixed", "hes_random")
_LARGEST = [sys.float_info.max]


def storable(schema: Schema, row: int, column: Column, value: Any) -> Any:
    """A value that SQLite accepts. The column's affinity then decides how it is stored."""
    kind = column.type.lower()
    if hasattr(value, "item") and not isinstance(value, bytes):  # a numpy scalar
        value = value.item()
    if (
        isinstance(value, str)
        and kind == "real"
        and value.strip("+- ").lower() in ("inf", "infinity", "nan")
    ):
        value = float(value)
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        value = float(value)
    if isinstance(value, float) and math.isnan(value):
        if kind == "real":
            message = f"{schema.name}.{column.name} is NaN in row {row}. Use None for null."
            raise AssertionError(message)
    elif isinstance(value, float) and kind == "text" and float(f"{value:.15g}") != value:
        return repr(value)  # SQLite would keep only 15 digits
    return value if isinstance(value, str | int | float | bytes | None) else str(value)


def fill(connection: sqlite3.Connection, schema: Schema, rows: Iterable[Sequence[Any]]) -> None:
    """Create a table, and give its rows the ids 0, 1, 2, ..."""

    def cells(index: int, row: Sequence[Any]) -> list[Any]:
        if len(row) != len(schema.columns):
            raise AssertionError(
                f"Row {index} of {schema.name} has {len(row)} values, not {len(schema.columns)}."
            )
        pairs = zip(schema.columns, row, strict=True)
        return [index, *(storable(schema, index, column, value) for column, value in pairs)]

    connection.execute(schema.sql())
    marks = ",".join("?" * (len(schema.columns) + 1))
    statement = f"insert into {quote(schema.name)} values ({marks})"
    connection.executemany(statement, (cells(*numbered) for numbered in enumerate(rows)))


def _is_wrong(column: Column) -> str:
    """SQLite stores a NaN as null."""
    cell = quote(column.name)
    infinite = f"{cell} not between -?1 and ?1"
    return infinite if column.nullable else f"{infinite} or {cell} is null"


def keep_finite(database: "Database", schema: Schema) -> None:
    """An estimate that is not finite is an error. A measure of the optimiser's progress that
    overflowed is stored as the largest float, and a Hessian that did is not stored."""
    name, table = schema.name, quote(schema.name)
    if not schema.result or name in _CHECKED_AS_MADE:
        return
    numbers = [column for column in schema.columns if column.type in ("real", "integer")]
    columns = [column for column in numbers if not column.infinite]

    def first_wrong(*among: Column) -> list[tuple[int]]:
        wrong = " or ".join(map(_is_wrong, among))
        return database.execute(f"select rowid from {table} where {wrong} limit 1", _LARGEST)

    if not columns or not first_wrong(*columns):
        return
    if name in _HESSIANS:
        database.drop(name)
        return
    for column in columns:
        if name in _PROGRESS:
            cell = quote(column.name)
            database.execute(f"update {table} set {cell} = max(-?1, min({cell}, ?1))", _LARGEST)
            continue
        if wrong_rows := first_wrong(column):
            [(row,)] = wrong_rows
            message = (
                f"{name}.{column.name} would not be finite in row {row}, so nothing was written. "
                "Look for an input of enormous size, or a standard deviation that is all but zero."
            )
            raise InputError(Fault(message, name, row, column.name))
