"""The ages and the years of each row, as intervals."""

import math
import re
import unicodedata

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.importing.columns import Columns
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import SHORT_TIMES, plain
from dismod_py.inputs.nine_tables.defaults.settings import OLDEST

_OPEN_END = 100.0
_NO_YEAR = 2000.0
_DAY = 1 / 365.25
_UNITS = {"d": _DAY, "w": 7 * _DAY, "m": 1 / 12, "y": 1.0}
_NAMED = {
    "allages": (0.0, math.inf),
    "all": (0.0, math.inf),
    "birth": (0.0, 0.0),
    "earlyneonatal": (0.0, 7 * _DAY),
    "lateneonatal": (7 * _DAY, 28 * _DAY),
    "neonatal": (0.0, 28 * _DAY),
    "postneonatal": (28 * _DAY, 1.0),
}
_N = r"([0-9]+(?:[.,][0-9]+)?)"
_DASH = r"(?:[-\u2010-\u2015\u2212_]+|to)"
_UNIT = r"(years?|yrs?|y|months?|mo|weeks?|wks?|days?)(?:old)?"
_DATE = re.compile(
    r"\b(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])"
    r"|[0-9]+(?P<mark>[-/.])[0-9]+(?P=mark)[0-9]+|^[0-9]{1,2}/[0-9]{1,2}$|^[34][0-9]{4}(\.0)?$"
)
_FROM_A_DATE = (
    "It looks as if Excel turned an age group such as 1-4 or 10-14 into a date. "
    "Format the column as text and type the group again, or write it as `1 to 4`."
)

Span = tuple[float, float, bool]
"""The start, the end, and whether that may be the last whole year of the interval."""
_NOTHING: Span = (math.nan, math.nan, False)


def _age_group(text: str) -> Span | None:
    if plain(text) in _NAMED:
        return (*_NAMED[plain(text)], False)
    text = re.sub(r"\s+|^aged?s?|^'", "", text.casefold())
    units = [_UNITS[unit[0]] for unit in re.findall(_UNIT, text)] or [1.0]
    text = re.sub(_UNIT, "", text)
    numbers = [float(n.replace(",", ".")) for n in re.findall(_N, text)] or [math.nan]
    first, last = numbers[0] * units[0], numbers[-1] * units[-1]
    if re.fullmatch(f"{_N}(?:{_DASH}{_N})?", text):
        return (first, last, True) if units[-1] == 1 else (first, last + units[-1], False)
    forms = {
        f"(?:<|under|lessthan|below){_N}": (0.0, last),
        f"{_N}{_DASH}(?:<|under){_N}": (first, last),
        f"(?:<=|≤|upto){_N}": (0.0, last + units[-1]),
        f"{_N}(?:\\+|plus|(?:and|or|&)(?:over|older|above|more|up))|(?:>=?|≥|over){_N}": (
            first,
            math.inf,
        ),
    }
    if found := re.fullmatch(r"\[([0-9]+)[,;]([0-9]+)\)", text):
        return float(found[1]), float(found[2]), False
    return next(((*own, False) for form, own in forms.items() if re.fullmatch(form, text)), None)


def _age_spans(columns: Columns, place: int) -> Floats:
    def parse(row: int, text: str) -> Span:
        if SHORT_TIMES.search(columns.sheet.header[place]) and not SHORT_TIMES.search(text):
            columns.reject(row, place, "Give ages in years, or with their unit: 6-11 months.")
        text = unicodedata.normalize("NFKC", text)
        if "standardi" in text.casefold() or "adjusted" in text.casefold():
            return -math.inf, -math.inf, False
        if _DATE.search(text.casefold()):
            columns.reject(row, place, _FROM_A_DATE)
        if (span := _age_group(text)) is None:
            columns.reject(row, place, "Give an age or a group, such as 42, 15-19, 80+ or <1.")
        if any(OLDEST < age < math.inf for age in span[:2]):
            columns.reject(row, place, f"Give ages in years, up to {OLDEST:g}, or a group as 80+.")
        return span

    def signed(row: int, text: str) -> Span:
        if re.fullmatch(r"-?[0-9.,]+[eE][+-]?[0-9]+|-[0-9.,]+", text):
            age = columns.number(row, place, text)
            return parse(row, f"{age:f}") if age >= 0 else (age, age, False)
        return parse(row, text)

    spans = np.array(columns.parsed(place, signed, _NOTHING), float).reshape(-1, 3)
    columns.leave_out(np.isneginf(spans[:, 0]), "it is age-standardised, so it has no ages")
    return spans


def _looks_inclusive(start: Floats, end: Floats) -> bool:
    """15-19 beside 20-24 is; 15-20 beside 20-25 is not."""
    wide = end > start
    start, end = start[wide], end[wide]
    touching = np.isin(end, start) | ((start % 5 == 0) & (end % 5 == 0))
    apart = ~touching & ((end % 5 == 4) | np.isin(end + 1, start))
    return bool(apart.sum() >= touching.sum())


