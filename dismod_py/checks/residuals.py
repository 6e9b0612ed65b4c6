"""Residuals that chance does not explain: single rows, and groups that lean one way.

Each threshold grows with the number of comparisons, so that a model that is right seldom has a
finding, however many rows it has.
"""

import math
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.names import (
    CENSORED_DENSITIES,
    NONSMOOTH_DENSITIES,
    STUDENT_DENSITIES,
    Density,
)
from dismod_py.engine.model.row_terms import equal_groups
from dismod_py.engine.model.structure import Measurements
from dismod_py.inputs.read import Inputs

_FALSE_ALARMS = 0.002  # for each family of comparisons
_HEAVY_TAILS = 1.75  # how much further out the threshold is for Laplace's and Student's densities
_CLIP = 3.0  # so that one wild row is not taken for a bias
_LEAST_BIAS = 0.25  # standard deviations; with many rows, a trifle would be significant
_LEAST_ROWS = 3
_BAND_YEARS = 10.0


def _threshold(comparisons: int) -> float:
    return -NormalDist().inv_cdf(_FALSE_ALARMS / 2.0 / max(comparisons, 1))


def _surprise(used: Measurements, averages: Floats, residuals: Floats) -> Floats:
    """The size of each residual, on about the scale of a standard normal number.

    One case where 0.01 are expected has a residual of 10, so a count goes by its deviance.
    """
    share = used.value
    deviance = np.where(share > 0, share * np.log(share / averages), 0.0)
    deviance += np.where(share < 1, (1 - share) * (np.log1p(-share) - np.log1p(-averages)), 0.0)
    root = np.fmin(np.sqrt(2.0 * used.sample_size * np.abs(deviance)), np.abs(residuals))
    sizes = np.where(used.density == Density.binomial, root, np.abs(residuals))
    heavy = np.isin(used.density, (*STUDENT_DENSITIES, *NONSMOOTH_DENSITIES))
    return np.where(heavy, sizes / _HEAVY_TAILS, sizes)


def worst_residuals(
    inputs: Inputs, used: Measurements, averages: Floats, residuals: Floats
) -> Iterator[Finding]:
    rows = np.flatnonzero(_surprise(used, averages, residuals) > _threshold(len(residuals)))
    names, ids = inputs.tables["integrand"].names, used.rows.ids

    def word(row: int) -> str:
        return (
            f"{ids[row]} ({residuals[row]:+.1f}: {names[used.rows.integrand_id[row]]} "
            f"{used.value[row]:.4g}, model {averages[row]:.4g})"
        )

    if len(rows):
        rows = rows[np.argsort(-np.abs(residuals[rows]), kind="stable")]
        message = (
            f"The weighted residual is too large for chance in {len(rows)} of "
            f"{counted(len(ids), 'data row')}. The worst: data_id {first_few(rows.tolist(), word)}."
        )
        remedy = (
            "Compare these rows with their sources. If they are right, their meas_std is too small "
            "or the model too stiff: set minimum_meas_cv, use students or log_students, or add "
            "grid points or covariates."
        )
        yield about("large_residual", "data", ids[rows], message, remedy)


class _Grouping(NamedTuple):
    by: str
    keys: Floats | Ints  # by row
    name: Callable[[int], str]  # of the group that a row is in
    remedy: str


def _bands(inputs: Inputs, axis: str, lower: Floats, upper: Floats) -> _Grouping:
    remedy = (
        f"Give the rates more {axis}s in their grids, or loosen their d{axis} priors and limits."
    )
    if inputs.tables.nine:
        remedy = f"In the rate table, give more {axis}_knots, or a smaller {axis}_smoothness."
    start = (lower + upper) / 2.0 // _BAND_YEARS * _BAND_YEARS
    return _Grouping(
        axis,
        start,
        lambda row: f"{axis}s {start[row]:g} to {start[row] + _BAND_YEARS:g}",
        remedy,
    )


