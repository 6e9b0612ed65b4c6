"""What `check` finds in the model of `fit` and `cascade`, and in the state of its last fit."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dismod_py.checks import variables
from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.names import LOG_DENSITIES, PRIOR_KINDS
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.model.structure import Measurements, Model, age_grid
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
_NOTABLE = 0.2  # standard deviations
# A move, and the proportion of the rows that may exceed it: a few small ones shift no estimate.
_TOLERATED = {_NOTABLE: 0.02, 0.5: 0.001, 1.0: 0.0}
_FIT_AGAIN = "Run `fit` again before using its results."


@dataclass(frozen=True)
class _Fit:
    x: Floats
    lagrange: Floats  # (variable, PriorKind)
    averages: Floats  # by data row that is not held out
    residuals: Floats
    last: LastFit


@dataclass(frozen=True)
class Subject:
    """What a fit would work on now, and the last fit if it belongs to that."""

    inputs: Inputs
    problem: FitProblem
    start: Floats
    fit: _Fit | None = None
    stale: Finding | None = None

    @property
    def used(self) -> Measurements:
        return self.problem.data.take(~self.problem.data.held_out)


def _from_fault(kind: str, fault: Fault, remedy: str) -> Finding:
    ids = [] if fault.row is None else [fault.row]
    return about(kind, fault.table or "var", ids, fault.message, remedy)


def aside(session: Session) -> Session:
    """A session whose queued changes nobody makes."""
    return Session(session.database, session.reporter, session.threads)


def _view(workspace: Workspace) -> Workspace:
    session = aside(workspace.session)
    if not len(workspace.inputs.model.age_grid):
        return Workspace(session)
    view = copy.copy(workspace)
    view.session, view.pending = session, dict(workspace.pending)
    return view


def _read_problem(view: Workspace) -> Subject:
    ensure_initialised(view)
    problem = likelihood.fit_problem(view)
    start = np.clip(view.vector("start_var"), problem.constraints.lower, problem.constraints.upper)
    return Subject(view.inputs, problem, start)


def _read_fit(view: Workspace, data: Measurements) -> _Fit:
    last, table = LastFit.read(view), view.fit_to_data()
    lagrange = [view.vector("fit_var", f"lagrange_{kind}") for kind in PRIOR_KINDS]
    averages, residuals = (table[x][~data.held_out] for x in ("avg_integrand", "weighted_residual"))
    return _Fit(last.posterior.fit, np.column_stack(lagrange), averages, residuals, last)


def _as_after_init(session: Session, reason: InputError) -> Subject:
    """If the fault that `reason` names is not of the results, it is found and raised again."""
    view = Workspace(aside(session), afresh=True)
    view.pending = dict.fromkeys(OUTPUTS)
    remedy = "Run `init`, which drops the old results. They were left out of this check."
    return replace(_read_problem(view), stale=_from_fault("stale", reason.faults[0], remedy))


def read(session: Session, workspace: Workspace | None, with_fit: bool) -> Subject:
    """Faults in the input tables are raised. Result tables that have one are set aside."""
    try:
        view = _view(workspace or Workspace(session))
        subject = _read_problem(view)
    except InputError as error:
        return _as_after_init(session, error)
    if not (with_fit and view.has("fit_var")):
        return subject
    try:
        return replace(subject, fit=_read_fit(view, subject.problem.data))
    except InputError as error:
        remedy = "Run `fit` again. The old fit was left out of this check."
        return replace(subject, stale=_from_fault("stale", error.faults[0], remedy))


def _terms(inputs: Inputs, model: Model, used: Measurements) -> "DataTerms":
    from dismod_py.engine.objective.terms import DataTerms, FreeVariables

    held = FreeVariables(inputs.variables, np.zeros(len(inputs.variables), bool))
    return DataTerms(model, inputs.variables, used, held)


def _obstacles(subject: Subject, session: Session) -> Iterator[Finding]:
    """What `fit both` would refuse, though `init` does not."""
    from dismod_py.engine.fitting import diagnose

    with start_engine(session.reporter, session.threads) as workers:
        try:
            # Where the trapezoidal step fails at the start, a fit begins with the exact one.
            diagnose.check_start(subject.problem.with_exact_steps(), subject.start, workers)
        except InputError as error:
            yield _from_fault("cannot_fit", error.faults[0], "Change this before `fit both`.")


def _with_half_the_step(inputs: Inputs) -> Model:
    """Of the step that is taken: one beyond the range of ages could be halved to no effect."""
    youngest, oldest = inputs.model.age_grid[[0, -1]].tolist()
    step = min(inputs.model.step, oldest - youngest) / 2.0
    grid = age_grid(youngest, oldest, step, inputs.options.age_avg_split)
    return replace(inputs.model, step=step, age_grid=grid)


def _coarse_step(
    inputs: Inputs, used: Measurements, coarse: "Outputs", fine: "Outputs", at: str
) -> Iterator[Finding]:
    """`coarse` and `fine` are the rows' values at the table `at`, for the step and for its half.

    The error of an average is roughly in proportion to it. So where the model is far above a
    measurement, as it may be before a fit, the move is scaled down to the measurement's size.
    """
    moves = np.abs(fine.residual - coarse.residual)
    shrink = np.fmin((np.abs(used.value) + 2.0 * coarse.scale) / np.abs(fine.mean), 1.0)
    moves *= np.where(np.isin(used.density, LOG_DENSITIES), 1.0, shrink)
    rows = np.flatnonzero(np.isfinite(moves) & (moves > _NOTABLE))
    if any((moves[rows] > move).sum() > part * len(moves) for move, part in _TOLERATED.items()):
        rows, ids = rows[np.argsort(-moves[rows], kind="stable")], used.rows.ids
        named = first_few(rows, lambda k: f"{ids[k]} ({moves[k]:.2g})")
        message = (
            f"ode_step_size = {inputs.model.step:g} is too coarse. At {at}, halving it moves the "
            f"average of {counted(len(rows), 'data row')} by more than {_NOTABLE:g} of its "
            f"standard deviation: data_id {named}."
        )
        # The error falls with the square of the step.
        halvings = math.ceil(math.log(moves[rows[0]] / _NOTABLE, 4.0))
        step = _with_half_the_step(inputs).step / 2.0 ** (halvings - 1)
        remedy = (
            f"Run `set option ode_step_size {step:.3g}`, and check again. If only a few ages need "
            "it, such as infancy, list them in age_avg_split."
        )
        yield about("coarse_step", "data", ids[rows], message, remedy)


def _from_averages(subject: Subject, used: Measurements, session: Session) -> Iterator[Finding]:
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
            fine = _terms(inputs, _with_half_the_step(inputs), used).values(x, workers)
        except InputError as error:
            message = f"Half of ode_step_size could not be tried. {error.faults[0].message}"
            yield Finding("coarse_step", message, "Check a copy that has fewer rows.", "option")
        else:
            yield from _coarse_step(inputs, used, coarse, fine, at)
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
            f"The data or the model changed after the fit: fit_data_subset no longer has what "
            f"fit_var gives for {counted(len(ids), 'data row')}: data_id {first_few(ids)}."
        )
        yield about("stale", "data", ids, message, _FIT_AGAIN)
    elif fit.last.is_outdated(workers):
        yield Finding("stale", OUTDATED, _FIT_AGAIN, "fit_status", (0,))


def findings(subject: Subject, session: Session) -> Iterator[Finding]:
    """Call this outside `Session.reading`."""
    inputs, constraints, fit, used = (
        subject.inputs,
        subject.problem.constraints,
        subject.fit,
        subject.used,
    )
    ids = inputs.tables.own_ids("data", used.rows.ids)
    yield from _obstacles(subject, session)
    yield from _from_averages(subject, replace(used, rows=replace(used.rows, ids=ids)), session)
    yield from variables.untrusted_mulstds(inputs, constraints, used)
    if fit is not None:
        if fit.last.failure is not None:
            remedy = "Do not use its results until it does; its residuals may mislead too."
            yield Finding("not_converged", fit.last.failure, remedy, "fit_status", (0,))
        yield from variables.on_bounds(inputs, constraints, fit.x, fit.lagrange)
