"""`import` and `expand` as Python calls."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dismod_py.api.caller import Caller, DatabasePath
from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import require_number
from dismod_py.importing.request import ImportResult, Request
from dismod_py.workspace.session import Session

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["ImportResult", "expand", "import_data"]


def _names(given: str | Sequence[str]) -> list[str]:
    names = given.split(",") if isinstance(given, str) else given
    return [str(name).strip() for name in names if name != ""]


def import_data(
    database: DatabasePath,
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
) -> ImportResult:
    """Make a model of nine tables from a CSV or Excel file or a data frame, and print how.

    `columns` maps roles to headings, as in {"mean": "estimate"}. `measure` is that of all rows, or
    maps the file's words to measures. `per` is one divisor, or one for each measure.
    """
    from dismod_py.importing import run

    is_file = isinstance(source, str | os.PathLike)
    if not (is_file or (hasattr(source, "notna") and hasattr(source, "columns"))):
        raise UsageError(f"source is a {type(source).__name__}. Give a path or a pandas DataFrame.")
    units = {} if per is None else per if isinstance(per, Mapping) else {"": per}
    request = Request(
        nodes=_names(nodes),
        covariates=_names(covariates),
        columns={str(role): str(name) for role, name in (columns or {}).items()},
        measures={"": measure} if isinstance(measure, str) else measure or {},
        per={name: require_number("value of per", str(own)) for name, own in units.items()},
        percent=percent,
        age_end=age_end,
        year=None if year is None else require_number("year", str(year)),
        sheet=sheet,
        overwrite=overwrite,
    )
    given = Path(source) if isinstance(source, str | os.PathLike) else source
    words = ["import", str(given)] if is_file else ["import"]
    return run.run(Path(database), given, request, words, Caller(progress=False))


def expand(database: DatabasePath, full: DatabasePath, *, overwrite: bool = False) -> None:
    """Write a model of nine tables as twenty ordinary ones, in the new database `full`."""
    from dismod_py.commands import expand as command

    with Session.read_only(database, Caller(progress=False)) as session:
        command.run(session, os.fspath(full), overwrite)
