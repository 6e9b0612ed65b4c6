"""The hierarchical estimate, and its cross-validation."""

from dismod_py.api.caller import run_command
from dismod_py.api.results import Results
from dismod_py.storage.location import DatabaseLike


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
        mcmc: draw from the exact posterior with NUTS, which takes minutes.
        threads: how many cores to use; by default, all.
        progress: show progress on stderr.

    Example:
        >>> imported = dismod_py.import_data("model.db", "studies.csv")  # doctest: +ELLIPSIS
        import: ...
        >>> results = dismod_py.estimate("model.db")
        >>> "prevalence" in set(results.table(years=2015)["integrand"])
        True
    """
    run_command("estimate", database, draws=draws, mcmc=mcmc, threads=threads, progress=progress)
    return Results(database, "estimate")
