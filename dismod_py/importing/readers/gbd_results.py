"""Downloads of the Global Burden of Disease's Results Tool."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dismod_py.common.arrays import Bools
from dismod_py.common.errors import InputError, some_of
from dismod_py.files import gbd
from dismod_py.files.read_csv import Sheet
from dismod_py.files.text_column import TextColumn, group_ids
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.problems import counted, some_lines
from dismod_py.importing.readers.layout import Layout
from dismod_py.importing.vocabulary import measure_of

_STILL_COMMON = 0.1  # of the highest rate at any age


class StackedSheets(Sheet):
    """Files of one header, one below the other, since the tool splits a large download."""

    def __init__(self, sheets: Sequence[Sheet]) -> None:
        columns = [
            TextColumn.joined(parts) for parts in zip(*(s.columns for s in sheets), strict=True)
        ]
        lines = np.concatenate([sheet.lines for sheet in sheets])
        super().__init__(Path("The set of files"), sheets[0].header, columns, lines, "", ",")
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


def refuse_changes(sheet: Sheet) -> None:
    """The tool also gives the change between two years, under the same metrics."""
    named = all(gbd.name_heading(sheet, what) for what in ("measure", "metric", "cause"))
    if not (named and all(map(sheet.has, ("val", "lower", "year_start", "year_end")))):
        return
    if (sheet.plain_numbers(sheet.place("lower")) < 0).any():
        raise InputError(
            f"{sheet.path} has changes from year_start to year_end, which are no rates. Download "
            "the years themselves, without `Rate of change`."
        )


def _with_impairments(sheet: Sheet) -> Sheet:
    """An impairment, such as heart failure, of all its causes is the disease to be modelled."""
    cause, rei = (gbd.name_heading(sheet, what) for what in ("cause", "rei"))
    if cause is None or rei is None:
        return sheet
    causes, reis = (sheet.columns[sheet.place(heading)] for heading in (cause, rei))
    rows = np.arange(len(sheet))
    rows[causes.map(gbd.is_all_causes, bool) & ~reis.isin([""])] += len(sheet)
    return sheet.with_columns({cause: TextColumn.joined([causes, reis]).take(rows)})


class GbdResults(Layout):
    description = (
        "a download of the GBD Results Tool. Its rates are per 100,000 of the whole population, so "
        "its incidence is total incidence"
    )
    per: float | None = gbd.RATE_PER
    age_end = "inclusive"
    study = "GBD"
    keeps_all_causes = True

    def __init__(self, sheet: Sheet) -> None:
        super().__init__(_with_impairments(gbd.with_names(sheet)))
        self._rows = rows = gbd.read_gbd(sheet)
        # IHME's own tables have this heading, and often rates per person.
        rates = rows.value[(rows.metric == "rate") & ~rows.all_causes]
        if sheet.has("age_group_id") and len(rates) and not (rates > 1).any():
            self.per = None
            self.description = "a table of GBD results, whose incidence is total incidence"

    def measure_of(self, word: str) -> str | None:
        return "Tincidence" if (name := measure_of(word)) == "Sincidence" else name

    def leave_out_rows(self, columns: SheetColumns) -> None:
        if (place := columns.roles.get("age")) is not None:
            unknown = columns.texts(place).map(lambda text: text.startswith("age id"), bool)
            reason = "{} is not known here; download names as well as ids"
            columns.leave_out_by_cell(unknown, place, reason)
        totals = columns.kept.copy()
        totals[totals] = self._rows.take(columns.kept).total
        columns.leave_out(totals, "it is a total that finer ages or the two sexes cover", True)
        self._warn_of_regions(columns)
        if heading := gbd.name_heading(self.sheet, "rei"):
            reis = columns.texts(self.sheet.place(heading))
            if names := [n for n in reis.take(self._rows.measure == "deaths").distinct() if n]:
                columns.findings.warnings.append(
                    f"The deaths in {self.sheet.path} are only those attributed to "
                    f"{some_of(names, len(names))}. For all deaths from a disease, download the "
                    "estimate `Cause of death or injury`."
                )

    def _warn_of_regions(self, columns: SheetColumns) -> None:
        if columns.request.nodes or (place := columns.roles.get("node")) is None:
            return
        names = [name for name in columns.texts(place).distinct() if name not in ("", "Global")]
        if 0 < len(regions := list(filter(gbd.is_region, names))) < len(names):
            columns.findings.warnings.append(
                f"{self.sheet.path} has groups of countries ({some_of(regions, len(regions))}), "
                "which are taken as places beside the others. If they hold those, totals count "
                "people twice. Pick places that do not overlap, with --where location=NAME."
            )

    def doubtful_rows(self, columns: SheetColumns) -> Bools | None:
        """Some rounds give 0 for the oldest group of a disease that they did not compute there."""
        rows = self._rows
        zeros = columns.kept & (rows.value == 0) & np.isinf(rows.age_upper)
        if not zeros.any():
            return None
        series = group_ids(rows.subject, rows.place, rows.year, rows.sex)
        highest, start, before = np.zeros((3, series.max() + 1))
        known = columns.kept & (rows.value > 0)
        np.maximum.at(highest, series[known], rows.value[known])
        start[series[zeros]] = rows.age_lower[zeros]
        adjoining = known & (rows.age_upper == start[series])
        before[series[adjoining]] = rows.value[adjoining]
        zeros &= (before > _STILL_COMMON * highest)[series]
        if lines := self.sheet.lines[zeros].tolist():
            columns.findings.warnings.append(
                f"{self.sheet.path} has 0 for the oldest ages, straight after a high rate, in "
                f"{counted(len(lines), 'row')} ({some_lines(lines)}). That looks like a missing "
                "value, so they are imported with hold_out = 1, and are not fitted."
            )
        return zeros

    def population(self) -> gbd.GbdRows | None:
        rows = gbd.implied_population(self._rows)
        return rows if len(rows.row) and self.per else None
