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
    """Write the model and its results as CSV files, in the database's folder.

    Args:
        database_file_arg: A file, or a SQLite engine or URL.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> dismod_py.db2csv_command("example.db")
    """
    with _asserting(database_file_arg) as call:
        tools.db2csv(call)


def csv2db_command(database: DatabaseLike, configure_csv: str, measure_csv: str) -> None:
    """Build a small model of one node from two CSV files. Bad input is a SystemExit.

    Args:
        database: The database to write, in place of any old one.
        configure_csv: The file of the rates that are not zero.
        measure_csv: The file of measurements.

    Example:
        >>> from pathlib import Path
        >>> with Path("configure.csv").open("w") as file:
        ...     print("name,value", file=file)
        ...     print("non_zero_rates,iota omega", file=file)
        >>> with Path("measure.csv").open("w") as file:
        ...     ranges = "age_lower,age_upper,time_lower,time_upper"
        ...     print(f"integrand,{ranges},meas_value,meas_std,hold_out", file=file)
        ...     print("Sincidence,0,100,2000,2020,0.01,0.002,0", file=file)
        ...     print("mtother,0,0,2000,2000,0.02,0.002,1", file=file)
        >>> dismod_py.csv2db_command("small.db", "configure.csv", "measure.csv")
    """
    try:
        tools.csv2db(Call(file_of(database), Reporter()), configure_csv, measure_csv)
    except DismodError as error:
        sys.exit(f"csv2db: {error}")


def perturb_command(database: DatabaseLike, tbl_name: str, sigma_str: str) -> None:
    """Multiply each starting or scaling value by exp(Normal(0, sigma)), within its limits.

    Args:
        database: A file, or a SQLite engine or URL.
        tbl_name: "start_var" or "scale_var".
        sigma_str: Sigma, as text.

    Example:
        >>> dismod_py.init("example.db")
        >>> dismod_py.perturb_command("example.db", "start_var", "0.2")
    """
    require_types(tbl_name=(tbl_name, str), sigma_str=(sigma_str, str))
    with _asserting(database) as call:
        tools.perturb(call, tbl_name, sigma_str)


def modify_command(database: DatabaseLike, arg_list: Sequence[str]) -> None:
    """Set a column by running your Python expressions, without restriction.

    Args:
        database: A file, or a SQLite engine or URL.
        arg_list: The table, the column, an expression that is true for the rows to change, one for
            their new value, and any statements to run first.

    Example:
        >>> change = ["data", "meas_std", "node_id == 2", "2 * meas_std"]
        >>> dismod_py.modify_command("example.db", change)
    """
    with _asserting(database) as call:
        tools.modify(call, *arg_list)


def plot_rate_fit(
    database: DatabaseLike, pdf_file: str, plot_title: str, rate_set: set[str]
) -> set[str]:
    """Plot the parent node's fitted rates.

    Args:
        database: A file, or a SQLite engine or URL.
        pdf_file: The file to write.
        plot_title: Shown on each page.
        rate_set: The names of the rates.

    Returns:
        Those of them that the model has.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> dismod_py.plot_rate_fit("example.db", "rates.pdf", "Example", {"iota", "rho"})
        {'iota'}
    """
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
    """Plot the data, the model's values and the residuals.

    Args:
        database: A file, or a SQLite engine or URL.
        pdf_file: The file to write.
        plot_title: Shown on each page.
        max_plot: The most rows to show for each integrand.
        integrand_list: The integrands to plot; by default, all.

    Returns:
        Each integrand's number of rows with `data.hold_out` = 0.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> dismod_py.plot_data_fit("example.db", "data.pdf", integrand_list=["prevalence"])
        {'prevalence': 54}
    """
    require_types(pdf_file=(pdf_file, str))
    with _asserting(database) as call:
        return tools.plot_data_fit(call, str(pdf_file), plot_title, max_plot, integrand_list)


def plot_curve(
    pdf_file: str | None = None,
    plot_title: str | None = None,
    plot_limit: Mapping[str, float] | None = None,
    plot_data: Mapping[str, Sequence[Mapping[str, float]]] | None = None,
) -> None:
    """Plot functions of age and time.

    Args:
        pdf_file: The file to write.
        plot_title: Shown on each page.
        plot_limit: The keys age_min, age_max, time_min and time_max.
        plot_data: By name, each function's points on a full rectangle: dicts with the keys age,
            time, value and, if you like, std.

    Example:
        >>> limits = {"age_min": 0, "age_max": 100, "time_min": 2000, "time_max": 2020}
        >>> points = [{"age": a, "time": t, "value": 1 + a} for a in (0, 100) for t in (2000, 2020)]
        >>> dismod_py.plot_curve("curve.pdf", "Example", limits, {"line": points})
    """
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
