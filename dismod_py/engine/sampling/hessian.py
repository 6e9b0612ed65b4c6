"""The Hessian of the Laplace objective in the fixed effects, by differences of its gradient."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.fitting.outer_problem import OuterProblem, Trial
from dismod_py.engine.objective.joint_density import KINK_WEIGHT
from dismod_py.engine.objective.laplace import EXACT_INNER_TOLERANCE

# Steps are in units of about one standard deviation.
_STEP = 3e-5
_AT_CORNER = 1e-5
_EXTRAPOLATION_STEPS = 0.2 / 2.0 ** np.arange(9)

Method = Literal["forward", "central", "extrapolated"]
"""These give about four digits, eight, and nearly all, for 1, 2 and 18 gradients a column."""


class Hessian(NamedTuple):
    matrix: Floats
    noise: float
    """The error of an eigenvalue, once the diagonal is scaled to 1: from the lack of symmetry."""
    of_kinks: Floats
    """What the absolute values add, away from their corners, because their residuals are curved."""


def gradient_of_kinks(problem: OuterProblem, centre: Trial, trial: Trial) -> Floats:
    """At `trial`, with each residual keeping the sign that it has at `centre`."""
    residuals = centre.rows[: problem.n_kinks]
    signs = np.sign(residuals) * (np.abs(residuals) > _AT_CORNER)
    return KINK_WEIGHT * signs @ trial.jacobian[: problem.n_kinks]


class _Differences:
    """A column has two rows: for the smooth part, and for the kinks."""

    def __init__(self, problem: OuterProblem, centre: Trial) -> None:
        self._problem, self._centre = problem, centre
        self._unit = 1.0 / np.sqrt(problem.stiffness(centre))
        self._at_centre = self._gradients(centre)

    def _gradients(self, trial: Trial) -> Floats:
        return np.array([trial.gradient, gradient_of_kinks(self._problem, self._centre, trial)])

    def _slope(self, index: int, step: float, *tolerance: float) -> Floats:
        """The one-sided difference quotient, or NaN."""
        centre = self._centre
        xi = centre.xi.copy()
        xi[index] += step * self._unit[index]
        trial = self._problem.evaluate(xi, centre, *tolerance)
        if trial is None:
            return np.full((2, len(xi)), np.nan)
        return (self._gradients(trial) - self._at_centre) / (xi[index] - centre.xi[index])

    def forward(self, index: int) -> Floats:
        slope = self._slope(index, _STEP)
        return self.central(index) if np.isnan(slope).any() else slope

    def central(self, index: int) -> Floats:
        """Second order; on one side only where the model is undefined on the other."""
        slopes = {step: self._slope(index, step) for step in (_STEP, -_STEP)}
        for step, slope in slopes.items():
            if np.isnan(slopes[-step]).any():
                return 2.0 * slope - self._slope(index, 2.0 * step)
        return 0.5 * (slopes[_STEP] + slopes[-_STEP])

    def extrapolated(self, index: int) -> Floats:
        """Ridders' method: of Richardson's extrapolations, the one that moved least."""
        best, least = None, 1e-7 / self._unit[index]
        previous: list[Floats] = []
        for step in _EXTRAPOLATION_STEPS:
            sides = (self._slope(index, side, EXACT_INNER_TOLERANCE) for side in (step, -step))
            row = [0.5 * np.add(*sides)]
            for order, coarser in enumerate(previous, start=1):
                row.append(row[-1] + (row[-1] - coarser) / (4.0**order - 1.0))
                error = float(np.abs((row[-1] - coarser)[0] * self._unit).max())
                if error < least:
                    best, least = row[-1], error
            previous = row
        return self.central(index) if best is None else best


def fixed_hessian(
    problem: OuterProblem, centre: Trial, method: Method, counting: Callable[[range], Iterable[int]]
) -> Hessian:
    """`centre` must have the exact optimal random effects, and `problem` no bounds."""
    differences, size = _Differences(problem, centre), len(centre.xi)
    column = getattr(differences, method)
    columns = np.array([column(index) for index in counting(range(size))]).reshape(size, 2, size)
    matrix, kinks = columns[:, 0], np.nan_to_num(columns[:, 1])
    scale = np.sqrt(np.abs(np.diagonal(matrix))) + 1e-150
    lopsided = np.nan_to_num((matrix - matrix.T) / scale / scale[:, None])
    seen = float(np.sqrt((lopsided**2).sum(axis=0).max(initial=0.0)))
    least = 1e-13 if method == "extrapolated" else 1e-10
    return Hessian(0.5 * (matrix + matrix.T), min(max(seen, least), 1e-6), 0.5 * (kinks + kinks.T))
