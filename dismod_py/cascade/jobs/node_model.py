"""The model and the data of one job."""

import hashlib
from dataclasses import replace

import numpy as np

from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, Job
from dismod_py.cascade.jobs.handed_down import child_smoothings, first_own
from dismod_py.cascade.jobs.priors import Passing, PriorList, joined, passed_smoothing
from dismod_py.common.arrays import NONE, Floats, Ints, look_up
from dismod_py.engine.model.structure import Measurements, Model


def generator(study: CascadeInputs, job: Job, purpose: str) -> np.random.Generator:
    """Seeded by the node's name, so that no other job, nor their order, has a say."""
    text = repr((study.seed, study.names[job.node], job.split_value, purpose))
    return np.random.default_rng(int.from_bytes(hashlib.sha256(text.encode()).digest()))


def at_node(study: CascadeInputs, node: int) -> Model:
    """The database's model with another parent node, and still with its own priors."""
    model = study.model
    if node == model.parent_node:
        return model
    branch = int(np.searchsorted(model.children, study.path_to(node)[1]))
    children = study.children(node)
    rates = tuple(
        replace(rate, child_smoothings=child_smoothings(model, rate, branch, len(children)))
        for rate in model.rates
    )
    return replace(model, parent_node=node, children=children, rates=rates)


def _with_centred_effects(model: Model) -> Model:
    """The means and constants of the children's effects say where the root's children lie.
    Further down they would be applied again at each level, so they become zero."""
    smoothings, means = list(model.smoothings), model.priors.mean
    used = np.unique(np.concatenate([rate.child_smoothings for rate in model.rates]))
    priors = model.priors
    for k in used[used != NONE].tolist():
        smoothing = smoothings[k]
        off = look_up(means, smoothing.priors, 0.0) != 0
        copies = priors.take(smoothing.priors[off])
        ids = smoothing.priors.copy()
        ids[off] = len(priors.mean) + np.arange(off.sum())
        limits = {end: getattr(copies, end) - copies.mean for end in ("lower", "upper", "mean")}
        priors = joined(priors, replace(copies, **limits))
        smoothings[k] = replace(smoothing, priors=ids, constants=smoothing.constants * 0.0)
    return replace(model, priors=priors, smoothings=tuple(smoothings))


def with_passed_priors(study: CascadeInputs, job: Job, handed: Floats | None) -> Model:
    """`handed` is the parent's fit and draws for this job. Without it, priors stay as they are."""
    model, variables, recipe = at_node(study, job.node), study.variables, study.recipe
    if job.node != study.model.parent_node:
        model = _with_centred_effects(model)
    if handed is None:
        return model
    # Zero sums settle a level that the priors now give, and would fight it.
    model = replace(model, zero_sum_rates=frozenset(), zero_sum_groups=frozenset())
    priors, smoothings = PriorList(model.priors), list(model.smoothings)
    rates, multipliers = list(model.rates), list(model.multipliers)
    frozen = recipe.freeze_below is not None and job.level > recipe.freeze_below
    first = first_own(variables)
    for number in np.unique(variables.piece[variables.n_random :]).tolist():
        piece, index = variables.pieces[number], np.flatnonzero(variables.piece == number)
        k, vectors, original = (
            piece.multiplier,
            handed[:, index - first],
            smoothings[piece.smoothing],
        )
        reach = np.inf if k == NONE else study.max_mulcov[k]
        passing = Passing(study.model, variables, index, vectors, reach)
        if piece.mulstd != NONE:
            alone, chosen = np.array([NONE]), original.mulstd_priors.copy()
            chosen[piece.mulstd] = passing.priors((alone, alone), recipe.widen, priors)[0, 0]
            smoothings[piece.smoothing] = replace(original, mulstd_priors=chosen)
            continue
        if k == NONE:
            rates[piece.rate] = replace(rates[piece.rate], parent_smoothing=len(smoothings))
        else:
            multipliers[k] = replace(multipliers[k], group_smoothing=len(smoothings))
        widen = None if frozen and k != NONE else recipe.widen
        smoothings.append(passed_smoothing(passing, original, vectors[0], widen, priors))
    return replace(
        model,
        priors=priors.all(),
        smoothings=tuple(smoothings),
        rates=tuple(rates),
        multipliers=tuple(multipliers),
    )


def _evenly(groups: Ints, count: int, rng: np.random.Generator) -> Ints:
    """`count` positions at random, with each group giving as near the same number as it can."""
    shuffled = rng.permutation(len(groups))
    order = np.argsort(groups[shuffled], kind="stable")
    rank, in_order = np.zeros(len(groups), np.int64), groups[shuffled[order]]
    rank[order] = np.arange(len(order)) - np.searchsorted(in_order, in_order)
    return np.sort(shuffled[np.argsort(rank, kind="stable")[:count]])


def rows_of(study: CascadeInputs, job: Job) -> Measurements:
    """The rows that the job fits: of its node and below, of its split value, and not too many."""
    data, (under, child) = study.data, study.branches(job.node)
    chosen = under[data.rows.node] & ~data.held_out
    if (difference := study.split_difference(job)) is not None:
        of_row = data.rows.differences[:, study.split]
        chosen &= (of_row == difference) | ~np.isin(of_row, study.split_differences)
    data = data.take(chosen)
    data = replace(data, rows=replace(data.rows, child=child[data.rows.node]))
    if study.recipe.max_rows is not None and len(data.rows) > study.recipe.max_rows:
        groups = data.rows.child * len(study.model.integrands) + data.rows.integrand_id
        data = data.take(_evenly(groups, study.recipe.max_rows, generator(study, job, "rows")))
    return data
