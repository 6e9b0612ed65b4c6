"""An effect for each study on each measure, so that its many rows count as one study.

The spread τ of those effects comes from studies of one place, whose differences no place's effect
can explain. With m and v the mean and its variance of a study's log residuals, and weights w,

    E Σ w (m - m̄)² = Σ w (v + τ²) (1 - w / Σ w)

within each place, as in DerSimonian and Laird's estimate. Each measure's τ is drawn towards that of
all measures together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.inputs.nine_tables.defaults.densities import LIFE_TABLE
from dismod_py.inputs.nine_tables.defaults.pilot_fit import PilotFit

MOST_EFFECTS = 1000
_ROW_NOISE = 0.1  # on the log scale, beyond a row's own error
_USUAL_SPREAD = 0.2
_LEAST_SPREAD = 0.05
_BORROWED = 3.0  # degrees of freedom
_REGISTER_ROWS = 40


@dataclass(frozen=True)
class _Scatter:
    excess: float  # of the weighted squares, over what sampling explains
    per_variance: float  # how much of that a τ² of 1 gives
    freedom: int
    within: Floats  # the rows' residuals, less their study's mean
    has_effects: bool


def _scatter(pilot: PilotFit, studies: Ints) -> _Scatter:
    rows = pilot.rows
    level = np.maximum(rows.value, rows.std / 2)
    precision = 1 / (np.minimum(rows.std / level, 2.0) ** 2 + _ROW_NOISE**2)
    # A study of several places is, here, one study in each.
    _, study = np.unique(studies[rows.ids] * (rows.node.max() + 1) + rows.node, return_inverse=True)
    sizes, variance = np.bincount(study), 1 / np.bincount(study, precision)
    means = np.bincount(study, precision * pilot.residuals.clip(-1.5, 1.5)) * variance
    nodes = np.zeros(len(sizes), np.int64)
    nodes[study] = rows.node
    _, place = np.unique(nodes, return_inverse=True)
    weights = 1 / (variance + _USUAL_SPREAD**2)
    total = np.bincount(place, weights)
    deviations = means - (np.bincount(place, weights * means) / total)[place]
    leverage = weights * (1 - weights / total[place])
    freedom = len(sizes) - len(total)
    is_register = not freedom and np.median(sizes) >= _REGISTER_ROWS
    inflation = np.sqrt(sizes / np.maximum(sizes - 1, 1))[study]
    return _Scatter(
        excess=float(weights @ deviations**2 - leverage @ variance),
        per_variance=float(leverage.sum()),
        freedom=freedom,
        within=np.where(sizes[study] > 1, (pilot.residuals - means[study]) * inflation, np.nan),
        # Where most rows are a study each, minimum_meas_cv does the same with no variables.
        has_effects=len(sizes) > 1 and (sizes[study] > 1).mean() > 0.5 and not is_register,
    )


@dataclass(frozen=True)
class StudyEffects:
    spreads: dict[str, float]  # by integrand
    studies: Ints  # those that have effects
    pilots: dict[str, PilotFit]  # of the rows that share a study, less that study's effect
    too_many: bool = False


def study_effects(pilots: Mapping[str, PilotFit], studies: Ints) -> StudyEffects:
    """`studies` are by data row."""
    scatters = {
        name: _scatter(pilot, studies) for name, pilot in pilots.items() if name not in LIFE_TABLE
    }
    none = StudyEffects({}, np.zeros(0, np.int64), {})
    if sum(scatter.freedom for scatter in scatters.values()) < _BORROWED:
        return none
    per_variance = sum(scatter.per_variance for scatter in scatters.values())
    pooled = max(sum(scatter.excess for scatter in scatters.values()) / per_variance, 0.0)
    spreads, within = {}, {}
    for name, scatter in scatters.items():
        alone = max(scatter.excess, 0.0) / scatter.per_variance if scatter.freedom else 0.0
        variance = (scatter.freedom * alone + _BORROWED * pooled) / (scatter.freedom + _BORROWED)
        if scatter.has_effects and variance >= _LEAST_SPREAD**2:
            spreads[name], shared = round(variance**0.5, 2), ~np.isnan(scatter.within)
            rows, residuals = pilots[name].rows.take(shared), scatter.within[shared]
            expected = pilots[name].expected[shared]
            within[name] = replace(pilots[name], rows=rows, expected=expected, residuals=residuals)
    if not spreads:
        return none
    affected = np.unique(np.concatenate([studies[pilots[name].rows.ids] for name in spreads]))
    if len(affected) * len(spreads) > MOST_EFFECTS:
        return replace(none, too_many=True)
    return StudyEffects(spreads, affected, within)
