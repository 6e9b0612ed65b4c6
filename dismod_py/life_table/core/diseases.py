"""The side table of one disease: its rates, and what it hands to the main life table."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Floats, look_up
from dismod_py.engine.kernels.life_table import follow_disease
from dismod_py.life_table.core.checked_inputs import CHRONIC_RATES, LifeTableInputs
from dismod_py.life_table.core.cohorts import Cells, Measures, ages_of_trend
from dismod_py.life_table.core.input_frames import COSTS
from dismod_py.life_table.core.scenario import Scenario
from dismod_py.life_table.core.uncertainty import Draws, buffer_for, in_lanes


@dataclass(frozen=True)
class Course:
    """A disease in one arm. Arrays are (cell, draw)."""

    rates: Measures  # as used
    survival: Floats | None  # of a chronic disease, over the year
    disability: Floats
    events: (
        Measures  # cases, deaths and disease_cost for each person-year, as far as they are known
    )
    prevalence: Floats | None = None  # at the end of the year


def _scaled(rates: Measures, scales: Measures) -> Measures:
    return {name: rate * scales[name] if name in scales else rate for name, rate in rates.items()}


class Disease(ABC):
    """It does not occur in a sex that its table lacks, nor before the table's first age."""

    def __init__(
        self, name: str, inputs: LifeTableInputs, cells: Cells, scenario: Scenario
    ) -> None:
        self.name, self._cells, self._scenario = name, cells, scenario
        self._table = inputs.table_of(name)
        self._given = {
            column: cells.values(self._table, column, 0.0)
            for column in (*CHRONIC_RATES, "prevalence", "disability_rate", "mortality")
            if column in self._table.frame.columns
        }
        if prices := inputs.costs.get(name):
            # Costs are often known for adults alone. Younger cases cost what the youngest do.
            ages = prices.covered(cells.members, cells.age)
            rows = prices.find(cells.members, ages, cells.year, partial=True)
            for column in COSTS:
                self._given[column] = np.nan_to_num(look_up(prices.frame[column], rows, 0.0))

    def _drawn(self, column: str, draws: Draws, most: float = np.inf) -> Floats:
        values = self._given[column]
        spread = self._scenario.spreads.get((column, self.name, ""))
        return draws.of(values, spread, max(most, values.max()))

    def _prices(self, draws: Draws) -> Measures:
        return {column: self._drawn(column, draws) for column in COSTS if column in self._given}

    @staticmethod
    def _with_cost(events: Measures, rates: Measures, cases_in_care: Floats | None) -> Measures:
        if COSTS[0] not in rates:
            return events
        counted = cases_in_care, events.get("cases"), events["deaths"]
        cost = np.zeros((len(events["deaths"]), 1))
        for column, each in zip(COSTS, counted, strict=True):
            if each is not None and rates[column].any():
                cost = cost + rates[column] * each
        return events | {"disease_cost": cost}

    @abstractmethod
    def rates(self, draws: Draws) -> Measures:
        """Those of business as usual, and the prices."""

    @abstractmethod
    def course(self, rates: Measures, draws: Draws) -> Course:
        """In business as usual."""

    @abstractmethod
    def changed(self, usual: Course, scales: Measures, draws: Draws) -> Course:
        """In an arm that multiplies the rates by `scales`."""

    @abstractmethod
    def columns(self, course: Course) -> Measures:
        """What the disease's own result table shows, but for the counts."""


class AcuteDisease(Disease):
    def rates(self, draws: Draws) -> Measures:
        rates = {
            "mortality": self._drawn("mortality", draws),
            "disability_rate": self._drawn("disability_rate", draws, 1.0),
        }
        if not np.isnan(self._given["incidence"]).any():
            rates["incidence"] = self._given["incidence"][:, None]
        return rates | self._prices(draws)

    def course(self, rates: Measures, draws: Draws) -> Course:
        events = {"cases": rates["incidence"]} if "incidence" in rates else {}
        events["deaths"] = rates["mortality"]
        events = self._with_cost(events, rates, events.get("cases"))
        return Course(rates, None, rates["disability_rate"], events)

    def changed(self, usual: Course, scales: Measures, draws: Draws) -> Course:
        rates = _scaled(usual.rates, scales)
        if "incidence" in scales:
            with_it = dict.fromkeys(("mortality", "disability_rate"), scales["incidence"])
            rates = _scaled(rates, with_it)
        return self.course(rates, draws)

    def columns(self, course: Course) -> Measures:
        return {name: course.rates[name] for name in ("mortality", "disability_rate")}


