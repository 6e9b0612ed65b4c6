"""`report` and `export`. Neither writes to the database, not even to its log."""

import os
from typing import TYPE_CHECKING

from dismod_py.api.caller import run_command
from dismod_py.storage.location import DatabaseLike

if TYPE_CHECKING:
    import pandas as pd


def report(
    database: DatabaseLike,
    file: str | os.PathLike[str],
    *,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Write the results of a fit, a cascade or a life table as one HTML page that works offline."""
    run_command("report", database, file=file, threads=threads, progress=progress)


def export(
    database: DatabaseLike,
    file: str | os.PathLike[str] | None = None,
    *,
    threads: int | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Estimates with names, mean, median and 95% interval; also as a .csv or .xlsx `file`."""
    import pandas as pd

    return pd.DataFrame(
        run_command("export", database, file=file, threads=threads, progress=progress)
    )
