"""An Excel workbook of one sheet, in which text stays text."""

import re
from collections.abc import Sequence
from pathlib import Path

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell

from dismod_py.common.errors import UsageError
from dismod_py.files.write import replacing

_MOST_ROWS = 1_048_575  # below the heading
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_workbook(target: Path, title: str, columns: Sequence[tuple[str, list[object]]]) -> None:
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

    with replacing(target) as draft, draft.open("wb") as file:
        book = Workbook(write_only=True)
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        sheet.append([cell(name) for name, _ in columns])
        for row in zip(*(cells for _, cells in columns), strict=True):
            sheet.append([cell(value) for value in row])
        book.save(file)
