"""Totals by cohort, sex, year and overall, and their spread over the draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dismod_py.common.arrays import Floats
from dismod_py.life_table.core.interventions import Intervention
from dismod_py.life_table.core.simulation import Arm, Columns, Engine

_ADDITIVE = ("person_years", "HALY", "deaths", "discounted_person_years", "discounted_HALY")
_COSTS = ("cost", "discounted_cost")
Row = tuple[Any, ...]


class Totals:
    """Reduces (cell, draw) to (group, draw). The groups are overall, sexes, cohorts and years."""

    def __init__(self, engine: Engine) -> None:
        self._engine, cells = engine, engine.cells
        self.years = np.unique(cells.year).tolist()
        ones, places = np.ones(len(cells)), np.arange(len(cells))
        self._by_year, self._by_cohort = (
            csr_array((ones, (k, places))) for k in (cells.step, cells.cohort)
        )
        self._sex, born = cells.sex[cells.first], (cells.year - cells.age)[cells.first].tolist()
        self.groups: list[Row] = [("overall", None, None, None)]
        self.groups += [("sex", sex, None, None) for sex in engine.inputs.sexes]
        self._cohorts = slice(len(self.groups), len(self.groups) + len(born))
        self.groups += [("cohort", *cohort, None) for cohort in zip(self._sex, born, strict=True)]
        self.groups += [("year", None, None, year) for year in self.years]
        cut = cells.cut_by_horizon[cells.first]
        self.cut = [cut.any(), *(cut[self._sex == sex].any() for sex in engine.inputs.sexes), *cut]
        self.cut += [False] * len(self.years)
        """By group: whether the horizon cuts its lifetime short."""
        priced = not np.isnan(engine.bau["cost"]).all() or any(
            i.costs for i in engine.scenario.interventions
        )
        self._measures = _ADDITIVE + _COSTS * priced

    def of_life_table(self, table: Columns, intervention: Intervention | None) -> Columns:
        """NaN where a measure does not apply to a group."""
        cells, found = self._engine.cells, {}
        for measure in self._measures:
            values = np.nan_to_num(table[measure]) if measure in _COSTS else table[measure]
            cohorts = self._by_cohort @ values
            sexes = [cohorts[self._sex == sex].sum(axis=0) for sex in self._engine.inputs.sexes]
            found[measure] = np.vstack(
                [cohorts.sum(axis=0), *sexes, cohorts, self._by_year @ values]
            )
        # An intervention's own cost belongs to no cohort.
        for step, year in enumerate(self.years):
            if intervention and year in intervention.costs:
                rows, cost = [0, self._cohorts.stop + step], intervention.costs[year]
                found["cost"][rows] += cost
                found["discounted_cost"][rows] += (
                    cost / (1 + self._engine.scenario.discount_rate) ** step
                )
        for measure in ("LE", "HALE", "population"):
            found[measure] = np.full(found["HALY"].shape, np.nan)
        for measure in ("LE", "HALE"):
            found[measure][self._cohorts] = table[measure][cells.first]
        found["population"][self._cohorts.stop :] = self._by_year @ table["population"]
        return found

    def prevalences(self, arm: Arm) -> Columns:
        """(year, draw) for each chronic disease, among the year's survivors."""
        alive = arm.life_table["population"]
        everyone = self._by_year @ alive
        everyone[everyone == 0] = np.nan
        return {
            name: self._by_year @ (alive * columns["prevalence"]) / everyone
            for name, columns in arm.diseases.items()
            if "prevalence" in columns
        }


def spread_of(draws: Floats) -> Floats:
    """Each row's mean, median, and 2.5 and 97.5 percentiles. Draw 0, in column 0, is left out."""
    if draws.shape[1] < 2:
        return np.full((len(draws), 4), np.nan)
    return np.column_stack(
        [draws[:, 1:].mean(axis=1), *np.percentile(draws[:, 1:], [50, 2.5, 97.5], axis=1)]
    )


def summary_rows(name: str, totals: Totals, bau: Columns, arm: Columns) -> Iterator[Row]:
    gains = {measure: values - bau[measure] for measure, values in arm.items()}
    for measure, gain in gains.items():
        usual = bau[measure][:, 0]
        percent = 100.0 * gain[:, 0] / np.where(usual == 0, np.nan, usual)
        figures = np.column_stack([usual, arm[measure][:, 0], gain[:, 0], percent, spread_of(gain)])
        for group, own, cut in zip(totals.groups, figures.tolist(), totals.cut, strict=True):
            if not np.isnan(own[0]):
                yield name, *group, measure, *own, int(cut)
    if "discounted_cost" in gains:
        health = gains["discounted_HALY"][:1]
        ratios = gains["discounted_cost"][:1] / np.where(health == 0, np.nan, health)
        # Where the gain changes sign between draws, the ratio passes through infinity.
        meaningful = ratios if abs(np.sign(health).sum()) == health.size else ratios[:, :1]
        ratio = None, None, float(ratios[0, 0]), None, *spread_of(meaningful)[0].tolist()
        yield name, *totals.groups[0], "cost_per_HALY", *ratio, int(totals.cut[0])
