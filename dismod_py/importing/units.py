"""What to divide each row's values by. A unit that is in doubt is an error."""

import math

import numpy as np
from numpy.typing import NDArray

from dismod_py.arrays import Bools, Floats
from dismod_py.database.faults import show
from dismod_py.errors import InputError, UsageError, choose_from
from dismod_py.importing.columns import Columns
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import (
    MULTIPLES,
    RATIOS,
    SHARES,
    SHORT_TIMES,
    measure_of,
    names_a_unit,
    plain,
    unit_of,
)
from dismod_py.names import INTEGRAND_NAMES

Texts = NDArray[np.str_]
_LARGEST = {"remission": 20.0, "mtexcess": 5.0, "mtwith": 5.0, "mtall": 2.0, "mtother": 2.0}
"""Above this, or above 1, a rate without a stated unit is more likely not per person-year."""
_BY_SIGN = -1.0  # in place of a divisor: the value has a percent sign
_PLAIN_UNITS = ("1", "proportion", "share", "fraction", "ratio", "perpersonyear", "peryear")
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


def read_units(columns: Columns, request: Request, measures: Texts) -> Floats:
    """A unit may also be stated in a column of its own, or beside the measure."""
    per = _flagged_units(columns, request, measures)
    for role in ("unit", "measure"):
        if (place := columns.roles.get(role)) is None:
            continue
        texts = columns.parsed(place, lambda row, text: text, "")
        units = {t: 1.0 if plain(t) in _PLAIN_UNITS else unit_of(t) or np.nan for t in set(texts)}
        stated = np.array([units[text] for text in texts])
        if role == "unit" and (short := next(filter(SHORT_TIMES.search, texts), None)):
            columns.reject(texts.index(short), place, "Convert such rates to ones per year.")
        for row in np.flatnonzero(np.abs(stated - per) > 0)[:1]:
            columns.reject(
                row, place, "The flags give another unit. Leave them out, or correct it."
            )
        per = np.where(np.isnan(per), stated, per)
        unclear = np.isnan(per) & (np.array(texts) != "") & ~np.isin(measures, RATIOS)
        for row in np.flatnonzero(unclear & (role == "unit"))[:1]:
            columns.reject(row, place, f"That unit is not known. {_UNIT_FLAGS}")
    _check_headings(columns, per)
    _refuse_gaps(columns, measures, per)
    return per


def _signed(columns: Columns, place: int) -> Bools:
    return np.array([text.endswith("%") for text in columns.sheet.cells(place)], bool)


def _check_headings(columns: Columns, per: Floats) -> None:
    """Headings, titles and footnotes may name a unit, but not say which rows it is of."""
    sheet, divisors = columns.sheet, set(per[columns.kept & ~np.isnan(per)].tolist())
    for role in ("cases", "sample_size"):
        if role in columns.roles and MULTIPLES.search(heading := sheet.header[columns.roles[role]]):
            remedy = "Give the numbers in full, and take the unit out of the heading."
            raise InputError(f"{sheet.path} has the column {show(heading)}. {remedy}")
    for role in ("mean", "standard_error", "lower", "upper"):
        if (place := columns.roles.get(role)) is None or _signed(columns, place).any():
            continue
        heading = " ".join(sheet.header[place].split())
        if role == "mean" and not divisors:
            for text in filter(names_a_unit, (heading, sheet.title, *columns.footnotes)):
                raise InputError(f"{sheet.path} says {show(' '.join(text.split()))}. {_UNIT_FLAGS}")
        unit, overruled = unit_of(heading), role == "mean" and divisors == {1.0}
        if unit and unit not in divisors and not overruled:
            raise InputError(
                f"{sheet.path} has the column {show(heading)}, but the values are taken in another "
                "unit. Give values and their uncertainty in one unit, and that with --per or "
                "--percent."
            )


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
