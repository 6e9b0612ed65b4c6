"""Risk factors with states: categories whose shares are given, or delayed recovery."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import InputError
from dismod_py.engine.kernels.jets import LANES
from dismod_py.engine.kernels.life_table import follow_exposure
from dismod_py.life_table.core.checked_inputs import Categorical, LifeTableInputs
from dismod_py.life_table.core.cohorts import Cells, Measures, all_cause_mortality
from dismod_py.life_table.core.input_frames import ByAge
from dismod_py.life_table.core.interventions import Intervention, Policy
from dismod_py.life_table.core.risks import Exposure, require_sexes
from dismod_py.life_table.core.scenario import Scenario
from dismod_py.life_table.core.uncertainty import Draws, in_lanes

_CURRENT, _QUIT = 1, 2


def _normalised(shares: Floats, cells: Cells, name: str) -> Floats:
    totals = shares.sum(axis=1, keepdims=True)
    if not totals.all():
        cell = np.argmin(totals)
        raise InputError(
            f"The shares of {name} are all 0 for {cells.sex[cell]} at age {cells.age[cell]}. "
            "Give some state a share."
        )
    return shares / totals


class Categories(Exposure):
    """Shares that are given directly. Before a disease's first relative risks, they are 1."""

    def __init__(
        self,
        name: str,
        factor: Categorical,
        inputs: LifeTableInputs,
        cells: Cells,
        scenario: Scenario,
    ) -> None:
        self.name, self.factor, self._cells, self._scenario = name, factor, cells, scenario
        self._diseases = list(scenario.risk_factors[name].lags)
        for disease in self._diseases:
            require_sexes(next(iter(factor.risks[disease].values())), name, disease, inputs)
        self._given = np.column_stack(
            [cells.values(table, "share") for table in factor.shares.values()]
        )
        self._n_states = len(factor.shares)

    def _sums(self, weights: Floats, policy: Policy | None, draws: Draws) -> Floats:
        """(sum, cell, draw) of the shares, with `weights` by (cell, sum, state)."""
        cells, shares = self._cells, self._given.copy()
        for state, share in enumerate(policy.shares.values() if policy else ()):
            active = cells.year >= (policy.start_year if policy else 0)
            if isinstance(share, ByAge):
                rows = cells.rows(share, partial=True)
                active &= rows != NONE
                shares[active, state] = share.frame["share"][rows[active]]
            else:
                shares[active, state] = share
        return (weights @ _normalised(shares, cells, self.name)[:, :, None]).transpose(1, 0, 2)

    def _shares(self, intervention: Intervention | None, draws: Draws) -> Floats:
        """(state, cell, draw)."""
        policy = intervention.policies.get(self.name) if intervention else None
        return self._sums(np.tile(np.eye(self._n_states), (len(self._cells), 1, 1)), policy, draws)

    def _parts(self, disease: str) -> tuple[Floats, Floats]:
        """Relative risks by (cell, part), and each state's share of their excess over 1."""
        tables = self.factor.risks[disease].values()
        risks = np.column_stack([self._cells.values(table, "rr", 1.0) for table in tables])
        return risks, np.broadcast_to(np.eye(len(tables)), (len(risks), len(tables), len(tables)))

    @cached_property
    def _weights(self) -> tuple[Floats, dict[str, tuple[slice, Floats | None]]]:
        """(cell, row, state), for the sums of shares that diseases need; and each one's rows.

        A disease has one row, its excess risk, unless its relative risks are uncertain. Then it
        has a row for each of them, and they come with its rows.
        """
        rows: list[Floats] = [np.zeros((len(self._cells), 0, self._n_states))]
        places: dict[str, tuple[slice, Floats | None]] = {}
        for disease in self._diseases:
            risks, weights = self._parts(disease)
            certain = ("relative_risk", disease, self.name) not in self._scenario.spreads
            first = sum(earlier.shape[1] for earlier in rows)
            rows.append((risks[:, None] - 1.0) @ weights if certain else weights)
            places[disease] = slice(first, first + rows[-1].shape[1]), None if certain else risks
        return np.ascontiguousarray(np.concatenate(rows, axis=1)), places

    def _drawn_risks(self, disease: str, risks: Floats, draws: Draws) -> Floats:
        """(part, cell, draw)."""
        spread = self._scenario.spreads.get(("relative_risk", disease, self.name))
        return draws.of_relative_risks(risks.T, spread)

    def _mean_risks(self, disease: str, arms: list[Floats], draws: Draws) -> list[Floats]:
        """`arms` are the sums of their shares, with the weights of `_weights`."""
        rows, risks = self._weights[1][disease]
        if risks is None:
            return [1.0 + sums[rows.start] for sums in arms]
        excess = self._drawn_risks(disease, risks, draws) - 1.0
        return [1.0 + (sums[rows] * excess).sum(axis=0) for sums in arms]

    def _least_risk(self, disease: str, draws: Draws) -> Floats | float:
        return self._drawn_risks(disease, self._parts(disease)[0], draws).min(axis=0)

    def ratios(self, interventions: Sequence[Intervention], draws: Draws) -> list[Measures]:
        policies = {i.name: i.policies[self.name] for i in interventions if self.name in i.policies}
        arms = [
            self._sums(self._weights[0], policy, draws) for policy in (None, *policies.values())
        ]
        ratios: dict[str, Measures] = {intervention.name: {} for intervention in interventions}
        for disease in self._diseases:
            usual, *changed = self._mean_risks(disease, arms, draws)
            for name, risk in zip(policies, changed, strict=True):
                ratios[name][disease] = risk / usual
        return list(ratios.values())

    def attributable(self, draws: Draws) -> Measures:
        usual = [self._sums(self._weights[0], None, draws)]
        return {
            name: 1.0 - self._least_risk(name, draws) / self._mean_risks(name, usual, draws)[0]
            for name in self._diseases
        }

    def levels(self, intervention: Intervention | None, draws: Draws) -> Measures:
        return dict(zip(self.factor.shares, self._shares(intervention, draws), strict=True))


