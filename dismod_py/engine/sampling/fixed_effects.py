"""The Laplace approximation of the fixed effects' posterior, within their limits.

With δ the distance from the fit, g and H the gradient and Hessian of the smooth part of L, and
r + J δ the residuals under absolute values, the density is

    exp(-g'δ - δ'Hδ / 2 - sqrt(2) sum |r + J δ|)   within bounds and difference limits.

H also takes the curvature of those residuals, each with its sign at the fit.
g is not zero where a limit holds a variable, and gives that variable its exponential spread.
Equal limits are conditioned on. The absolute values are replaced by their normal stand-ins.

δ is on the optimiser's scale, with two exceptions that are drawn on the linear scale: a variable of
wide spread whose objective is more nearly quadratic there, and the ends of a difference limit that
matters and would otherwise be curved.
"""

from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats
from dismod_py.engine.sampling.expansion import Expansion, Flat
from dismod_py.engine.sampling.expectation_propagation import Sites
from dismod_py.engine.sampling.hessian import WIDE, Hessian, gradient_of_kinks
from dismod_py.engine.sampling.limited_normal import LimitedNormal, Quadratic

_RARELY_BROKEN = 0.01  # a curved limit that cuts off less is kept by drawing again
_TRIAL_DRAWS = 200
_BATCH = 2000
_LEAST_TRIED, _LEAST_KEPT = 10_000, 1e-3


class Extra(NamedTuple):
    """Terms that are added to L: the squares, halved, of `values + slopes δ`."""

    values: Floats
    slopes: Floats


def _better_linear(at: Expansion, hessian: Floats, index: int) -> bool:
    """Whether a parabola in θ foretells L two deviations up as well as one in ξ, or better."""
    problem, centre = at.outer, at.centre
    room = problem.to_xi(at.constraints.upper[at.fixed])[index] - centre.xi[index]
    step = min(2.0 / np.sqrt(max(hessian[index, index], 0.25)), room)
    step = step if step > WIDE else -WIDE
    trial = problem.evaluate(centre.xi + step * (np.arange(len(hessian)) == index), centre)
    if trial is None:
        return True
    slope, bend, linear = centre.gradient[index], hessian[index, index], np.expm1(step)
    kinks = slice(problem.n_kinks)
    kink_slopes, kink_moves = centre.jacobian[kinks, index], (trial.rows - centre.rows)[kinks]

    def error(move: float, curvature: float) -> float:
        smooth = trial.smooth - centre.smooth - move * (slope + 0.5 * curvature * move)
        return float(abs(smooth) + np.abs(kink_moves - move * kink_slopes).sum())

    return error(linear, bend - slope) <= error(step, bend) + 1e-6


