"""A whole fit, on arrays."""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import Floats, Ints, look_up
from dismod_py.common.errors import InputError
from dismod_py.common.names import Density, PriorKind
from dismod_py.engine.fitting import diagnose
from dismod_py.engine.fitting.outer import Iteration, Optimum, minimise
from dismod_py.engine.fitting.outer_problem import FEASIBLE, OuterProblem
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.kernels import layout
from dismod_py.engine.model.constraints import with_effects_held, without_bound_random
from dismod_py.engine.model.observations import prior_terms
from dismod_py.engine.objective.inner import InnerProblem
from dismod_py.engine.objective.laplace import INNER_TOLERANCE, Laplace, Point
from dismod_py.engine.objective.terms import DataTerms, FreeVariables, Joint, Priors
from dismod_py.engine.threads import Workers

_ROUGH_INNER_TOLERANCE = 1e-3  # only the size of the gradient matters at the scale point
_HOPELESS = 1e4  # standard deviations of a value prior


@dataclass(frozen=True)
class Estimate:
    x: Floats
    objective: float
    optimum: Optimum
    inner_converged: bool
    prior_residuals: Floats  # (variable, PriorKind); NaN where there is none
    lagrange: Floats  # (variable, PriorKind)
    averages: Floats  # by data row, held out or not
    residuals: Floats
    random_hessian: tuple[Ints, Ints, Floats]  # the lower triangle, row by row


