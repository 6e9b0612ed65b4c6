"""What `burden` needs beside a population: a standard, disability weights, life expectancies."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import InputError, UsageError
from dismod_py.common.numbers import parse_number
from dismod_py.estimates.compared import Z_95
from dismod_py.files.age_groups import FROM_A_DATE, age_label, looks_like_date
from dismod_py.importing.vocabulary import ROLES, SEX_OF, is_missing, plain
from dismod_py.inputs.population import BOTH, SEX_WORDS, WHO_STANDARD

# fmt: off
_STANDARDS = {
    "who": WHO_STANDARD,
    # Eurostat's European standard of 2013, for the ages 0-4 to 95+.
    "esp": (5000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500,
            5000, 4000, 2500, 1500, 800, 200),
    # Segi's world standard of 1960, for the ages 0-4 to 85+.
    "segi": (12000, 10000, 9000, 9000, 8000, 8000, 6000, 6000, 6000, 6000, 5000, 4000, 4000, 3000,
             2000, 1000, 500, 500),
}
# fmt: on
OPEN_FROM = 95.0
"""Where the last age group starts by default. A standard's older groups are joined to it."""
_OLD = 75.0  # a list of starting ages that stops short of this has lost its last rows
_FAR_TOO_LONG = 125.0

_AGE = (*ROLES["age"], *ROLES["age_start"], *ROLES["age_lower"], "x")
_AGE_END = (*ROLES["age_end"], *ROLES["age_upper"])
_SEX = tuple(name for name in ROLES["sex"] if name != "sexid")
_LOWER, _UPPER, _STANDARD_ERROR = ROLES["lower"], ROLES["upper"], (*ROLES["standard_error"], "sd")
_STANDARD_WEIGHT = ("weight", "weights", "population", "people", "standard", "percent", "share")
_DISABILITY = ("disability_weight", "weight", "dw", "disability", "mean", "val", "value")
_EXPECTANCY = ("life_expectancy", "ex", "le", "expectancy", "val", "value", "years")
_OF_UNCERTAINTY = re.compile(
    r"(?i)low|upp|high|95|interval|error|(?<![a-z])([cu]i|se|sd|std)(?![a-z])"
)


