"""An input table as columns, whether it came from a file, a database or a caller."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints, Records, starts
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import MAX_FAULTS
from dismod_py.files.read_csv import key_of

MAX_AGE = 150
NO_ROWS: Ints = np.zeros(0, np.int64)
COSTS = ("cost_per_case", "cost_first_year", "cost_of_death")

Members = dict[tuple[str, str], Ints]
"""The positions of each stratum and sex, by their `key_of`. The stratum "" stands for all."""


@dataclass(frozen=True)
class Range:
    """The values that a column may hold."""

    remedy: str
    lower: float = -math.inf
    upper: float = math.inf
    open: bool = False  # whether the limits themselves are ruled out
    whole: bool = False

    def allows(self, values: Floats) -> Bools:
        inside = (values > self.lower) & (values < self.upper)
        if not self.open:
            inside |= (values == self.lower) | (values == self.upper)
        if self.whole:
            inside &= values == np.floor(values)
        return inside | np.isnan(values)


ANY_NUMBER = Range("Give a number.")
TREND = Range("Give a log change per year, not a percentage.", -1, 1, open=True)
RANGES = {
    **dict.fromkeys(
        ("yld_rate", "prevalence", "share", "uptake", "cessation"),
        Range("Give a share from 0 to 1, not a percentage.", 0, 1),
    ),
    **dict.fromkeys(
        (
            *("population", "births", "acmr", "incidence", "remission", "case_fatality"),
            *("disability_rate", "mortality", "price_elasticity", "decay", "sd", "rr_se"),
            *("cost_per_year", "cost_last_year", *COSTS),
        ),
        Range("Give a number of at least 0.", 0),
    ),
    **dict.fromkeys(
        (
            *("rr", "rr_lower", "rr_upper", "rr_current", "rr_quit", "rr_final"),
            *("mortality_rr", "price"),
        ),
        Range("Give a number above 0.", 0, open=True),
    ),
    **dict.fromkeys(
        ("uptake_decline", "pif"),
        Range("Give a proportion of at most 1, not a percentage.", upper=1),
    ),
    "age": Range(f"Give a whole age, 0 to {MAX_AGE}.", 0, MAX_AGE, whole=True),
    "year": Range("Give a whole year.", -(10**6), 10**6, open=True, whole=True),
    "draw": Range("Number the draws with whole numbers.", 0, whole=True),
    "height": Range("Give the mean height in metres.", 0.3, 2.5),
    "acmr_apc": Range("Give a percent change above -100.", -100, open=True),
    "acmr_trend": TREND,
}
TREND_RANGES = RANGES | dict.fromkeys(("incidence", "remission", "case_fatality"), TREND)


class FaultList:
    """Gathers the errors of separate checks, so that one run names them all."""

    def __init__(self) -> None:
        self._faults: dict[object, Fault] = {}

    def __len__(self) -> int:
        return len(self._faults)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                # A cell keeps its first fault, though an age group makes many rows of it.
                cell = fault.message.partition(f"{fault.column} is ")[0], fault.row, fault.column
                self._faults.setdefault(cell, fault)

    def raise_any(self) -> None:
        by_file: dict[str, list[Fault]] = {}
        for fault in self._faults.values():
            by_file.setdefault(fault.message.partition(", line ")[0], []).append(fault)
        faults = [f for part in by_file.values() for f in sorted(part, key=lambda f: f.row or 0)]
        if faults:
            raise InputError(*faults[:MAX_FAULTS])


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

    def get(self, column: str, absent: object = math.nan) -> Records:
        if column in self.columns:
            return self.columns[column]
        return np.full(len(self), absent, float if isinstance(absent, float) else object)

    def take(self, rows: Ints) -> "Frame":
        """Some rows, which still name their place in the source."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Frame(self.source, columns, lambda row, *rest: self.reject(int(rows[row]), *rest))

    def renamed(self, names: Mapping[str, str]) -> "Frame":
        """With more columns, each a copy of the one that `names` gives for it."""

        def reject(row: int, column: str, remedy: str) -> NoReturn:
            self.reject(row, names.get(column, column), remedy)

        return Frame(self.source, self.columns | {k: self[v] for k, v in names.items()}, reject)

    def with_columns(self, **columns: Records | str | float) -> "Frame":
        """A single value fills its column."""
        whole = {
            name: np.full(len(self), values, object if isinstance(values, str) else float)
            if isinstance(values, str | float)
            else values
            for name, values in columns.items()
        }
        return Frame(self.source, self.columns | whole, self.reject)

    def reject_rows(self, rows: Iterable[int], column: str, remedy: str) -> None:
        faults = FaultList()
        for count, row in enumerate(rows):
            with faults.gathering():
                self.reject(int(row), column, remedy)
            if len(faults) == MAX_FAULTS or count == MAX_FAULTS * MAX_AGE:
                break
        faults.raise_any()

    def require(self, sound: Bools, column: str, remedy: str) -> None:
        self.reject_rows(np.flatnonzero(~sound), column, remedy)

    def check_ranges(self, ranges: Mapping[str, Range] = RANGES) -> None:
        faults = FaultList()
        for column, values in self.columns.items():
            if column in ranges:
                with faults.gathering():
                    self.require(ranges[column].allows(values), column, ranges[column].remedy)
        faults.raise_any()

    def groups(self, column: str, rows: Ints | None = None) -> dict[str, Ints]:
        """The rows of each name, whatever its letter case, under its first spelling."""
        rows = np.arange(len(self)) if rows is None else rows
        names = self.get(column, None)[rows]
        spelled: dict[str, str] = {}
        groups: dict[str, Bools] = {}
        for name in dict.fromkeys(names.tolist()):
            first = spelled.setdefault(key_of(name or ""), name or "")
            groups[first] = groups.get(first, False) | (names == name)
        return {name: rows[chosen] for name, chosen in groups.items()}

    def members(self, rows: Ints | None = None) -> Members:
        return {
            (key_of(stratum), key_of(sex)): of_sex
            for stratum, of_stratum in self.groups("stratum", rows).items()
            for sex, of_sex in self.groups("sex", of_stratum).items()
        }


