"""Draws of any measure, for any place, from the draws of the coefficients.

The point estimate solves the equation of the disease. A Laplace draw passes through the same
linearisation as it was drawn from: of the log of a rate, and of the logit of a proportion. What
the data pin down then stays pinned down in every draw, however uncertain the rates behind it are.
Draws from MCMC each solve the equation.
"""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.averages import places_covariates, points_of
from dismod_py.hierarchy.cohorts import TINY, Points
from dismod_py.hierarchy.draws import Posterior
from dismod_py.hierarchy.problem import STOCKS, Cells, Weights, rate_covariates

_SURFACES = {
    "iota": Integrand.Sincidence,
    "rho": Integrand.remission,
    "chi": Integrand.mtexcess,
    "omega": Integrand.mtother,
    "prevalence": Integrand.prevalence,
}
_RATIOS = (Integrand.relrisk, Integrand.mtstandard)
_TRUSTED = 1.2  # on the log scale
_STEEPEST = 2.0  # the most that a log value moves past an anchor, for each length of the line to it
_LARGEST_LOG = 30.0


def _reined_in(deviations: Floats, trusted: Floats) -> Floats:
    """Past what is `trusted` in each row, an upward deviation grows only as its logarithm.

    Where the data only cap a rate, their likelihood is near to normal in the rate, and not in its
    log: they allow a much lower rate, but not a much higher one. Left alone, a few such draws would
    make up most of a mean. That holds past a factor of about three for any measure, and throughout
    for a remission that is inferred.
    """
    far = np.nonzero(deviations > trusted)
    deviations[far] = trusted[far[1]] + np.log1p(deviations[far] - trusted[far[1]])
    return deviations


class _Scale:
    """The scale on which each row is nearest to linear, and cannot leave its range."""

    def __init__(self, cells: Cells) -> None:
        self._is_share, self._is_ratio = cells.measure(*STOCKS), cells.measure(*_RATIOS)

    def of(self, logs: Floats) -> tuple[Floats, Floats]:
        """The values on the scale, and their derivatives by the logs."""
        values = np.exp(logs)
        rest = np.where(self._is_share, np.maximum(1 - values, 1e-12), 1.0)
        excess = np.where(self._is_ratio, np.maximum(1 - 1 / values, 1e-12), 1.0)
        return logs + np.log(excess / rest), 1 / (excess * rest)

    def back(self, scaled: Floats) -> Floats:
        """For (draw, row)."""
        values = np.exp(np.minimum(scaled, _LARGEST_LOG))
        values[:, self._is_share] /= 1 + values[:, self._is_share]
        values[:, self._is_ratio] += 1
        return values


