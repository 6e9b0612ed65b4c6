"""Which of a database's results are used: a current `estimate`, else a cascade, else the fit."""

from dismod_py.cascade.results import CascadeResults
from dismod_py.common.errors import Fault, InputError, UsageError, choose_from
from dismod_py.estimates.cascaded import Cascaded
from dismod_py.estimates.fitted import Fitted
from dismod_py.estimates.interface import Estimates
from dismod_py.inputs.nine_tables.schema import has_nine_tables
from dismod_py.storage.connection import Database
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace

SOURCES = ("estimate", "cascade", "fit")


def has_results(database: Database) -> bool:
    return any(map(database.has, ("fit_var", "cascade_run")))


def _none_from(source: str) -> InputError:
    return InputError(f"There are no current results of `{source}`. Run it, or leave out --from.")


def read_estimates(session: Session, source: str | None = None) -> Estimates:
    """Call this inside `Session.reading`. `source` insists on the results of one command."""
    database = session.database
    if source not in (None, *SOURCES):
        raise UsageError(f"--from is {source!r}. {choose_from(str(source), SOURCES)}")
    if source == "estimate":
        raise _none_from(source)
    if database.has("mslt_cohort") and not database.has("node"):
        raise InputError(
            "There is no fit to export or to draw from. The life table's results are in the "
            "mslt_summary table, and `report` draws them."
        )
    if source is None and has_nine_tables(database) and not has_results(database):
        raise InputError(Fault("There are no results yet. Run `estimate` first.", "fit_var"))
    workspace = Workspace(session)
    if source != "fit" and (results := CascadeResults.read(workspace)):
        return Cascaded(results)
    if source == "cascade":
        raise _none_from(source)
    return Fitted(workspace)
