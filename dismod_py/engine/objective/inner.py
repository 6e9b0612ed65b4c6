"""The optimal random effects for given fixed effects: a damped, projected Newton method.

Independent parts (usually the children) each have their own step limit and accept their own steps,
so that a difficult one does not hold the others back. A part that has converged is left alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.engine.kernels import layout
from dismod_py.engine.objective.arrowhead_matrix import Factor
from dismod_py.engine.objective.terms import Joint

_FIRST_RADIUS = 2.0  # effects are logarithms, so a step of this size is already large
_MAX_REJECTIONS = 60


class _Iterate(NamedTuple):
    value: Floats  # by part, as is the next
    rounding: Floats
    u: Floats
    gradient: Floats
    hessian: Floats
    gauss: Floats


@dataclass(frozen=True)
class InnerSolution:
    u: Floats
    hessian: Floats  # f_uu at u
    held: Bools  # the effects that a bound holds
    factor: Factor  # of the Hessian without them
    step: Floats  # the Newton step that is left; zero unless converged
    converged: bool


class InnerProblem:
    def __init__(self, joint: Joint, lower: Floats, upper: Floats, max_iterations: int) -> None:
        """The limits are by variable."""
        self._joint, self._arrow, self._max_iterations = joint, joint.free.arrow, max_iterations
        self.lower, self.upper = joint.free.padded(lower), joint.free.padded(upper)

    def _evaluate(self, x: Floats, u: Floats, skipped: Bools | None = None) -> _Iterate:
        u = np.clip(u, self.lower, self.upper)
        sweep = self._joint.sweep(layout.INNER, self._joint.free.with_random(x, u), None, skipped)
        sums = sweep.sums
        value, rounding = self._joint.by_part(sweep.outputs.loss)
        derivatives = self._arrow.by_part(sums.gradient + sums.random.sum(axis=1))
        value[~np.isfinite(derivatives)] = np.nan
        return _Iterate(value, rounding, u, sums.gradient, sums.random, sums.gauss_random)

    def _merge(self, taken: Bools, new: _Iterate, old: _Iterate) -> _Iterate:
        if taken.all():
            return new
        rows = taken[self._arrow.parts]
        masks = taken, taken, rows, rows, rows[:, None], rows[:, None]
        return _Iterate(*map(np.where, masks, new, old))

    def _held(self, here: _Iterate) -> Bools:
        # An effect that is all but on its bound counts, or it would cut every step short.
        margin = 1e-9 * np.minimum(self.upper, 1.0)
        at_lower = (here.u <= self.lower + margin) & (here.gradient > 0)
        return np.asarray(at_lower | ((here.u >= self.upper - margin) & (here.gradient < 0)))

    def _safe(self, here: _Iterate, definite: Bools) -> Floats:
        """The Hessian, with the Gauss-Newton matrix in the parts where it is not `definite`."""
        arrow = self._arrow
        gauss = arrow.shifted(here.gauss, 1e-10 * arrow.diagonal(here.gauss) + 1e-10)
        return np.where(definite[arrow.parts, None], here.hessian, gauss)

    def _newton(self, here: _Iterate, held: Bools) -> tuple[Floats, Factor]:
        """A descent step, and the factor of the exact Hessian."""
        arrow = self._arrow
        exact = factor = arrow.factor(arrow.pinned(here.hessian, held))
        if not exact.definite.all():
            factor = arrow.factor(arrow.pinned(self._safe(here, exact.definite), held))
        return -factor.solve(np.where(held, 0.0, here.gradient)), exact

    def solve(self, x: Floats, guesses: list[Floats], tolerance: float) -> InnerSolution | None:
        """Stop once g' H^-1 g <= tolerance in every part. None if no guess can be evaluated."""
        arrow = self._arrow
        here = self._evaluate(x, guesses[0])
        for guess in guesses[1:]:
            if not np.isfinite(here.value).all():
                here = self._merge(np.isfinite(here.value), here, self._evaluate(x, guess))
        if not np.isfinite(here.value).all():
            return None
        radius, stretch = np.full(arrow.n_parts, _FIRST_RADIUS), np.ones(arrow.n_parts)
        previous = np.full(arrow.n_parts, np.inf)
        settled = np.zeros(arrow.n_parts, bool)
        iterations = rejections = 0
        while True:
            held = self._held(here)
            step, factor = self._newton(here, held)
            decrement = -arrow.by_part(here.gradient * step)
            at_noise = (decrement <= here.rounding) & (decrement > 0.25 * previous)
            settled = factor.definite & (settled | (decrement <= tolerance) | at_noise)
            flat = ~factor.definite & (decrement <= 1e-20)
            exhausted = iterations >= self._max_iterations or rejections >= _MAX_REJECTIONS
            if exhausted or np.all(settled | flat | (radius < 1e-14)):
                step = np.clip(here.u + step, self.lower, self.upper) - here.u
                step *= settled[arrow.parts]
                hessian, done = here.hessian, bool(settled.all())
                if iterations >= self._max_iterations and not done:
                    # The limit is a warning, not an error, so the objective needs some value here.
                    hessian = self._safe(here, factor.definite)
                    factor = arrow.factor(arrow.pinned(hessian, held))
                return InnerSolution(here.u, hessian, held, factor, step, done)
            # Gauss-Newton steps are too short where the objective bends down, so they grow.
            step *= np.where(factor.definite, 1.0, stretch)[arrow.parts]
            length = arrow.largest_by_part(np.abs(step))
            step *= (np.minimum(length, radius) / np.maximum(length, 1e-300))[arrow.parts]
            there = self._evaluate(x, here.u + step, skipped=settled)
            promised = np.minimum(arrow.by_part(here.gradient * (there.u - here.u)), 0.0)
            taken = ~settled & (there.value <= here.value + 1e-4 * promised + here.rounding)
            length = np.minimum(length, radius)
            radius = np.where(taken, np.maximum(radius, 2.0 * length), 0.25 * length)
            stretch = np.where(taken & ~factor.definite, 2.0 * stretch, 1.0)
            previous = np.where(taken, decrement, np.inf)
            here = self._merge(taken, there, here)
            progress = bool(taken.any())
            iterations, rejections = iterations + progress, rejections + (not progress)
