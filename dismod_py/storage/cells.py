"""Callers' values on their way into a table."""

import math
import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any

from dismod_py.storage.schema import Column, Schema, quote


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
