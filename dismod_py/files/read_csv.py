"""Reads CSV files as people and spreadsheets save them. Every such file goes through here.

Encoding, separator, decimal mark, letter case, blank rows and a title above the header make no
difference. What is ambiguous is an error that names the cell.
"""

import codecs
import contextlib
import copy
import csv
import functools
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import Fault, InputError, choose_from
from dismod_py.common.faults import show
from dismod_py.common.numbers import parse_number
from dismod_py.files.text_column import ColumnBuilder, TextColumn, trimmed

MAX_BYTES = 500_000_000
WESTERN = "cp1252"  # for a file that is not Unicode
_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50  # lines
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECIMAL = re.compile(r"[+-]?[0-9]*([.,])[0-9]+([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([\s'’][0-9]{3})+([.,][0-9]+)?")  # noqa: RUF001
_UNGROUPED = re.compile(r"[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,}))?|0\.[0-9]+")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?"),
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?"),
}
_NUMERIC = re.compile(r"[<+-]?[0-9][0-9.,eE+-]*")
_BREAK = re.compile(r"\r\n|\r|\n")
_END = "\0"  # which no text holds
_BATCH = 500  # rows
_QUOTE = "Put quotes around a value that holds the separator, such as a decimal comma."

Record = tuple[int, list[str]]
Batch = tuple[Ints, list[list[str]]]
"""Rows, after the lines on which they start."""
Score = Callable[[list[str]], int]


def _fail(path: Path, message: str) -> NoReturn:
    raise InputError(Fault(f"{path}{message}"))


def _mostly_utf8(raw: bytes) -> bool:
    text = raw.decode("utf-8", "replace")
    invalid = text.count("\N{REPLACEMENT CHARACTER}")
    return len(text) - len(text.encode("ascii", "ignore")) - invalid > invalid


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_BYTES:
            _fail(
                path,
                f" is larger than the limit of {MAX_BYTES} bytes. Check that it is the right file.",
            )
        raw = path.read_bytes()
    except OSError as error:
        _fail(path, f" cannot be read: {error.strerror}. Check the path.")
    return decoded(path, raw)[0]


def decoded(path: Path, raw: bytes) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", WESTERN]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            # Windows-1252 would garble every accent of a file that is UTF-8 but for a few bytes.
            if encoding == "utf-8-sig" and _mostly_utf8(raw):
                line = error.object.count(b"\n", 0, error.start) + 1
                _fail(
                    path, f", line {line}: two encodings are mixed. Retype it, and save as UTF-8."
                )
            continue
        if "\0" not in text:
            return unicodedata.normalize("NFC", text).rstrip("\x1a"), encoding
    _fail(path, " is not a text file in a known encoding. Save it as CSV, in UTF-8.")


@functools.lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """A name without what people vary: case, and spaces or hyphens for underscores."""
    return re.sub(r"[\s_-]+", "_", name.strip().strip("\ufeff").casefold())


def _lines(text: str) -> Iterator[str]:
    """In pieces, since a StringIO takes four bytes for each character."""

    def pieces() -> Iterator[io.StringIO]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + 2**16) + 1 or len(text)
            yield io.StringIO(text[start:end], newline="")
            start = end

    return itertools.chain.from_iterable(pieces())


def _records(text: str, separator: str) -> Iterator[Record]:
    """The first line and the trimmed cells of each row that is not blank, up to a broken one."""
    reader, line = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True), 1
    with contextlib.suppress(csv.Error):  # quotes may make no sense with a wrong separator
        for cells in reader:
            if any(texts := list(map(trimmed, cells))):
                yield line, texts
            line = reader.line_num + 1


def _find_header(path: Path, text: str, required: Sequence[str]) -> tuple[str, int]:
    """The separator and the line at which the required columns appear."""
    wanted = {key_of(name): name for name in required}
    best: tuple[int, list[str]] = 0, []
    for separator in _SEPARATORS:
        for line, cells in itertools.islice(_records(text, separator), _HEADER_WITHIN):
            present = len(wanted.keys() & map(key_of, cells))
            if present == len(wanted):
                return separator, line
            best = max(best, (present, cells), key=lambda candidate: candidate[0])
    missing = [name for key, name in wanted.items() if key not in map(key_of, best[1])]
    _fail(path, f" has no column {', '.join(missing)}. Its header needs: {', '.join(required)}.")


