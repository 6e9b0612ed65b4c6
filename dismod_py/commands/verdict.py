"""Puts into words how a fit ended and, if it did not converge, what to change."""

import numpy as np

from dismod_py.commands.session import Session
from dismod_py.database.inputs import Inputs
from dismod_py.database.options import Options
from dismod_py.errors import Fault
from dismod_py.estimate.fit import Estimate
from dismod_py.estimate.outer import Outcome
from dismod_py.model.constraints import Constraints
from dismod_py.model.variables import describe


def _broken_limit(inputs: Inputs, constraints: Constraints, estimate: Estimate) -> str | None:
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
        f"the difference from {describe(inputs.model, inputs.variables, index)} to its neighbour "
        f"is {difference[worst]:g}, outside the limits of prior_id "
        f"{inputs.variables.priors[index, limited.kind[worst]]}. Widen them, or the value limits."
    )


def _judge(
    inputs: Inputs, constraints: Constraints, estimate: Estimate, variables: str, resumable: bool
) -> tuple[bool, str]:
    options, optimum = inputs.options, estimate.optimum
    if not estimate.inner_converged:
        return False, (
            "the random effects did not reach their optimum. Raise max_num_iter_random (now "
            f"{options.max_num_iter_random}), or give them narrower priors."
        )
    if variables == "random":
        return True, "the random effects are at their optimum."
    broken = _broken_limit(inputs, constraints, estimate)
    if optimum.outcome == Outcome.ITERATION_LIMIT:
        resume = f", or go on with `fit {variables} warm_start`" * resumable
        return False, (
            f"it reached max_num_iter_fixed = {options.max_num_iter_fixed}, and the objective "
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
        return True, "no step can lower the objective by a noticeable amount."
    return True, f"the optimality error is within tolerance_fixed = {options.tolerance_fixed:g}."


def verdict(
    inputs: Inputs,
    constraints: Constraints,
    estimate: Estimate,
    variables: str,
    resumable: bool = True,
) -> tuple[bool, str]:
    """Whether the fit converged, and the message."""
    converged, reason = _judge(inputs, constraints, estimate, variables, resumable)
    return converged, f"The fit {'converged' if converged else 'did not converge'}: {reason}"


def warn_not_converged(
    session: Session, options: Options, estimate: Estimate, message: str, simulate_index: int | None
) -> None:
    # A limit of 0 or -1 asks for no optimisation, so not converging is no news.
    if options.max_num_iter_fixed > 0 or not estimate.inner_converged:
        suffix = "" if simulate_index is None else f"\nsimulate_index = {simulate_index}"
        session.warn(Fault(message + suffix), True, hushed=not options.warn_on_stderr)
