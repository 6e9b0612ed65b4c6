"""`sample asymptotic|censor_asymptotic|simulate`."""

from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from dismod_py.arrays import Floats, Ints
from dismod_py.commands import likelihood
from dismod_py.commands.draws import check_count, numbered_rows
from dismod_py.commands.engine import solver_settings, start_engine
from dismod_py.commands.init import ensure_initialised
from dismod_py.commands.session import Session
from dismod_py.commands.workspace import Workspace
from dismod_py.errors import Fault, InputError, UsageError, choose_from
from dismod_py.model.constraints import Constraints, fit_constraints
from dismod_py.model.structure import Measurements
from dismod_py.model.variables import describe

if TYPE_CHECKING:
    from dismod_py.estimate.asymptotic import Approximation
    from dismod_py.estimate.fit import Estimate

METHODS = ("asymptotic", "censor_asymptotic", "simulate")
VARIABLES = ("fixed", "both")
_MAX_NAMED = 8


@dataclass(frozen=True)
class _Request:
    workspace: Workspace
    data: Measurements
    constraints: Constraints
    variables: str
    number: int

    def names(self, indices: Ints) -> str:
        inputs = self.workspace.inputs
        named = [describe(inputs.model, inputs.variables, k) for k in indices[:_MAX_NAMED]]
        more = f" and {len(indices) - _MAX_NAMED} more" if len(indices) > _MAX_NAMED else ""
        return ", ".join(named) + more

    def give_up(self, reason: str, remedy: str) -> NoReturn:
        """The Hessians are still written, to show what is wrong, and the old samples go."""
        session = self.workspace.session
        session.warn(Fault(reason))
        session.drop("sample")
        message = f"The sample table was not created. {reason} {remedy}"
        session.keep_changes_despite(InputError(Fault(message)))


def _draw(request: _Request, approximation: "Approximation", lagrange: Floats) -> Floats:
    from dismod_py.estimate.asymptotic import Flat

    workspace, options = request.workspace, request.workspace.inputs.options
    held = np.zeros(len(approximation.fixed), bool)
    try:
        root = approximation.root(held)
    except Flat as flat:
        if flat.effects != "fixed" or not (held := approximation.on_bounds(lagrange)).any():
            raise
        root = approximation.root(held)
        message = (
            "The Hessian of the fixed effects is not positive definite, so these variables, which "
            f"are on a bound, keep their fitted value in every sample: "
            f"{request.names(approximation.fixed[held])}. Intervals leave out their uncertainty."
        )
        workspace.session.warn(Fault(message))
    pivots = np.diagonal(root) ** 2
    rcond = pivots.min() / pivots.max() if len(pivots) else 1.0
    if options.print_level_fixed > 0:
        workspace.session.reporter.output(f"sample asymptotic: rcond = {rcond:g}")
    if rcond < options.asymptotic_rcond_lower:
        request.give_up(
            f"The Hessian of the fixed effects has rcond = {rcond:g}, which is below "
            f"asymptotic_rcond_lower = {options.asymptotic_rcond_lower:g}.",
            "Lower that option, or give the least certain variables narrower priors.",
        )
    return approximation.draw(root, held, request.number, workspace.generator())


def _asymptotic(request: _Request, fit: Floats, lagrange: Floats, censor: bool) -> Floats:
    session, inputs = request.workspace.session, request.workspace.inputs
    constraints, remedy = request.constraints, "Give them priors, or hold them constant."
    with start_engine(session.reporter, session.threads) as workers, np.errstate(all="ignore"):
        from dismod_py.estimate.asymptotic import Approximation, Flat

        approximation = Approximation(
            inputs.model,
            inputs.variables,
            request.data,
            constraints,
            solver_settings(inputs.options),
            workers,
            fit,
            lambda columns: session.reporter.counting(columns, len(columns), "Hessian"),
        )
        session.replace("hes_fixed", *(part.tolist() for part in approximation.fixed_entries()))
        session.replace("hes_random", *(part.tolist() for part in approximation.random_entries()))
        try:
            draws = _draw(request, approximation, lagrange)
        except Flat as flat:
            request.give_up(
                f"The Hessian of the {flat.effects} effects is not positive definite: the "
                f"objective is flat, or bends down, along {request.names(flat.variables)}.",
                f"{remedy} Check too that fit_var comes from a `fit {request.variables}` that "
                "converged.",
            )
    draws = np.clip(draws, constraints.lower, constraints.upper) if censor else draws
    wild = np.flatnonzero(~np.isfinite(draws).all(axis=0))
    if len(wild):
        request.give_up(f"So little is known of {request.names(wild)} that draws overflow.", remedy)
    return draws


def _refits(request: _Request, sets: tuple[Floats, Floats], start: Floats, scale: Floats) -> Floats:
    session, inputs = request.workspace.session, request.workspace.inputs
    values, means = sets
    if len(values) != request.number:
        message = (
            f"number_sample is {request.number}, but there are {len(values)} simulated sets. "
            f"Make the two agree, as with `simulate {request.number}`."
        )
        raise UsageError(Fault(message, "data_sim"))
    with start_engine(session.reporter, session.threads) as workers:
        from dismod_py.commands.verdict import verdict, warn_not_converged
        from dismod_py.estimate.fit import Fitter

        parts = request.data, request.constraints, solver_settings(inputs.options), workers
        fitter = Fitter(inputs.model, inputs.variables, *parts)
        fitter.load_kernels(start)

        def stop_if_asked(_: object) -> None:
            if workers.stopping.is_set():
                raise CancelledError

        def refit(index: int) -> "Estimate":
            try:
                own = fitter.for_simulation(values[index], means[index])
                return own.fit(start, scale, stop_if_asked)
            except InputError as error:
                message = f"{error.faults[0].message}\nsimulate_index = {index}"
                raise InputError(replace(error.faults[0], message=message)) from None

        draws = np.zeros((request.number, len(start)))
        estimates = workers.map(refit, range(request.number))
        for index, estimate in enumerate(
            session.reporter.counting(estimates, len(draws), "refits")
        ):
            draws[index] = estimate.x
            converged, message = verdict(
                inputs, request.constraints, estimate, request.variables, resumable=False
            )
            if not converged:
                warn_not_converged(session, inputs.options, estimate, message, index)
    return draws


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
        inputs, simulated = workspace.inputs, None
        check_count("number_sample", number, len(inputs.variables))
        if method == "simulate":
            sets = likelihood.simulated_sets(workspace)
            start, scale = workspace.vector("start_var"), workspace.vector("scale_var")
        else:
            fit, lagrange = (
                workspace.vector("fit_var"),
                workspace.vector("fit_var", "lagrange_value"),
            )
            if simulate_index is not None:
                simulated = likelihood.simulated_set(workspace, simulate_index)[0]
        data = likelihood.measurements(workspace, simulated)
        likelihood.check_scales(inputs)
        max_mulcov = likelihood.multiplier_bounds(workspace)
    bound_random = 0.0 if variables == "fixed" else inputs.model.bound_random
    constraints = fit_constraints(inputs.model, inputs.variables, data, max_mulcov, bound_random)
    request = _Request(workspace, data, constraints, variables, number)
    if method == "simulate":
        draws = _refits(request, sets, start, scale)
    else:
        draws = _asymptotic(request, fit, lagrange, censor=method == "censor_asymptotic")
    session.replace_rows("sample", numbered_rows(draws))
    session.reporter.note(f"sample: {number} draws of {len(inputs.variables)} variables")
