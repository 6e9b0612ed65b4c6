"""The data that a fit does not follow, and a second fit where remission would let it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.fit import Fit, fit
from dismod_py.hierarchy.likelihood import row_terms
from dismod_py.hierarchy.problem import (
    LIFE_TABLE,
    MEASURED_BY,
    Measurements,
    Problem,
    RatePlan,
    Source,
    Support,
)

BROAD_AGES = 20.0  # the years that a row may span, and still show a misfit at some age

_CLEAR = 4.0  # standard errors
_CLOSELY = 0.1  # on the log scale
_FAR = np.log(2.0)
_OLD = 70.0  # the age from which a fall in prevalence is put down to deaths


@dataclass(frozen=True)
class Misfit:
    """The rows of a measure that lie furthest from the estimate."""

    ratio: float  # of the data to the estimate
    by: Literal["study", "age", "period", "year"]
    first: int = 0  # age or year
    last: int = 0


def _scores(rows: Measurements, log_values: Floats, scatter: Floats) -> Floats:
    """In standard errors, of which a row counts for at most three."""
    terms = row_terms(rows, log_values, scatter)
    return np.sign(terms.residual) * np.minimum(np.sqrt(terms.deviance), 3)


def _share_within(scores: Floats, group: Ints) -> float:
    """The share of the rows' scatter that is not between the groups."""
    sizes = np.bincount(group)
    if len(scores) <= len(sizes):
        return 1.0
    within = scores - (np.bincount(group, scores) / sizes)[group]
    share = (within @ within / (len(scores) - len(sizes))) / max(float(np.mean(scores**2)), 1e-12)
    return float(np.clip(share, 0.01, 1.0))


def _worst_group(
    rows: Measurements, log_values: Floats, scatter: Floats, groups: Ints
) -> tuple[int, float] | None:
    """The group whose rows lie furthest from their values, and their ratio, if that is clear.

    Each row counts by its precision. A misfit swells the scatter that is learned, and would hide
    behind it, so only the scatter within groups is allowed for. Groups in which the measure is
    under a twentieth of its peak are passed over.
    """
    values = np.exp(np.where(rows.binomial, np.minimum(log_values, -1e-9), log_values))
    names, group = np.unique(groups, return_inverse=True)
    scatter = scatter * _share_within(_scores(rows, np.log(values), scatter), group)
    ratios, weights = rows.cases / rows.size / values, 1 / (1 / (rows.size * values) + scatter)
    scores = _scores(rows, np.log(values), scatter) * np.sqrt(weights)
    total = np.bincount(group, weights)
    score, ratio, level = (
        np.bincount(group, x) / total for x in (scores, weights * ratios, weights * values)
    )
    is_off = (np.abs(score) > _CLEAR / np.sqrt(total)) & (np.abs(ratio - 1) > _CLOSELY)
    is_off &= level * np.maximum(ratio, 1) > level.max() / 20
    worst = np.argmax(np.abs(np.log(ratio + 0.01)) * is_off)
    return (int(names[worst]), float(ratio[worst])) if is_off.any() else None


def _as_a_whole(fitted: Fit, chosen: Bools) -> Misfit | None:
    """A few studies are too few to average, but they may each be outlying on the same side."""
    rows = fitted.model.problem.rows
    series = np.unique(rows.series[chosen & (rows.source == Source.study)])
    biases = fitted.point.effects.series[series]
    if not len(biases):
        return None
    is_off = biases.min() > _FAR or biases.max() < -_FAR
    if len(biases) > 4:
        error = biases.std(ddof=1) / np.sqrt(len(biases))
        is_off |= abs(biases.mean()) > max(_CLEAR * error, 2 * _CLOSELY)
    elif (rows.source[chosen] != Source.study).any():
        return None
    return Misfit(float(np.exp(biases.mean())), "study") if is_off else None


def _in_part(fitted: Fit, chosen: Bools) -> Misfit | None:
    """At some ages; or, for registers, in some years."""
    model, point = fitted.model, fitted.point
    chosen = chosen & (np.ptp(model.problem.rows.ages, axis=1) <= BROAD_AGES)
    rows = model.problem.rows.take(chosen)
    if not len(rows):
        return None
    values = (point.log_values - model.misfit(point.effects.shared))[chosen]
    with_bias = values + point.effects.series[rows.series]
    # A register is meant to be followed, so a large scatter about it is no excuse.
    most = _CLOSELY**2 + fitted.priors.weighting[chosen]
    scatter = fitted.priors.scatter(model)[chosen]
    scatter = np.where(rows.source == Source.study, scatter, np.minimum(scatter, most))
    decades = np.minimum(rows.ages.mean(axis=1) // 10, 9).astype(np.int64) * 10
    if worst := _worst_group(rows, with_bias, scatter, decades):
        return Misfit(worst[1], "age", worst[0], worst[0] + 9)
    if (rows.source == Source.study).any():
        return None
    values = np.where(rows.source == Source.register_year, values, with_bias)
    years = rows.times.mean(axis=1).astype(np.int64)
    if worst := _worst_group(rows, values, scatter, years):
        return Misfit(worst[1], "year", worst[0], worst[0])
    if worst := _worst_group(rows, values, scatter, years // 5 * 5):
        return Misfit(worst[1], "period", worst[0], worst[0] + 4)
    return None


def misfits(fitted: Fit) -> dict[Integrand, Misfit]:
    """The measures that the estimate does not follow: at all, at some ages, or in some years."""
    rows, used = fitted.model.problem.rows, fitted.model.used
    found = {}
    for kind in map(Integrand, np.unique(rows.integrand[used & ~rows.measure(*LIFE_TABLE)])):
        chosen = used & rows.measure(kind)
        if misfit := _as_a_whole(fitted, chosen) or _in_part(fitted, chosen):
            found[kind] = misfit
    return found


def _lack_of_remission(fitted: Fit) -> float:
    """On the log scale, the worst misfit of the two kinds that a missing remission causes.

    Either prevalence falls with age faster than the estimate can, or the estimate follows it by
    far more deaths than are measured.
    """
    problem, used = fitted.model.problem, fitted.model.used
    of_deaths = used & problem.rows.measure(*MEASURED_BY[Rate.chi], Integrand.mtspecific)
    too_many = _as_a_whole(fitted, of_deaths)
    gaps = [0.0, -np.log(too_many.ratio)] if too_many else [0.0]
    if problem.rates[Rate.iota].support == Support.inferred:
        before_old_age = problem.rows.ages.mean(axis=1) < _OLD
        chosen = used & problem.rows.measure(Integrand.prevalence) & before_old_age
        if (by_age := _in_part(fitted, chosen)) and by_age.by == "age":
            gaps.append(abs(np.log(by_age.ratio + 0.01)))
    return float(max(gaps))


def closest_fit(problem: Problem, each_iteration: Callable[[], None] = lambda: None) -> Fit:
    """Remission of which nothing is said is zero, unless inferring it mends most of a misfit."""
    fitted = fit(problem, each_iteration)
    if problem.may_remit and Rate.iota in problem.rates and (gap := _lack_of_remission(fitted)):
        remitting = fit(problem.with_rate(Rate.rho, RatePlan(Support.inferred)), each_iteration)
        if _lack_of_remission(remitting) < gap / 2:
            return remitting
    return fitted
