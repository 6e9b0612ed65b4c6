"""`sample joint|mcmc|asymptotic|censor_asymptotic|simulate`."""

from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from dismod_py.commands.fit import warn_not_converged
from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError, UsageError, choose_from
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.storage.schema import TABLES
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.last_fit import record_origin
from dismod_py.workspace.posterior import Posterior
from dismod_py.workspace.random_sets import check_count
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dismod_py.engine.fitting.fit import Estimate
    from dismod_py.engine.sampling.expansion import Expansion

METHODS = ("joint", "mcmc", "asymptotic", "censor_asymptotic", "simulate")
VARIABLES = ("fixed", "both")
_DIAGNOSTICS = ("mcmc_status", "mcmc_var")


def _give_up(session: Session, reason: str, remedy: str) -> NoReturn:
    """The Hessians are still written, to show what is wrong, and the old samples go."""
    session.warn(Fault(reason))
    session.drop("sample")
    message = f"The sample table was not created. {reason} {remedy}"
    session.keep_changes_despite(InputError(Fault(message)))


def _asymptotic(posterior: Posterior, at: "Expansion", lagrange: Floats, number: int) -> Floats:
    from dismod_py.engine.sampling.asymptotic import AsymptoticNormal

    workspace = posterior.workspace
    session, options = workspace.session, workspace.inputs.options
    normal = AsymptoticNormal(at, lagrange)
    if normal.held.any():
        message = (
            "The Hessian of the fixed effects is not positive definite, so these variables, which "
            "are on a bound, keep their fitted value in every sample: "
            f"{posterior.names(at.fixed[normal.held])}. Intervals leave out their uncertainty."
        )
        session.warn(Fault(message))
    rcond = normal.rcond
    if options.print_level_fixed > 0:
        session.reporter.output(f"sample asymptotic: rcond = {rcond:g}")
    if rcond < options.asymptotic_rcond_lower:
        _give_up(
            session,
            f"The Hessian of the fixed effects has rcond = {rcond:g}, which is below "
            f"asymptotic_rcond_lower = {options.asymptotic_rcond_lower:g}.",
            "Lower that option, or give the least certain variables narrower priors.",
        )
    return normal.draw(number, workspace.generator())


def _around_fit(posterior: Posterior, method: str, lagrange: Floats, number: int) -> Floats:
    workspace, limits = posterior.workspace, posterior.problem.constraints
    session = workspace.session
    with start_engine(session.reporter, session.threads) as workers, np.errstate(all="ignore"):
        from dismod_py.engine.sampling.expansion import is_cheap

        at = posterior.expansion(workers, method != "joint" or is_cheap(posterior.problem))
        session.replace("hes_fixed", *(part.tolist() for part in at.fixed_entries()))
        session.replace("hes_random", *(part.tolist() for part in at.random_entries()))

        def draw() -> Floats:
            if method == "joint":
                return posterior.joint(at, number, workspace.generator())
            draws = _asymptotic(posterior, at, lagrange, number)
            return draws if method == "asymptotic" else np.clip(draws, limits.lower, limits.upper)

        return posterior.checked(draw, partial(_give_up, session))


def _chains(posterior: Posterior, number: int) -> Floats:
    from dismod_py.engine.sampling import nuts

    nuts.require_sampler()
    workspace, session = posterior.workspace, posterior.workspace.session
    with start_engine(session.reporter, session.threads) as workers:
        draws = posterior.exact_draws(number, workspace.generator(), workers)
    diagnostics = draws.diagnostics
    doubts = list(diagnostics.warnings(posterior.names))
    for message in doubts:
        session.warn(Fault(message, "mcmc_status"), from_optimiser=True)
    counts = int(not doubts), nuts.CHAINS, diagnostics.steps, diagnostics.divergences
    session.replace_rows(
        "mcmc_status", [(0, *counts, diagnostics.worst_r_hat, diagnostics.least_ess)]
    )
    by_variable = diagnostics.r_hat, diagnostics.ess_bulk, diagnostics.ess_tail
    session.replace("mcmc_var", *(column.tolist() for column in by_variable))
    session.reporter.summary(
        f"MCMC: R-hat is at most {diagnostics.worst_r_hat:.3f}, the effective sample size is at "
        f"least {diagnostics.least_ess:.0f}, and {diagnostics.divergences} steps diverged."
    )
    return draws.values


