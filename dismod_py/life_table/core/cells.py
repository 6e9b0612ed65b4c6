"""The years of all cohorts, one cohort after the other."""

import numpy as np

from dismod_py.common.arrays import Floats, Ints, starts
from dismod_py.life_table.core.frames import ByAge
from dismod_py.life_table.core.inputs import Inputs
from dismod_py.life_table.core.scenario import Scenario


class Cells:
    def __init__(self, inputs: Inputs, scenario: Scenario) -> None:
        cohorts = inputs.cohorts
        order = np.lexsort((cohorts["sex"].astype(str), -cohorts["age"]))
        first_age = cohorts["age"][order].astype(np.int64)
        lifetime = scenario.max_age - first_age + 1
        self.lengths: Ints = np.minimum(lifetime, scenario.horizon)
        self.starts = starts(self.lengths)
        self.first: Ints = self.starts[:-1]
        self.population: Floats = cohorts["population"][order]
        self.cohort: Ints = np.repeat(np.arange(len(order)), self.lengths)
        self.step: Ints = np.arange(self.starts[-1]) - self.first[self.cohort]
        self.sex = cohorts["sex"][order][self.cohort]
        self.age: Ints = first_age[self.cohort] + self.step
        self.year: Ints = scenario.start_year + self.step
        self.cut_by_horizon = (self.lengths < lifetime)[self.cohort]
        self._found: dict[ByAge, Ints] = {}

    def __len__(self) -> int:
        return len(self.step)

    def rows(self, table: ByAge) -> Ints:
        if table not in self._found:
            self._found[table] = table.find(self.sex, self.age, self.year)
        return self._found[table]

    def values(self, table: ByAge, column: str) -> Floats:
        return table.frame[column][self.rows(table)]

    def running_sum(self, values: Floats, backwards: bool = False) -> Floats:
        """Running sums within each cohort."""
        way = -1 if backwards else 1
        parts = (np.add.accumulate(part[::way])[::way] for part in np.split(values, self.first[1:]))
        return np.concatenate(list(parts))

    def before(self, values: Floats) -> Floats:
        """Each cell's value a year earlier, with 0 in the first year."""
        earlier = np.roll(values, 1, axis=0)
        earlier[self.first] = 0.0
        return earlier
