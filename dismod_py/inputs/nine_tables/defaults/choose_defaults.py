"""Chooses everything that nine tables leave open."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats
from dismod_py.common.names import RATE_NAMES
from dismod_py.inputs.nine_tables.defaults import densities, wording
from dismod_py.inputs.nine_tables.defaults.densities import LIFE_TABLE
from dismod_py.inputs.nine_tables.defaults.pilot_fit import Sketch, sketch_of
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
from dismod_py.inputs.nine_tables.defaults.settings import Settings, settings_of
from dismod_py.inputs.nine_tables.defaults.smoothings import (
    Smoothings,
    add_children,
    add_rate,
    multiplier_prior,
    rate_knots,
)
from dismod_py.inputs.nine_tables.defaults.usable_rows import Evidence, evidence_of
from dismod_py.inputs.tables import InputTables

Columns = Mapping[str, Any]

_NEED_OMEGA = (*LIFE_TABLE, "mtwith", "mtstandard", "relrisk", "susceptible", "withC")
_CHILD_STD = 0.3
_ROWS_FOR_AGE_EFFECTS = 100
_STEP = 2.5
_FEW_ROWS = 2000


def _life_table(inputs: InputTables, parent: int, rows: Evidence) -> Evidence:
    """The rows in the fit; or else the held-out ones, of the nearest node that has any."""
    rows = rows.of(*LIFE_TABLE)
    if rows.fitted.any():
        return rows.take(rows.fitted)
    chosen, node = rows.child >= NONE, parent
    while not chosen.any() and node != NONE:
        chosen, node = rows.node == node, inputs["node"].ids("parent")[node]
    return rows.take(chosen)


def _child_std(name: str, sketches: Mapping[str, Sketch]) -> float:
    """The spread of the sketches' effects, drawn towards a usual one by two imagined children."""
    shown_by = MEASURED_BY[name] + STOCKS * (name in ("iota", "pini"))
    found = [sketches[own].child_effects for own in shown_by if own in sketches]
    effects = max(found, key=len, default=np.zeros(0))
    variance = (2 * _CHILD_STD**2 + np.sum(effects**2)) / (2 + max(len(effects) - 1, 0))
    return round(max(float(np.sqrt(variance)), 0.2), 2)


def _child_ages(name: str, plan: Plan, own: Settings) -> Floats:
    """Effects vary with age only where there are rows to show it."""
    rows = plan.rows.take(plan.rows.child > NONE)
    ages, _ = rate_knots(plan, own)
    if own.age_trend:  # which the children then follow too
        return np.zeros(1)
    if name == "omega" and len(rows) >= 20 and np.ptp(rows.age) >= 40:
        return np.array([0.0, 20.0, 60.0, 100.0])
    if name == "iota" and len(rows) >= _ROWS_FOR_AGE_EFFECTS and len(ages) >= 3:
        knots = np.unique(np.round(np.quantile(rows.age, [0.02, 0.5, 0.98]) / 5) * 5)
        return knots if np.ptp(knots) >= 15 else np.zeros(1)
    return np.zeros(1)


