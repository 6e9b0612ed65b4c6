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
    source: "str | os.PathLike[str] | pd.DataFrame",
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
) -> ImportResult:
    """Make a model of nine tables from a CSV or Excel file or a data frame, and print how.

    `columns` maps roles to headings, as in {"mean": "estimate"}. `measure` is that of all rows, or
    maps the file's words to measures. `per` is one divisor, or one for each measure.
    `population` and `place_covariates` are files or frames. `assume` is a text as the flag has it,
    a mapping such as {"remission": 0.1, "excess mortality": (0.01, 0.005, 0.02)}, or a frame with
    the columns measure, value, lower and upper.
    """
    is_file = isinstance(source, str | os.PathLike)
    if not (is_file or (hasattr(source, "notna") and hasattr(source, "columns"))):
        raise UsageError(f"source is a {type(source).__name__}. Give a path or a pandas DataFrame.")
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
        source=os.fspath(source) if isinstance(source, os.PathLike) else source,
        columns={str(role): str(name) for role, name in (columns or {}).items()},
        measures={"": measure} if isinstance(measure, str) else measure,
        per={name: require_number("value of per", str(unit)) for name, unit in units.items()},
        year=None if year is None else require_number("year", str(year)),
    )


def expand(database: DatabaseLike, full: DatabaseLike, *, overwrite: bool = False) -> None:
    """Write a model of nine tables as twenty ordinary ones, in the new database `full`."""
    run_command("expand", database, overwrite=overwrite, full=database_file(full))
