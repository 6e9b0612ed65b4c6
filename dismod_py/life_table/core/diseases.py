"""The side table of one disease: its rates, and what it hands to the main life table."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.kernels.life_table import follow_disease
from dismod_py.life_table.core.cells import Cells
from dismod_py.life_table.core.frames import ByAge
from dismod_py.life_table.core.inputs import CHRONIC_RATES, Chronic
from dismod_py.life_table.core.scenario import Scenario
from dismod_py.life_table.core.uncertainty import Draws
from dismod_py.life_table.core.vectors import in_lanes, room_for

Rates = dict[str, Floats]


class Course(NamedTuple):
    mortality: Floats
    disability: Floats
    columns: dict[str, Floats]  # what the disease's own result table shows


def _scaled(rates: Rates, scales: Mapping[str, Floats]) -> Rates:
    return {name: rate * scales[name] if name in scales else rate for name, rate in rates.items()}


class Disease(ABC):
    def __init__(self, name: str, table: ByAge, cells: Cells, scenario: Scenario) -> None:
        self.name, self._table, self._cells, self._scenario = name, table, cells, scenario
        cells.rows(table)  # fails now, and once, if a cohort is not covered

    def _drawn(self, column: str, draws: Draws, most: float = np.inf) -> Floats:
        values = self._cells.values(self._table, column)
        most = max(most, values.max())
        return draws.of(values, self._scenario.spreads.get((column, self.name, "")), most)

    @abstractmethod
    def rates(self, draws: Draws) -> Rates:
        """Those of business as usual."""

    @abstractmethod
    def course(self, rates: Rates, scales: Mapping[str, Floats], draws: Draws) -> Course:
        """In an arm that multiplies the rates by `scales`."""


class AcuteDisease(Disease):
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


class ChronicDisease(Disease):
    def __init__(self, name: str, chronic: Chronic, cells: Cells, scenario: Scenario) -> None:
        super().__init__(name, chronic.table, cells, scenario)
        self._chronic = chronic
        # A disease's trend is the same at all ages, so holding it by age or by cohort is the same.
        trends = np.array([chronic.trends.get(sex, np.zeros(3)) for sex in cells.sex])
        factors = np.exp(np.minimum(cells.step, scenario.trend_years) * trends.T)
        self._trends = dict(zip(CHRONIC_RATES, factors, strict=True))

    def _fitted(self, column: str, draws: Draws) -> Floats:
        """With its trend, which a distribution of fixed relative spread leaves as it is."""
        posterior, cells, trend = self._chronic.draws, self._cells, self._trends.get(column, 1.0)
        own = cells.first if column == "prevalence" else slice(None)
        if posterior is None or draws.central:
            spread = self._scenario.spreads.get((column, self.name, ""))
            values = (cells.values(self._table, column) * trend)[own]
            return draws.of(values, spread, 1.0 if column == "prevalence" else np.inf)
        rows = self._chronic.draw_rows[:, draws.first - 1 : draws.stop - 1]
        drawn = posterior.frame[column][rows][cells.rows(posterior) - posterior.rows.min()]
        return (drawn * np.reshape(trend, (-1, 1)))[own]

    def rates(self, draws: Draws) -> Rates:
        rates = {name: self._fitted(name, draws) for name in (*CHRONIC_RATES, "prevalence")}
        return rates | {"disability_rate": self._drawn("disability_rate", draws, 1.0)}

    def course(self, rates: Rates, scales: Mapping[str, Floats], draws: Draws) -> Course:
        cells, scenario, rates = self._cells, self._scenario, _scaled(rates, scales)
        given = [rates[name] for name in (*CHRONIC_RATES, "prevalence", "disability_rate")]
        width = max(values.shape[1] for values in given)
        made = (
            room_for(len(cells), width),
            draws.rooms.take(len(cells), width),
            room_for(len(cells), width),
        )
        rooms, (survival, at_end, disability) = zip(*made, strict=True)
        flags = not scenario.move_in_first_year, self.name in scenario.simplified
        i, r, f, initial, weight = map(in_lanes, given)
        follow_disease(cells.starts, *flags, i, r, f, initial, weight, *rooms)
        hazard, columns = np.log(survival), {"prevalence": at_end}
        hazard *= -1.0
        if draws.central:
            columns["incidence"] = rates["incidence"]
            columns["deaths"] = 0.0 - np.expm1(-cells.running_sum(hazard))
        return Course(hazard, disability, columns)
