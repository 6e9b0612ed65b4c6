"""`report`: gathers what the page shows."""

from collections.abc import Callable

from dismod_py.cascade.results import CascadeResults
from dismod_py.checks import run as check
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.version import __version__
from dismod_py.engine.model.structure import Measurements
from dismod_py.engine.threads import Workers
from dismod_py.estimates import places
from dismod_py.estimates.cascaded import Cascaded, warn_of_gaps
from dismod_py.estimates.compared import Compared, adjustments
from dismod_py.estimates.fitted import Drawn, Fitted
from dismod_py.files.write import checked_ending
from dismod_py.inputs.read import Inputs
from dismod_py.report import assumed, curve_data, effects, health, html, observed
from dismod_py.report.html import Content
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace

Gather = Callable[[Workers], tuple[Drawn, Content]]
"""The work on a model's results that is left once they are read, and needs no lock."""

_MOST_BYTES = 9_700_000
_LEAST_ROOM = 500_000
_FEWEST_STORED = 100  # a band from fewer draws is mostly noise


def _sizes(inputs: Inputs, data: Measurements) -> Content:
    return {
        "used": (~data.held_out).sum(),
        "held": data.held_out.sum(),
        "excluded": len(inputs.tables["data"]) - len(data.rows),
        "fixed": len(inputs.variables) - inputs.variables.n_random,
        "random": inputs.variables.n_random,
    }


def _ending(fitted: Fitted) -> Content:
    found: Content = {"simulated": fitted.simulate_index}
    if (status := fitted.status) is not None:
        found |= {name: status.texts[name][0] for name in ("variables", "message")}
        found |= {name: status[name][0] for name in ("converged", "iterations", "objective")}
    return found


def _of_model(workspace: Workspace, drawn: Drawn, compared: Compared, ending: Content) -> Content:
    inputs, sexes = drawn.inputs, drawn.sexes
    return {
        "fit": _sizes(inputs, compared.data) | ending,
        "findings": [
            {"kind": finding.kind, "message": finding.message, "remedy": finding.remedy}
            for finding in check.findings(workspace)
        ],
        "nodes": {"names": inputs.tables["node"].names, "parents": places.parents_within(inputs)},
        "assumptions": assumed.assumptions(inputs, sexes, compared.data),
        "covariates": assumed.covariates_of_curves(inputs, sexes),
        "data": observed.rows(inputs, sexes, compared),
        "residuals": observed.residual_summary(inputs, compared),
        "effects": effects.content(inputs, sexes, drawn.values),
    }


def _read_fit(workspace: Workspace) -> Gather:
    fitted = Fitted.read(workspace)

    def gather(workers: Workers) -> tuple[Drawn, Content]:
        drawn, posterior = fitted.drawn(workers, _FEWEST_STORED), fitted.posterior
        data, stored = posterior.problem.data, fitted.to_data
        factors = adjustments(drawn.inputs, drawn.sexes, data, posterior.fit, workers)
        compared = Compared(data, stored["avg_integrand"], stored["weighted_residual"], factors)
        return drawn, _of_model(workspace, drawn, compared, _ending(fitted))

    return gather


def _read_cascade(workspace: Workspace, results: CascadeResults) -> Gather:
    warn_of_gaps(results)
    ensure_initialised(workspace)
    drawn, data = Cascaded.read(results), likelihood.measurements(workspace)
    ending = {"cascade": drawn.content(), "hasOwnFit": workspace.has("fit_var")}
    workspace.pending["fit_var"] = None  # so that no finding is about a fit that is not shown
    return lambda workers: (
        drawn,
        _of_model(workspace, drawn, drawn.compared(data, workers), ending),
    )


def _read_model(session: Session, optional: bool) -> Gather | None:
    """Call this inside `Session.reading`. A cascade's results come before those of one fit."""
    database = session.database
    if optional and not (database.has("fit_var") or database.has("cascade_run")):
        return None
    if database.has("mslt_cohort") and not database.has("node"):
        message = "There are no results to report. Run `mslt run` first."
        raise InputError(Fault(message, "mslt_summary"))
    workspace = Workspace(session)
    if (results := CascadeResults.read(workspace)) is not None:
        return _read_cascade(workspace, results)
    return None if optional and not database.has("fit_var") else _read_fit(workspace)


def run(session: Session, file: str) -> None:
    checked_ending(file, (".html", ".htm"))
    content: Content = {"database": session.database.path.name, "version": __version__}
    with session.reading():
        content["health"] = health.read(session)
        gather = _read_model(session, optional=content["health"] is not None)
    if gather is not None:
        with start_engine(session.reporter, session.threads) as workers:
            drawn, of_model = gather(workers)
            content |= of_model
            room = max(_MOST_BYTES - len(html.render(content)), _LEAST_ROOM)
            content["atlas"] = curve_data.content(drawn, room, session.reporter, workers)
    content["warnings"] = [fault.message for fault in session.warnings]
    size = html.write(file, content)
    session.reporter.note(f"report: {file}, {size / 1e6:.1f} MB")
