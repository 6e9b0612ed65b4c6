"""The commands that dismod_at offers as Python functions."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from dismod_py.commands import tools
from dismod_py.common.errors import DismodError
from dismod_py.compat.arguments import file_of, require, require_types
from dismod_py.storage.location import DatabaseLike
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Call


@contextmanager
def _asserting(database: Any) -> Iterator[Call]:
    try:
        yield Call(file_of(database), Reporter(), implied_init=False)
    except DismodError as error:
        raise AssertionError(str(error)) from error


def db2csv_command(database_file_arg: DatabaseLike) -> None:
    """Write the model and its results as CSV files, in the database's folder."""
    with _asserting(database_file_arg) as call:
        tools.db2csv(call)


def csv2db_command(database: DatabaseLike, configure_csv: str, measure_csv: str) -> None:
    """Build a small model of one node from two CSV files. Bad input is a SystemExit."""
    try:
        tools.csv2db(Call(file_of(database), Reporter()), configure_csv, measure_csv)
    except DismodError as error:
        sys.exit(f"csv2db: {error}")


def perturb_command(database: DatabaseLike, tbl_name: str, sigma_str: str) -> None:
    """Multiply each value of start_var or scale_var by exp(Normal(0, sigma)), within its limits."""
    require_types(tbl_name=(tbl_name, str), sigma_str=(sigma_str, str))
    with _asserting(database) as call:
        tools.perturb(call, tbl_name, sigma_str)


def modify_command(database: DatabaseLike, arg_list: Sequence[str]) -> None:
    """`arg_list` is table, column, row expression, value expression, and statements to run first.

    The expressions and statements are Python, and run without restriction.
    """
    with _asserting(database) as call:
        tools.modify(call, *arg_list)


def plot_rate_fit(
    database: DatabaseLike, pdf_file: str, plot_title: str, rate_set: set[str]
) -> set[str]:
    """Plot the parent node's fitted rates. Returns those of `rate_set` that the model has."""
    require_types(pdf_file=(pdf_file, str), plot_title=(plot_title, str), rate_set=(rate_set, set))
    with _asserting(database) as call:
        return tools.plot_rate_fit(call, pdf_file, plot_title, sorted(rate_set))


def plot_data_fit(
    database: "DatabaseLike | None" = None,
    pdf_file: str | None = None,
    plot_title: str | None = None,
    max_plot: int | None = None,
    integrand_list: Sequence[str] | None = None,
) -> dict[str, int]:
    """Plot data, model values and residuals. Returns each integrand's number of rows."""
    require_types(pdf_file=(pdf_file, str))
    with _asserting(database) as call:
        return tools.plot_data_fit(call, str(pdf_file), plot_title, max_plot, integrand_list)


def plot_curve(
    pdf_file: str | None = None,
    plot_title: str | None = None,
    plot_limit: Mapping[str, float] | None = None,
    plot_data: Mapping[str, Sequence[Mapping[str, float]]] | None = None,
) -> None:
    """Plot functions of age and time. `plot_data` gives each one's points on a full rectangle."""
    from dismod_py.commands.plots import curves

    require_types(
        pdf_file=(pdf_file, str), plot_limit=(plot_limit, dict), plot_data=(plot_data, dict)
    )
    for key in ("age_min", "age_max", "time_min", "time_max"):
        require(key in (plot_limit or {}), f"plot_limit lacks {key}.")
    try:
        surfaces = [curves.from_points(name, points) for name, points in (plot_data or {}).items()]
        curves.write(str(pdf_file), plot_title, surfaces)
    except DismodError as error:
        raise AssertionError(str(error)) from error