def _pair(columns: Columns, *choices: tuple[str, str]) -> tuple[int, int, bool] | None:
    """The columns of the start and the end, and whether they have dismod_at's names."""
    starts, ends = (
        [r for r in roles if r in columns.roles] for roles in zip(*choices, strict=True)
    )
    if not (starts and ends):
        return None
    columns.used |= {columns.roles[starts[0]], columns.roles[ends[0]]}
    return columns.roles[starts[0]], columns.roles[ends[0]], ends[0] == choices[0][1]


def _leave_out_unsound(columns: Columns, what: str, start: Floats, end: Floats) -> None:
    columns.leave_out(np.isnan(start) | np.isnan(end), f"its {what} is missing")
    columns.leave_out(start > end, f"its first {what} is above its last")


def read_ages(columns: Columns, request: Request) -> tuple[Floats, Floats]:
    exact = False
    if pair := _pair(columns, ("age_lower", "age_upper"), ("age_start", "age_end")):
        start, (_, end, soft) = _age_spans(columns, pair[0])[:, 0], _age_spans(columns, pair[1]).T
        exact = pair[2]
    elif (place := columns.take("age")) is not None:
        start, end, soft = _age_spans(columns, place).T
    else:
        columns.missing("the ages", "age", ", or age_start=NAME and age_end=NAME")
    _leave_out_unsound(columns, "age", start, end)
    columns.leave_out(start < 0, "its age is negative")
    with np.errstate(invalid="ignore"):
        whole: Bools = columns.kept & (soft == 1) & (end % 1 == 0)
        whole &= (start % 1 == 0) | ((start < 1) & (end > 1))  # as in 6 months to 4 years
        nearly = (end % 1 >= 0.99) & (not exact)
    if ((start == 1) & (end > 1)).any():  # beside 1-4, the group 0-1 is the first year alone
        whole &= ~((start == 0) & (end == 1))
    seems = _looks_inclusive(start[whole], end[whole])
    inclusive = request.age_end == "inclusive" if request.age_end else seems and not exact
    note = f"An age group's end is {'' if inclusive else 'not '}taken as inclusive"
    if whole.any():
        row = np.flatnonzero(whole)[np.argmax((end > start)[whole])]
        first, last = start[row], end[row]
        note += f": {first:g}-{last:g} runs from age {first:g} up to age {last + inclusive:g}"
        note += f". If that is wrong, give --age-end {'exclusive' if inclusive else 'inclusive'}"
    columns.notes.append(f"{note}.")
    if (np.isinf(end) & columns.kept).any():
        columns.notes.append(f"An open age group, such as 80+, ends at {_OPEN_END:g}.")
    end = np.where(nearly, np.ceil(end), end + (whole & inclusive))
    return start, np.where(np.isinf(end), np.clip(start + 5, _OPEN_END, OLDEST), end)


def _year_spans(columns: Columns, place: int, exact: bool) -> Floats:
    def parse(row: int, text: str) -> tuple[float, float]:
        text = unicodedata.normalize("NFKC", text)
        found = re.fullmatch(rf"([0-9]{{4}})\s*(?:{_DASH}|/)\s*([0-9]{{4}}|[0-9]{{2}})", text)
        if found and len(found[2]) == 4:
            return float(found[1]), float(found[2])
        if found and (length := (int(found[2]) - int(found[1])) % 100) <= 30:
            return float(found[1]), float(found[1]) + length
        numeric = re.fullmatch(r"-?[0-9][0-9.,\s]*([eE][+-]?[0-9]+)?", text)
        year = columns.number(row, place, text, count=True) if numeric else math.nan
        if not (numeric and (exact or 1000 <= year < 3000)):
            columns.reject(row, place, "Give a year such as 2015, or years such as 2010-2015.")
        return year, year

    return np.array(columns.parsed(place, parse, (math.nan, math.nan))).reshape(-1, 2)


def read_years(columns: Columns, request: Request) -> tuple[Floats, Floats]:
    if pair := _pair(columns, ("time_lower", "time_upper"), ("year_start", "year_end")):
        exact = pair[2]
        start, end = (_year_spans(columns, pair[k], exact)[:, k] for k in (0, 1))
    elif (place := columns.take("year")) is not None:
        exact = plain(columns.sheet.header[place]) == "time"
        start, end = _year_spans(columns, place, exact).T
    elif {"time_lower", "time_upper", "year_start", "year_end"} & columns.roles.keys():
        columns.missing("one end of the years", "year_start", " and year_end=NAME, or year=NAME")
    else:
        year = _NO_YEAR if request.year is None else request.year
        columns.notes.append(
            f"No column gives years, so every row is put at {year:g} and nothing changes with time."
            + " Give the year with --year, or its column with --column year=NAME."
            * (request.year is None)
        )
        return np.full(len(columns.sheet), year), np.full(len(columns.sheet), year)
    if request.year is not None:
        start, end = (np.where(np.isnan(start), request.year, own) for own in (start, end))
    _leave_out_unsound(columns, "year", start, end)
    if exact:
        return start, end
    columns.notes.append("A year is a whole calendar year: 2010-2012 runs up to the start of 2013.")
    return start, end + ((end % 1 == 0) & (start % 1 == 0))