class _AgeTable:
    """A small file or frame with one number for each age group, and perhaps for each sex."""

    def __init__(self, source: Any, names: Sequence[str], needs_age: bool = True) -> None:
        """`names` are the usual headings of the number; the first is the one to recommend."""
        from dismod_py.importing.readers.source import read_source

        if not (isinstance(source, str | os.PathLike) or hasattr(source, "notna")):
            raise UsageError(f"{source!r} is no path of a file, and no pandas DataFrame.")
        known = {*_AGE, *_AGE_END, *_SEX, *_LOWER, *_UPPER, *_STANDARD_ERROR, *map(plain, names)}
        source = Path(source) if isinstance(source, str | os.PathLike) else source
        sheet = read_source(source, None, lambda cells: len(known & {*map(plain, cells)}))
        self.sheet, self.rows = sheet, range(len(sheet))
        if not len(sheet):
            self.fail("has no rows. Add one for each age group.")
        self._age = self.heading(_AGE)
        if self._age is None and needs_age:
            self.fail("has no column of ages. Head one with `age`.")
        others = [name for name in sheet.header if name and plain(name) not in known]
        # A single further column can only be the numbers, whatever it is called.
        self.column = self.heading(names) or (others[0] if len(others) == 1 else "")
        if not self.column:
            self.fail(f"does not say which column holds the numbers. Head it with `{names[0]}`.")
        self.unused = [name for name in others if name != self.column]
        self.values, self._sexes = self.numbers(self.column), self._read_sexes()
        self.starts, self._ends = np.array([self._ages_of(row) for row in self.rows]).T

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.sheet.path} {message}")

    def heading(self, names: Sequence[str]) -> str | None:
        headings = {plain(name): name for name in self.sheet.header}
        return next((headings[name] for name in map(plain, names) if name in headings), None)

    def numbers(self, column: str) -> Floats:
        return np.array([self.sheet.number(row, column) for row in self.rows])

    def reject(self, wrong: Any, column: str, remedy: str) -> None:
        if len(rows := np.flatnonzero(wrong)):
            self.sheet.reject(int(rows[0]), column, remedy)

    def _read_sexes(self) -> Floats:
        if (column := self.heading(_SEX)) is None:
            return np.full(len(self.rows), BOTH)
        sexes = np.array([SEX_OF.get(plain(self.sheet.text(r, column)), np.nan) for r in self.rows])
        self.reject(np.isnan(sexes), column, "Write female, male or both.")
        return sexes

    def _ages_of(self, row: int) -> tuple[float, float]:
        """The start, and the end if the row gives one."""
        if self._age is None:
            return 0.0, np.inf
        text = self.sheet.text(row, self._age)
        if (label := None if looks_like_date(text) else age_label(text)) is None:
            remedy = "Write an age, or a group such as 40-44 or 85+."
            self.sheet.reject(row, self._age, FROM_A_DATE if looks_like_date(text) else remedy)
        if (column := self.heading(_AGE_END)) is not None:
            is_open = is_missing(self.sheet.text(row, column))
            return label.start, np.inf if is_open else self.sheet.number(row, column)
        return label.start, np.nan if label.end == label.start else label.end

    def rows_of(self, sex: float, youngest: float, abridged: bool = False) -> Ints:
        """That sex's rows in the order of their ages, which must reach from `youngest` to the end.

        The last group of an `abridged` life table need not be open.
        """
        own = self._sexes == sex
        # A row of both sexes serves at the ages for which this sex has none of its own.
        ends = np.where(np.isnan(self._ends), np.inf, np.nextafter(self._ends, 0))
        shared = (self.starts[:, None] <= ends[own]) & (self.starts[own] <= ends[:, None])
        mine = own | ((self._sexes == BOTH) & ~shared.any(axis=1))
        if not len(rows := np.flatnonzero(mine)):
            self.fail(f"has no rows for {SEX_WORDS[sex]}. Add them.")
        rows = rows[np.argsort(self.starts[rows], kind="stable")]
        starts, ends, column = self.starts[rows], self._ends[rows], self._age or self.column
        for k in range(1, len(rows)):
            if starts[k] == starts[k - 1] or ends[k - 1] > starts[k]:
                remedy = "Another row has some of these ages. Keep one row for each age and sex."
                self.sheet.reject(int(rows[k]), column, remedy)
            if starts[k] > ends[k - 1] + 1:
                remedy = f"No row has the ages between {ends[k - 1]:g} and {starts[k]:g}. Add one."
                self.sheet.reject(int(rows[k]), column, remedy)
        if starts[0] > youngest:
            self.fail(f"has no ages below {starts[0]:g}. Add those rows.")
        is_list = np.isnan(ends[-1]) or (abridged and np.isfinite(ends[-1]))
        if (starts[-1] < _OLD) if is_list else (ends[-1] < 99):
            last = np.fmax(starts[-1], ends[-1])
            self.fail(
                f"has no ages above {last:g}. Add them, or end with an open group, as {last:g}+."
            )
        return rows


@dataclass(frozen=True)
class Standard:
    starts: Floats
    """Of the age groups. The last is open."""
    weights: Floats


def read_standard(given: Any, youngest: float) -> Standard:
    """A name, a file or a frame. It is cut off below the age `youngest`."""
    if isinstance(given, str) and given.lower() in _STANDARDS:
        weights = np.array(_STANDARDS[given.lower()], float)
        starts = 5.0 * np.arange(len(weights))
    elif isinstance(given, str) and not Path(given).suffix and not Path(given).exists():
        raise UsageError(f"--standard is {given!r}. Give {', '.join(_STANDARDS)}, or a file.")
    else:
        table = _AgeTable(given, _STANDARD_WEIGHT)
        table.reject(table.values < 0, table.column, "Give a weight of at least 0.")
        rows = table.rows_of(BOTH, youngest)
        starts, weights = table.starts[rows], table.values[rows]
    with np.errstate(invalid="ignore"):
        below = np.clip((youngest - starts) / np.diff(starts, append=np.inf), 0, 1)
    starts, group = np.unique(
        np.clip(starts, youngest, max(OPEN_FROM, youngest)), return_inverse=True
    )
    weights = np.bincount(group, weights * (1 - below))
    if not weights.sum() > 0:
        raise InputError("The standard population has no one of these ages. Give it some weights.")
    return Standard(starts.astype(float), np.asarray(weights / weights.sum(), float))


