"""Excel's .xlsx and .xls, and OpenDocument's .ods, with each cell as the user sees it."""

import io
import itertools
import re
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.common.errors import InputError
from dismod_py.files.read_csv import Batch, Record, Score, Sheet, gathered, likeliest_header
from dismod_py.importing.problems import check_rows, chosen_table, some_lines
from dismod_py.importing.readers.frames import text_of
from dismod_py.importing.vocabulary import UNCOMPUTED

_MOST_COLUMNS = 16_384
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row\b(?=[^>]* hidden="(?:1|true)")[^>]*? r="([0-9]+)"')
_HAS_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^>]*)><(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[^>]*>)(?:<(?:\w+:)?v\b[^>/]*>([^<]*))?"
)
_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # how Excel writes a control character
_LITERAL = re.compile(r'"[^"]*"|\\.')
_PADDING = re.compile(r"[_*].|\[[^\]]*\]")  # as wide as a character, which is not shown


@dataclass
class _Grid:
    """One sheet. `hidden` and `merged` are complete once `records` has been read."""

    records: Iterable[Record]
    hidden: set[int] = field(default_factory=set)  # lines
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # column, first and last line


class _Worksheet(Sheet):
    def where(self, row: int, column: str | None = None) -> str:
        from openpyxl.utils import get_column_letter

        place = self.header.index(column) if column in self.header else 0
        return f"cell {get_column_letter(place + 1)}{self.line(row)}"


def _formatted(number: float, form: str) -> str:
    """A cell formatted as a percentage holds a proportion, and says so by its sign."""
    if "%" in form:
        if "%" in _PADDING.sub("", _LITERAL.sub("", form)):
            return f"{Decimal(str(number)) * 100:f}%"
        if "%" in "".join(_LITERAL.findall(form)):  # a sign in quotes is only shown
            return f"{Decimal(str(number)):f}%"
    return str(number)


def _fill_merged(rows: Mapping[int, list[str]], merged: Iterable[tuple[int, int, int]]) -> None:
    """Cells merged down a column all have the value of the first."""
    end = max(rows)
    for place, first, last in merged:
        if len(rows.get(first, ())) > place:
            for cells in filter(None, map(rows.get, range(first + 1, min(last, end) + 1))):
                cells += [""] * (place + 1 - len(cells))
                cells[place] = rows[first][place]


def _sheet_of(
    path: Path,
    titles: Collection[str],
    grid: Callable[[str], _Grid],
    name: str | None,
    score: Score,
) -> Sheet:
    title = chosen_table(path, titles, name, lambda t: likeliest_header(grid(t).records, score)[0])
    chosen = grid(title)
    if not (rows := dict(chosen.records)):
        raise InputError(f"{path} is empty. Give it a header, and rows below that.")
    _, header_line = likeliest_header(rows.items(), score)
    above = " ".join(cell for line in rows if line < header_line for cell in rows[line] if cell)
    # A heading may be merged with the cell above it, but it is no value of the rows below.
    _fill_merged(rows, [span for span in chosen.merged if span[1] > header_line])
    _fill_merged(rows, [(k, a, header_line) for k, a, b in chosen.merged if a < header_line <= b])
    width = max(map(len, rows.values()))
    header = rows[header_line] + [""] * (width - len(rows[header_line]))

    def batches() -> Iterator[Batch]:
        remaining = iter([line for line in rows if line > header_line])
        while lines := list(itertools.islice(remaining, 500)):
            yield np.array(lines), [(rows.pop(line) + [""] * width)[:width] for line in lines]

    lines, columns = gathered(batches(), width)
    sheet = _Worksheet(path, header, columns, lines, above)
    sheet.name, sheet.above = title, rows.get(header_line - 1, [])
    if hidden := sorted(chosen.hidden.intersection(lines.tolist())):
        sheet.warnings.append(
            f"{path} has hidden rows ({some_lines(hidden)}), which are read like the others. If "
            "they do not belong, delete them, or pick the others with --where COLUMN=VALUE."
        )
    return sheet


