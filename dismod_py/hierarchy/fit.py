"""The fit: the mode of the effects, and the spreads that the data favour.

Each iteration linearises the log values of the rows, which leaves a Gaussian model. The effects
take a Gauss-Newton step towards its mean. The log spreads take a Newton step on its marginal
likelihood, with the average of the observed and the expected information as the curvature.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints, look_up
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.averages import places_covariates, points_of
from dismod_py.hierarchy.design import Design, design_of
from dismod_py.hierarchy.likelihood import RowTerms, row_terms
from dismod_py.hierarchy.problem import Problem, Source, Support
from dismod_py.hierarchy.spreads import (
    CURVE_TAILS,
    STUDY_TAILS,
    prior_precision,
    revised_study_tails,
    tails_of,
)
from dismod_py.hierarchy.tree_solver import Effects, Factor, Tree

_MOST_ITERATIONS = 80
_FIRST_SCATTER = (1.0, 0.5, 0.25)  # the rows' least scatter while the model is far from them
_LONGEST_STEP = 3.0  # in a log rate
_LONGEST_SPREAD_STEP = 0.7
_NOISE = 0.01  # in the cost, as the steps of the equation move with the rates
_NEAR = 10.0  # the gain of a step that ends near the mode
_LEAST_SCATTER = 0.004
_POPULATION_TILT = 0.012  # per year of age: how far countries lie from the standard population
_NEARLY_ALL = 0.85
_BIRTH_DOUBT = 0.4  # the largest standard deviation of a log prevalence at birth that is shown


class Model:
    """A problem with its design: all that stays the same during a fit."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self.problem, self.design, rows = problem, design, problem.rows
        self.tree = Tree(problem.parents, problem.root, rows)
        self.used = ~problem.held_out
        grid = design.basis.grid
        shift = rows.covariates[:, problem.rate_covariates] - places_covariates(rows, grid)
        self.points = points_of(rows, grid, problem.weights, problem.knows_prevalence, shift)
        is_high = rows.measure(Integrand.prevalence) & (rows.cases > _NEARLY_ALL * rows.size)
        self.nearly_full = np.flatnonzero(is_high & (rows.source == Source.study))
        self.learned = np.array([spread.doubt > 0 for spread in design.spreads])
        self.usual = np.log([spread.usual for spread in design.spreads])
        self.most = np.log([spread.most for spread in design.spreads])
        self.heavy = np.array([spread.heavy_tails for spread in design.spreads])
        self.precision = prior_precision([spread for spread in design.spreads if spread.doubt > 0])

    @property
    def groups(self) -> tuple[Ints, Ints, Ints]:
        """The spread of each effect."""
        return self.design.shared_spread, self.design.node_spread, self.design.series_spread

    def has_tails(self, group: Ints) -> Bools:
        return look_up(self.heavy, group, False)

    def measurement_effects(self, shared: Floats) -> Floats:
        terms = self.design.measurement_terms
        return terms @ shared[len(shared) - terms.shape[1] :]

    def misfit(self, shared: Floats) -> Floats:
        """The part of `measurement_effects` that no covariate explains."""
        terms, count = self.design.measurement_terms, self.design.misfit_terms
        return terms[:, :count] @ shared[len(shared) - terms.shape[1] :][:count]

    def linearised(self, effects: Effects) -> tuple[Floats, Floats]:
        """Each row's log value without its study's effect, and the derivatives."""
        basis, terms = self.design.basis, self.design.measurement_terms
        features = basis.features(effects.shared, self.tree.totals(effects.nodes))
        values, jacobian = basis.linearised(features, self.points)
        jacobian[:, jacobian.shape[1] - terms.shape[1] :] = terms
        return values + self.measurement_effects(effects.shared), jacobian

    def weighting_variances(self, effects: Effects) -> Floats:
        """Of each row's log value, from not knowing the ages of its people.

        A real population is taken to be the standard one times exp(g age), with g normal.
        """
        rows, points, basis = self.problem.rows, self.points, self.design.basis
        if not self.problem.weights.population.is_standard:
            return np.zeros(len(rows))
        features = basis.features(effects.shared, self.tree.totals(effects.nodes))
        older = points._replace(weight=points.weight * np.exp(_POPULATION_TILT * points.age))
        change = basis.log_values(features, older) - basis.log_values(features, points)
        return np.where(rows.weight == NONE, change**2, 0.0)

    def held_variances(self, priors: "Priors") -> Floats:
        return look_up(np.exp(2 * priors.log_spreads), self.design.held_spread, 0)

    def feasible(self, factor: Factor, whitened: Floats) -> Floats:
        """The nearest whitened shared coefficients, by column, that keep the constraints."""
        matrix, least = self.design.constraints @ factor.shared_root, self.design.least
        whitened = whitened.copy()
        for k in np.flatnonzero((matrix @ whitened < least[:, None]).any(axis=0)):
            from scipy.optimize import nnls

            # Least-distance programming, by non-negative least squares on its dual.
            rows = np.column_stack([matrix, least - matrix @ whitened[:, k]])
            rows /= np.linalg.norm(matrix, axis=1, keepdims=True)
            rows[:, -1] /= (scale := rows[:, -1].max())
            target = np.eye(rows.shape[1])[-1]
            residual = rows.T @ nnls(rows.T, target, maxiter=30 * len(rows))[0] - target
            whitened[:, k] -= scale * residual[:-1] / residual[-1]
        return whitened


