"""What to divide each row's values by. A unit that is in doubt is an error."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dismod_py.common.arrays import Bools, Floats
from dismod_py.common.errors import InputError, UsageError, choose_from
from dismod_py.common.faults import show
from dismod_py.common.names import INTEGRAND_NAMES
from dismod_py.importing.columns import Columns
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import (
    IN_MULTIPLES,
    MULTIPLES,
    PLAIN_UNITS,
    RATIOS,
    SHARES,
    SHORT_RATES,
    SHORT_TIMES,
    measure_of,
    names_a_unit,
    plain,
    unit_of,
)

Texts = NDArray[np.str_]
_LARGEST = {"remission": 20.0, "mtexcess": 5.0, "mtwith": 5.0, "mtall": 2.0, "mtother": 2.0}
"""Above this, or above 1, a rate without a stated unit is more likely not per person-year."""
_BY_SIGN = -1.0  # in place of a divisor: the value has a percent sign
_MOST_DESIGN_EFFECT = 30.0  # of a standard error over that of a simple count
_UNIT_FLAGS = "Give the unit with --per 100000 or --percent; --per 1 says that it is meant."


def known_measure(word: str, flag: str) -> str:
    if (name := measure_of(word)) is None:
        raise UsageError(f"{flag} knows no measure {word!r}. {choose_from(word, INTEGRAND_NAMES)}")
    return name


def _flagged_units(columns: Columns, request: Request, measures: Texts) -> Floats:
    """What the flags say to divide by; NaN where they are silent."""
    per, rates = np.full(len(measures), np.nan), ~np.isin(measures, RATIOS)
    if "" in request.per:
        per[rates] = request.per[""]
    if request.percent:
        per[np.isin(measures, SHARES) if "" in request.per else rates] = 100.0
    for word, number in request.per.items():
        if word:
            per[measures == known_measure(word, "--per")] = number
    if (place := columns.roles.get("metric")) is not None:
        metrics = np.array([plain(text) for text in columns.sheet.cells(place)])
        for metric, what in [
            ("number", "a number of people"),
            ("percent", "a share of all causes"),
        ]:
            columns.leave_out(metrics == metric, f"its metric is {what}, not a rate")
        for row in np.flatnonzero((metrics == "rate") & np.isnan(per) & columns.kept)[:1]:
            columns.reject(row, place, f"Such rates are usually per 100,000. {_UNIT_FLAGS}")
    return per


def _divisor(text: str) -> float:
    return 1.0 if plain(text) in PLAIN_UNITS else unit_of(text) or unit_of(f"per {text}") or np.nan


def read_units(columns: Columns, request: Request, measures: Texts) -> Floats:
    """A unit may also be stated in a column of its own, or beside the measure."""
    per = _flagged_units(columns, request, measures)
    for role in ("unit", "measure"):
        if (place := columns.roles.get(role)) is None:
            continue
        texts = columns.parsed(place, lambda row, text: text, "")
        units = {text: _divisor(text) for text in set(texts)}
        stated = np.array([units[text] for text in texts])
        if short := next(filter(SHORT_RATES.search, dict.fromkeys(texts)), None):
            columns.reject(texts.index(short), place, "Convert such rates to ones per year.")
        for row in np.flatnonzero(np.abs(stated - per) > 0)[:1]:
            columns.reject(
                row, place, "The flags give another unit. Leave them out, or correct it."
            )
        per = np.where(np.isnan(per), stated, per)
        unclear = np.isnan(per) & (np.array(texts) != "") & ~np.isin(measures, RATIOS)
        for row in np.flatnonzero(unclear & (role == "unit"))[:1]:
            columns.reject(row, place, f"That unit is not known. {_UNIT_FLAGS}")
    _check_headings(columns, measures, per)
    _refuse_gaps(columns, measures, per)
    return per


def _signed(columns: Columns, place: int) -> Bools:
    return np.array([text.endswith("%") for text in columns.sheet.cells(place)], bool)


def _refuse_text(columns: Columns, texts: Iterable[str], remedy: str) -> None:
    for text in texts:
        raise InputError(f"{columns.sheet.path} says {show(' '.join(text.split()))}. {remedy}")


def _check_headings(columns: Columns, measures: Texts, per: Floats) -> None:
    """Headings, titles and footnotes may name a unit, but not say which rows it is of."""
    sheet, divisors = columns.sheet, set(per[columns.kept & ~np.isnan(per)].tolist())
    around = [sheet.title, *columns.footnotes]

    def headings(*roles: str) -> list[str]:
        return [sheet.header[columns.roles[role]] for role in roles if role in columns.roles]

    def contradicted(text: str) -> bool:
        return bool(unit := unit_of(text)) and unit not in divisors

    values, counts = headings("mean"), headings("cases", "sample_size")
    if (columns.kept & ~np.isin(measures, SHARES + RATIOS)).any():
        short = [*filter(SHORT_RATES.search, values + around), *filter(SHORT_TIMES.search, counts)]
        _refuse_text(columns, short, "Give rates per year, and remove those words.")
    scaled_down = [*filter(MULTIPLES.search, counts), *filter(IN_MULTIPLES.search, around)]
    _refuse_text(columns, scaled_down * bool(counts), "Give the numbers in full, without that.")
    if values:
        place = columns.roles["mean"]
        bare = columns.kept & ~_signed(columns, place) & (columns.numbers(place) > 0)
        bare &= ~np.isin(measures, RATIOS)
        if (bare & np.isnan(per)).any():
            _refuse_text(columns, filter(names_a_unit, values + around), _UNIT_FLAGS)
        if (bare & (per > 1)).any():
            remedy = "The flags give another unit. Correct one of the two."
            _refuse_text(columns, filter(contradicted, [*values, sheet.title]), remedy)
    for role in ("standard_error", "lower", "upper"):
        if role in columns.roles and not _signed(columns, columns.roles[role]).any():
            remedy = "The values are in another unit. Give both in one, with --per or --percent."
            _refuse_text(columns, filter(contradicted, headings(role)), remedy)


def check_errors(columns: Columns, errors: Floats, cases: Floats, sizes: Floats) -> None:
    """Where a value comes from counts, its standard error may be in the unit of some other."""
    with np.errstate(all="ignore"):
        ratios = errors * sizes / np.sqrt(np.maximum(cases, 1))
    rows = np.flatnonzero(columns.kept & (ratios > 0))
    if len(rows) and np.median(ratios[rows]) > _MOST_DESIGN_EFFECT:
        remedy = f"That is far more than its cases and sample size allow. {_UNIT_FLAGS}"
        columns.reject(rows[np.argmax(ratios[rows])], columns.roles["standard_error"], remedy)


def _refuse_gaps(columns: Columns, measures: Texts, per: Floats) -> None:
    """A row that gives no unit, among rows of its measure that do, may well share theirs."""
    if (place := columns.roles.get("mean")) is None:
        return
    signed, rows = _signed(columns, place), columns.kept & (columns.numbers(place) > 0)
    for name in np.unique(measures[rows & (signed | (per > 1))]).tolist():
        for row in np.flatnonzero(rows & (measures == name) & np.isnan(per) & ~signed)[:1]:
            remedy = f"Other rows of {name} give a unit, and this one none. Add it."
            columns.reject(row, place, remedy)


def scaled(columns: Columns, role: str, per: Floats) -> Floats:
    """A cell with a percent sign has its own unit."""
    values = columns.numbers(place := columns.take(role))
    if place is None:
        return values
    signed = _signed(columns, place)
    if role == "mean":
        per[signed & (per != 100)] = _BY_SIGN
    unclear = (per < 0) & ~signed & (values > 0)
    for row in np.flatnonzero(unclear)[:1]:
        remedy = "The row's value has a percent sign. Write this cell as a percentage too."
        columns.reject(row, place, remedy)
    alone = signed & (per != 100) & ~(per < 0) & (role != "mean")
    for row in np.flatnonzero(alone & columns.kept)[:1]:
        columns.reject(row, place, "The row's value has no percent sign. Give both in one unit.")
    return values / np.where(signed | ~(per > 0), 1.0, per)


def check_units(
    columns: Columns, measures: Texts, value: Floats, per: Floats, counted: Floats
) -> None:
    if (place := columns.roles.get("mean")) is None:
        return
    for name in np.unique(measures[columns.kept]).tolist():
        own = columns.kept & (measures == name) & ~np.isnan(value)
        if name in SHARES:
            remedy = "That makes a share above 1. Correct it, or give --percent or --per."
            wrong = own & (value > 1)
        elif name in RATIOS:
            remedy = f"If 100 means no excess, give --per {name}=100; or else --per {name}=1."
            wrong = own & np.isnan(per) & (own.any() and np.median(value[own]) > 50)
        else:
            remedy = f"That is a great deal for {name} per person-year. {_UNIT_FLAGS}"
            wrong = own & np.isnan(per) & (value > _LARGEST.get(name, 1.0))
        for row in np.flatnonzero(wrong)[:1]:
            columns.reject(row, place, remedy)
    comparable = columns.kept & (value > 0) & (counted > 0) & ~np.isin(measures, RATIOS)
    for name in np.unique(measures[comparable]).tolist():
        rows = np.flatnonzero(comparable & (measures == name))
        if abs(np.median(np.log(value[rows] / counted[rows]))) > math.log(30):
            remedy = f"But its cases over its sample size are {counted[rows[0]]:.3g}."
            columns.reject(rows[0], place, f"{remedy} Correct the unit, with --per or --percent.")
