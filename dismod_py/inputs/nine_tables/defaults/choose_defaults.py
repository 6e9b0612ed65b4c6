"""Chooses everything that nine tables leave open."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats
from dismod_py.common.names import RATE_NAMES
from dismod_py.inputs.background import Background, spans_many_ages
from dismod_py.inputs.nine_tables.defaults import densities, wording
from dismod_py.inputs.nine_tables.defaults.densities import LIFE_TABLE
from dismod_py.inputs.nine_tables.defaults.multipliers import Multipliers
from dismod_py.inputs.nine_tables.defaults.pilot_fit import PilotFit, pilot_fit
from dismod_py.inputs.nine_tables.defaults.rates import (
    MEASURED_BY,
    SOON_OVER,
    STOCKS,
    Plan,
    Starts,
    plan_omega,
    plan_rate,
    sources,
)
from dismod_py.inputs.nine_tables.defaults.settings import Settings, settings_of, with_assumptions
from dismod_py.inputs.nine_tables.defaults.smoothings import (
    Smoothings,
    add_children,
    add_rate,
    rate_knots,
)
from dismod_py.inputs.nine_tables.defaults.studies import study_effects
from dismod_py.inputs.nine_tables.defaults.usable_rows import (
    UsableRows,
    life_table_rows,
    usable_rows,
)
from dismod_py.inputs.nine_tables.weights import weighed_by_population
from dismod_py.inputs.population import FEMALE, MALE, STANDARD_NOTE
from dismod_py.inputs.rules.effects import covariates_on_rates
from dismod_py.inputs.tables import InputTables

TableCells = Mapping[str, Any]

_NEED_OMEGA = (*LIFE_TABLE, "mtwith", "mtstandard", "relrisk", "susceptible", "withC")
_CHILD_STD = 0.3
_ROWS_FOR_AGE_EFFECTS = 100
_ROWS_BY_SEX = 30
_STEP = 2.5
_FEW_ROWS = 2000


def _child_std(name: str, pilots: Mapping[str, PilotFit]) -> float:
    """The spread of the pilot fits' effects, drawn towards a usual one by two imagined children."""
    shown_by = MEASURED_BY[name] + (STOCKS if name in ("iota", "pini") else ())
    by_measure = [pilots[measure].child_effects for measure in shown_by if measure in pilots]
    effects = max(by_measure, key=len, default=np.zeros(0))
    variance = (2 * _CHILD_STD**2 + np.sum(effects**2)) / (2 + max(len(effects) - 1, 0))
    return round(max(float(np.sqrt(variance)), 0.2), 2)


def _child_ages(name: str, plan: Plan, settings: Settings) -> Floats:
    """Effects vary with age only where there are rows to show it."""
    rows = plan.rows.take(plan.rows.child > NONE)
    ages, _ = rate_knots(plan, settings)
    if settings.age_trend:  # which the children then follow too
        return np.zeros(1)
    if name == "omega" and len(rows) >= 20 and np.ptp(rows.age) >= 40:
        return np.array([0.0, 20.0, 60.0, 100.0])
    if name == "iota" and len(rows) >= _ROWS_FOR_AGE_EFFECTS and len(ages) >= 3:
        knots = np.unique(np.round(np.quantile(rows.age, [0.02, 0.5, 0.98]) / 5) * 5)
        return knots if np.ptp(knots) >= 15 else np.zeros(1)
    return np.zeros(1)