class _Supplier:
    def __init__(self, inputs: InputTables, parent: int) -> None:
        self.inputs, self.parent = inputs, parent
        self.errors = densities.standard_errors(inputs["data"], inputs["integrand"])
        everything = evidence_of(inputs, parent, self.errors)
        self.rows = everything.take(everything.fitted)
        self.life_table = _life_table(inputs, parent, everything)
        self.settings = settings_of(inputs["rate"])
        self.said: list[str] = []
        predicted = np.array([*inputs["integrand"].names, ""])[inputs["avgint"].ids("integrand_id")]
        needed = len(self.life_table) or len(everything.of(*_NEED_OMEGA))
        if "omega" not in inputs["rate"].names and (
            needed or np.isin(predicted, _NEED_OMEGA).any()
        ):
            self.settings["omega"] = Settings()
        kinds = {str(name): self.rows.of(name) for name in np.unique(self.rows.integrand)}
        kinds |= {name: own for name in LIFE_TABLE if len(own := self.life_table.of(name))}
        self.sketches = {
            name: sketch_of(own) for name, own in kinds.items() if not name.startswith("mulcov_")
        }
        self.smoothings = Smoothings(*(inputs[axis][axis].tolist() for axis in ("age", "time")))
        self.oldest, self.time = self._span()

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
        given = [age for own in self.settings.values() for age in own.age_knots or ()]
        given += [own.zero_before + 1 for own in self.settings.values()]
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
        starts = Starts(self.sketches, self.settings)
        plans = {
            name: plan_rate(name, source, starts, self.rows, self.time)
            for name, source in sources(self.settings, self.rows).items()
        }
        if "omega" in self.settings:
            rows = self.life_table.take(slice(0 if self.settings["omega"].known else None))
            plans["omega"] = plan_omega(starts, rows, self.oldest, self.time)
        return plans

    def rates(self) -> Columns:
        plans, parents, children = self._plans(), {}, {}
        has_tree = self.inputs["node"].given("parent").any()
        for name in (name for name in RATE_NAMES if name in plans):
            plan, own = plans[name], self.settings[name]
            parents[name] = add_rate(self.smoothings, name, plan, own)
            varies = plan.rows.under_children if name == "omega" else plan.source != "assumed"
            std = _child_std(name, self.sketches) * (varies and plan.source != "held")
            std = (std if own.child_std is None else own.child_std) * bool(has_tree)
            ages = _child_ages(name, plan, own)
            if std:
                children[name] = add_children(self.smoothings, name, ages, self.time, std)
            self.said.append(wording.of_rate(name, plan, own, std, ages))
        self.said.append(
            "Beyond its first and last knots a rate stays level, and its interval does not widen."
        )
        self.said += wording.of_zero_rates(self.settings, self.rows)
        return {
            "rate_name": RATE_NAMES,
            "parent_smooth_id": [parents.get(name) for name in RATE_NAMES],
            "child_smooth_id": [children.get(name) for name in RATE_NAMES],
        }

    def _noise_unit(self, rows: Evidence) -> float:
        effect = self.inputs.options.values.meas_noise_effect
        if effect.endswith("scale_all") or not len(rows):
            return 1.0
        return float(np.median(rows.std)) ** (2 if effect.startswith("add_var") else 1)

    def multipliers(self) -> Columns:
        table, smoothings = self.inputs["mulcov"], []
        for row, kind in enumerate(table.texts["mulcov_type"]):
            covariate, integrand = table.ids("covariate_id")[row], table.ids("integrand_id")[row]
            name, rows = self.inputs["covariate"].names[covariate], self.rows
            target = RATE_NAMES[table.ids("rate_id")[row]]
            if kind != "rate_value" and integrand != NONE:
                rows = rows.of(target := self.inputs["integrand"].names[integrand])
            differences = rows.differences[:, covariate]
            varying = covariate in self.inputs["rate_eff_cov"].ids("covariate_id")
            prior = multiplier_prior(
                self.smoothings, str(kind), differences, self._noise_unit(rows)
            )
            smoothings.append(self.smoothings.constant(f"mulcov_{row}", self.time, prior))
            if not differences.any() and not varying:
                self.said.append(
                    f"No fitted row has {name} away from its reference, so the data say nothing "
                    f"of its effect on {target}."
                )
        if len(table):
            self.said.append(
                "Each multiplier is the same at all ages and times, with a weak prior."
            )
        return table.numbers | table.texts | {"group_smooth_id": smoothings}

    def _positive(self) -> Bools:
        """The data rows whose model value cannot be zero."""
        data, names = self.inputs["data"], self.inputs["integrand"].names
        needs = {own: [rate] for rate, measures in MEASURED_BY.items() for own in measures}
        needs |= {"prevalence": ["iota"], "mtspecific": ["iota", "chi"]}
        onsets = []
        for name in names:
            rates = [self.settings.get(rate) for rate in needs.get(name, [""])]
            onsets.append(max(np.inf if own is None else own.zero_before for own in rates))
        return data["age_upper"] > np.array(onsets)[data.ids("integrand_id")]

    def _within_knots(self, integrand: str, sketch: Sketch) -> Sketch:
        """What the user's knots cannot follow counts as scatter. Otherwise most rows would be
        outliers, among which the children's effects have no single optimum."""
        for name, own in self.settings.items():
            if integrand in MEASURED_BY[name] and (own.age_knots or own.time_knots):
                knots = None if own.age_knots is None else np.array(own.age_knots)
                return sketch_of(sketch.rows, knots, len(own.time_knots or ()) != 1)
        return sketch

    def likelihood(self) -> tuple[Columns, Columns]:
        """The densities of the data, and the integrands' minimum_meas_cv."""
        data, integrands, mulcov = (self.inputs[name] for name in ("data", "integrand", "mulcov"))
        on_noise = np.array([kind == "meas_noise" for kind in mulcov.texts["mulcov_type"]], bool)
        noisy = [integrands.names[row] for row in mulcov.ids("integrand_id")[on_noise]]
        columns = densities.choose_densities(
            data, self.errors, self.sketches, noisy, self._positive()
        )
        open_rows = ~data.given("density_id")
        shares = {
            name: densities.least_cv(name, self._within_knots(name, sketch))
            for name, sketch in self.sketches.items()
            if name not in noisy
            and open_rows[sketch.rows.ids].all()
            and not integrands.given("minimum_meas_cv")[integrands.names.index(name)]
        }
        self.said += wording.of_densities(columns["density_id"][open_rows], shares)
        return columns, {"integrand_name": list(shares), "minimum_meas_cv": list(shares.values())}

    def _step(self) -> float:
        """Where cases are soon over, prevalence lags incidence by half a step."""
        starts, ages = Starts(self.sketches, self.settings), np.array([1.0, 20.0, 50.0])
        ending = sum(starts.of(name, ages, np.array([self.time])) for name in ("rho", "chi"))
        if np.max(ending) < SOON_OVER:
            return _STEP
        return _STEP / (4 if len(self.rows) <= _FEW_ROWS else 2)

    def options(self) -> Columns:
        """The ODE also steps at each knot, at age 1 and, if cases are soon over, in infancy."""
        grid = self.smoothings.tables["smooth_grid"]
        known = np.array(self.smoothings.tables["age"]["age"])
        ages = np.union1d(known[np.array(grid["age_id"], np.int64)], [1.0])
        if len(ages[ages % _STEP > 0]) > 8:  # the midpoints of a life table's age groups
            onsets = [own.zero_before + k for own in self.settings.values() for k in (0, 1)]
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


def supply(inputs: InputTables, parent: int) -> tuple[dict[str, Columns], list[str]]:
    """The columns of each table that is supplied, and what was assumed, in words."""
    supplier = _Supplier(inputs, parent)
    tables = {"rate": supplier.rates(), "mulcov": supplier.multipliers()}
    tables["data"], tables["integrand"] = supplier.likelihood()
    tables["option"] = supplier.options()
    for name in ("age", "time", "prior", "smooth", "smooth_grid"):
        tables[name] = supplier.smoothings.tables[name]
    return tables, supplier.said
