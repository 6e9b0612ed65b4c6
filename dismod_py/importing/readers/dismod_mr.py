"""The input files of DisMod-MR, and of DisMod III before it."""

import re

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.numbers import parse_number
from dismod_py.files.read_csv import Sheet
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.readers.layout import Layout, interval_width
from dismod_py.importing.vocabulary import DURATION, ROLES, is_missing, measure_of, plain
from dismod_py.inputs.nine_tables.defaults.densities import LIFE_TABLE

_MISSING = -99.0
_MINUS = "\N{MINUS SIGN}"
_DATA_TYPES = {
    "p": "prevalence",
    "i": "Sincidence",
    "r": "remission",
    "f": "mtexcess",
    "pf": "mtspecific",
    "prevalencexexcessmortality": "mtspecific",
    "m": "mtother",
    "mall": "mtall",
    "mwith": "mtwith",
    "x": DURATION,
}
_LEVELS = ("Region", "Country ISO3 Code")
_COLUMNS_OF_THIRD = {
    "sample_size": "Study Size N For This Year & Sex",
    "lower": "Lower Value",
    "upper": "Upper Value",
}
_SHOW_INCIDENCE = ("Sincidence", "Tincidence", "prevalence", "mtspecific")


def _covariate_places(sheet: Sheet) -> list[int]:
    named = (re.fullmatch(r"(?i)(x|cv)[_ ](?!sex$)\D.*", heading) for heading in sheet.header)
    return [place for place, match in enumerate(named) if match]


def _measure_of(word: str) -> str | None:
    word = re.sub(r"(?i)[ _]data$", "", word)
    return _DATA_TYPES.get(plain(word)) or measure_of(word)


def other_data_type(sheet: Sheet) -> int | None:
    """A column data_type that names no measure, but a survey or a register, say."""
    for place, heading in enumerate(sheet.header):
        if plain(heading) == "datatype" and not any(
            map(_measure_of, sheet.columns[place].distinct())
        ):
            return place
    return None


def is_dismod_mr(sheet: Sheet) -> bool:
    keys = set(map(plain, sheet.header))
    by_covariates = {"effectivesamplesize", "value"} <= keys and bool(_covariate_places(sheet))
    if {"nid", "measure", "mean", "isoutlier"} <= keys:  # an extraction sheet of version 2
        return True
    by_type = {"datatype", "value"} <= keys and other_data_type(sheet) is None
    return by_covariates or by_type or {"parameter", "parametervalue"} <= keys


def _without_missing_codes(sheet: Sheet) -> Sheet:
    """A standard error of -99 may have been divided by the row's unit."""
    changed = {}
    for heading, column in zip(sheet.header, sheet.columns, strict=True):
        is_error = plain(heading) in ROLES["standard_error"]
        texts = column.texts.copy()
        negative = np.strings.startswith(texts, "-") | np.strings.startswith(texts, _MINUS)
        if plain(heading) in ROLES["sample_size"] and (infinite := texts == "inf").any():
            texts[infinite] = ""  # from a standard error of 0
            changed[heading] = TextColumn(texts, column.codes)
        for code in np.flatnonzero(negative).tolist():
            number = parse_number(texts[code].replace(",", ".").replace(_MINUS, "-"))
            if number == _MISSING or (is_error and number is not None):
                texts[code] = ""
                changed[heading] = TextColumn(texts, column.codes)
    return sheet.with_columns(changed)


def _with_either_size(sheet: Sheet) -> Sheet:
    """A row may give its effective sample size, and leave the plain one empty."""
    if not (sheet.has("sample_size") and sheet.has("effective_sample_size")):
        return sheet
    place, other = sheet.place("sample_size"), sheet.place("effective_sample_size")
    sizes, rows = sheet.columns[place], np.arange(len(sheet))
    rows[sizes.map(is_missing, bool)] += len(sheet)
    either = TextColumn.joined([sizes, sheet.columns[other]]).take(rows)
    return sheet.with_columns({sheet.header[place]: either})


class DismodMr(Layout):
    def __init__(self, sheet: Sheet) -> None:
        super().__init__(_with_either_size(_without_missing_codes(sheet)))
        keys = list(map(plain, sheet.header))
        self._third = "parametervalue" in keys
        name = "DisMod III" if self._third else "DisMod-MR"
        self.description = f"an input file of {name}"
        if self._third and all(plain(level) in keys for level in _LEVELS):
            self.nodes = _LEVELS
        elif plain(_LEVELS[1]) in keys:
            self.nodes = _LEVELS[1:]
        for role, heading in _COLUMNS_OF_THIRD.items():
            if plain(heading) in keys and not set(ROLES[role]) & set(keys):
                self.roles[role] = keys.index(plain(heading))

    def measure_of(self, word: str) -> str | None:
        if self._third and plain(word).removesuffix("data") == "mortality":
            return "mtwith"  # of those who have the condition
        return _measure_of(word)

    def leave_out_rows(self, columns: SheetColumns) -> None:
        if (place := columns.named("group_review")) is not None:
            columns.use(place, optional=True)
            marks = columns.texts(place).map(lambda text: text[:1] == "0", bool)
            columns.leave_out(marks, "its group_review is 0, so other rows repeat it", True)

    def interval_widths(self, columns: SheetColumns) -> Floats | float:
        if (place := columns.named("uncertainty_type_value")) is None:
            return interval_width(95)
        columns.use(place, optional=True)

        def width(text: str) -> float:
            percent = parse_number(text.rstrip("% ").replace(",", ".")) or 95
            return interval_width(percent if 50 <= percent < 100 else 95)

        return columns.texts(place).map(width, float)

    def covariates(self, columns: SheetColumns, measures: TextColumn) -> list[str]:
        """A cv_ column, or one of 0 and 1, is of the method; any other is of the place."""
        names = [name for name in measures.take(columns.kept).distinct() if name not in LIFE_TABLE]
        entries = []
        for place in set(_covariate_places(self.sheet)) - columns.used:
            heading, given = self.sheet.header[place], columns.kept & ~columns.cells.missing(place)
            cells = self.sheet.columns[place].respelled(lambda text: text.replace(",", "."))
            values = cells.plain_numbers()[cells.codes]
            if ":" in heading or np.isnan(values[given]).any() or not given.any():
                continue
            if plain(heading).startswith(("xcv", "cv")) or np.isin(values[given], (0, 1)).all():
                values = np.nan_to_num(values)
                rows = {name: columns.kept & measures.isin([name]) for name in names}
                entries += [(place, f"{heading}:{n}") for n in names if np.ptp(values[rows[n]])]
            elif np.ptp(values[given]) and set(names) & set(_SHOW_INCIDENCE):
                entries.append((place, heading))
        return [entry for _, entry in sorted(entries)]
