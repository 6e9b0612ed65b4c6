"""How a Python call runs a command: checked arguments, and warnings in place of printed text."""

import warnings
from collections.abc import Callable
from typing import Any

from dismod_py.command_table import grammar
from dismod_py.command_table.catalogue import COMMANDS
from dismod_py.command_table.entry import checked_count
from dismod_py.common.errors import ConvergenceWarning, DismodWarning, Fault
from dismod_py.storage.location import DatabaseLike, database_file
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Call


class Caller(Reporter):
    def __init__(self, progress: bool) -> None:
        super().__init__(live=progress)
        self.warnings: list[DismodWarning] = []

    def waiting(self, text: str) -> None:
        self.announce(text)

    def warning(self, fault: Fault, from_optimiser: bool, hushed: bool) -> None:
        if not hushed:
            self.warnings.append((ConvergenceWarning if from_optimiser else DismodWarning)(fault))


def checked_threads(threads: int | None) -> int | None:
    return None if threads is None else checked_count("threads", threads, 1)


def run_command(
    name: str,
    database: DatabaseLike,
    then: Callable[[Any], Any] = lambda result: result,
    /,
    *,
    threads: int | None = None,
    progress: bool = False,
    **arguments: Any,
) -> Any:
    """Run the table's command `name`. Call this straight from the public function.

    `then` turns the result into what is returned, while the session is still open.
    """
    command, caller = COMMANDS[name], Caller(progress)
    values = grammar.checked(command, arguments)
    words = grammar.spelled(command, values)
    call = Call(database_file(database), caller, checked_threads(threads), words=words)
    result = command.execute(call, lambda: values, then)
    for warning in caller.warnings:
        warnings.warn(warning, stacklevel=3)
    return result
