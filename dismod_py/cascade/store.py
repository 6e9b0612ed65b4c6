"""Writes a cascade's tables job by job, and reads them back."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from itertools import count, repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, CascadeOptions, Job
from dismod_py.cascade.jobs.handed_down import first_own
from dismod_py.cascade.jobs.job_warnings import MARK
from dismod_py.cascade.jobs.predictions import most_rows, rows_to_predict
from dismod_py.cascade.tables import CASCADE_TABLES
from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import Fault, InputError, StorageError, some_of
from dismod_py.common.faults import Faults
from dismod_py.common.names import Integrand
from dismod_py.storage.connection import Database
from dismod_py.storage.tables import Table, read_table
from dismod_py.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dismod_py.cascade.jobs.job import JobResults, Outcome


class Run(NamedTuple):
    """The row of cascade_run."""

    recipe: CascadeOptions
    jobs: int
    model_digest: str
    run_digest: str


def damaged(table: str, finding: str) -> InputError:
    remedy = "Drop the table cascade_run, and run `cascade` again."
    return InputError(Fault(f"The {table} table is damaged: {finding}. {remedy}", table))


def read(database: Database, name: str) -> Table:
    faults = Faults()
    table = read_table(database, CASCADE_TABLES[name], faults, gaps=True)
    faults.raise_any()
    return table


def stored_run(database: Database) -> Run | None:
    """None unless all the cascade's tables are there."""
    if (
        not all(map(database.has, CASCADE_TABLES))
        or len(table := read(database, "cascade_run")) != 1
    ):
        return None
    row: dict[str, Any] = {name: texts[0] for name, texts in table.texts.items()}
    for name, (value,) in table.numbers.items():
        row[name] = None if np.isnan(value) else (float if name == "widen" else int)(value)
    recipe = CascadeOptions(**{field.name: row[field.name] for field in fields(CascadeOptions)})
    return Run(recipe, row["jobs"], row["model_digest"], row["run_digest"])


def stored_statuses(database: Database) -> dict[int, str]:
    statuses = dict(database.execute("select cascade_job_id, status from cascade_job"))
    if not all(isinstance(job_id, int) for job_id in statuses):
        raise damaged("cascade_job", "an id is no whole number")
    return statuses


def warned_jobs(database: Database) -> list[int]:
    query = "select cascade_job_id from cascade_job where instr(message, ?) order by 1"
    return [job_id for (job_id,) in database.execute(query, [MARK])]


def warning_of(names: Sequence[str], job_id: int) -> Fault:
    """For the nodes whose jobs have a warning."""
    listed = [repr(name) for name in dict.fromkeys(names)]
    message = (
        f"The cascade has warnings for {some_of(listed, len(listed))}. Read their message in "
        "cascade_job before you use the estimates at or under them."
    )
    return Fault(message, "cascade_job", job_id)


def stored_vectors(database: Database, job_id: int, draws: int, least: int) -> Floats | None:
    """A job's fit and draws, of at `least` so many variables. None if it has no estimates."""
    if not {"cascade_draw_id", "vectors"} <= database.columns("cascade_draw").keys():
        raise damaged("cascade_draw", "a column is missing")
    query = "select vectors from cascade_draw where cascade_draw_id = ?"
    for (blob,) in database.execute(query, [job_id]):
        try:
            vectors = np.frombuffer(zlib.decompress(blob), "<f8").reshape(-1, draws + 1)
        except (zlib.error, TypeError, ValueError):
            vectors = np.full((1, 1), np.nan)
        if len(vectors) < least or not np.isfinite(vectors).all():
            raise damaged("cascade_draw", f"row {job_id} does not hold that job's draws")
        return np.ascontiguousarray(vectors.T, float)
    return None


class Writer:
    """Each job is a transaction of its own. The first also clears away any other run."""

    def __init__(
        self, workspace: Workspace, study: CascadeInputs, run: Run, resuming: bool
    ) -> None:
        self._session, self._database = workspace.session, workspace.session.database
        self._study, self._own_ids = study, workspace.inputs.tables.own_ids
        self._run, self._started, self._stride = run, resuming, most_rows(study)

    def _node_id(self, job: Job) -> int:
        return int(self._own_ids("node", np.array([job.node]))[0])

    def _start(self) -> None:
        recipe, *rest = self._run
        for name, schema in CASCADE_TABLES.items():
            rows = [(0, *astuple(recipe), *rest)] if name == "cascade_run" else []
            self._database.replace(schema, rows)

    def _insert(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        statement = (
            f"insert into {name} values ({','.join('?' * (len(CASCADE_TABLES[name].columns) + 1))})"
        )
        for row in rows:
            self._database.execute(statement, row)

    def _insert_results(self, job: Job, results: "JobResults") -> None:
        study, place = self._study, (job.job_id, self._node_id(job), job.split_value)
        packed = zlib.compress(np.ascontiguousarray(results.vectors.T, "<f8").tobytes(), 1)
        self._insert("cascade_draw", [(job.job_id, packed)])
        ids, first = count(job.job_id * results.of_variables.shape[1]), first_own(study.variables)
        values = results.of_variables.tolist()
        self._insert("cascade_var", zip(ids, *map(repeat, place), count(first), *values))

        model, rows = rows_to_predict(study, job)
        names = [kind.name for kind in model.integrands]
        for k, multiplier in enumerate(model.integrand_multipliers):
            if model.integrands[k] == Integrand.mulcov:
                names[k] += f"_{multiplier}"
        columns = [
            [None if k == NONE else k for k in self._own_ids("avgint", rows.ids).tolist()],
            [names[k] for k in rows.integrand_id],
            *np.array([rows.age_lower, rows.age_upper, rows.time_lower, rows.time_upper]).tolist(),
            *results.of_rows.tolist(),
        ]
        ids = count(job.job_id * self._stride)
        self._insert("cascade_predict", zip(ids, *map(repeat, place), *columns, strict=False))

    def _add(self, job: Job, outcome: "Outcome") -> None:
        if stored_run(self._database) != self._run:
            if self._started:
                raise StorageError(
                    "Another process started a different cascade on this database while this one "
                    "was running. Give each its own copy."
                )
            self._start()
        self._started = True
        query = "select 1 from cascade_job where cascade_job_id = ?"
        if self._database.execute(query, [job.job_id]):
            return  # the same cascade in another process got there first, with the same result
        parent = None if job.parent == NONE else job.parent
        place = self._node_id(job), job.split_value, parent, job.level
        ending = outcome.status, outcome.message, outcome.rows_used, outcome.seconds
        self._insert("cascade_job", [(job.job_id, *place, *ending)])
        if outcome.results is not None:
            self._insert_results(job, outcome.results)

    def add(self, job: Job, outcome: "Outcome") -> None:
        self._session.commit(lambda: self._add(job, outcome))
