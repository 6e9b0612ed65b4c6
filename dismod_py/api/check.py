"""`check`."""

from dismod_py.api.caller import run_command
from dismod_py.checks.finding import Finding
from dismod_py.storage.location import DatabaseLike

__all__ = ["Finding", "check"]


def check(database: DatabaseLike, *, threads: int | None = None) -> list[Finding]:
    """Look for the mistakes that a valid database can hold, and for those of its fit, if any.

    Nothing is written, not even to the log. An invalid database raises an InputError.
    """
    findings, _ = run_command("check", database, threads=threads)
    return findings
