"""`validate`: run the folds here or on a cluster, and queue the tables."""

import dataclasses
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dismod_py.common.arrays import NONE, Bools
from dismod_py.common.errors import DismodError, Fault, UsageError, choose_from
from dismod_py.common.names import Integrand
from dismod_py.crossval.folds import FOLDS, Predictions, deal_folds, predict_fold
from dismod_py.crossval.results import VALIDATE_TABLES, Summary
from dismod_py.hierarchy.findings import WORDS
from dismod_py.hierarchy.problem import Problem
from dismod_py.hierarchy.read_problem import problem_of, read_tables
from dismod_py.hierarchy.run import generator_for, queue_table
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine

Job = tuple[Bools, int]
"""The rows that are held out, and a seed."""

_UNITS = ("study", "place")
_MOST_NAMED = 5


def _on_cores(
    session: Session, problem: Problem, jobs: Sequence[Job]
) -> Generator[Predictions, None, None]:
    with start_engine(session.reporter, session.threads) as workers:

        def give_up_if_stopped() -> None:
            if workers.stopping.is_set():
                raise CancelledError

        yield from workers.map(lambda job: predict_fold(problem, *job, give_up_if_stopped), jobs)


def _on_a_worker(problem: Problem, job: Job) -> Predictions:
    threadpool_limits(1, "blas")  # as on this machine's cores, so that the numbers are the same
    return predict_fold(problem, *job)


def _on_cluster(
    session: Session, problem: Problem, jobs: Sequence[Job], address: str
) -> Generator[Predictions, None, None]:
    try:
        import distributed

        from dismod_py.cascade.jobs.cluster import check_workers, connect
    except ModuleNotFoundError as error:
        raise UsageError(
            f"--scheduler needs dask, and {error.name} is missing. Run `pip install "
            "'dismodpy[cluster]'`, or leave the flag out to use this machine's cores."
        ) from None
    with closing(connect(address)) as client:
        try:
            check_workers(client, address, session.reporter.announce)
            [sent] = client.scatter([problem], hash=False)
            for future in [client.submit(_on_a_worker, sent, job, pure=False) for job in jobs]:
                yield future.result()
        except (OSError, CancelledError, distributed.KilledWorker) as error:
            raise DismodError(
                f"The cluster at {address} did not finish the folds: {error}. See that its "
                "scheduler runs and its workers have memory enough, and run `validate` again."
            ) from None


def _surprising(columns: dict[str, Any]) -> str:
    named: dict[str, str] = {}
    for k in np.argsort(-np.abs(columns["surprise"]), kind="stable").tolist():
        study, surprise = columns["study"][k], columns["surprise"][k]
        side = "above" if surprise > 0 else "below"
        what = f"{WORDS[columns['measure'][k]]} in {columns['place'][k]}"
        named.setdefault(study, f"{study} ({what}, {abs(surprise):.1f} {side})")
        if len(named) == _MOST_NAMED:
            break
    listed = "; ".join(named.values())
    return f"The most surprising studies, in standard deviations from the prediction: {listed}."


def _by_measure(columns: dict[str, Any]) -> list[Any]:
    measures = []
    for name in np.unique(columns["measure"]).tolist():
        chosen = columns["measure"] == name
        errors, covered, scores = (
            columns[x][chosen] for x in ("log_error", "covered", "log_score")
        )
        means = (float(x.mean()) for x in (np.abs(errors), errors, covered, scores))
        measures.append((name, len(errors), *means))
    return measures


def run(session: Session, by: str, scheduler: str | None) -> Summary:
    if by not in _UNITS:
        raise UsageError(f"`validate` cannot hold out by {by!r}. {choose_from(by, _UNITS)}")
    with session.reading():
        user = read_tables(session.database, "validate")
    session.guard(partial(user.changed, session.database, ("avgint",)))
    problem, rng = problem_of(user), generator_for(user)
    folds = deal_folds(problem, by, rng)
    jobs = [(folds == fold, int(rng.integers(2**62))) for fold in range(FOLDS)]
    running = _on_cores if scheduler is None else partial(_on_cluster, address=scheduler)
    with closing(running(session, problem, jobs)) as ended:
        parts = list(session.reporter.counting(ended, FOLDS, "folds"))
    if unsettled := sum(not part.converged for part in parts):
        message = (
            f"The fits of {unsettled} of the {FOLDS} folds did not settle, so their predictions "
            "may be off. Run `estimate + check` to see whether the measures contradict each other."
        )
        session.warn(Fault(message), from_optimiser=True)

    order = np.argsort(folds, kind="stable")[np.count_nonzero(folds == NONE) :]
    rows = problem.rows.take(order)
    columns: dict[str, Any] = {
        "data_id": user.data_ids[rows.position],
        "fold": folds[order],
        "measure": np.array([kind.name for kind in Integrand])[rows.integrand],
        "place": np.array(user.tables["node"].names, object)[rows.node],
        "study": np.array(user.background.study_names, object)[rows.study],
        "observed": user.tables["data"]["meas_value"][rows.position],
    }
    for field in dataclasses.fields(Predictions)[:-1]:
        columns[field.name] = np.concatenate([getattr(part, field.name) for part in parts])
    summary = Summary(by, _by_measure(columns), _surprising(columns))
    schema, as_in_data = VALIDATE_TABLES["validate_data"], np.argsort(rows.position)
    cells = (columns[column.name][as_in_data].tolist() for column in schema.columns)
    queue_table(session, schema, zip(*cells, strict=True))
    queue_table(session, VALIDATE_TABLES["validate_measure"], summary.measures)
    queue_table(session, VALIDATE_TABLES["validate_run"], [(by, summary.surprising, user.digest)])
    return summary
