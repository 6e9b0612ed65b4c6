"""`report` and `export`. Neither writes to the database, not even to its log."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dismod_py.api.caller import Caller, DatabasePath, checked_threads
from dismod_py.workspace.session import Session

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def _session(database: DatabasePath, threads: int | None, progress: bool) -> Iterator[Session]:
    caller = Caller(progress)
    with Session.read_only(database, caller, checked_threads(threads)) as session:
        yield session
    for warning in caller.warnings:
        warnings.warn(warning, stacklevel=4)


def report(
    database: DatabasePath,
    file: str | os.PathLike[str],
    *,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Write the results of a fit, a cascade or a life table as one HTML page that works offline."""
    from dismod_py.report import report as command

    with _session(database, threads, progress) as session:
        command.run(session, os.fspath(file))


def export(
    database: DatabasePath,
    file: str | os.PathLike[str] | None = None,
    *,
    threads: int | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Estimates with names, mean, median and 95% interval; also as a .csv or .xlsx `file`."""
    import pandas as pd

    from dismod_py.report import export as command

    with _session(database, threads, progress) as session:
        return pd.DataFrame(command.run(session, None if file is None else os.fspath(file)))
