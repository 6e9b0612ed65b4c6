"""Puts into words how a fit ended and, if it did not converge, what to change."""

import numpy as np

from dismod_py.engine.fitting.fit import Estimate
from dismod_py.engine.fitting.outer import Outcome
from dismod_py.engine.fitting.problem import FitProblem, Settings
from dismod_py.engine.model.variables import describe


def _broken_limit(problem: FitProblem, estimate: Estimate) -> str | None:
    model, layout, constraints = problem.model, problem.variables, problem.constraints
    limited, x = constraints.differences, estimate.x
    difference = x[limited.neighbour] - x[limited.variable]
    excess = np.maximum(limited.lower - difference, difference - limited.upper)
    if excess.max(initial=0.0) <= 1e-8:
        if estimate.optimum.feasible or not constraints.zero_sums:
            return None
        return (
            "the random effects were not brought to sum to zero. Start from `fit fixed`, give the "
            "parent rate or group multiplier a free variable at each of their grid points, or "
            "clear zero_sum_child_rate and zero_sum_mulcov_group."
        )
    worst = int(np.argmax(excess))
    index = limited.variable[worst]
    return (
        f"the difference from {describe(model, layout, index)} to its neighbour "
        f"is {difference[worst]:g}, outside the limits of prior_id "
        f"{layout.priors[index, limited.kind[worst]]}. Widen them, or the value limits."
    )


def _judge(
    settings: Settings, broken: str | None, estimate: Estimate, variables: str, resumable: bool
) -> tuple[bool, str]:
    optimum = estimate.optimum
    if not estimate.inner_converged:
        return False, (
            "the random effects did not reach their optimum. Raise max_num_iter_random (now "
            f"{settings.max_num_iter_random}), or give them narrower priors."
        )
    if variables == "random":
        return True, "the random effects are at their optimum."
    if optimum.outcome == Outcome.ITERATION_LIMIT:
        resume = f", or go on with `fit {variables} warm_start`" if resumable else ""
        return False, (
            f"it reached max_num_iter_fixed = {settings.max_num_iter_fixed}, and the objective "
            f"could still fall by about {optimum.decrease:.2g}. Raise max_num_iter_fixed{resume}."
        ) + (f" If that does not help: {broken}" if broken else "")
    if broken:
        return False, broken
    if optimum.outcome == Outcome.STALLED:
        return False, (
            f"no step lowers the objective, though it should fall by about {optimum.decrease:.2g}. "
            "Start nearer the answer (`fit fixed + set start_var fit_var`), and give priors or "
            "limits to variables that the data do not determine."
        )
    if optimum.outcome == Outcome.NO_GAIN:
        return True, (
            "no step can lower the objective by a noticeable amount, though the optimality error "
            f"stays above tolerance_fixed = {settings.tolerance_fixed:g}."
        )
    return True, f"the optimality error is within tolerance_fixed = {settings.tolerance_fixed:g}."


def verdict(
    problem: FitProblem, estimate: Estimate, variables: str, resumable: bool = True
) -> tuple[bool, str]:
    """Whether the fit converged, and the message."""
    broken = _broken_limit(problem, estimate)
    converged, reason = _judge(problem.settings, broken, estimate, variables, resumable)
    status = estimate.optimum.ipopt_status
    if status and estimate.optimum.outcome != Outcome.TOLERANCE:
        reason += f" The optimiser, Ipopt, last stopped with: {status.replace('_', ' ').lower()}."
    return converged, f"The fit {'converged' if converged else 'did not converge'}: {reason}"
