"""`report`: gathers what the page shows."""

from dismod_py import __version__
from dismod_py.commands import check
from dismod_py.commands.engine import start_engine
from dismod_py.commands.reports import assumed, atlas, effects, health, observed, places
from dismod_py.commands.reports.fitted import Fitted
from dismod_py.commands.session import Session
from dismod_py.commands.workspace import Workspace
from dismod_py.errors import Fault, InputError
from dismod_py.output import html
from dismod_py.output.files import checked_ending
from dismod_py.output.html import Content

_MOST_BYTES = 9_700_000
_LEAST_ROOM = 500_000
_FEWEST_STORED = 100  # a band from fewer draws is mostly noise


def _ending(fitted: Fitted) -> Content:
    inputs, data, status = fitted.posterior.workspace.inputs, fitted.posterior.data, fitted.status
    found: Content = {
        "used": (~data.held_out).sum(),
        "held": data.held_out.sum(),
        "excluded": len(inputs.tables["data"]) - len(data.rows),
        "fixed": len(inputs.variables) - inputs.variables.n_random,
        "random": inputs.variables.n_random,
        "simulated": fitted.simulate_index,
    }
    if status is not None:
        found |= {name: status.texts[name][0] for name in ("variables", "message")}
        found |= {name: status[name][0] for name in ("converged", "iterations", "objective")}
    return found


def _add_model(content: Content, workspace: Workspace, fitted: Fitted) -> None:
    session, inputs, data = workspace.session, workspace.inputs, fitted.posterior.data
    content["fit"] = _ending(fitted)
    content["findings"] = [
        {"kind": finding.kind, "message": finding.message, "remedy": finding.remedy}
        for finding in check.findings(workspace)
    ]
    content["nodes"] = {
        "names": inputs.tables["node"].names,
        "parents": places.parents_within(inputs),
    }
    with start_engine(session.reporter, session.threads) as workers:
        drawn = fitted.drawn(workers, _FEWEST_STORED)
        sexes, fit = drawn.sexes, fitted.posterior.fit
        factors = observed.adjustments(inputs, sexes, data, fit, workers)
        to_data = fitted.to_data["avg_integrand"], fitted.to_data["weighted_residual"]
        compared = observed.Compared(data, *to_data, factors)
        content |= {
            "assumptions": assumed.assumptions(inputs, sexes, data),
            "covariates": assumed.covariates_of_curves(inputs, sexes),
            "data": observed.rows(inputs, sexes, compared),
            "residuals": observed.residual_summary(inputs, compared),
            "effects": effects.content(inputs, sexes, drawn.values),
        }
        room = max(_MOST_BYTES - len(html.render(content)), _LEAST_ROOM)
        content["atlas"] = atlas.content(drawn, room, session.reporter, workers)


def run(session: Session, file: str) -> None:
    checked_ending(file, (".html", ".htm"))
    database, workspace, fitted = session.database, None, None
    with session.reading():
        life_table = health.read(session)
        if life_table is None and database.has("mslt_cohort") and not database.has("node"):
            message = "There are no results to report. Run `mslt run` first."
            raise InputError(Fault(message, "mslt_summary"))
        if life_table is None or database.has("fit_var"):
            workspace = Workspace(session)
            fitted = Fitted.read(workspace)
    content: Content = {
        "database": database.path.name,
        "version": __version__,
        "health": life_table,
    }
    if workspace and fitted:
        _add_model(content, workspace, fitted)
    content["warnings"] = [fault.message for fault in session.warnings]
    size = html.write(file, content)
    session.reporter.note(f"report: {file}, {size / 1e6:.1f} MB")
