"""The last look at a result table before it is committed: no infinity, and no NaN for a number."""

import sys
from typing import TYPE_CHECKING

from dismod_py.common.errors import Fault, InputError
from dismod_py.storage.schema import Column, Schema, quote

if TYPE_CHECKING:
    from dismod_py.storage.connection import Database

_CHECKED_AS_MADE = ("predict", "sample", "data_sim", "prior_sim")  # and too long to read again
_PROGRESS = ("trace_fixed", "fit_status")
_HESSIANS = ("hes_fixed", "hes_random")
_LARGEST = [sys.float_info.max]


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
        for (row,) in first_wrong(column):
            message = (
                f"{name}.{column.name} would not be finite in row {row}, so nothing was written. "
                "Look for an input of enormous size, or a standard deviation that is all but zero."
            )
            raise InputError(Fault(message, name, row, column.name))
