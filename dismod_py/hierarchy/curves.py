"""The knots of the model, and the curves in age and in time of which its log rates are sums."""

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.names import Rate
from dismod_py.hierarchy.cohorts import Grid
from dismod_py.hierarchy.problem import Measurements, Problem, Support

SLOPE_FADES = 20.0
"""The years over which a slope is carried on past the data."""

_AGES = (0, 1, *np.arange(2.5, 20, 2.5).tolist(), *range(20, 101, 5))
_MOST_TIME_STEPS = 10


def stretched_ages(ages: Floats) -> Floats:
    """Age on a scale on which rates change about equally fast: childhood is longer."""
    return ages + 10 * np.log1p(ages / 2)


def waves(x: Floats, low: float, high: float, first: int, last: int) -> Floats:
    """(x, k): a line, and then ever finer and smaller cosines. They are level outside the range."""
    position, order = np.clip((x - low) / (high - low), 0, 1), np.arange(first, last + 1)
    cosines = np.cos(np.pi * position[:, None] * order) * (first / order)
    return np.where(order == 1, 1 - 2 * position[:, None], cosines)


def ageing(ages: Floats, bend: float = 8.0) -> Floats:
    """The usual course of log excess mortality: level until about 50, and then up 4% a year.

    It turns within about `bend` years either side.
    """
    return 0.04 * bend * np.logaddexp(0, (ages - 50) / bend)


def onset(ages: Floats, youngest: float) -> Floats:
    """The usual course of log incidence where no row is of anyone under the age `youngest`.

    Studies leave out the young mostly where a disease is rare among them. Without this, the cases
    that the first rows show could as well have begun in infancy.
    """
    return -0.12 * 3 * np.logaddexp(0, (youngest - 5 - ages) / 3)


def walk(
    knots: Floats, centre: float, data_ages: tuple[float, float], fades: tuple[float, float]
) -> tuple[Floats, Floats]:
    """The curves of a slope of one per decade at the centre, and of each change of slope.

    The walk runs outwards from the centre. Below and above the ages of the data, its slope falls
    by a factor of e in so many years as `fades` gives.
    """
    widths, stretched = np.diff(knots) / 10, np.diff(stretched_ages(knots)) / 10
    middles = (knots[1:] + knots[:-1]) / 2
    start = int(np.abs(middles - centre).argmin())
    beyond = np.maximum((data_ages[0] - middles) / fades[0], (middles - data_ages[1]) / fades[1])
    fading = np.exp(-np.maximum(beyond, 0))
    slopes = np.zeros((len(widths), len(widths)))
    slopes[:, start] = fading
    for k in range(len(widths)):
        if k != start:
            outwards, inner = (slice(k, None), k - 1) if k > start else (slice(k + 1), k + 1)
            size = np.sqrt((stretched[k] + stretched[inner]) / 2) * stretched[k] / widths[k]
            slopes[outwards, k] = size * fading[outwards] / np.sqrt(fading[k])
    curves = np.vstack([np.zeros(len(widths)), np.cumsum(slopes * widths[:, None], axis=0)])
    curves -= curves[start]
    return curves[:, [start]], np.delete(curves, start, axis=1)


def years_of(rows: Measurements) -> tuple[float, float]:
    """The first and last. They are one if the rows are too close in time to show a trend."""
    middles = rows.times.mean(axis=1)
    if np.ptp(middles) < 3:
        return (float(np.median(middles)),) * 2
    return float(middles.min()), float(middles.max())


def grid_of(problem: Problem, covariates: list[int]) -> Grid:
    settings = [plan.settings for plan in problem.rates.values()]
    ages = [
        *_AGES,
        *(age for given in settings for age in (*(given.age_knots or ()), given.zero_before)),
    ]
    first, last = years_of(problem.rows.take(~problem.held_out))
    steps = min(int(np.ceil((last - first) / 2)), _MOST_TIME_STEPS)
    times = [*np.linspace(first, last, steps + 1), last + 5, last + 15, last + 40]
    times += [first - 40, first - 15, first - 5] if steps else []
    knots = np.unique([*times, *(time for given in settings for time in given.time_knots or ())])
    beyond = knots - np.clip(knots, first, last)
    trend = knots - beyond - (first + last) / 2
    trend -= np.sign(beyond) * SLOPE_FADES * np.expm1(-np.abs(beyond) / SLOPE_FADES)
    plans = [problem.rates.get(rate) for rate in Rate]
    fitted = np.array([plan is not None and plan.support != Support.assumed for plan in plans])
    return Grid(
        ages=np.unique(np.array(ages, float)),
        times=knots,
        trend=trend / 10,
        covariate_times=problem.covariate_times,
        covariates=np.ascontiguousarray(problem.place_covariates[:, :, covariates]),
        onset=np.array([np.inf if plan is None else plan.settings.zero_before for plan in plans]),
        slot=np.where(fitted, np.cumsum(fitted) - 1, NONE),
    )
