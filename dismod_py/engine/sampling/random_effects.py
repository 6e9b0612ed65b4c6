"""The random effects given the fixed ones: N(û + û_ξ δ, f_uu^-1), within their limits.

Zero sums A u = 0 are conditioned on. That also tells of the fixed effects, whose density gains the
factor N(0; A û + A û_ξ δ, A f_uu^-1 A'). bound_random truncates.
"""

from collections.abc import Iterator

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.engine.kernels import layout
from dismod_py.engine.objective.inner import InnerSolution
from dismod_py.engine.objective.laplace import Laplace, Point
from dismod_py.engine.sampling.expectation_propagation import level_interval
from dismod_py.engine.sampling.fixed_effects import Extra
from dismod_py.engine.sampling.truncated import MOST_SWEEPS


def _slice_step(
    slope: Floats, bend: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """A step from t = 0 that leaves exp(-slope t - bend t² / 2), within the limits, invariant."""
    left, right = level_interval(slope, bend, rng.standard_exponential(slope.shape))
    left, right = np.maximum(left, lower), np.minimum(right, upper)
    return left + rng.random(slope.shape) * (right - left)


class RandomEffects:
    """Vectors of effects are in the arrow's order, with a column for each draw."""

    def __init__(
        self,
        laplace: Laplace,
        point: Point,
        inner: InnerSolution,
        stretch: Floats,
        zero_sums: tuple[Ints, ...],
    ) -> None:
        """`stretch` is dθ / dξ."""
        self.variables, self._arrow = laplace.free.random, laplace.free.arrow
        arrow, self._hessian = self._arrow, inner.hessian
        self._lower, self._upper = laplace.inner.lower[:, None], laplace.inner.upper[:, None]
        self._families = [laplace.free.space.columns[members] for members in zero_sums]
        self._sums = np.zeros((len(zero_sums), arrow.size))
        for row, members in zip(self._sums, self._families, strict=True):
            row[members] = 1.0

        # An effect that a bound holds has a gradient, and a mean beyond that bound.
        self._factor = arrow.factor(arrow.pinned(inner.hessian, arrow.padding))
        self._mean, self._slopes = point.u, point.u_slopes * stretch
        if inner.held.any():
            sums = laplace.joint.sweep(layout.OUTER, point.x, self._factor.inverse()).sums
            self._mean = point.u - self._factor.solve(sums.gradient[: arrow.size] * inner.held)
            self._slopes = -self._factor.solve(sums.cross) * stretch

        moving = self._sums * ~inner.held
        values, vectors = np.linalg.eigh(moving @ inner.factor.solve(moving.T))
        real = values > 1e-14 * values.max(initial=0.0)
        whitened = (vectors[:, real] / np.sqrt(values[real])).T @ self._sums
        self.on_fixed = Extra(whitened @ point.u, whitened @ point.u_slopes * stretch)
        """What the zero sums add to the fixed effects' objective."""

    def draw(self, moves: Floats, rng: np.random.Generator) -> Floats:
        """(draw, free random effect), for δ by (draw, fixed effect)."""
        arrow = self._arrow
        mean = self._mean[:, None] + self._slopes @ moves.T
        u = mean + self._factor.draw(rng.standard_normal((len(moves), arrow.size)).T)
        if self._families:
            response = self._factor.solve(self._sums.T)
            u -= response @ np.linalg.solve(self._sums @ response, self._sums @ u)
        u[arrow.padding] = 0.0
        # A draw that is within the bounds already has the truncated distribution.
        outside = ((u < self._lower) | (u > self._upper)).any(axis=0)
        if outside.any():
            u[:, outside] = self._truncate(u[:, outside], mean[:, outside], rng)
        return u[arrow.columns].T

    def _nearest_inside(self, u: Floats) -> Floats:
        inside = np.clip(u, self._lower, self._upper)
        for members in self._families:
            effects, limits = u[members], (self._lower[members], self._upper[members])
            low, high = effects.min(axis=0), effects.max(axis=0)
            for _ in range(60):
                shift = 0.5 * (low + high)
                inside[members] = np.clip(effects - shift, *limits)
                above = inside[members].sum(axis=0) > 0
                low, high = np.where(above, shift, low), np.where(above, high, shift)
        return inside

    def _moves(self, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        """Effects that rise and, to keep a sum, those that fall; else NONE.

        The moves that come together lie in different blocks, and so are independent.
        """
        arrow = self._arrow
        single = np.flatnonzero(~arrow.padding & ~self._sums.any(axis=0))
        for place in np.unique(arrow.places[single]):
            rising = single[arrow.places[single] == place]
            yield rising, np.full(len(rising), NONE)
        for members in self._families:
            pairs = rng.permutation(members)[: len(members) // 2 * 2].reshape(2, -1)
            together = members[0] < arrow.border
            for rising, falling in [pairs] if together else pairs.T[:, :, None]:
                yield rising, falling

    def _truncate(self, u: Floats, mean: Floats, rng: np.random.Generator) -> Floats:
        """Gibbs sampling, from the nearest point within the bounds."""
        from scipy.sparse import coo_array

        # A last effect that nothing involves or limits is the partner NONE.
        size, spare = self._arrow.size + 1, np.zeros((1, u.shape[1]))
        rows, columns, values = self._arrow.entries(self._hessian)
        places = self._arrow.columns[rows], self._arrow.columns[columns]
        half = coo_array((np.where(rows == columns, 0.5, 1.0) * values, places), (size, size))
        matrix = (half + half.T).tocsr()
        away, mean = np.vstack([self._nearest_inside(u) - mean, spare]), np.vstack([mean, spare])
        lower, upper = np.vstack([self._lower, [-np.inf]]), np.vstack([self._upper, [np.inf]])
        lower, upper = lower - mean, upper - mean
        for _ in range(MOST_SWEEPS):
            for rising, falling in self._moves(rng):
                pull, each = matrix[rising] - matrix[falling], np.arange(len(rising))
                bend = (pull[each, rising] - pull[each, falling])[:, None]
                least = np.maximum(lower[rising] - away[rising], away[falling] - upper[falling])
                most = np.minimum(upper[rising] - away[rising], away[falling] - lower[falling])
                step = _slice_step(pull @ away, bend, least, most, rng)
                away[rising] += step
                away[falling[falling != NONE]] -= step[falling != NONE]
        # The draws are within the bounds, but for rounding.
        return np.clip((mean + away)[:-1], self._lower, self._upper)
