"""The age groups of a population, which together cover each age once."""

import math

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.files.age_groups import (
    FROM_A_DATE,
    AgeLabel,
    age_label,
    is_standardised,
    looks_like_date,
)
from dismod_py.importing.place_files import PlaceFile
from dismod_py.importing.vocabulary import ROLES, is_missing, plain
from dismod_py.inputs.population import OLDEST

AGE_HEADINGS = (*ROLES["age"], "agegrp")
START_HEADINGS = (*ROLES["age_lower"], *ROLES["age_start"], "agegrpstart")
END_HEADINGS = (*ROLES["age_upper"], *ROLES["age_end"])
_OPEN_FROM = 80.0  # the last of ages that are given by their starts is open, if it is this old
_NO_AGES = AgeLabel(0.0, 0.0, False)
_ALL_AGES = AgeLabel(0.0, math.inf, False)


def span_of(text: str) -> AgeLabel | None:
    """A row that counts no living people by age, as of births, has no width."""
    if plain(text) == "total":
        return _ALL_AGES
    # GBD's rarer groups, which have no name here, are sums of its usual ones.
    return _NO_AGES if is_standardised(text) or text.startswith("age id") else age_label(text)


def intervals_of(spans: list[AgeLabel]) -> tuple[Floats, Floats]:
    """Since groups adjoin, their starts show whether 15-19 or 15-20 is meant, and how wide a group
    is that has only a start."""
    start, end, soft = np.array(spans, float).reshape(-1, 3).T
    whole = (soft == 1) & (end == np.floor(end)) & np.isfinite(end)
    starts, ranges = np.unique(start), np.unique(end[whole & (end > start)])
    if not len(ranges):
        steps = np.diff(starts)
        last = math.inf if starts[-1] >= _OPEN_FROM else starts[-1] + [1.0, *steps][-1]
        # Single years with one of them missing are a gap, not a wider group.
        usual = np.median(steps) if len(steps) else 1.0
        following = np.minimum(np.append(starts[1:], last), starts + usual)
        following[-1] = last
        end = np.where(whole, following[np.searchsorted(starts, start)], end)
    elif np.isin(ranges + 1, starts).sum() >= np.isin(ranges, starts).sum():
        first_year = (start == 0) & (end == 1) & (1 in starts)  # 0-1 beside 1-4
        end = end + (whole & ~first_year)
    else:
        end = end + (whole & (end == start))
    end = _rounded(end)
    return start, np.where(end >= OLDEST, math.inf, end)


def _rounded(end: Floats) -> Floats:
    """An end such as 4.999 is 5."""
    return np.where(np.ceil(end) <= end + 0.0101, np.ceil(end), end)


def read_age_groups(file: PlaceFile) -> tuple[Floats, Floats] | None:
    def spans(column: int, blank: AgeLabel | None = None) -> list[AgeLabel]:
        def parse(row: int, text: str) -> AgeLabel:
            if looks_like_date(text):
                file.reject(row, column, FROM_A_DATE)
            if (span := blank if is_missing(text) else span_of(text)) is None:
                file.reject(row, column, "Give an age or a group, such as 42, 15-19, 80+ or <1.")
            if span.start >= OLDEST and blank is None:
                file.reject(row, column, f"Give ages in years, below {OLDEST:g}.")
            return span

        return file.parsed(column, parse, _NO_AGES)

    start, end, group = (
        file.find(*headings) for headings in (START_HEADINGS, END_HEADINGS, AGE_HEADINGS)
    )
    if start is not None and end is not None:
        ends = spans(end, blank=_ALL_AGES)
        given = [b._replace(start=a.start) for a, b in zip(spans(start), ends, strict=True)]
    elif (column := start if group is None else group) is not None:
        given = spans(column)
    else:
        return None
    lower, upper = np.zeros((2, len(given)))
    lower[file.kept], upper[file.kept] = intervals_of([given[row] for row in file.rows()])
    return lower, upper
