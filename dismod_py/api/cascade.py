"""The cascade over the tree of nodes."""

import numbers
import warnings

from dismod_py.api.caller import Caller, DatabasePath, checked_count, logged_session, optional_count
from dismod_py.common.errors import UsageError
from dismod_py.common.results import CascadeResult


def _number(name: str, value: float) -> float:
    if not isinstance(value, numbers.Real):
        raise UsageError(f"{name} is {value!r}. Give a number.")
    return float(value)


def cascade(
    database: DatabasePath,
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
    from dismod_py.cascade import run
    from dismod_py.cascade.jobs.cascade_inputs import CascadeOptions

    recipe = CascadeOptions(
        widen=_number("widen", widen),
        draws=checked_count("draws", draws),
        max_rows=optional_count("max_rows", max_rows, 1),
        freeze_below=optional_count("freeze_below", freeze_below),
        split=split,
        split_level=checked_count("split_level", split_level),
    )
    chosen = {"node": node, "scheduler": scheduler}
    chosen |= {
        name: value
        for name, value in vars(recipe).items()
        if value != getattr(CascadeOptions, name)
    }
    flags = (
        f"--{key.replace('_', '-')}={value}" for key, value in chosen.items() if value is not None
    )
    with logged_session(database, "cascade", *flags, threads=threads, progress=progress) as session:
        return run.run(session, recipe, node, scheduler)


def cascade_job(
    database: DatabasePath, node: str, file: DatabasePath, *, split_value: float | None = None
) -> None:
    """Write one job of the last cascade as an ordinary database, ready for `fit`."""
    from dismod_py.cascade import write_job

    caller = Caller(progress=False)
    value = None if split_value is None else _number("split_value", split_value)
    write_job.run(database, caller, node, file, value)
    for warning in caller.warnings:
        warnings.warn(warning, stacklevel=2)
