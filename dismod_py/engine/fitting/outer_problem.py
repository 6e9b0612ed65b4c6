"""The outer problem on the optimiser's scale, ξ = log(θ + eta) where the prior has an eta:

    minimise  smooth(ξ) + sqrt(2) sum |kinks(ξ)|   within bounds, and lower <= c(ξ) <= upper,

where c holds the limited differences and the sums of optimal random effects.
"""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.engine.model.constraints import Constraints, Differences
from dismod_py.engine.objective.laplace import INNER_TOLERANCE, Laplace, Point
from dismod_py.engine.objective.terms import KINK_WEIGHT

_LARGEST_PREDICTED_MOVE = 3.0
_LONG_STEP = 1.0  # squared, in standard deviations
_TOLERANCE_PER_LENGTH, _LOOSEST_TOLERANCE = 1e-4, 1e-2
_FAR_KINK = 5.0  # the mean absolute residual
FEASIBLE = 1e-9  # the largest violation of a limit that counts as none
_LOOSEST_SUM = 1e5  # times FEASIBLE
_LEAST_LEVERAGE = 1e-5


@dataclass(frozen=True)
class Trial:
    """The problem at one point. Its *rows* are the kinks, the differences, and the sums."""

    xi: Floats
    point: Point
    stretch: Floats  # dθ / dξ
    smooth: float
    gradient: Floats
    curvature: Floats
    rows: Floats
    jacobian: Floats


def _independent(limited: Differences, column: Ints) -> Ints:
    """The limited differences that can move, once the equalities before them hold.

    Equalities in both age and time form cycles, and Ipopt cannot cope with the surplus ones.
    """
    leaders: dict[int, int] = {}  # all constants are the one column NONE

    def leader(member: int) -> int:
        while member in leaders:
            member = leaders[member]
        return member

    kept = []
    for row in np.argsort(limited.lower != limited.upper, kind="stable").tolist():
        ends = (
            leader(int(column[limited.variable[row]])),
            leader(int(column[limited.neighbour[row]])),
        )
        if ends[0] != ends[1]:
            kept.append(row)
            if limited.lower[row] == limited.upper[row]:
                leaders[ends[1]] = ends[0]
    return np.array(sorted(kept), np.int64)


