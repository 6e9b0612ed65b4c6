"""`check`: validate, and look for the mistakes that valid databases hold. It writes nothing."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dismod_py.checks import residuals, rows, steps, values, variables
from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.names import PRIOR_KINDS
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.engine.threads import Workers
from dismod_py.inputs.read import Inputs
from dismod_py.storage.schema import OUTPUTS
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.last_fit import OUTDATED, LastFit
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dismod_py.engine.kernels.layout import Outputs
    from dismod_py.engine.objective.terms import DataTerms

_SAME_RESIDUAL = 1e-4
_FIT_AGAIN = "Run `fit` again before using its results."


@dataclass(frozen=True)
class _Fit:
    x: Floats
    lagrange: Floats  # (variable, PriorKind)
    averages: Floats  # by data row that is not held out
    residuals: Floats
    last: LastFit


@dataclass(frozen=True)
class _Subject:
    """What a fit would work on now, and the last fit if it belongs to that."""

    inputs: Inputs
    problem: FitProblem
    start: Floats
    fit: _Fit | None = None
    stale: Finding | None = None


def _from_fault(kind: str, fault: Fault, remedy: str) -> Finding:
    ids = [] if fault.row is None else [fault.row]
    return about(kind, fault.table or "var", ids, fault.message, remedy)


def _aside(session: Session) -> Session:
    """A session whose queued changes nobody makes."""
    return Session(session.database, session.reporter, session.threads)


def _view(workspace: Workspace) -> Workspace:
    session = _aside(workspace.session)
    if not len(workspace.inputs.model.age_grid):
        return Workspace(session)
    view = copy.copy(workspace)
    view.session, view.pending = session, dict(workspace.pending)
    return view


def _read_problem(view: Workspace) -> _Subject:
    ensure_initialised(view)
    problem = likelihood.fit_problem(view)
    start = np.clip(view.vector("start_var"), problem.constraints.lower, problem.constraints.upper)
    return _Subject(view.inputs, problem, start)


def _read_fit(view: Workspace, data: Measurements) -> _Fit:
    last, table = LastFit.read(view), view.fit_to_data()
    lagrange = [view.vector("fit_var", f"lagrange_{kind}") for kind in PRIOR_KINDS]
    found = (table[column][~data.held_out] for column in ("avg_integrand", "weighted_residual"))
    return _Fit(last.posterior.fit, np.column_stack(lagrange), next(found), next(found), last)


def _as_after_init(session: Session, reason: InputError) -> _Subject:
    """If the fault that `reason` names is not of the results, it is found and raised again."""
    view = Workspace(_aside(session), afresh=True)
    view.pending = dict.fromkeys(OUTPUTS)
    remedy = "Run `init`, which drops the old results. They were left out of this check."
    return replace(_read_problem(view), stale=_from_fault("stale", reason.faults[0], remedy))


def _read(session: Session, workspace: Workspace | None) -> _Subject:
    """Faults in the input tables are raised. Result tables that have one are set aside."""
    try:
        view = _view(workspace or Workspace(session))
        subject = _read_problem(view)
    except InputError as error:
        return _as_after_init(session, error)
    try:
        return replace(
            subject, fit=_read_fit(view, subject.problem.data) if view.has("fit_var") else None
        )
    except InputError as error:
        remedy = "Run `fit` again. The old fit was left out of this check."
        return replace(subject, stale=_from_fault("stale", error.faults[0], remedy))


def _terms(inputs: Inputs, model: Model, used: Measurements) -> "DataTerms":
    from dismod_py.engine.objective.terms import DataTerms, FreeVariables

    held = FreeVariables(inputs.variables, np.zeros(len(inputs.variables), bool))
    return DataTerms(model, inputs.variables, used, held)


def _obstacles(subject: _Subject, session: Session) -> Iterator[Finding]:
    """What `fit both` would refuse, though `init` does not."""
    from dismod_py.engine.fitting import diagnose

    with start_engine(session.reporter, session.threads) as workers:
        try:
            # Where the trapezoidal step fails at the start, a fit begins with the exact one.
            diagnose.check_start(subject.problem.with_exact_steps(), subject.start, workers)
        except InputError as error:
            yield _from_fault("cannot_fit", error.faults[0], "Change this before `fit both`.")


def _from_averages(subject: _Subject, used: Measurements, session: Session) -> Iterator[Finding]:
    inputs, model, fit = subject.inputs, subject.inputs.model, subject.fit
    x, at = (subject.start, "start_var") if fit is None else (fit.x, "fit_var")
    with start_engine(session.reporter, session.threads) as workers:
        terms = _terms(inputs, model, used)
        coarse = terms.values(x, workers)
        if model.trapezoidal:  # which lets omega touch prevalence, but only through its error
            terms = _terms(inputs, replace(model, trapezoidal=False), used)
        yield from variables.uninformed(
            inputs, subject.problem.constraints, terms.touched_variables()
        )
        try:
            fine = _terms(inputs, steps.with_half_the_step(inputs), used).values(x, workers)
        except InputError as error:
            message = f"Half of ode_step_size could not be tried. {error.faults[0].message}"
            yield Finding("coarse_step", message, "Check a copy that has fewer rows.", "option")
        else:
            yield from steps.coarse_step(inputs, used, coarse, fine, at)
        if fit is not None:
            yield from _outdated(used, fit, coarse, workers)


def _outdated(used: Measurements, fit: _Fit, now: "Outputs", workers: Workers) -> Iterator[Finding]:
    changed = ~np.isclose(fit.averages, now.mean, rtol=_SAME_RESIDUAL, atol=1e-12)
    if fit.last.surely_real:
        changed |= np.abs(fit.residuals - now.residual) > _SAME_RESIDUAL * (
            1 + np.abs(now.residual)
        )
    if len(ids := used.rows.ids[changed]):
        message = (
            f"The data or the model changed after the fit: fit_data_subset no longer holds what "
            f"fit_var gives for {counted(len(ids), 'data row')}: data_id {first_few(ids)}."
        )
        yield about("stale", "data", ids, message, _FIT_AGAIN)
    elif fit.last.is_outdated(workers):
        yield Finding("stale", OUTDATED, _FIT_AGAIN, "fit_status", (0,))


def _after_fit(subject: _Subject, used: Measurements, fit: _Fit) -> Iterator[Finding]:
    if fit.last.failure is not None:
        remedy = "Do not use its results until it does; its residuals may mislead too."
        yield Finding("not_converged", fit.last.failure, remedy, "fit_status", (0,))
    inputs, defined = subject.inputs, ~np.isnan(fit.residuals)
    yield from variables.on_bounds(inputs, subject.problem.constraints, fit.x, fit.lagrange)
    used, found = used.take(defined), fit.residuals[defined]
    yield from residuals.worst_residuals(inputs, used, fit.averages[defined], found)
    yield from residuals.residual_bias(inputs, used, found)


def _examine(session: Session, workspace: Workspace | None) -> tuple[_Subject, list[Finding]]:
    with session.reading():
        subject = _read(session, workspace)
    inputs, by_position = subject.inputs, subject.problem.data.take(~subject.problem.data.held_out)
    own_ids = inputs.tables.own_ids("data", by_position.rows.ids)
    used = replace(by_position, rows=replace(by_position.rows, ids=own_ids))
    with np.errstate(all="ignore"):  # the values under suspicion may be of any size
        return subject, [
            *([subject.stale] if subject.stale else []),
            *rows.left_out(inputs, subject.problem.data),
            *rows.duplicates(inputs, by_position),
            *values.impossible_values(inputs, used),
            *_obstacles(subject, session),
            *_from_averages(subject, used, session),
            *(_after_fit(subject, used, subject.fit) if subject.fit else []),
        ]


def findings(workspace: Workspace) -> list[Finding]:
    """Call this outside `Session.reading`. The workspace and its session are left as they are.

    Raises an InputError if the input tables are not valid for a fit.
    """
    return _examine(workspace.session, workspace)[1]


def run(session: Session) -> tuple[list[Finding], str]:
    """The findings, and a line that sums up what was looked at."""
    subject, found = _examine(session, None)
    inputs, used = subject.inputs, np.count_nonzero(~subject.problem.data.held_out)
    return found, (
        f"The database is valid, with {counted(len(found), 'finding') if found else 'no findings'} "
        f"{'after' if subject.fit else 'before'} a fit. It has "
        f"{counted(len(inputs.variables), 'variable')}, and uses {used} of "
        f"{counted(len(inputs.tables['data']), 'data row')}."
    )
