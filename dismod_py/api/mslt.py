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


def mslt_load(
    database: DatabaseLike,
    folder: str | os.PathLike[str],
    *,
    location: str | None = None,
    year: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Replace a life table's inputs, and drop the results of an earlier run.

    Args:
        database: A file, or a SQLite engine or URL. It is made if need be.
        folder: A folder of CSV files, or a download of the GBD Results Tool.
        location: The download's place, if it has several.
        year: The download's year. By default, its last.
        threads: By default, one for each core. Results do not depend on it.
        progress: Show progress on standard error.

    Example:
        >>> dismod_py.mslt_load("life.db", "population")
    """
    run_command(
        "mslt load",
        database,
        threads=threads,
        progress=progress,
        folder=folder,
        location=location,
        year=year,
    )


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
    """Take a chronic disease, with its draws, from a fitted model.

    Args:
        database: The life table: a file, or a SQLite engine or URL.
        name: The disease's name in the life table.
        fit: The fitted model, which is only read.
        disability_rate: The disability of each case: a number, or a CSV file or data frame with
            the columns age, disability_rate and perhaps sex.
        node: The place. By default, the parent node.
        year: The time at which the rates are taken. By default, the middle of the data's last year.
        covariates: For each sex that has the disease, the values of covariates by name. By
            default, the model's own sexes.
        source: "estimate", "cascade" or "fit". By default, the first that has current results.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> dismod_py.mslt_load("life.db", "population")
        >>> dismod_py.mslt_link("life.db", "example", "example.db", disability_rate=0.1)
    """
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
    """Find the health that interventions gain, and write the result tables.

    Args:
        database: The life table: a file, or a SQLite engine or URL.
        scenario: A TOML file, or a dict with the same keys.
        threads: By default, one for each core. Results do not depend on it.
        progress: Show progress on standard error.

    Returns:
        The rows of mslt_summary.

    Example:
        >>> dismod_py.mslt_load("life.db", "population")
        >>> vaccine = {"target": "incidence", "disease": "pneumonia", "scale": 0.8}
        >>> scenario = {"start_year": 2020, "intervention": [{"name": "v", "change": [vaccine]}]}
        >>> summary = dismod_py.mslt_run("life.db", scenario)
        >>> summary.query("level == 'overall' and measure == 'HALY'")["gain"].item() > 0
        True
    """
    from dismod_py.life_table import gains

    tables, _ = run_command(
        "mslt run", database, threads=threads, progress=progress, scenario=_source(scenario)
    )
    return gains.as_frame(tables, "mslt_summary")


def mslt_plot(database: DatabaseLike, file: str | os.PathLike[str]) -> None:
    """Draw the last run's results in one figure.

    Args:
        database: The life table: a file, or a SQLite engine or URL.
        file: The figure to write, ending in .png, .pdf or .svg.

    Example:
        >>> dismod_py.mslt_load("life.db", "population")
        >>> summary = dismod_py.mslt_run("life.db", {"start_year": 2020})
        >>> dismod_py.mslt_plot("life.db", "life.png")
    """
    run_command("mslt plot", database, file=file)


def mslt_compute(
    tables: Mapping[str, Any],
    scenario: ScenarioSource,
    *,
    threads: int | None = None,
    progress: bool = False,
) -> dict[str, "pd.DataFrame"]:
    """Run a scenario on arrays, without a database.

    Args:
        tables: What the CSV files would hold: for "cohorts", "all_cause" and so on, a data frame
            or a dict of columns.
        scenario: A TOML file, or a dict with the same keys.
        threads: By default, one for each core. Results do not depend on it.
        progress: Show progress on standard error.

    Returns:
        The result tables, under their names without "mslt_".

    Example:
        >>> tables = {
        ...     "cohorts": {"sex": ["female"], "age": [60], "population": [1000]},
        ...     "all_cause": {"sex": ["female"], "age": [0], "acmr": [0.1], "yld_rate": [0.2]},
        ... }
        >>> results = dismod_py.mslt_compute(tables, {"start_year": 2020})
        >>> print(results["life_table"]["LE"][0].round(1))
        9.9
    """
    from dismod_py.life_table import gains
    from dismod_py.life_table.core.checked_inputs import checked_inputs
    from dismod_py.life_table.core.doubts import doubts_about, doubts_about_scenario
    from dismod_py.life_table.core.folder import FolderReader, tables_in

    reader = FolderReader(tables_in(tables))
    inputs = checked_inputs(reader.frames(), reader.faults)
    for note in (*reader.notes, *doubts_about(inputs)):
        warnings.warn(note, DismodWarning, stacklevel=2)
    parsed, _ = gains.parse(_source(scenario), inputs)
    for note in doubts_about_scenario(parsed):
        warnings.warn(note, DismodWarning, stacklevel=2)
    results = gains.compute(inputs, parsed, Caller(progress), checked_threads(threads))
    return {name.removeprefix("mslt_"): gains.as_frame(results, name) for name in results}
