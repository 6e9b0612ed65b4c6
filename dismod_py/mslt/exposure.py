"""Exposure to a risk factor in each arm, and the mean relative risk that it gives each disease.

Shares are (cell, state, draw), and sum to 1.
"""

import numpy as np

from dismod_py.arrays import NONE, Floats, Ints
from dismod_py.errors import InputError
from dismod_py.mslt.cells import Cells
from dismod_py.mslt.frames import ByAge
from dismod_py.mslt.inputs import RiskFactor
from dismod_py.mslt.interventions import Policy
from dismod_py.mslt.scenario import Scenario
from dismod_py.mslt.uncertainty import Draws

_NEVER, _CURRENT, _QUIT = range(3)


def _normalised(
    shares: Floats, cells: Cells, name: str, where: Ints | slice = slice(None)
) -> Floats:
    totals = shares.sum(axis=1, keepdims=True)
    for cell in np.arange(len(cells))[where][totals.ravel() == 0][:1].tolist():
        raise InputError(
            f"The shares of {name} are all 0 for {cells.sex[cell]} at age {cells.age[cell]}. "
            "Give some state a share."
        )
    return shares / totals


class Categories:
    """Shares that are given directly."""

    def __init__(self, name: str, factor: RiskFactor, cells: Cells, scenario: Scenario) -> None:
        self.name, self.factor, self._cells, self._scenario = name, factor, cells, scenario
        self._given = np.column_stack(
            [cells.values(table, "share") for table in factor.shares.values()]
        )

    def shares(self, policy: Policy | None, draws: Draws) -> Floats:
        cells, shares = self._cells, self._given.copy()
        for state, share in enumerate(policy.shares.values() if policy else ()):
            active = cells.year >= (policy.start_year if policy else 0)
            if isinstance(share, ByAge):
                rows = share.find(cells.sex, cells.age, cells.year, partial=True)
                active &= rows != NONE
                shares[active, state] = share.frame["share"][rows[active]]
            else:
                shares[active, state] = share
        return _normalised(shares, cells, self.name)[:, :, None]

    def mean_risks(self, disease: str, arms: list[Floats], draws: Draws) -> list[Floats]:
        risks = np.column_stack(
            [self._cells.values(t, "rr") for t in self.factor.risks[disease].values()]
        )
        spread = self._scenario.spreads.get(("relative_risk", disease, self.name))
        excess = draws.of_relative_risks(risks, spread) - 1.0
        return [1.0 + (shares * excess).sum(axis=1) for shares in arms]


class DelayedRecovery(Categories):
    """never, current, quit_0 to quit_L, and the absorbing quit_(L+1)."""

    def __init__(
        self,
        name: str,
        factor: RiskFactor,
        flows: ByAge,
        cells: Cells,
        scenario: Scenario,
        acmr: Floats,
    ) -> None:
        super().__init__(name, factor, cells, scenario)
        self._flows, delay = flows, scenario.risk_factors[name].delay
        tables = factor.shares.values()
        risks = np.nan_to_num(
            np.column_stack([cells.values(t, "mortality_rr") for t in tables]), nan=1.0
        )
        _normalised(self._given, cells, name)
        of_never = acmr / (self._given * risks).sum(axis=1)
        kept = _QUIT + delay + 1  # the states before the absorbing one
        risks = np.column_stack([risks[:, :kept], risks[:, -1] if delay else np.ones(len(cells))])
        risks[:, kept - 1] = 1.0
        self._survival = np.exp(-of_never[:, None] * risks)[:, :, None]
        first = _normalised(self._given[cells.first], cells, name, cells.first)
        self._initial = np.column_stack([first[:, :kept], first[:, kept:].sum(axis=1)])[:, :, None]
        self._fading = {
            disease: np.exp(-cells.values(own[""], "decay")[:, None, None] * np.arange(delay + 1))
            for disease, own in factor.risks.items()
            if disease in scenario.risk_factors[name].lags
        }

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

    def shares(self, policy: Policy | None, draws: Draws) -> Floats:
        cells, (uptake, cessation) = self._cells, self._proportions(policy, draws)
        width = max(uptake.shape[1], cessation.shape[1])
        shares = np.empty((len(cells), self._initial.shape[1], width))
        state = np.repeat(self._initial, width, axis=2)
        for step in range(cells.lengths.max()):
            # The oldest cohorts come first, so they are the first to end.
            own = cells.first[cells.lengths > step] + step
            state = state[len(state) - len(own) :]
            if step > 0 or self._scenario.move_in_first_year:
                state *= self._survival[own]
                state[:, -1] += state[:, -2]
                state[:, _QUIT + 1 : -1] = state[:, _QUIT:-2]
                starting, stopping = (
                    uptake[own] * state[:, _NEVER],
                    cessation[own] * state[:, _CURRENT],
                )
                state[:, _NEVER] -= starting
                state[:, _CURRENT] += starting - stopping
                state[:, _QUIT] = stopping
                state /= state.sum(axis=1, keepdims=True)
            shares[own] = state
        return shares

    def mean_risks(self, disease: str, arms: list[Floats], draws: Draws) -> list[Floats]:
        spread = self._scenario.spreads.get(("relative_risk", disease, self.name))
        table, fading = self.factor.risks[disease][""], self._fading[disease]
        current, recent, final = (
            draws.of_relative_risks(self._cells.values(table, f"rr_{state}"), spread) - 1.0
            for state in ("current", "quit", "final")
        )
        means = [1.0 + current * shares[:, _CURRENT] for shares in arms]
        if fading.shape[2] > 1:  # with no delay, quitting ends the risk at once
            for mean, shares in zip(means, arms, strict=True):
                mean += recent * (fading @ shares[:, _QUIT:-1])[:, 0] + final * shares[:, -1]
        return means


def lagged(factor: Floats, lag: tuple[int, int], cells: Cells) -> Floats:
    """1 - PIF, with the PIF averaged over lag[0] to lag[1] years ago; it is 0 before the start."""
    if lag == (0, 0):
        return factor
    total = np.zeros(factor.shape)
    for years in range(lag[0], min(lag[1], cells.step.max()) + 1):
        reached = np.flatnonzero(cells.step >= years)
        total[reached] += 1.0 - factor[reached - years]
    return 1.0 - total / (lag[1] - lag[0] + 1)
