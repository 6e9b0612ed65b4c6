"""Downloads of the Global Burden of Disease's Results Tool."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dismod_py.files import gbd
from dismod_py.files.read_csv import Sheet
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.readers.layout import Layout
from dismod_py.importing.vocabulary import measure_of


class StackedSheets(Sheet):
    """Files of one header, one below the other, since the tool splits a large download."""

    def __init__(self, sheets: Sequence[Sheet]) -> None:
        columns = [
            TextColumn.joined(parts) for parts in zip(*(s.columns for s in sheets), strict=True)
        ]
        lines = np.concatenate([sheet.lines for sheet in sheets])
        super().__init__(Path("The download"), sheets[0].header, columns, lines, "", ",")
        positions = np.repeat(np.arange(len(sheets)), list(map(len, sheets)))
        self.files = TextColumn.coded((str(sheet.path) for sheet in sheets), positions)
        self.notes = [note for sheet in sheets for note in sheet.notes]
        self.warnings = [warning for sheet in sheets for warning in sheet.warnings]

    def where(self, row: int, column: str | None = None) -> str:
        return f"line {self.line(row)} of {self.files[row]}"


def with_downloads_stacked(sheets: Sequence[Sheet]) -> list[Sheet]:
    alike: dict[object, list[Sheet]] = {}
    for sheet in sheets:
        alike.setdefault(tuple(sheet.header) if gbd.is_gbd(sheet) else sheet, []).append(sheet)
    return [StackedSheets(group) if len(group) > 1 else group[0] for group in alike.values()]


class GbdResults(Layout):
    description = (
        "a download of the GBD Results Tool. Its rates are per 100,000 of the whole population, so "
        "its incidence is total incidence"
    )
    per = gbd.RATE_PER
    age_end = "inclusive"
    study = "GBD"
    keeps_all_causes = True

    def __init__(self, sheet: Sheet) -> None:
        super().__init__(gbd.with_names(sheet))
        self._rows = gbd.read_gbd(sheet)

    def measure_of(self, word: str) -> str | None:
        return "Tincidence" if (name := measure_of(word)) == "Sincidence" else name

    def leave_out_totals(self, columns: SheetColumns) -> None:
        if (place := columns.roles.get("age")) is not None:
            unknown = columns.texts(place).map(lambda text: text.startswith("age id"), bool)
            reason = "{} is not known here; download names as well as ids"
            columns.leave_out_by_cell(unknown, place, reason)
        totals = columns.kept.copy()
        totals[totals] = self._rows.take(columns.kept).total
        columns.leave_out(totals, "it is a total that finer ages or the two sexes cover", True)

    def population(self) -> gbd.GbdRows | None:
        rows = gbd.implied_population(self._rows)
        return rows if len(rows.row) else None
