"""`report`, `export` and `burden`. None writes to the database, not even to its log."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

from dismod_py.api.caller import run_command
from dismod_py.storage.location import DatabaseLike

if TYPE_CHECKING:
    import pandas as pd

Source = Literal["estimate", "cascade", "fit"] | None
Numbers = float | Sequence[float] | None
FileOrFrame: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


def report(
    database: DatabaseLike,
    file: str | os.PathLike[str],
    *,
    source: Source = None,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Write the results of a model, of a life table, or of both, as one page that works offline.

    Args:
        database: A file, or a SQLite engine or URL.
        file: The page to write, ending in .html.
        source: "estimate", "cascade" or "fit". By default, the first that has current results.
        threads: By default, one for each core. Results do not depend on it.
        progress: Show progress on standard error.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> dismod_py.report("example.db", "example.html")
    """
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
    """The rates and prevalence, each with its mean, median and 95% interval.

    With `years` or `ages`, the rows are that grid for every place and sex. Without either, they
    are those of the avgint table.

    Args:
        database: A file, or a SQLite engine or URL.
        file: Also write the table here, as .csv or .xlsx.
        years: Calendar years. With `ages` alone, the data's last year.
        ages: The edges of the age groups. With `years` alone, every five years up to 100.
        draws: Write every draw here, as .csv or .parquet.
        source: "estimate", "cascade" or "fit". By default, the first that has current results.
        threads: By default, one for each core. Results do not depend on it.
        progress: Show progress on standard error.

    Returns:
        A row for each measure, place, sex, age group and year; see the page on exports.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> table = dismod_py.export("example.db", years=2010, ages=[60, 65, 70])
        >>> sorted(set(table["age_lower"]))
        [60.0, 65.0]
    """
    import pandas as pd

    columns = run_command(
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
    return pd.DataFrame(columns)


def burden(
    database: DatabaseLike,
    file: str | os.PathLike[str] | None = None,
    *,
    years: Numbers = None,
    ages: Numbers = None,
    population: "FileOrFrame | Sequence[FileOrFrame] | None" = None,
    standard: FileOrFrame = "who",
    disability_weight: "float | tuple[float, float, float] | FileOrFrame | None" = None,
    life_expectancy: "FileOrFrame | None" = None,
    draws: str | os.PathLike[str] | None = None,
    source: Source = None,
    threads: int | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Numbers of cases and deaths, their rates, and totals, in the layout of the GBD Results Tool.

    Args:
        database: A file, or a SQLite engine or URL.
        file: Also write the table here, as .csv or .xlsx.
        years: Calendar years; by default, the data's last. With two or more, the percent change
            since the first is added.
        ages: Where the age groups start; the last is open. By default, 0-4 to 95+.
        population: People by place, sex, age group and year, in place of the database's own.
        standard: "who", "esp", "segi", or a table with the columns age and weight.
        disability_weight: Adds YLDs. A number; or one with its 95% limits; or a table with the
            column weight and, if you like, age, sex, lower and upper.
        life_expectancy: Adds YLLs and, with a disability weight, DALYs. A table with the columns
            age, life_expectancy and, if you like, sex.
        draws: Write every draw here, as .csv or .parquet.
        source: "estimate", "cascade" or "fit". By default, the first that has current results.
        threads: By default, one for each core. Results do not depend on it.
        progress: Show progress on standard error.

    Returns:
        A row for each measure, location, sex, age, metric and year, with its 95% interval.

    Example:
        >>> imported = dismod_py.import_data(
        ...     "model.db", "review/sheet.csv", population="review/population.csv"
        ... )  # doctest: +ELLIPSIS
        import: ...
        >>> results = dismod_py.estimate("model.db", draws=100)
        >>> list(dismod_py.burden("model.db", disability_weight=0.15).columns)
        ['measure', 'location', 'sex', 'age', 'metric', 'year', 'val', 'lower', 'upper']
    """
    import pandas as pd

    columns = run_command(
        "burden",
        database,
        file=file,
        years=years,
        ages=ages,
        population=population,
        standard=standard,
        disability_weight=disability_weight,
        life_expectancy=life_expectancy,
        draws=draws,
        source=source,
        threads=threads,
        progress=progress,
    )
    return pd.DataFrame(columns)
