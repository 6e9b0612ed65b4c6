"""Priors for a node, from its parent's draws for it.

A grid gets a normal prior on each value and on each step in age and time, on the optimiser's scale.
Their means are those of the draws. Taken together they are a Gaussian Markov field with precision
Σ w_e a_e a_e', where a_e picks a value or a step. Giving each term the variance of its own draws
would count the same knowledge once for each grid point, so the weights w are those for which the
*field's* variance of each term, a_e' (Σ w a a')^-1 a_e, is the wanted one: the draws', widened.

Widening makes up for the node's data having informed its parent's fit already. They decided the
level of its rates, whose standard deviations grow by the whole factor. Of the steps and the
multipliers they told only a part, beside all other nodes' data, and those grow by its square root.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints, look_up
from dismod_py.common.names import LOG_DENSITIES, Density, PriorKind
from dismod_py.engine.model.structure import Model, Priors, Smoothing
from dismod_py.engine.model.variables import Variables

_LOOSE = 0.25  # a variance of a logarithm; what exceeds it is not widened
_TIED = 1e-6  # the least variance of a step, as a share of its ends'
_LEAST_WEIGHT = 1e-4  # as a share of 1 / variance
_WIDEST_LOG = 30.0
_ROUNDS = 100


def joined(first: Priors, second: Priors) -> Priors:
    columns = zip(vars(first).values(), vars(second).values(), strict=True)
    return Priors(*(np.append(old, new.astype(old.dtype)) for old, new in columns))


@dataclass
class PriorList:
    """The database's priors, and those that are added to them."""

    given: Priors
    _added: list[tuple[float, ...]] = field(default_factory=list)

    def add(self, lower: float, upper: float, mean: float, std: float, eta: float) -> int:
        """Normal, of the logarithm if there is an eta; uniform if there is no std."""
        normal = Density.gaussian if np.isnan(eta) else Density.log_gaussian
        density = Density.uniform if np.isnan(std) else normal
        self._added.append((lower, upper, min(max(mean, lower), upper), std, density, eta, np.nan))
        return len(self.given.mean) + len(self._added) - 1

    def all(self) -> Priors:
        return joined(self.given, Priors(*np.array(self._added, float).reshape(-1, 7).T))


def field_weights(terms: Floats, variances: Floats) -> Floats:
    """The w >= 0 of greatest likelihood, by multiplicative updates. `terms` has a row a_e each."""
    weights, size = 1.0 / variances, terms.shape[1]
    # A term has two entries at most, so a_e a_e' has four.
    ends = np.argsort(terms == 0, axis=1, kind="stable")[:, :2]
    entries = np.take_along_axis(terms, ends, axis=1)
    places = ends[:, :, None] * size + ends[:, None, :]
    squares = entries[:, :, None] * entries[:, None, :]
    for _ in range(_ROUNDS):
        weighted = (squares * weights[:, None, None]).ravel()
        covariance = np.linalg.inv(np.bincount(places.ravel(), weighted, size**2).reshape(size, -1))
        ratio = (covariance.ravel()[places] * squares).sum(axis=(1, 2)) / variances
        before, weights = weights, np.maximum(weights * ratio, _LEAST_WEIGHT / variances)
        if (np.abs(weights - before) * variances).max() < 1e-4:
            break
    return weights