@dataclass(frozen=True)
class DisabilityWeights:
    """By sex: the starts of age groups, and each group's weight with its 95% limits."""

    by_sex: dict[float, tuple[Floats, Floats]]

    @property
    def starts(self) -> Floats:
        return np.concatenate([starts for starts, _ in self.by_sex.values()])

    def drawn(self, ages: Floats, draws: int) -> Floats:
        """(sex, age, vector), from beta distributions with the weights' means and spreads.

        One draw is high or low at every age and in every place, since all rest on one survey.
        """
        groups = self.by_sex.values()
        at_ages = [three[np.searchsorted(starts, ages, "right") - 1] for starts, three in groups]
        mean, lower, upper = np.moveaxis(np.array(at_ages), -1, 0)
        values = np.repeat(mean[..., None], 1 + draws, axis=-1)
        if (unsure := (upper > lower) & (mean > 0) & (mean < 1)).any():
            from scipy.special import betaincinv

            centre, variance = mean[unsure, None], ((upper - lower)[unsure, None] / (2 * Z_95)) ** 2
            size = np.maximum(centre * (1 - centre) / variance - 1, 1e-3)
            levels = (np.random.default_rng(1).permutation(draws) + 0.5) / draws
            values[unsure, 1:] = betaincinv(centre * size, (1 - centre) * size, levels)
        return values


def _stated_weight(given: Any) -> Floats | None:
    """A number, or three: the weight and its limits. None for what can only be a file."""
    if hasattr(given, "notna") or isinstance(given, os.PathLike):
        return None
    words = given.split(",") if isinstance(given, str) else list(map(str, np.ravel(given)))
    numbers = np.array([parse_number(word) for word in words], float)
    if isinstance(given, str) and np.isnan(numbers).any():
        return None
    three = np.resize(numbers, 3)
    if len(numbers) not in (1, 3) or not 0 <= three[1] <= three[0] <= three[2] <= 1:
        raise UsageError(
            f"The disability weight is {','.join(words)}. Give a number from 0 to 1, or that "
            "number with its 95% limits, as in 0.2,0.13,0.28."
        )
    return three


def read_disability_weights(
    given: Any, sexes: Sequence[float], youngest: float
) -> DisabilityWeights:
    if (stated := _stated_weight(given)) is not None:
        return DisabilityWeights(dict.fromkeys(sexes, (np.zeros(1), stated[None])))
    table = _AgeTable(given, _DISABILITY, needs_age=False)
    mean, headings = table.values, (table.heading(_LOWER), table.heading(_UPPER))
    table.reject((mean < 0) | (mean > 1), table.column, "Give a weight from 0 to 1.")
    lower = upper = mean
    if headings[0] and headings[1]:
        lower, upper = table.numbers(headings[0]), table.numbers(headings[1])
        table.reject((lower < 0) | (lower > mean), headings[0], "Give from 0 to the weight.")
        table.reject((upper > 1) | (upper < mean), headings[1], "Give from the weight to 1.")
    elif any(headings):
        table.fail("has only one of the columns lower and upper. Give both, or neither.")
    elif heading := table.heading(_STANDARD_ERROR):
        spread = Z_95 * table.numbers(heading)
        table.reject((spread < 0) | (spread > 1), heading, "Give a standard error from 0 to 0.5.")
        lower, upper = mean - spread, mean + spread
    elif unread := [name for name in table.unused if _OF_UNCERTAINTY.search(name)]:
        table.fail(
            f"has the column {unread[0]!r}, which is not understood. "
            "Give the 95% limits in two columns, headed `lower` and `upper`."
        )
    three = np.column_stack([mean, lower, upper])
    rows = {sex: table.rows_of(sex, youngest) for sex in sexes}
    return DisabilityWeights({sex: (table.starts[r], three[r]) for sex, r in rows.items()})


def read_life_expectancy(
    given: Any, sexes: Sequence[float], youngest: float
) -> list[tuple[Floats, Floats]]:
    """For each sex, exact ages and the years left at them. A group's is that at its start."""
    table = _AgeTable(given, _EXPECTANCY)
    wrong = (table.values < 0) | (table.values > _FAR_TOO_LONG)
    table.reject(wrong, table.column, "Give the years of life that remain at that age.")
    rows = [table.rows_of(sex, youngest, abridged=True) for sex in sexes]
    for of_sex in rows:
        if table.values[of_sex[-1]] > table.values[of_sex[0]]:  # ages at death, or risks of it
            remedy = "It should fall with age. Give the years of life that remain at that age."
            table.sheet.reject(int(of_sex[-1]), table.column, remedy)
    return [(table.starts[of_sex], table.values[of_sex]) for of_sex in rows]