@dataclass(frozen=True)
class Priors:
    """The log spreads, and the factors by which heavy tails widen single effects' variances."""

    log_spreads: Floats
    inflation: Effects
    study_tails: Floats  # the share of the studies at each of TAIL_SCALES
    weighting: Floats  # `Model.weighting_variances`

    def variances(self, model: Model) -> Effects:
        squares, pairs = (
            np.exp(2 * self.log_spreads),
            zip(model.groups, self.inflation.parts, strict=True),
        )
        return Effects(*(look_up(squares, group, 0) * inflation for group, inflation in pairs))

    def scatter(self, model: Model) -> Floats:
        """τ² of each row."""
        learned = np.exp(2 * self.log_spreads)[model.design.row_spread]
        return learned + self.weighting + _LEAST_SCATTER**2


@dataclass(frozen=True)
class Point:
    """Effects, with the model linearised there."""

    effects: Effects
    log_values: Floats
    jacobian: Floats

    @classmethod
    def at(cls, model: Model, effects: Effects) -> "Point":
        return cls(effects, *model.linearised(effects))

    def terms(self, model: Model, scatter: Floats) -> RowTerms:
        """A bias cannot lift a proportion past one. So a row that is near one already, and that
        the bias would lift further, says nothing against that bias."""
        rows, effects = model.problem.rows, self.effects
        of_study, full = effects.series[model.tree.series], model.nearly_full
        eta, used = self.log_values + of_study, model.used.copy()
        if len(full):
            bias = (of_study + model.measurement_effects(effects.shared))[full]
            excess = eta[full] - np.log(rows.cases[full] / rows.size[full])
            eta[full] -= np.maximum(np.minimum(bias, excess), 0.0)
            used[full] &= (excess <= 0) | (excess > bias)
        terms = row_terms(rows, eta, scatter)
        return dataclasses.replace(terms, trust=terms.trust * used)

    def observed(self, model: Model, terms: RowTerms) -> Floats:
        """(row, 1): what the rows observe in the linearised model."""
        shared, nodes, series = self.effects.parts
        fitted = model.tree.times(self.jacobian, shared, nodes) + series[model.tree.series]
        return (fitted + terms.residual)[:, None]


@dataclass(frozen=True)
class Fit:
    model: Model
    point: Point
    priors: Priors
    spread_covariance: Floats  # of the logs of those that are learned
    variances: Effects
    row_variances: Floats  # of each row's log value with its study's effect
    study_scales: Floats  # `Tails.shares` of the series that have heavy tails
    iterations: int
    converged: bool


def _product(a: Effects, b: Effects, variances: Effects) -> float:
    """a' b in the metric of the prior."""
    triples = zip(a.parts, b.parts, variances.parts, strict=True)
    return sum(float(((x * y)[v > 0] / v[v > 0]).sum()) for x, y, v in triples)


def _step(
    model: Model, point: Point, target: Effects, factor: Factor, scatter: Floats, terms: RowTerms
) -> tuple[Point, float, bool]:
    """A point on the way to the target that costs less; by how much; and if the target overshot.

    It does where the data press a rate towards zero, as the linearised model lacks that curvature.
    A step that gains much less than it should is cut to the lowest point of a parabola.
    """
    basis, tree, start, variances = model.design.basis, model.tree, point.effects, factor.priors
    if (model.design.constraints @ start.shared < model.design.least - 1e-6).any():
        return Point.at(model, target), np.inf, False
    way = Effects(*(b - a for a, b in zip(start.parts, target.parts, strict=True)))
    change = basis.features(way.shared, tree.totals(way.nodes)) - basis.base
    share = min(1.0, _LONGEST_STEP / max(np.abs(change[:, :, : len(basis.grid.ages)]).max(), 1e-9))
    of_rows = tree.times(point.jacobian, way.shared, way.nodes) + way.series[tree.series]
    slope = (factor.weights * terms.residual) @ of_rows - _product(start, way, variances)
    cost = terms.cost[model.used].sum() + _product(start, start, variances) / 2
    for attempt in range(6):
        trial = Point.at(model, start.towards(target, share))
        gain = cost - trial.terms(model, scatter).cost[model.used].sum()
        gain -= _product(trial.effects, trial.effects, variances) / 2
        if gain > share * slope / 4 - _NOISE:
            return trial, gain, attempt > 0
        share *= np.fmax(share * slope / (share * slope - gain) / 2, 0.2)
    return point, 0.0, True


