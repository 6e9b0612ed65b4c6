"""What all risk factors share: lags and uncertain relative risks. And a disease as one of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.life_table.core.checked_inputs import Comorbidity, LifeTableInputs, RelativeRisk
from dismod_py.life_table.core.cohorts import Cells, Measures
from dismod_py.life_table.core.input_frames import ByAge
from dismod_py.life_table.core.interventions import Intervention
from dismod_py.life_table.core.scenario import Scenario, name_of
from dismod_py.life_table.core.uncertainty import Draws


class Exposure(ABC):
    """A risk factor that policies act on. Results are by the diseases that it affects."""

    @abstractmethod
    def ratios(self, interventions: Sequence[Intervention], draws: Draws) -> list[Measures]:
        """1 - PIF before any lag, for each intervention. Empty for one without a policy."""

    @abstractmethod
    def attributable(self, draws: Draws) -> Measures:
        """The share of cases that would not occur if everyone had the least risk."""

    @abstractmethod
    def levels(self, intervention: Intervention | None, draws: Draws) -> Measures:
        """The exposure in one arm, as its result table shows it."""


def lagged(ratio: Floats, lag: tuple[int, int], cells: Cells) -> Floats:
    """1 - PIF, with the PIF averaged over lag[0] to lag[1] years ago; it is 0 before the start."""
    if lag == (0, 0):
        return ratio
    so_far = cells.running_sum(1.0 - ratio)

    def until(years_ago: int) -> Floats:
        return (cells.followed >= years_ago)[:, None] * np.roll(so_far, years_ago, axis=0)

    return 1.0 - (until(lag[0]) - until(lag[1] + 1)) / (lag[1] - lag[0] + 1)


def require_sexes(table: ByAge, risk: str, disease: str, inputs: LifeTableInputs) -> None:
    """Relative risks may start at any age, but each sex that has the disease needs them."""
    if lacking := (inputs.table_of(disease).sexes & set(inputs.sexes)) - table.sexes:
        remedy = f"{risk} has no relative risks of {disease} for {min(lacking)}."
        table.frame.reject(table.rows[0], "sex", f"{remedy} Add them; 1 means no effect.")


class LogRisk:
    """log RR = central + deviation * direction, by (cell, point of the curve).

    With a spread in the scenario, log RR is multiplied by a drawn factor. Otherwise it moves by
    its standard errors, if it has any.
    """

    def __init__(
        self,
        risk: RelativeRisk,
        names: tuple[str, str],
        inputs: LifeTableInputs,
        cells: Cells,
        scenario: Scenario,
    ) -> None:
        """`names` are those of the risk factor and of the disease."""
        require_sexes(risk.tables[0], *names, inputs)
        self.rows = cells.rows(risk.tables[0], partial=True)
        self.central = np.log(np.column_stack([cells.values(t, "rr", 1.0) for t in risk.tables]))
        errors = np.column_stack([cells.values(table, "rr_se", 0.0) for table in risk.tables])
        if len(risk.exposures):
            # The curve turns about its reference. Lifted as a whole, it would give the same PIF.
            errors = np.copysign(errors, self.central)
        quantity = "relative_risk", names[1], names[0]
        self._name, self._spread = name_of(quantity), scenario.spreads.get(quantity)
        self.direction = self.central if self._spread else np.nan_to_num(errors)
        self._certain = not self.direction.any()

    def deviations(self, draws: Draws) -> Floats:
        """(draw,), or a single 0."""
        if self._certain:
            return np.zeros(1)
        if self._spread:
            return draws.factors(self._spread) - 1.0
        return draws.standard_normal(self._name)


class DiseaseAsRisk:
    """At a prevalence p, the mean relative risk is 1 + p (RR - 1)."""

    def __init__(
        self,
        name: str,
        factor: Comorbidity,
        inputs: LifeTableInputs,
        cells: Cells,
        scenario: Scenario,
    ) -> None:
        self._risks = {}
        for disease in scenario.risk_factors[name].lags:
            risk = LogRisk(factor.risks[disease], (name, disease), inputs, cells, scenario)
            _, distinct, places = np.unique(risk.rows, return_index=True, return_inverse=True)
            self._risks[disease] = risk, distinct, places

    def excess(self, disease: str, draws: Draws) -> Floats:
        """RR - 1, by (cell, draw)."""
        risk, distinct, places = self._risks[disease]
        drawn = risk.central[distinct] + risk.direction[distinct] * risk.deviations(draws)
        return np.expm1(drawn)[places]