def read_sheet(file: str | Path, required: Sequence[str]) -> "Sheet":
    path, text = Path(file), read_text(Path(file))
    return _parsed(path, text, *_find_header(path, text, required))


def likeliest_header(records: Iterable[Record], score: Score) -> tuple[float, int]:
    """The score and the line of the first among the best of the early rows."""
    early = itertools.islice(records, _HEADER_WITHIN)
    # The fraction favours the separator that gives more cells, but never a later line.
    scored = ((score(cells) + 1 - 1 / len(cells), line) for line, cells in early)
    return max(scored, key=lambda pair: (int(pair[0]), pair[0] % 1 > 0), default=(0, 0))


def read_any_sheet(path: Path, text: str, score: Score) -> "Sheet":
    """For columns that go by many names: the header is the row that `score` rates highest."""
    headers = {mark: likeliest_header(_records(text, mark), score) for mark in _SEPARATORS}
    separator = max(headers, key=lambda mark: headers[mark][0])
    return _parsed(path, text, separator, headers[separator][1])


def _stray_quote(path: Path, line: int) -> NoReturn:
    _fail(
        path,
        f', line {line}: a quote (") is not closed in its cell, so it swallows what follows. '
        "Close it or remove it. If it is a ditto mark, write out the value that it stands for.",
    )


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    """Whether a further line of a row is a row itself, as a note of several lines is not."""

    def numeric(texts: list[str]) -> set[int]:
        return {k for k, text in enumerate(texts) if _NUMERIC.fullmatch(text.strip('" '))}

    first, *further = (line.split(separator) for line in _BREAK.split(separator.join(cells)))
    # From the front and from the back, since a cell between may hold the separator too.
    for step in (1, -1):
        numbers = numeric(first[::step])
        for texts in further:
            shared = len(numbers & numeric(texts[::step]))
            if len(texts) >= width and shared >= max(1, min(2, len(numbers))):
                return True
    return False


def _numbered(path: Path, rows: list[list[str]], line: int, separator: str, width: int) -> Ints:
    """The line on which each row starts, and the one after them, where some span several."""
    breaks = [len(_BREAK.findall(separator.join(cells))) for cells in rows]
    lines = np.cumsum([line, *(count + 1 for count in breaks)])
    for row in np.flatnonzero(breaks).tolist():
        cells = rows[row]
        if cells[-1].endswith(_END):
            cells[-1] = cells[-1].removesuffix(_END)
            if _BREAK.search(cells[-1].rstrip()) or len(cells) < width:
                _stray_quote(path, lines[row])
        if _swallows_rows(cells, separator, width):
            _stray_quote(path, lines[row])
    return lines


def _batches(path: Path, text: str, separator: str, header: Record) -> Iterator[Batch]:
    """The header and the rows below it, each with as many cells as the header."""
    skipped, width = header[0] - 1, len(header[1])
    # A quote that is never closed shows by swallowing the mark of the end.
    lines = itertools.chain(itertools.islice(_lines(text), skipped, None), ["\n", _END])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        rows: list[list[str]] = []
        first = skipped + reader.line_num + 1
        try:
            rows.extend(itertools.islice(reader, _BATCH))
        except csv.Error:
            _stray_quote(path, _numbered(path, rows, first, separator, width)[-1])
        if not rows:
            return
        numbers = np.arange(first, first + len(rows))
        if numbers[-1] != skipped + reader.line_num:
            numbers = _numbered(path, rows, first, separator, width)[:-1]
        if rows[-1] == [_END]:
            rows[-1] = []
        if set(map(len, rows)) != {width}:
            for line, cells in zip(numbers.tolist(), rows, strict=True):
                if len(cells) < width and separator in cells:  # two ditto marks side by side
                    _stray_quote(path, line)
                if any(map(trimmed, cells[width:])):
                    _fail(
                        path, f", line {line}: there are more cells than the header has. {_QUOTE}"
                    )
                cells[width:] = [""] * (width - len(cells))
        yield numbers, rows


