"""Draws from the posterior itself, by NUTS, with the Laplace fit as its start and its scale.

The effects and their spreads are sampled together, and each study's bias has the mixture of its
heavy tails. The rows' scatter and the proportion of outlying studies stay at their estimates. So
does the choice of the bends of an age curve that are sharp, as chains seldom move between choices.

With l the log of an effect's spread and l0 its estimate, the effect is y exp(κ (l - l0)), where y
is normal as in the Laplace fit. κ is 1 for an effect that no row depends on, and 0 for one that the
rows would fix if the other effects stood still. That spares the sampler most of a funnel, and never
stretches one term of a sum that the data hold.
"""

import itertools
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints, starts
from dismod_py.common.errors import Fault, InputError, some_of
from dismod_py.common.limits import Limit
from dismod_py.engine.sampling import nuts
from dismod_py.engine.threads import Workers
from dismod_py.hierarchy.fit import Fit, Point
from dismod_py.hierarchy.problem import Problem, Support
from dismod_py.hierarchy.spreads import TAIL_SCALES, prior_precision
from dismod_py.hierarchy.tree_solver import Effects, Factor
from dismod_py.workspace.reporter import Reporter

ROWS = Limit("max_estimate_mcmc_rows", 5_000)
PLACES = Limit("max_estimate_mcmc_places", 200)


def refuse_what_cannot_be_sampled(problem: Problem) -> None:
    nuts.require_sampler()
    remedy = "MCMC would take many hours. Leave out --mcmc."
    ROWS.check(len(problem.rows), "There are {} data rows", remedy, "data")
    PLACES.check(len(problem.parents), "There are {} places", remedy, "node")
    for (rate, plan), column in itertools.product(
        problem.rates.items(), ("lower", "upper", "age_trend")
    ):
        if plan.support != Support.assumed and getattr(plan.settings, column):
            message = (
                f"`estimate --mcmc` cannot sample a model in which {rate.name} has {column} in the "
                "rate table. Make that null, or leave out --mcmc."
            )
            raise InputError(Fault(message, "rate", column=column))


