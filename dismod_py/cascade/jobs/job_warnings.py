"""Where a node's own job cannot say what its parent's fit said of it."""

from collections.abc import Iterator

import numpy as np

from dismod_py.cascade.jobs.handed_down import Estimates, first_own, interpolation
from dismod_py.common.arrays import NONE, Bools, Floats
from dismod_py.common.names import Rate
from dismod_py.engine.model.constraints import Constraints
from dismod_py.engine.model.variables import Variables

MARK = "Warning:"
"""In a job's message, this goes before what its user must know."""
_NOTABLE_SHARE = 0.1
_NOTABLE_DEVIATIONS = 2.0


def lost_detail(estimates: Estimates) -> Iterator[str]:
    """A child's job has the parent's grid, which may lack knots that its effects had."""
    model, variables, fit = estimates.model, estimates.variables, estimates.vectors[0]
    for rate in Rate:
        first, worst = variables.parent_starts[rate], 0.0
        for child, start in enumerate(variables.child_starts[rate].tolist()):
            if NONE in (first, start):
                continue
            coarse = model.smoothings[model.rates[rate].parent_smoothing].grid
            fine = model.smoothings[model.rates[rate].child_smoothings[child]].grid
            parent, effect = fit[first : first + coarse.size], fit[start : start + fine.size]
            onto_fine = interpolation(coarse, fine)
            kept = (parent * np.exp(effect @ interpolation(fine, coarse))) @ onto_fine
            errors = np.abs(np.log(kept / (parent @ onto_fine)) - effect)
            worst = max(worst, errors[np.isfinite(errors)].max(initial=0.0))
        if worst > _NOTABLE_SHARE:
            yield (
                f"Its children's effects on {rate.name} vary where that rate has no knots, so "
                f"their own jobs are off by a factor of up to {np.exp(worst):.2g}. Give the "
                "parent's rate the knots of the children's effects."
            )


def beyond_limits(variables: Variables, limits: Constraints, handed: Floats) -> Iterator[str]:
    """In one fit a rate's limits bind only the parent. In a child's own job they bind the child."""
    vectors = np.hstack([np.zeros((len(handed), first_own(variables))), handed])

    def outside(values: Floats, lower: Floats, upper: Floats, size: Floats) -> Bools:
        excess = np.maximum(lower - values[0], values[0] - upper)
        notable = np.maximum(_NOTABLE_SHARE * size, _NOTABLE_DEVIATIONS * values[1:].std(axis=0))
        return excess > notable

    steps, size = limits.differences, np.abs(vectors[0])
    wrong = outside(vectors, limits.lower, limits.upper, size)
    moves = vectors[:, steps.neighbour] - vectors[:, steps.variable]
    larger = np.maximum(size[steps.neighbour], size[steps.variable])
    wrong[steps.variable[outside(moves, steps.lower, steps.upper, larger)]] = True
    of_rate = (variables.of_piece("multiplier") == NONE) & ~variables.random
    for rate in np.unique(variables.of_piece("rate")[wrong & of_rate]).tolist():
        if rate != NONE:
            yield (
                f"Its parent's estimate of its {Rate(rate).name} is outside the limits of that "
                "rate's priors, which now hold it. Widen the limits, unless they are meant for "
                "every node."
            )