class Passing:
    """One grid, or one mulstd, of the database's model on its way down to a node."""

    def __init__(
        self, model: Model, variables: Variables, index: Ints, vectors: Floats, reach: float
    ) -> None:
        """`vectors` are the parent's fit and draws of those variables. `reach` bounds them."""
        self._table, self._fit, self._draws = model.priors, vectors[0], vectors[1:]
        self._priors = variables.priors[index]
        self._is_rate = variables.pieces[variables.piece[index[0]]].var_type == "rate"
        self.varies: Bools = np.ptp(vectors, axis=0) > 0
        lower = np.maximum(variables.lower[index], -reach)
        upper = np.minimum(variables.upper[index], reach)
        self.constant: Bools = ~self.varies & (lower >= upper)
        # A constant rate times an uncertain effect is no constant.
        freed = self.varies & (lower >= upper)
        self._lower, self._upper = np.where(freed, 0.0, lower), np.where(freed, np.inf, upper)
        self._step_limits = (
            look_up(self._table.lower, self._priors, -np.inf),
            look_up(self._table.upper, self._priors, np.inf),
        )
        etas = np.where(freed, 1e-3 * np.abs(self._fit), variables.eta[index])[self.varies]
        self._eta = self._common_eta(etas[~np.isnan(etas)])

    def _common_eta(self, etas: Floats) -> float:
        """NaN for the linear scale. The limits of a step are linear, and its mean must lie between
        them, so a step of the logarithm can have no limit but 0."""
        eta = float(etas.min()) if len(etas) else np.nan
        least = np.minimum(self._lower, self._draws.min(axis=0))[self.varies]
        limits = np.array(self._step_limits)[:, :, 1:]
        fits = (least + eta > 0).all() and np.isin(limits, [0.0, -np.inf, np.inf]).all()
        return eta if fits else np.nan

    def _widened(self, variance: Floats, priors: Ints, levels: Bools, widen: float) -> Floats:
        """Only knowledge from data is counted twice, so nothing grows past the original prior."""
        table, logged = self._table, not np.isnan(self._eta)
        growth = np.where(levels & self._is_rate, widen**2, widen)
        added = (growth - 1.0) * (np.minimum(variance, _LOOSE) if logged else variance)
        density = look_up(table.density, priors, Density.uniform)
        std = look_up(table.std, priors, np.nan)
        at_mean = np.log1p(std / look_up(table.mean + table.eta, priors, np.nan))
        comparable = (density != Density.uniform) & (np.isin(density, LOG_DENSITIES) == logged)
        original = np.where(comparable, np.where(levels & logged, at_mean, std) ** 2, np.inf)
        return np.maximum(variance, np.minimum(variance + added, original))

    def priors(self, strides: tuple[Ints, Ints], widen: float, into: PriorList) -> Ints:
        """(point, PriorKind). `strides` give each point's next in age and in time, or NONE."""
        passed, eta = self._priors.copy(), self._eta
        points = np.flatnonzero(self.varies)
        if not len(points):
            return passed
        following = np.column_stack([np.full(len(passed), NONE), *strides])
        in_field = self.varies[:, None] & look_up(self.varies, following, True)
        in_field[:, 1:] &= following[:, 1:] != NONE
        point, kind = np.nonzero(in_field)
        levels, terms = kind == PriorKind.level, np.zeros((len(point), len(passed) + 1))
        terms[np.arange(len(point)), point] = np.where(levels, 1.0, -1.0)
        terms[np.arange(len(point)), following[point, kind]] = 1.0
        terms, draws = terms[:, points], self._draws[:, points]
        scaled = draws if np.isnan(eta) else np.log(draws + eta)
        values = scaled @ terms.T
        variance = np.maximum(values.var(axis=0), _TIED * np.abs(terms) @ scaled.var(axis=0))
        variance = self._widened(variance, passed[point, kind], levels, widen)
        stds = field_weights(terms, variance) ** -0.5
        for p, k, mean, std in zip(point, kind, values.mean(axis=0), stds, strict=True):
            lower, upper = (limit[p, k] for limit in self._step_limits)
            if k == PriorKind.level:
                lower, upper = self._lower[p], self._upper[p]
                if not np.isnan(eta):
                    mean = np.clip(np.exp(mean) - eta, lower, upper)
                    std = (mean + eta) * np.expm1(min(std, _WIDEST_LOG))
            passed[p, k] = into.add(lower, upper, mean, std, eta)
        return passed


def _following(smoothing: Smoothing) -> tuple[Ints, Ints]:
    n_time, point = len(smoothing.grid.times), np.arange(smoothing.grid.size)
    older = np.where(point + n_time < len(point), point + n_time, NONE)
    return older, np.where((point + 1) % n_time > 0, point + 1, NONE)


def passed_smoothing(
    passing: Passing, original: Smoothing, fit: Floats, widen: float | None, into: PriorList
) -> Smoothing:
    """Without `widen`, the grid is held at the parent's fit."""
    none = np.full(3, NONE)
    if widen is None or passing.constant.all():
        priors = np.full(original.priors.shape, NONE)
        return replace(original, priors=priors, constants=fit, mulstd_priors=none)
    priors = passing.priors(_following(original), widen, into)
    priors[passing.constant, PriorKind.level] = NONE
    constants = np.where(passing.constant, fit, np.nan)
    return replace(original, priors=priors, constants=constants, mulstd_priors=none)
