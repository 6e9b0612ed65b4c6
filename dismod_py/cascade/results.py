"""A finished cascade, or the finished part of one, for the commands that build on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dismod_py.cascade import store
from dismod_py.cascade.jobs.handed_down import as_root_vectors, first_own
from dismod_py.cascade.jobs.job_warnings import MARK
from dismod_py.cascade.read_inputs import model_digest
from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import Faults
from dismod_py.storage.tables import Table
from dismod_py.workspace.workspace import Workspace


class FinishedJob(NamedTuple):
    job_id: int
    node: int
    split_value: float | None
    level: int
    status: str
    message: str
    rows_used: int

    @property
    def warned(self) -> bool:
        return MARK in self.message


def _read(workspace: Workspace, name: str) -> Table:
    """With positions in place of the user's ids."""
    table, nine = store.read(workspace.session.database, name), workspace.inputs.tables.nine
    return nine.with_positions(table) if nine else table


@dataclass(frozen=True)
class CascadeResults:
    workspace: Workspace
    run: store.Run
    jobs: dict[tuple[int, float | None], FinishedJob]
    """By node and split value, from the top down."""

    @staticmethod
    def read(workspace: Workspace) -> "CascadeResults | None":
        """Call this inside `Session.reading`.

        Results of other input tables are none, and an error if there is no fit to use instead.
        """
        session, inputs = workspace.session, workspace.inputs
        if (run := store.stored_run(session.database)) is None:
            return None
        if run.model_digest != model_digest(workspace):
            message = (
                "The input tables, data_subset or bnd_mulcov have changed since `cascade` ran, so "
                "its results are not used. Run it again, or drop the table cascade_run."
            )
            if not workspace.has("fit_var"):
                raise InputError(Fault(message, "cascade_run"))
            session.warn(Fault(message, "cascade_run"))
            return None
        if run.recipe.split not in (None, *inputs.tables["covariate"].names):
            raise store.damaged("cascade_run", "its split is no covariate")
        table, faults = _read(workspace, "cascade_job"), Faults()
        nodes = table.ids("node_id")
        wrong = (nodes < 0) | (nodes >= len(inputs.tables["node"]))
        table.reject(faults, wrong, "node_id", "Give an id of the node table.")
        faults.raise_any()
        if len(ids := sorted(store.stored_statuses(session.database))) != len(table):
            raise store.damaged("cascade_job", "two rows have the same id")
        jobs = map(
            FinishedJob,
            ids,
            nodes.tolist(),
            [None if np.isnan(value) else value for value in table["split_value"].tolist()],
            table.ids("level").tolist(),
            *([text or "" for text in table.texts[name]] for name in ("status", "message")),
            table.ids("rows_used").tolist(),
        )
        return CascadeResults(workspace, run, {(job.node, job.split_value): job for job in jobs})

    @property
    def split(self) -> int | None:
        """The id of the covariate that the cascade was split by."""
        name = self.run.recipe.split
        return None if name is None else self.workspace.inputs.tables["covariate"].names.index(name)

    @property
    def unfinished(self) -> int:
        """The number of jobs that a run which was stopped, or was for a subtree, has left."""
        return self.run.jobs - len(self.jobs)

    def job(self, node: int, split_value: float | None) -> FinishedJob | None:
        """The job that speaks for this node and value: the split one, or else the whole one."""
        return self.jobs.get((node, split_value)) or self.jobs.get((node, None))

    def vectors(self, job: FinishedJob) -> Floats | None:
        """The fit and then the draws, as vectors of the database's own variables.

        Evaluate them with `child = NONE`. Call this outside `Session.reading`.
        """
        session, variables = self.workspace.session, self.workspace.inputs.variables
        n_own = len(variables) - first_own(variables)
        with session.reading():
            stored = store.stored_vectors(
                session.database, job.job_id, self.run.recipe.draws, n_own
            )
        return None if stored is None else as_root_vectors(variables, stored)

    def predictions(self) -> Table:
        """The table cascade_predict. Call this inside `Session.reading`."""
        return _read(self.workspace, "cascade_predict")