def _uncomputed(xml: bytes, never_calculated: bool) -> dict[int, list[int]]:
    """By line, the columns of formulas that a program wrote without a result, or with only a 0."""
    from openpyxl.utils import coordinate_to_tuple

    formulas = _FORMULA.findall(xml) if _HAS_FORMULA.search(xml) else []
    placeholders = never_calculated and all(value == b"0" for _, value in formulas)
    cells: dict[int, list[int]] = {}
    for attributes, value in formulas:
        lacking = placeholders or (not value and b't="str"' not in attributes)
        if lacking and (cell := re.search(rb'\br="(\w+)"', attributes)):
            line, column = coordinate_to_tuple(cell[1].decode())
            cells.setdefault(line, []).append(column - 1)
    return cells


def _xlsx_text(cell: Any) -> str:
    if type(value := cell.value) in (int, float):
        return _formatted(value, cell.number_format or "")
    if isinstance(value, str) and "_x00" in value:
        value = _ESCAPED.sub(lambda code: chr(int(code[1], 16) or 32), value)
    return text_of(value)


def read_xlsx(path: Path, archive: zipfile.ZipFile, name: str | None, score: Score) -> Sheet:
    import openpyxl
    from openpyxl.utils import range_boundaries

    def records(title: str, grid: _Grid) -> Iterator[Record]:
        # A workbook that is streamed does not tell of these three.
        xml = archive.read(sheets[title]._worksheet_path)
        uncomputed = _uncomputed(xml, b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml"))
        grid.hidden.update(map(int, _HIDDEN.findall(xml) if b"hidden=" in xml else ()))
        for extent in _MERGED.findall(xml) if b"mergeCell" in xml else ():
            column, first, _, last = (n or 0 for n in range_boundaries(extent.decode()))
            grid.merged.append((column - 1, first, last))
        del xml
        sheets[title].reset_dimensions()  # some programs state a wrong size
        for line, row in enumerate(sheets[title].iter_rows(), 1):
            cells = list(map(_xlsx_text, row))
            for place in uncomputed.get(line, ()):
                cells[place] = UNCOMPUTED
            if any(cells):
                yield line, cells

    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
        return _sheet_of(path, sheets, _lazily(records), name, score)


def _lazily(records: Callable[[str, _Grid], Iterator[Record]]) -> Callable[[str], _Grid]:
    def grid_of(title: str) -> _Grid:
        grid = _Grid(())
        grid.records = records(title, grid)
        return grid

    return grid_of


def read_xls(path: Path, name: str | None, score: Score) -> Sheet:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=path.read_bytes(), formatting_info=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            return _formatted(int(cell.value) if cell.value % 1 == 0 else cell.value, form or "")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return text_of(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return text_of(cell.value)

    def records(title: str, grid: _Grid) -> Iterator[Record]:
        sheet = book.sheet_by_name(title)
        grid.hidden.update(row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden)
        grid.merged += [(place, first + 1, end) for first, end, place, _ in sheet.merged_cells]
        for line, row in enumerate(sheet.get_rows(), 1):
            if any(cells := list(map(text, row))):
                yield line, cells

    return _sheet_of(path, book.sheet_names(), _lazily(records), name, score)


def _ods_text(cell: Any) -> str:
    if cell.type == "percentage":
        return _formatted(cell.value, "%")
    if value := text_of(cell.value):
        return value
    shown = text_of(cell.inner_text)  # an error has no value
    return UNCOMPUTED if cell.formula and not (shown or cell.type or cell.children) else shown


def read_ods(path: Path, name: str | None, score: Score) -> Sheet:
    from odfdo import Document

    tables = {table.name: table for table in Document(io.BytesIO(path.read_bytes())).body.tables}

    def records(title: str, grid: _Grid) -> Iterator[Record]:
        line = 1
        # Blank rows and cells are repeated to the edge of the sheet, so they are only counted.
        for row in tables[title].get_elements("descendant::table:table-row"):
            cells: list[str] = []
            place = 0
            for cell in row.get_elements("table:table-cell|table:covered-table-cell"):
                count = min(cell.repeated or 1, _MOST_COLUMNS)
                if text := _ods_text(cell):
                    cells += [""] * (place - len(cells)) + [text] * count
                    if span := cell.get_attribute_string("table:number-rows-spanned"):
                        grid.merged.append((place, line, line + int(span) - 1))
                place += count
            lines = range(line, line := line + (row.repeated or 1))
            if cells:
                check_rows(path, line)
                if row.get_attribute_string("table:visibility") in ("collapse", "filter"):
                    grid.hidden.update(lines)
                yield from ((each, list(cells)) for each in lines)

    return _sheet_of(path, tables, _lazily(records), name, score)
