"""A cascade's results in the terms of a single fit: each place and sex has its job's vectors."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dismod_py.cascade import store
from dismod_py.cascade.results import CascadeResults, FinishedJob
from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import Fault
from dismod_py.common.messages import some_of
from dismod_py.engine.model.structure import Measurements
from dismod_py.engine.threads import Workers
from dismod_py.estimates.compared import Compared, adjustments
from dismod_py.estimates.fitted import Drawn, Vectors
from dismod_py.estimates.sexes import Sexes, sexes_of

_MOST_MESSAGES = 1000
_LONGEST_MESSAGE = 600


def _split_values(results: CascadeResults) -> list[float]:
    return sorted({value for _, value in results.jobs if value is not None})


@dataclass(frozen=True)
class Cascaded(Drawn):
    """`values` are those of the parent node's job, with its children's effects."""

    results: CascadeResults
    nodes: frozenset[int]  # those with a finished job

    @staticmethod
    def read(results: CascadeResults) -> "Cascaded":
        """Call this inside `Session.reading`."""
        inputs, database = results.workspace.inputs, results.workspace.session.database
        count, draws = len(inputs.variables), results.run.recipe.draws
        root = store.stored_vectors(database, 0, draws, count)
        sexes = sexes_of(inputs)
        if results.split is not None and (values := _split_values(results)):
            reference = float(inputs.model.references[results.split])
            sexes = Sexes(
                results.split, results.run.recipe.split or "", np.array(values), reference
            )
        vectors = np.full((1 + draws, count), np.nan) if root is None else root
        nodes = frozenset(node for node, _ in results.jobs)
        return Cascaded(inputs, sexes, vectors, "stored by cascade", results, nodes)

    def standing_for(self, node: int) -> int:
        return node if node in self.nodes else NONE

    def vectors(self, node: int, sex: float) -> Vectors | None:
        job = self.results.job(node, sex)
        values = None if job is None else self.results.vectors(job)
        return None if values is None else Vectors(values, NONE)

    def _rows_by_job(self, data: Measurements) -> dict[FinishedJob, list[int]]:
        """A row of both sexes has no job where they are fitted apart."""
        found: dict[FinishedJob, list[int]] = {}
        values = [*self.sexes.values.tolist(), None]
        sexes = self.sexes.of_rows(data.rows).tolist()
        for row, (node, sex) in enumerate(zip(data.rows.node.tolist(), sexes, strict=True)):
            if (job := self.results.job(node, values[sex])) is not None:
                found.setdefault(job, []).append(row)
        return found

    def compared(self, data: Measurements, workers: Workers) -> Compared:
        from dismod_py.engine.objective.terms import DataTerms, FreeVariables

        inputs, size = self.inputs, len(data.rows)
        held = FreeVariables(inputs.variables, np.zeros(len(inputs.variables), bool))
        found: Floats = np.array([np.full(size, np.nan), np.full(size, np.nan), np.ones(size)])
        for job, rows in self._rows_by_job(data).items():
            if (vectors := self.results.vectors(job)) is not None:
                own, fit = data.take(np.array(rows)), vectors[0]
                own = replace(own, rows=replace(own.rows, child=np.full(len(rows), NONE)))
                at = DataTerms(inputs.model, inputs.variables, own, held).values(fit, workers)
                factors = adjustments(inputs, self.sexes, own, fit, workers)
                found[:, rows] = at.mean, at.residual, factors
        return Compared(data, *found)

    def content(self) -> dict[str, Any]:
        jobs, recipe = list(self.results.jobs.values()), self.results.run.recipe
        common = [text for text, _ in Counter(j.message for j in jobs).most_common(_MOST_MESSAGES)]
        position = {text: k for k, text in enumerate(common)}
        return {
            "jobs": [
                [j.node, j.split_value, j.status, j.rows_used, position.get(j.message)]
                for j in jobs
            ],
            "messages": [
                text if len(text) <= _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}…"
                for text in common
            ],
            "recipe": vars(recipe),
        }


def warn_of_gaps(results: CascadeResults) -> None:
    session, names = results.workspace.session, results.workspace.inputs.tables["node"].names
    failed = [repr(names[job.node]) for job in results.jobs.values() if job.status == "failed"]
    if failed := list(dict.fromkeys(failed)):
        message = f"The cascade's fit failed for {some_of(failed, len(failed))}."
        session.warn(Fault(f"{message} Their own data are not in their estimates."))
    if warned := [job for job in results.jobs.values() if job.warned]:
        session.warn(store.warning_of([names[job.node] for job in warned], warned[0].job_id))
    if results.unfinished:
        message = f"{results.unfinished} of the cascade's {results.run.jobs} jobs have not run"
        session.warn(Fault(f"{message}, and are left out. Run `cascade` again to finish them."))
