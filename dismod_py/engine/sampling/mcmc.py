"""Draws from the exact posterior exp(-F(θ, u)), within the limits and given the zero sums.

F is the joint negative log density of the fit. A log density in a prior is that of log(θ + eta),
so it brings the factor 1 / (θ + eta), which the fit leaves out. Any other prior is a density of θ.

NUTS works on z, where w = mean + root z are the coordinates of `Unconstrained`. The mean and the
covariance of w are those of draws from the Laplace approximation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.common.names import PriorKind
from dismod_py.engine.fitting.fit import Fitter
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.kernels import layout
from dismod_py.engine.model.observations import prior_terms
from dismod_py.engine.objective.terms import KINK_WEIGHT, Joint
from dismod_py.engine.sampling import joint, nuts
from dismod_py.engine.sampling.expansion import Expansion, describe_all
from dismod_py.engine.sampling.unconstrained import Unconstrained
from dismod_py.engine.threads import Workers

_FEWEST_SCALING_DRAWS, _SCALING_DRAWS_EACH = 5000, 10


@dataclass(frozen=True)
class ExactDraws:
    values: Floats  # (draw, variable)
    diagnostics: nuts.Diagnostics  # by variable
    undetermined: Ints  # variables that are spread evenly between their limits


def _refuse(problem: FitProblem, variables: Ints, reason: str, remedy: str) -> None:
    if len(variables):
        names = describe_all(problem.model, problem.variables, variables)
        raise InputError(f"MCMC cannot sample {names}: {reason}. {remedy}, or use `sample joint`.")


def check(problem: FitProblem) -> None:
    """Raises an InputError for a model that cannot be sampled, as far as that shows at once."""
    constraints = problem.every_child
    limits.MCMC_VARIABLES.check(
        int(np.count_nonzero(constraints.free)),
        "MCMC would have to sample {} variables",
        "Use `sample joint`.",
        "var",
    )
    priors = prior_terms(problem.model, problem.variables, None).priors
    censored = np.unique(priors["variable"][priors["censored_density"] != NONE])
    _refuse(
        problem,
        censored[(constraints.free & (constraints.lower <= 0.0))[censored]],
        "a censored prior puts a part of its mass on zero itself, where no chain can land",
        "Give it a density that is not censored, or a lower limit above zero",
    )


def _etas_of_log_priors(problem: FitProblem) -> Floats:
    """NaN but for the fixed effects that have a log density. The value prior's eta prevails."""
    terms = prior_terms(problem.model, problem.variables, None)
    logs, on_value = terms.priors["is_log"] == 1, terms.kinds == PriorKind.level
    eta = np.full(len(problem.variables), np.nan)
    for priors, end in [
        (terms.priors[logs & ~on_value], "neighbour"),
        (terms.priors[logs & ~on_value], "variable"),
        (terms.priors[logs & on_value], "variable"),
    ]:
        eta[priors[end]] = priors["eta"]
    return np.where(problem.variables.random, np.nan, eta)


def _joint_density(terms: Joint, x: Floats) -> tuple[float, Floats]:
    """F and its gradient, by variable."""
    sweep = terms.sweep(layout.GRADIENT, x)
    value = sweep.outputs.loss.sum() + KINK_WEIGHT * np.abs(sweep.outputs.kink[terms.kinks]).sum()
    return float(value), np.append(sweep.sums.gradient, 0.0)[terms.free.space.columns]


class ExactPosterior:
    """The log density of z. Make and use it with numpy's floating-point warnings off."""

    def __init__(self, problem: FitProblem, approximate: joint.JointDraws) -> None:
        problem = problem.within(approximate.constraints)
        self._terms = Fitter(problem, Workers(1)).laplace.joint  # the chains have the threads
        eta = np.where(approximate.logged, problem.variables.eta, np.nan)
        self._space = space = Unconstrained(problem.constraints, eta, approximate.values)
        _refuse(
            problem,
            space.variables[space.stuck],
            "its limits leave it no room",
            "Hold it constant, or widen its limits",
        )
        of_priors = _etas_of_log_priors(problem)
        self._log_priors = space.variables[~np.isnan(of_priors[space.variables])]
        self._eta = of_priors[self._log_priors]

        w = space.coordinates(approximate.values)
        self.size, self._mean = w.shape[1], w.mean(axis=0)
        w -= self._mean
        covariance = w.T @ w / len(w)
        self._root = np.linalg.cholesky(covariance + 1e-12 * np.diag(np.diagonal(covariance)))
        value, gradient = self.log_density(np.zeros(self.size))
        _refuse(
            problem,
            space.variables[~np.isfinite(value + gradient)],
            "the model is undefined at the centre of the Laplace approximation",
            "Give them limits within which it is defined",
        )

    def variables(self, z: Floats) -> Floats:
        return self._space.at(self._mean + self._root @ z)[0]

    def log_density(self, z: Floats) -> tuple[float, Floats]:
        x, log_jacobian, pull_back = self._space.at(self._mean + self._root @ z)
        if not np.isfinite(log_jacobian):
            return -np.inf, np.zeros(self.size)
        value, gradient = _joint_density(self._terms, x)
        shifted = x[self._log_priors] + self._eta
        gradient[self._log_priors] += 1.0 / shifted
        return log_jacobian - value - np.log(shifted).sum(), pull_back(-gradient) @ self._root


def draw(
    at: Expansion,
    count: int,
    rng: np.random.Generator,
    threads: int,
    advance: Callable[[int], None] = lambda _: None,
) -> ExactDraws:
    """`check` must have passed. Raises Flat where `joint.draw` does. See `nuts.sample`."""
    free = int(np.count_nonzero(at.problem.every_child.free))
    approximate = joint.draw(at, max(_SCALING_DRAWS_EACH * free, _FEWEST_SCALING_DRAWS), rng)
    _refuse(
        at.problem,
        np.union1d(approximate.held, np.flatnonzero(~np.isfinite(approximate.values).all(axis=0))),
        "neither data nor priors limit it, so there is no posterior",
        "Give it a prior, or hold it constant",
    )
    posterior, undetermined = ExactPosterior(at.problem, approximate), approximate.undetermined
    del approximate
    chains = nuts.sample(posterior.log_density, posterior.size, count, rng, threads, advance)
    values = np.array([[posterior.variables(z) for z in chain] for chain in chains.positions])
    return ExactDraws(chains.kept(values), chains.diagnose(values), undetermined)
