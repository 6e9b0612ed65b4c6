"""`import` and `expand` as Python calls."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from dismod_py.api.caller import run_command
from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import require_number
from dismod_py.importing.request import ImportResult
from dismod_py.storage.location import DatabaseLike, database_file

if TYPE_CHECKING:
    import pandas as pd

    Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

__all__ = ["ImportResult", "expand", "import_data"]


def import_data(
    database: DatabaseLike,
    source: "Source | Sequence[Source]",
    *,
    nodes: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    measure: str | Mapping[str, str] | None = None,
    per: float | Mapping[str, float] | None = None,
    percent: bool = False,
    age_end: str | None = None,
    year: float | None = None,
    sheet: str | None = None,
    overwrite: bool = False,
    study: str | None = None,
    population: "Source | Sequence[Source] | None" = None,
    place_covariates: "Source | Sequence[Source] | None" = None,
    assume: "str | Sequence[str] | Mapping[str, float | Sequence[float]] | pd.DataFrame" = (),
    where: str | Sequence[str] | Mapping[str, object] | None = None,
    relative_error: float | None = None,
    drop_duplicates: bool = False,
) -> ImportResult:
    """Make a model of nine tables from files or data frames of measurements, and print how.

    Args:
        database: The database to create.
        source: A CSV, Excel, OpenDocument, Stata, R or Parquet file, or a data frame; or a list.
        nodes: The columns of places, from the largest down.
        covariates: Columns that act on incidence; "X:chi" acts on that rate, and "X:prevalence"
            on how that measure is measured.
        columns: The heading for each role that is not found by itself, as in {"mean": "estimate"}.
        measure: The measure of all rows, or a mapping from the file's words to measures.
        per: The number that values are per, or one for each measure.
        percent: Whether values are in percent. With `per`, only proportions are.
        age_end: "inclusive" if 15-19 runs up to age 20, or "exclusive". By default it is judged.
        year: The year of rows that give none.
        sheet: The sheet of a workbook, or the object of an R file.
        overwrite: Whether to replace the database if it exists.
        study: The column that is the same in all rows of one source.
        population: People by place, sex, age group and year, as files or frames.
        place_covariates: Covariates by place, and perhaps by year and sex, as files or frames.
        assume: Rates known from elsewhere: a text such as "remission=0.1", a mapping such as
            {"excess mortality": (0.01, 0.005, 0.02)}, or a frame with the columns measure, value,
            lower and upper. "onset=40" says that the disease does not start before age 40.
        where: The rows to take, as in {"cause": "Asthma", "year": [2010, 2015]} or "cause=Asthma".
        relative_error: The standard error, over the value, of rows that give no uncertainty.
        drop_duplicates: Whether to leave out rows that repeat another in every column.

    Returns:
        The number of rows, those that were left out and why, and how the files were read.

    Example:
        >>> result = dismod_py.import_data(
        ...     "women.db", "studies.csv", nodes="region_name,location_name", where="sex=Female"
        ... )  # doctest: +ELLIPSIS
        import: ... rows imported, ...
    """
    sources = source if isinstance(source, list | tuple) and source else [source]
    for one in sources:
        if not (
            isinstance(one, str | os.PathLike)
            or (hasattr(one, "notna") and hasattr(one, "columns"))
        ):
            raise UsageError(
                f"source is a {type(one).__name__}. Give a path or a pandas DataFrame."
            )
    units = {} if per is None else per if isinstance(per, Mapping) else {"": per}
    return run_command(
        "import",
        database,
        nodes=nodes,
        covariates=covariates,
        percent=percent,
        age_end=age_end,
        sheet=sheet,
        study=study,
        population=population,
        place_covariates=place_covariates,
        assume=assume,
        overwrite=overwrite,
        sources=[os.fspath(one) if isinstance(one, os.PathLike) else one for one in sources],
        where=where,
        relative_error=relative_error,
        drop_duplicates=drop_duplicates,
        columns={str(role): str(name) for role, name in (columns or {}).items()},
        measures={"": measure} if isinstance(measure, str) else measure,
        per={name: require_number("value of per", str(unit)) for name, unit in units.items()},
        year=None if year is None else require_number("year", str(year)),
    )


def expand(database: DatabaseLike, full: DatabaseLike, *, overwrite: bool = False) -> None:
    """Write a model of nine tables as dismod_at's twenty, with every prior that `init` chose.

    Args:
        database: A file, or a SQLite engine or URL.
        full: The database to write.
        overwrite: Whether to replace it if it exists.

    Example:
        >>> imported = dismod_py.import_data("model.db", "studies.csv")  # doctest: +ELLIPSIS
        import: ...
        >>> dismod_py.expand("model.db", "full.db")
    """
    run_command("expand", database, overwrite=overwrite, full=database_file(full))
