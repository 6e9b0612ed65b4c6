"""The words of `check`."""

from collections.abc import Sequence

from dismod_py.cli.parser import Command, one_form
from dismod_py.workspace.call import Call
from dismod_py.workspace.session import Session


def _check(call: Call, words: Sequence[str]) -> None:
    from dismod_py.checks import run

    with Session.read_only(call.database, call.reporter, call.threads) as session:
        found, summary = run.run(session)
    call.reporter.output("\n\n".join([*map(str, found), summary]))


COMMANDS: dict[str, Command] = {
    "check": one_form("", "validate, and look for likely mistakes; write nothing", [0], _check)
}
