"""Joint draws of all places' coefficients.

The spreads are drawn first, from the normal approximation to the posterior of their logs. Each
draw of them serves a batch of draws of the effects, from the Gaussian model at the mode. Draws come
in opposite pairs, which steadies means and medians.

An assumed rate is held in the fit, so that it cannot soak up misfit. The model is fitted again
with it at each end of its range. Each draw then takes its own value from the range, and the
effects move with it, along the line from the mode to that end. Places' effects on a rate
that they have no data on are held and drawn in the same way.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.averages import Basis
from dismod_py.hierarchy.design import log_assumed
from dismod_py.hierarchy.fit import Fit, Priors, refitted
from dismod_py.hierarchy.problem import STOCKS, Multiplier, Problem, Source, Support
from dismod_py.hierarchy.spreads import TAIL_SCALES
from dismod_py.hierarchy.tree_solver import Factor
from dismod_py.inputs.population import from_the_top

STANDARD_MORTALITY_RANGE = 2.0
"""The factor, either way, within which other-cause mortality lies of the standard life table's."""
NEED_OMEGA = (
    Integrand.mtwith,
    Integrand.relrisk,
    Integrand.mtstandard,
    Integrand.susceptible,
    Integrand.withC,
)

_BATCHES = 16
Z_95 = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Posterior:
    """An anchor is a fit: the first at the assumed values, the others at the ends of their ranges.

    A draw is a mixture of the anchors, plus a deviation.
    """

    basis: Basis
    parents: Ints
    multipliers: tuple[Multiplier, ...]
    multiplier_columns: Ints  # among the shared coefficients
    knows_prevalence: bool
    remission_is_inferred: bool
    oldest_cases: float  # the age up to which rows show the cases or their deaths
    is_linear: bool  # whether deviations come from the linearised model, and so pass through it
    bases: Floats  # (anchor, rate, feature)
    shared: Floats  # (anchor, coefficient)
    nodes: Floats  # (anchor, node, coefficient)
    mixture: Floats  # (draw, anchor); each draw's sum to one
    shared_deviations: NDArray[np.float32]  # (coefficient, draw)
    node_deviations: NDArray[np.float16]  # (node, coefficient, draw)

    def first(self, count: int | None) -> "Posterior":
        """With only so many of the draws."""
        return dataclasses.replace(
            self,
            mixture=self.mixture[:count],
            shared_deviations=self.shared_deviations[..., :count],
            node_deviations=self.node_deviations[..., :count],
        )

    def log_ratios(self) -> Floats:
        """(1 + draws, multiplier), for one unit of its covariate."""
        anchors = self.shared[:, self.multiplier_columns]
        deviations = self.shared_deviations[self.multiplier_columns].T
        return np.vstack([anchors[0], self.mixture @ anchors + deviations])

    def place_levels(self) -> dict[Rate, Floats]:
        """(1 + draws, node): the log ratio of each place's level to the root's, covariates apart.

        The level is a rate's first local coefficient.
        """
        levels = {}
        for rate, column in zip(*np.unique(self.basis.local_rate, return_index=True), strict=True):
            anchors, deviations = self.nodes[:, :, column], self.node_deviations[:, column].T
            effects = np.vstack([anchors[0], self.mixture @ anchors + deviations])
            for node in from_the_top(self.parents):
                if self.parents[node] != NONE:
                    effects[:, node] += effects[:, self.parents[node]]
            levels[Rate(rate)] = effects
        return levels


def _stratified(count: int, rng: np.random.Generator) -> Floats:
    """Standard normal deviates, one from each of `count` equally likely ranges."""
    return rng.permutation([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)])


