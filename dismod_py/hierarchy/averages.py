"""The model's value for rows: where their points lie, and the call of the kernel."""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints, starts
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.cohorts import Grid, Points, Scratch, log_averages
from dismod_py.hierarchy.problem import Cells, Weights
from dismod_py.inputs.population import FEMALE, MALE, runs_of

_OLDEST = 110.0  # where an open age group ends
_ROWS_AT_ONCE = 2048
_GAUSS = {count: np.polynomial.legendre.leggauss(count) for count in (1, 2, 3, 4)}


def _each(counts: Ints) -> tuple[Ints, Ints]:
    """For each of `counts` items of each owner: the owner, and the item's number within it."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - starts(counts)[owner]


def _gauss_points(lower: Floats, upper: Floats, counts: Ints) -> tuple[Ints, Floats, Floats]:
    """The owner, place and share of the Gauss-Legendre points of each interval."""
    owner, number = _each(counts)
    offsets, shares = np.zeros((2, len(owner)))
    for count, (nodes, weights) in _GAUSS.items():
        chosen = counts[owner] == count
        offsets[chosen], shares[chosen] = nodes[number[chosen]], weights[number[chosen]] / 2
    return owner, (lower + upper)[owner] / 2 + offsets * (upper - lower)[owner] / 2, shares


def _age_points(limits: Floats, knots: Floats) -> tuple[Ints, Floats, Floats]:
    """Two points between each pair of knots, where the rates are smooth; one for a single year."""
    lower = limits[:, 0]
    upper = np.minimum(limits[:, 1], np.maximum(_OLDEST, lower + 5))
    first = np.searchsorted(knots, lower, "right")
    row, number = _each(np.maximum(np.searchsorted(knots, upper) - first, 0) + 1)
    edges = np.append(knots, np.inf)
    start = np.maximum(lower[row], edges[first[row] + number - 1])
    end = np.minimum(upper[row], edges[first[row] + number])
    piece, age, share = _gauss_points(start, end, 1 + (end - start > np.where(start < 1, 0, 1)))
    return row[piece], age, share * np.maximum(end - start, 1e-9)[piece]


def places_covariates(cells: Cells, grid: Grid) -> Floats:
    """(row, covariate of a rate): the value of each row's place, amid the row's years."""
    last = len(grid.covariate_times) - 1
    at = np.interp(cells.times.mean(axis=1), grid.covariate_times, np.arange(last + 1))
    below, sex = at.astype(np.int64), 1 + (2 * cells.sex).astype(np.int64)
    before = grid.covariates[cells.node, sex, :, below]
    after = grid.covariates[cells.node, sex, :, np.minimum(below + 1, last)]
    return before + (at - below)[:, None] * (after - before)


def points_of(
    cells: Cells, grid: Grid, weights: Weights, knows_prevalence: bool, shift: Floats | None = None
) -> Points:
    """`shift` is each row's covariates less those of its place."""
    row, age, weight = _age_points(cells.ages, grid.ages)
    counts = 1 + np.searchsorted([2.0, 10.0, 20.0], np.ptp(cells.times, axis=1))
    owner, time, share = _gauss_points(cells.times[row, 0], cells.times[row, 1], counts[row])
    row, age, weight = row[owner], age[owner], weight[owner] * share
    if len(weights.sexes) == 1:
        sex = np.full(len(row), weights.sexes[0])
    else:
        mixed = np.abs(cells.sex) < MALE
        owner, is_male = _each(1 + mixed[row])
        row, age, time, weight = row[owner], age[owner], time[owner], weight[owner]
        sex = np.where(mixed[row], FEMALE + is_male, cells.sex[row])
        weight = weight * (1 + 4 * sex * cells.sex[row])  # a sex of 0.2 is a sample of 70% males

    node = cells.node[row]
    alike = weights.population.is_standard | (cells.weight[row] != NONE)
    for chosen in runs_of(cells.weight[row], np.where(alike, 0, node), sex):
        ages, at_age = np.unique(age[chosen], return_inverse=True)
        times, at_time = np.unique(time[chosen], return_inverse=True)
        one = chosen[0]
        people = weights.at(int(cells.weight[row[one]]), int(node[one]), sex[one], ages, times)
        weight[chosen] *= people[at_age, at_time]
    first = starts(np.bincount(row, minlength=len(cells)))
    weight /= np.bincount(row, weight)[row]

    weighed = knows_prevalence & (np.diff(first) > 1) & (cells.integrand != Integrand.mtother)
    follows_cohort = (cells.integrand >= Integrand.susceptible) | weighed
    if shift is None:
        shift = np.zeros((len(cells), grid.covariates.shape[2]))
    by_row = (np.ascontiguousarray(x) for x in (cells.integrand, cells.node, follows_cohort, shift))
    return Points(first, age, time, sex, weight, *by_row)


