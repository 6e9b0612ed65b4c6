"""The words of `report` and `export`."""

from collections.abc import Sequence

from dismod_py.cli.parser import Command, one_form
from dismod_py.workspace.call import Call
from dismod_py.workspace.session import Session


def _run(call: Call, words: Sequence[str]) -> None:
    from dismod_py.report import export, report

    name, file = words
    with Session.read_only(call.database, call.reporter, call.threads) as session:
        (report.run if name == "report" else export.run)(session, file)


COMMANDS: dict[str, Command] = {
    "report": one_form("FILE.html", "write one page of the results, with intervals", [1], _run),
    "export": one_form("FILE", "write estimates with intervals, as .csv or .xlsx", [1], _run),
}
