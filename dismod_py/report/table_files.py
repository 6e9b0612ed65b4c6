"""Tables of results as CSV or Excel, and their draws as CSV or Parquet."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import Floats, Records
from dismod_py.common.errors import UsageError
from dismod_py.files.write import as_text, checked_ending, replacing, write_workbook

NamedColumns = dict[str, Records]
DrawSink = Callable[[NamedColumns, Floats], None]
"""Takes the columns that say what some rows are, and their draws by (row, draw)."""
_ROWS_AT_ONCE = 20_000


def joined(parts: Sequence[NamedColumns]) -> NamedColumns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def check_targets(file: str | None, draws_file: str | None) -> None:
    """Refuses now what would fail after the work."""
    if file is not None:
        checked_ending(file, (".csv", ".xlsx"))
    if draws_file is None:
        return
    if checked_ending(draws_file, (".csv", ".parquet")) == ".parquet":
        try:
            import pyarrow  # noqa: F401
        except ImportError:
            raise UsageError(
                "Parquet files need the package pyarrow. Install it, or write a .csv file."
            ) from None
    if file is not None and Path(file).resolve() == Path(draws_file).resolve():
        raise UsageError(f"{file} is named for both the table and the draws. Give two names.")


def _cells(column: Records) -> list[Any]:
    return [None if cell != cell else cell for cell in column.tolist()]


def _csv_field(cell: object) -> str:
    if not (text := as_text(cell)):
        return ""
    line = io.StringIO()
    csv.writer(line).writerow([text])
    return line.getvalue().removesuffix("\r\n")


def _csv_lines(columns: NamedColumns) -> Iterator[str]:
    """Labels repeat, so each is quoted once. That is three times as fast as the csv module."""
    fields = []
    for column in columns.values():
        if column.dtype.kind == "f":
            fields.append([repr(cell) if cell == cell else "" for cell in column.tolist()])
        else:
            fields.append(list(map(lru_cache(None, typed=True)(_csv_field), _cells(column))))
    return map(",".join, zip(*fields, strict=True))


def _csv_header(columns: NamedColumns) -> str:
    return ",".join(map(_csv_field, columns)) + "\r\n"


def _open_csv(draft: Path) -> TextIO:
    return draft.open("w", encoding="utf-8", errors="replace", newline="")


def write_table(file: str, title: str, columns: NamedColumns) -> None:
    if Path(file).suffix.lower() != ".csv":
        write_workbook(Path(file), title, [(name, _cells(c)) for name, c in columns.items()])
        return
    with replacing(file) as draft, _open_csv(draft) as text:
        text.write(_csv_header(columns))
        for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
            part = {name: c[start : start + _ROWS_AT_ONCE] for name, c in columns.items()}
            text.write("\r\n".join(_csv_lines(part)) + "\r\n")


def with_draws(names: NamedColumns, draws: Floats) -> NamedColumns:
    """A column for each draw, as the Global Burden of Disease study's files have."""
    return names | {f"draw_{k}": column for k, column in enumerate(draws.T)}


def _csv_sink(draft: Path, stack: ExitStack) -> DrawSink:
    file = stack.enter_context(_open_csv(draft))

    def write(names: NamedColumns, draws: Floats) -> None:
        if not file.tell():
            file.write(_csv_header(with_draws(names, draws)))
        # One format for a whole row is several times as fast as the csv module.
        form = ",%.10g" * draws.shape[1] + "\r\n"
        for labels, row in zip(_csv_lines(names), draws, strict=True):
            file.write(labels + (form % tuple(row.tolist())).replace("nan", ""))

    return write


def _parquet_sink(draft: Path, stack: ExitStack) -> DrawSink:
    import pyarrow
    import pyarrow.parquet

    writers: list[Any] = []

    def write(names: NamedColumns, draws: Floats) -> None:
        table = pyarrow.table(
            {
                name: pyarrow.array(column, pyarrow.string() if column.dtype == object else None)
                for name, column in with_draws(names, draws).items()
            }
        )
        if not writers:
            writer = pyarrow.parquet.ParquetWriter(draft, table.schema, use_dictionary=list(names))
            writers.append(stack.enter_context(writer))
        writers[0].write_table(table)

    return write


def check_size(rows: int, draws: int) -> None:
    """Of draws that are to be kept."""
    if not draws:
        raise UsageError("There are no draws to give. A warning says why.")
    remedy = "Ask for fewer years or age groups."
    limits.DRAWN_VALUES.check(rows * draws, "The draws would be {} numbers", remedy, None)


@contextmanager
def writing_draws(file: str | None) -> Iterator[DrawSink | None]:
    """Rows go to the disk as they come. The file appears whole, or not at all."""
    if file is None:
        yield None
        return
    with replacing(file) as draft, ExitStack() as stack:
        yield (_csv_sink if Path(file).suffix.lower() == ".csv" else _parquet_sink)(draft, stack)
