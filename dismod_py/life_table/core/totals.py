"""Totals by cohort, sex, stratum, year and overall, and their spread over the draws."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dismod_py.common.arrays import Floats, Ints
from dismod_py.life_table.core.arms import Arm, Batch, Simulation
from dismod_py.life_table.core.cohorts import Measures
from dismod_py.life_table.core.interventions import Intervention
from dismod_py.life_table.core.scenario import has_costs

_HEALTH = ("person_years", "HALY", "deaths", "discounted_person_years", "discounted_HALY")
_COSTS = ("cost", "discounted_cost")
_DISEASE_COSTS = ("disease_cost", "discounted_disease_cost")

Series = dict[tuple[str, ...], Floats]
"""Arrays of (group, draw), by a kind of result and what it is of."""


class Group(NamedTuple):
    level: str
    stratum: str | None = None
    sex: str | None = None
    year: int | None = None
    year_of_birth: int | None = None


def _summing(parts: list[Ints], size: int) -> csr_array:
    """The matrix that adds up each part of `size` rows."""
    rows = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return csr_array((np.ones(len(rows)), (rows, np.concatenate(parts))), (len(parts), size))


class Totals:
    """Reduces a batch to (group, draw).

    `lifetime` groups span the run, `yearly` ones a year of it; together they are the `pooled` ones.
    `groups` has the cohorts too.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, cells, scenario = simulation, simulation.cells, simulation.scenario
        lifetime, yearly = dict(self._lifetime_groups()), dict(self._yearly_groups())
        self.lifetime, self.yearly, self.pooled = [*lifetime], [*yearly], [*lifetime, *yearly]
        born = (cells.year - cells.age).tolist()
        cohorts = [
            Group("cohort", cells.stratum[k], cells.sex[k], None, born[k]) for k in cells.first
        ]
        self.groups = [*lifetime, *cohorts, *yearly]
        self._cohorts = slice(len(lifetime), len(lifetime) + len(cohorts))
        self._years = slice(self._cohorts.stop, None)
        self.cut = [bool(cells.cut_by_horizon[places].any()) for places in lifetime.values()]
        self.cut += cells.cut_by_horizon[cells.first].tolist() + [False] * len(yearly)
        """By group: whether the horizon cuts its lifetime short."""
        blocks = [np.unique(cells.block[places]) for places in (lifetime | yearly).values()]
        self._of_blocks = _summing(blocks, cells.n_blocks)
        self._years_of_blocks = _summing(blocks[len(lifetime) :], cells.n_blocks)
        everyone = np.arange(len(cells))
        self._by_block = csr_array(
            (np.ones(len(cells)), (cells.block, everyone)), (cells.n_blocks, len(cells))
        )
        self._by_cohort = _summing(np.split(everyone, cells.first[1:]), len(cells))
        self._of_first_year = np.array(
            [np.isin(simulation.first_cells, places) for places in lifetime.values()], float
        )
        steps = np.arange(cells.n_blocks) % cells.n_years
        self._block_discount = (1.0 + scenario.cost_discount_rate) ** -steps[:, None].astype(float)
        self._priced = has_costs(simulation.inputs, scenario.diseases, scenario.interventions)

    def _populations(self) -> Iterator[tuple[str | None, str, Ints]]:
        """Everyone, and then each stratum: its name, the prefix of its levels, and its cells."""
        cells = self._simulation.cells
        yield None, "", np.arange(len(cells))
        for stratum in self._simulation.inputs.strata:
            yield stratum, "stratum_", np.flatnonzero(cells.stratum == stratum)

    def _lifetime_groups(self) -> Iterator[tuple[Group, Ints]]:
        sexes = self._simulation.cells.sex
        for stratum, prefix, places in self._populations():
            yield Group("stratum" if stratum else "overall", stratum), places
            for sex in sorted(set(sexes[places])):
                yield Group(f"{prefix}sex", stratum, sex), places[sexes[places] == sex]

    def _yearly_groups(self) -> Iterator[tuple[Group, Ints]]:
        years = self._simulation.cells.year
        for stratum, prefix, places in self._populations():
            for year in np.unique(years[places]).tolist():
                yield Group(f"{prefix}year", stratum, None, year), places[years[places] == year]

    def applies(self, measure: str) -> range:
        """The groups that have the measure."""
        part = {"LE": self._cohorts, "HALE": self._cohorts, "population": self._years}
        return range(len(self.groups))[part.get(measure, slice(None))]

    def _by_group(self, values: Floats) -> Floats:
        pooled, first = self._of_blocks @ (self._by_block @ values), self._cohorts.start
        return np.vstack([pooled[:first], self._by_cohort @ values, pooled[first:]])

    def of_life_table(self, table: Measures, intervention: Intervention | None) -> Measures:
        """Each measure has the groups that it `applies` to."""
        cells, scenario = self._simulation.cells, self._simulation.scenario
        totals = {name: self._by_group(table[name]) for name in _HEALTH}
        for name in _COSTS if self._priced else ():
            totals[name] = self._by_group(table.get(name, np.zeros((len(cells), 1))))
        totals |= {name: self._by_group(table[name]) for name in _DISEASE_COSTS if name in table}
        # An intervention's own cost belongs to no cohort, sex or stratum.
        for year, cost in sorted(intervention.costs.items()) if intervention else ():
            if (group := Group("year", year=year)) in self.yearly:
                rows = [0, self._cohorts.stop + self.yearly.index(group)]
                totals["cost"][rows] += cost
                discount = (1.0 + scenario.cost_discount_rate) ** (year - scenario.start_year)
                totals["discounted_cost"][rows] += cost / discount
        people = np.where(cells.population > 0, cells.population, np.nan)[:, None]
        totals["LE"] = totals["person_years"][self._cohorts] / people
        totals["HALE"] = totals["HALY"][self._cohorts] / people
        totals["population"] = self._years_of_blocks @ (self._by_block @ table["population"])
        return totals

    def _of_diseases(self, arm: Arm, alive: Floats) -> Iterator[tuple[str, str, Floats]]:
        """Events by pooled group, and prevalence among the survivors by yearly group."""
        alive = np.where(alive > 0, alive, np.nan)
        for disease in self._simulation.scenario.diseases:
            for measure, sums in arm.sums[disease].items():
                if measure == "prevalent":
                    yield disease, "prevalence", self._years_of_blocks @ sums / alive
                    continue
                yield disease, measure, self._of_blocks @ sums
                if measure == "disease_cost":
                    discounted = self._of_blocks @ (self._block_discount * sums)
                    yield disease, "discounted_disease_cost", discounted

    def of(self, batch: Batch) -> tuple[Series, Series]:
        """The results that get an interval; and the levels in each arm, which do not."""
        usual = self.of_life_table(batch.bau.life_table, None)
        usual_diseases = {
            (d, m): v for d, m, v in self._of_diseases(batch.bau, usual["population"])
        }
        drawn: Series = {
            ("bau_prevalence", disease): values
            for (disease, measure), values in usual_diseases.items()
            if measure == "prevalence"
        }
        levels: Series = {}
        for arm, intervention in zip(
            batch.arms, self._simulation.scenario.interventions, strict=True
        ):
            name, totals = intervention.name, self.of_life_table(arm.life_table, intervention)
            for measure, values in totals.items():
                drawn["gain", name, measure] = values - usual[measure]
                levels["gain", name, measure] = np.hstack([usual[measure][:, :1], values[:, :1]])
            for disease, measure, values in self._of_diseases(arm, totals["population"]):
                if measure == "prevalence":
                    drawn["prevalence", name, disease] = values
                    continue
                key, before = ("averted", name, disease, measure), usual_diseases[disease, measure]
                drawn[key], levels[key] = before - values, np.hstack([before[:, :1], values[:, :1]])
        for (risk, disease), events in batch.attributable.items():
            for measure, values in events.items():
                total = self._of_first_year @ batch.first_year[disease][measure]
                part = drawn["attributable", risk, disease, measure] = self._of_first_year @ values
                drawn["fraction", risk, disease, measure] = part / np.where(total, total, np.nan)
                levels["attributable", risk, disease, measure] = total
        return drawn, levels