def _groupings(inputs: Inputs, used: Measurements) -> list[_Grouping]:
    rows, names = used.rows, inputs.tables["node"].names
    remedy = (
        "Give the rates child effects with wider priors and run `fit both`, or add a covariate. "
        "A node below a child shares that child's effects, so give it its own with `cascade`."
    )
    return [
        _bands(inputs, "age", rows.age_lower, rows.age_upper),
        _bands(inputs, "time", rows.time_lower, rows.time_upper),
        _Grouping("node", rows.node, lambda row: f"node {names[rows.node[row]]!r}", remedy),
    ]


def _leaning(groups: list[Ints], scores: Floats, comparisons: int) -> list[Ints]:
    """The groups whose mean score is notable and beyond chance, the surest first.

    Scores that scatter more than they should, within the groups, raise the bar.
    """
    sizes = np.array([len(group) for group in groups])
    means = np.array([scores[group].mean() for group in groups])
    squares = sum(float(scores[group].var()) * len(group) for group in groups)
    spread = max(1.0, math.sqrt(squares / max((sizes - 1).sum(), 1)))
    z = np.abs(means) * np.sqrt(sizes) / spread
    found = (z > _threshold(comparisons)) & (np.abs(means) > _LEAST_BIAS) & (sizes >= _LEAST_ROWS)
    return [groups[k] for k in np.argsort(-z, kind="stable") if found[k]]


def _scores(used: Measurements, residuals: Floats) -> Floats:
    """Residuals with a mean of about zero if the model is right. A count is too skewed to clip
    on its own scale, and a censored row's residual is less than it would have been."""
    reach = np.where(used.density == Density.binomial, _CLIP**2, _CLIP)
    censored = np.isin(used.density, CENSORED_DENSITIES) & (used.value <= 0)
    # Below a limit r, a standard normal number has the mean -φ(r) / Φ(r).
    scores, normal = np.clip(residuals, -_CLIP, reach), NormalDist()
    scores[censored] = [-normal.pdf(r) / normal.cdf(r) for r in scores[censored].tolist()]
    return np.clip(scores, -reach, reach)


def residual_bias(inputs: Inputs, used: Measurements, residuals: Floats) -> Iterator[Finding]:
    """By integrand; and within each, by what is left over for a band of age or time, or a node."""
    scores, ids, integrand_id = _scores(used, residuals), used.rows.ids, used.rows.integrand_id
    integrands, groupings = equal_groups([integrand_id]), _groupings(inputs, used)
    comparisons = [len(equal_groups([integrand_id, grouping.keys])) for grouping in groupings]

    def lean(group: Ints) -> str:
        side = "above" if scores[group].mean() > 0 else "below"
        return f"{side} the model (mean residual {residuals[group].mean():+.2f}, {len(group)} rows)"

    for own in integrands:
        name = inputs.tables["integrand"].names[integrand_id[own[0]]]
        left = scores
        if _leaning([own], scores, len(integrands)):
            message = f"The integrand {name} is biased: its data lie {lean(own)}."
            remedy = (
                "It disagrees with other integrands, or with the priors. Check its units and case "
                "definition, widen the rates' priors and limits, or add a meas_value multiplier."
            )
            yield about("residual_bias", "data", ids[own], message, remedy)
            left = scores - scores[own].mean()
        for grouping, count in zip(groupings, comparisons, strict=True):
            groups = [own[group] for group in equal_groups([grouping.keys[own]])]
            # A group that the model fits is not at fault for differing from its integrand.
            found = [g for g in _leaning(groups, left, count) if _leaning([g], scores, 1)]
            if found:
                parts = [f"for {grouping.name(group[0])}, {lean(group)}" for group in found]
                listed = first_few(parts, gap="; ")
                message = f"{name} is biased by {grouping.by}. Its data lie, {listed}."
                rows = ids[np.concatenate(found)]
                yield about("residual_bias", "data", rows, message, grouping.remedy)
