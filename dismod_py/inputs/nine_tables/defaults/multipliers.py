"""The smoothings of the user's multipliers, and the multipliers that `init` adds to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.names import RATE_NAMES
from dismod_py.inputs.assumed_rates import RATE_WORDS
from dismod_py.inputs.background import Background
from dismod_py.inputs.nine_tables.defaults import knots, smoothings, wording
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY, Plan
from dismod_py.inputs.nine_tables.defaults.settings import Settings
from dismod_py.inputs.nine_tables.defaults.smoothings import Smoothings
from dismod_py.inputs.nine_tables.defaults.usable_rows import UsableRows
from dismod_py.inputs.nine_tables.defaults.wording import Notes
from dismod_py.inputs.nine_tables.schema import OF_OMEGA, OF_STUDIES
from dismod_py.inputs.tables import InputTables


class Multipliers:
    """Collects the columns of supplied_mulcov and supplied_covariate."""

    def __init__(
        self, inputs: InputTables, background: Background, grids: Smoothings, time: float
    ) -> None:
        self._inputs, self._background, self._grids, self._time = inputs, background, grids, time
        table = inputs["mulcov"]
        self.mulcov: dict[str, list[Any]] = {
            name: list(cells) for name, cells in (table.numbers | table.texts).items()
        }
        self.covariate: dict[str, list[str]] = {"covariate_name": [], "purpose": []}

    def _noise_unit(self, rows: UsableRows) -> float:
        effect = self._inputs.options.values.meas_noise_effect
        if effect.endswith("scale_all") or not len(rows):
            return 1.0
        return float(np.median(rows.std)) ** (2 if effect.startswith("add_var") else 1)

    def _sex_ratio_ages(self, rate: str, plan: Plan, settings: Settings) -> Floats:
        """A rate that must rise or fall with age does so in each sex only at a constant ratio."""
        if settings.age_trend or rate == "pini":
            return np.zeros(1)
        rows = plan.rows if rate == "iota" else plan.rows.of(*MEASURED_BY[rate], "mtspecific")
        sexes = self._background.sexes(self._inputs["data"])[rows.ids]
        return knots.sex_ratio_knots(rows, sexes, smoothings.rate_knots(plan, settings)[0])

    def _of_sex(self, name: str, rate: str, plan: Plan, settings: Settings, notes: Notes) -> Any:
        """None if it is like any other multiplier."""
        if plan.is_held:
            return smoothings.add_known_multiplier(self._grids, name, self._time, 0.0)
        if len(ages := self._sex_ratio_ages(rate, plan, settings)) == 1:
            return None
        notes.detail(f"The sex ratio of {RATE_WORDS[rate]} has age knots {wording.listed(ages)}.")
        return smoothings.add_sex_ratio(self._grids, name, ages, self._time)

    def complete(
        self,
        fitted: UsableRows,
        plans: Mapping[str, Plan],
        settings: Mapping[str, Settings],
        by_place: bool,
        notes: Notes,
    ) -> None:
        """The user's. `by_place` says that each place and sex has an omega of its own."""
        inputs, table = self._inputs, self._inputs["mulcov"]
        for row, kind in enumerate(table.texts["mulcov_type"]):
            covariate, integrand = table.ids("covariate_id")[row], table.ids("integrand_id")[row]
            target, rows, smoothing = RATE_NAMES[table.ids("rate_id")[row]], fitted, None
            if kind != "rate_value":
                if integrand != NONE:
                    rows = rows.of(target := inputs["integrand"].names[integrand])
            elif covariate == self._background.sex_covariate and target in plans:
                plan, given = plans[target], settings[target]
                # A rate that the rate table fixes is fixed at the reference, not in each sex.
                stated = target in self._background.assumed_rates or (
                    target == "omega" and by_place
                )
                if plan.source != "held" or stated:
                    smoothing = self._of_sex(f"mulcov_{row}", target, plan, given, notes)
            if smoothing is None:
                differences, unit = rows.differences[:, covariate], self._noise_unit(rows)
                prior = smoothings.multiplier_prior(self._grids, str(kind), differences, unit)
                smoothing = self._grids.constant(f"mulcov_{row}", self._time, prior)
                varying = covariate in inputs["rate_eff_cov"].ids("covariate_id")
                if not differences.any() and not varying:
                    notes.caveat(
                        f"No fitted row has {inputs['covariate'].names[covariate]} away from its "
                        f"reference, so the data say nothing of its effect on {target}."
                    )
            self.mulcov["group_smooth_id"][row] = smoothing

    def _add(self, purpose: str, **cells: Any) -> None:
        given = self._inputs["covariate"].names
        if purpose not in self.covariate["purpose"]:
            name = purpose
            while name in given:
                name += "_"
            self.covariate["covariate_name"].append(name)
            self.covariate["purpose"].append(purpose)
        cells |= {"covariate_id": len(given) + self.covariate["purpose"].index(purpose)}
        for column, values in self.mulcov.items():
            values.append(0 if column == "group_id" else cells.get(column))

    def add_studies(self, spreads: Mapping[str, float]) -> None:
        for name, spread in spreads.items():
            self._add(
                OF_STUDIES,
                mulcov_type="meas_value",
                integrand_id=self._inputs["integrand"].names.index(name),
                subgroup_smooth_id=smoothings.add_studies(self._grids, name, self._time, spread),
            )

    def add_omega_of_places(self) -> None:
        one = smoothings.add_known_multiplier(self._grids, OF_OMEGA, self._time, 1.0)
        rate = RATE_NAMES.index("omega")
        self._add(OF_OMEGA, mulcov_type="rate_value", rate_id=rate, group_smooth_id=one)
