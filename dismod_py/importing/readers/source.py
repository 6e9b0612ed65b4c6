"""Any file or data frame as a sheet of text. A file's format is told from its first bytes."""

import gzip
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dismod_py.common.errors import DismodError, InputError
from dismod_py.files.read_csv import MAX_BYTES, WESTERN, Score, Sheet, decoded, read_any_sheet
from dismod_py.importing.cells import fill_dittos
from dismod_py.importing.problems import MAX_ROWS, check_bytes, check_rows
from dismod_py.importing.readers import frames, workbooks

_LINES_ABOVE = 50  # room for a title and the header
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_GARBLED = re.compile(r"[^\x00-\x7f\s]{4,}")  # no Western word has so many accents in a row


def _read_csv(path: Path, raw: bytes, score: Score) -> Sheet:
    check_bytes(path, len(raw))
    text, encoding = decoded(path, raw)
    del raw
    if (lines := max(text.count("\n"), text.count("\r"))) > MAX_ROWS + _LINES_ABOVE:
        check_rows(path, lines)
    if encoding == WESTERN and (garbled := _GARBLED.search(text)):
        line = len(text[: garbled.end()].splitlines())
        raise InputError(
            f"{path}, line {line}: {garbled[0]!r} is in a code page that the file does not name. "
            "Save it as CSV UTF-8, or as .xlsx."
        )
    sheet = read_any_sheet(path, text, score)
    if encoding == WESTERN:
        sheet.notes.append(
            "The file is not Unicode, so it is read as Windows-1252. If accents look wrong, save "
            "it as CSV UTF-8."
        )
    return sheet


@contextmanager
def _read_as(path: Path, what: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            yield
    except (DismodError, MemoryError):
        raise
    except Exception as error:  # the libraries pass on whatever their parsers raise
        raise InputError(
            f"{path} cannot be read as {what} ({str(error)[:200]}). Save it as .xlsx or as CSV."
        ) from error


def _read_zip(path: Path, name: str | None, score: Score) -> Sheet:
    """A workbook, or a zipped CSV file, as the GBD Results Tool gives."""
    with _read_as(path, "an Excel workbook"), zipfile.ZipFile(path) as archive:
        check_bytes(path, sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
        if "content.xml" in members:
            with _read_as(path, "an OpenDocument spreadsheet"):
                return workbooks.read_ods(path, name, score)
        tables = [m for m in members if m.lower().endswith(".csv") and "__MACOSX" not in m]
        if "[Content_Types].xml" in members or not tables:
            return workbooks.read_xlsx(path, archive, name, score)
        if len(tables) > 1:
            raise InputError(f"{path} has several CSV files. Unpack it, and name them all.")
        return _read_csv(path, archive.read(tables[0]), score)


def _read_file(path: Path, name: str | None, score: Score) -> Sheet:
    check_bytes(path, path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(12)
    suffix = path.suffix.lower()
    if start.startswith(b"PK\x03\x04"):
        return _read_zip(path, name, score)
    if start.startswith(_OLD_EXCEL):
        with _read_as(path, "an .xls workbook without a password"):
            return workbooks.read_xls(path, name, score)
    if start.startswith(b"PAR1") and (suffix == ".parquet" or b"\x15" in start):
        with _read_as(path, "a Parquet file"):
            return frames.read_parquet(path)
    if start.startswith(b"<stata_dta>") or suffix == ".dta":
        with _read_as(path, "a Stata file"):
            return frames.read_stata(path)
    if suffix in (".rda", ".rdata", ".rds"):
        with _read_as(path, "R data"):
            return frames.read_r(path, name, score)
    if start.startswith(b"\x1f\x8b"):
        with _read_as(path, "a gzip file"), gzip.open(path) as packed:
            return _read_csv(path, packed.read(MAX_BYTES + 1), score)
    return _read_csv(path, path.read_bytes(), score)


def read_source(source: Any, name: str | None, score: Score) -> Sheet:
    """`source` is a path or a data frame, and `name` that of a sheet or R object, if it has any."""
    try:
        if isinstance(source, Path):
            sheet = _read_file(source, name, score)
        else:
            sheet = frames.read_frame(Path("The data frame"), source, first_line=0)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}. Check the path.") from None
    check_rows(sheet.path, len(sheet))
    fill_dittos(sheet)
    return sheet
