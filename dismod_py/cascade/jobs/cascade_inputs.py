"""What every job of a cascade shares, and the list of those jobs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.engine.fitting.problem import Settings
from dismod_py.engine.model.structure import Measurements, Model, Rows
from dismod_py.engine.model.variables import Variables


@dataclass(frozen=True)
class CascadeOptions:
    """The user's choices, as far as results depend on them. The parent node is at level 0."""

    widen: float = 2.5
    draws: int = 200
    max_rows: int | None = None
    freeze_below: int | None = None
    split: str | None = None
    split_level: int = 1


class Job(NamedTuple):
    job_id: int
    node: int
    split_value: float | None
    level: int
    parent: int  # the job that hands down its priors, or NONE


class CovariateFunctions(NamedTuple):
    """The table rate_eff_cov."""

    node: Ints
    covariate: Ints
    split_value: Floats
    weight: Ints
    splitting: int  # the covariate that split_value is of, or NONE


@dataclass(frozen=True)
class CascadeInputs:
    """The database's own model, with its parent node as the root."""

    model: Model
    variables: Variables
    data: Measurements
    avgint: Rows
    max_mulcov: Floats
    start: Floats
    scale: Floats
    settings: Settings
    seed: int
    parents: Ints  # by node
    names: list[str]  # by node
    functions: CovariateFunctions
    recipe: CascadeOptions
    split: int  # the covariate that the recipe names, or NONE

    @cached_property
    def _by_parent(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.parents, kind="stable")
        return order, np.searchsorted(self.parents[order], np.arange(len(order) + 1))

    def children(self, node: int) -> Ints:
        order, first = self._by_parent
        return order[first[node] : first[node + 1]]

    def path_to(self, node: int) -> list[int]:
        """From the root down to the node, which must lie under it."""
        path = [node]
        while path[-1] != self.model.parent_node:
            path.append(int(self.parents[path[-1]]))
        return path[::-1]

    def branches(self, node: int) -> tuple[Bools, Ints]:
        """By node: whether it is this one or lies under it; and under which child, or NONE."""
        under, child = np.arange(len(self.parents)) == node, np.full(len(self.parents), NONE)
        generation = self.children(node)
        child[generation] = np.arange(len(generation))
        while len(generation):
            under[generation] = True
            generation = np.flatnonzero(np.isin(self.parents, generation))
            child[generation] = child[self.parents[generation]]
        return under, child

    @cached_property
    def split_differences(self) -> Floats:
        """The split covariate's values in the data, less its reference.

        A reference between the only two other values, as 0 is for a sex of -0.5 or 0.5, marks rows
        of both together, and is no value of its own. But 2, between 1 and 3, is a code like them.
        """
        distinct = np.unique(self.data.rows.differences[:, self.split])
        reference = self.model.references[self.split]
        of_both = np.sign(distinct).tolist() == [-1, 0, 1] and (
            reference == 0 or reference % 1 != 0
        )
        return distinct[distinct != 0] if of_both else distinct

    @cached_property
    def split_values(self) -> list[float]:
        if self.split == NONE:
            return []
        values = self.split_differences + self.model.references[self.split]
        return [float(f"{value:.15g}") for value in values]

    def split_difference(self, job: Job) -> float | None:
        if job.split_value is None:
            return None
        return float(self.split_differences[self.split_values.index(job.split_value)])

    def jobs(self) -> list[Job]:
        """Level by level. The root is always fitted whole first, even if it is split as well."""
        jobs = [Job(0, self.model.parent_node, None, 0, NONE)]
        for job in jobs:
            whole = job.split_value is None and self.split != NONE
            again = whole and job.level == self.recipe.split_level
            level = job.level + (not again)
            splits = whole and level >= self.recipe.split_level
            for node in [job.node] if again else self.children(job.node).tolist():
                for value in self.split_values if splits else [job.split_value]:
                    jobs.append(Job(len(jobs), node, value, level, job.job_id))
        return jobs
