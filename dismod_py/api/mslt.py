"""The life table as Python calls."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dismod_py.api.caller import Caller, DatabasePath, checked_threads, logged_session
from dismod_py.common.errors import DismodWarning

if TYPE_CHECKING:
    import pandas as pd

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


def _source(scenario: ScenarioSource) -> str | Mapping[str, Any]:
    return scenario if isinstance(scenario, Mapping) else os.fspath(scenario)


def mslt_load(database: DatabasePath, folder: str | os.PathLike[str]) -> None:
    """Read the life table's inputs from a folder of CSV files. The database is made if need be."""
    from dismod_py.life_table import load

    with logged_session(database, "mslt", "load", os.fspath(folder), create=True) as session:
        load.run(session, os.fspath(folder))


def mslt_link(
    database: DatabasePath,
    name: str,
    fit: DatabasePath,
    *,
    disability_rate: float,
    node: str | None = None,
    year: float | None = None,
    covariates: Mapping[str, Mapping[str, float]] | None = None,
) -> None:
    """Take a chronic disease from a fitted model. `covariates` gives their values for each sex."""
    from dismod_py.life_table import link

    request = link.Link(name, os.fspath(fit), disability_rate, node, year, covariates or {})
    with logged_session(database, "mslt", "link", name, request.fit, create=True) as session:
        link.run(session, request)


def mslt_run(
    database: DatabasePath,
    scenario: ScenarioSource,
    *,
    threads: int | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Run a scenario, given as a TOML file or as a dict. Returns the rows of mslt_summary."""
    from dismod_py.life_table import run

    source = _source(scenario)
    words = "mslt", "run", source if isinstance(source, str) else None
    with logged_session(database, *words, threads=threads, progress=progress) as session:
        tables, _ = run.run(session, source)
    return run.as_frame(tables, "mslt_summary")


def mslt_plot(database: DatabasePath, file: str | os.PathLike[str]) -> None:
    """Draw the last run's results in a PNG, PDF or SVG file."""
    from dismod_py.life_table import plot

    with logged_session(database, "mslt", "plot", os.fspath(file)) as session:
        plot.run(session, os.fspath(file))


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
    from dismod_py.life_table import run
    from dismod_py.life_table.core.folder import Reader, tables_in
    from dismod_py.life_table.core.inputs import checked_inputs

    reader = Reader(tables_in(tables))
    inputs = checked_inputs(reader.frames())
    for note in reader.notes:
        warnings.warn(note, DismodWarning, stacklevel=2)
    parsed, _ = run.parse(_source(scenario), inputs)
    results = run.compute(inputs, parsed, Caller(progress), checked_threads(threads))
    return {name.removeprefix("mslt_"): run.as_frame(results, name) for name in results}
