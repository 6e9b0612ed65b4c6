"""The warning that a fit did not converge."""

from dismod_py.common.errors import Fault
from dismod_py.engine.fitting.fit import Estimate
from dismod_py.inputs.options import Options
from dismod_py.workspace.session import Session


def warn_not_converged(
    session: Session, options: Options, estimate: Estimate, message: str, simulate_index: int | None
) -> None:
    # A limit of 0 or -1 asks for no optimisation, so not converging is no news.
    if options.max_num_iter_fixed > 0 or not estimate.inner_converged:
        suffix = "" if simulate_index is None else f"\nsimulate_index = {simulate_index}"
        session.warn(Fault(message + suffix), True, hushed=not options.warn_on_stderr)