def stacked(frames: Sequence[Frame]) -> Frame:
    """One frame below the other, with the columns of the first."""
    firsts = starts(np.array([len(frame) for frame in frames]))

    def reject(row: int, column: str, remedy: str) -> NoReturn:
        part = int(np.searchsorted(firsts, row, side="right")) - 1
        frames[part].reject(row - int(firsts[part]), column, remedy)

    columns = {
        name: np.concatenate(
            [frame.get(name, None if first.dtype == object else math.nan) for frame in frames]
        )
        for name, first in frames[0].columns.items()
    }
    return Frame(next((f.source for f in frames if len(f)), frames[0].source), columns, reject)


@dataclass(frozen=True)
class _Grid:
    first_age: int
    years: Floats  # from which each column holds
    rows: Ints  # (age, year)


class ByAge:
    """Some rows of a frame as a step function of stratum, sex, age and year.

    A row without a stratum holds for the strata that have no rows of its sex. One without an age
    or a year holds for all.
    """

    def __init__(self, frame: Frame, rows: Ints | None = None, subject: str = "") -> None:
        self.frame, self.rows = frame, np.arange(len(frame)) if rows is None else rows
        self._subject = f" for {subject}" if subject else ""
        self._grids: dict[tuple[str, str], _Grid] = {}
        faults = FaultList()
        for member, its_rows in frame.members(self.rows).items():
            self._grids[member] = self._grid(its_rows, faults)
        for (stratum, sex), grid in self._grids.items():
            general = self._grids.get(("", sex), grid)
            if general.first_age < grid.first_age:
                remedy = (
                    f"The rows without a stratum do not serve {stratum!r}, which has its own. "
                    f"Give it rows{self._subject} from age {general.first_age} too."
                )
                with faults.gathering():
                    frame.reject(int(grid.rows[0].max()), "age", remedy)
        faults.raise_any()

    def _grid(self, rows: Ints, faults: FaultList) -> _Grid:
        frame, years = self.frame, np.nan_to_num(self.frame.get("year")[rows], nan=-math.inf)
        ages, steps = np.nan_to_num(frame["age"][rows]).astype(np.int64), np.unique(years)
        grid = np.full((ages.max() - ages.min() + 1, len(steps)), NONE)
        places = ages - ages.min(), np.searchsorted(steps, years)
        grid[places[0][::-1], places[1][::-1]] = rows[::-1]
        with faults.gathering():
            remedy = (
                f"An earlier row{self._subject} has the same key, or covers that age. Keep one."
            )
            frame.reject_rows(rows[grid[places] != rows], "age", remedy)
        missing = grid == NONE
        gaps = missing & ~np.vstack([np.zeros(len(steps), bool), missing[:-1]])
        for age, step in np.argwhere(gaps)[:MAX_FAULTS].tolist():
            when = f" in {steps[step]:g}" if len(steps) > 1 else ""
            who = f"{frame['sex'][rows[0]]} at age {ages.min() + age}{when}"
            nearest = rows[np.argmin(np.abs(places[0] - age - 0.6) + 1e3 * (places[1] != step))]
            remedy = "Add it, or write age groups as in 40-44."
            with faults.gathering():
                frame.reject(nearest, "age", f"There is no row{self._subject} for {who}. {remedy}")
        return _Grid(int(ages.min()), steps, grid)

    @property
    def sexes(self) -> set[str]:
        return {sex for _, sex in self._grids}

    def _grid_of(self, stratum: str, sex: str) -> _Grid | None:
        return self._grids.get((stratum, sex)) or self._grids.get(("", sex))

    def first_age(self, stratum: str, sex: str) -> int | None:
        grid = self._grid_of(stratum, sex)
        return None if grid is None else grid.first_age

    def covered(self, members: Members, age: Ints) -> Ints:
        """Each age, moved into the range that the table has for its stratum and sex."""
        ages = age.copy()
        for member, places in members.items():
            if grid := self._grid_of(*member):
                last = grid.first_age + len(grid.rows) - 1
                ages[places] = np.clip(age[places], grid.first_age, last)
        return ages

    def find(self, members: Members, age: Ints, year: Ints, partial: bool = False) -> Ints:
        """The frame's row for each cell. If `partial`, NONE where it starts later, not an error."""
        rows = np.full(len(age), NONE)
        for (stratum, sex), places in members.items():
            if grid := self._grid_of(stratum, sex):
                at = places[(age[places] >= grid.first_age) & (year[places] >= grid.years[0])]
                ages = np.minimum(age[at] - grid.first_age, len(grid.rows) - 1)
                rows[at] = grid.rows[ages, np.searchsorted(grid.years, year[at], side="right") - 1]
            lacking = places[rows[places] == NONE]
            if len(lacking) and not partial:
                where = f" in the stratum {stratum!r}" if stratum else ""
                raise InputError(
                    f"{self.frame.source} has no row{self._subject} with sex {sex!r}{where} at or "
                    f"before age {age[lacking[0]]} in {year[lacking[0]]}, which a cohort needs. "
                    "Add it."
                )
        return rows
