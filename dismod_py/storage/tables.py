"""Reads a table into columns, and checks each cell against the schema."""

import struct
from collections.abc import Container, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.common.faults import MAX_FAULTS, Faults
from dismod_py.common.numbers import parse_number
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import INPUTS, Column, Schema, quote

_BATCH = 20_000
_INT_MIN = -(2**31)  # what dismod_at itself uses for null


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers are floats, with NaN for null and for a cell that has a fault."""

    schema: Schema
    size: int
    numbers: dict[str, Floats]
    texts: dict[str, list[str | None]]
    absent: frozenset[str]  # the columns that the file lacks
    gap: int | None = None  # the first row whose id is not its position

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, column: str) -> Floats:
        return self.numbers[column]

    @property
    def name(self) -> str:
        return self.schema.name

    @property
    def names(self) -> list[str]:
        return [name or "" for name in self.texts[f"{self.name}_name"]]

    def given(self, column: str) -> Bools:
        return ~np.isnan(self.numbers[column])

    def ids(self, column: str) -> Ints:
        values = self.numbers[column]
        return np.where((values >= 0) & (values < 2**53), values, NONE).astype(np.int64)

    def reject(self, faults: Faults, wrong: Bools | Ints, column: str, remedy: str) -> None:
        """Record a fault in `column` of the rows that `wrong` selects."""
        cells = self.numbers[column] if column in self.numbers else self.texts[column]
        for row in np.arange(self.size)[wrong][: 2 * MAX_FAULTS].tolist():
            faults.cell(self.name, row, column, cells[row], remedy)

    def warn_of(self, faults: Faults, odd: Bools, column: str, remedy: str) -> None:
        """One warning, which names the first of the rows that `odd` selects."""
        cells = self.numbers[column] if column in self.numbers else self.texts[column]
        if len(rows := np.flatnonzero(odd)):
            others = f" This applies to {len(rows)} rows in all." if len(rows) > 1 else ""
            faults.warn_of_cell(self.name, rows[0], column, cells[rows[0]], remedy + others)

    def same_as(self, other: "Table") -> bool:
        return self.texts == other.texts and all(
            np.array_equal(values, other.numbers[name], equal_nan=True)
            for name, values in self.numbers.items()
        )


def _without_text(cells: Sequence[Any]) -> Floats | None:
    """The cells, if each is a number or null. Most columns are full or empty, which is quicker."""
    with suppress(struct.error):
        return np.frombuffer(struct.pack(f"{len(cells)}d", *cells)).copy()
    if cells.count(None) == len(cells):
        return np.full(len(cells), np.nan)
    if set(map(type, cells)) <= {int, float, type(None)}:
        return np.array(cells, dtype=np.float64)
    return None


def _numbers(
    table: str, column: Column, cells: Sequence[Any], faults: Faults, first: int = 0
) -> Floats:
    """`first` is the row of the first cell."""
    if (values := _without_text(cells)) is None:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            number = parse_number(cell) if isinstance(cell, str) else cell
            if isinstance(number, int | float):
                values[row] = number
            elif cell is not None and not (isinstance(cell, str) and not cell.strip()):
                remedy = "Give a number, with a point as the decimal mark"
                remedy += ", or null." if column.nullable else "."
                faults.cell(table, first + row, column.name, cell, remedy)
    if column.name == "sample_size":
        values = np.trunc(values)
    if column.nullable and column.default is not None:
        values[np.isnan(values)] = column.default
    rules = [
        (not column.nullable, np.isnan(values), "Give a number; a NaN is stored as null too."),
        (not column.infinite, np.isinf(values), "Give a finite number."),
        (
            column.type == "integer",
            np.abs(values) > np.abs(np.trunc(values)),
            "Give a whole number.",
        ),
        (column.type == "integer", values == _INT_MIN, "Use null for a missing value."),
    ]
    for applies, wrong, remedy in rules:
        if applies and wrong.any():
            for row in np.flatnonzero(wrong)[: 2 * MAX_FAULTS].tolist():
                faults.cell(table, first + row, column.name, values[row], remedy)
            values[wrong] = np.nan
    return values


def _texts(table: str, column: Column, cells: Sequence[Any], faults: Faults) -> list[str | None]:
    texts = [None if cell is None or cell == "" else str(cell) for cell in cells]
    first_use: dict[str, int] = {}
    for row, (cell, text) in enumerate(zip(cells, texts, strict=True)):
        if isinstance(cell, bytes) or (text is None and not column.nullable):
            faults.cell(table, row, column.name, cell, "Give it as text.")
        elif column.unique and text is not None and first_use.setdefault(text, row) != row:
            remedy = f"Row {first_use[text]} has that name already; keep or rename one of them."
            faults.cell(table, row, column.name, cell, remedy)
    return texts


def _first_gap(ids: Sequence[Any], first: int) -> int | None:
    if tuple(ids) != tuple(range(first, first + len(ids))):
        for position, stored_id in enumerate(ids, first):
            if (parse_number(stored_id) if isinstance(stored_id, str) else stored_id) != position:
                return position
    return None


def _column_types(database: Database, table: str) -> dict[str, str]:
    return {name.lower(): kind.lower() for name, kind in database.columns(table).items()}


def _numeric_order(key: str, types: dict[str, str]) -> str:
    """What to order by, so that ids stored as text are still sorted as numbers."""
    return quote(key) if "int" in types[key] else f"{quote(key)} + 0"


def check_size(database: Database, name: str, width: int) -> None:
    """Of an input table that is about to be read into `width` columns."""
    count, remedy = (
        database.count(name, limits.ROWS.most + 1),
        "Pool similar rows, or split the model.",
    )
    limits.ROWS.check(count, f"The {name} table has at least {{}} rows", remedy, name)
    what = f"With {width} columns, the {name} table has {{}} cells"
    limits.CELLS.check(count * width, what, "Use fewer rows or covariates.", name)


def _batches(
    database: Database, schema: Schema, present: dict[str, str], faults: Faults
) -> Generator[dict[str, Sequence[Any]], None, None]:
    """The cells of those columns that the file has, a run of rows at a time."""
    names = [name for name in (schema.key, *(c.name for c in schema.columns)) if name in present]
    needed = [c.name for c in schema.columns if not c.nullable and c.default is None]
    missing = [name for name in (*needed, schema.key) if name not in present]
    if not present:
        if not schema.optional:
            listed = ", ".join([schema.key, *(column.name for column in schema.columns)])
            remedy = f"Add it, with the columns {listed}."
            if schema.name == "smooth":
                remedy += " To let `init` supply it, drop smooth_grid, prior and nslist_pair too."
            faults.add(f"There is no {schema.name} table. {remedy}", schema.name)
    elif not missing:
        if schema.name in INPUTS:
            check_size(database, schema.name, len(schema.columns) + 1)
        selected, order = ", ".join(map(quote, names)), _numeric_order(schema.key, present)
        query = f"select {selected} from {quote(schema.name)} order by {order}"
        for rows in database.batches(query, _BATCH):
            yield dict(zip(names, zip(*rows, strict=True), strict=True))
    elif database.count(schema.name, 1):
        for name in missing:
            message = f"The {schema.name} table has no column {name}. Add it"
            message += ", numbered 0, 1, 2, ..." if name == schema.key else "."
            faults.add(message, schema.name, column=name)


def read_table(database: Database, schema: Schema, faults: Faults, gaps: bool = False) -> Table:
    """Rows come in the order of their ids, which may have gaps only if `gaps` says so."""
    present, size, gap = _column_types(database, schema.name), 0, None
    parts: dict[Column, list[Any]] = {column: [] for column in schema.columns}
    with closing(_batches(database, schema, present, faults)) as batches:
        for cells in batches:
            ids = cells[schema.key]
            if gap is None and (gap := _first_gap(ids, size)) is not None and not gaps:
                remedy = f"Ids must run 0, 1, 2, ... without gaps, so this one must be {gap}."
                faults.cell(schema.name, gap, schema.key, ids[gap - size], remedy)
            for column, part in parts.items():
                stored = cells.get(column.name) or [column.default] * len(ids)
                if column.type == "text":
                    part += stored
                else:
                    part.append(_numbers(schema.name, column, stored, faults, size))
            size += len(ids)
    numbers, texts = {}, {}
    for column, part in parts.items():
        if column.type == "text":
            texts[column.name] = _texts(schema.name, column, part, faults)
        else:
            numbers[column.name] = np.concatenate([np.zeros(0), *part])
    absent = frozenset(column.name for column in schema.columns if column.name not in present)
    return Table(schema, size, numbers, texts, absent, gap)


def read_in_batches(database: Database, table: str, column: Column) -> Iterator[Floats]:
    """One column of numbers from a table that may be too large to hold."""
    faults, first, schema = Faults(), 0, Schema(table, "", (column,))
    with closing(_batches(database, schema, _column_types(database, table), faults)) as batches:
        for cells in batches:
            stored = cells.get(column.name) or [column.default] * len(cells[schema.key])
            values = _numbers(table, column, stored, faults, first)
            faults.raise_any()
            first += len(stored)
            yield values
    faults.raise_any()


def changed_since(database: Database, table: Table) -> str | None:
    """The table's name, if the database no longer has it as it was read."""
    try:
        now = read_table(database, table.schema, Faults(), gaps=True)
    except InputError:
        return table.name
    return None if now.same_as(table) else table.name


def check_references(
    table: Table, sizes: dict[str, int], faults: Faults, unread: Container[str] = ()
) -> None:
    """Each id must name a row of its table. One that does not is set to null, for later rules."""
    for column in table.schema.columns:
        if column.refers is not None and column.refers in sizes:
            values, size = table[column.name], sizes[column.refers]
            wrong = (values < 0) | (values >= size)
            if column.refers not in unread:
                remedy = f"Give an id of the {column.refers} table, "
                remedy += f"from 0 to {size - 1}." if size else "which is empty or missing."
                table.reject(faults, wrong, column.name, remedy)
            values[wrong] = np.nan
