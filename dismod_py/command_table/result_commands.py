"""The commands that show results, and change nothing."""

from typing import TYPE_CHECKING, Any

from dismod_py.command_table.entry import FILE, Access, Argument, Command, Group, Kind
from dismod_py.workspace.session import Session

if TYPE_CHECKING:
    from dismod_py.checks.finding import Finding


def _check(session: Session) -> tuple[list["Finding"], str]:
    from dismod_py.checks import run

    return run.run(session)


def _report(session: Session, file: str) -> None:
    from dismod_py.report import report

    report.run(session, file)


def _export(session: Session, file: str | None) -> Any:
    from dismod_py.report import export

    return export.run(session, file)


COMMANDS = [
    Command(
        name="check",
        group=Group.EVERYDAY,
        summary="look for likely mistakes in the data and in the fit",
        details="Validates the database, and prints each finding with its remedy. It writes "
        "nothing, not even to the log.",
        example="model.db check",
        manual="how-to/checking.md",
        access=Access.READS,
        run=_check,
        says=lambda result: "\n\n".join([*map(str, result[0]), result[1]]),
    ),
    Command(
        name="report",
        group=Group.EVERYDAY,
        summary="write one web page of the results, with intervals",
        details="The page works offline, and shows the curves beside the data.",
        arguments=[Argument("FILE.html", "file", "the page to write", FILE)],
        example="model.db report model.html",
        manual="how-to/report.md",
        access=Access.READS,
        run=_report,
    ),
    Command(
        name="export",
        group=Group.EVERYDAY,
        summary="write the rates and prevalence by place, sex, age and year",
        details="Each row has a mean, a median and a 95% interval.",
        arguments=[
            Argument(
                "FILE",
                "file",
                "a `.csv` or `.xlsx` file",
                Kind(FILE.read, lambda name, file: file and FILE.check(name, file)),
            )
        ],
        example="model.db export estimates.csv",
        manual="how-to/report.md",
        access=Access.READS,
        run=_export,
    ),
]
