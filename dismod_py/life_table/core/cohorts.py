"""The years of all cohorts, one cohort after the other, and their main life table."""

import math

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints, look_up, starts
from dismod_py.common.limits import Limit
from dismod_py.engine.kernels.life_table import add_up
from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.checked_inputs import LifeTableInputs
from dismod_py.life_table.core.input_frames import ByAge, Frame, Members, stacked
from dismod_py.life_table.core.interventions import Reach
from dismod_py.life_table.core.scenario import Scenario
from dismod_py.life_table.core.uncertainty import buffer_for, in_lanes

Measures = dict[str, Floats]
"""Arrays of (row, draw), by name."""

RESULT_ROWS = Limit("max_life_table_rows", 10_000_000)


def _entrants(inputs: LifeTableInputs, scenario: Scenario, horizon: int) -> Frame:
    """The cohorts and the births. `age` is that in the first year, and so negative for births.
    Those born in the first year count only where there is no cohort of age 0."""
    cohorts, births = inputs.cohorts, inputs.births
    ages = scenario.start_year - births["year"]
    wanted = (ages <= 0) & (ages > -horizon)
    infants = cohorts.members(np.flatnonzero(cohorts["age"] == 0))
    for member, rows in births.members().items():
        if member in infants:
            wanted[rows] &= ages[rows] < 0
    births = births.with_columns(age=ages, population=births["births"])
    return stacked([cohorts, births.take(np.flatnonzero(wanted))])


class Cells:
    """A *cell* is one year of one cohort. A *block* is one year of one stratum and sex."""

    def __init__(
        self, inputs: LifeTableInputs, scenario: Scenario, horizon: int | None = None
    ) -> None:
        horizon = horizon or scenario.horizon
        cohorts = _entrants(inputs, scenario, horizon)
        spelled = {key_of(name): name for name in inputs.strata}
        strata = np.array([spelled.get(key_of(name or "")) for name in cohorts["stratum"]], object)
        place = np.array([[None, *inputs.strata].index(name) for name in strata])
        order = np.lexsort((cohorts["sex"].astype(str), -cohorts["age"], place))
        age_at_start = cohorts["age"][order].astype(np.int64)
        first_step = np.maximum(-age_at_start, 0)
        lifetime = scenario.max_age - (age_at_start + first_step) + 1
        lengths = np.minimum(lifetime, horizon - first_step)
        RESULT_ROWS.check(
            lengths.sum() * len(scenario.interventions) * (1 + len(scenario.diseases)),
            "The cohorts' years, for each disease and intervention, make {} rows",
            "Run fewer interventions or strata at a time, or set a horizon.",
            None,
        )
        self.starts = starts(lengths)
        self.first: Ints = self.starts[:-1]
        self.population: Floats = cohorts["population"][order]
        self.cohort: Ints = np.repeat(np.arange(len(order)), lengths)
        self.followed: Ints = np.arange(self.starts[-1]) - self.first[self.cohort]
        """The years since the cohort's first."""
        self.step: Ints = first_step[self.cohort] + self.followed
        """The years since the run's first."""
        self.sex = cohorts["sex"][order][self.cohort]
        self.stratum = strata[order][self.cohort]
        self.age: Ints = age_at_start[self.cohort] + self.step
        self.year: Ints = scenario.start_year + self.step
        self.cut_by_horizon = (lengths < lifetime)[self.cohort]
        self.members: Members = {
            member: np.flatnonzero(np.isin(order[self.cohort], rows))
            for member, rows in sorted(cohorts.members().items())
        }
        self.n_years = int(self.step.max()) + 1
        self.n_blocks = len(self.members) * self.n_years
        self.block: Ints = self.step.copy()
        for index, places in enumerate(self.members.values()):
            self.block[places] += index * self.n_years
        self._rows: dict[tuple[ByAge, bool], Ints] = {}

    def __len__(self) -> int:
        return len(self.step)

    def rows(self, table: ByAge, partial: bool = False) -> Ints:
        if (table, partial) not in self._rows:
            self._rows[table, partial] = table.find(self.members, self.age, self.year, partial)
        return self._rows[table, partial]

    def values(self, table: ByAge, column: str, absent: float | None = None) -> Floats:
        """`absent` is the value where the table has no row yet. Without it, that is an error."""
        rows = self.rows(table, partial=absent is not None)
        return np.where(rows == NONE, absent or 0.0, look_up(table.frame[column], rows, 0.0))

    def strength(self, reach: Reach) -> Floats:
        """From 0 to 1: how much of an effect each cell gets."""
        reached = np.zeros(len(self), bool)
        for (stratum, sex), places in self.members.items():
            reached[places] = reach.stratum in ("", stratum) and reach.sex in ("", sex)
        reached &= (self.age >= reach.ages[0]) & (self.age <= reach.ages[1])
        reached &= self.year <= reach.years[1]
        return reached * np.clip((self.year - reach.years[0] + 1) / reach.phase_in, 0.0, 1.0)

    def running_sum(self, values: Floats, backwards: bool = False) -> Floats:
        """Running sums within each cohort."""
        way = -1 if backwards else 1
        parts = (np.add.accumulate(part[::way])[::way] for part in np.split(values, self.first[1:]))
        return np.concatenate(list(parts))

    def before(self, values: Floats) -> Floats:
        """Each cell's value a year earlier, with 0 in the cohort's first year."""
        earlier = np.roll(values, 1, axis=0)
        earlier[self.first] = 0.0
        return earlier

    def block_sums(self, people: Floats, each: Floats, draws: int) -> Floats:
        """(block, draw): the sums of `people`, which is in lanes, times `each`."""
        buffer, sums = buffer_for(self.n_blocks, draws)
        add_up(self.block, people, in_lanes(each), buffer)
        return sums

    def discount(self, rate: float) -> Floats:
        """(cell, 1)."""
        return (1.0 + rate) ** -self.step[:, None].astype(float)


