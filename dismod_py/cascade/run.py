"""Hands each job out as soon as its parent has ended, and stores what comes back."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np

from dismod_py.cascade import store
from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, CascadeOptions, Job
from dismod_py.cascade.jobs.handed_down import Estimates
from dismod_py.cascade.jobs.node_model import at_node
from dismod_py.cascade.read_inputs import model_digest, node_named, read_study, run_digest
from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import Fault, UsageError, some_of
from dismod_py.common.results import CascadeResult
from dismod_py.engine.model.variables import lay_out
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dismod_py.cascade.jobs.pools import Pool

_RESUME = "The finished nodes are kept. Run the same command again to resume."


def handing_down(
    study: CascadeInputs, parent: Job, vectors: Floats | None
) -> Callable[[Job], Floats | None]:
    """What the parent, with this fit and these draws, hands to each job below it."""
    if vectors is None:
        return lambda _: None
    model = at_node(study, parent.node)
    estimates = Estimates(model, lay_out(model), vectors)
    if vectors.shape[1] != len(estimates.variables):
        raise store.damaged("cascade_draw", f"row {parent.job_id} has other variables than its job")
    return lambda job: estimates.for_child(
        NONE if job.node == parent.node else int(np.searchsorted(model.children, job.node))
    )


def stored_handing_down(
    session: Session, study: CascadeInputs, parent: Job
) -> Callable[[Job], Floats | None]:
    with session.reading():
        vectors = store.stored_vectors(session.database, parent.job_id, study.recipe.draws, 0)
    return handing_down(study, parent, vectors)


def _wanted(study: CascadeInputs, jobs: list[Job], node: str | None) -> list[Job]:
    """The subtree's jobs, and those above it that its priors come from."""
    if node is None:
        return jobs
    top = node_named(study, node)
    chosen = study.branches(top)[0]
    chosen[study.path_to(top)] = True
    return [job for job in jobs if chosen[job.node]]


def _pool(
    session: Session, study: CascadeInputs, scheduler: str | None, cores: int, jobs: int
) -> "Pool":
    if scheduler is None:
        from dismod_py.cascade.jobs.pools import LocalPool

        return LocalPool(study, cores, jobs)
    try:
        from dismod_py.cascade.jobs.cluster import ClusterPool
    except ModuleNotFoundError as error:
        raise UsageError(
            f"A scheduler needs dask, but {error.name} is not installed. Install dismodpy with its "
            'extra, as in `pip install ".[cluster]"`, or leave the scheduler out.'
        ) from None
    return ClusterPool(study, scheduler, session.reporter.announce)


def _work(
    session: Session,
    study: CascadeInputs,
    pool: "Pool",
    writer: store.Writer,
    jobs: list[Job],
    left: list[Job],
) -> Iterator[tuple[int, str]]:
    """Run the jobs that are `left`. Yields each one's id and status, once it is stored."""
    below: dict[int, list[Job]] = defaultdict(list)
    for job in left:
        below[job.parent].append(job)
    for parent in below.keys() - {job.job_id for job in left}:
        handed = None if parent == NONE else stored_handing_down(session, study, jobs[parent])
        for job in below[parent]:
            pool.submit(job, handed(job) if handed else None)
    for job, outcome in pool.outcomes():
        if job.job_id in below:
            handed = handing_down(study, job, outcome.results and outcome.results.vectors)
            for child in below[job.job_id]:
                pool.submit(child, handed(child))
        writer.add(job, outcome)
        yield job.job_id, outcome.status


def _warn_of_failures(session: Session, study: CascadeInputs, failed: list[Job]) -> None:
    names = list(dict.fromkeys(repr(study.names[job.node]) for job in failed))
    message = (
        f"The fit failed for {some_of(names, len(names))}. Their own data are not in "
        "their estimates. The message in cascade_job says why."
    )
    session.warn(Fault(message, "cascade_job", failed[0].job_id), from_optimiser=True)


def _warn_if_unsplit(session: Session, recipe: CascadeOptions, jobs: list[Job]) -> None:
    if recipe.split is not None and all(job.split_value is None for job in jobs):
        deepest = max(job.level for job in jobs)
        message = (
            f"No node is split by {recipe.split}: the split begins at level {recipe.split_level}, "
            f"and the deepest node is at level {deepest}. Give --split-level {deepest}."
        )
        session.warn(Fault(message))


def run(
    session: Session, recipe: CascadeOptions, node: str | None, scheduler: str | None
) -> CascadeResult:
    began = time.perf_counter()
    with session.reading():
        workspace = Workspace(session, ignoring="")
        study = read_study(workspace, recipe)
        jobs = study.jobs()
        requested = store.Run(recipe, len(jobs), model_digest(workspace), run_digest(study))
        resuming = store.stored_run(session.database) == requested
        statuses = store.stored_statuses(session.database) if resuming else {}
    wanted = _wanted(study, jobs, node)
    _warn_if_unsplit(session, recipe, wanted)
    left = [job for job in wanted if job.job_id not in statuses]
    if left:
        writer = store.Writer(workspace, study, requested, resuming)
        with (
            start_engine(session.reporter, session.threads) as workers,
            closing(_pool(session, study, scheduler, workers.threads, len(left))) as pool,
        ):
            ended = _work(session, study, pool, writer, jobs, left)
            try:
                statuses.update(session.reporter.counting(ended, len(left), "nodes"))
            except KeyboardInterrupt:
                raise KeyboardInterrupt(_RESUME) from None
    if failed := [job for job in wanted if statuses[job.job_id] == "failed"]:
        _warn_of_failures(session, study, failed)
    with session.reading():
        warned = sorted({job.job_id for job in wanted} & {*store.warned_jobs(session.database)})
    if warned:
        session.warn(store.warning_of([study.names[jobs[k].node] for k in warned], warned[0]))
    counts = Counter(statuses[job.job_id] for job in wanted)
    return CascadeResult(
        fitted=counts["fitted"],
        no_data=counts["no_data"],
        failed=counts["failed"],
        resumed=len(wanted) - len(left),
        seconds=time.perf_counter() - began,
    )
