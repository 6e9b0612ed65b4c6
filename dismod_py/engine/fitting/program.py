"""The outer problem as Ipopt sees it.

Its variables are y = (ξ - origin) / unit, where a unit is about one standard deviation; then two
slacks p, n >= 0 for each kink r, with r - p + n = 0, so that |r| becomes p + n. The objective keeps
its natural unit, the log density, in which the barrier parameter has a meaning.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.fitting.optimality import Multipliers
from dismod_py.engine.fitting.outer_problem import OuterProblem, Trial
from dismod_py.engine.objective.terms import KINK_WEIGHT

# Below this many roundings, a change of the objective is better known from its gradient.
_ROUNDINGS_OF_NOISE = 1e4
# A step that began further away than this, in squared standard deviations, says little about here.
_REACH = 30.0
# Powell's damping: one update leaves at least this fraction of the curvature along its step.
_LEAST_CURVATURE = 0.2


class _Secant:
    """The Hessian that Ipopt is given: Gauss-Newton, corrected by what recent steps have shown.

    Each step s reveals what the Gauss-Newton matrix missed: the change of the Lagrangian's
    gradient, less G s. At each iterate, BFGS updates replay those findings on the present G. The
    gradient is exact, so this matrix decides how fast the optimum is reached, and not where it
    lies.
    """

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


class ScaledProgram:
    def __init__(
        self,
        problem: OuterProblem,
        start: Trial,
        memory: int,
        on_iterate: Callable[[Trial, Multipliers, int], bool],
    ) -> None:
        """`on_iterate` also gets the number of points tried, and returns whether to stop."""
        self._problem, self._on_iterate, self._secant = problem, on_iterate, _Secant(memory)
        self.n_curved, self._n_kinks = n, k = len(start.xi), problem.n_kinks
        self._origin, self._unit = start.xi, 1.0 / np.sqrt(problem.stiffness(start))
        steepest = np.abs(start.jacobian[k:] * self._unit).max(axis=1, initial=0.0)
        self._row_unit = np.concatenate([np.ones(k), np.where(steepest > 1e-30, steepest, 1.0)])
        self.ignored = problem.surplus_sums(start)
        self._row_unit[self.ignored] = 1.0

        kinks = start.rows[:k]
        self.start = np.concatenate(
            [np.zeros(n), np.maximum(kinks, 0) + 0.1, np.maximum(-kinks, 0) + 0.1]
        )
        self.lower = np.concatenate([(problem.lower - start.xi) / self._unit, np.zeros(2 * k)])
        self.upper = np.concatenate(
            [(problem.upper - start.xi) / self._unit, np.full(2 * k, np.inf)]
        )
        self.row_lower = np.where(self.ignored, -np.inf, problem.row_lower / self._row_unit)
        self.row_upper = np.where(self.ignored, np.inf, problem.row_upper / self._row_unit)
        rows, columns = np.nonzero(problem.pattern)
        self.jacobian_places = (
            np.concatenate([rows, np.tile(np.arange(k), 2)]),
            np.concatenate([columns, n + np.arange(2 * k)]),
        )

        self._iterate, self._iterate_value = start, start.smooth
        self._last: tuple[Floats, Trial | None, float] = np.zeros(n), start, start.smooth
        self._tried = 0

    def _at(self, y: Floats) -> tuple[Trial | None, float]:
        """The trial at y, and its smooth value."""
        y = y[: self.n_curved]
        if not np.array_equal(y, self._last[0]):
            here, xi = self._iterate, self._origin + self._unit * y
            trial = self._problem.evaluate(xi, here, self._problem.tolerance_after(xi, here))
            value = math.nan
            if trial is not None:
                # The line search would take rounding errors for a rise, and backtrack without end.
                value = self._iterate_value
                value += 0.5 * float((here.gradient + trial.gradient) @ (trial.xi - here.xi))
                if abs(value - trial.smooth) > _ROUNDINGS_OF_NOISE * trial.point.rounding:
                    value = trial.smooth
            self._last = y, trial, value
            self._tried += 1
        return self._last[1:]

    def objective(self, y: Floats) -> float:
        return self._at(y)[1] + KINK_WEIGHT * float(y[self.n_curved :].sum())

    def gradient(self, y: Floats) -> Floats:
        trial = self._at(y)[0]
        if trial is None:
            return np.full(len(y), np.nan)
        return np.concatenate(
            [trial.gradient * self._unit, np.full(2 * self._n_kinks, KINK_WEIGHT)]
        )

    def rows(self, y: Floats) -> Floats:
        trial = self._at(y)[0]
        if trial is None:
            return np.full(len(self._row_unit), np.nan)
        rows = trial.rows / self._row_unit
        positive, negative = y[self.n_curved :].reshape(2, -1)
        rows[: self._n_kinks] += negative - positive
        return rows

    def jacobian(self, y: Floats) -> Floats:
        trial = self._at(y)[0]
        if trial is None:
            return np.full(len(self.jacobian_places[0]), np.nan)
        scaled = trial.jacobian * self._unit / self._row_unit[:, None]
        return np.concatenate(
            [scaled[self._problem.pattern], np.repeat([-1.0, 1.0], self._n_kinks)]
        )

    def hessian(self) -> Floats:
        return self._secant.hessian(self._iterate) * np.outer(self._unit, self._unit)

    def reached(self, y: Floats, bound_multipliers: Floats, row_multipliers: Floats) -> bool:
        trial, value = self._at(y)
        if trial is None:
            return True
        on_bounds = bound_multipliers[: self.n_curved] / self._unit
        multipliers = Multipliers(
            on_bounds, np.where(self.ignored, 0.0, row_multipliers / self._row_unit)
        )
        if trial is not self._iterate:
            self._secant.learn(self._iterate, trial, multipliers.rows)
        self._iterate, self._iterate_value = trial, value
        tried, self._tried = self._tried, 0
        return self._on_iterate(trial, multipliers, tried)
