"""The commands that dismod_at has too."""

from typing import TYPE_CHECKING, Literal

from dismod_py.api.caller import run_command
from dismod_py.common.results import FitResult
from dismod_py.storage.location import DatabaseLike

if TYPE_CHECKING:
    import pandas as pd


def init(database: DatabaseLike) -> None:
    """List the variables and the kept data rows, start at the prior means, and drop old results."""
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
    """Fit the fixed effects, the random effects, or both. Runs `init` first if it never ran.

    A fit that does not converge is still written, and gives a ConvergenceWarning.
    `progress` prints the iterations and the summary on stderr.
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
    """Predict the avgint rows. Returns them with names in place of ids, and `avg_integrand`.

    `scale` multiplies each sample's distance from fit_var. `zero_meas_value` leaves out the
    meas_value multipliers, which describe how studies measure rather than what is true.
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
    """Set one option. None stores null. The value is checked by the next command."""
    text = "" if value is None else str(value)
    text = text.lower() if text in ("True", "False") and not isinstance(value, str) else text
    run_command("set option", database, name=name, value=text)


def set_avgint(database: DatabaseLike) -> None:
    """Replace avgint by a copy of data, so that `predict` gives the model's value for each row."""
    run_command("set avgint", database, source="data")


def set_var(
    database: DatabaseLike,
    table: Literal["start_var", "scale_var", "truth_var"],
    source: Literal["prior_mean", "fit_var", "start_var", "scale_var", "truth_var", "sample"],
    sample_index: int | None = None,
) -> None:
    """Copy a value for each variable from `source` to `table`."""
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
    """Write draws of the variables to the sample table. `predict(database, "sample")` uses them."""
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
    """Write sets of measurements drawn around truth_var, and of prior means."""
    run_command("simulate", database, number_simulate=number_simulate, threads=threads)


def hold_out(
    database: DatabaseLike,
    integrand: str,
    max_fit: int,
    *,
    max_fit_parent: int | None = None,
    balance: tuple[str, float, float] | None = None,
) -> None:
    """Leave at most `max_fit` of an integrand's rows in later fits, spread over the children.

    `balance` is a covariate's name and two of its values, over which they are spread as well.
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
    """Give an integrand's rows another density in later fits. With no arguments, restore all."""
    change = integrand, density, eta_factor, nu
    run_command("data_density", database, change=None if change == (None,) * 4 else change)


def bnd_mulcov(database: DatabaseLike, max_abs_effect: float, covariate: str | None = None) -> None:
    """Bound the group multipliers, so that no covariate's effect on the data exceeds this."""
    run_command("bnd_mulcov", database, max_abs_effect=max_abs_effect, covariate=covariate)


def depend(database: DatabaseLike) -> None:
    """Write depend_var: which variables the data involve, and which the priors."""
    run_command("depend", database)


def old2new(database: DatabaseLike) -> None:
    """Add the column data.sample_size, without which dismod_at refuses an old database."""
    run_command("old2new", database)
