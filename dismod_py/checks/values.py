"""Measured values that their integrand cannot take, or takes only in other units."""

from collections.abc import Iterator

import numpy as np

from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.arrays import NONE, Bools, Floats
from dismod_py.common.names import CENSORED_DENSITIES, Integrand, Rate
from dismod_py.engine.model.row_terms import equal_groups
from dismod_py.engine.model.structure import Measurements
from dismod_py.inputs.read import Inputs

_SHARES = (Integrand.susceptible, Integrand.withC, Integrand.prevalence)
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
_TIMES_LIKE_ROWS = 3000.0
_GAP = (_TIMES_LIKE_ROWS, 1e6)  # a still wider one is to a stand-in for zero
_FAR_BELOW = 4.0  # standard deviations


def _largest(inputs: Inputs, rate: Rate, by_variable: Floats) -> float:
    """Over the parent's grid for a rate."""
    variables = inputs.variables
    own = (variables.of_piece("rate") == rate) & (variables.of_piece("multiplier") == NONE)
    return float(by_variable[own & ~variables.random].max(initial=0.0))


def _above_ceiling(inputs: Inputs, integrand: Integrand, data: Measurements) -> Bools:
    rate, usual, most = _CEILINGS[integrand]
    variables = inputs.variables
    expected = _TIMES_PRIOR_MEAN * _largest(inputs, rate, variables.mean)
    # People can fall ill several times a year only if they recover as quickly.
    if integrand in _INCIDENCES and _largest(inputs, Rate.rho, variables.upper) > 1.0:
        expected = max(expected, _largest(inputs, rate, variables.upper))
    newborn = (data.rows.age_upper <= _NEWBORN_AGE) & (integrand in _DEATHS)
    return data.value > np.where(newborn, _NEWBORN_DEATHS, np.clip(expected, usual, most))


def _above_like_rows(data: Measurements) -> Bools:
    """A rare disease's rate per 100,000 can be below 1, but dwarfs the others of its decade."""
    found = np.zeros(len(data.rows), bool)
    decade = (data.rows.age_lower + data.rows.age_upper) // 20.0
    for group in equal_groups([decade, data.value > 0]):
        values = data.value[group]
        if len(group) >= 4 and values[0] > 0:
            found[group] = values > _TIMES_LIKE_ROWS * np.quantile(values, 0.75, method="lower")
            # If most rows are of that kind, they show by a gap between them and the rest.
            ordered = np.sort(values)[len(values) // 8 :]
            for below in ordered[:-1][np.digitize(ordered[1:] / ordered[:-1], _GAP) == 1][:1]:
                found[group] |= (values > below) & (np.count_nonzero(values <= below) > 1)
    return found


def _suspects(
    inputs: Inputs, integrand: Integrand, data: Measurements
) -> Iterator[tuple[Bools, str, str]]:
    """The rows, what is wrong with their values, and the remedy."""
    yield (
        (data.value < 0) & ~np.isin(data.density, CENSORED_DENSITIES),
        "below 0, which is impossible",
        "Correct meas_value. If it is a code for a missing value, remove the row.",
    )
    if integrand in _SHARES:
        yield (
            data.value > 1,
            "above 1, which is impossible for a proportion",
            "If these are percentages, divide meas_value and meas_std by 100; if they are per "
            "100,000, by 100,000.",
        )
    elif integrand in _RATIOS:
        yield (
            (data.value >= 0) & (data.value + _FAR_BELOW * data.std < 1),
            "far below 1, which the model cannot give",
            "Give the ratio itself, not its logarithm, its inverse or its excess over 1.",
        )
    else:
        yield (
            _above_ceiling(inputs, integrand, data) | _above_like_rows(data),
            "so large that it looks like a rate per 100,000 (or per 1,000)",
            "Rates are per person-year: divide meas_value and meas_std by 100,000 (or 1,000). If "
            "the values are right, give the rate a prior mean of their size.",
        )


def _of_integrand(inputs: Inputs, integrand: Integrand, data: Measurements) -> Iterator[Finding]:
    ids = data.rows.ids
    for wrong, what, remedy in _suspects(inputs, integrand, data):
        if len(rows := np.flatnonzero(wrong)):
            named = first_few(rows, lambda k: f"{ids[k]} ({data.value[k]:g})")
            message = (
                f"In {counted(len(rows), f'{integrand.name} row')}, meas_value is {what}: "
                f"data_id {named}."
            )
            yield about("impossible_value", "data", ids[rows], message, remedy)


def impossible_values(inputs: Inputs, used: Measurements) -> Iterator[Finding]:
    for group in equal_groups([used.rows.integrand_id]):
        integrand = inputs.model.integrands[used.rows.integrand_id[group[0]]]
        if integrand != Integrand.mulcov:
            yield from _of_integrand(inputs, integrand, used.take(group))
