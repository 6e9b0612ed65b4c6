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

    `node` limits the run to its subtree and the nodes above it. The parent node is at level 0.
    A run that was stopped resumes. Fits that failed give a ConvergenceWarning.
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
    """Write one job of the last cascade as an ordinary database, ready for `fit`."""
    run_command(
        "cascade job", database, node=node, split_value=split_value, file=database_file(file)
    )
