"""Reads CSV files as people and spreadsheets save them. Every such file goes through here.

Encoding, separator, decimal mark, letter case, blank rows and a title above the header make no
difference. What is ambiguous is an error that names the cell.
"""

import codecs
import contextlib
import csv
import functools
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from dismod_py.common.errors import Fault, InputError, choose_from
from dismod_py.common.faults import show
from dismod_py.common.numbers import parse_number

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

Record = tuple[int, list[str]]
Score = Callable[[list[str]], int]


def _fail(path: Path, message: str) -> NoReturn:
    raise InputError(Fault(f"{path}{message}"))


def _mostly_utf8(raw: bytes) -> bool:
    text = raw.decode("utf-8", "replace")
    invalid = text.count("\N{REPLACEMENT CHARACTER}")
    return len(text) - len(text.encode("ascii", "ignore")) - invalid > invalid


def read_text(path: Path) -> str:
    return text_and_encoding(path)[0]


def text_and_encoding(path: Path) -> tuple[str, str]:
    try:
        if path.stat().st_size > MAX_BYTES:
            _fail(
                path,
                f" is larger than the limit of {MAX_BYTES} bytes. Check that it is the right file.",
            )
        raw = path.read_bytes()
    except OSError as error:
        _fail(path, f" cannot be read: {error.strerror}. Check the path.")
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


def trimmed(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff").strip()


def _records(text: str, separator: str) -> Iterable[Record]:
    """The line number and the trimmed cells of each row that is not blank."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(texts := list(map(trimmed, cells))):
            yield reader.line_num, texts


def _find_header(path: Path, text: str, required: Sequence[str]) -> tuple[str, int]:
    """The separator and the line at which the required columns appear."""
    wanted = {key_of(name): name for name in required}
    best: tuple[int, list[str]] = 0, []
    for separator in _SEPARATORS:
        for line, cells in itertools.islice(_records(text, separator), _HEADER_WITHIN):
            found = len(wanted.keys() & map(key_of, cells))
            if found == len(wanted):
                return separator, line
            best = max(best, (found, cells), key=lambda candidate: candidate[0])
    missing = [name for key, name in wanted.items() if key not in map(key_of, best[1])]
    _fail(path, f" has no column {', '.join(missing)}. Its header needs: {', '.join(required)}.")


def read_sheet(file: str | Path, required: Sequence[str]) -> "Sheet":
    path, text = Path(file), read_text(Path(file))
    return _parsed(path, text, lambda: _find_header(path, text, required))


def likeliest_header(records: Iterable[Record], score: Score) -> tuple[float, int]:
    """The score and the line of the first among the best of the early rows."""
    early = itertools.islice(records, _HEADER_WITHIN)
    # The fraction favours the separator that gives more cells, but never a later line.
    scored = ((score(cells) + 1 - 1 / len(cells), line) for line, cells in early)
    return max(scored, key=lambda pair: (int(pair[0]), pair[0] % 1 > 0), default=(0, 0))


def read_any_sheet(path: Path, text: str, score: Score) -> "Sheet":
    """For columns that go by many names: the header is the row that `score` rates highest."""

    def find() -> tuple[str, int]:
        found = {}
        for separator in _SEPARATORS:
            with contextlib.suppress(csv.Error):  # quotes may make no sense with a wrong separator
                found[separator] = likeliest_header(_records(text, separator), score)
        separator = max(found, key=lambda own: found[own][0], default=",")
        return separator, found.get(separator, (0, 0))[1]

    return _parsed(path, text, find)


def _parsed(path: Path, text: str, find_header: Callable[[], tuple[str, int]]) -> "Sheet":
    try:
        separator, header_line = find_header()
        everything = list(_records(text, separator))
        if not everything:
            _fail(path, " is empty. Give it a header, and rows below that.")
        (_, header), *records = (r for r in everything if r[0] >= header_line)
    except csv.Error as error:
        _fail(path, f" is not valid CSV: {error}. Look for a quote that is not closed.")
    for line, cells in records:
        if any(cells[len(header) :]):
            remedy = "Put quotes around a value that holds the separator, such as a decimal comma."
            _fail(path, f", line {line}: there are more cells than the header has. {remedy}")
    plain = (c for _, cells in records for c in cells if not _MAYBE_THOUSANDS.fullmatch(c))
    marks = {found[1] for found in map(_DECIMAL.fullmatch, plain) if found}
    title = " ".join(cell for line, cells in everything if line < header_line for cell in cells)
    return Sheet(path, header, records, marks or ({"."} if separator == "," else set()), title)


def sheet_of_columns(name: str, columns: Mapping[str, Any], required: Sequence[str]) -> "Sheet":
    """Arrays, or a data frame, checked as a file is. Its "lines" are positions, from 0."""
    header = [str(column) for column in columns]
    cells = [["" if cell is None else str(cell) for cell in columns[key]] for key in columns]
    if len(set(map(len, cells))) > 1:
        _fail(Path(name), " has columns of different lengths. Give each row all its values.")
    for column in required:
        if key_of(column) not in map(key_of, header):
            _fail(Path(name), f" has no column {column}. It needs: {', '.join(required)}.")
    return Sheet(Path(name), header, list(enumerate(map(list, zip(*cells, strict=True)))), {"."})


class Sheet:
    """A header and its rows, which are numbered from 0. Errors give the line in the file."""

    def __init__(
        self, path: Path, header: list[str], records: list[Record], marks: set[str], title: str = ""
    ) -> None:
        """`marks` are those that are known to be decimal. `title` is the text above the header."""
        self.path, self.header, self.marks, self.title = path, header, marks, title
        self.notes: list[str] = []
        """What was assumed in reading it."""
        self._keys = [key_of(name) for name in header]
        self._lines, self._rows = [r[0] for r in records], [r[1] for r in records]

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, column: str) -> bool:
        return key_of(column) in self._keys

    def text(self, row: int, column: str) -> str:
        if self._keys.count(key_of(column)) > 1:
            _fail(self.path, f" has the column {column} twice. Remove one.")
        place, cells = self._keys.index(key_of(column)), self._rows[row]
        return cells[place] if place < len(cells) else ""

    def cells(self, place: int) -> list[str]:
        """A whole column, by its position."""
        return [cells[place] if place < len(cells) else "" for cells in self._rows]

    def line(self, row: int) -> int:
        return self._lines[row]

    def where(self, row: int, column: str | None = None) -> str:
        return f"line {self._lines[row]}"

    def reject(self, row: int, column: str, remedy: str) -> NoReturn:
        value = show(self.text(row, column)) if self.text(row, column) else "empty"
        message = f"{self.path}, {self.where(row, column)}: {column} is {value}. {remedy}"
        raise InputError(Fault(message, row=self._lines[row], column=column))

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
        if found := _DECIMAL.fullmatch(text):
            # In 1,234 or 1.234 the mark may group thousands. The file's other numbers decide.
            if self.marks != {found[1]} and _MAYBE_THOUSANDS.fullmatch(text):
                remedy = (
                    "That mark may be decimal, or group thousands. Write numbers without grouping."
                )
                self.reject(row, column, remedy)
            text = text.replace(",", ".")
        number = parse_number(text)
        if number is None or not math.isfinite(number):
            self.reject(row, column, "Give a plain number, without grouping, unit or percent sign.")
        return number