class ChronicDisease(Disease):
    def __init__(
        self, name: str, inputs: LifeTableInputs, cells: Cells, scenario: Scenario
    ) -> None:
        super().__init__(name, inputs, cells, scenario)
        self._chronic = inputs.chronic[name]
        trends, years = self._chronic.trends, scenario.disease_trend_years
        ages = ages_of_trend(trends, cells, years, scenario.disease_trend_hold)
        rows = trends.find(cells.members, ages, cells.year, partial=True)
        rows[cells.rows(trends, partial=True) == NONE] = NONE
        acting = np.minimum(cells.step, years)
        self._trends = {
            rate: np.exp(acting * np.nan_to_num(look_up(trends.frame[rate], rows, 0.0)))
            for rate in CHRONIC_RATES
        }
        # A distribution of fixed relative spread leaves the trend as it is.
        self._given |= {rate: self._given[rate] * trend for rate, trend in self._trends.items()}
        self._given["prevalence"] = self._given["prevalence"][cells.first]

    def _fitted(self, column: str, draws: Draws) -> Floats:
        """Prevalence is by cohort. Posterior draws are used again if the run has more."""
        posterior, cells = self._chronic.draws, self._cells
        most = 1.0 if column == "prevalence" else np.inf
        if posterior is None or draws.central:
            return self._drawn(column, draws, most)
        in_turn = np.arange(draws.first - 1, draws.stop - 1) % self._chronic.draw_rows.shape[1]
        of_draws = self._chronic.draw_rows[:, in_turn]
        values = np.vstack([posterior.frame[column][of_draws], np.zeros(len(draws))])
        rows = cells.rows(posterior, partial=True)
        rows = np.where(rows == NONE, NONE, rows - posterior.rows.min())
        if column == "prevalence":
            values = values[rows[cells.first]]
        else:
            values = values[rows] * self._trends[column][:, None]
        if (column, self.name, "") in self._scenario.spreads:
            central = self._given[column][:, None]
            further = np.where(central > 0, self._drawn(column, draws, most) / central, 1.0)
            values = np.minimum(values * further, most)
        return values

    def rates(self, draws: Draws) -> Measures:
        rates = {name: self._fitted(name, draws) for name in (*CHRONIC_RATES, "prevalence")}
        rates["disability_rate"] = self._drawn("disability_rate", draws, 1.0)
        return rates | self._prices(draws)

    def _follow(self, rates: Measures, draws: Draws, usual: Course | None) -> Course:
        cells, still = self._cells, not self._scenario.move_in_first_year
        given = [rates[name] for name in (*CHRONIC_RATES, "prevalence")]
        width = max(values.shape[1] for values in given)
        # An intervention's events wait for its life table; those of business as usual do not.
        lasting = buffer_for if usual is None else draws.buffers.take
        made = [make(len(cells), width) for make in (buffer_for, buffer_for, *[lasting] * 3)]
        buffers, (survival, mean, at_end, cases, deaths) = zip(*made, strict=True)
        i, r, f, initial = map(in_lanes, given)
        simplified = self.name in self._scenario.simplified
        follow_disease(cells.starts, still, simplified, i, r, f, initial, buffers)
        events = {"cases": cases, "deaths": deaths}
        if still and usual is not None:  # the first year's outcome is given, for both arms
            for name, values in events.items():
                values[cells.first] = usual.events[name][cells.first]
        events = self._with_cost(events, rates, mean)
        return Course(rates, survival, mean * rates["disability_rate"], events, at_end)

    def course(self, rates: Measures, draws: Draws) -> Course:
        return self._follow(rates, draws, None)

    def changed(self, usual: Course, scales: Measures, draws: Draws) -> Course:
        return self._follow(_scaled(usual.rates, scales), draws, usual)

    def columns(self, course: Course) -> Measures:
        assert course.survival is not None and course.prevalence is not None
        return {
            "incidence": course.rates["incidence"],
            "prevalence": course.prevalence,
            "deaths": 0.0 - np.expm1(self._cells.running_sum(np.log(course.survival))),
        }
