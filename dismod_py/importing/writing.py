"""The tables of an import, written into a new database and checked there."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dismod_py.common.arrays import Ints
from dismod_py.common.errors import InputError
from dismod_py.files.text_column import TextColumn, first_rows, group_ids
from dismod_py.importing.measured import LeftOut, Measured
from dismod_py.importing.tables import Cells
from dismod_py.inputs.nine_tables.schema import BACKGROUND, NINE
from dismod_py.inputs.read import read_inputs
from dismod_py.storage.building import sql_type
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import Column, Schema

_ROWS_AT_ONCE = 20_000
_LEFT_OUT = Schema(
    "import_left_out",
    "The rows that import left out.",
    (
        Column("file", "text", "as it was named"),
        Column("line", "integer", "in that file"),
        Column("reason", "text", "the first that applied"),
    ),
)


def _declared_type(name: str, cells: Any) -> str:
    if isinstance(cells, TextColumn):
        return "text"
    if not isinstance(cells, np.ndarray):
        return sql_type(cells)
    whole = not ((cells % 1 > 0) | (np.abs(cells) >= 2**53)).any()
    return "integer" if whole and name.startswith("c_") else "real"


def _batches(cells: Any, size: int) -> Iterator[list[Any]]:
    """A null is a NaN, which SQLite takes much faster than None."""
    for start in range(0, size, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        if isinstance(cells, TextColumn):
            used, codes = np.unique(cells.codes[rows], return_inverse=True)
            yield np.array([t or np.nan for t in cells.texts[used].tolist()], object)[
                codes
            ].tolist()
        else:
            yield cells[rows].tolist() if isinstance(cells, np.ndarray) else cells[rows]


def _write(database: Database, template: Schema, cells: Cells) -> None:
    """With every column of the template, so that the optional ones are there to be filled in."""
    size = len(next(iter(cells.values()), ()))
    columns = {column.name: column for column in template.columns}
    if "parent" in columns:
        columns["parent"] = dataclasses.replace(columns["parent"], type="integer")
    for name in [name for name in cells if name not in columns]:
        columns[name] = Column(name, _declared_type(name, cells[name]), "")
    values = (
        itertools.chain.from_iterable(_batches(cells[name], size))
        if name in cells
        else itertools.repeat(np.nan, size)
        for name in columns
    )
    rows = zip(range(size), *values, strict=True)
    database.replace(Schema(template.name, "", tuple(columns.values())), rows)


def _telling_rows(data: Cells) -> Ints:
    """Rows among which one breaks a rule of the data table, if any row does.

    The rules ask which cells are null, about signs, and about the limits of single numbers. So
    these are the first row of each kind, and the extremes of each measure's numbers.
    """
    numbers = [
        cells for name, cells in data.items() if isinstance(cells, np.ndarray) and name[:2] != "c_"
    ]
    names = [data[name].codes for name in ("integrand_name", "density_name") if name in data]
    signs = (*numbers, data["meas_value"] + data["eta"])
    kinds = group_ids(*names, *(test for x in signs for test in (x > 0, np.isnan(x))))
    rows = [first_rows(kinds), np.unique(data["node_name"].codes, return_index=True)[1]]
    measures = group_ids(*names)
    for measure in range(measures.max() + 1):
        members = np.flatnonzero(measures == measure)
        for values in (np.nan_to_num(cells[members]) for cells in numbers):
            rows.append(members[[values.argmin(), values.argmax()]])
    return np.unique(np.concatenate(rows))


def _in_the_sheet(error: InputError, measured: Measured, rows: Ints) -> InputError:
    """The faults of the data table, told by their lines, since that table will never be seen."""
    messages = []
    for fault in error.faults:
        if fault.table != "data" or fault.row is None:
            messages.append(f"{measured.files[0]} makes no valid model. {fault.message}")
        else:
            message = fault.message.removeprefix("data.").replace(f" in row {fault.row}.", ".")
            messages.append(f"{measured.origin(rows[fault.row])}: {message}")
    return InputError(*messages)


def write_tables(
    database: Database, tables: Mapping[str, Cells], measured: Measured, left_out: LeftOut
) -> None:
    """Raises an InputError if they make no valid model."""
    data = tables["data"]
    everything = np.arange(len(data["node_name"]))
    rows = _telling_rows(data) if len(everything) > _ROWS_AT_ONCE else everything
    sample = {k: v.take(rows) if isinstance(v, TextColumn) else v[rows] for k, v in data.items()}
    for name, template in (NINE | BACKGROUND).items():
        _write(database, template, sample if name == "data" else tables.get(name, {}))
    try:
        read_inputs(database)
    except InputError as error:
        raise _in_the_sheet(error, measured, rows) from None
    if rows is not everything:
        _write(database, NINE["data"], data)
    lost = {"file": left_out.files, "line": left_out.lines, "reason": left_out.reasons}
    _write(database, _LEFT_OUT, lost)