class _Chooser:
    def __init__(
        self, inputs: InputTables, parent: int, background: Background, has_subgroups: bool
    ) -> None:
        self.inputs, self.parent, self.background = inputs, parent, background
        self.errors = densities.standard_errors(inputs["data"], inputs["integrand"])
        everything = usable_rows(inputs, parent, self.errors)
        self.rows = everything.take(everything.fitted)
        self.life_table = life_table_rows(inputs, parent, everything)
        self.settings = with_assumptions(settings_of(inputs["rate"]), background.assumed_rates)
        self.notes = wording.Notes()
        predicted = np.array([*inputs["integrand"].names, ""])[inputs["avgint"].ids("integrand_id")]
        needed = len(self.life_table) or len(everything.of(*_NEED_OMEGA))
        if "omega" not in inputs["rate"].names and (
            needed or np.isin(predicted, _NEED_OMEGA).any()
        ):
            self.settings["omega"] = Settings()
        kinds = {str(name): self.rows.of(name) for name in np.unique(self.rows.integrand)}
        kinds |= {name: rows for name in LIFE_TABLE if len(rows := self.life_table.of(name))}
        self.pilots = {
            name: self._pilot(rows)
            for name, rows in kinds.items()
            if not name.startswith("mulcov_")
        }
        self.smoothings = Smoothings(*(inputs[axis][axis].tolist() for axis in ("age", "time")))
        self.oldest, self.time = self._span()
        self.plans = self._plans()
        self.by_place = self._omega_by_place()
        no_effects = has_subgroups or inputs.options.values.bound_random == 0
        self.studies = study_effects({} if no_effects else self.pilots, background.studies)

    def _pilot(self, rows: UsableRows) -> PilotFit:
        """Where the sex ratio can change with age, that change is not scatter."""
        pilot, on_rates = pilot_fit(rows), covariates_on_rates(self.inputs["mulcov"])
        sexes = self.background.sexes(self.inputs["data"])[rows.ids]
        parts = [sexes == sex for sex in (FEMALE, MALE)]
        if self.background.sex_covariate not in on_rates or min(map(np.sum, parts)) < _ROWS_BY_SEX:
            return pilot
        expected, residuals = pilot.expected.copy(), pilot.residuals.copy()
        for part in parts:
            of_sex = pilot_fit(rows.take(part))
            expected[part], residuals[part] = of_sex.expected, of_sex.residuals
        return replace(pilot, expected=expected, residuals=residuals)

    def _span(self) -> tuple[float, float]:
        """Enter the extremes of both axes. Returns the oldest age, and a time amid the data."""
        ages, times = (
            np.concatenate(
                [
                    self.inputs[name][f"{axis}_{end}"]
                    for name in ("data", "avgint")
                    for end in ("lower", "upper")
                ]
            )
            for axis in ("age", "time")
        )
        given = [age for rate in self.settings.values() for age in rate.age_knots or ()]
        given += [rate.zero_before + 1 for rate in self.settings.values()]
        oldest = max(100.0, ages.max(initial=0.0), *self.inputs["age"]["age"], *given)
        oldest = float(np.ceil(oldest / 5) * 5)
        times = times if len(times) else np.zeros(1)
        middle = np.median(self.rows.time if len(self.rows) else times)
        for age in (0.0, oldest):
            self.smoothings.place("age", age)
        for time in (times.min(), times.max()):
            self.smoothings.place("time", float(time))
        return oldest, float(np.clip(np.round(middle), times.min(), times.max()))

    def _plans(self) -> dict[str, Plan]:
        starts = Starts(self.pilots, self.settings)
        plans = {
            name: plan_rate(name, source, starts, self.rows, self.time)
            for name, source in sources(self.settings, self.rows).items()
        }
        if "omega" in self.settings:
            rows = self.life_table.take(slice(0 if self.settings["omega"].known else None))
            plans["omega"] = plan_omega(starts, rows, self.oldest, self.time)
        return plans

    def _omega_by_place(self) -> bool:
        """Whether omega is held at the life tables of more than one place or sex."""
        plan, sexes = self.plans.get("omega"), self.background.sexes(self.inputs["data"])
        if plan is None or not plan.is_held or len(self.inputs["subgroup"]) > 1:
            return False
        return len(set(zip(plan.rows.node, sexes[plan.rows.ids], strict=True))) > 1

    def _spread_of_children(self, name: str) -> float:
        plan, given = self.plans[name], self.settings[name]
        if not self.inputs["node"].given("parent").any():
            return 0.0
        if given.child_std is not None:
            return given.child_std
        varies = not plan.is_held and (name != "omega" or plan.rows.under_children)
        return _child_std(name, self.pilots) if varies else 0.0

    def rates(self) -> TableCells:
        parents, children, assumed = {}, {}, self.background.assumed_rates
        wording.note_measured(self.notes, self.plans)
        for name in (name for name in RATE_NAMES if name in self.plans):
            plan, given = self.plans[name], self.settings[name]
            parents[name] = add_rate(self.smoothings, name, plan, given)
            ages = _child_ages(name, plan, given)
            if std := self._spread_of_children(name):
                children[name] = add_children(self.smoothings, name, ages, self.time, std)
            wording.note_source(self.notes, name, plan, given, assumed.get(name), self.by_place)
            wording.note_shape(self.notes, name, plan, given, std, ages)
        self.notes.detail(
            "Beyond its first and last knots a rate stays level, and its interval does not widen."
        )
        wording.note_zero_rates(self.notes, self.settings, self.rows, assumed)
        return {
            "rate_name": RATE_NAMES,
            "parent_smooth_id": [parents.get(name) for name in RATE_NAMES],
            "child_smooth_id": [children.get(name) for name in RATE_NAMES],
        }

    def multipliers(self) -> tuple[TableCells, TableCells]:
        """Those of mulcov, and the covariates that the added ones need."""
        chosen = Multipliers(self.inputs, self.background, self.smoothings, self.time)
        chosen.complete(self.rows, self.plans, self.settings, self.by_place, self.notes)
        chosen.add_studies(self.studies.spreads)
        if self.by_place:
            chosen.add_omega_of_places()
        return chosen.mulcov, chosen.covariate

    def subgroups(self) -> tuple[TableCells, Floats]:
        """The studies that have effects, and each data row's place among them."""
        studies, affected = self.background.studies, self.studies.studies
        wording.note_studies(self.notes, self.studies)
        if not len(affected):
            return {"subgroup_name": []}, np.full(len(studies), np.nan)
        names = [f"{k}: {self.background.study_names[s]}" for k, s in enumerate(affected, 1)]
        rows = np.where(np.isin(studies, affected), np.searchsorted(affected, studies) + 1.0, 0.0)
        return {"subgroup_name": ["no study", *names]}, rows

    def _positive(self) -> Bools:
        """The data rows whose model value cannot be zero."""
        data, names = self.inputs["data"], self.inputs["integrand"].names
        needs = {name: [rate] for rate, measures in MEASURED_BY.items() for name in measures}
        needs |= {"prevalence": ["iota"], "mtspecific": ["iota", "chi"]}
        onsets = []
        for name in names:
            rates = [self.settings.get(rate) for rate in needs.get(name, [""])]
            onsets.append(max(np.inf if rate is None else rate.zero_before for rate in rates))
        return data["age_upper"] > np.array(onsets)[data.ids("integrand_id")]

    def _within_knots(self, integrand: str, pilot: PilotFit) -> PilotFit:
        """What the user's knots cannot follow counts as scatter. Otherwise most rows would be
        outliers, among which the children's effects have no single optimum."""
        for name, given in self.settings.items():
            if integrand in MEASURED_BY[name] and (given.age_knots or given.time_knots):
                knots = None if given.age_knots is None else np.array(given.age_knots)
                return pilot_fit(pilot.rows, knots, len(given.time_knots or ()) != 1)
        return self.studies.pilots.get(integrand, pilot)

    def likelihood(self) -> tuple[TableCells, TableCells]:
        """The densities of the data, and the integrands' minimum_meas_cv."""
        data, integrands, mulcov = (self.inputs[name] for name in ("data", "integrand", "mulcov"))
        on_noise = np.array([kind == "meas_noise" for kind in mulcov.texts["mulcov_type"]], bool)
        noisy = [integrands.names[row] for row in mulcov.ids("integrand_id")[on_noise]]
        columns = densities.choose_densities(
            data, self.errors, self.pilots, noisy, self.studies.pilots, self._positive()
        )
        open_rows = ~data.given("density_id")
        least_cvs = {
            name: densities.least_cv(name, self._within_knots(name, pilot))
            for name, pilot in self.pilots.items()
            if name not in noisy
            and open_rows[pilot.rows.ids].all()
            and not integrands.given("minimum_meas_cv")[integrands.names.index(name)]
        }
        wording.note_densities(self.notes, columns["density_id"][open_rows], least_cvs)
        return columns, {
            "integrand_name": list(least_cvs),
            "minimum_meas_cv": list(least_cvs.values()),
        }

    def _step(self) -> float:
        """Where cases are soon over, prevalence lags incidence by half a step."""
        starts, ages = Starts(self.pilots, self.settings), np.array([1.0, 20.0, 50.0])
        ending = sum(starts.of(name, ages, np.array([self.time])) for name in ("rho", "chi"))
        if np.max(ending) < SOON_OVER:
            return _STEP
        return _STEP / (4 if len(self.rows) <= _FEW_ROWS else 2)

    def options(self) -> TableCells:
        """The ODE also steps at each knot, at age 1 and, if cases are soon over, in infancy."""
        grid = self.smoothings.tables["smooth_grid"]
        known = np.array(self.smoothings.tables["age"]["age"])
        ages = np.union1d(known[np.array(grid["age_id"], np.int64)], [1.0])
        if len(ages[ages % _STEP > 0]) > 8:  # the midpoints of a life table's age groups
            onsets = [given.zero_before + k for given in self.settings.values() for k in (0, 1)]
            ages = np.union1d(onsets, [1.0])
        if (step := self._step()) < _STEP:
            ages = np.union1d(ages, 0.5 ** np.arange(1, 7))
        signs = ["pos" if name in self.settings else "zero" for name in ("iota", "rho")]
        values = {
            "parent_node_name": self.inputs["node"].names[self.parent],
            "rate_case": f"iota_{signs[0]}_rho_{signs[1]}",
            "ode_step_size": f"{step:g}",
            "age_avg_split": wording.listed(ages[(ages % step > 0) & (ages < self.oldest)]),
            "max_num_iter_fixed": "500",
        }
        return {"option_name": list(values), "option_value": list(values.values())}


