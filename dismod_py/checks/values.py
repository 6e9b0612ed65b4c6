"""Measured values that their integrand cannot take, or takes only in other units."""

from collections.abc import Iterator

import numpy as np

from dismod_py.checks.checked_data import Allowed, CheckedData
from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.arrays import Bools
from dismod_py.common.names import INTEGRAND_NAMES, Integrand, Rate
from dismod_py.engine.model.row_terms import equal_groups
from dismod_py.inputs.nine_tables.defaults.usable_rows import UsableRows

_PROPORTIONS = (Integrand.susceptible, Integrand.withC, Integrand.prevalence)
_RATIOS = (Integrand.relrisk, Integrand.mtstandard)
_INCIDENCES = (Integrand.Sincidence, Integrand.Tincidence)
_DEATHS = (Integrand.mtother, Integrand.mtspecific, Integrand.mtall)

# By integrand: the rate that it follows, the most per person-year that is usual, and the most that
# is believed if the priors expect it. An illness of a week has a remission of 52.
_CEILINGS = {
    **dict.fromkeys(_INCIDENCES, (Rate.iota, 1.0, 25.0)),
    Integrand.remission: (Rate.rho, 60.0, 1000.0),
    Integrand.mtexcess: (Rate.chi, 10.0, 1000.0),
    Integrand.mtwith: (Rate.chi, 10.0, 1000.0),
    Integrand.mtother: (Rate.omega, 1.5, 10.0),
    Integrand.mtspecific: (Rate.chi, 1.0, 2.0),
    Integrand.mtall: (Rate.omega, 1.5, 10.0),
}
_NEWBORN_AGE, _NEWBORN_DEATHS = 0.1, 10.0
_TIMES_PRIOR_MEAN = 10.0
_TIMES_OTHER_ROWS = 3000.0
_GAP = (_TIMES_OTHER_ROWS, 1e6)  # a still wider one is to a stand-in for zero
_FAR_BELOW = 4.0  # standard deviations


def _above_ceiling(rates: dict[Rate, Allowed], integrand: Integrand, rows: UsableRows) -> Bools:
    rate, usual, most = _CEILINGS[integrand]
    # Without a prior, most of the rows vouch for the rest.
    typical = float(np.quantile(rows.value, 0.75, method="lower"))
    expected = _TIMES_PRIOR_MEAN * (
        typical if np.isinf(rates[rate].expected) else rates[rate].expected
    )
    # People can fall ill several times a year only if they recover as quickly.
    if integrand in _INCIDENCES and rates[Rate.rho].upper > 1.0:
        expected = max(expected, rates[rate].upper)
    newborn = (rows.ages[:, 1] <= _NEWBORN_AGE) & (integrand in _DEATHS)
    return rows.value > np.where(newborn, _NEWBORN_DEATHS, np.clip(expected, usual, most))


def _above_others_of_its_age(rows: UsableRows) -> Bools:
    """A rare disease's rate per 100,000 can be below 1, but dwarfs the others of its decade."""
    above = np.zeros(len(rows), bool)
    for group in equal_groups([rows.age // 10.0, rows.value > 0]):
        values = rows.value[group]
        if len(group) >= 4 and values[0] > 0:
            above[group] = values > _TIMES_OTHER_ROWS * np.quantile(values, 0.75, method="lower")
            # If most rows are of that kind, they show by a gap between them and the rest.
            ordered = np.sort(values)[len(values) // 8 :]
            below = ordered[:-1][np.digitize(ordered[1:] / ordered[:-1], _GAP) == 1]
            if len(below) and np.count_nonzero(values <= below[0]) > 1:
                above[group] |= values > below[0]
    return above


def _suspects(
    data: CheckedData, integrand: Integrand, rows: UsableRows
) -> Iterator[tuple[Bools, str, str]]:
    """The rows, what is wrong with their values, and the remedy."""
    yield (
        (rows.value < 0) & ~data.censored[rows.ids],
        "below 0, which is impossible",
        "Correct meas_value. If it is a code for a missing value, remove the row.",
    )
    if integrand in _PROPORTIONS:
        yield (
            rows.value > 1,
            "above 1, which is impossible for a proportion",
            "If these are percentages, divide meas_value and meas_std by 100; if they are per "
            "100,000, by 100,000.",
        )
    elif integrand in _RATIOS:
        yield (
            (rows.value >= 0) & (rows.value + _FAR_BELOW * rows.std < 1),
            "far below 1, which the model cannot give",
            "Give the ratio itself, not its logarithm, its inverse or its excess over 1.",
        )
    else:
        yield (
            _above_ceiling(data.rates, integrand, rows) | _above_others_of_its_age(rows),
            "so large that it looks like a rate per 100,000 (or per 1,000)",
            "Rates are per person-year: divide meas_value and meas_std by 100,000 (or 1,000). If "
            "the values are right, give the rate a prior mean of their size.",
        )


def _of_integrand(data: CheckedData, integrand: Integrand, rows: UsableRows) -> Iterator[Finding]:
    ids = data.ids[rows.ids]
    for wrong, what, remedy in _suspects(data, integrand, rows):
        if len(suspects := np.flatnonzero(wrong)):
            named = first_few(suspects, lambda k: f"{ids[k]} ({rows.value[k]:g})")
            message = (
                f"In {counted(len(suspects), f'{integrand.name} row')}, meas_value is {what}: "
                f"data_id {named}."
            )
            yield about("impossible_value", "data", ids[suspects], message, remedy)


def impossible_values(data: CheckedData) -> Iterator[Finding]:
    for name in data.tables["integrand"].names:
        if name in INTEGRAND_NAMES and len(rows := data.rows.of(name)):
            yield from _of_integrand(data, Integrand[name], rows)
