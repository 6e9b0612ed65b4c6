"""Business as usual and every intervention, for a batch of draws."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dismod_py.common.arrays import NONE, Floats, look_up
from dismod_py.common.errors import InputError
from dismod_py.life_table.core.categories import Categories, DelayedRecovery
from dismod_py.life_table.core.checked_inputs import (
    Categorical,
    Comorbidity,
    Continuous,
    LifeTableInputs,
    causes_first,
)
from dismod_py.life_table.core.cohorts import (
    Cells,
    Measures,
    all_cause_mortality,
    cost_columns,
    main_table,
)
from dismod_py.life_table.core.continuous import ContinuousExposure
from dismod_py.life_table.core.diseases import AcuteDisease, ChronicDisease, Course, Disease
from dismod_py.life_table.core.interventions import Change, Intervention
from dismod_py.life_table.core.risks import DiseaseAsRisk, Exposure, lagged
from dismod_py.life_table.core.scenario import Scenario
from dismod_py.life_table.core.uncertainty import Draws, in_lanes


@dataclass
class Arm:
    life_table: Measures = field(default_factory=dict)  # by cell
    sums: dict[str, Measures] = field(default_factory=dict)
    """By disease and block: its events, and its cases at the end of the year as `prevalent`."""
    diseases: dict[str, Measures] = field(default_factory=dict)
    """By disease and cell, for the central inputs only."""


@dataclass
class Batch:
    bau: Arm
    arms: list[Arm]
    attributable: dict[tuple[str, str], Measures] = field(default_factory=dict)
    """By risk factor and disease, for the cells of the first year: the attributable events."""
    first_year: dict[str, Measures] = field(default_factory=dict)
    """By disease, for the same cells: all its events in business as usual."""


@dataclass
class _Differences:
    """What the diseases of one intervention hand to its life table, as (cell, draw)."""

    survival: Floats  # the product of the chronic diseases' ratios, which saves a log for each
    mortality: Floats
    disability: Floats
    events: dict[str, Measures] = field(default_factory=dict)
    prevalences: dict[str, Floats] = field(default_factory=dict)

    def add(self, disease: str, course: Course, usual: Course) -> None:
        self.events[disease] = course.events
        if course.prevalence is not None:
            self.prevalences[disease] = course.prevalence
        if course is usual:
            return
        self.disability += course.disability - usual.disability
        if course.survival is not None and usual.survival is not None:
            self.survival *= course.survival / usual.survival
        else:
            self.mortality += course.rates["mortality"] - usual.rates["mortality"]


def _multiply(scales: Measures, rate: str, factor: Floats) -> None:
    scales[rate] = scales[rate] * factor if rate in scales else factor


def _plus(total: Floats | None, part: Floats | None) -> Floats | None:
    return total if part is None else part if total is None else total + part


class Simulation:
    def __init__(self, inputs: LifeTableInputs, scenario: Scenario) -> None:
        self.inputs, self.scenario = inputs, scenario
        self.cells = cells = Cells(inputs, scenario)
        self.first_cells = np.flatnonzero(cells.step == 0)
        self._acmr = all_cause_mortality(inputs.all_cause, cells, scenario)[:, None]
        self._yld_rate = cells.values(inputs.all_cause, "yld_rate")[:, None]
        self._usual_table = main_table(cells, scenario.discount_rate, self._acmr, self._yld_rate)
        self._usual_people = self._people(self._usual_table)
        self._diseases: list[Disease] = [
            (ChronicDisease if name in inputs.chronic else AcuteDisease)(
                name, inputs, cells, scenario
            )
            for name in causes_first(scenario.diseases, inputs.risk_factors)
        ]
        changed = {name for one in scenario.interventions for name in (*one.policies, *one.shifts)}
        self.exposures = {name: self._exposure(name, cells) for name in sorted(changed)}
        """Of the risk factors that a policy changes."""
        self._causes = {
            name: DiseaseAsRisk(name, factor, inputs, cells, scenario)
            for name in sorted(scenario.risk_factors)
            if isinstance(factor := inputs.risk_factors[name], Comorbidity)
        }
        self._first_exposures = dict(self._exposures_of_first_year())

    def _exposure(self, name: str, cells: Cells) -> Exposure:
        factor, inputs, scenario = self.inputs.risk_factors[name], self.inputs, self.scenario
        if isinstance(factor, Continuous):
            interventions = scenario.interventions if cells is self.cells else []
            return ContinuousExposure(name, factor, inputs, cells, scenario, interventions)
        assert isinstance(factor, Categorical)
        return (DelayedRecovery if factor.flows else Categories)(
            name, factor, inputs, cells, scenario
        )

    def _exposures_of_first_year(self) -> Iterator[tuple[str, Exposure]]:
        """For attributable fractions. Shares that no policy uses need not cover the cohorts."""
        cells = Cells(self.inputs, self.scenario, horizon=1)
        for name in sorted(self.scenario.risk_factors.keys() - self._causes.keys()):
            try:
                exposure = self._exposure(name, cells)
                exposure.attributable(Draws(self.scenario.seed, 0, 1))
            except InputError:
                if not isinstance(self.inputs.risk_factors[name], Categorical):
                    raise
            else:
                yield name, exposure

    def _multiplier(self, change: Change, draws: Draws) -> Floats:
        cells, pifs = self.cells, change.pifs
        effect, strength = np.full(len(cells), 1.0 - change.scale), cells.strength(change.reach)
        if pifs is not None:
            rows = cells.rows(pifs.table, partial=True)
            effect = look_up(pifs.central, rows, 0.0)
            if pifs.draws.size and not draws.central:
                drawn = pifs.draws[:, draws.first - 1 : draws.stop - 1][rows]
                return 1.0 - (strength * (rows != NONE))[:, None] * drawn
        drawn = np.sign(effect)[:, None] * draws.of(np.abs(effect), change.spread)
        return 1.0 - strength[:, None] * np.minimum(drawn, 1.0)

    def _scales(self, intervention: Intervention, draws: Draws) -> dict[str, Measures]:
        """The product of the changes to each rate of each disease; and, for "", of all causes."""
        scales: dict[str, Measures] = {name: {} for name in ("", *self.scenario.diseases)}
        for change in intervention.changes:
            multiplier = self._multiplier(change, draws)
            for disease in change.diseases:
                _multiply(scales[disease], change.target, multiplier)
        return scales

    def _change_incidence(self, scales: Measures, risk: str, disease: str, ratio: Floats) -> None:
        lag = self.scenario.risk_factors[risk].lags[disease]
        _multiply(scales, "incidence", lagged(ratio, lag, self.cells))

    def _check(self, intervention: str, draws: Draws, acmr: Floats, yld_rate: Floats) -> None:
        rules = [
            ("acmr", acmr, (acmr >= 0) & np.isfinite(acmr), "be at least 0"),
            ("yld_rate", yld_rate, (yld_rate >= 0) & (yld_rate <= 1), "be from 0 to 1"),
        ]
        for name, values, sound, rule in rules:
            if not sound.all():
                (cell, draw), cells = np.argwhere(~sound)[0].tolist(), self.cells
                which = "" if draws.central else f", in draw {draws.first + draw}"
                where = f" in the stratum {cells.stratum[cell]!r}" if cells.stratum[cell] else ""
                raise InputError(
                    f"With {intervention!r}, {name} would be {values[cell, draw]:g} for the "
                    f"{cells.sex[cell]} cohort born {cells.year[cell] - cells.age[cell]}{where}, "
                    f"in {cells.year[cell]}{which}; it must {rule}. The diseases' rates and the "
                    "all-cause rates disagree, or a change is too large. Correct one of them."
                )

    @staticmethod
    def _people(table: Measures) -> tuple[Floats, Floats]:
        return in_lanes(table["person_years"]), in_lanes(table["population"])

    def _sums(
        self, people: tuple[Floats, Floats], events: Measures, ill: Floats | None, draws: Draws
    ) -> Measures:
        (person_years, survivors), add_up = people, self.cells.block_sums
        sums = {name: add_up(person_years, rates, len(draws)) for name, rates in events.items()}
        return sums if ill is None else sums | {"prevalent": add_up(survivors, ill, len(draws))}

    def _with_costs(self, table: Measures, of_diseases: Floats | None) -> Measures:
        all_cause = self.inputs.all_cause
        return table | cost_columns(all_cause, self.cells, self.scenario, table, of_diseases)

    def _finish(
        self, arm: Arm, name: str, scales: Measures, differences: _Differences, draws: Draws
    ) -> None:
        mortality = differences.mortality - np.log(differences.survival)
        acmr = scales.get("acmr", 1.0) * (self._acmr + mortality)
        yld_rate = scales.get("yld_rate", 1.0) * (self._yld_rate + differences.disability)
        self._check(name, draws, acmr, yld_rate)
        table = main_table(self.cells, self.scenario.discount_rate, acmr, yld_rate)
        people, cost = self._people(table), None
        for disease, events in differences.events.items():
            prevalence = differences.prevalences.get(disease)
            arm.sums[disease] = self._sums(people, events, prevalence, draws)
            cost = _plus(cost, events.get("disease_cost"))
            if draws.central:
                arm.diseases[disease] |= _counts(events, table)
        arm.life_table = self._with_costs(table, cost)

    def _direct_scales(self, draws: Draws) -> list[dict[str, Measures]]:
        """For each intervention: those of its changes, and of its policies."""
        interventions = self.scenario.interventions
        scales = [self._scales(intervention, draws) for intervention in interventions]
        for risk, exposure in self.exposures.items():
            for of_arm, ratios in zip(scales, exposure.ratios(interventions, draws), strict=True):
                for disease, ratio in ratios.items():
                    self._change_incidence(of_arm[disease], risk, disease, ratio)
        return scales

    def run(self, draws: Draws) -> Batch:
        interventions, shape = self.scenario.interventions, (len(self.cells), len(draws))
        batch, scales = Batch(Arm(), [Arm() for _ in interventions]), self._direct_scales(draws)
        fractions = {
            (risk, name): fraction
            for risk, exposure in self._first_exposures.items()
            for name, fraction in exposure.attributable(draws).items()
        }
        differences = [_Differences(np.ones(shape), *np.zeros((2, *shape))) for _ in interventions]
        usual_cost = None
        for disease in self._diseases:
            name, usual = disease.name, disease.course(disease.rates(draws), draws)
            courses = [
                disease.changed(usual, of_arm[name], draws) if of_arm[name] else usual
                for of_arm in scales
            ]
            for course, so_far in zip(courses, differences, strict=True):
                so_far.add(name, course, usual)
            if name in self._causes:
                fractions |= self._pass_on(name, usual, courses, scales, draws)
            self._record_usual(batch, name, usual, draws)
            usual_cost = _plus(usual_cost, usual.events.get("disease_cost"))
            if draws.central:
                for arm, course in zip((batch.bau, *batch.arms), (usual, *courses), strict=True):
                    arm.diseases[name] = disease.columns(course)
                batch.bau.diseases[name] |= _counts(usual.events, self._usual_table)
        batch.bau.life_table = self._with_costs(self._usual_table, usual_cost)
        for k, intervention in enumerate(interventions):
            self._finish(batch.arms[k], intervention.name, scales[k][""], differences[k], draws)
        for risk, name in sorted(fractions):
            batch.attributable[risk, name] = {
                event: fractions[risk, name] * counts
                for event, counts in batch.first_year[name].items()
            }
        return batch

    def _record_usual(self, batch: Batch, name: str, usual: Course, draws: Draws) -> None:
        batch.bau.sums[name] = self._sums(self._usual_people, usual.events, usual.prevalence, draws)
        person_years = self._usual_table["person_years"][self.first_cells]
        batch.first_year[name] = {
            event: person_years * usual.events[event][self.first_cells]
            for event in ("cases", "deaths")
            if event in usual.events
        }

    def _pass_on(
        self,
        cause: str,
        usual: Course,
        courses: list[Course],
        scales: list[dict[str, Measures]],
        draws: Draws,
    ) -> dict[tuple[str, str], Floats]:
        """Change the incidence of the diseases that `cause` affects, which are yet to be followed.
        Returns their attributable fractions."""
        assert usual.prevalence is not None
        fractions = {}
        for disease in self.scenario.risk_factors[cause].lags:
            excess = self._causes[cause].excess(disease, draws)
            usual_risk = 1.0 + excess * usual.prevalence
            fractions[cause, disease] = 1.0 - 1.0 / usual_risk[self.first_cells]
            for course, of_arm in zip(courses, scales, strict=True):
                if course is not usual and course.prevalence is not None:
                    ratio = (1.0 + excess * course.prevalence) / usual_risk
                    self._change_incidence(of_arm[disease], cause, disease, ratio)
        return fractions


def _counts(events: Measures, table: Measures) -> Measures:
    names = {"cases": "new_cases", "deaths": "new_deaths"}
    return {names[k]: table["person_years"] * rates for k, rates in events.items() if k in names}
