"""A download of the Global Burden of Disease's Results Tool, with names, ids or both."""

import contextlib
import dataclasses
import functools
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.files.age_groups import age_limits, totals
from dismod_py.files.read_csv import Sheet, cell_number
from dismod_py.files.text_column import TextColumn, first_rows, group_ids

RATE_PER = 100_000.0
_SEXES = {"female": -0.5, "male": 0.5, "both": 0.0}
_REGIONS = re.compile(
    r"(?i).*\bSDI\b.*|world bank .*|.* (regions?|income)|high-income.*|australasia|oceania|"
    r"(central|east|south|southeast) asia|(central|eastern|western) europe|.*latin america.*|"
    r".*sub-saharan africa|north africa and middle east|.*, and (central asia|oceania)|caribbean|"
    r"(african|european) union|g20|oecd countries|commonwealth.*|region of the americas|.* - wb|"
    r".* health system|africa|asia|europe|america"
)

# fmt: off
_AGES = {
    1: "Under 5", 2: "Early Neonatal", 3: "Late Neonatal", 4: "Post Neonatal", 5: "1-4",
    **{k: f"{5 * k - 25}-{5 * k - 21}" for k in range(6, 21)},
    21: "80+", 22: "All ages", 23: "5-14", 24: "15-49", 25: "50-69", 26: "70+",
    27: "Age-standardized", 28: "<1", 30: "80-84", 31: "85-89", 32: "90-94", 33: "95-99",
    34: "2-4", 37: "20+", 39: "0-14", 42: "Neonatal", **{k: str(k - 48) for k in range(49, 148)},
    157: "25+", 158: "<20", 159: "10-24", 160: "85+", 162: "10-19", 164: "Birth", 197: "15-39",
    228: "55+", 234: "75+", 235: "95+", 238: "12-23 months", 388: "1-5 months", 389: "6-11 months",
}
_NAMES = {
    "measure": {1: "Deaths", 2: "DALYs", 3: "YLDs", 4: "YLLs", 5: "Prevalence", 6: "Incidence",
                44: "Population"},
    "metric": {1: "Number", 2: "Percent", 3: "Rate"},
    "sex": {1: "Male", 2: "Female", 3: "Both"},
    "age": _AGES,
    "cause": {294: "All causes"},
    "location": {1: "Global"},
}
# fmt: on


def _heading(sheet: Sheet, what: str, *endings: str) -> str | None:
    stems = ("age", "age_group") if what == "age" else (what,)
    names = (stem + ending for ending in endings for stem in stems)
    return next((sheet.header[sheet.place(name)] for name in names if sheet.has(name)), None)


def _column(sheet: Sheet, what: str, *endings: str) -> TextColumn | None:
    heading = _heading(sheet, what, *endings)
    return None if heading is None else sheet.columns[sheet.place(heading)]


def name_heading(sheet: Sheet, what: str) -> str | None:
    """Of the column that names the cause, say, or that has its ids."""
    return _heading(sheet, what, "_name", "", "_id")


def is_gbd(sheet: Sheet) -> bool:
    """Not one of changes between two years, whose values are no rates."""
    needed = ("measure", "metric", "age", "year")
    return sheet.has("val") and all(name_heading(sheet, what) for what in needed)


def _named(what: str, text: str) -> str:
    if not (number := re.fullmatch(r"([0-9]{1,9})([.,]0)?", text)):
        return text
    unknown = number[1] if what in ("location", "cause") else f"{what} id {number[1]}"
    return _NAMES[what].get(int(number[1]), unknown)


def with_names(sheet: Sheet) -> Sheet:
    """With a column of names beside each that has only ids. Places of one name get their ids."""
    added = {}
    # Some rounds head a download of ids as they do one of names.
    metrics = _column(sheet, "metric", "")
    coded = metrics is not None and any(text in ("1", "2", "3") for text in metrics.distinct())
    for what in _NAMES:
        ids, names = _column(sheet, what, "_id"), _column(sheet, what, "_name", "")
        if coded and ids is None and names is not None:
            named = names.respelled(functools.partial(_named, what))
            added[str(_heading(sheet, what, "_name", ""))] = named
        elif ids is not None and names is None:
            added[f"{what}_name"] = ids.respelled(functools.partial(_named, what))
        elif ids is not None and names is not None and what == "location":
            places = group_ids(ids.respelled(str).codes, names.respelled(str).codes)
            pairs = [(names[row], ids[row]) for row in first_rows(places).tolist()]
            uses = Counter(name for name, _ in pairs)
            texts = (
                f"{name} ({number})" if name and uses[name] > 1 else name for name, number in pairs
            )
            added[str(_heading(sheet, what, "_name", ""))] = TextColumn.coded(texts, places)
    return sheet.with_columns(added)


