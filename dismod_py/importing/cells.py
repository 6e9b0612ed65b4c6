"""The cells of a sheet as people type them: missing values, ditto marks and percentages."""

import contextlib
import re
from collections.abc import Callable

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.common.errors import InputError
from dismod_py.files.read_csv import Sheet, cell_number
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.vocabulary import DITTO_MARKS, is_missing


def _among(column: TextColumn, candidates: Bools, test: Callable[[str], bool]) -> Bools:
    """The rows that pass a slow test, which only the candidates among the texts can pass."""
    passing = candidates.copy()
    passing[candidates] = list(map(test, column.texts[candidates].tolist()))
    return passing[column.codes]


def has_numbers(column: TextColumn) -> bool:
    """Unlike a column Population that describes who was studied."""
    return any(re.fullmatch(r"[0-9][0-9\s.,'eE+/-]*", text) for text in column.texts)


def fill_dittos(sheet: Sheet) -> None:
    """A ditto mark stands for the cell above it."""
    for place, column in enumerate(sheet.columns):
        short = np.strings.str_len(column.texts) <= max(map(len, DITTO_MARKS))
        if (dittos := _among(column, short, lambda text: text.casefold() in DITTO_MARKS)).any():
            above = np.maximum.accumulate(np.where(dittos, 0, np.arange(len(column))))
            sheet.columns[place] = column.take(above)
            sheet.notes.append(f"A ditto mark in {sheet.header[place]} repeats the cell above.")


class SheetCells:
    """What is asked of whole columns again and again, worked out once for each."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._numbers: dict[int, Floats] = {}
        self._missing: dict[int, Bools] = {}

    def plain_numbers(self, place: int) -> Floats:
        """For each of the column's texts."""
        if place not in self._numbers:
            self._numbers[place] = self.sheet.plain_numbers(place)
        return self._numbers[place]

    def worded(self, place: int, test: Callable[[str], bool]) -> Bools:
        """The rows whose cell is no plain number, and passes the test."""
        return _among(self.sheet.columns[place], np.isnan(self.plain_numbers(place)), test)

    def missing(self, place: int) -> Bools:
        if place not in self._missing:
            self._missing[place] = self.worded(place, is_missing)
        return self._missing[place]

    def has_numbers(self, place: int) -> bool:
        return has_numbers(self.sheet.columns[place])

    def counts(self, place: int) -> Floats:
        """Each row's number, or NaN for whatever else it has."""
        column, numbers = self.sheet.columns[place], self.plain_numbers(place).copy()
        for code in np.flatnonzero(np.isnan(numbers)).tolist():
            with contextlib.suppress(InputError):
                numbers[code] = cell_number(self.sheet, 0, place, column.texts[code], count=True)
        return numbers[column.codes]

    def in_percent(self, place: int) -> Bools:
        return self.worded(place, lambda text: text.endswith("%"))
