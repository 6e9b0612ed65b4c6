"""Which of a database's results are used: a current `estimate`, else a cascade, else the fit."""

from dismod_py.cascade.results import CascadeResults
from dismod_py.common.errors import Fault, InputError, UsageError, choose_from
from dismod_py.estimates.cascaded import Cascaded
from dismod_py.estimates.fitted import Fitted
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.estimates.interface import Estimates
from dismod_py.hierarchy.results import HierarchyResults
from dismod_py.inputs.nine_tables.schema import has_nine_tables
from dismod_py.storage.connection import Database
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace

SOURCES = ("estimate", "cascade", "fit")


def has_results(database: Database) -> bool:
    return any(map(database.has, ("fit_var", "cascade_run", "estimate_run")))


def _none_from(source: str) -> InputError:
    return InputError(f"There are no current results of `{source}`. Run it, or leave out --from.")


def _current_estimate(session: Session, insist: bool) -> Estimates | None:
    """One that is out of date is an error, unless there are other results to use."""
    results = HierarchyResults.read(session)
    if results is not None and not results.outdated:
        return Hierarchical(session, results)
    message = "The input tables have changed since `estimate` ran, so its results are not used."
    fault = Fault(f"{message} Run it again.", "estimate_run")
    if insist or not any(map(session.database.has, ("fit_var", "cascade_run"))):
        raise InputError(fault)
    session.warn(fault)
    return None


def read_estimates(session: Session, source: str | None = None) -> Estimates:
    """Call this inside `Session.reading`. `source` insists on the results of one command."""
    database = session.database
    if source not in (None, *SOURCES):
        raise UsageError(f"--from is {source!r}. {choose_from(str(source), SOURCES)}")
    if source in (None, "estimate") and database.has("estimate_run"):
        if estimates := _current_estimate(session, insist=source is not None):
            return estimates
    elif source == "estimate":
        raise _none_from(source)
    if database.has("mslt_cohort") and not database.has("node"):
        raise InputError(
            "There is no fit to export or to draw from. The life table's results are in the "
            "mslt_summary table, and `report` draws them."
        )
    if source is None and has_nine_tables(database) and not has_results(database):
        raise InputError(
            Fault("There are no results yet. Run `estimate` first, or `fit both`.", "fit_var")
        )
    workspace = Workspace(session)
    if source != "fit" and (results := CascadeResults.read(workspace)):
        return Cascaded(results)
    if source == "cascade":
        raise _none_from(source)
    return Fitted(workspace)
