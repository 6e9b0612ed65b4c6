"""A cascade's results in the terms of a single fit: each place and sex has its job's vectors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dismod_py.cascade import store
from dismod_py.cascade.results import CascadeResults, FinishedJob
from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import some_of
from dismod_py.estimates.compared import Compared
from dismod_py.estimates.drawn import Drawn, Vectors
from dismod_py.estimates.strata import Sexes
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised


class Cascaded(Drawn):
    source = "cascade"
    joint = False

    def __init__(self, results: CascadeResults) -> None:
        workspace = results.workspace
        ensure_initialised(workspace)
        super().__init__(workspace)
        self.results, self.measurements = results, likelihood.measurements(workspace)
        self._finished = frozenset(node for node, _ in results.jobs)
        count, draws = len(self.inputs.variables), results.run.recipe.draws
        root = store.stored_vectors(self.session.database, 0, draws, count)
        self._root_vectors = np.full((1 + draws, count), np.nan) if root is None else root

    @property
    def root_vectors(self) -> Floats:
        return self._root_vectors

    @property
    def draws_from(self) -> str:
        return "stored by cascade"

    @cached_property
    def sexes(self) -> Sexes:
        """The covariate that the cascade was split by takes the place of sex, whatever it is."""
        results = self.results
        values = sorted({value for _, value in results.jobs if value is not None})
        if results.split is None or not values:
            return super().sexes
        reference = float(self.inputs.model.references[results.split])
        return Sexes(results.split, results.run.recipe.split or "", np.array(values), reference)

    @property
    def doubts(self) -> list[str]:
        results, names, doubts = self.results, self.places.names, []
        failed = [repr(names[job.node]) for job in results.jobs.values() if job.status == "failed"]
        if failed := list(dict.fromkeys(failed)):
            message = f"The cascade's fit failed for {some_of(failed, len(failed))}."
            doubts.append(f"{message} Their own data are not in their estimates.")
        if warned := [job for job in results.jobs.values() if job.warned]:
            fault = store.warning_of([names[job.node] for job in warned], warned[0].job_id)
            doubts.append(str(fault))
        if results.unfinished:
            message = f"{results.unfinished} of the cascade's {results.run.jobs} jobs have not run"
            doubts.append(f"{message}, and are left out. Run `cascade` again to finish them.")
        return doubts

    def standing_for(self, node: int) -> int:
        return node if node in self._finished else NONE

    def vectors(self, node: int, sex: float) -> Vectors | None:
        job = self.results.job(node, sex)
        values = None if job is None else self.results.vectors(job)
        return None if values is None else Vectors(values, NONE)

    def _rows_by_job(self) -> dict[FinishedJob, list[int]]:
        """A row of both sexes has no job where they are fitted apart."""
        by_job: dict[FinishedJob, list[int]] = {}
        rows = self.measurements.rows
        sexes = self.sexes.of_rows(self.tables["data"], rows.ids).tolist()
        for row, (node, sex) in enumerate(zip(rows.node.tolist(), sexes, strict=True)):
            if (job := self.results.job(node, None if np.isnan(sex) else sex)) is not None:
                by_job.setdefault(job, []).append(row)
        return by_job

    def compared(self) -> Compared:
        from dismod_py.engine.objective.terms import DataTerms, FreeVariables

        model, variables, size = (
            self.inputs.model,
            self.inputs.variables,
            len(self.measurements.rows),
        )
        held = FreeVariables(variables, np.zeros(len(variables), bool))
        columns = np.array([np.full(size, np.nan), np.full(size, np.nan), np.ones(size)])
        for job, rows in self._rows_by_job().items():
            if (vectors := self.results.vectors(job)) is not None:
                data, fit = self.measurements.take(np.array(rows)), vectors[0]
                data = replace(data, rows=replace(data.rows, child=np.full(len(rows), NONE)))
                at = DataTerms(model, variables, data, held).values(fit, self.workers)
                columns[:, rows] = at.mean, at.residual, self.adjustments(data.rows, fit)
        return self.beside(self.measurements, *columns)
