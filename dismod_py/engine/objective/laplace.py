"""The Laplace objective and its exact gradient.

With F the joint negative log density, H = F_uu, and û(θ) the minimiser of F over n random effects,

    L(θ) = F(θ, û) + log det H(θ, û) / 2 - n log(2 pi) / 2
    L_θ  = F_θ + (t_θ + t_u û_θ) / 2,     t_x = tr(H^-1 H_x),     û_θ = -H^-1 F_uθ.

An effect that a bound holds does not move: it is left out of û_θ, though not of log det H.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import EPS, NONE, Bools, Floats
from dismod_py.engine.kernels import layout
from dismod_py.engine.objective.inner import InnerProblem, InnerSolution
from dismod_py.engine.objective.terms import KINK_WEIGHT, Joint, Sweep

# The Newton step that is left is applied to first order, so the error is about its square.
INNER_TOLERANCE = 1e-9
EXACT_INNER_TOLERANCE = 1e-26


@dataclass(frozen=True)
class Point:
    """L at one point. Derivatives are in the free fixed effects."""

    x: Floats  # all variables, with the optimal random effects
    smooth: float  # L without its absolute values
    rounding: float  # about the least change in L that can be seen
    gradient: Floats
    curvature: Floats  # the Gauss-Newton matrix, with the random effects eliminated
    kinks: Floats  # the residuals under absolute values
    kink_slopes: Floats
    kink_pattern: Bools  # where those slopes can be other than zero
    u: Floats  # in the arrow's order
    u_slopes: Floats
    inner: InnerSolution | None

    @property
    def value(self) -> float:
        return self.smooth + KINK_WEIGHT * float(np.abs(self.kinks).sum())


class Laplace:
    def __init__(self, joint: Joint, inner: InnerProblem) -> None:
        self.joint, self.inner, self.free = joint, inner, joint.free

    def gauss_newton(self, sums: layout.Sums, inner: InnerSolution | None) -> Floats:
        matrix = sums.gauss_fixed + sums.gauss_fixed.T - np.diag(np.diagonal(sums.gauss_fixed))
        if inner is not None:
            arrow = self.free.arrow
            ridge = 1e-12 * np.abs(arrow.diagonal(inner.hessian))
            factor = arrow.factor(arrow.pinned(arrow.shifted(sums.gauss_random, ridge), inner.held))
            cross = np.where(
                (inner.held | ~factor.definite[arrow.parts])[:, None], 0.0, sums.gauss_cross
            )
            matrix -= cross.T @ factor.solve(cross)
        return np.asarray(0.5 * (matrix + matrix.T))

    def evaluate(
        self,
        x: Floats,
        guesses: list[Floats],
        tolerance: float = INNER_TOLERANCE,
        strict: bool = True,
    ) -> Point | None:
        """L at the fixed effects of x, or None where it is not defined.

        The search for û starts at the first of `guesses` that can be evaluated. Where û is on a
        bound, H may not be positive definite. Unless `strict`, the point's value is then NaN.
        """
        free, arrow = self.free, self.free.arrow
        inner, inverse, log_det = None, None, 0.0
        if arrow.size:
            inner = self.inner.solve(x, guesses, tolerance)
            if inner is None:
                return None
            whole = inner.factor
            if inner.held.any():
                whole = arrow.factor(arrow.pinned(inner.hessian, arrow.padding))
            if not whole.definite.all():
                if strict or not inner.factor.definite.all():
                    return None
                whole = replace(inner.factor, log_det=math.nan)
            x, inverse, log_det = free.with_random(x, inner.u), whole.inverse(), whole.log_det
        return self._point(x, self.joint.sweep(layout.OUTER, x, inverse), inner, log_det)

    def evaluate_nearby(
        self, x: Floats, u: Floats, held: Bools, inverse: Floats
    ) -> tuple[Point, Floats, Floats] | None:
        """L in one sweep, a tiny step from where H^-1 was `inverse`; and the new H and H^-1.

        u must be optimal to first order. The gradient's t_x keeps the old H^-1.
        """
        arrow, x = self.free.arrow, self.free.with_random(x, u)
        sweep = self.joint.sweep(layout.OUTER, x, inverse)
        hessian = sweep.sums.random
        factor = arrow.factor(arrow.pinned(hessian, held))
        whole = arrow.factor(arrow.pinned(hessian, arrow.padding)) if held.any() else factor
        if not whole.definite.all():
            return None
        inner = InnerSolution(u, hessian, held, factor, np.zeros(arrow.size), True)
        point = self._point(x, sweep, inner, whole.log_det)
        return None if point is None else (point, hessian, whole.inverse())

    def _point(
        self, x: Floats, sweep: Sweep, inner: InnerSolution | None, log_det: float
    ) -> Point | None:
        free, sums, outputs, n = self.free, sweep.sums, sweep.outputs, self.free.arrow.size
        smooth, gradient = float(outputs.loss.sum()), sums.gradient[n:]
        u, u_slopes = np.zeros(0), sums.cross
        if inner is not None:
            u = inner.u + inner.step
            u_slopes = -inner.factor.solve(np.where(inner.held[:, None], 0.0, sums.cross))
            smooth -= 0.5 * len(free.random) * math.log(2.0 * math.pi)
            smooth += 0.5 * float((sums.gradient[:n] + sums.trace[:n]) @ inner.step)
            gradient = gradient + 0.5 * sums.trace[n:]
            gradient += (sums.gradient[:n] + 0.5 * sums.trace[:n]) @ u_slopes

        kinks, listed = outputs.kink[self.joint.kinks], outputs.kink_columns != NONE
        places = self.joint.kink_rows[listed], outputs.kink_columns[listed]
        slopes = np.zeros((len(kinks), len(free.fixed)))
        pattern = np.zeros(slopes.shape, bool)
        slopes[places], pattern[places] = outputs.kink_slopes[listed], True
        curvature = self.gauss_newton(sums, inner)
        if not math.isfinite(
            smooth + kinks.sum() + gradient.sum() + slopes.sum() + curvature.sum()
        ):
            return None
        rounding = EPS * (1.0 + float(np.abs(outputs.loss).sum() + np.abs(kinks).sum()))
        x, smooth = free.with_random(x, u), smooth + 0.5 * log_det
        return Point(
            x, smooth, rounding, gradient, curvature, kinks, slopes, pattern, u, u_slopes, inner
        )
