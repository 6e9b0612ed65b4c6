"""Draws from the normal approximations at a fit. Fixed and random effects are independent."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dismod_py.arrays import Bools, Floats, Ints
from dismod_py.estimate import diagnose
from dismod_py.estimate.fit import Fitter
from dismod_py.estimate.hessian import fixed_hessian
from dismod_py.estimate.inner import InnerProblem
from dismod_py.estimate.laplace import EXACT_INNER_TOLERANCE
from dismod_py.estimate.outer import Settings
from dismod_py.estimate.problem import Problem
from dismod_py.estimate.workers import Workers
from dismod_py.kernels import layout
from dismod_py.model.constraints import Constraints
from dismod_py.model.structure import Measurements, Model
from dismod_py.model.variables import Variables

_CHEAP = 10_000  # fixed effects times rows, up to which the Hessian is found to nearly all digits
_ON_BOUND = 1e-3  # in standard deviations


class Flat(Exception):
    """A Hessian is not positive definite. `variables` are those that matter most to that."""

    def __init__(self, effects: str, variables: Ints) -> None:
        self.effects, self.variables = effects, variables


def _unbounded(constraints: Constraints, variables: Variables) -> Constraints:
    """The fixed effects that their priors leave free lose their limits, even a max_mulcov of 0."""
    free = (variables.lower < variables.upper) & ~variables.random
    lower = np.where(
        free, np.where(np.isnan(variables.eta), -np.inf, -variables.eta), constraints.lower
    )
    return replace(constraints, lower=lower, upper=np.where(free, np.inf, constraints.upper))


class Approximation:
    """Both Hessians at x. Make and use it with numpy's floating-point warnings off."""

    def __init__(
        self,
        model: Model,
        variables: Variables,
        data: Measurements,
        constraints: Constraints,
        settings: Settings,
        workers: Workers,
        x: Floats,
        counting: Callable[[range], Iterable[int]],
    ) -> None:
        self._constraints, self._settings = constraints, settings
        within_priors = np.clip(x, variables.lower, variables.upper)
        within_fit = np.clip(x, constraints.lower, constraints.upper)
        self._x = x = np.where(variables.random, within_fit, within_priors)
        unbounded = _unbounded(constraints, variables)
        fitter = Fitter(model, variables, data, unbounded, settings, workers)
        self._joint, self._free = fitter.laplace.joint, fitter.free
        self.fixed = self._free.fixed
        """The variables that the fixed effects' Hessian is over."""
        point = fitter.point(x, "fit_var", EXACT_INNER_TOLERANCE)
        self._random_hessian = self._joint.sweep(layout.INNER, x).sums.random
        self.hessian = None
        """None if the objective is undefined at x."""
        if point is not None:
            self._problem = Problem(fitter.laplace, unbounded, variables.eta, point)
            self._centre = self._problem.trial_at(point)
            cheap = len(self.fixed) * (len(data.rows) + 200) <= _CHEAP
            self.hessian = fixed_hessian(self._problem, self._centre, cheap, counting)

    def random_entries(self) -> tuple[Ints, Ints, Floats]:
        return self._free.lower_triangle(self._random_hessian)

    def fixed_entries(self) -> tuple[Ints, Ints, Floats]:
        """The lower triangle, without its zeros, for the variables that the fit could move."""
        matrix = np.zeros((len(self.fixed),) * 2) if self.hessian is None else self.hessian.matrix
        movable = self._constraints.free[self.fixed]
        rows, columns = np.nonzero(np.tril(np.nan_to_num(matrix)) * np.outer(movable, movable))
        return self.fixed[rows], self.fixed[columns], matrix[rows, columns]

    def on_bounds(self, lagrange: Floats) -> Bools:
        """Which of `fixed` a bound holds: those with a multiplier, or all but on it."""
        problem, centre, limits = self._problem, self._centre, self._constraints
        lower, upper = (problem.to_xi(b[self.fixed]) for b in (limits.lower, limits.upper))
        reach = np.minimum(
            _ON_BOUND / np.sqrt(problem.stiffness(centre)), _ON_BOUND * (upper - lower)
        )
        close = np.minimum(centre.xi - lower, upper - centre.xi) <= reach
        return close | (np.nan_to_num(lagrange[self.fixed]) != 0)

    def _is_flat(self, curvature: float, direction: Floats, held: Bools) -> bool:
        """On a curved ridge, what is left of the gradient lends the Hessian a little curvature.
        The Gauss-Newton matrix has none there, but for rounding."""
        gauss = direction @ self._centre.curvature[np.ix_(~held, ~held)] @ direction
        noise = 0.0 if self.hessian is None else self.hessian.noise
        return bool(curvature <= noise or (curvature <= 1e-5 and gauss <= 1e-14 + 1e-3 * curvature))

    def root(self, held: Bools) -> Floats:
        """The Cholesky factor of the fixed effects' Hessian, without the `held` ones."""
        if self.hessian is None:
            raise self._flat_random(self._random_hessian)
        matrix, variables = self.hessian.matrix[np.ix_(~held, ~held)], self.fixed[~held]
        unsound = ~(np.diagonal(matrix) > 0)
        if unsound.any() or not np.isfinite(matrix).all():
            raise Flat("fixed", variables[unsound] if unsound.any() else variables)
        scale = np.sqrt(np.diagonal(matrix))
        values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        if len(values) and self._is_flat(values[0], vectors[:, 0] / scale, held):
            share = np.abs(vectors[:, 0])
            order = np.argsort(-share, kind="stable")
            raise Flat("fixed", variables[order[share[order] >= 0.3 * share.max()]])
        return np.linalg.cholesky(matrix).astype(float)

    def _flat_random(self, hessian: Floats) -> Flat:
        index = diagnose.flattest_random_effect(self._free, hessian)
        return Flat("random", self._free.random if index is None else np.array([index]))

    def _draw_random(self, count: int, rng: np.random.Generator) -> Floats:
        """Around the optimum without bounds."""
        free, everywhere = self._free, np.full(len(self._x), np.inf)
        inner = InnerProblem(
            self._joint, -everywhere, everywhere, max(self._settings.max_num_iter_random, 100)
        )
        found = inner.solve(self._x, [free.padded(self._x)], EXACT_INNER_TOLERANCE)
        if found is None or not found.converged:
            raise self._flat_random(self._random_hessian if found is None else found.hessian)
        noise = found.factor.draw(rng.standard_normal((count, free.arrow.size)).T)
        return (found.u[:, None] + noise)[free.arrow.columns].T

    def draw(self, root: Floats, held: Bools, count: int, rng: np.random.Generator) -> Floats:
        """(draw, variable). Nothing is clipped."""
        draws = np.tile(self._x, (count, 1))
        xi = np.tile(self._centre.xi, (count, 1))
        xi[:, ~held] += np.linalg.solve(root.T, rng.standard_normal((count, len(root))).T).T
        draws[:, self.fixed[~held]] = self._problem.to_theta(xi)[:, ~held]
        if len(self._free.random):
            draws[:, self._free.random] = self._draw_random(count, rng)
        return draws
