"""How a command's fit ended, and the warning if it did not converge."""

from dismod_py.common.errors import Fault
from dismod_py.engine.fitting import verdict as on_arrays
from dismod_py.engine.fitting.fit import Estimate
from dismod_py.engine.model.constraints import Constraints
from dismod_py.inputs.options import Options
from dismod_py.inputs.read import Inputs
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import solver_settings


def verdict(
    inputs: Inputs,
    constraints: Constraints,
    estimate: Estimate,
    variables: str,
    resumable: bool = True,
) -> tuple[bool, str]:
    """Whether the fit converged, and the message."""
    parts = inputs.model, inputs.variables, solver_settings(inputs.options), constraints
    return on_arrays.verdict(*parts, estimate, variables, resumable)


def warn_not_converged(
    session: Session, options: Options, estimate: Estimate, message: str, simulate_index: int | None
) -> None:
    # A limit of 0 or -1 asks for no optimisation, so not converging is no news.
    if options.max_num_iter_fixed > 0 or not estimate.inner_converged:
        suffix = "" if simulate_index is None else f"\nsimulate_index = {simulate_index}"
        session.warn(Fault(message + suffix), True, hushed=not options.warn_on_stderr)