class FixedEffects:
    """Make and use it with numpy's floating-point warnings off."""

    def __init__(
        self, at: Expansion, hessian: Hessian, extra: Extra, held: Bools, rng: np.random.Generator
    ) -> None:
        """`held` is by `at.fixed`, and adds to those that the fit holds."""
        self._at, self._extra, self._hessian = at, extra, hessian
        self._drawn = np.flatnonzero(at.constraints.free[at.fixed] & ~held)
        self.variables = at.fixed[self._drawn]
        """Those that are drawn."""
        self._eta = at.variables.eta[self.variables]
        self.logged = ~np.isnan(self._eta)
        """Which of those are drawn as log(value + eta)."""
        matrix = hessian.matrix
        if not (sound := np.isfinite(matrix[np.ix_(self._drawn, self._drawn)]).all(axis=0)).all():
            raise Flat("fixed", self.variables[~sound])
        kinks = at.centre.jacobian[: at.outer.n_kinks]
        known = np.abs(np.diagonal(matrix)) + (kinks**2).sum(axis=0)
        for k in np.flatnonzero(self.logged & (known[self._drawn] < WIDE**-2)).tolist():
            self.logged[k] = not _better_linear(at, matrix, self._drawn[k])

        limited = at.constraints.differences
        self._column = np.full(len(at.x), NONE)
        self._column[self.variables] = np.arange(len(self.variables))
        self._ends = self._column[np.array([limited.variable, limited.neighbour])]
        mattering = limited.lower == limited.upper
        while True:
            while (curved := mattering & ~self._straight()).any():
                self.logged[np.setdiff1d(self._ends[:, curved], NONE)] = False
            self.density = LimitedNormal(self._quadratic(), self._sites(), self._hessian.noise)
            if (straight := self._straight()).all():
                break
            broken = self._broken(self.density.draw(_TRIAL_DRAWS, rng)).sum(axis=0)
            if not (
                more := ~straight & (broken > _RARELY_BROKEN * _TRIAL_DRAWS) & ~mattering
            ).any():
                break
            mattering |= more
        if len(self.density.unlimited):
            raise Flat("fixed", self.variables[self.density.unlimited])

    def _straight(self) -> Bools:
        """Which limited differences have limits that are linear in δ."""
        limited, logged = self._at.constraints.differences, np.append(self.logged, False)
        eta = np.append(self._eta, np.nan)[self._ends]
        at_zero = np.isin([limited.lower, limited.upper], [0.0, -np.inf, np.inf]).all(axis=0)
        ratio = logged[self._ends].all(axis=0) & (eta[0] == eta[1]) & at_zero
        return ratio | ~logged[self._ends].any(axis=0) | (self._ends == NONE).any(axis=0)

    def _quadratic(self) -> Quadratic:
        """On the linear scale δ is the change of θ over dθ/dξ, so that only the Hessian differs."""
        centre, drawn = self._at.centre, self._drawn
        block, slopes = np.ix_(drawn, drawn), self._extra.slopes[:, drawn]
        gradient, added = centre.gradient[drawn], slopes.T @ slopes
        unlogged = ~self.logged & ~np.isnan(self._eta)
        whole = gradient + gradient_of_kinks(self._at.outer, centre, centre)[drawn]
        hessian = self._hessian.matrix[block] + self._hessian.of_kinks[block]
        return Quadratic(
            gradient + self._extra.values @ slopes,
            hessian - np.diag(whole * unlogged) + added,
            centre.curvature[block] + added,
            self._at.outer.stiffness(centre)[drawn] + np.diagonal(added),
        )

    def _sites(self) -> Sites:
        """The bounds, the straight differences between variables that are drawn, and the kinks."""
        at, limited = self._at, self._at.constraints.differences
        x, stretch = at.x, at.centre.stretch[self._drawn]
        lower, upper = at.constraints.lower.copy(), at.constraints.upper.copy()
        first, second = limited.variable, limited.neighbour
        for one, other, least, most in [
            (second, first, limited.lower, limited.upper),
            (first, second, -limited.upper, -limited.lower),
        ]:
            constant = self._column[other] == NONE
            np.maximum.at(lower, one[constant], (x[other] + least)[constant])
            np.minimum.at(upper, one[constant], (x[other] + most)[constant])
        room = [(limit - x)[self.variables] / stretch for limit in (lower, upper)]
        room = [np.where(self.logged, np.log1p(np.maximum(r, -1.0)), r) for r in room]

        rows = np.flatnonzero(self._straight() & (self._ends != NONE).all(axis=0))
        ends = self._ends[:, rows]
        ratio, slopes = self.logged[ends[0]], np.zeros((len(rows), len(stretch)))
        for end, sign in zip(ends, (-1.0, 1.0), strict=True):
            slopes[np.arange(len(rows)), end] = sign * np.where(ratio, 1.0, stretch[end])
        offset = np.where(
            ratio, np.log(stretch[ends[1]] / stretch[ends[0]]), (x[second] - x[first])[rows]
        )
        k = at.outer.n_kinks
        return Sites(
            np.vstack([np.eye(len(stretch)), slopes, at.centre.jacobian[:k, self._drawn]]),
            np.concatenate([np.zeros(len(stretch)), offset, at.centre.rows[:k]]),
            np.concatenate([room[0], limited.lower[rows], np.full(k, -np.inf)]),
            np.concatenate([room[1], limited.upper[rows], np.full(k, np.inf)]),
            np.repeat([False, True], [len(stretch) + len(rows), k]),
        )

    def _values(self, delta: Floats) -> Floats:
        relative = np.where(self.logged, np.expm1(delta), delta)
        return self._at.x[self.variables] + relative * self._at.centre.stretch[self._drawn]

    def _broken(self, delta: Floats) -> Bools:
        """(draw, limited difference), for the curved ones."""
        limited, curved = self._at.constraints.differences, ~self._straight()
        theta, ends = self._values(delta), self._ends[:, curved]
        differences = theta[:, ends[1]] - theta[:, ends[0]]
        broken = np.zeros((len(delta), len(curved)), bool)
        within = (differences >= limited.lower[curved]) & (differences <= limited.upper[curved])
        broken[:, curved] = ~within
        return broken

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The values by (draw, variable that is drawn), and δ by (draw, `at.fixed`)."""
        kept = [np.zeros((0, len(self._drawn)))]
        tried = accepted = 0
        while accepted < count:
            size = min(int((count - accepted) * (tried + 1) / (accepted + 1) * 1.1) + 10, _BATCH)
            delta = self.density.draw(size, rng)
            kept.append(delta[~self._broken(delta).any(axis=1)])
            tried, accepted = tried + size, accepted + len(kept[-1])
            if tried > _LEAST_TRIED and accepted < _LEAST_KEPT * tried:
                raise Flat("fixed", self.variables)
        delta, limits = np.vstack(kept)[:count], self._at.constraints
        moves = np.zeros((count, len(self._at.fixed)))
        moves[:, self._drawn] = delta
        # The draws are within the bounds, but for rounding.
        bounds = limits.lower[self.variables], limits.upper[self.variables]
        return np.clip(self._values(delta), *bounds), moves
