"""The side table of one disease: its rates, and what it hands to the main life table."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dismod_py.arrays import Floats
from dismod_py.estimate.scratch import vectors
from dismod_py.kernels.disease import follow_disease
from dismod_py.kernels.jets import LANES
from dismod_py.mslt.cells import Cells
from dismod_py.mslt.frames import ByAge
from dismod_py.mslt.inputs import CHRONIC_RATES, Chronic
from dismod_py.mslt.scenario import Scenario
from dismod_py.mslt.uncertainty import Draws

Rates = dict[str, Floats]


class Course(NamedTuple):
    mortality: Floats
    disability: Floats
    columns: dict[str, Floats]  # what the disease's own result table shows


def _scaled(rates: Rates, scales: Mapping[str, Floats]) -> Rates:
    return {name: rate * scales[name] if name in scales else rate for name, rate in rates.items()}


class AcuteDisease:
    def __init__(self, name: str, table: ByAge, cells: Cells, scenario: Scenario) -> None:
        self.name, self._table, self._cells, self._scenario = name, table, cells, scenario
        cells.rows(table)  # fails now, and once, if a cohort is not covered

    def _drawn(self, column: str, draws: Draws, most: float = np.inf) -> Floats:
        values = self._cells.values(self._table, column)
        most = max(most, values.max())
        return draws.of(values, self._scenario.spreads.get((column, self.name, "")), most)

    def rates(self, draws: Draws) -> Rates:
        return {
            "mortality": self._drawn("mortality", draws),
            "disability_rate": self._drawn("disability_rate", draws, 1.0),
        }

    def course(self, rates: Rates, scales: Mapping[str, Floats], draws: Draws) -> Course:
        rates = _scaled(rates, scales)
        if "incidence" in scales:
            rates = _scaled(rates, dict.fromkeys(rates, scales["incidence"]))
        return Course(rates["mortality"], rates["disability_rate"], rates)


class ChronicDisease(AcuteDisease):
    def __init__(self, name: str, chronic: Chronic, cells: Cells, scenario: Scenario) -> None:
        super().__init__(name, chronic.table, cells, scenario)
        self._chronic = chronic
        # A disease's trend is the same at all ages, so holding it by age or by cohort is the same.
        trends = np.array([chronic.trends.get(sex, np.zeros(3)) for sex in cells.sex])
        self._trends = np.exp(np.minimum(cells.step, scenario.trend_years)[:, None] * trends)

    def _fitted(self, column: str, draws: Draws, most: float = np.inf) -> Floats:
        posterior = self._chronic.draws
        if posterior is None or draws.central:
            return self._drawn(column, draws, most)
        rows = self._chronic.draw_rows[:, draws.first - 1 : draws.stop - 1]
        return posterior.frame[column][rows][self._cells.rows(posterior) - posterior.rows.min()]

    def rates(self, draws: Draws) -> Rates:
        rates = {
            k: self._fitted(k, draws) * self._trends[:, [j]] for j, k in enumerate(CHRONIC_RATES)
        }
        rates["prevalence"] = self._fitted("prevalence", draws, 1.0)[self._cells.first]
        return rates | {"disability_rate": self._drawn("disability_rate", draws, 1.0)}

    def course(self, rates: Rates, scales: Mapping[str, Floats], draws: Draws) -> Course:
        cells, scenario, rates = self._cells, self._scenario, _scaled(rates, scales)
        given = [rates[name] for name in (*CHRONIC_RATES, "prevalence")]
        width = max(values.shape[1] for values in given)
        groups = -(-width // LANES)

        def in_lanes(values: Floats) -> Floats:
            if values.shape[1] == groups * LANES:
                return np.ascontiguousarray(values).reshape(len(values), groups, LANES)
            padded = vectors(len(values), groups)
            padded.reshape(len(values), -1)[:, :width] = values
            return padded

        results = np.empty((2, len(cells), groups, LANES))
        flags = not scenario.move_in_first_year, self.name in scenario.simplified
        i, r, f, initial = map(in_lanes, given)
        follow_disease(cells.starts, *flags, i, r, f, initial, results[0], results[1])
        survival, at_end = results.reshape(2, len(cells), -1)[:, :, :width]
        mean = (cells.before(at_end, rates["prevalence"]) + at_end * survival) / (1.0 + survival)
        hazard, columns = -np.log(survival), {"incidence": rates["incidence"], "prevalence": at_end}
        if draws.central:
            columns["deaths"] = -np.expm1(-cells.running(np.add, hazard)) + 0.0
        return Course(hazard, rates["disability_rate"] * mean, columns)
