"""The commands that dismod_at has too."""

from typing import TYPE_CHECKING, Literal

from dismod_py.api.caller import run_command
from dismod_py.common.results import FitResult
from dismod_py.storage.location import DatabaseLike

if TYPE_CHECKING:
    import pandas as pd


def init(database: DatabaseLike) -> None:
    """Prepare the model for a fit, and drop old results.

    Lists the variables and the data rows that are kept, and starts at the prior means. For nine
    tables, it also chooses the priors.

    Args:
        database: A file, or a SQLite engine or URL.

    Example:
        >>> dismod_py.init("example.db")
    """
    run_command("init", database)


def fit(
    database: DatabaseLike,
    variables: Literal["fixed", "random", "both"] = "both",
    *,
    simulate_index: int | None = None,
    warm_start: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> FitResult:
    """Fit the model to the data, as dismod_at does. Runs `init` first if it never ran.

    A fit that does not converge is still written, and gives a `ConvergenceWarning`.

    Args:
        database: A file, or a SQLite engine or URL.
        variables: "both" is the usual choice. "fixed" keeps the random effects at zero, and
            "random" keeps the fixed effects at their start.
        simulate_index: The set of `simulate` to use in place of the real data.
        warm_start: Go on from where the last fit of "fixed" or "both" stopped.
        threads: By default, one for each core. Results do not depend on it.
        progress: Print the iterations and the summary on standard error.

    Returns:
        A `FitResult`, which says how the fit ended.

    Example:
        >>> result = dismod_py.fit("example.db")
        >>> result.converged, result.rows_used
        (True, 162)
    """
    return run_command(
        "fit",
        database,
        variables=variables,
        simulate_index=simulate_index,
        warm_start=warm_start,
        threads=threads,
        progress=progress,
    )


def predict(
    database: DatabaseLike,
    source: Literal["fit_var", "truth_var", "sample"] = "fit_var",
    *,
    scale: float | None = None,
    zero_meas_value: bool = False,
    threads: int | None = None,
) -> "pd.DataFrame":
    """Write the model's value for each row of the avgint table.

    Args:
        database: A file, or a SQLite engine or URL.
        source: The table of variables: "fit_var", "truth_var" or "sample".
        scale: Multiplies each sample's distance from the fit.
        zero_meas_value: Leave out the meas_value multipliers, which describe how studies measure
            rather than what is true.
        threads: By default, one for each core. Results do not depend on it.

    Returns:
        A frame with `sample_index` (for the source "sample"), `avgint_id`, the names `integrand`,
        `node`, `subgroup` and `weight`, the age and time limits, a column for each covariate, and
        the value, `avg_integrand`. A covariate whose name is one of these gets the prefix `x_`.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> table = dismod_py.predict("example.db")
        >>> table.loc[0, ["integrand", "node"]].tolist()
        ['Sincidence', 'world']
    """
    return run_command(
        "predict",
        database,
        lambda prediction: prediction.frame(),
        source=source,
        scale=scale,
        zero_meas_value=zero_meas_value,
        threads=threads,
    )


def set_option(database: DatabaseLike, name: str, value: str | float | bool | None) -> None:
    """Set one option. The value is checked by the next command.

    Args:
        database: A file, or a SQLite engine or URL.
        name: The option.
        value: Its value. None stores null.

    Example:
        >>> dismod_py.set_option("example.db", "max_num_iter_fixed", 200)
    """
    text = "" if value is None else str(value)
    text = text.lower() if text in ("True", "False") and not isinstance(value, str) else text
    run_command("set option", database, name=name, value=text)


def set_avgint(database: DatabaseLike) -> None:
    """Replace avgint by a copy of data, so that `predict` gives the model's value for each row.

    Args:
        database: A file, or a SQLite engine or URL.

    Example:
        >>> dismod_py.set_avgint("example.db")
        >>> fitted = dismod_py.fit("example.db")
        >>> len(dismod_py.predict("example.db"))
        162
    """
    run_command("set avgint", database, source="data")


def set_var(
    database: DatabaseLike,
    table: Literal["start_var", "scale_var", "truth_var"],
    source: Literal["prior_mean", "fit_var", "start_var", "scale_var", "truth_var", "sample"],
    sample_index: int | None = None,
) -> None:
    """Copy a value for each variable from one table to another.

    Args:
        database: A file, or a SQLite engine or URL.
        table: The table to write: "start_var", "scale_var" or "truth_var".
        source: One of those, or "prior_mean", "fit_var" or "sample".
        sample_index: Which draw to copy; needed with "sample".

    Example:
        >>> fitted = dismod_py.fit("example.db", "fixed")
        >>> dismod_py.set_var("example.db", "start_var", "fit_var")
    """
    run_command("set", database, table=table, source=source, sample_index=sample_index)


def sample(
    database: DatabaseLike,
    method: Literal["joint", "mcmc", "asymptotic", "censor_asymptotic", "simulate"],
    variables: Literal["fixed", "both"],
    number_sample: int,
    *,
    simulate_index: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Write draws of the variables to the sample table, for intervals.

    Args:
        database: A file, or a SQLite engine or URL.
        method: "joint", or "mcmc" for slower draws from the exact posterior. "asymptotic",
            "censor_asymptotic" and "simulate" are dismod_at's.
        variables: "both", or "fixed" to keep the random effects at zero; as in the fit.
        number_sample: The number of draws.
        simulate_index: The set of `simulate` to use in place of the real data.
        threads: By default, one for each core. Results do not depend on it.
        progress: Show progress on standard error.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> dismod_py.sample("example.db", "joint", "both", 100)
        >>> dismod_py.predict("example.db", "sample")["sample_index"].nunique()
        100
    """
    run_command(
        "sample",
        database,
        method=method,
        variables=variables,
        number_sample=number_sample,
        simulate_index=simulate_index,
        threads=threads,
        progress=progress,
    )


def simulate(database: DatabaseLike, number_simulate: int, *, threads: int | None = None) -> None:
    """Write sets of measurements drawn around truth_var, and of prior means.

    Args:
        database: A file, or a SQLite engine or URL.
        number_simulate: The number of sets.
        threads: By default, one for each core. Results do not depend on it.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> dismod_py.set_var("example.db", "truth_var", "fit_var")
        >>> dismod_py.simulate("example.db", 2)
        >>> dismod_py.fit("example.db", simulate_index=1).converged
        True
    """
    run_command("simulate", database, number_simulate=number_simulate, threads=threads)


def hold_out(
    database: DatabaseLike,
    integrand: str,
    max_fit: int,
    *,
    max_fit_parent: int | None = None,
    balance: tuple[str, float, float] | None = None,
) -> None:
    """Fit only a random choice of one measure's rows, spread over the child nodes.

    Args:
        database: A file, or a SQLite engine or URL.
        integrand: The measure.
        max_fit: The most rows to leave in later fits.
        max_fit_parent: A separate budget for the parent node's own rows.
        balance: A covariate's name and two of its values, over which the rows are spread as well.

    Example:
        >>> dismod_py.hold_out("example.db", "prevalence", 30, balance=("sex", -0.5, 0.5))
        >>> dismod_py.fit("example.db").rows_held_out
        24
    """
    run_command(
        "hold_out",
        database,
        integrand=integrand,
        max_fit=max_fit,
        max_fit_parent=max_fit_parent,
        balance=balance,
    )


def data_density(
    database: DatabaseLike,
    integrand: str | None = None,
    density: str | None = None,
    *,
    eta_factor: float | None = None,
    nu: float | None = None,
) -> None:
    """Change the error distribution of one measure's rows in later fits.

    Args:
        database: A file, or a SQLite engine or URL.
        integrand: The measure. With the database alone, all rows get their own density again.
        density: The new density.
        eta_factor: `eta` becomes this times the measure's median value.
        nu: The degrees of freedom of Student's t.

    Example:
        >>> dismod_py.data_density("example.db", "prevalence", "students", eta_factor=0.01, nu=5)
    """
    change = integrand, density, eta_factor, nu
    run_command("data_density", database, change=None if change == (None,) * 4 else change)


def bnd_mulcov(database: DatabaseLike, max_abs_effect: float, covariate: str | None = None) -> None:
    """Bound the group multipliers, so that no covariate's effect on the data exceeds this.

    Args:
        database: A file, or a SQLite engine or URL.
        max_abs_effect: The largest product of a multiplier with any covariate difference in the
            data.
        covariate: Bound only this one.

    Example:
        >>> dismod_py.bnd_mulcov("example.db", 2.0, "sex")
    """
    run_command("bnd_mulcov", database, max_abs_effect=max_abs_effect, covariate=covariate)


def depend(database: DatabaseLike) -> None:
    """Write depend_var: which variables the data involve, and which the priors.

    Args:
        database: A file, or a SQLite engine or URL.

    Example:
        >>> dismod_py.depend("example.db")
    """
    run_command("depend", database)


def old2new(database: DatabaseLike) -> None:
    """Add the column data.sample_size, without which dismod_at refuses an old database.

    Args:
        database: A file, or a SQLite engine or URL.

    Example:
        >>> connection = dismod_py.create_connection("example.db")
        >>> rows = dismod_py.sql_command(connection, "alter table data drop column sample_size")
        >>> connection.close()
        >>> dismod_py.old2new("example.db")
    """
    run_command("old2new", database)
