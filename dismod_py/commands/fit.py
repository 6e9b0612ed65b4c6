"""`fit fixed|random|both`."""

import dataclasses
import json
import time
from typing import TYPE_CHECKING

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError, UsageError, choose_from
from dismod_py.common.results import FitResult
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.model.constraints import with_effects_held
from dismod_py.inputs.options import Options
from dismod_py.inputs.read import Inputs
from dismod_py.workspace import labels, likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace, stale

if TYPE_CHECKING:
    from dismod_py.engine.fitting.fit import Estimate
    from dismod_py.engine.fitting.outer import Iteration

VARIABLES = ("fixed", "random", "both")
_STATE_FORMAT = "dismodpy warm start 1"


def _encoded_state(x: Floats, barrier: float) -> bytes:
    """The optimiser's state for ipopt_info: JSON, so that reading it can run no code."""
    return json.dumps({"format": _STATE_FORMAT, "barrier": barrier, "values": x.tolist()}).encode()


def _stored_state(workspace: Workspace) -> tuple[Floats, float | None]:
    """Where to resume, and at which barrier parameter."""
    if not workspace.has("ipopt_info"):
        message = "There is no ipopt_info table to resume from. Run the fit without warm_start."
        raise InputError(Fault(message, "ipopt_info"))
    rows = workspace.session.database.execute("select * from ipopt_info limit 1")
    try:
        state = json.loads(rows[0][-1])
        x, barrier = np.array(state["values"], float), float(state["barrier"])
        ours = state["format"] == _STATE_FORMAT and np.isfinite(x).all() and 0 <= barrier < np.inf
    except (ValueError, TypeError, LookupError, RecursionError):
        ours = False
    if not ours:  # dismod_at wrote it, and its last iterate is in fit_var
        return workspace.vector("fit_var"), None
    if x.shape != (len(workspace.inputs.variables),):
        raise stale("ipopt_info", f"it holds {x.size} variables")
    return x, barrier or None


def warn_not_converged(
    session: Session,
    options: Options,
    estimate: "Estimate",
    message: str,
    simulate_index: int | None,
) -> None:
    # A limit of 0 or -1 asks for no optimisation, so not converging is no news.
    if options.max_num_iter_fixed > 0 or not estimate.inner_converged:
        suffix = "" if simulate_index is None else f"\nsimulate_index = {simulate_index}"
        session.warn(Fault(message + suffix), True, hushed=not options.warn_on_stderr)


def _mixed_info(inputs: Inputs, problem: FitProblem) -> dict[str, int]:
    variables, constraints = problem.variables, problem.constraints
    return {
        "A_nnz": sum(map(len, constraints.zero_sums)),
        "A_nr": len(constraints.zero_sums),
        "fix_like_fun.size_var": 0,  # the two sizes of dismod_at's tapes; there are none here
        "n_fixed": len(variables) - variables.n_random,
        "n_random": int(np.count_nonzero(constraints.free & variables.random)),
        "quasi_fixed": int(inputs.options.quasi_fixed),
        "ran_like_fun.size_var": 0,
    }


def _write(session: Session, estimate: "Estimate", result: FitResult, info: dict[str, int]) -> None:
    priors = *estimate.prior_residuals.T.tolist(), *estimate.lagrange.T.tolist()
    session.replace("fit_var", estimate.x.tolist(), *priors)
    session.replace("fit_data_subset", estimate.averages.tolist(), estimate.residuals.tolist())
    session.replace("mixed_info", list(info), list(info.values()))
    status = (
        "variables",
        "converged",
        "message",
        "iterations",
        "objective",
        "optimality",
        "seconds",
    )
    session.replace("fit_status", *([getattr(result, column)] for column in status))
    if result.variables != "fixed":
        session.replace("hes_random", *(column.tolist() for column in estimate.random_hessian))
    if result.variables != "random":
        trace = estimate.optimum.trace
        session.replace_rows(
            "trace_fixed", [(row.iter, *dataclasses.astuple(row)) for row in trace]
        )
        session.replace_rows("ipopt_info", [(1, _encoded_state(estimate.x, trace[-1].mu))])


def _show(session: Session, printing: bool, row: "Iteration") -> None:
    lines = [f"{row.iter:4d} {row.obj_value:18.8f} {row.inf_du:11.2e} {row.inf_pr:11.2e}"]
    if row.iter == 0:
        lines.insert(0, f"{'iter':>4} {'objective':>18} {'optimality':>11} {'violation':>11}")
    for line in lines:
        if printing:
            session.reporter.output(line)
        else:
            session.reporter.note(line)


def run(session: Session, variables: str, simulate_index: int | None, warm: bool) -> FitResult:
    began = time.perf_counter()
    if variables not in VARIABLES:
        raise UsageError(f"`fit` cannot fit {variables!r}. {choose_from(variables, VARIABLES)}")
    if warm and variables == "random":
        raise UsageError("warm_start resumes the fixed effects. Leave it out of `fit random`.")
    with session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        problem = likelihood.fit_problem(workspace, variables, simulate_index)
        start, scale = workspace.vector("start_var"), workspace.vector("scale_var")
        if warm:
            start, barrier = _stored_state(workspace)
            settings = dataclasses.replace(problem.settings, barrier=barrier)
            problem = dataclasses.replace(problem, settings=settings)
    inputs, options, data = workspace.inputs, workspace.inputs.options, problem.data
    info = _mixed_info(inputs, problem)
    if options.trace_init_fit_model:
        sizes = ", ".join(f"{name} = {size}" for name, size in info.items())
        session.reporter.output(f"fit {variables}: {sizes}")

    with start_engine(session.reporter, session.threads) as workers:
        from dismod_py.engine.fitting.fit import Fitter
        from dismod_py.engine.fitting.verdict import verdict

        if variables == "random":
            fixed = ~problem.variables.random
            problem = problem.within(with_effects_held(problem.constraints, fixed, start))
        level = options.print_level_random if variables == "random" else options.print_level_fixed
        fitter = Fitter(problem, workers)
        estimate = fitter.fit(start, scale, lambda row: _show(session, level > 0, row))

    converged, message = verdict(problem, estimate, variables)
    last, used = estimate.optimum.trace[-1], int(np.count_nonzero(~data.held_out))
    result = FitResult(
        variables=variables,
        converged=converged,
        message=message,
        iterations=last.iter,
        objective=estimate.objective,
        optimality=None if variables == "random" else last.inf_du,
        seconds=time.perf_counter() - began,
        rows_used=used,
        rows_held_out=len(data.rows) - used,
        rows_excluded=len(inputs.tables["data"]) - len(data.rows),
    )
    if not converged:
        warn_not_converged(session, options, estimate, result.message, simulate_index)
    if (undefined := np.isnan(estimate.residuals)).any():
        data_id = int(data.rows.ids[undefined][0])
        message = (
            f"data row {data_id} has no weighted residual: its density is undefined for its "
            "meas_value or its model value. It did not affect the fit. Correct it, or remove it."
        )
        session.warn(Fault(message, "data", data_id))
    _write(session, estimate, result, info)
    names = {name: cells.tolist() for name, cells in labels.of_variables(inputs).items()}
    session.show_with_names("fit_var", range(len(problem.variables)), names)
    session.reporter.summary(str(result))
    return result
