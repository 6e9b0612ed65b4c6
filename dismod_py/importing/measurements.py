"""What each row measures, its value in the model's units, and its uncertainty."""

import math

import numpy as np
from numpy.typing import NDArray

from dismod_py.arrays import Floats
from dismod_py.database.faults import show
from dismod_py.defaults.densities import LIFE_TABLE
from dismod_py.errors import InputError, UsageError, choose_from
from dismod_py.importing.columns import Columns
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import RATIOS, SHARES, SHORT_TIMES, measure_of, plain, unit_of
from dismod_py.names import INTEGRAND_NAMES

Texts = NDArray[np.str_]
_WIDTH = 2 * 1.959963984540054  # of a 95% interval, in standard errors
_LARGEST = {"remission": 20.0, "mtexcess": 5.0, "mtwith": 5.0, "mtall": 2.0, "mtother": 2.0}
"""Above this, or above 1, a rate without a stated unit is more likely not per person-year."""
_BY_SIGN = -1.0  # in place of a divisor: the value has a percent sign
_PLAIN_UNITS = ("1", "proportion", "share", "fraction", "ratio", "perpersonyear", "peryear")
_UNIT_FLAGS = "Give the unit with --per 100000 or --percent; --per 1 says that it is meant."


def known_measure(word: str, flag: str) -> str:
    if (name := measure_of(word)) is None:
        raise UsageError(f"{flag} knows no measure {word!r}. {choose_from(word, INTEGRAND_NAMES)}")
    return name


def read_measures(columns: Columns, request: Request) -> Texts:
    given = {plain(word): known_measure(own, "--measure") for word, own in request.measures.items()}
    place = columns.take("measure")
    if place is None:
        if "" not in given:
            more = ", or give the measure of all rows, as in --measure prevalence"
            columns.missing("the measure", "measure", more)
        return np.full(len(columns.sheet), given[""])
    words = columns.parsed(place, lambda row, text: text, "")
    names = {
        word: given.get(plain(word)) or measure_of(word) or "" for word in dict.fromkeys(words)
    }
    for row, word in enumerate(words):
        if not names[word]:
            unknown = (
                f"the measure {show(word)} is not known (--measure WORD=MEASURE would name it)"
            )
            columns.leave_out_row(row, unknown if word else "its measure is missing")
    pairs = {plain(w): f"{w!r} is {n}" for w, n in names.items() if n and plain(w) != plain(n)}
    if pairs:
        columns.notes.append(f"Measures: {', '.join(pairs.values())}.")
    return np.array([names[word] for word in words])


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


def _units(columns: Columns, request: Request, measures: Texts) -> Floats:
    """A unit may also be stated in a column of its own, or beside the measure."""
    per = _flagged_units(columns, request, measures)
    for role in ("unit", "measure"):
        if (place := columns.roles.get(role)) is None:
            continue
        texts = columns.parsed(place, lambda row, text: text, "")
        units = {t: 1.0 if plain(t) in _PLAIN_UNITS else unit_of(t) or np.nan for t in set(texts)}
        stated = np.array([np.nan if SHORT_TIMES.search(text) else units[text] for text in texts])
        for row in np.flatnonzero(np.abs(stated - per) > 0)[:1]:
            columns.reject(
                row, place, "The flags give another unit. Leave them out, or correct it."
            )
        per = np.where(np.isnan(per), stated, per)
        unclear = np.isnan(per) & (np.array(texts) != "") & ~np.isin(measures, RATIOS)
        for row in np.flatnonzero(unclear & (role == "unit"))[:1]:
            columns.reject(row, place, f"That unit is not known. {_UNIT_FLAGS}")
    if np.isnan(per).all() and (place := columns.roles.get("mean")) is not None:
        signed = any(text.endswith("%") for text in columns.sheet.cells(place))
        for text in (columns.sheet.header[place], columns.sheet.title):
            if unit_of(text) and not signed:
                said = " ".join(text.split())
                raise InputError(f"{columns.sheet.path} says {show(said)}. {_UNIT_FLAGS}")
    return per