def _refits(
    workspace: Workspace,
    problem: FitProblem,
    number: int,
    sets: tuple[Floats, Floats],
    start: Floats,
    scale: Floats,
) -> Floats:
    session, inputs = workspace.session, workspace.inputs
    values, means = sets
    if len(values) != number:
        message = (
            f"number_sample is {number}, but there are {len(values)} simulated sets. "
            f"Make the two agree, as with `simulate {number}`."
        )
        raise UsageError(Fault(message, "data_sim"))
    with start_engine(session.reporter, session.threads) as workers:
        from dismod_py.engine.fitting.fit import Fitter
        from dismod_py.engine.fitting.verdict import verdict

        fitter = Fitter(problem, workers)
        fitter.load_kernels(start)

        def stop_if_asked(_: object) -> None:
            if workers.stopping.is_set():
                raise CancelledError

        def refit(index: int) -> "Estimate":
            try:
                simulated = fitter.for_simulation(values[index], means[index])
                return simulated.fit(start, scale, stop_if_asked)
            except InputError as error:
                message = f"{error.faults[0].message}\nsimulate_index = {index}"
                raise InputError(replace(error.faults[0], message=message)) from None

        draws = np.zeros((number, len(start)))
        estimates = workers.map(refit, range(number))
        for index, estimate in enumerate(
            session.reporter.counting(estimates, len(draws), "refits")
        ):
            draws[index] = estimate.x
            converged, message = verdict(
                problem, estimate, "both" if problem.random_effects else "fixed", resumable=False
            )
            if not converged:
                warn_not_converged(session, inputs.options, estimate, message, index)
    return draws


def _truth(workspace: Workspace) -> Floats | None:
    """Refits do not need it, so a table that is missing or stale is no error."""
    try:
        return workspace.vector("truth_var")
    except InputError:
        return None


def run(
    session: Session, method: str, variables: str, number: int, simulate_index: int | None
) -> None:
    if method not in METHODS:
        raise UsageError(f"There is no sampling method {method!r}. {choose_from(method, METHODS)}")
    if variables not in VARIABLES:
        raise UsageError(f"`sample` cannot draw {variables!r}. {choose_from(variables, VARIABLES)}")
    check_count("number_sample", number)
    with session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        inputs = workspace.inputs
        check_count("number_sample", number, len(inputs.variables))
        for name in _DIAGNOSTICS:  # of the draws that are about to be replaced
            session.drop(name)
        around: Floats | None
        if method == "mcmc":
            posterior = Posterior.read(workspace, variables, simulate_index)
            around = posterior.fit
            draw = partial(_chains, posterior, number)
        elif method == "simulate":
            sets = likelihood.simulated_sets(workspace)
            starts = workspace.vector("start_var"), workspace.vector("scale_var")
            problem = likelihood.fit_problem(workspace, variables)
            around = _truth(workspace)
            draw = partial(_refits, workspace, problem, number, sets, *starts)
        else:
            posterior = Posterior.read(workspace, variables, simulate_index)
            if method != "joint":  # dismod_at takes the real priors for its Hessians
                problem = replace(posterior.problem, simulated_means=None)
                posterior = replace(posterior, problem=problem)
            around = posterior.fit
            lagrange = workspace.vector("fit_var", "lagrange_value")
            draw = partial(_around_fit, posterior, method, lagrange, number)
    draws = draw()
    session.change(lambda: session.database.replace_with_matrix(TABLES["sample"], [draws]))
    index = "" if simulate_index is None else f" {simulate_index}"
    record_origin(workspace, f"sample {method} {variables} {number}{index}", draws, around)
    session.reporter.note(f"sample: {number} draws of {len(inputs.variables)} variables")
