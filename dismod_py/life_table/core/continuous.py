"""Continuous risk factors: PIF = 1 - E[RR(shifted X)] / E[RR(X)], with X normal or lognormal.

log RR is piecewise linear in the exposure. The expectation is taken over X's standard normal score,
by Gauss-Legendre rules between the places where the integrand has a kink or a jump.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.polynomial.legendre import leggauss

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.life_table.core.checked_inputs import Continuous, LifeTableInputs
from dismod_py.life_table.core.cohorts import Cells, Measures
from dismod_py.life_table.core.interventions import Intervention, Shift
from dismod_py.life_table.core.risks import Exposure, LogRisk
from dismod_py.life_table.core.scenario import DoseResponse, Scenario
from dismod_py.life_table.core.uncertainty import Draws, Spread, batches

# The outer edges matter: without them, the mean of exp(b X) is infinite for a lognormal X.
_PANEL_EDGES = np.array([-8.0, -6.0, -3.0, 0.0, 3.0, 6.0, 8.0])
_POINTS, _WEIGHTS = leggauss(10)
_TAIL_SCORE, _MOST_IN_TAIL = 6.0, 0.01
_VALUES_AT_ONCE = 50_000
_FIRST_DEGREES, _MOST_DOUBLINGS, _INTERPOLATION_ERROR = (7, 5), 2, 1e-4
_EVERYONE = (-math.inf, math.inf)


@dataclass(frozen=True)
class _Curve:
    """log RR at the knots, by (cell, knot). It is level beyond them, and beyond `highest`."""

    risk: LogRisk
    knots: Floats
    central: Floats
    direction: Floats
    highest: float
    least_risk: float | None  # None for the lowest point of the curve

    @property
    def kinks(self) -> Floats:
        return np.array([*self.knots[self.knots < self.highest], self.highest])

    def at(self, cells: Ints, exposure: Floats) -> tuple[Floats, Floats]:
        """`central` and `direction` at the exposures, which are (cell, point)."""
        exposure = np.clip(exposure, self.knots[0], min(self.knots[-1], self.highest))
        left = np.searchsorted(self.knots[1:-1], exposure, side="right")
        along = (exposure - self.knots[left]) / np.diff(self.knots)[left]
        central, direction = (
            (1.0 - along) * np.take_along_axis(values[cells], left, 1)
            + along * np.take_along_axis(values[cells], left + 1, 1)
            for values in (self.central, self.direction)
        )
        return central, direction

    def least(self, deviations: Floats) -> Floats:
        """log RR at the level of least risk, by (cell, deviation)."""
        if self.least_risk is not None:
            cells = np.arange(len(self.central))
            central, direction = self.at(cells, np.full((len(cells), 1), self.least_risk))
            return central + direction * deviations
        reached = self.knots <= max(self.highest, self.knots[0])
        return (self.central[..., None] + self.direction[..., None] * deviations)[:, reached].min(1)


def _curve(risk: LogRisk, exposures: Floats, settings: DoseResponse, far: float) -> _Curve:
    """`far` is a distance from the least risk that no exposure reaches."""
    least = settings.least_risk
    if len(exposures):
        return _Curve(risk, exposures, risk.central, risk.direction, settings.max_exposure, least)
    assert least is not None
    lowest = 0.0 if settings.lognormal and least > 0 else least - far
    knots = np.array([lowest, least] if settings.protective else [least, least + far])
    units = (knots - least) / settings.per
    return _Curve(
        risk, knots, risk.central * units, risk.direction * units, settings.max_exposure, least
    )


class _Interpolant:
    """A function of a relative risk's deviation and an effect's factor, in each draw.

    An integral for each cell and draw would cost more than the whole life table. So it is taken at
    Chebyshev points, over the range of the draws, and a draw costs one product of matrices.
    """

    def __init__(
        self,
        function: Callable[[Floats, float], Floats],
        risk: LogRisk,
        spread: Spread | None,
        scenario: Scenario,
    ) -> None:
        """`function` gives (cell, deviation) from deviations and one factor."""
        self._risk, self._spread, self._central = risk, spread, function(np.zeros(1), 1.0)
        drawn = [self._drawn(draws) for draws in batches(scenario.seed, scenario.draws)]
        both = [np.concatenate(part) for part in zip(*drawn, strict=True)] or [np.zeros(1)] * 2
        self._middles = [(values.max() + values.min()) / 2 for values in both]
        self._halves = [(values.max() - values.min()) / 2 for values in both]
        self._coefficients = self._central[:, :, None]
        degrees = [d if half else 0 for d, half in zip(_FIRST_DEGREES, self._halves, strict=True)]
        for _ in range(1 + _MOST_DOUBLINGS if drawn else 0):
            self._coefficients = self._fit(function, degrees)
            sizes = np.abs(self._coefficients)
            ends = sizes[:, -1].max(), sizes[:, :, -1].max()
            rough = [
                degree > 0 and end > _INTERPOLATION_ERROR * sizes.max()
                for degree, end in zip(degrees, ends, strict=True)
            ]
            if not any(rough):
                break
            degrees = [2 * d if more else d for d, more in zip(degrees, rough, strict=True)]

    def _drawn(self, draws: Draws) -> tuple[Floats, Floats]:
        return self._risk.deviations(draws), draws.factors(self._spread)

    def _fit(self, function: Callable[[Floats, float], Floats], degrees: list[int]) -> Floats:
        points = [chebpts1(degree + 1) for degree in degrees]
        deviations, factors = (
            middle + half * x
            for middle, half, x in zip(self._middles, self._halves, points, strict=True)
        )
        values = np.stack([function(deviations, factor) for factor in factors], axis=2)
        first, second = (np.linalg.inv(chebvander(x, len(x) - 1)) for x in points)
        return first @ values @ second.T

    def __call__(self, draws: Draws) -> Floats:
        if draws.central:
            return self._central
        first, second = (
            chebvander((values - middle) / (half or 1.0), size - 1).T
            for values, middle, half, size in zip(
                self._drawn(draws),
                self._middles,
                self._halves,
                self._coefficients.shape[1:],
                strict=True,
            )
        )
        basis = (first[:, None] * second[None]).reshape(len(first) * len(second), -1)
        return np.dot(self._coefficients.reshape(len(self._coefficients), -1), basis)


class ContinuousExposure(Exposure):
    """Before the first age of its table, it has no effect."""

    def __init__(
        self,
        name: str,
        factor: Continuous,
        inputs: LifeTableInputs,
        cells: Cells,
        scenario: Scenario,
        interventions: Sequence[Intervention],
    ) -> None:
        settings, table = scenario.risk_factors[name].dose_response, factor.exposure
        assert settings is not None
        self._name, self._cells, self._scenario = name, cells, scenario
        self._lognormal = settings.lognormal
        # A sex without rows, or a year before the first, is an error.
        table.find(cells.members, table.covered(cells.members, cells.age), cells.year)
        self._rows = cells.rows(table, partial=True)
        self._known = np.flatnonzero(self._rows != NONE)
        self._height = cells.values(table, "height", 1.0)
        self._mean, sd = cells.values(table, "mean", math.nan), cells.values(table, "sd", 0.0)
        self._centre, self._sigma = self._mean, sd
        if self._lognormal:
            self._sigma = np.sqrt(np.log1p(np.where(sd > 0, sd / self._mean, 0.0) ** 2))
            self._centre = np.log(np.maximum(self._mean, 0.0)) - self._sigma**2 / 2
        extremes = self._exposure(self._known, _PANEL_EDGES[[0, -1]])
        far = 1000.0 * (1.0 + np.abs(extremes).max(initial=0.0) + abs(settings.least_risk or 0.0))
        self._curves = {}
        for disease in scenario.risk_factors[name].lags:
            given = factor.risks[disease]
            risk = LogRisk(given, (name, disease), inputs, cells, scenario)
            self._curves[disease] = _curve(risk, given.exposures, settings, far)
            self._check_tail(disease)
        self._impacts = {
            intervention.name: {
                disease: [
                    _Interpolant(partial(self._impact, curve, s), curve.risk, s.spread, scenario)
                    for s in sorted(intervention.shifts[name], key=lambda shift: str(shift.reach))
                ]
                for disease, curve in self._curves.items()
            }
            for intervention in interventions
            if name in intervention.shifts
        }

    def _exposure(self, cells: Ints, scores: Floats) -> Floats:
        values = self._centre[cells, None] + self._sigma[cells, None] * scores
        return np.exp(values) if self._lognormal else values

    def _quadrature(self, cells: Ints, kinks: Floats) -> tuple[Floats, Floats]:
        """Normal scores and their weights, by (cell, point). `kinks` are exposures."""
        kinks = kinks[:, np.isfinite(kinks).any(axis=0)]
        kinks = np.log(np.maximum(kinks, 0.0)) if self._lognormal else kinks
        scores = np.nan_to_num((kinks - self._centre[cells, None]) / self._sigma[cells, None])
        scores = scores[:, (np.abs(scores) < _PANEL_EDGES[-1]).any(axis=0)]
        fixed = np.broadcast_to(_PANEL_EDGES, (len(cells), len(_PANEL_EDGES)))
        edges = np.sort(np.hstack([fixed, np.clip(scores, *_PANEL_EDGES[[0, -1]])]))[:, :, None]
        halves = np.diff(edges, axis=1) / 2
        points = (edges[:, :-1] + halves * (1.0 + _POINTS)).reshape(len(cells), -1)
        return points, (halves * _WEIGHTS).reshape(points.shape) * np.exp(-(points**2) / 2)

    def _moved(
        self, cells: Ints, kinks: Floats, move: Floats, between: tuple[float, float]
    ) -> tuple[Floats, Floats]:
        """Exposures and their weights, by (cell, point). `move` is (cell, scale and shift)."""
        scale, shift = move[:, :1], move[:, 1:]
        unmoved = np.broadcast_to([*kinks, *between], (len(cells), len(kinks) + 2))
        scores, weights = self._quadrature(cells, np.hstack([unmoved, (kinks - shift) / scale]))
        exposure = self._exposure(cells, scores)
        reached = (exposure > between[0]) & (exposure < between[1])
        return np.where(reached, scale * exposure + shift, exposure), weights

    def _mean_risk(
        self,
        curve: _Curve,
        cells: Ints,
        deviations: Floats,
        move: Floats,
        between: tuple[float, float],
    ) -> Floats:
        """(cell, deviation). Cells with the same inputs share one integral."""
        keys = np.column_stack([self._rows[cells], curve.risk.rows[cells], move])
        order = np.lexsort(keys.T)
        new = np.append(True, (np.diff(keys[order], axis=0) != 0).any(axis=1))[: len(cells)]
        distinct, means = order[new], np.empty((new.sum(), len(deviations)))
        size = 1 + _VALUES_AT_ONCE // (len(_POINTS) * (2 * len(curve.knots) + len(_PANEL_EDGES)))
        for first in range(0, len(distinct), size):
            part = distinct[first : first + size]
            exposure, weights = self._moved(cells[part], curve.kinks, move[part], between)
            central, direction = curve.at(cells[part], exposure)
            for k, deviation in enumerate(deviations):
                risks = weights * np.exp(central + deviation * direction)
                means[first : first + size, k] = risks.sum(axis=1) / weights.sum(axis=1)
        return means[(np.cumsum(new) - 1)[np.argsort(order)]]

    def _usual_risk(self, curve: _Curve, cells: Ints, deviations: Floats) -> Floats:
        still = np.tile([1.0, 0.0], (len(cells), 1))
        return self._mean_risk(curve, cells, deviations, still, _EVERYONE)

    def _check_tail(self, disease: str) -> None:
        curve = self._curves[disease]
        pairs = self._rows[self._known] * (curve.risk.rows.max() + 2) + curve.risk.rows[self._known]
        cells = self._known[np.unique(pairs, return_index=True)[1]]
        if not len(cells):
            return
        scores, weights = self._quadrature(cells, np.zeros((len(cells), 0)))
        risks = weights * np.exp(curve.at(cells, self._exposure(cells, scores))[0])
        shares = (risks * (np.abs(scores) > _TAIL_SCORE)).sum(axis=1) / risks.sum(axis=1)
        if not shares.max() <= _MOST_IN_TAIL:
            cell = cells[np.argmax(shares)]
            raise InputError(
                f"For {self._cells.sex[cell]} at age {self._cells.age[cell]}, the mean risk of "
                f"{disease} depends on levels of {self._name} that fewer than one person in a "
                f"billion has. Check per in [risk_factor.{self._name}], and give max_exposure "
                "there: the level above which the risk rises no further."
            )

    def _move(self, shift: Shift, factor: float) -> tuple[Ints, Floats]:
        """The cells that a policy reaches, and their scale and shift."""
        years = np.maximum(self._cells.year - shift.reach.years[0], 0)
        left = np.maximum(1.0 - years / shift.fade_years, 0.0) * 0.5 ** (years / shift.half_life)
        size = factor * self._cells.strength(shift.reach) * (left + shift.fade_to * (1.0 - left))
        cells = self._known[size[self._known] != 0]
        scale = np.maximum(1.0 + size[cells] * (shift.scale - 1.0), 0.0)
        per_unit = self._height[cells] ** -2.0 if shift.in_kilograms else 1.0
        return cells, np.column_stack([scale, size[cells] * shift.shift * per_unit])

    def _impact(self, curve: _Curve, shift: Shift, deviations: Floats, factor: float) -> Floats:
        cells, move = self._move(shift, factor)
        impact = np.zeros((len(self._cells), len(deviations)))
        if shift.scale != 1 or shift.shift != 0:
            shifted = self._mean_risk(curve, cells, deviations, move, shift.between)
            impact[cells] = 1.0 - shifted / self._usual_risk(curve, cells, deviations)
        return shift.coverage * impact

    def ratios(self, interventions: Sequence[Intervention], draws: Draws) -> list[Measures]:
        # The policies of one intervention reach different cells, so their impacts add.
        return [
            {
                disease: 1.0 - sum((impact(draws) for impact in impacts[1:]), impacts[0](draws))
                for disease, impacts in self._impacts.get(intervention.name, {}).items()
            }
            for intervention in interventions
        ]

    @cached_property
    def _attributable(self) -> dict[str, _Interpolant]:
        def fraction(curve: _Curve, deviations: Floats, _: float) -> Floats:
            fractions, cells = np.zeros((len(self._cells), len(deviations))), self._known
            least = np.exp(curve.least(deviations)[cells])
            fractions[cells] = 1.0 - least / self._usual_risk(curve, cells, deviations)
            return fractions

        return {
            disease: _Interpolant(partial(fraction, curve), curve.risk, None, self._scenario)
            for disease, curve in self._curves.items()
        }

    def attributable(self, draws: Draws) -> Measures:
        return {disease: fraction(draws) for disease, fraction in self._attributable.items()}

    def levels(self, intervention: Intervention | None, draws: Draws) -> Measures:
        """The mean exposure. A lognormal one cannot be shifted below 0."""
        mean = self._mean.copy()
        for shift in intervention.shifts.get(self._name, ()) if intervention else ():
            cells, move = self._move(shift, 1.0)
            if len(cells):
                exposure, weights = self._moved(cells, np.zeros(1), move, shift.between)
                exposure = np.maximum(exposure, 0.0) if self._lognormal else exposure
                moved = (exposure * weights).sum(axis=1) / weights.sum(axis=1)
                mean[cells] += shift.coverage * (moved - mean[cells])
        return {"mean": mean[:, None]}
