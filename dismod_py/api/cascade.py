"""The cascade over the tree of nodes."""

from dismod_py.api.caller import run_command
from dismod_py.common.results import CascadeResult
from dismod_py.storage.location import DatabaseLike, database_file


def cascade(
    database: DatabaseLike,
    *,
    node: str | None = None,
    split: str | None = None,
    split_level: int = 1,
    freeze_below: int | None = None,
    max_rows: int | None = None,
    draws: int = 200,
    widen: float = 2.5,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> CascadeResult:
    """Fit the parent node, then every node below it with priors from its own parent.

    A run that was stopped resumes. Fits that failed give a `ConvergenceWarning`.

    Args:
        database: A file, or a SQLite engine or URL.
        node: Fit only this subtree, and the nodes above it.
        split: A covariate, such as "sex", whose values are fitted apart.
        split_level: The first level that is split. The parent node is level 0.
        freeze_below: Below this level, keep the group multipliers at the parent's estimates.
        max_rows: The most rows in one job.
        draws: Joint draws for each job; at least 20.
        widen: The factor on the priors that are passed down; from 1 to 1,000.
        scheduler: The address of a dask scheduler. By default, this machine's cores do the work.
        threads: By default, one for each core. Results do not depend on it.
        progress: Show progress on standard error.

    Returns:
        A `CascadeResult`, which counts the jobs.

    Example:
        >>> result = dismod_py.cascade("example.db", node="north", draws=20, threads=1)
        >>> result.fitted, result.failed
        (2, 0)
    """
    return run_command(
        "cascade",
        database,
        node=node,
        split=split,
        freeze_below=freeze_below,
        max_rows=max_rows,
        draws=draws,
        widen=widen,
        scheduler=scheduler,
        threads=threads,
        progress=progress,
        split_level=None if split is None else split_level,
    )


def cascade_job(
    database: DatabaseLike, node: str, file: DatabaseLike, *, split_value: float | None = None
) -> None:
    """Write one job of the last cascade as an ordinary database, ready for `fit`.

    Args:
        database: A file, or a SQLite engine or URL.
        node: The place.
        file: The database to write.
        split_value: Which job, where the place was split.

    Example:
        >>> result = dismod_py.cascade("example.db", node="north", draws=20, threads=1)
        >>> dismod_py.cascade_job("example.db", "north", "north.db")
        >>> dismod_py.fit("north.db").rows_used
        54
    """
    run_command(
        "cascade job", database, node=node, split_value=split_value, file=database_file(file)
    )
