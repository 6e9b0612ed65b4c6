"""`report` and `export`. Neither writes to the database, not even to its log."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from dismod_py.api.caller import run_command
from dismod_py.storage.location import DatabaseLike

if TYPE_CHECKING:
    import pandas as pd

Source = Literal["estimate", "cascade", "fit"] | None
Numbers = float | Sequence[float] | None


def report(
    database: DatabaseLike,
    file: str | os.PathLike[str],
    *,
    source: Source = None,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Write the results of a fit, a cascade or a life table as one HTML page that works offline."""
    run_command("report", database, file=file, source=source, threads=threads, progress=progress)


def export(
    database: DatabaseLike,
    file: str | os.PathLike[str] | None = None,
    *,
    years: Numbers = None,
    ages: Numbers = None,
    draws: str | os.PathLike[str] | None = None,
    source: Source = None,
    threads: int | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Estimates with names, mean, median and 95% interval; also as a .csv or .xlsx `file`."""
    import pandas as pd

    return pd.DataFrame(
        run_command(
            "export",
            database,
            file=file,
            years=years,
            ages=ages,
            draws=draws,
            source=source,
            threads=threads,
            progress=progress,
        )
    )