def _parsed(path: Path, text: str, separator: str, header_line: int) -> "Sheet":
    title, above = list[str](), list[str]()
    for line, cells in _records(text, separator):
        if line >= header_line:
            batches = _batches(path, text, separator, (line, cells))
            lines, columns = gathered(batches, len(cells))
            below = [column.take(slice(1, None)) for column in columns]
            sheet = Sheet(path, cells, below, lines[1:], " ".join(title), separator)
            sheet.above = above
            return sheet
        title, above = title + cells, cells
    if len(text) > csv.field_size_limit() and '"' in text:
        _stray_quote(path, text.count("\n", 0, text.index('"')) + 1)
    _fail(path, " is empty. Give it a header, and rows below that.")


def gathered(batches: Iterable[Batch], width: int) -> tuple[Ints, list[TextColumn]]:
    """The lines and the columns of the rows that are not blank."""
    builders, lines = [ColumnBuilder() for _ in range(width)], [np.zeros(0, np.int64)]
    for numbers, rows in batches:
        lines.append(numbers)
        for builder, cells in zip(builders, zip(*rows, strict=True), strict=True):
            builder.add(cells)
    return without_blank_rows(np.concatenate(lines), [builder.column() for builder in builders])


def without_blank_rows(lines: Ints, columns: list[TextColumn]) -> tuple[Ints, list[TextColumn]]:
    filled = np.zeros(len(lines), bool)
    for column in columns:
        filled |= (column.texts != "")[column.codes]
    return lines[filled], [column.take(filled) for column in columns]


def sheet_of_columns(name: str, columns: Mapping[str, Any], required: Sequence[str]) -> "Sheet":
    """Arrays, or a data frame, checked as a file is. Its "lines" are positions, from 0."""
    header = [str(column) for column in columns]
    cells = [["" if cell is None else str(cell) for cell in columns[key]] for key in columns]
    if len(set(map(len, cells))) > 1:
        _fail(Path(name), " has columns of different lengths. Give each row all its values.")
    for column in required:
        if key_of(column) not in map(key_of, header):
            _fail(Path(name), f" has no column {column}. It needs: {', '.join(required)}.")
    positions = np.arange(len(cells[0]) if cells else 0)
    return Sheet(Path(name), header, list(map(TextColumn.of, cells)), positions)


