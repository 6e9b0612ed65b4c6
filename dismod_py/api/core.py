"""The commands that dismod_at has too."""

from typing import TYPE_CHECKING, Literal

from dismod_py.api.caller import DatabasePath, checked_count, logged_session, optional_count
from dismod_py.common.results import FitResult

if TYPE_CHECKING:
    import pandas as pd


def init(database: DatabasePath) -> None:
    """List the variables and the kept data rows, start at the prior means, and drop old results."""
    from dismod_py.workspace import initialise as command

    with logged_session(database, "init") as session:
        command.run(session)


def fit(
    database: DatabasePath,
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
    from dismod_py.commands import fit as command

    index = optional_count("simulate_index", simulate_index)
    words = "fit", variables, index, "warm_start" if warm_start else None
    with logged_session(database, *words, threads=threads, progress=progress) as session:
        return command.run(session, str(variables), index, warm_start)


def predict(
    database: DatabasePath,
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
    from dismod_py.commands import predict as command

    scaling = () if scale is None else ("fit_var", scale)
    words = "predict", source, *scaling, "zero_meas_value" if zero_meas_value else None
    with logged_session(database, *words, threads=threads) as session:
        return command.run(session, str(source), scale, zero_meas_value).frame()


def set_option(database: DatabasePath, name: str, value: str | float | bool | None) -> None:
    """Set one option. None stores null. The value is checked by the next command."""
    from dismod_py.commands import set_option as command

    text = "" if value is None else str(value)
    text = text.lower() if text in ("True", "False") and not isinstance(value, str) else text
    with logged_session(database, "set", "option", name, text) as session:
        command.run(session, str(name), text)


def set_avgint(database: DatabasePath) -> None:
    """Replace avgint by a copy of data, so that `predict` gives the model's value for each row."""
    from dismod_py.commands import set_table

    with logged_session(database, "set", "avgint", "data") as session:
        set_table.set_avgint(session)


def set_var(
    database: DatabasePath,
    table: Literal["start_var", "scale_var", "truth_var"],
    source: Literal["prior_mean", "fit_var", "start_var", "scale_var", "truth_var", "sample"],
    sample_index: int | None = None,
) -> None:
    """Copy a value for each variable from `source` to `table`."""
    from dismod_py.commands import set_table

    index = optional_count("sample_index", sample_index)
    with logged_session(database, "set", table, source, index) as session:
        set_table.set_var(session, str(table), str(source), index)


def sample(
    database: DatabasePath,
    method: Literal["joint", "asymptotic", "censor_asymptotic", "simulate"],
    variables: Literal["fixed", "both"],
    number_sample: int,
    *,
    simulate_index: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Write draws of the variables to the sample table. `predict(database, "sample")` uses them."""
    from dismod_py.commands import sample as command

    number = checked_count("number_sample", number_sample)
    index = optional_count("simulate_index", simulate_index)
    words = "sample", method, variables, number, index
    with logged_session(database, *words, threads=threads, progress=progress) as session:
        command.run(session, str(method), str(variables), number, index)


def simulate(database: DatabasePath, number_simulate: int, *, threads: int | None = None) -> None:
    """Write sets of measurements drawn around truth_var, and of prior means."""
    from dismod_py.commands import simulate as command

    number = checked_count("number_simulate", number_simulate)
    with logged_session(database, "simulate", number, threads=threads) as session:
        command.run(session, number)


def hold_out(
    database: DatabasePath,
    integrand: str,
    max_fit: int,
    *,
    max_fit_parent: int | None = None,
    balance: tuple[str, float, float] | None = None,
) -> None:
    """Leave at most `max_fit` of an integrand's rows in later fits, spread over the children.

    `balance` is a covariate's name and two of its values, over which they are spread as well.
    """
    from dismod_py.commands import subset

    most = checked_count("max_fit", max_fit)
    for_parent = optional_count("max_fit_parent", max_fit_parent)
    with logged_session(
        database, "hold_out", integrand, most, for_parent, *(balance or ())
    ) as session:
        subset.hold_out(session, str(integrand), most, for_parent, balance)


def data_density(
    database: DatabasePath,
    integrand: str | None = None,
    density: str | None = None,
    *,
    eta_factor: float | None = None,
    nu: float | None = None,
) -> None:
    """Give an integrand's rows another density in later fits. With no arguments, restore all."""
    from dismod_py.commands import subset

    arguments = integrand, density, eta_factor, nu
    restoring = arguments == (None,) * 4
    words = () if restoring else ("null" if word is None else word for word in arguments)
    with logged_session(database, "data_density", *words) as session:
        if restoring:
            subset.restore_densities(session)
        else:
            subset.data_density(session, str(integrand), str(density), eta_factor, nu)


def bnd_mulcov(database: DatabasePath, max_abs_effect: float, covariate: str | None = None) -> None:
    """Bound the group multipliers, so that no covariate's effect on the data exceeds this."""
    from dismod_py.commands import subset

    with logged_session(database, "bnd_mulcov", max_abs_effect, covariate) as session:
        subset.bnd_mulcov(session, max_abs_effect, covariate)


def depend(database: DatabasePath) -> None:
    """Write depend_var: which variables the data involve, and which the priors."""
    from dismod_py.commands import depend as command

    with logged_session(database, "depend") as session:
        command.run(session)


def old2new(database: DatabasePath) -> None:
    """Add the column data.sample_size, without which dismod_at refuses an old database."""
    from dismod_py.commands import old2new as command

    with logged_session(database, "old2new") as session:
        command.run(session)
