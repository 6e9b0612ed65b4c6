"""`check`."""

import warnings

from dismod_py.api.caller import Caller, DatabasePath, checked_threads
from dismod_py.checks.finding import Finding
from dismod_py.workspace.session import Session

__all__ = ["Finding", "check"]


def check(database: DatabasePath, *, threads: int | None = None) -> list[Finding]:
    """Look for the mistakes that a valid database can hold, and for those of its fit, if any.

    Nothing is written, not even to the log. An invalid database raises an InputError.
    """
    from dismod_py.checks import run as command

    caller = Caller(progress=False)
    with Session.read_only(database, caller, checked_threads(threads)) as session:
        found, _ = command.run(session)
    for warning in caller.warnings:
        warnings.warn(warning, stacklevel=2)
    return found