class Sheet:
    """A header and its rows, which are numbered from 0. Errors give the line in the file."""

    def __init__(
        self,
        path: Path,
        header: list[str],
        columns: list[TextColumn],
        lines: Ints,
        title: str = "",
        separator: str | None = None,
    ) -> None:
        """`title` is the text above the header. Only a text file has a `separator`."""
        self.path, self.header, self.columns, self.lines = path, header, columns, lines
        self.title, self._separator = title, separator
        self.notes: list[str] = []
        """What was assumed in reading it."""
        self.warnings: list[str] = []
        self.above: list[str] = []  # the cells of the row before the header
        self.name = ""  # among the sheets of a workbook
        self.width = len(header)  # in the file, without columns that were added
        self._keys = [key_of(name) for name in header]

    @functools.cached_property
    def marks(self) -> set[str]:
        """Those that are known to be decimal."""
        if self._separator is None:
            return {"."}

        def shows(column: TextColumn, mark: str) -> bool:
            texts = filter(
                _DECIMAL.fullmatch, column.texts[np.strings.find(column.texts, mark) >= 0]
            )
            return not all(map(_MAYBE_THOUSANDS.fullmatch, texts))

        marks = {mark for mark in ".," if any(shows(column, mark) for column in self.columns)}
        return marks or ({"."} if self._separator == "," else set())

    def __len__(self) -> int:
        return len(self.lines)

    def with_columns(self, columns: Mapping[str, TextColumn]) -> "Sheet":
        """A copy in which these replace the columns of their names, or follow the others."""
        sheet = copy.copy(self)
        sheet.header, sheet.columns = list(self.header), list(self.columns)
        for name, column in columns.items():
            if name in sheet.header:
                sheet.columns[sheet.header.index(name)] = column
            else:
                sheet.header.append(name)
                sheet.columns.append(column)
        sheet._keys = [key_of(name) for name in sheet.header]
        return sheet

    def reshaped(self, header: list[str], columns: list[TextColumn], lines: Ints) -> "Sheet":
        """The same file's content in other columns and rows."""
        sheet = Sheet(self.path, header, columns, lines, self.title, self._separator)
        sheet.name, sheet.notes, sheet.warnings = self.name, list(self.notes), self.warnings
        return sheet

    def has(self, column: str) -> bool:
        return key_of(column) in self._keys

    def place(self, column: str) -> int:
        if self._keys.count(key_of(column)) > 1:
            _fail(self.path, f" has the column {column} twice. Remove one.")
        return self._keys.index(key_of(column))

    def text(self, row: int, column: str) -> str:
        return self.columns[self.place(column)][row]

    def cells(self, place: int) -> list[str]:
        """A whole column, by its position."""
        return self.columns[place].tolist()

    def line(self, row: int) -> int:
        return int(self.lines[row])

    def where(self, row: int, column: str | None = None) -> str:
        return f"line {self.line(row)}"

    def plain_numbers(self, place: int) -> Floats:
        """For each of a column's `texts`, the number that it spells beyond doubt, or else NaN."""
        column = self.columns[place]
        numbers = column.plain_numbers()
        doubtful = (np.abs(numbers) >= 1) & (np.abs(numbers) < 1000)
        doubtful[doubtful] = np.round(numbers[doubtful], 3) == numbers[doubtful]
        doubtful[doubtful] = [bool(_MAYBE_THOUSANDS.fullmatch(t)) for t in column.texts[doubtful]]
        if doubtful.any() and self.marks != {"."}:
            numbers[doubtful] = np.nan
        others = column.texts[np.isnan(numbers)]
        if (np.strings.find(others, ",") >= 0).any() and self.marks == {","}:
            numbers = np.where(np.isnan(numbers), column.plain_numbers(decimal_comma=True), numbers)
        return numbers

    def reject(self, row: int, column: str, remedy: str) -> NoReturn:
        value = show(self.text(row, column)) if self.text(row, column) else "empty"
        message = f"{self.path}, {self.where(row, column)}: {column} is {value}. {remedy}"
        raise InputError(Fault(message, row=self.line(row), column=column))

    def choice(self, row: int, column: str, choices: Sequence[str], word: str | None = None) -> str:
        """The one of `choices` that the cell, or `word` from it, spells in any letter case."""
        word = self.text(row, column) if word is None else word
        spelled = {key_of(choice): choice for choice in choices}
        if key_of(word) not in spelled:
            self.reject(row, column, choose_from(word, choices))
        return spelled[key_of(word)]

    def number(self, row: int, column: str, text: str | None = None) -> float:
        """The number that the cell, or `text` from it, spells."""
        text = (self.text(row, column) if text is None else text).replace("\N{MINUS SIGN}", "-")
        if decimal := _DECIMAL.fullmatch(text):
            # In 1,234 or 1.234 the mark may group thousands. The file's other numbers decide.
            if self.marks != {decimal[1]} and _MAYBE_THOUSANDS.fullmatch(text):
                remedy = (
                    "That mark may be decimal, or group thousands. Write numbers without grouping."
                )
                self.reject(row, column, remedy)
            text = text.replace(",", ".")
        number = parse_number(text)
        if number is None or not math.isfinite(number):
            self.reject(row, column, "Give a plain number, without grouping, unit or percent sign.")
        return number


def cell_number(sheet: Sheet, row: int, place: int, text: str, count: bool = False) -> float:
    """Digits may be grouped where that leaves no doubt. A percent sign is obeyed."""
    if _UNGROUPED.fullmatch(text):
        return float(text)
    text = unicodedata.normalize("NFKC", text) if re.search("[\\uff10-\\uff19]", text) else text
    if text.endswith("%"):
        return float(Decimal(repr(cell_number(sheet, row, place, text[:-1].strip()))) / 100)
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^0-9.,+-]", "", text)
    for mark, decimal in (",.", ".,"):
        certain = text.count(mark) > 1 or decimal in text
        if _GROUPED[mark].fullmatch(text) and (certain or (count and sheet.marks == {decimal})):
            return float(text.replace(mark, "").replace(decimal, "."))
    return sheet.number(row, sheet.header[place], text)
