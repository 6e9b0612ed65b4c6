"""An input table as columns, whether it came from a file, a database or a caller."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Ints, Records
from dismod_py.common.errors import InputError
from dismod_py.files.read_csv import key_of

MAX_AGE = 150
_SHARES = "yld_rate prevalence share uptake cessation"
_RATES = "population acmr incidence remission case_fatality disability_rate mortality"
_RATES += " price_elasticity decay cost_per_year cost_last_year"
# Each rule is the columns, what they must satisfy, and the remedy.
_RULES: list[tuple[str, Callable[[Records], Bools], str]] = [
    (_SHARES, lambda x: (x >= 0) & (x <= 1), "Give a share from 0 to 1, not a percentage."),
    (_RATES, lambda x: x >= 0, "Give a number of at least 0."),
    (
        "rr rr_current rr_quit rr_final mortality_rr price",
        lambda x: x > 0,
        "Give a number above 0.",
    ),
    (
        "age",
        lambda x: (x >= 0) & (x <= MAX_AGE) & (x % 1 == 0),
        f"Give a whole age, 0 to {MAX_AGE}.",
    ),
    ("year", lambda x: (np.abs(x) < 10**6) & (x % 1 == 0), "Give a whole year."),
    ("acmr_apc", lambda x: x > -100, "Give a percent change above -100."),
    ("acmr_trend", lambda x: np.abs(x) < 1, "Give a log change per year, not a percentage."),
    ("uptake_decline pif", lambda x: x <= 1, "Give a proportion of at most 1, not a percentage."),
]


@dataclass(frozen=True)
class Frame:
    """Text columns are object arrays. Numbers are floats, with NaN where none is given."""

    source: str
    columns: dict[str, Records]
    reject: Callable[[int, str, str], NoReturn]  # of a row, a column and a remedy

    def __getitem__(self, column: str) -> Records:
        return self.columns[column]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def require(self, sound: Bools, column: str, remedy: str) -> None:
        for row in np.flatnonzero(~sound)[:1].tolist():
            self.reject(row, column, remedy)

    def check_ranges(self) -> None:
        for columns, allowed, remedy in _RULES:
            for column in columns.split():
                if column in self.columns:
                    self.require(allowed(self[column]) | np.isnan(self[column]), column, remedy)

    def groups(self, column: str, rows: Ints | None = None) -> dict[str, Ints]:
        """The rows of each name, whatever its letter case, under its first spelling."""
        spelled: dict[str, str] = {}
        found: dict[str, list[int]] = {}
        for row in range(len(self)) if rows is None else rows.tolist():
            name = self[column][row]
            found.setdefault(spelled.setdefault(key_of(name), name), []).append(row)
        return {name: np.array(own) for name, own in found.items()}


class ByAge:
    """Some rows of a frame as a step function of sex, age and, if it has that column, year."""

    def __init__(self, frame: Frame, rows: Ints, subject: str = "") -> None:
        self.frame, self.rows, self._subject = frame, rows, f" for {subject}" if subject else ""
        years = frame.columns.get("year", np.full(len(frame), math.nan))
        years = np.where(np.isnan(years), -math.inf, years)
        self._grids = {}
        for sex, own in frame.groups("sex", rows).items():
            ages, steps = frame["age"][own].astype(np.int64), np.unique(years[own])
            grid = np.full((ages.max() - ages.min() + 1, len(steps)), NONE)
            places = ages - ages.min(), np.searchsorted(steps, years[own])
            grid[places[0][::-1], places[1][::-1]] = own[::-1]
            for row in own[grid[places] != own][:1].tolist():
                frame.reject(
                    row, "age", f"An earlier row{self._subject} has the same key. Keep one."
                )
            for age, step in np.argwhere(grid == NONE)[:1].tolist():
                when = f" in {steps[step]:g}" if len(steps) > 1 else ""
                missing = f"{sex} at age {ages.min() + age}{when}"
                nearest = own[np.argmin(np.abs(places[0] - age - 0.6))]
                frame.reject(
                    nearest, "age", f"There is no row{self._subject} for {missing}. Add it."
                )
            self._grids[key_of(sex)] = int(ages.min()), steps, grid

    def covered(self, sex: Records, age: Ints) -> Ints:
        """Each age, moved into the range that the table has for its sex."""
        ages = age.copy()
        for name, (first, _, grid) in self._grids.items():
            ages[sex == name] = np.clip(age[sex == name], first, first + len(grid) - 1)
        return ages

    def find(self, sex: Records, age: Ints, year: Ints, partial: bool = False) -> Ints:
        """The frame's row for each cell. If `partial`, NONE where it starts later, not an error."""
        rows = np.full(len(age), NONE)
        for name, (first, steps, grid) in self._grids.items():
            own = (sex == name) & (age >= first) & (year >= steps[0])
            steps_taken = np.searchsorted(steps, year[own], side="right") - 1
            rows[own] = grid[np.minimum(age[own] - first, len(grid) - 1), steps_taken]
        for cell in np.flatnonzero((rows == NONE) & (not partial))[:1].tolist():
            raise InputError(
                f"{self.frame.source} has no row{self._subject} with sex {sex[cell]!r} at or "
                f"before age {age[cell]} in {year[cell]}, which a cohort needs. Add it."
            )
        return rows