@dataclass(frozen=True)
class Basis:
    """How coefficients make the features of a place's log rates.

    The shared coefficients are the same everywhere. The local ones of a place are the sums of the
    effects of the nodes from the root down to it. Each coefficient acts on one rate; the shared
    ones whose rate is NONE act on measurements instead.
    """

    grid: Grid
    base: Floats  # (rate, feature)
    shared: Floats  # (feature, coefficient)
    shared_rate: Ints
    local: Floats
    local_rate: Ints

    def features(self, shared: Floats, local: Floats) -> Floats:
        """(place, rate, feature), from `local` by (place, coefficient)."""
        features = np.repeat(self.base[None], len(local), axis=0)
        for rate in np.flatnonzero(self.grid.slot != NONE):
            in_shared, in_local = self.shared_rate == rate, self.local_rate == rate
            features[:, rate] += self.shared[:, in_shared] @ shared[in_shared]
            features[:, rate] += local[:, in_local] @ self.local[:, in_local].T
        return features

    def _scratch(self, points: Points) -> Scratch:
        most, stations = int(np.diff(points.first).max(initial=0)), len(self.grid.ages) + 1
        shapes = (most, stations, 4), (most, stations, 5), (most, 2, 5)
        return Scratch(*map(np.zeros, (*shapes, (stations, 5), (stations, 5), (stations, 9))))

    def log_values(self, features: Floats, points: Points) -> Floats:
        values = np.empty(len(points.node))
        nothing = np.zeros((0, 0, 0))
        log_averages(self.grid, features, points, 0, self._scratch(points), values, nothing)
        return values

    def feature_derivatives(
        self, features: Floats, points: Points, start: int, values: Floats
    ) -> Floats:
        """(row, slot, feature), for as many rows as `values` has room for."""
        derivatives = np.zeros((len(values), self.grid.slot.max() + 1, self.base.shape[1]))
        log_averages(self.grid, features, points, start, self._scratch(points), values, derivatives)
        return derivatives

    def linearised(self, features: Floats, points: Points) -> tuple[Floats, Floats]:
        """The log values, and their derivatives by the local and then the shared coefficients."""
        count, width = len(points.node), len(self.local_rate)
        values, jacobian = np.empty(count), np.zeros((count, width + len(self.shared_rate)))
        for start in range(0, count, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            derivatives = self.feature_derivatives(features, points, start, values[rows])
            for rate in Rate:
                if (slot := self.grid.slot[rate]) != NONE:
                    for matrix, rates, out in (
                        (self.local, self.local_rate, jacobian[rows, :width]),
                        (self.shared, self.shared_rate, jacobian[rows, width:]),
                    ):
                        columns = _run_of(rates, rate)
                        out[:, columns] = derivatives[:, slot] @ matrix[:, columns]
        return values, jacobian


def _run_of(rates: Ints, rate: int) -> slice:
    columns = np.flatnonzero(rates == rate)
    return slice(columns[0], columns[-1] + 1) if len(columns) else slice(0)