def _descend(
    model: Model, point: Point, priors: Priors, least_scatter: float = 0.0
) -> tuple[Point, float, Factor, Effects, Floats]:
    """One step. Also returns its gain, and the Gaussian model that it was taken in: the factor,
    the mean, and the rows' residuals from it. A mean that overshot gives way to the point."""
    scatter = np.maximum(priors.scatter(model), least_scatter**2)
    terms = point.terms(model, scatter)
    factor = Factor(model.tree, point.jacobian, terms.weights(scatter), priors.variances(model))
    observed = point.observed(model, terms)
    shared, nodes = factor.whitened_means(observed)
    means, fitted = factor.completed(
        observed, *factor.downward(model.feasible(factor, shared), nodes)
    )
    moved, gain, overshot = _step(model, point, means.column(0), factor, scatter, terms)
    if overshot and gain < _NEAR:
        return moved, gain, factor, moved.effects, moved.terms(model, scatter).residual
    return moved, gain, factor, means.column(0), (observed - fitted)[:, 0]


class _Damper:
    """Shortens the steps of each quantity that oscillates."""

    def __init__(self, pace: float) -> None:
        self._most, self._pace, self._last = pace, np.array(pace), np.array(0.0)

    def pace(self, step: Floats) -> Floats:
        turned = step * self._last < -0.5 * self._last**2
        self._pace = np.where(turned, self._pace / 2, np.minimum(self._pace * 1.2, self._most))
        self._last = step
        return self._pace


