"""`check`."""

from dismod_py.api.caller import run_command
from dismod_py.api.reports import Source
from dismod_py.checks.finding import Finding
from dismod_py.storage.location import DatabaseLike

__all__ = ["Finding", "check"]


def check(
    database: DatabaseLike, *, source: Source = None, threads: int | None = None
) -> list[Finding]:
    """Look for likely mistakes in the data, and in the results if there are any.

    Nothing is written, not even to the log. An invalid database raises an `InputError`.

    Args:
        database: A file, or a SQLite engine or URL.
        source: "estimate", "cascade" or "fit". By default, the first that has current results.
        threads: By default, one for each core. Results do not depend on it.

    Returns:
        A `Finding` for each thing that needs a look.

    Example:
        >>> [finding.kind for finding in dismod_py.check("example.db")]
        []
    """
    checked = run_command("check", database, source=source, threads=threads)
    return list(checked.findings)
