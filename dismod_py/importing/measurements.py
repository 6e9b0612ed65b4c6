"""What each row measures, its value in the model's units, and its uncertainty."""

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.faults import show
from dismod_py.importing.columns import Columns
from dismod_py.importing.request import Request
from dismod_py.importing.units import (
    Texts,
    check_errors,
    check_units,
    known_measure,
    read_units,
    scaled,
)
from dismod_py.importing.vocabulary import RATIOS, SHARES, measure_of, plain
from dismod_py.inputs.nine_tables.defaults.densities import LIFE_TABLE

_WIDTH = 2 * 1.959963984540054  # of a 95% interval, in standard errors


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
    per = read_units(columns, request, measures)
    given, error, lower, upper = (
        scaled(columns, role, per) for role in ("mean", "standard_error", "lower", "upper")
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
    check_units(columns, measures, given, per, counted)
    check_errors(columns, np.where(np.isnan(given) & np.isnan(per), error, np.nan), cases, n)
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