class Predictor:
    def __init__(self, posterior: Posterior, weights: Weights) -> None:
        self.posterior, self._weights = posterior, weights
        self._last: tuple[int, Floats, Floats] | None = None

    @property
    def draws(self) -> int:
        return len(self.posterior.mixture)

    def _coefficients(self, node: int) -> tuple[Floats, Floats]:
        """The node's features by anchor, and its deviations by (coefficient, draw)."""
        if (last := self._last) is None or last[0] != node:
            posterior, path = self.posterior, [node]
            while posterior.parents[path[-1]] != NONE:
                path.append(int(posterior.parents[path[-1]]))
            features = [
                dataclasses.replace(posterior.basis, base=base).features(shared, local[None])
                for base, shared, local in zip(
                    posterior.bases, posterior.shared, posterior.nodes[:, path].sum(1), strict=True
                )
            ]
            local = posterior.node_deviations[path].sum(axis=0, dtype=float)
            deviations = np.vstack([local, posterior.shared_deviations])
            last = self._last = node, np.array(features), deviations
        return last[1:]

    def _solved_deviations(self, features: Floats, deviations: Floats, points: Points) -> Floats:
        basis, width = self.posterior.basis, len(self.posterior.basis.local_rate)
        moved = (basis.features(draw[width:], draw[None, :width]) for draw in deviations.T)
        return np.array([basis.log_values(features + draw - basis.base, points) for draw in moved])

    def _anchored(self, shifts: Floats) -> Floats:
        """(draw, row), from each row's shift at each end of the assumed ranges."""
        shares = self.posterior.mixture[:, 1:]
        within = np.minimum(shares, 1.0)
        return within @ shifts + (shares - within) @ np.minimum(shifts, _STEEPEST)

    def _trusted(self, cells: Cells, deviations: Floats, shifts: Floats) -> Floats:
        """How far each row may rise by the linearised model. A place's level and an assumed rate
        are truly log-normal, so they extend that."""
        rates, levels = np.unique(self.posterior.basis.local_rate, return_index=True)
        of_level = deviations[levels[rates <= Rate.iota]].std(axis=1).max(initial=0.0)
        trusted = np.maximum(
            _TRUSTED + 2.5 * of_level, shifts.max(axis=0, initial=0.0) + _TRUSTED / 2
        )
        capped = cells.measure(Integrand.remission) & self.posterior.remission_is_inferred
        return np.where(capped, 0.0, trusted)

    def _survival(
        self, cells: Cells, features: Floats, deviations: Floats, points: Points
    ) -> Floats | float:
        """What the linearised model lacks past the oldest data: a lower excess mortality can at
        most spare the cases that there are, where no new ones take their place."""
        basis, slot = self.posterior.basis, self.posterior.basis.grid.slot
        knots = np.flatnonzero(basis.grid.ages > self.posterior.oldest_cases)
        chosen = cells.measure(Integrand.prevalence, Integrand.mtspecific)
        chosen &= cells.ages[:, 1] > self.posterior.oldest_cases
        if slot[Rate.chi] == NONE or not (len(knots) and chosen.any()):
            return 0.0
        slopes = basis.feature_derivatives(features, points, 0, np.empty(len(cells)))[..., knots]
        renewed = 0.0 if slot[Rate.iota] == NONE else slopes[:, slot[Rate.iota]].sum(axis=1)
        hazards = (
            np.maximum(-slopes[:, slot[Rate.chi]].T, 0.0) * np.clip(1 - renewed, 0, 1) * chosen
        )
        of_chi = np.append(basis.local_rate, basis.shared_rate) == Rate.chi
        curves = np.hstack([basis.local, basis.shared])[knots][:, of_chi]
        lower = np.minimum(curves @ deviations[of_chi], 0.0).T
        return (lower - np.expm1(lower)) @ hazards

    def averages(
        self,
        node: int,
        sex: float,
        integrands: Sequence[Integrand] | ArrayLike,
        ages: ArrayLike,
        times: ArrayLike,
        covariates: Mapping[int, float] | None = None,
    ) -> Floats:
        """(1 + draws, row), the point estimate first. `ages` and `times` are (row, lower or upper).

        Each is an average over the people that the measure is about, at the place's own
        covariates, but for those whose differences from the reference are in `covariates`.
        A sex of 0 is both.
        """
        posterior, basis = self.posterior, self.posterior.basis
        kinds = np.asarray(integrands, np.int64)
        ages, times = (
            np.broadcast_to(np.asarray(x, float), (len(kinds), 2)) for x in (ages, times)
        )
        alike = np.ones(len(kinds), np.int64)
        cells = Cells(
            kinds, node * alike, np.full(len(kinds), sex, float), ages, times, NONE * alike
        )
        given, of_place = covariates or {}, places_covariates(cells, basis.grid)
        shift = np.zeros_like(of_place)
        for k, covariate in enumerate(rate_covariates(posterior.multipliers)):
            shift[:, k] = given.get(covariate, of_place[:, k]) - of_place[:, k]
        points = points_of(cells, basis.grid, self._weights, posterior.knows_prevalence, shift)
        features, deviations = self._coefficients(node)

        scale = _Scale(cells)
        logs, jacobian = basis.linearised(features[0], points)
        centre, slope = scale.of(logs)
        ends = [scale.of(basis.log_values(anchor, points))[0] for anchor in features[1:]]
        scaled = np.empty((1 + self.draws, len(kinds)))
        shifts = np.reshape(ends, (-1, len(kinds))) - centre
        scaled[0], scaled[1:] = centre, self._anchored(shifts)
        if posterior.is_linear and self.draws:
            scaled[1:] += deviations.T @ (jacobian.T * slope)
            scaled[1:] += self._survival(cells, features[0], deviations, points)
            scaled[1:] = centre + _reined_in(scaled[1:], self._trusted(cells, deviations, shifts))
        elif self.draws:
            solved = self._solved_deviations(features[0], deviations, points)
            scaled[1:] += scale.of(solved)[0]
        values = scale.back(scaled)
        values[:, logs <= np.log(TINY)] = 0.0
        # A rate that is assumed exactly comes back as it was stated, without rounding errors.
        if self.draws:
            for row in np.flatnonzero(
                np.abs(scaled[1] - centre) + np.abs(scaled[-1] - centre) < 1e-12
            ):
                if np.ptp(scaled[:, row]) < 1e-12:
                    values[:, row] = float(f"{values[0, row]:.12g}")
        for k, term in enumerate(posterior.multipliers):
            if isinstance(term.target, Integrand) and (difference := given.get(term.covariate)):
                factors = np.exp(difference * posterior.log_ratios()[:, [k]])
                values[:, kinds == term.target] *= factors
        return values

    def surfaces(
        self,
        node: int,
        sex: float,
        ages: ArrayLike,
        times: ArrayLike,
        covariates: Mapping[int, float] | None = None,
    ) -> dict[str, Floats]:
        """pini, iota, rho, chi, omega and prevalence, each (1 + draws, age, time).

        pini is that of those born at each time, whatever the age.
        """
        age_points, time_points = (np.atleast_1d(np.asarray(x, float)) for x in (ages, times))
        acting = rate_covariates(self.posterior.multipliers)
        on_rates = {k: value for k, value in (covariates or {}).items() if k in acting}

        def at(integrand: Integrand, ages: Floats) -> Floats:
            age, time = (x.reshape(-1, 1) for x in np.meshgrid(ages, time_points, indexing="ij"))
            values = self.averages(node, sex, [integrand] * len(age), age, time, on_rates)
            return values.reshape(-1, len(ages), len(time_points))

        surfaces = {name: at(integrand, age_points) for name, integrand in _SURFACES.items()}
        at_birth = at(Integrand.prevalence, np.zeros(1))
        return {"pini": np.broadcast_to(at_birth, surfaces["iota"].shape), **surfaces}
