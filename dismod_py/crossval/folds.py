"""Cross-validation on arrays: the folds, and the prediction of each fold's rows from the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.common.errors import Fault, InputError
from dismod_py.hierarchy.likelihood import row_terms
from dismod_py.hierarchy.misfit import closest_fit
from dismod_py.hierarchy.problem import LIFE_TABLE, Measurements, Problem
from dismod_py.hierarchy.spreads import TAIL_SCALES

FOLDS = 5
_REPLICATES = 600  # of each row, from which its predictive interval is read
_ROWS_AT_ONCE = 2000


def deal_folds(problem: Problem, by: str, rng: np.random.Generator) -> Ints:
    """Each row's fold; NONE for life tables, which always stay, and for rows that are not used.

    Studies or places are dealt out measure by measure, the rarest first, so that every fit keeps
    some data on each measure if that is possible.
    """
    rows = problem.rows
    tested = ~problem.held_out & ~rows.measure(*LIFE_TABLE)
    names, unit = np.unique(
        (rows.study if by == "study" else rows.node)[tested], return_inverse=True
    )
    if len(names) < FOLDS:
        other, plural = ("place", "studies") if by == "study" else ("study", "places with data")
        others = len(np.unique((rows.node if by == "study" else rows.study)[tested]))
        remedy = f"Use --by {other}." if others >= FOLDS else "Add more."
        message = f"The {FOLDS} folds need at least {FOLDS} {plural}, but there are {len(names)}."
        raise InputError(Fault(f"{message} {remedy}", "data"))
    kinds = rows.integrand[tested]
    rarest = np.full(len(names), len(rows) + 1)
    np.minimum.at(rarest, unit, np.bincount(kinds)[kinds])
    places = np.argsort(np.lexsort((rng.random(len(names)), rarest)))
    folds = np.full(len(rows), NONE)
    folds[tested] = places[unit] % FOLDS
    return folds


@dataclass(frozen=True)
class Predictions:
    """Of the rows of one fold, in their order."""

    predicted: Floats  # the median of the true value that a study like this one would measure
    lower: Floats  # the 95% interval of the row's own value, with its sampling error
    upper: Floats
    covered: Bools
    log_error: Floats  # of predicted over observed, with half a case added to each
    log_score: Floats
    surprise: Floats  # of the row's whole study, in standard deviations
    converged: bool


def _log_score(rows: Measurements, centre: Floats, variances: Floats, shares: Floats) -> Floats:
    """The log probability of each count, by Laplace's method at each scale of a study's bias."""
    from scipy.special import gammaln, logsumexp, xlogy

    k, n = rows.cases, rows.size
    others = np.where(rows.binomial, n - k, 1.0)
    binomial = gammaln(n + 1) - gammaln(others + 1) + xlogy(k, k / n) + xlogy(others, others / n)
    at_best = np.where(rows.binomial, binomial, xlogy(k, k) - k) - gammaln(k + 1)
    logs = []
    for variance in variances.T:
        terms = row_terms(rows, centre, variance)
        logs.append(-(terms.deviance + np.log1p(terms.information * variance)) / 2)
    return at_best + logsumexp(np.array(logs).T, b=shares, axis=1)


def _intervals(
    rows: Measurements, centre: Floats, variances: Floats, shares: Floats, rng: np.random.Generator
) -> Floats:
    """(lower or upper, row), in cases."""
    from scipy.special import ndtri

    ranks = (np.arange(_REPLICATES) + 0.5) / _REPLICATES
    scale = np.searchsorted(np.cumsum(shares)[:-1], ranks)
    deviates = np.concatenate([ndtri((np.arange(n) + 0.5) / max(n, 1)) for n in np.bincount(scale)])
    limits = np.empty((2, len(rows)))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        logs = centre[part, None] + np.sqrt(variances[part][:, scale]) * deviates
        true, size, binomial = (
            np.exp(np.minimum(logs, 20.0)),
            rows.size[part, None],
            rows.binomial[part],
        )
        cases = np.empty_like(true)
        cases[~binomial] = rng.poisson(np.minimum(size * true, 1e15)[~binomial])
        people = np.ceil(size[binomial]).astype(np.int64)
        cases[binomial] = rng.binomial(people, np.minimum(true[binomial], 1.0))
        limits[:, part] = np.quantile(cases, [0.025, 0.975], axis=1, method="nearest")
    return limits


def predict_fold(
    problem: Problem, held_out: Bools, seed: int, each_iteration: Callable[[], None] = lambda: None
) -> Predictions:
    """Fit without the rows, and predict them as those of new studies."""
    fitted = closest_fit(problem.with_held_out(held_out), each_iteration)
    model, priors, rows = fitted.model, fitted.priors, problem.rows.take(held_out)
    centre, scatter = fitted.point.log_values[held_out], priors.scatter(model)[held_out]
    of_model = np.maximum(fitted.row_variances[held_out] - fitted.variances.series[rows.series], 0)
    held = model.tree.totals(model.held_variances(priors))[rows.node]
    of_model += (fitted.point.jacobian[held_out, : held.shape[1]] ** 2 * held).sum(axis=1)
    spread = model.design.series_spread[rows.series]
    scales = np.where(model.heavy[spread, None], TAIL_SCALES, 1.0)
    of_study = (np.exp(priors.log_spreads)[spread, None] * scales) ** 2
    variances, shares = (of_model + scatter)[:, None] + of_study, priors.study_tails
    lower, upper = _intervals(rows, centre, variances, shares, np.random.default_rng(seed))

    predicted = np.where(rows.binomial, np.minimum(np.exp(centre), 1.0), np.exp(centre))
    expected, observed = rows.size * predicted + 0.5, rows.cases + 0.5
    log_error = np.log(expected / observed)
    weights = 1 / (1 / np.sqrt(expected * observed) + scatter)
    series = np.unique(rows.series, return_inverse=True)[1]
    total, missed, shared = (
        np.bincount(series, weights * x)[series]
        for x in (1.0, log_error, of_model + of_study[:, 0])
    )
    return Predictions(
        predicted,
        lower / rows.size,
        np.where(rows.binomial, np.minimum(upper / rows.size, 1.0), upper / rows.size),
        (lower <= np.round(rows.cases)) & (np.round(rows.cases) <= upper),
        log_error,
        _log_score(rows, centre, variances, shares),
        -missed / total / np.sqrt((shared + 1) / total),
        fitted.converged,
    )
