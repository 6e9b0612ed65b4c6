"""A CSV file, an Excel workbook or a data frame as a sheet of text."""

import datetime
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.errors import DismodError, InputError, UsageError, choose_from
from dismod_py.files.read_csv import (
    MAX_BYTES,
    WESTERN,
    Record,
    Score,
    Sheet,
    decoded,
    gathered,
    key_of,
    likeliest_header,
    read_any_sheet,
)
from dismod_py.files.text_column import trimmed

MAX_MEGABYTES = MAX_BYTES // 10**6
MAX_ROWS = 2_000_000
_LINES_ABOVE = 50  # room for a title and the header
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_GARBLED = re.compile(r"[^\x00-\x7f\s]{4,}")  # no Western word has so many accents in a row
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')


def _too_large(name: object, what: str) -> NoReturn:
    raise InputError(
        f"{name} has more than {what}, which is the limit of `import`. "
        "Import a part of it, or write the data table with SQL or pandas."
    )


def _check_size(path: Path, size: int) -> None:
    if size > MAX_MEGABYTES * 10**6:
        _too_large(path, f"{MAX_MEGABYTES} MB of content")


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}" if value == value else ""  # pandas' NaT is unequal to itself
    return "" if value is None else trimmed(unicodedata.normalize("NFC", str(value)))


def _columns(records: list[Record], width: int) -> tuple[Any, Any]:
    rows = [cells + [""] * (width - len(cells)) for _, cells in records]
    batch = np.array([line for line, _ in records]), rows
    return gathered([batch] if rows else [], width)[::-1]


class _Worksheet(Sheet):
    def where(self, row: int, column: str | None = None) -> str:
        from openpyxl.utils import get_column_letter

        place = list(map(key_of, self.header)).index(key_of(column or self.header[0]))
        return f"cell {get_column_letter(place + 1)}{self.line(row)}"


def _shown(cell: Any) -> str:
    """A cell formatted as a percentage holds a share, and says so by its sign."""
    if type(cell.value) in (int, float) and "%" in (form := cell.number_format or ""):
        scaled = "%" in re.sub(r'"[^"]*"|\\.', "", form)  # a sign in quotes is only shown
        return f"{Decimal(str(cell.value)) * (100 if scaled else 1):f}%"
    return _text(cell.value)


def _worksheet_records(worksheet: Any) -> Iterator[Record]:
    worksheet.reset_dimensions()  # some programs state a wrong size
    for line, row in enumerate(worksheet.iter_rows(), 1):
        if any(cells := list(map(_shown, row))):
            yield line, cells


def _fill_merged(records: list[Record], source: bytes) -> None:
    """Cells merged down a column all have the value of the first."""
    from openpyxl.utils import range_boundaries

    rows = dict(records)
    for extent in _MERGED.findall(source):
        place, first, _, last = (int(n or 0) for n in range_boundaries(extent.decode()))
        if len(rows.get(first, ())) >= place:
            for cells in filter(None, map(rows.get, range(first + 1, min(last, max(rows)) + 1))):
                cells += [""] * (place - len(cells))
                cells[place - 1] = rows[first][place - 1]


def _chosen_worksheet(path: Path, book: Any, name: str | None, score: Score) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        found = [sheet for title, sheet in sheets.items() if key_of(title) == key_of(name)]
        if not found:
            raise UsageError(f"{path} has no sheet {name!r}. {choose_from(name, sheets)}")
        return found[0]
    scores = {
        title: likeliest_header(_worksheet_records(sheet), score)[0]
        for title, sheet in sheets.items()
    }
    if len(likely := [title for title in sheets if scores[title] >= 3]) > 1:
        listed = ", ".join(map(repr, likely))
        raise UsageError(f"{path} has data in the sheets {listed}. Choose one with --sheet.")
    return sheets[max(scores, key=lambda title: scores[title])]


def _read_workbook(path: Path, name: str | None, score: Score) -> Sheet:
    import openpyxl

    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            worksheet = _chosen_worksheet(path, book, name, score)
            records = list(_worksheet_records(worksheet))
            # A workbook that is streamed does not tell of its merged cells.
            _fill_merged(records, archive.read(worksheet._worksheet_path))
    if not records:
        raise InputError(f"{path} is empty. Give it a header, and rows below that.")
    _, header_line = likeliest_header(records, score)
    title = " ".join(cell for line, cells in records if line < header_line for cell in cells)
    (_, header), *rows = (record for record in records if record[0] >= header_line)
    header += [""] * (max(len(cells) for _, cells in records) - len(header))
    return _Worksheet(path, header, *_columns(rows, len(header)), title)


def _read_csv(path: Path, score: Score) -> Sheet:
    text, encoding = decoded(path, path.read_bytes())
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + _LINES_ABOVE:
        _too_large(path, f"{MAX_ROWS:,} rows")
    if encoding == WESTERN and (found := _GARBLED.search(text)):
        line = len(text[: found.end()].splitlines())
        raise InputError(
            f"{path}, line {line}: {found[0]!r} is in a code page that the file does not name. "
            "Save it as CSV UTF-8, or as .xlsx."
        )
    sheet = read_any_sheet(path, text, score)
    if encoding == WESTERN:
        sheet.notes.append(
            "The file is not Unicode, so it is read as Windows-1252. If accents look wrong, save "
            "it as CSV UTF-8."
        )
    return sheet


def _read_file(path: Path, name: str | None, score: Score) -> Sheet:
    try:
        _check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if start == _OLD_EXCEL:
        raise InputError(
            f"{path} is an old .xls workbook, or has a password. Save it as plain .xlsx or as CSV."
        )
    if start != b"PK\x03\x04":
        if name is not None:
            raise UsageError(
                f"{path} is no Excel workbook, so it has no sheets. Leave out --sheet."
            )
        return _read_csv(path, score)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            return _read_workbook(path, name, score)
    except (DismodError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{path} cannot be read as an Excel workbook ({error}). Save it as .xlsx or as CSV."
        ) from error


def _read_frame(frame: Any) -> Sheet:
    if len(frame) > MAX_ROWS:
        _too_large("The data frame", f"{MAX_ROWS:,} rows")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = (list(map(_text, row)) for row in frame.astype(object).where(frame.notna(), None).values)
    records = [(position, cells) for position, cells in enumerate(rows) if any(cells)]
    return Sheet(
        Path("The data frame"), list(map(_text, frame.columns)), *_columns(records, frame.shape[1])
    )


def read_source(source: Any, name: str | None, score: Score) -> Sheet:
    """`source` is a path or a data frame, and `name` a workbook's sheet."""
    sheet = _read_file(source, name, score) if isinstance(source, Path) else _read_frame(source)
    if len(sheet) > MAX_ROWS:
        _too_large(sheet.path, f"{MAX_ROWS:,} rows")
    return sheet
