"""`report`: gathers what the page shows."""

from collections import Counter
from typing import cast

from dismod_py.checks import run as check
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.version import __version__
from dismod_py.crossval.results import current_validation
from dismod_py.estimates.cascaded import Cascaded
from dismod_py.estimates.choice import has_results, read_estimates
from dismod_py.estimates.drawn import Drawn
from dismod_py.estimates.fitted import Fitted
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.estimates.interface import Estimates
from dismod_py.files.write import checked_ending
from dismod_py.report import (
    assumed,
    curve_data,
    effects,
    headline,
    health,
    html,
    observed,
    validation,
)
from dismod_py.report.html import Content
from dismod_py.workspace.session import Session

MOST_BYTES = 9_700_000
LEAST_ROOM = 500_000
_MOST_MESSAGES = 1000
_LONGEST_MESSAGE = 600


def _ending_of_fit(fitted: Fitted) -> Content:
    ending: Content = {"simulated": fitted.last.simulate_index, "outdated": fitted.is_outdated}
    if (status := fitted.last.status) is not None:
        ending |= {name: status.texts[name][0] for name in ("variables", "message")}
        ending |= {name: status[name][0] for name in ("converged", "iterations", "objective")}
    return ending


def _ending_of_cascade(cascaded: Cascaded) -> Content:
    jobs = list(cascaded.results.jobs.values())
    common = [text for text, _ in Counter(j.message for j in jobs).most_common(_MOST_MESSAGES)]
    position = {text: k for k, text in enumerate(common)}
    cascade = {
        "jobs": [
            [job.node, job.split_value, job.status, job.rows_used, position.get(job.message)]
            for job in jobs
        ],
        "messages": [
            text if len(text) <= _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}…"
            for text in common
        ],
        "options": vars(cascaded.results.run.recipe),
    }
    return {"cascade": cascade}


def _of_vectors(drawn: Drawn) -> Content:
    """What only a fit and a cascade have."""
    variables = drawn.inputs.variables
    ending = {"fixed": len(variables) - variables.n_random, "random": variables.n_random}
    if isinstance(drawn, Cascaded):
        ending |= _ending_of_cascade(drawn)
    elif isinstance(drawn, Fitted):
        ending |= _ending_of_fit(drawn)
    return {
        "fit": ending,
        "assumptions": assumed.assumptions(drawn),
        "covariates": assumed.covariates_of_curves(drawn.inputs, drawn.sexes),
        "effects": effects.of_vectors(drawn),
    }


def _of_hierarchy(estimates: Hierarchical) -> Content:
    results = estimates.results
    return {
        "fit": {
            "converged": results.converged,
            "message": results.message,
            "learned": results.learned,
        },
        "assumptions": [*results.caveats, *results.assumptions],
        "covariates": assumed.covariates_of_hierarchy(estimates),
        "effects": effects.of_hierarchy(estimates),
    }


def _of_model(estimates: Estimates) -> Content:
    compared = estimates.compared()
    if isinstance(estimates, Hierarchical):
        content = _of_hierarchy(estimates)
    else:
        content = _of_vectors(cast(Drawn, estimates))
    content["fit"] |= {
        "source": estimates.source,
        "used": (~compared.held_out).sum(),
        "held": compared.held_out.sum(),
        "excluded": len(estimates.tables["data"]) - len(compared.rows),
    }
    return content | {
        "findings": [
            {"kind": finding.kind, "message": finding.message, "remedy": finding.remedy}
            for finding in check.findings(estimates, compared)
        ],
        "nodes": {"names": estimates.places.names, "parents": estimates.places.parents},
        "data": observed.rows(estimates, compared),
        "residuals": observed.residual_summary(compared),
        "answer": headline.content(estimates),
        "caveats": estimates.caveats,
    }


def _read_model(session: Session, source: str | None, optional: bool) -> Estimates | None:
    database = session.database
    if optional and source is None and not has_results(database):
        return None
    if database.has("mslt_cohort") and not database.has("node") and source is None:
        message = "There are no results to report. Run `mslt run` first."
        raise InputError(Fault(message, "mslt_summary"))
    return read_estimates(session, source)


def run(session: Session, file: str, source: str | None = None) -> None:
    checked_ending(file, (".html", ".htm"))
    content: Content = {"database": session.database.path.name, "version": __version__}
    with session.reading():
        content["health"] = health.read(session)
        estimates = _read_model(session, source, optional=content["health"] is not None)
        if isinstance(estimates, Hierarchical):
            held_out = current_validation(session.database, estimates.results.user.digest)
            content["validation"] = held_out and validation.content(held_out)
    if estimates is not None:
        estimates.warn_of_doubts()
        content |= _of_model(estimates)
        room = max(MOST_BYTES - len(html.render(content)), LEAST_ROOM)
        content["curves"] = curve_data.content(estimates, room)
    # How a fit or an estimate ended has a banner of its own.
    shown = [] if estimates is None or isinstance(estimates, Cascaded) else estimates.doubts
    content["warnings"] = [f.message for f in session.warnings if f.message not in shown]
    size = html.write(file, content)
    origin = "" if estimates is None else f", {estimates}"
    session.reporter.summary(f"report: {file}, {size / 1e6:.1f} MB{origin}")