def _paired(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> Floats:
    half = rng.standard_normal((*shape, (count + 1) // 2))
    return np.concatenate([half, -half], axis=-1)[..., :count]


def _scales(shares: Floats, count: int, rng: np.random.Generator) -> Floats:
    """(effect, count): scales of heavy tails, each about as often as its share."""
    ranks = np.tile(np.arange(count), (len(shares), 1)) + rng.random((len(shares), 1))
    ranks = rng.permuted(ranks, axis=1) / count
    return TAIL_SCALES[(ranks[..., None] > np.cumsum(shares, axis=1)[:, None, :-1]).sum(axis=2)]


def _batches(count: int) -> list[Ints]:
    return np.array_split(np.arange(count), min(_BATCHES, max(count // 2, 1)))


def _batches_priors(fitted: Fit, count: int, rng: np.random.Generator) -> Iterator[Priors]:
    model, priors = fitted.model, fitted.priors
    deviates = np.array([_stratified(count, rng) for _ in fitted.spread_covariance])
    changes = np.linalg.cholesky(fitted.spread_covariance) @ deviates.reshape(-1, count)
    scales = _scales(fitted.study_scales, count, rng)
    heavy = model.has_tails(model.design.series_spread)
    widest = np.maximum(priors.inflation.series[heavy], TAIL_SCALES[-1] ** 2)
    for change, scale in zip(changes.T, scales.T, strict=True):
        log_spreads, series = priors.log_spreads.copy(), priors.inflation.series.copy()
        log_spreads[model.learned] += change
        series[heavy] = np.where(scale == TAIL_SCALES[-1], widest, scale**2)
        inflation = dataclasses.replace(priors.inflation, series=series)
        yield dataclasses.replace(priors, log_spreads=log_spreads, inflation=inflation)


def laplace_deviations(fitted: Fit, count: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Of the shared coefficients and of the nodes' effects, from the mode."""
    model, point, mode = fitted.model, fitted.point, fitted.point.effects
    terms = point.terms(model, fitted.priors.scatter(model))
    observed = point.observed(model, terms)
    batches = _batches(count)
    of_shared = np.empty((*mode.shared.shape, count), np.float32)
    of_nodes = np.empty((*mode.nodes.shape, count), np.float16)
    for batch, priors in zip(batches, _batches_priors(fitted, len(batches), rng), strict=True):
        weights = terms.weights(priors.scatter(model))
        factor = Factor(model.tree, point.jacobian, weights, priors.variances(model))
        shared, nodes = factor.whitened_means(observed)
        shared = model.feasible(factor, shared + _paired(mode.shared.shape, len(batch), rng))
        shared, nodes = factor.downward(shared, nodes + _paired(mode.nodes.shape, len(batch), rng))
        of_shared[:, batch] = shared - mode.shared[:, None]
        of_nodes[:, :, batch] = nodes - mode.nodes[:, :, None]
    return of_shared, of_nodes


def _shared_errors(fitted: Fit, factor: Factor) -> Floats:
    """For each row, the standard deviation of an error that it shares with its whole series.

    A source that is itself a model states errors that do not average out over its rows. That shows
    in rows that scatter much less than their errors say. The rest of their variance is shared.
    """
    model, rows = fitted.model, fitted.model.problem.rows
    terms = fitted.point.terms(model, fitted.priors.scatter(model))
    errors = np.zeros(len(rows))
    covering = model.used & (rows.source != Source.study) & (rows.cases >= 1)
    for kind in np.unique(rows.integrand[covering]):
        chosen = covering & (rows.integrand == kind)
        free = np.maximum(1 - (factor.weights * fitted.row_variances)[chosen], 0.0).sum()
        scattered = (terms.deviance * terms.trust)[chosen].sum() / max(free, 1.0)
        if scattered < 1 - 3 * np.sqrt(2 / max(free, 1.0)):
            errors[chosen] = np.sqrt((1 - scattered) / rows.cases[chosen])
    return errors


def _add_what_was_held(fitted: Fit, deviations: tuple[Any, Any], rng: np.random.Generator) -> None:
    """Give each draw its own shared errors and held effects, and move it as the fit would move."""
    model, priors, jacobian = fitted.model, fitted.priors, fitted.point.jacobian
    rows, count, spreads = model.problem.rows, deviations[0].shape[1], model.design.held_spread
    if (rows.source == Source.study).all() and (spreads == NONE).all():
        return
    weights = fitted.point.terms(model, priors.scatter(model)).weights(priors.scatter(model))
    factor = Factor(model.tree, jacobian, weights, priors.variances(model))
    errors = _shared_errors(fitted, factor)
    if not errors.any() and (spreads == NONE).all():
        return
    batches = _batches(count)
    for batch, drawn in zip(batches, _batches_priors(fitted, len(batches), rng), strict=True):
        held = np.zeros((*spreads.shape, len(batch)))
        sizes = np.sqrt(model.held_variances(drawn)[spreads != NONE])
        held[spreads != NONE] = sizes[:, None] * _paired(sizes.shape, len(batch), rng)
        deviates = _paired((len(spreads), len(Integrand)), len(batch), rng)
        observed = errors[:, None] * deviates[rows.node, rows.integrand]
        observed -= model.tree.local_times(jacobian, held)
        shared, nodes = factor.whitened_means(observed)
        if len(model.design.least):  # the shared coefficients must keep their constraints
            shared[:] = 0.0
        shared, nodes = factor.downward(shared, nodes)
        deviations[0][..., batch] += shared
        deviations[1][..., batch] += nodes + held


def _ends(problem: Problem, base: Floats, ages: int) -> list[tuple[Rate, Floats, Floats]]:
    """For each assumed rate with a range, the base features at its lower and its upper end."""
    ends = []
    for rate, plan in problem.rates.items():
        assumption = plan.assumption
        if plan.support != Support.assumed or (assumption and assumption.lower == assumption.upper):
            continue
        lower, upper = base.copy(), base.copy()
        for moved, sign in ((lower, -1), (upper, 1)):
            if assumption is None:
                moved[rate, :ages] += sign * np.log(STANDARD_MORTALITY_RANGE)
            else:
                change = log_assumed(assumption, sign * Z_95) - log_assumed(assumption, 0.0)
                moved[rate, :ages] += change
        ends.append((rate, lower, upper))
    return ends


def posterior_from(
    fitted: Fit, deviations: tuple[Any, Any], is_linear: bool, rng: np.random.Generator
) -> Posterior:
    problem, basis, mode = fitted.model.problem, fitted.model.design.basis, fitted.point.effects
    count = deviations[0].shape[1]
    _add_what_was_held(fitted, deviations, rng)
    order = rng.permutation(count)  # so that any first few draws are a fair sample
    bases, anchors, shares = [basis.base], [mode], []
    for rate, *ends in _ends(problem, basis.base, len(basis.grid.ages)):
        matters = (
            rate != Rate.omega or (problem.rows.measure(*NEED_OMEGA) & fitted.model.used).any()
        )
        steps = _stratified(count, rng) / Z_95
        bases += ends
        anchors += [refitted(fitted, base) if matters else mode for base in ends]
        shares += [np.maximum(-steps, 0.0), np.maximum(steps, 0.0)]
    of_cases = problem.rows.measure(*STOCKS, Integrand.mtspecific)
    return Posterior(
        basis,
        problem.parents,
        problem.multipliers,
        fitted.model.design.multipliers,
        problem.knows_prevalence,
        Rate.rho in problem.rates and problem.rates[Rate.rho].support == Support.inferred,
        float(problem.rows.ages[of_cases & fitted.model.used].max(initial=0.0)),
        is_linear,
        np.array(bases),
        np.array([anchor.shared for anchor in anchors]),
        np.array([anchor.nodes for anchor in anchors]),
        np.column_stack([np.ones(count) - sum(shares), *shares]),
        *(deviation[..., order] for deviation in deviations),
    )
