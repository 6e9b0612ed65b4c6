"""The hierarchical estimate, and its cross-validation."""

from typing import TYPE_CHECKING, Literal

from dismod_py.api.caller import run_command
from dismod_py.api.results import Results
from dismod_py.storage.location import DatabaseLike

if TYPE_CHECKING:
    import pandas as pd


def estimate(
    database: DatabaseLike,
    *,
    draws: int = 1000,
    mcmc: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Results:
    """Fit all places and studies of a nine-table model as one hierarchy, and store draws.

    Args:
        database: the model, as `import_data` writes it.
        draws: the number of joint draws of all places; at least 20.
        mcmc: draw from the exact posterior with NUTS, which can take an hour.
        threads: how many cores to use; by default, all.
        progress: show progress on stderr.

    Returns:
        The stored results, as `estimates` returns them.

    Example:
        >>> imported = dismod_py.import_data("model.db", "studies.csv")  # doctest: +ELLIPSIS
        import: ...
        >>> results = dismod_py.estimate("model.db")
        >>> "prevalence" in set(results.table(years=2015)["integrand"])
        True
    """
    run_command("estimate", database, draws=draws, mcmc=mcmc, threads=threads, progress=progress)
    return Results(database, "estimate")


def validate(
    database: DatabaseLike,
    *,
    by: Literal["study", "place"] = "study",
    scheduler: str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Hold out whole studies in five folds, fit the rest as `estimate` does, and predict them.

    Each row's prediction is stored in the table validate_data. No estimate is changed.

    Args:
        database: the model, as `import_data` writes it.
        by: "study", or "place" to hold out all the studies of a place together.
        scheduler: the address of a dask scheduler. By default, the folds run on this machine.
        threads: how many cores to use; by default, all.
        progress: show progress on stderr.

    Returns:
        A row for each `measure`. `rows` counts those that were predicted. `error` and `bias` are
        the mean absolute value and the mean of log(predicted / observed). `coverage` is the
        proportion of the rows within their 95% predictive interval. Of two models of the same
        rows, the one with the higher `log_score` predicts better. `attrs["surprising"]` names the
        studies that lie furthest from their predictions.

    Example:
        >>> imported = dismod_py.import_data("model.db", "studies.csv")  # doctest: +ELLIPSIS
        import: ...
        >>> list(dismod_py.validate("model.db"))
        ['measure', 'rows', 'error', 'bias', 'coverage', 'log_score']
    """
    summary = run_command(
        "validate", database, by=by, scheduler=scheduler, threads=threads, progress=progress
    )
    frame: pd.DataFrame = summary.frame()
    return frame