class LogPosterior:
    """In whitened coordinates: those of the effects that exist, and then of the log spreads."""

    def __init__(self, fitted: Fit) -> None:
        self._fitted, model, priors = fitted, fitted.model, fitted.priors
        self._scatter = priors.scatter(model)
        weights = fitted.point.terms(model, self._scatter).weights(self._scatter)
        self._factor = Factor(model.tree, fitted.point.jacobian, weights, priors.variances(model))
        self._exists = [group != NONE for group in model.groups]
        self._edges = starts(np.array([exists.sum() for exists in self._exists]))
        self.group: Ints = self._flat(model.groups)
        self._mode = self._flat(fitted.point.effects.parts)
        information = model.tree.gathered(fitted.point.jacobian**2, weights, self._factor.width)
        self._kappa = 1 / (
            1 + self._flat(information.parts) * self._flat(self._factor.priors.parts)
        )
        self._heavy = model.heavy[self.group] & (np.arange(len(self.group)) >= self._edges[2])
        self._log_shares = np.log(priors.study_tails / TAIL_SCALES)
        self._inflation = np.where(self._heavy, 1.0, self._flat(priors.inflation.parts))

        sampled = model.learned & np.isin(np.arange(len(model.learned)), self.group)
        self.sampled, among = np.flatnonzero(sampled), sampled[model.learned]
        self._root = np.linalg.cholesky(fitted.spread_covariance[np.ix_(among, among)])
        self._precision = prior_precision([model.design.spreads[k] for k in self.sampled])
        self.size = len(self.group) + len(self.sampled)

    def _flat(self, parts: tuple[Any, ...]) -> Any:
        return np.concatenate([x[exists] for x, exists in zip(parts, self._exists, strict=True)])

    def shaped(self, flat: Floats) -> Effects:
        parts = [np.zeros(exists.shape) for exists in self._exists]
        for k, exists in enumerate(self._exists):
            parts[k][exists] = flat[self._edges[k] : self._edges[k + 1]]
        return Effects(*parts)

    def values(self, position: Floats) -> tuple[Floats, Floats]:
        """The effects, and the changes of all log spreads from their estimates."""
        change = np.zeros(len(self._fitted.model.learned))
        change[self.sampled] = self._root @ position[len(self.group) :]
        deviation = self._factor.deviation(self.shaped(position))
        stretch = np.exp(self._kappa * change[self.group])
        return (self._mode + self._flat(deviation.parts)) * stretch, change

    def _prior_cost(self, effects: Floats, log_spreads: Floats) -> tuple[float, Floats]:
        """The negative log prior of the effects, and for each the precision that it feels."""
        precision = np.exp(-2 * log_spreads[self.group]) / self._inflation
        halves = effects**2 * precision / 2
        logs = self._log_shares - halves[self._heavy, None] / TAIL_SCALES**2
        halves[self._heavy] = -np.logaddexp.reduce(logs, axis=1)
        precision[self._heavy] *= np.exp(logs + halves[self._heavy, None]) @ TAIL_SCALES**-2.0
        return float(halves.sum() + log_spreads[self.group].sum()), precision

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        model, (flat, change) = self._fitted.model, self.values(position)
        if not (np.abs(flat) < 1e3).all():
            return -np.inf, np.zeros(self.size)
        effects, log_spreads = self.shaped(flat), self._fitted.priors.log_spreads + change
        point = Point.at(model, effects)
        terms, jacobian = point.terms(model, self._scatter), point.jacobian
        by_row = terms.weights(self._scatter) * terms.residual
        cost, precision = self._prior_cost(flat, log_spreads)
        gradient = (
            self._flat(model.tree.gathered(jacobian, by_row, self._factor.width).parts)
            - precision * flat
        )

        unusual = (log_spreads - model.usual)[self.sampled]
        cost += terms.cost[model.used].sum() + unusual @ self._precision @ unusual / 2
        stretch = self._kappa * change[self.group]
        slopes = precision * flat**2 - 1 + self._kappa * (gradient * flat + 1)
        of_prior = self._precision @ unusual
        by_spread = np.bincount(self.group, slopes, len(change))[self.sampled] - of_prior
        whitened = self._factor.whitened_gradient(self.shaped(gradient * np.exp(stretch)))
        return stretch.sum() - cost, np.append(self._flat(whitened.parts), self._root.T @ by_spread)


def mcmc_deviations(
    fitted: Fit, count: int, rng: np.random.Generator, workers: Workers, reporter: Reporter
) -> tuple[tuple[Any, Any], nuts.Diagnostics, list[str]]:
    """As `laplace_deviations`; with the diagnostics of the chains, and their warnings."""
    density, spreads, mode = LogPosterior(fitted), fitted.model.design.spreads, fitted.point.effects
    with reporter.progress("MCMC", nuts.total_steps(count)) as advance:
        chains = nuts.sample(density, density.size, count, rng, workers.threads, advance)

    def quantities(position: Floats) -> Floats:
        effects, change = density.values(position)
        return np.append(effects, change[density.sampled])

    def names(indices: Ints) -> str:
        chosen = (spreads[k] for k in np.append(density.group, density.sampled)[indices])
        distinct = list(dict.fromkeys(f"{spread.kind} ({spread.target})" for spread in chosen))
        return f"the terms for {some_of(distinct, len(distinct))}"

    values = np.apply_along_axis(quantities, 2, chains.positions)
    draws = [density.shaped(draw) for draw in rng.permutation(chains.kept(values))]
    shared = np.stack([draw.shared - mode.shared for draw in draws], axis=-1)
    nodes = np.stack([draw.nodes - mode.nodes for draw in draws], axis=-1)
    diagnostics = chains.diagnose(values)
    deviations = shared.astype(np.float32), nodes.astype(np.float16)
    return deviations, diagnostics, list(diagnostics.warnings(names))