@dataclass(frozen=True)
class GbdRows:
    """An entry for each row. Texts are arrays of Python strings; what is unreadable is NaN."""

    row: Ints  # of the sheet
    measure: NDArray[Any]  # its first word in lower case: deaths, incidence, prevalence, ylds
    metric: NDArray[Any]  # number, rate or percent
    location: NDArray[Any]  # empty if there is no such column, as is the cause
    cause: NDArray[Any]
    all_causes: Bools
    sex: Floats  # -0.5 is female, 0.5 male and 0 both
    age_lower: Floats  # NaN if age-standardised
    age_upper: Floats  # infinite for an open group
    year: Floats
    value: Floats  # a Rate is per 100,000 of the whole population
    lower: Floats
    upper: Floats
    place: Ints  # the same for rows of one location
    subject: Ints  # the same for rows of one measure, cause and risk factor

    def take(self, rows: Bools | Ints) -> "GbdRows":
        return GbdRows(**{f.name: getattr(self, f.name)[rows] for f in dataclasses.fields(self)})

    @property
    def total(self) -> Bools:
        """Whether finer ages, or the two sexes, cover the row."""
        aged, total = ~np.isnan(self.age_lower + self.sex), np.zeros(len(self.row), bool)
        metrics = self.metric == "rate", self.metric == "number"
        series = group_ids(self.subject, self.place, self.year, *metrics)
        total[aged] = totals(
            series[aged], self.sex[aged], self.age_lower[aged], self.age_upper[aged]
        )
        return total


def _numbers(sheet: Sheet, heading: str | None) -> Floats:
    if heading is None:
        return np.full(len(sheet), np.nan)
    column = sheet.columns[place := sheet.place(heading)]
    numbers, first = sheet.plain_numbers(place), first_rows(column.codes)
    for code in np.flatnonzero(np.isnan(numbers[: len(first)]) & (first < len(sheet))).tolist():
        with contextlib.suppress(InputError):
            numbers[code] = cell_number(sheet, first[code], place, column.texts[code], count=True)
    return numbers[column.codes]


def _first_word(text: str) -> str:
    return re.split(r"[\W_]", _folded(text))[0]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def read_gbd(sheet: Sheet) -> GbdRows:
    """`is_gbd` must hold."""
    sheet = with_names(sheet)

    def names(what: str, blank: str = "") -> TextColumn:
        column = _column(sheet, what, "_name", "", "_id")
        if column is None:
            return TextColumn.coded([blank], np.zeros(len(sheet)))
        return column.respelled(lambda text: " ".join(text.split()))

    measure, cause = names("measure").respelled(_first_word), names("cause")
    ages = names("age").map(lambda text: age_limits(text) or (np.nan, np.nan)).reshape(-1, 2)
    subjects = (column.respelled(_folded).codes for column in (measure, cause, names("rei")))
    return GbdRows(
        row=np.arange(len(sheet)),
        measure=measure.map(str, object),
        metric=names("metric").map(_first_word, object),
        location=names("location").map(str, object),
        cause=cause.map(str, object),
        all_causes=cause.map(is_all_causes, bool),
        sex=names("sex", "both").map(lambda text: _SEXES.get(_first_word(text), np.nan), float),
        age_lower=ages[:, 0],
        age_upper=ages[:, 1],
        year=_numbers(sheet, _heading(sheet, "year", "", "_id", "_name")),
        value=_numbers(sheet, "val"),
        lower=_numbers(sheet, _heading(sheet, "lower", "")),
        upper=_numbers(sheet, _heading(sheet, "upper", "")),
        place=names("location").respelled(_folded).codes.astype(np.int64),
        subject=group_ids(*subjects),
    )


def is_region(name: str) -> bool:
    """Or any other group of countries."""
    return bool(_REGIONS.fullmatch(re.sub(r" \([0-9]+\)$", "", name)))


def is_country(location_id: int) -> bool:
    """Of a place that is no region. Later ids are of states and districts, but for the Sudans."""
    return location_id in (435, 522) or (location_id <= 422 and location_id not in (354, 361))


def is_all_causes(text: str) -> bool:
    return re.sub(r"[\W_]+", "", text.casefold()) in ("allcause", "allcauses")


def implied_population(rows: GbdRows) -> GbdRows:
    """A row for each location, year and finest group, whose `value` is its Number over its Rate.

    Each comes from the group's largest Number, which rounding harms least.
    """
    known = ~np.isnan(rows.sex + rows.year) & (rows.age_upper > rows.age_lower) & (rows.value > 0)
    rows = rows.take(known)
    groups = group_ids(rows.place, rows.year, rows.sex, rows.age_lower, rows.age_upper)
    pairs, is_rate = group_ids(groups, rows.subject), rows.metric == "rate"
    rates = np.full(len(pairs), np.nan)
    rates[pairs[is_rate]] = rows.value[is_rate]
    paired = np.flatnonzero((rows.metric == "number") & (rates[pairs] > 0))
    paired = paired[np.argsort(-rows.value[paired], kind="stable")]
    best = np.sort(paired[np.unique(groups[paired], return_index=True)[1]])
    people = rows.value[best] / rates[pairs[best]] * RATE_PER
    population = dataclasses.replace(rows.take(best), value=people, subject=np.zeros_like(best))
    return population.take(~population.total)