class OuterProblem:
    def __init__(
        self,
        laplace: Laplace,
        constraints: Constraints,
        eta: Floats,
        start: Point,
        rough: bool = False,
    ) -> None:
        """A `rough` problem has no zero sums, and sqrt(r^2 + 1) for each kink's |r|. It is far
        easier from a poor start, and its optimum is a good start for the real one."""
        self._rough = rough
        self._laplace, self._free = laplace, laplace.free
        fixed = self._free.fixed
        self._eta = eta[fixed]
        self._logged = ~np.isnan(self._eta)
        self._limits = constraints.lower[fixed], constraints.upper[fixed]
        self.lower, self.upper = map(self.to_xi, self._limits)

        self._kinks = np.flatnonzero(start.kink_pattern.any(axis=1) & (not rough))
        self._constant_kinks = KINK_WEIGHT * float(
            np.abs(np.delete(start.kinks, self._kinks)).sum()
        )
        self.n_kinks = len(self._kinks)

        column = np.full(len(eta), NONE)
        column[fixed] = np.arange(len(fixed))
        limited = constraints.differences
        self.differences = _independent(limited, column)
        """Which of the limited differences are rows."""
        self._ends = limited.variable[self.differences], limited.neighbour[self.differences]
        signs = np.zeros((len(self.differences), len(fixed) + 1))  # constants go to the last column
        for ends, sign in zip(self._ends, (-1.0, 1.0), strict=True):
            signs[np.arange(len(signs)), column[ends]] = sign
        self._signs = signs[:, :-1]

        zero_sums = () if rough else constraints.zero_sums
        self._sums = np.zeros((len(zero_sums), self._free.arrow.size))
        for row, members in zip(self._sums, zero_sums, strict=True):
            row[self._free.space.columns[members]] = 1.0

        zeros = np.zeros(self.n_kinks), np.zeros(len(self._sums))
        self.row_lower = np.concatenate([zeros[0], limited.lower[self.differences], zeros[1]])
        self.row_upper = np.concatenate([zeros[0], limited.upper[self.differences], zeros[1]])
        dense = np.ones((len(self._sums), len(fixed)), bool)
        self.pattern = np.vstack([start.kink_pattern[self._kinks], self._signs != 0, dense])

    def to_xi(self, theta: Floats) -> Floats:
        return np.where(self._logged, np.log(np.where(self._logged, theta + self._eta, 1.0)), theta)

    def to_theta(self, xi: Floats) -> Floats:
        theta = np.where(self._logged, np.exp(np.where(self._logged, xi, 0.0)) - self._eta, xi)
        return np.clip(theta, *self._limits)

    def trial_at(self, point: Point, xi: Floats | None = None) -> Trial:
        theta = point.x[self._free.fixed]
        stretch = np.where(self._logged, theta + self._eta, 1.0)
        differences = point.x[self._ends[1]] - point.x[self._ends[0]]
        slopes = [point.kink_slopes[self._kinks], self._signs, self._sums @ point.u_slopes]
        smooth, gradient, curvature = point.smooth, point.gradient, point.curvature
        if self._rough:
            root = np.hypot(point.kinks, 1.0)
            smooth += KINK_WEIGHT * float(root.sum())
            weighted = point.kink_slopes.T * (KINK_WEIGHT / root)
            gradient, curvature = (
                gradient + weighted @ point.kinks,
                curvature + weighted @ point.kink_slopes,
            )
        else:
            smooth += self._constant_kinks
        return Trial(
            xi=self.to_xi(theta) if xi is None else xi,
            point=point,
            stretch=stretch,
            smooth=smooth,
            gradient=gradient * stretch,
            curvature=curvature * np.outer(stretch, stretch),
            rows=np.concatenate([point.kinks[self._kinks], differences, self._sums @ point.u]),
            jacobian=np.vstack(slopes) * stretch,
        )

    def evaluate(self, xi: Floats, near: Trial, tolerance: float = INNER_TOLERANCE) -> Trial | None:
        """None where the objective is not defined. `near` tells where to look for û."""
        x = near.point.x.copy()
        x[self._free.fixed] = self.to_theta(xi)
        move = near.point.u_slopes @ (near.stretch * (xi - near.xi))
        move = np.clip(move, -_LARGEST_PREDICTED_MOVE, _LARGEST_PREDICTED_MOVE)
        point = self._laplace.evaluate(x, [near.point.u + move, near.point.u], tolerance)
        return None if point is None else self.trial_at(point, xi)

    def tolerance_after(self, xi: Floats, near: Trial) -> float:
        """For û. After a step of many standard deviations the search is still far from its end,
        so the last Newton steps for û would be wasted. Near the optimum they are all taken."""
        step = xi - near.xi
        length = float(step @ near.curvature @ step)
        if not length > _LONG_STEP or self.n_kinks:
            return INNER_TOLERANCE
        return min(_TOLERANCE_PER_LENGTH * length, _LOOSEST_TOLERANCE)

    def stiffness(self, trial: Trial) -> Floats:
        """For each variable, about 1 / variance if the others were known. It is never zero."""
        span = np.minimum(self.upper - self.lower, np.maximum(np.abs(trial.xi), 1.0))
        kinks = trial.jacobian[: self.n_kinks]
        return np.abs(np.diagonal(trial.curvature)) + (kinks**2).sum(axis=0) + 1.0 / span**2

    def _sum_units(self, trial: Trial) -> Floats:
        """A sum of effects with all but flat priors is known no better than rounding lets it be,
        so it is measured in its standard deviations, where those exceed 1."""
        inner = trial.point.inner
        if inner is None or not len(self._sums):
            return np.ones(len(self._sums))
        moving = np.where(inner.held, 0.0, self._sums).T
        variances = (moving * inner.factor.solve(moving)).sum(axis=0)
        return np.sqrt(np.clip(np.nan_to_num(variances), 1.0, _LOOSEST_SUM**2))

    def violations(self, trial: Trial) -> Floats:
        """How far each row lies outside its limits. Kinks have none."""
        excess = np.maximum(self.row_lower - trial.rows, trial.rows - self.row_upper).clip(0.0)
        excess[: self.n_kinks] = 0.0
        excess[len(excess) - len(self._sums) :] /= self._sum_units(trial)
        return excess

    def surplus_sums(self, trial: Trial) -> Bools:
        """The rows that are sums which hold whenever the other sums do.

        Where one family of effects has a flat prior, it takes up all that it shares with another,
        whose sum is then zero whatever the fixed effects are. The slope of such a row is rounding
        error, and an optimiser that follows it goes anywhere.
        """
        surplus = np.zeros(len(trial.rows), bool)
        if not len(self._sums):
            return surplus
        first, slopes = len(surplus) - len(self._sums), trial.point.u_slopes
        leverage = self._sums @ slopes / np.maximum(np.abs(slopes).max(axis=0), 1e-300)
        excess, tolerances = trial.rows[first:].copy(), FEASIBLE * self._sum_units(trial)
        left = np.ones(len(self._sums), bool)
        # Gram-Schmidt with pivoting, which carries along what would be left of each sum.
        while (sizes := np.linalg.norm(leverage, axis=1) * left).max() > _LEAST_LEVERAGE:
            pivot = int(np.argmax(sizes))
            left[pivot] = False
            shares = left * (leverage @ leverage[pivot]) / sizes[pivot] ** 2
            leverage -= np.outer(shares, leverage[pivot])
            excess -= shares * excess[pivot]
        surplus[first:] = left & (np.abs(excess) <= tolerances)
        return surplus

    def is_far(self, trial: Trial) -> bool:
        """Whether the rough problem should go first.

        Sums that are near zero prove nothing: at a rate far too low, so is every optimal effect.
        """
        kinks = np.abs(trial.rows[: self.n_kinks])
        return bool(kinks.sum() > _FAR_KINK * len(kinks) or len(self._sums))

    def gradient_size(self, trial: Trial) -> float:
        """The largest component of the whole objective's gradient."""
        signs = KINK_WEIGHT * np.sign(trial.rows[: self.n_kinks])
        gradient = trial.gradient + signs @ trial.jacobian[: self.n_kinks]
        return float(np.abs(gradient).max(initial=0.0))
