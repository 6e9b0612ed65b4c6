"""Writing a file whole or not at all, and tables that a spreadsheet cannot take for formulas."""

import csv
import errno
import io
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dismod_py.common.errors import StorageError, UsageError
from dismod_py.common.numbers import parse_number

_SQLITE_HEADER = b"SQLite format 3\0"
_MOST_ROWS = 1_048_575  # below the heading
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER


def checked_ending(file: str, endings: Sequence[str]) -> str:
    """The ending of a file that is to be written. Refuses now what would fail after the work."""
    path = Path(file)
    if path.suffix.lower() not in endings:
        raise UsageError(f"{file} has no known ending. Use {' or '.join(endings)}.")
    with suppress(OSError):  # writing reports such an error better
        if not path.parent.is_dir() or path.is_dir():
            raise StorageError(f"{file} cannot be written. Name a file in a folder that exists.")
        if path.is_file() and _is_database(path):
            raise UsageError(f"{file} is a database, which would be lost. Give another name.")
    return path.suffix.lower()


@contextmanager
def draft_of(target: str | Path) -> Iterator[Path]:
    """A path beside `target` to write to, of which nothing is left afterwards."""
    draft = Path(f"{target}.{os.getpid()}.part")
    try:
        yield draft
    except OSError as error:
        remedy = "Check that its folder exists and is writable, and that no program has it open."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Check the disk and its free space."
        raise StorageError(f"{target} cannot be written: {error.strerror}. {remedy}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing(target: str | Path) -> Iterator[Path]:
    """A path to write to, which then takes the place of `target`."""
    with draft_of(target) as draft:
        yield draft
        draft.replace(target)


def as_text(value: object) -> str:
    """A cell. Text that could start a formula gets a leading apostrophe; numbers are left alone."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")):
        number = parse_number(value)
        if number is None or (math.isinf(number) and value[0] != " "):
            return f"'{value}"
    return value


def write_csv(target: Path, columns: Sequence[tuple[str, Iterable[object]]]) -> None:
    with (
        replacing(target) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(as_text(name) for name, _ in columns)
        writer.writerows(zip(*(map(as_text, cells) for _, cells in columns), strict=True))


@contextmanager
def _spooling(target: Path, sheet: Any) -> Iterator[None]:
    """openpyxl gathers a sheet in a temporary file, through lxml, which has errors of its own."""
    from lxml.etree import SerialisationError

    try:
        yield
    except BaseException as error:
        with suppress(Exception):  # or it would fail again, aloud, when it is collected
            sheet.close()
        if not isinstance(error, SerialisationError):
            raise
        raise StorageError(
            f"{target} cannot be written: {error}. Check the free space in the temporary folder."
        ) from error


def write_workbook(target: Path, title: str, columns: Sequence[tuple[str, list[object]]]) -> None:
    """Of one sheet, in which text stays text."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if (size := len(columns[0][1])) > _MOST_ROWS:
        raise UsageError(f"There are {size} rows, and Excel holds {_MOST_ROWS}. Write a .csv file.")

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = _NOT_XML.sub("\ufffd", value)
        if not text.lstrip().startswith(("=", "+", "-", "@", "#")):
            return text
        # openpyxl would store a formula or an error; the prefix keeps it text when it is edited.
        marked = WriteOnlyCell(sheet, text)
        marked.data_type, marked.quotePrefix = "s", True
        return marked

    book = Workbook(write_only=True)
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    with replacing(target) as draft, _spooling(target, sheet):
        sheet.append([cell(name) for name, _ in columns])
        for row in zip(*(cells for _, cells in columns), strict=True):
            sheet.append([cell(value) for value in row])
        book.save(packed := io.BytesIO())
        draft.write_bytes(packed.getvalue())
