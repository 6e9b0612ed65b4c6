"""Effects that have run so far that a fit may have ended at a false optimum.

While the rates are far off, the objective falls fastest by switching some rows off: a multiplier
takes their model value to zero, a noise multiplier drowns them, or a child's effect turns them into
outliers of a Student's t. Out there the objective is level, and nothing leads back.
"""

from collections.abc import Callable

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, look_up
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.model.structure import Measurements

_FAR = 2.5  # in the logarithm of a rate or a measurement: a factor of 12
_VANISHED = 15.0  # no child differs from its parent by a factor of three million
_OUTLYING, _MANY = 3.0, 0.1


def _many_outliers(data: Measurements, residuals: Floats) -> bool:
    """Among the rows of some child. Otherwise far children are simply far."""
    groups = data.rows.child + 1
    outliers = np.bincount(groups, np.abs(residuals) > _OUTLYING)
    return bool((outliers > _MANY * np.bincount(groups)).any())


def diverged_effects(problem: FitProblem, x: Floats, residuals: Callable[[], Floats]) -> Bools:
    """`residuals` gives those of the rows that are not held out."""
    model, variables, limits = problem.model, problem.variables, problem.constraints
    data = problem.data.take(~problem.data.held_out)
    reach = np.abs(data.rows.differences).max(axis=0, initial=0.0)
    sizes = np.array([reach[m.covariate] for m in model.multipliers])
    noisy = np.array([m.kind == "meas_noise" for m in model.multipliers], bool)
    multiplier, is_child = variables.of_piece("multiplier"), variables.of_piece("child") != NONE
    effect = np.abs(x - variables.mean) * np.where(is_child, 1.0, look_up(sizes, multiplier, 0.0))
    if (effect[is_child] > _FAR).any() and not _many_outliers(data, residuals()):
        effect[is_child & (effect < _VANISHED)] = 0.0
    drowning = (x > 0.999 * limits.upper) & (x > 10.0 * variables.mean)
    return limits.free & np.where(look_up(noisy, multiplier, False), drowning, effect > _FAR)