class _SpreadLearner:
    """Newton's method for the log spreads, and a fixed-point iteration for the heavy tails."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._of_spreads, self._of_tails = _Damper(1.0), [_Damper(0.7) for _ in model.groups]
        self.covariance = np.asarray(np.linalg.inv(model.precision), np.float64)
        self.expected_gain = np.inf

    def _information(self, factor: Factor, means: Effects, of_rows: Floats) -> Floats:
        """2 q' P q, where column j of q is the part of the fitted values that spread j governs,
        and P the marginal precision of the observations."""
        model, numbers = self.model, np.flatnonzero(self.model.learned)
        shared, nodes, series = (
            values[..., None] * (group[..., None] == numbers)
            for values, group in zip(means.parts, model.groups, strict=True)
        )
        parts = model.tree.times(factor.jacobian, shared, nodes) + series[model.tree.series]
        parts += of_rows[:, None] * (model.design.row_spread[:, None] == numbers)
        information = parts.T @ (factor.weights[:, None] * (parts - factor.solve(parts)[1]))
        return information + information.T

    def revised(self, priors: Priors, factor: Factor, means: Effects, residuals: Floats) -> Priors:
        model, count = self.model, len(self.model.learned)
        self.variances, self.row_variances = factor.variances()
        spreads, weights = np.exp(priors.log_spreads), factor.weights
        own_scatter = spreads[model.design.row_spread] ** 2
        informed = own_scatter * weights * (1 - weights * self.row_variances)
        squares = own_scatter * (weights * residuals) ** 2
        gradient = np.bincount(model.design.row_spread, squares - informed, count)
        expected = np.bincount(model.design.row_spread, 2 * informed**2, count)

        inflation = Effects(*map(np.copy, priors.inflation.parts))
        for k, group in enumerate(model.groups):
            mean, variance, prior = (x.parts[k] for x in (means, self.variances, factor.priors))
            acts, heavy = group != NONE, model.has_tails(group)
            informed = 1 - variance[acts] / prior[acts]
            slopes = mean[acts] ** 2 / prior[acts] - informed
            of_studies = group is model.design.series_spread
            shares = priors.study_tails if of_studies else CURVE_TAILS
            tails = tails_of(
                mean[heavy], variance[heavy], prior[heavy], spreads[group[heavy]], shares
            )
            slopes[heavy[acts]] = tails.gradient
            change = np.log(tails.inflation / inflation.parts[k][heavy])
            inflation.parts[k][heavy] *= np.exp(self._of_tails[k].pace(change) * change)
            if of_studies:
                self.study_scales = tails.shares
                study_tails = revised_study_tails(tails.shares[informed[heavy[acts]] > 1e-6])
            gradient += np.bincount(group[acts], slopes, count)
            expected += np.bincount(group[acts], 2 * informed**2, count)

        learned = model.learned
        information = self._information(factor, means, own_scatter * weights * residuals)
        information += np.diag(np.maximum(expected[learned] / 2 - np.diag(information), 0.0))
        self.covariance = np.asarray(np.linalg.inv(information + model.precision), np.float64)
        gradient = gradient[learned] - model.precision @ (priors.log_spreads - model.usual)[learned]
        room = (model.most - priors.log_spreads)[learned]
        free, step = (room > 1e-9) | (gradient < 0), np.zeros(len(gradient))
        step[free] = np.linalg.solve((information + model.precision)[free][:, free], gradient[free])
        self.expected_gain = float(gradient @ step) / 2
        log_spreads = priors.log_spreads.copy()
        step = self._of_spreads.pace(step) * step.clip(-_LONGEST_SPREAD_STEP, _LONGEST_SPREAD_STEP)
        log_spreads[learned] += np.minimum(step, room)
        return Priors(log_spreads, inflation, study_tails, priors.weighting)


def _start(model: Model) -> tuple[Point, Priors]:
    zeros = Effects(*(np.zeros(group.shape) for group in model.groups))
    ones = Effects(*(part + 1 for part in zeros.parts))
    priors = Priors(model.usual, ones, STUDY_TAILS, np.zeros(len(model.used)))
    point = Point.at(model, zeros)
    for scatter in _FIRST_SCATTER:
        point = _descend(model, point, priors, scatter)[0]
    return point, dataclasses.replace(priors, weighting=model.weighting_variances(point.effects))


def _birth_is_shown(model: Model, point: Point, factor: Factor) -> bool:
    """Whether the rows pin down a factor on the prevalence at birth of all places together.

    Its other effects are held for that: how much places differ has no bearing on whether anyone is
    born with the condition. That most are would only show that the measures disagree.
    """
    basis, (shared, nodes, series) = model.design.basis, factor.priors.parts
    level, *others = np.flatnonzero(basis.shared_rate == Rate.pini)
    if basis.base[Rate.pini, 0] + point.effects.shared[level] >= np.log(0.5):
        return False
    doubt = np.linalg.norm(factor.shared_root[level])
    if _BIRTH_DOUBT <= doubt < np.sqrt(shared[level]) / 2:
        shared = shared.copy()
        shared[others] = 0.0
        held = Effects(shared, nodes * (basis.local_rate != Rate.pini), series)
        root = Factor(model.tree, factor.jacobian, factor.weights, held).shared_root
        doubt = np.linalg.norm(root[level])
    return bool(doubt < _BIRTH_DOUBT)


def fit(problem: Problem, each_iteration: Callable[[], None] = lambda: None) -> Fit:
    """A prevalence at birth that is only possible is dropped, unless the data show it."""
    model = Model(problem, design_of(problem))
    doubtful = Rate.pini in problem.rates and problem.rates[Rate.pini].support == Support.possible
    (point, priors), learner = _start(model), _SpreadLearner(model)
    tolerance = 0.02 + 2e-5 * len(problem.rows)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        each_iteration()
        point, gain, factor, means, residuals = _descend(model, point, priors)
        priors = learner.revised(priors, factor, means, residuals)
        converged = gain < 2 * tolerance and learner.expected_gain < tolerance
        if doubtful and (converged or iteration >= 4) and not _birth_is_shown(model, point, factor):
            return fit(problem.without_rate(Rate.pini), each_iteration)
        if converged:
            break
    return Fit(
        model,
        point,
        priors,
        learner.covariance,
        learner.variances,
        learner.row_variances,
        learner.study_scales,
        iteration,
        converged,
    )


def refitted(fitted: Fit, base: Floats) -> Effects:
    """The mode at other values of the assumed rates, with the spreads as they are."""
    model = fitted.model
    basis = dataclasses.replace(model.design.basis, base=base)
    model = Model(model.problem, dataclasses.replace(model.design, basis=basis))
    point = Point.at(model, fitted.point.effects)
    for iteration in range(_MOST_ITERATIONS // 4):
        point, gain, *_ = _descend(model, point, fitted.priors, 0.0 if iteration else 0.25)
        if iteration and gain < 0.1 + 1e-4 * len(model.used):
            break
    return point.effects
