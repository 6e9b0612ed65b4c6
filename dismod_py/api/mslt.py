"""The life table as Python calls."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dismod_py.api.caller import Caller, checked_threads, run_command
from dismod_py.common.errors import DismodWarning
from dismod_py.storage.location import DatabaseLike, database_file

if TYPE_CHECKING:
    import pandas as pd

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


def _source(scenario: ScenarioSource) -> str | Mapping[str, Any]:
    return scenario if isinstance(scenario, Mapping) else os.fspath(scenario)


def mslt_load(database: DatabaseLike, folder: str | os.PathLike[str]) -> None:
    """Read the life table's inputs from a folder of CSV files. The database is made if need be."""
    run_command("mslt load", database, folder=folder)


def mslt_link(
    database: DatabaseLike,
    name: str,
    fit: DatabaseLike,
    *,
    disability_rate: "float | str | os.PathLike[str] | pd.DataFrame",
    node: str | None = None,
    year: float | None = None,
    covariates: Mapping[str, Mapping[str, float]] | None = None,
    source: str | None = None,
) -> None:
    """Take a chronic disease from a fitted model. `covariates` gives their values for each sex."""
    run_command(
        "mslt link",
        database,
        name=name,
        disability_rate=disability_rate,
        node=node,
        year=year,
        covariates=covariates,
        source=source,
        fit=database_file(fit),
    )


def mslt_run(
    database: DatabaseLike,
    scenario: ScenarioSource,
    *,
    threads: int | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Run a scenario, given as a TOML file or as a dict. Returns the rows of mslt_summary."""
    from dismod_py.life_table import gains

    tables, _ = run_command(
        "mslt run", database, threads=threads, progress=progress, scenario=_source(scenario)
    )
    return gains.as_frame(tables, "mslt_summary")


def mslt_plot(database: DatabaseLike, file: str | os.PathLike[str]) -> None:
    """Draw the last run's results in a PNG, PDF or SVG file."""
    run_command("mslt plot", database, file=file)


def mslt_compute(
    tables: Mapping[str, Any],
    scenario: ScenarioSource,
    *,
    threads: int | None = None,
    progress: bool = False,
) -> dict[str, "pd.DataFrame"]:
    """Run a scenario on arrays, without a database.

    `tables` has what the CSV files would: for "cohorts", "all_cause" and so on, a data frame or a
    dict of columns. Returns the result tables, under their names without "mslt_".
    """
    from dismod_py.life_table import gains
    from dismod_py.life_table.core.checked_inputs import checked_inputs, doubts_about
    from dismod_py.life_table.core.folder import FolderReader, tables_in

    reader = FolderReader(tables_in(tables))
    inputs = checked_inputs(reader.frames(), reader.faults)
    for note in (*reader.notes, *doubts_about(inputs)):
        warnings.warn(note, DismodWarning, stacklevel=2)
    parsed, _ = gains.parse(_source(scenario), inputs)
    results = gains.compute(inputs, parsed, Caller(progress), checked_threads(threads))
    return {name.removeprefix("mslt_"): gains.as_frame(results, name) for name in results}
