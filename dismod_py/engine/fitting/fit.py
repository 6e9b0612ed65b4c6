"""A whole fit, on arrays."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.common.names import PriorKind
from dismod_py.engine.fitting import diagnose
from dismod_py.engine.fitting.diverged_effects import runaways
from dismod_py.engine.fitting.outer import Iteration, Optimum, Settings, minimise
from dismod_py.engine.fitting.outer_problem import Problem
from dismod_py.engine.kernels import layout
from dismod_py.engine.model.constraints import Constraints, with_effects_held, without_bound_random
from dismod_py.engine.model.observations import prior_terms
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.engine.model.variables import Variables
from dismod_py.engine.objective.inner import InnerProblem
from dismod_py.engine.objective.joint_density import Joint
from dismod_py.engine.objective.laplace import INNER_TOLERANCE, Laplace, Point
from dismod_py.engine.objective.terms import DataTerms, FreeVariables, Priors
from dismod_py.engine.threads import Workers

_ROUGH_INNER_TOLERANCE = 1e-3  # only the size of the gradient matters at the scale point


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
    """A model and its data, set up for fitting from any start."""

    def __init__(
        self,
        model: Model,
        variables: Variables,
        data: Measurements,
        constraints: Constraints,
        settings: Settings,
        workers: Workers,
        simulated_means: Floats | None = None,
    ) -> None:
        self._model, self._variables, self._constraints = model, variables, constraints
        self._settings, self._workers = settings, workers
        self.free = FreeVariables(variables, constraints.free)
        self._data = data
        self._used = DataTerms(model, variables, data.take(~data.held_out), self.free)
        self._unused = DataTerms(model, variables, data.take(data.held_out), self.free)
        diagnose.refuse_kinks_in_random_effects(model, variables, self._unused, None)
        self._add_priors(simulated_means)

    def _add_priors(self, simulated_means: Floats | None) -> None:
        model, variables, free = self._model, self._variables, self.free
        terms = prior_terms(model, variables, simulated_means)
        self._simulated_means = simulated_means
        self._all_priors = Priors(terms, np.ones(len(terms.priors), bool), free)
        counted = (terms.priors["variable"] >= variables.n_random) | (len(free.random) > 0)
        priors = Priors(terms, counted, free)
        diagnose.refuse_kinks_in_random_effects(model, variables, self._used, priors)
        joint = Joint(self._used, priors, free, self._workers)
        limits = self._constraints.lower, self._constraints.upper
        inner = InnerProblem(joint, *limits, self._settings.max_num_iter_random)
        self.laplace = Laplace(joint, inner)

    def for_simulation(self, observed: Floats, means: Floats) -> "Fitter":
        """A fitter for one simulated set, which shares this one's set-up and uses one thread."""
        other, held_out = copy.copy(self), self._data.held_out
        other._data, other._workers = replace(self._data, observed=observed), Workers(1)
        other._used = self._used.with_observed(observed[~held_out])
        other._unused = self._unused.with_observed(observed[held_out])
        other._add_priors(means)
        return other

    def load_kernels(self, x: Floats) -> None:
        """Compile in this thread, where Ctrl-C can stop it, before others need the kernels."""
        self.laplace.joint.sweep(layout.VALUES, x)

    def point(self, x: Floats, table: str, tolerance: float = INNER_TOLERANCE) -> Point | None:
        """Raises if a term is undefined at x. None if only the random effects have no optimum."""
        x = np.clip(x, self._constraints.lower, self._constraints.upper)
        u = self.free.padded(x)
        point = self.laplace.evaluate(x, [u, np.zeros_like(u)], tolerance)
        if point is None:
            diagnose.check_terms(self._model, self._variables, self.laplace.joint, x, table)
        return point

    def _after_easier_fit(self, start: Floats, model: Model, limits: Constraints) -> Point | None:
        """This problem at the optimum of an easier one, if both are defined."""
        parts = self._data, limits, self._settings, self._workers, self._simulated_means
        try:
            easier = Fitter(model, self._variables, *parts).fit(start, start, lambda _: None)
            return self.point(easier.x, "start_var")
        except InputError:
            return None

    def _first_point(self, start: Floats) -> Point:
        """At `start`, unless that is so far from the data that an easier fit must lead the way."""
        model, limits, random = self._model, self._constraints, self._variables.random
        moving = len(self.free.fixed) and self._settings.max_num_iter_fixed > 0
        try:
            point = self.point(start, "start_var")
        except InputError:
            # A long trapezoidal step at high rates overshoots zero. The exact step never does.
            exact = replace(model, trapezoidal=False)
            point = (
                self._after_easier_fit(start, exact, limits)
                if moving and model.trapezoidal
                else None
            )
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
            resumed = self._settings.barrier is not None
            if pressed and not resumed and (loose.upper != limits.upper).any():
                other = self._after_easier_fit(start, model, loose)
                if other is not None and (
                    point is None or limits.zero_sums or other.value < point.value
                ):
                    point = other
            # Far from the data, the random effects' Hessian may not be positive definite.
            held = with_effects_held(limits, random, 0.0 * start)
            point = point or self._after_easier_fit(start, model, held)
        if point is None:
            raise diagnose.no_optimum(model, self._variables, self.laplace, start)
        return point

    def _second_start(self, optimum: Optimum) -> Point | None:
        """The optimum with its runaways called back, if it has any and iterations are left."""
        x, spent = optimum.trial.point.x, len(optimum.trace) > self._settings.max_num_iter_fixed
        parts = self._model, self._variables, self._used.data, self._constraints, x
        far = runaways(*parts, lambda: self._used.values(x, self._workers).residual)
        if spent or not (far.any() and len(self.free.fixed)):
            return None
        try:
            return self.point(np.where(far, self._variables.mean, x), "start_var")
        except InputError:
            return None

    def _scale_point(self, scale: Floats) -> Point | None:
        try:
            return self.point(scale, "scale_var", _ROUGH_INNER_TOLERANCE)
        except InputError:
            if self._model.trapezoidal:
                return None
            raise

    def fit(self, start: Floats, scale: Floats, watch: Callable[[Iteration], None]) -> Estimate:
        """Minimise from `start`. The gradient at `scale` sets the scale of the tolerance."""
        with np.errstate(all="ignore"):  # a step to where the model overflows is taken back
            at_scale = first = self._first_point(start)
            problem = Problem(self.laplace, self._constraints, self._variables.eta, first)
            if not np.array_equal(start[self.free.fixed], scale[self.free.fixed]):
                at_scale = self._scale_point(scale) or first
            size = problem.gradient_size(problem.trial_at(at_scale)) or 1.0
            rough = Problem(self.laplace, self._constraints, self._variables.eta, first, rough=True)
            optimum = minimise(problem, rough, first, size, self._settings, watch)
            if (again := self._second_start(optimum)) is not None:
                other = minimise(problem, rough, again, size, self._settings, watch, optimum.trace)
                optimum = other if other.improves_on(optimum) else optimum
            return self._report(problem, optimum)

    def _report(self, problem: Problem, optimum: Optimum) -> Estimate:
        free, point = self.free, optimum.trial.point
        x, inner = point.x, point.inner
        entries = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        if inner is not None:
            if inner.converged:  # so that the Hessian is the one at the reported effects
                tolerance = min(self._settings.tolerance_random, 1e-8) ** 2
                refined = self.laplace.inner.solve(x, [point.u], tolerance)
                inner = refined if refined is not None and refined.converged else inner
                x = free.with_random(x, inner.u + inner.step)
            entries = free.lower_triangle(inner.hessian)

        sums = free.no_sums(layout.VALUES)
        averages, residuals = np.zeros((2, len(self._data.held_out)))
        for terms, own in [(self._used, ~self._data.held_out), (self._unused, self._data.held_out)]:
            outputs = terms.values(x, self._workers)
            averages[own], residuals[own] = outputs.mean, outputs.residual
            for row in np.flatnonzero(~np.isfinite(outputs.mean))[:1].tolist():
                place = self._model, self._variables, terms, x, row
                raise InputError(diagnose.data_fault(*place, math.nan, "the fit"))
        priors = self._all_priors
        prior_residuals, lagrange = np.full((len(x), 3), np.nan), np.zeros((len(x), 3))
        outputs = priors.sweep(layout.VALUES, x, free.space, sums.random, sums)
        prior_residuals[priors.priors["variable"], priors.kinds] = 0.0 - outputs.residual

        lagrange[free.fixed, PriorKind.level] = optimum.multipliers.bounds
        limited, moving = self._constraints.differences, problem.differences
        on_differences = optimum.multipliers.rows[problem.n_kinks :][: len(moving)]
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
