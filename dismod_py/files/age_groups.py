"""Age groups as people label them, and the rows of a table that are totals of its other rows."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.files.text_column import first_rows, group_ids

DASH = r"(?:[-\u2010-\u2015\u2212_]+|to)"
YEARS_IN = {"d": 1 / 365.25, "w": 7 / 365.25, "m": 1 / 12, "y": 1.0}
"""By the first letter of day, week, month and year."""
_WEEK = YEARS_IN["w"]
_NAMED = {
    "allages": (0.0, math.inf),
    "all": (0.0, math.inf),
    "birth": (0.0, 0.0),
    "earlyneonatal": (0.0, _WEEK),
    "lateneonatal": (_WEEK, 4 * _WEEK),
    "neonatal": (0.0, 4 * _WEEK),
    "postneonatal": (4 * _WEEK, 1.0),
}
_N = r"([0-9]+(?:[.,][0-9]+)?)"
_UNIT = r"(years?|yrs?|y|months?|mo|weeks?|wks?|days?)(?:old)?"
_DATE = re.compile(
    r"\b(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])"
    r"|[0-9]+(?P<mark>[-/.])[0-9]+(?P=mark)[0-9]+|^[0-9]{1,2}/[0-9]{1,2}$|^[34][0-9]{4}(\.0)?$"
)
FROM_A_DATE = (
    "It looks as if Excel turned an age group such as 1-4 or 10-14 into a date. "
    "Format the column as text and type the group again, or write it as `1 to 4`."
)
_EUROSTAT = {"lt": "<", "ge": ">=", "": ""}  # as in Y_LT1, Y_GE85 and Y15-19
_NO_GAP = 0.01  # years: one group ends at 28 days, and the next starts at a month


class AgeLabel(NamedTuple):
    start: float
    end: float
    may_include_end: bool
    """As in 15-19, where the end may be the last whole year of the group."""


def looks_like_date(text: str) -> bool:
    return bool(_DATE.search(unicodedata.normalize("NFKC", text).casefold()))


def is_standardised(text: str) -> bool:
    return "standardi" in text.casefold() or "adjusted" in text.casefold()


def age_label(text: str) -> AgeLabel | None:
    text = unicodedata.normalize("NFKC", text).casefold()
    if (name := re.sub(r"[\W_]+", "", text)) in _NAMED:
        return AgeLabel(*_NAMED[name], False)
    text = re.sub(r"(?<=[0-9])\s+(?=[0-9])", "-", text)
    text = re.sub(r"\s+|^aged?s?_?|^'|[*\u2020\u2021]+$", "", text)
    text = re.sub(r"^\[([^,;]*)\]$", r"\1", text)  # the WHO's [15-19]
    text = re.sub(r"^y_?(lt|ge|)(?=[0-9])", lambda code: _EUROSTAT[code[1]], text)
    units = [YEARS_IN[unit[0]] for unit in re.findall(_UNIT, text)] or [1.0]
    text = re.sub(_UNIT, "", text)
    numbers = [float(n.replace(",", ".")) for n in re.findall(_N, text)] or [math.nan]
    first, last = numbers[0] * units[0], numbers[-1] * units[-1]
    if re.fullmatch(f"{_N}(?:{DASH}{_N})?", text):
        in_years = units[-1] == 1
        return AgeLabel(first, last if in_years else (numbers[-1] + 1) * units[-1], in_years)
    above = f"{_N}(?:\\+|_?plus|(?:and|or|&)(?:over|older|above|more|up))|(?:>=?|≥|over){_N}"
    forms = {
        f"(?:<|under|lessthan|below){_N}": (0.0, last),
        f"{_N}{DASH}(?:<|under){_N}": (first, last),
        f"(?:<=|≤|upto){_N}": (0.0, last + units[-1]),
        above: (first, math.inf),
    }
    if interval := re.fullmatch(r"\[([0-9]+)[,;]([0-9]+|inf)\)", text):
        return AgeLabel(float(interval[1]), float(interval[2]), False)
    if interval := re.fullmatch(r"[(\[]([0-9]+),([0-9]+|inf)\]", text):
        start, end = float(interval[1]), float(interval[2])
        # R cuts whole years into (39,49] for the ages 40 to 49.
        return AgeLabel(start + (text[0] == "(" and start % 5 == 4), end + (end % 5 == 4), False)
    spans = (span for form, span in forms.items() if re.fullmatch(form, text))
    return next((AgeLabel(*span, False) for span in spans), None)


def is_age_group(text: str) -> bool:
    """With a start and an end."""
    label = None if looks_like_date(text) else age_label(text)
    return label is not None and label.start < label.end < math.inf


def age_limits(text: str) -> tuple[float, float] | None:
    """`40-44` gives 40 and 45, and `85+` gives 85 and infinity. None if it is no age group."""
    if (label := age_label(text)) is None:
        return None
    return label.start, label.end + (label.may_include_end and label.end % 1 == 0)


_Group = tuple[float, float, float]
"""Sex (0 for both), first age and end."""


def _is_total(group: _Group, groups: list[_Group]) -> bool:
    sex, lower, upper = group

    def covered(by_sex: float) -> bool:
        others = (other[1:] for other in groups if other != group and other[0] == by_sex)
        parts = sorted((start, end) for start, end in others if lower <= start and end <= upper)
        if (lower, upper) == (0, math.inf) and len(parts) > 1:
            return True
        reached = lower
        for start, end in parts:
            if start <= reached + _NO_GAP:
                reached = max(reached, end)
        return bool(parts) and reached >= upper - _NO_GAP

    return covered(sex) or (sex == 0 and covered(-0.5) and covered(0.5))


def _without_straddling(groups: list[_Group]) -> list[_Group]:
    """Such as 10-24 beside 5-14 and 15-49. The widest go first, and leave no age uncovered."""
    left = list(groups)
    for group in sorted(groups, key=lambda group: group[1] - group[2]):
        sex, lower, upper = group
        across = [
            (sex, max(start, lower), min(end, upper))
            for by_sex, start, end in left
            if by_sex == sex and start < upper and lower < end
        ]
        if (lower, upper) != (0, math.inf) and _is_total(group, across):
            left.remove(group)
    return left


def without_slivers(lower: Floats, upper: Floats) -> Floats:
    """The ends of groups, moved to a start that is days away, as 28 days is from a month."""
    starts = np.unique(lower)
    after = starts[np.minimum(np.searchsorted(starts, upper), len(starts) - 1)]
    return np.where((after > upper) & (after <= upper + _NO_GAP), after, upper)


def totals(series: Ints, sex: Floats, lower: Floats, upper: Floats) -> Bools:
    """The rows that finer rows of their series cover, by age or by the two sexes.

    A row of all ages is a total wherever there is an age pattern beside it, since tables omit the
    ages at which a disease does not occur.
    """
    if not len(series):
        return np.zeros(0, bool)
    series, kinds = group_ids(series), group_ids(sex, lower, upper)
    groups = [(sex[row], lower[row], upper[row]) for row in first_rows(kinds).tolist()]
    present = np.zeros((series.max() + 1, len(groups)), bool)
    present[series, kinds] = True
    # Most series have the same groups, so each pattern of groups is judged once.
    patterns = group_ids(*np.packbits(present, axis=1).T.astype(np.int64))
    is_total = present[first_rows(patterns)]
    for pattern in is_total:
        members = [groups[kind] for kind in np.flatnonzero(pattern)]
        finest = [group for group in members if not _is_total(group, members)]
        kept = set(_without_straddling(finest))
        pattern[np.flatnonzero(pattern)] = [group not in kept for group in members]
    return is_total[patterns[series], kinds]
