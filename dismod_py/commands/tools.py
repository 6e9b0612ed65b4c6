"""db2csv, csv2db, perturb, modify and the plots. Their log rows name the database."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dismod_py.workspace.session import Call

if TYPE_CHECKING:
    from dismod_py.workspace.workspace import Workspace


@contextmanager
def _workspace(call: Call, *words: str) -> Iterator["Workspace"]:
    from dismod_py.workspace.initialise import ensure_initialised, require_initialised
    from dismod_py.workspace.workspace import Workspace

    with call.session(call.database, *words) as session:
        with session.reading():
            workspace = Workspace(session, averages=False)
            if call.implied_init and not workspace.has("var"):
                workspace = Workspace(session)
                ensure_initialised(workspace)
            require_initialised(workspace)
        yield workspace


def db2csv(call: Call) -> None:
    from dismod_py.commands.db2csv import run as command

    with _workspace(call, "db2csv") as workspace:
        command.run(workspace)


def csv2db(call: Call, configure_csv: str, measure_csv: str) -> None:
    from dismod_py.commands import csv2db as command

    command.run(call.database, configure_csv, measure_csv)


def perturb(call: Call, table: str, sigma: str) -> None:
    from dismod_py.commands import perturb as command

    with _workspace(call, "perturb", table, sigma) as workspace, workspace.session.reading():
        command.run(workspace, table, sigma)


def modify(call: Call, *words: str) -> None:
    from dismod_py.commands import modify as command

    with call.session(call.database, "modify", *words) as session:
        command.run(session, words)


def plot_rate_fit(call: Call, pdf_file: str, title: str, rates: Sequence[str]) -> set[str]:
    from dismod_py.commands import plot

    with _workspace(call, "plot_rate_fit", pdf_file, title, *rates) as workspace:
        return plot.rate_fit(workspace, pdf_file, title, rates)


def plot_data_fit(
    call: Call,
    pdf_file: str,
    title: str | None,
    max_plot: int | None,
    names: Sequence[str] | None = None,
) -> dict[str, int]:
    from dismod_py.commands import plot

    words = [str(word) for word in (pdf_file, title, max_plot, *(names or ())) if word is not None]
    with _workspace(call, "plot_data_fit", *words) as workspace:
        return plot.data_fit(workspace, pdf_file, title, max_plot, names)