class DelayedRecovery(Categories):
    """never, current, quit_0 to quit_L, and the absorbing quit_(L+1)."""

    def __init__(
        self,
        name: str,
        factor: Categorical,
        inputs: LifeTableInputs,
        cells: Cells,
        scenario: Scenario,
    ) -> None:
        super().__init__(name, factor, inputs, cells, scenario)
        assert factor.flows is not None
        self._flows, delay = factor.flows, scenario.risk_factors[name].delay
        acmr = all_cause_mortality(inputs.all_cause, cells, scenario)
        tables = factor.shares.values()
        risks = np.nan_to_num(
            np.column_stack([cells.values(t, "mortality_rr") for t in tables]), nan=1.0
        )
        first = _normalised(self._given, cells, name)[cells.first]
        of_never = acmr / (self._given * risks).sum(axis=1)
        kept = _QUIT + delay + 1  # the states before the absorbing one
        risks = np.column_stack([risks[:, :kept], risks[:, -1] if delay else np.ones(len(cells))])
        risks[:, kept - 1] = 1.0
        self._survival = np.ascontiguousarray(np.exp(-of_never[:, None] * risks))
        self._initial = np.ascontiguousarray(
            np.column_stack([first[:, :kept], first[:, kept:].sum(axis=1)])
        )
        self._n_states = kept + 1

    def _drawn(self, column: str, draws: Draws, most: float = np.inf) -> Floats:
        spread = self._scenario.spreads.get((column, "", self.name))
        return draws.of(self._cells.values(self._flows, column), spread, most)

    def _proportions(self, policy: Policy | None, draws: Draws) -> tuple[Floats, Floats]:
        """Who takes up the exposure each year, and who gives it up."""
        cells = self._cells
        decline = np.nan_to_num(self._cells.values(self._flows, "uptake_decline"))
        uptake = self._drawn("uptake", draws, 1.0) * ((1.0 - decline) ** cells.step)[:, None]
        cessation = self._drawn("cessation", draws, 1.0)
        if policy is not None:
            changed = (
                0.0 * uptake,
                0.0 * cessation + 1.0 if policy.kind == "eradication" else cessation,
            )
            if policy.kind == "price":
                years = np.array([cells.year, cells.year - 1, cells.year - cells.step])
                steps = np.searchsorted(self.factor.price_years, years, side="right") - 1
                now, before, at_start = self.factor.prices[np.maximum(steps, 0), None]
                elasticity = self._drawn("price_elasticity", draws)
                quitting = 1.0 - np.maximum(now / before, 1.0) ** -elasticity
                changed = uptake * (now / at_start) ** -elasticity, cessation + quitting
            active = (cells.year >= policy.start_year)[:, None]
            uptake, cessation = (
                np.where(active, changed[0], uptake),
                np.where(active, changed[1], cessation),
            )
        return np.minimum(uptake, 1.0), np.minimum(cessation, 1.0)

    def _sums(self, weights: Floats, policy: Policy | None, draws: Draws) -> Floats:
        cells, (uptake, cessation) = self._cells, self._proportions(policy, draws)
        width = max(uptake.shape[1], cessation.shape[1])
        buffer, sums = draws.buffers.take(weights.shape[1] * len(cells), width)
        still, flows = (
            not self._scenario.move_in_first_year,
            (in_lanes(uptake), in_lanes(cessation)),
        )
        state = np.empty((buffer.shape[1], self._n_states, LANES))
        follow_exposure(
            cells.starts, still, self._initial, self._survival, *flows, weights, state, buffer
        )
        return sums.reshape(-1, len(cells), width)

    def _parts(self, disease: str) -> tuple[Floats, Floats]:
        cells, table = self._cells, self.factor.risks[disease][""]
        risks = np.column_stack(
            [cells.values(table, f"rr_{k}", 1.0) for k in ("current", "quit", "final")]
        )
        weights, years = (
            np.zeros((len(cells), 3, self._n_states)),
            np.arange(self._n_states - _QUIT - 1),
        )
        weights[:, 0, _CURRENT] = 1.0
        if len(years) > 1:  # with no delay, quitting ends the risk at once
            weights[:, 1, _QUIT:-1] = np.exp(-cells.values(table, "decay", 0.0)[:, None] * years)
            weights[:, 2, -1] = 1.0
        return risks, weights

    def _least_risk(self, disease: str, draws: Draws) -> Floats | float:
        """That of those who were never exposed."""
        return 1.0

    def levels(self, intervention: Intervention | None, draws: Draws) -> Measures:
        shares = self._shares(intervention, draws)
        return {"never": shares[0], "current": shares[_CURRENT], "former": shares[_QUIT:].sum(0)}