def rate_sources(inputs: InputTables, parent: int, background: Background) -> dict[str, str]:
    """The `Plan.source` of each rate, without the work of choosing the rest."""
    errors = densities.standard_errors(inputs["data"], inputs["integrand"])
    rows = usable_rows(inputs, parent, errors)
    settings = with_assumptions(settings_of(inputs["rate"]), background.assumed_rates)
    known_omega = "omega" in settings and settings["omega"].known
    return sources(settings, rows.take(rows.fitted)) | ({"omega": "held"} if known_omega else {})


def choose_defaults(
    inputs: InputTables, parent: int, background: Background, has_subgroups: bool, has_weights: bool
) -> tuple[dict[str, TableCells], wording.Notes]:
    """The columns of each table that is supplied, and what was assumed, in words.

    Studies are subgroups, so they get no effects if the user `has_subgroups`.
    """
    chooser = _Chooser(inputs, parent, background, has_subgroups)
    tables = {"rate": chooser.rates()}
    tables["mulcov"], tables["covariate"] = chooser.multipliers()
    tables["subgroup"], studies = chooser.subgroups()
    densities, tables["integrand"] = chooser.likelihood()
    tables["data"] = {**densities, "subgroup_id": studies}
    tables["option"] = chooser.options()
    for name in ("age", "time", "prior", "smooth", "smooth_grid"):
        tables[name] = chooser.smoothings.tables[name]
    if background.population.is_standard and any(
        (weighed_by_population(rows, background, has_weights) & spans_many_ages(rows)).any()
        for rows in (inputs["data"], inputs["avgint"])
    ):
        chooser.notes.caveat(STANDARD_NOTE)
    return tables, chooser.notes
