"""The Hessian that Ipopt is given: Gauss-Newton, corrected by what recent steps have shown.

Each step s reveals what the Gauss-Newton matrix missed: the change of the Lagrangian's gradient,
less G s. At each iterate, BFGS updates replay those findings on the present G. The gradient is
exact, so this matrix decides how fast the optimum is reached, and not where it lies.
"""

from collections import deque

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.fitting.outer_problem import Trial

# A step that began further away than this, in squared standard deviations, says little about here.
_REACH = 30.0
# Powell's damping: one update leaves at least this share of the curvature along its step.
_LEAST_CURVATURE = 0.2


class Secant:
    def __init__(self, memory: int) -> None:
        self._steps: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=min(memory, 1000))

    def learn(self, old: Trial, new: Trial, multipliers: Floats) -> None:
        step = new.xi - old.xi
        change = new.gradient - old.gradient + multipliers @ (new.jacobian - old.jacobian)
        self._steps.append((old.xi, step, change - 0.5 * (old.curvature + new.curvature) @ step))

    def hessian(self, trial: Trial) -> Floats:
        base, matrix = trial.curvature, trial.curvature.copy()
        for origin, step, missed in self._steps:
            if (trial.xi - origin) @ base @ (trial.xi - origin) > _REACH:
                continue
            change, predicted = base @ step + missed, matrix @ step
            seen, expected = step @ change, step @ predicted
            if seen < _LEAST_CURVATURE * expected:
                share = (1.0 - _LEAST_CURVATURE) * expected / (expected - seen)
                change = share * change + (1.0 - share) * predicted
                seen = _LEAST_CURVATURE * expected
            if seen > 0:
                matrix += np.outer(change, change / seen)
            if expected > 0:
                matrix -= np.outer(predicted, predicted / expected)
        return matrix if np.isfinite(matrix).all() else base
