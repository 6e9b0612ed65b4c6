"""Each place's own life table, as a log ratio to the parent node's other-cause mortality.

Twenty tables have one omega, and effects for the parent's children alone. A covariate whose
multiplier on omega is 1 gives every node and sex its own, at any depth of the tree.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.inputs.population import BOTH, FEMALE, MALE, runs_of


@dataclass(frozen=True)
class OtherMortality:
    """Rows of life tables. A node without any has those of its nearest ancestor that has some."""

    covariate: int
    parents: Ints  # by node
    node: Ints
    sex: Floats
    age: Floats
    time: Floats
    log_ratio: Floats

    @cached_property
    def _tables(self) -> dict[tuple[int, float], list[Ints]]:
        """By node and sex: the rows of each time, in the order of age."""
        tables: dict[tuple[int, float], list[Ints]] = {}
        for rows in runs_of(self.node, self.sex, self.time):
            key = int(self.node[rows[0]]), float(self.sex[rows[0]])
            tables.setdefault(key, []).append(rows[np.argsort(self.age[rows], kind="stable")])
        return tables

    def _interpolated(self, table: list[Ints], ages: Floats, times: Floats) -> Floats:
        by_time = np.array(
            [np.interp(ages, self.age[rows], self.log_ratio[rows]) for rows in table]
        )
        position = np.interp(times, [self.time[rows[0]] for rows in table], np.arange(len(table)))
        shares = np.maximum(1 - np.abs(position - np.arange(len(table))[:, None]), 0.0)
        return (shares * by_time).sum(axis=0)

    def at(self, node: int, sex: float, ages: Floats, times: Floats) -> Floats:
        """For each pair of an age and a time."""
        while node != NONE:
            for sexes in ((sex,), (BOTH,), (FEMALE, MALE)):
                if tables := [self._tables[node, s] for s in sexes if (node, s) in self._tables]:
                    return np.mean(
                        [self._interpolated(table, ages, times) for table in tables], axis=0
                    )
            node = int(self.parents[node])
        return np.zeros(len(ages))
