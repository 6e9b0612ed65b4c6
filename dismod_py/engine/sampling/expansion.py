"""The objective to second order at a fit, which each way of drawing starts from."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.errors import MAX_NAMED, some_of
from dismod_py.engine.fitting import diagnose
from dismod_py.engine.fitting.fit import Fitter
from dismod_py.engine.fitting.outer_problem import OuterProblem
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.kernels import layout
from dismod_py.engine.model.constraints import Constraints
from dismod_py.engine.model.structure import Model
from dismod_py.engine.model.variables import Variables, describe
from dismod_py.engine.objective.laplace import EXACT_INNER_TOLERANCE
from dismod_py.engine.sampling import hessian
from dismod_py.engine.threads import Workers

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


def is_cheap(problem: FitProblem) -> bool:
    """Whether the model is so small that its Hessian can be had to nearly all digits at once."""
    limits = _unbounded(problem.constraints, problem.variables)
    fixed = int(np.count_nonzero(limits.free & ~problem.variables.random))
    return fixed * (len(problem.data.rows) + 200) <= _CHEAP


class Expansion:
    """Both Hessians at x. Make and use it with numpy's floating-point warnings off."""

    def __init__(
        self,
        problem: FitProblem,
        workers: Workers,
        x: Floats,
        counting: hessian.Counting = iter,
        precise: bool = True,
    ) -> None:
        """Unless `precise`, the Hessian is good to a few percent, which is plenty for draws."""
        self.problem, self._workers = problem, workers
        self.variables = variables = problem.variables
        self.constraints = constraints = problem.constraints
        within_priors = np.clip(x, variables.lower, variables.upper)
        within_fit = np.clip(x, constraints.lower, constraints.upper)
        self.x = x = np.where(variables.random, within_fit, within_priors)
        unbounded = _unbounded(constraints, variables)
        self.fitter = fitter = self.fitter_within(constraints)
        self.joint, self.free = fitter.laplace.joint, fitter.free
        self.fixed = self.free.fixed
        """The variables that the fixed effects' Hessian is over."""
        point = fitter.point(x, "fit_var", EXACT_INNER_TOLERANCE)
        self.hessian: hessian.Hessian | None = None
        """None if the objective is undefined at x."""
        if point is not None:
            self.outer = OuterProblem(fitter.laplace, unbounded, variables.eta, point)
            self.centre = self.outer.trial_at(point)
            differences = hessian.Differences(fitter.laplace, self.outer, self.centre)
            if not precise:
                logged = ~np.isnan(variables.eta[self.fixed])
                self.hessian = hessian.by_lanczos(differences, logged, counting)
            elif is_cheap(problem):
                self.hessian = hessian.to_all_digits(differences, counting)
            else:
                self.hessian = hessian.by_columns(differences, counting, precise=True)

    @cached_property
    def random_hessian(self) -> Floats:
        return self.joint.sweep(layout.INNER, self.x).sums.random

    def fitter_within(self, constraints: Constraints) -> Fitter:
        """With these limits on the random effects, and none on the fixed ones."""
        unbounded = _unbounded(constraints, self.variables)
        return Fitter(self.problem.within(unbounded), self._workers)

    def random_entries(self) -> tuple[Ints, Ints, Floats]:
        return self.free.lower_triangle(self.random_hessian)

    def fixed_entries(self) -> tuple[Ints, Ints, Floats]:
        """The lower triangle, without its zeros, for the variables that the fit could move."""
        matrix = np.zeros((len(self.fixed),) * 2) if self.hessian is None else self.hessian.matrix
        movable = self.constraints.free[self.fixed]
        rows, columns = np.nonzero(np.tril(np.nan_to_num(matrix)) * np.outer(movable, movable))
        return self.fixed[rows], self.fixed[columns], matrix[rows, columns]

    def on_bounds(self, lagrange: Floats) -> Bools:
        """Which of `fixed` a bound holds: those with a multiplier, or all but on it."""
        outer, centre, limits = self.outer, self.centre, self.constraints
        lower, upper = (outer.to_xi(b[self.fixed]) for b in (limits.lower, limits.upper))
        reach = np.minimum(
            _ON_BOUND / np.sqrt(outer.stiffness(centre)), _ON_BOUND * (upper - lower)
        )
        close = np.minimum(centre.xi - lower, upper - centre.xi) <= reach
        return close | (np.nan_to_num(lagrange[self.fixed]) != 0)

    def flat_random(self, strip: Floats) -> Flat:
        index = diagnose.flattest_random_effect(self.free, strip)
        return Flat("random", self.free.random if index is None else np.array([index]))


def is_flat(curvature: float, gauss: float, noise: float) -> bool:
    """For a direction, once the Hessian's diagonal is scaled to 1.

    On a curved ridge, what is left of the gradient lends the Hessian a little curvature. The
    Gauss-Newton matrix has none there, but for rounding.
    """
    return bool(curvature <= noise or (curvature <= 1e-5 and gauss <= 1e-14 + 1e-3 * curvature))


def describe_all(model: Model, variables: Variables, indices: Ints) -> str:
    return some_of([describe(model, variables, k) for k in indices[:MAX_NAMED]], len(indices))


def main_parts(direction: Floats) -> Ints:
    """The positions that matter to a direction, the largest first."""
    share = np.abs(direction)
    order = np.argsort(-share, kind="stable")
    return order[share[order] >= 0.3 * share.max()]