def ages_of_trend(table: ByAge, cells: Cells, years: int, hold: str) -> Ints:
    """The age whose trend a cell takes. Held by cohort, it is its age when the trend ended."""
    age = table.covered(cells.members, cells.age)
    if hold == "cohort":
        return table.covered(cells.members, age - np.maximum(cells.step - years, 0))
    return age


def all_cause_mortality(table: ByAge, cells: Cells, scenario: Scenario) -> Floats:
    """acmr with its trend. Where acmr itself is projected by year, the trend starts afresh from
    each year that has rows."""
    frame, start = table.frame, scenario.start_year
    trend = np.nan_to_num(frame["acmr_trend"]) + np.log1p(np.nan_to_num(frame["acmr_apc"]) / 100.0)
    acmr, acting = cells.values(table, "acmr"), np.minimum(cells.step, scenario.trend_years)
    age = ages_of_trend(table, cells, scenario.trend_years, scenario.acmr_trend_hold)
    if np.isnan(frame["year"]).all():
        return acmr * np.exp(acting * trend[table.find(cells.members, age, cells.year)])
    latest = table.find(frame.members(), frame["age"].astype(np.int64), np.full(len(frame), 10**6))
    projected = (frame["acmr"] != frame["acmr"][latest]).any()
    since = cells.values(table, "year") if projected else start
    change = np.zeros(len(cells))
    for k in range(acting.max() if trend.any() else 0):
        rows = table.find(cells.members, age, np.full(len(cells), start + k))
        change += np.where((k < acting) & (start + k >= since), trend[rows], 0.0)
    return acmr * np.exp(change)


def main_table(cells: Cells, discount_rate: float, acmr: Floats, yld_rate: Floats) -> Measures:
    """The columns of mslt_life_table but for the costs, as (cell, draw)."""
    acmr, yld_rate = np.broadcast_arrays(acmr, yld_rate)
    pr_death, hazard = -np.expm1(-acmr), cells.running_sum(acmr)
    people = cells.population[cells.cohort, None]
    at_end = people * np.exp(-hazard)
    at_start = cells.before(at_end)
    at_start[cells.first] = people[cells.first]
    deaths = at_start * pr_death
    person_years = at_start - deaths / 2.0
    table = {
        "prev_population": at_start,
        "population": at_end,
        "acmr": acmr,
        "pr_death": pr_death,
        "deaths": deaths,
        "yld_rate": yld_rate,
        "person_years": person_years,
        "HALY": person_years * (1.0 - yld_rate),
    }
    weights = cells.discount(discount_rate)
    return table | {f"discounted_{k}": weights * table[k] for k in ("person_years", "HALY")}


def lifetime_columns(cells: Cells, table: Measures) -> Measures:
    """Those that look back or ahead. Where nobody is alive there is no life expectancy."""
    alive = np.where(table["prev_population"] > 0, table["prev_population"], math.nan)
    return {
        "LE": cells.running_sum(table["person_years"], backwards=True) / alive,
        "HALE": cells.running_sum(table["HALY"], backwards=True) / alive,
        "cumulative_pr_death": -np.expm1(-cells.running_sum(table["acmr"])),
    }


def cost_columns(
    all_cause: ByAge, cells: Cells, scenario: Scenario, table: Measures, of_diseases: Floats | None
) -> Measures:
    """`of_diseases` is their cost for each person-year. A cost that no input gives is left out."""
    yearly, final = (cells.values(all_cause, name) for name in ("cost_per_year", "cost_last_year"))
    costs: Measures = {}
    if not np.isnan([yearly, final]).all():
        charged = "person_years" if scenario.cost_by_person_year else "population"
        costs["cost"] = table[charged] * np.nan_to_num(yearly)[:, None]
        costs["cost"] += table["deaths"] * np.nan_to_num(final)[:, None]
    if of_diseases is not None:
        costs["disease_cost"] = table["person_years"] * of_diseases
        costs["cost"] = costs.get("cost", 0.0) + costs["disease_cost"]
    weights = cells.discount(scenario.cost_discount_rate)
    return costs | {f"discounted_{name}": weights * values for name, values in costs.items()}