class Fitter:
    """A problem, set up for fitting from any start."""

    def __init__(self, problem: FitProblem, workers: Workers) -> None:
        self.problem, self._workers = problem, workers
        model, variables, data = problem.model, problem.variables, problem.data
        self.free = FreeVariables(variables, problem.constraints.free)
        self._used = DataTerms(model, variables, data.take(~data.held_out), self.free)
        self._unused = DataTerms(model, variables, data.take(data.held_out), self.free)
        diagnose.refuse_kinks_in_random_effects(model, variables, self._unused, None)
        self._add_priors()

    def _add_priors(self) -> None:
        model, variables, free = self.problem.model, self.problem.variables, self.free
        terms = prior_terms(model, variables, self.problem.simulated_means)
        self._all_priors = Priors(terms, np.ones(len(terms.priors), bool), free)
        counted = (terms.priors["variable"] >= variables.n_random) | (len(free.random) > 0)
        priors = Priors(terms, counted, free)
        diagnose.refuse_kinks_in_random_effects(model, variables, self._used, priors)
        joint = Joint(self._used, priors, free, self._workers)
        limits = self.problem.constraints.lower, self.problem.constraints.upper
        inner = InnerProblem(joint, *limits, self.problem.settings.max_num_iter_random)
        self.laplace = Laplace(joint, inner)

    def for_simulation(self, observed: Floats, means: Floats) -> "Fitter":
        """A fitter for one simulated set, which shares this one's set-up and uses one thread."""
        other, held_out = copy.copy(self), self.problem.data.held_out
        simulated = self.problem.with_data(replace(self.problem.data, observed=observed))
        other.problem, other._workers = replace(simulated, simulated_means=means), Workers(1)
        other._used = self._used.with_observed(observed[~held_out])
        other._unused = self._unused.with_observed(observed[held_out])
        other._add_priors()
        return other

    def load_kernels(self, x: Floats) -> None:
        """Compile in this thread, where Ctrl-C can stop it, before others need the kernels."""
        self.laplace.joint.sweep(layout.VALUES, x)

    def point(self, x: Floats, table: str, tolerance: float = INNER_TOLERANCE) -> Point | None:
        """Raises if a term is undefined at x. None if only the random effects have no optimum."""
        x = np.clip(x, self.problem.constraints.lower, self.problem.constraints.upper)
        u = self.free.padded(x)
        point = self.laplace.evaluate(x, [u, np.zeros_like(u)], tolerance)
        if point is None:
            diagnose.check_terms(
                self.problem.model, self.problem.variables, self.laplace.joint, x, table
            )
        return point

    def _after_easier_fit(self, start: Floats, easier: FitProblem) -> Point | None:
        """This problem at the optimum of an easier one, if both are defined."""
        try:
            estimate = Fitter(easier, self._workers).fit(start, start)
            return self.point(estimate.x, "start_var")
        except InputError:
            return None

    def _breaks_a_sum(self, point: Point) -> bool:
        sums = self.problem.constraints.zero_sums
        return any(abs(point.x[members].sum()) > FEASIBLE for members in sums)

    def _at_tight_priors(self, point: Point) -> Point:
        """With the fixed effects that lie hopelessly far from their priors moved there, if that is
        better. Over such a distance Ipopt's line search can only creep."""
        priors, variables = self.problem.model.priors, self.problem.variables
        stds = np.where(priors.density == Density.uniform, np.inf, priors.std)
        std = look_up(stds, variables.priors[:, PriorKind.level], np.inf)
        far = ~variables.random & (np.abs(point.x - variables.mean) > _HOPELESS * std)
        if far.any():
            with suppress(InputError):
                moved = self.point(np.where(far, variables.mean, point.x), "start_var")
                if moved is not None and moved.value < point.value:
                    return moved
        return point

    def _first_point(self, start: Floats) -> Point:
        """At `start`, unless that is so far from the data that an easier fit must lead the way."""
        problem = self.problem
        limits, random = problem.constraints, problem.variables.random
        moving = len(self.free.fixed) and self.problem.settings.max_num_iter_fixed > 0
        try:
            point = self.point(start, "start_var")
        except InputError:
            # A long trapezoidal step at high rates overshoots zero. The exact step never does.
            if not (moving and problem.model.trapezoidal):
                raise
            point = self._after_easier_fit(start, problem.with_exact_steps())
            if point is None:
                raise
        if point is None and not moving:
            # The fixed effects stay where they are, so û is wanted but the objective is not.
            x = np.clip(start, limits.lower, limits.upper)
            point = self.laplace.evaluate(x, [self.free.padded(x)], strict=False)
        elif moving and len(self.free.random):
            # Effects that bound_random holds against the data have a Hessian near to indefinite,
            # and make sums that the fixed effects cannot move.
            loose = without_bound_random(limits, random)
            pressed = point is None or (point.inner is not None and point.inner.held.any())
            resumed = self.problem.settings.barrier is not None
            if pressed and not resumed and (loose.upper != limits.upper).any():
                other = self._after_easier_fit(start, problem.within(loose))
                if other is not None and (
                    point is None or self._breaks_a_sum(point) or other.value < point.value
                ):
                    point = other
            # Far from the data, the random effects' Hessian may not be positive definite.
            held = with_effects_held(limits, random, 0.0 * start)
            point = point or self._after_easier_fit(start, problem.within(held))
        if point is None:
            raise diagnose.no_optimum(problem.model, problem.variables, self.laplace, start)
        return self._at_tight_priors(point) if moving else point

    def _second_start(self, optimum: Optimum) -> Point | None:
        """The optimum with its diverged effects reset, if it has any and iterations are left."""
        x = optimum.trial.point.x
        spent = len(optimum.trace) > self.problem.settings.max_num_iter_fixed
        far = diagnose.diverged_effects(
            self.problem, x, lambda: self._used.values(x, self._workers).residual
        )
        if spent or not (far.any() and len(self.free.fixed)):
            return None
        try:
            return self.point(np.where(far, self.problem.variables.mean, x), "start_var")
        except InputError:
            return None

    def _scale_point(self, scale: Floats) -> Point | None:
        try:
            return self.point(scale, "scale_var", _ROUGH_INNER_TOLERANCE)
        except InputError:
            if self.problem.model.trapezoidal:
                return None
            raise

    def fit(
        self, start: Floats, scale: Floats, watch: Callable[[Iteration], None] = lambda _: None
    ) -> Estimate:
        """Minimise from `start`. The gradient at `scale` sets the scale of the tolerance."""
        limits, eta = self.problem.constraints, self.problem.variables.eta
        with np.errstate(all="ignore"):  # a step to where the model overflows is taken back
            at_scale = first = self._first_point(start)
            outer = OuterProblem(self.laplace, limits, eta, first)
            if not np.array_equal(start[self.free.fixed], scale[self.free.fixed]):
                at_scale = self._scale_point(scale) or first
            size = outer.gradient_size(outer.trial_at(at_scale)) or 1.0
            rough = OuterProblem(self.laplace, limits, eta, first, rough=True)
            optimum = minimise(outer, rough, first, size, self.problem.settings, watch)
            if (again := self._second_start(optimum)) is not None:
                other = minimise(
                    outer, rough, again, size, self.problem.settings, watch, optimum.trace
                )
                optimum = other if other.improves_on(optimum) else optimum
            return self._report(outer, optimum)

    def _report(self, outer: OuterProblem, optimum: Optimum) -> Estimate:
        free, point = self.free, optimum.trial.point
        x, inner = point.x, point.inner
        entries = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        if inner is not None:
            if inner.converged:  # so that the Hessian is the one at the reported effects
                tolerance = min(self.problem.settings.tolerance_random, 1e-8) ** 2
                refined = self.laplace.inner.solve(x, [point.u], tolerance)
                inner = refined if refined is not None and refined.converged else inner
                x = free.with_random(x, inner.u + inner.step)
            entries = free.lower_triangle(inner.hessian)

        sums = free.no_sums(layout.VALUES)
        model, variables = self.problem.model, self.problem.variables
        held_out = self.problem.data.held_out
        averages, residuals = np.zeros((2, len(held_out)))
        for terms, rows in [(self._used, ~held_out), (self._unused, held_out)]:
            outputs = terms.values(x, self._workers)
            averages[rows], residuals[rows] = outputs.mean, outputs.residual
            if not (defined := np.isfinite(outputs.mean)).all():
                row = int(np.argmin(defined))
                raise InputError(
                    diagnose.data_fault(model, variables, terms, x, row, math.nan, "the fit")
                )
        priors = self._all_priors
        prior_residuals, lagrange = np.full((len(x), 3), np.nan), np.zeros((len(x), 3))
        outputs = priors.sweep(layout.VALUES, x, free.space, sums.random, sums)
        prior_residuals[priors.priors["variable"], priors.kinds] = 0.0 - outputs.residual

        lagrange[free.fixed, PriorKind.level] = optimum.multipliers.bounds
        limited, moving = self.problem.constraints.differences, outer.differences
        on_differences = optimum.multipliers.rows[outer.n_kinks :][: len(moving)]
        lagrange[limited.variable[moving], limited.kind[moving]] = on_differences
        return Estimate(
            x=x,
            objective=point.value,
            optimum=optimum,
            inner_converged=inner is None or inner.converged,
            prior_residuals=np.where(np.isfinite(prior_residuals), prior_residuals, np.nan),
            lagrange=lagrange,
            averages=averages,
            residuals=np.where(np.isfinite(residuals), residuals, np.nan),
            random_hessian=entries,
        )