def _scaled(columns: Columns, role: str, per: Floats) -> Floats:
    """A cell with a percent sign has its own unit."""
    values = columns.numbers(place := columns.take(role))
    if place is None:
        return values
    signed = np.array([text.endswith("%") for text in columns.sheet.cells(place)], bool)
    if role == "mean":
        per[signed & (per != 100)] = _BY_SIGN
    unclear = (per < 0) & ~signed & (values > 0)
    for row in np.flatnonzero(unclear)[:1]:
        remedy = "The row's value has a percent sign. Give this cell one too, or give --percent."
        columns.reject(row, place, remedy)
    for row in np.flatnonzero(signed & (per != 100) & ~(per < 0) & (role != "mean") & columns.kept)[
        :1
    ]:
        columns.reject(row, place, "The row's value has no percent sign. Give both in one unit.")
    return values / np.where(signed | ~(per > 0), 1.0, per)


def _check_units(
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


def _note_values(columns: Columns, measures: Texts, value: Floats, per: Floats) -> None:
    for name in np.unique(measures[columns.kept]).tolist():
        own = columns.kept & (measures == name)
        divisors = np.unique(np.where(per < 0, 100.0, per)[own & ~np.isnan(per) & (per != 1)])
        how = " or ".join(f"{divisor:,.0f}" for divisor in divisors)
        unit = "a ratio" if name in RATIOS else "a share of 1" if name in SHARES else ""
        columns.notes.append(
            f"{name}: {own.sum()} rows from {value[own].min():.3g} to {value[own].max():.3g}, "
            f"{f'as {unit}' if unit else 'per person-year'}{f' (divided by {how})' * bool(how)}."
        )


def read_values(columns: Columns, request: Request, measures: Texts) -> dict[str, Floats]:
    """meas_value, meas_std and sample_size. A standard error comes first, then an interval."""
    roles = columns.roles.keys()
    if "mean" not in roles and not {"cases", "sample_size"} <= roles:
        columns.missing("the values", "mean", ", or cases=NAME and sample_size=NAME")
    per = _units(columns, request, measures)
    given, error, lower, upper = (
        _scaled(columns, role, per) for role in ("mean", "standard_error", "lower", "upper")
    )
    cases, n = (columns.numbers(columns.take(r), count=True) for r in ("cases", "sample_size"))
    with np.errstate(all="ignore"):
        counted = np.where(n > 0, cases / n, np.nan)
        value = np.where(np.isnan(given), counted, given)
        n = np.where(np.isnan(n) & (value > 0), cases / value, n)
        n = np.where((n > 0) & (n < 2**53), n, np.nan)
        # Expected deaths, or a few person-years, are no whole number of trials.
        poisson = ~np.isnan(cases) & (np.isin(measures, RATIOS) | (n < 1))
        of_count = np.where(poisson, np.sqrt(np.maximum(cases, 1)) / n, np.nan)
    columns.leave_out(np.isnan(value), "it has no value, nor cases with a sample size")
    columns.leave_out((value < 0) | (cases < 0), "its value is negative")
    columns.leave_out(error < 0, "its standard error is negative")
    columns.leave_out(np.isin(measures, SHARES) & (counted > 1), "it has more cases than people")
    _check_units(columns, measures, given, per, counted)
    by_error = error > 0
    by_interval = ~by_error & (upper > lower)
    slack = 1e-9 * value
    outside = ~by_error & ((lower > value + slack) | (upper < value - slack))
    columns.leave_out(outside, "its value is outside its interval")
    std = np.select([by_error, by_interval], [error, (upper - lower) / _WIDTH], of_count)
    n = np.where(np.isin(measures, RATIOS) | (n < 1), np.nan, np.round(n))
    bare = np.isnan(std) & np.isnan(n)
    exempt = np.isin(measures, LIFE_TABLE) & (value > 0)
    reason = "it has no standard error above 0, no interval and no sample size"
    has_column = {"standard_error", "sample_size"} & roles or {"lower", "upper"} <= roles
    if not has_column and (bare & ~exempt & columns.kept).any():
        more = ", or lower=NAME and upper=NAME, or sample_size=NAME"
        columns.missing("the uncertainty", "standard_error", more)
    columns.leave_out(bare & ~exempt, reason)
    ways = {
        "a standard error": by_error,
        "a 95% interval": by_interval,
        "a sample size": ~by_error & ~by_interval & ~bare,
        "none, being a life table (taken as 5%)": bare,
    }
    counts = {way: int((rows & columns.kept).sum()) for way, rows in ways.items()}
    listed = "; ".join(f"{count} rows have {way}" for way, count in counts.items() if count)
    columns.notes.append(f"Uncertainty: {listed}.")
    _note_values(columns, measures, value, np.where(np.isnan(given), np.nan, per))
    return {"meas_value": value, "meas_std": std, "sample_size": n}
