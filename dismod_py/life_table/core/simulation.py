"""Both arms of every intervention, for a batch of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dismod_py.common.arrays import Floats, look_up
from dismod_py.common.errors import InputError
from dismod_py.life_table.core.cells import Cells
from dismod_py.life_table.core.diseases import AcuteDisease, ChronicDisease
from dismod_py.life_table.core.exposure import Categories, DelayedRecovery, lagged
from dismod_py.life_table.core.inputs import Inputs
from dismod_py.life_table.core.interventions import Change, Intervention, Policy
from dismod_py.life_table.core.life_table import life_table, mortality
from dismod_py.life_table.core.scenario import Scenario
from dismod_py.life_table.core.uncertainty import Draws

Columns = dict[str, Floats]


@dataclass
class Arm:
    life_table: Columns = field(default_factory=dict)
    diseases: dict[str, Columns] = field(default_factory=dict)
    exposures: dict[str, Floats] = field(default_factory=dict)


class Engine:
    def __init__(self, inputs: Inputs, scenario: Scenario) -> None:
        self.inputs, self.scenario = inputs, scenario
        self.cells = cells = Cells(inputs, scenario)
        self._acmr = mortality(inputs.all_cause, cells, scenario)[:, None]
        self._yld_rate = cells.values(inputs.all_cause, "yld_rate")[:, None]
        self.bau = self._life_table(self._acmr, self._yld_rate)
        self._diseases = [
            ChronicDisease(name, inputs.chronic[name], cells, scenario)
            if name in inputs.chronic
            else AcuteDisease(name, inputs.acute[name], cells, scenario)
            for name in scenario.diseases
        ]
        self._risks: dict[str, Categories] = {}
        for name in sorted({name for own in scenario.interventions for name in own.policies}):
            factor = inputs.risk_factors[name]
            self._risks[name] = (
                DelayedRecovery(name, factor, factor.flows, cells, scenario, self._acmr[:, 0])
                if factor.flows
                else Categories(name, factor, cells, scenario)
            )

    def _life_table(self, acmr: Floats, yld_rate: Floats) -> Columns:
        acmr, yld_rate = np.broadcast_arrays(acmr, yld_rate)
        return life_table(
            self.inputs.all_cause, self.cells, self.scenario.discount_rate, acmr, yld_rate
        )

    def _multiplier(self, change: Change, draws: Draws) -> Floats:
        cells = self.cells
        applies = (cells.age >= change.ages[0]) & (cells.age <= change.ages[1])
        applies &= (cells.year <= change.years[1]) & ((cells.sex == change.sex) | (not change.sex))
        strength = applies * np.clip((cells.year - change.years[0] + 1) / change.phase_in, 0.0, 1.0)
        effect = np.full(len(cells), 1.0 - change.scale)
        if change.pifs is not None:
            rows = change.pifs.find(cells.sex, cells.age, cells.year, partial=True)
            effect = look_up(change.pifs.frame["pif"], rows, 0.0)
        drawn = np.sign(effect)[:, None] * draws.of(np.abs(effect), change.spread)
        return 1.0 - strength[:, None] * np.minimum(drawn, 1.0)

    def _scales(self, intervention: Intervention, disease: str, draws: Draws) -> Columns:
        """The product of the changes to each rate of a disease; or, for "", of all causes."""
        scales: Columns = {}
        for change in intervention.changes:
            if change.disease == disease:
                scales[change.target] = scales.get(change.target, 1.0) * self._multiplier(
                    change, draws
                )
        return scales

    def _check(self, intervention: str, draws: Draws, acmr: Floats, yld_rate: Floats) -> None:
        rules = [
            ("acmr", acmr, (acmr >= 0) & np.isfinite(acmr), "be at least 0"),
            ("yld_rate", yld_rate, (yld_rate >= 0) & (yld_rate <= 1), "be from 0 to 1"),
        ]
        for name, values, sound, rule in rules:
            if not sound.all():
                (cell, draw), cells = np.argwhere(~sound)[0].tolist(), self.cells
                which = "" if draws.central else f", in draw {draws.first + draw}"
                raise InputError(
                    f"With {intervention!r}, {name} would be {values[cell, draw]:g} for the "
                    f"{cells.sex[cell]} cohort born {cells.year[cell] - cells.age[cell]}, in "
                    f"{cells.year[cell]}{which}; it must {rule}. The diseases' rates and the "
                    "all-cause rates disagree, or a change is too large. Correct one of them."
                )

    def run(self, draws: Draws) -> tuple[Arm, list[Arm]]:
        """Business as usual, and each intervention."""
        interventions = self.scenario.interventions
        bau, arms = Arm(self.bau), [Arm() for _ in interventions]
        policies: list[Mapping[str, Policy | None]] = [
            dict.fromkeys(self._risks),
            *(own.policies for own in interventions),
        ]
        weighted: list[Columns] = []
        for arm, chosen in zip((bau, *arms), policies, strict=True):
            weighted.append(
                {k: self._risks[k].weighted(policy, draws) for k, policy in chosen.items()}
            )
            if draws.central:
                arm.exposures = {
                    k: self._risks[k].shares(policy, draws) for k, policy in chosen.items()
                }
        totals = np.zeros((len(arms), 2, len(self.cells), len(draws)))
        for disease in self._diseases:
            rates = disease.rates(draws)
            usual = disease.course(rates, {}, draws)
            bau.diseases[disease.name] = usual.columns
            for arm, intervention, total, own in zip(
                arms, interventions, totals, weighted[1:], strict=True
            ):
                scales = self._scales(intervention, disease.name, draws)
                for name in own:
                    if lag := self.scenario.risk_factors[name].lags.get(disease.name):
                        new, old = (
                            self._risks[name].mean_risk(disease.name, w[name], draws)
                            for w in (own, weighted[0])
                        )
                        remaining = lagged(new / old, lag, self.cells)
                        scales["incidence"] = (
                            scales["incidence"] * remaining if "incidence" in scales else remaining
                        )
                changed = disease.course(rates, scales, draws) if scales else usual
                arm.diseases[disease.name] = changed.columns
                total[0] += changed.mortality - usual.mortality
                total[1] += changed.disability - usual.disability
        for arm, intervention, total in zip(arms, interventions, totals, strict=True):
            scales = self._scales(intervention, "", draws)
            acmr = scales.get("acmr", 1.0) * (self._acmr + total[0])
            yld_rate = scales.get("yld_rate", 1.0) * (self._yld_rate + total[1])
            self._check(intervention.name, draws, acmr, yld_rate)
            arm.life_table = self._life_table(acmr, yld_rate)
        return bau, arms
