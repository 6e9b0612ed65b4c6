"""What a job hands down: its fit and its draws.

All jobs have the same fixed effects and subgroup effects, in the same order, and differ only in
their children's effects, which come first. So a node's *own* variables are the last so many of any
job's, and with zeros before them they are a vector of the database's own model.
"""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.names import Rate
from dismod_py.engine.model.structure import Grid, Model, RateModel
from dismod_py.engine.model.variables import Variables


def first_own(variables: Variables) -> int:
    return int(np.count_nonzero(variables.of_piece("child") != NONE))


def as_root_vectors(variables: Variables, vectors: Floats) -> Floats:
    """Any job's vectors as those of the database's `variables`, with no effects of children."""
    first = first_own(variables)
    of_node = vectors[:, vectors.shape[1] - (len(variables) - first) :]
    return np.hstack([np.zeros((len(of_node), first)), of_node])


def child_smoothings(model: Model, rate: RateModel, branch: int, count: int) -> Ints:
    """Below the root's child `branch`, children vary as that child does.

    Effects that are all constants say where that one child lies, and are not passed on.
    """
    smoothing = int(rate.child_smoothings[branch])
    if smoothing != NONE:
        value_priors = model.smoothings[smoothing].priors[:, 0]
        given = value_priors[value_priors != NONE]
        if (model.priors.lower[given] == model.priors.upper[given]).all():
            smoothing = NONE
    return np.full(count, smoothing)


def interpolation(source: Grid, target: Grid) -> Floats:
    """(source point, target point)."""

    def along(knots: Floats, places: Floats) -> Floats:
        return np.array([np.interp(places, knots, hat) for hat in np.eye(len(knots))])

    return np.kron(along(source.ages, target.ages), along(source.times, target.times)).astype(float)


@dataclass(frozen=True)
class Estimates:
    model: Model
    variables: Variables
    vectors: Floats  # the fit, then the draws

    def for_child(self, child: int) -> Floats:
        """The own variables, with that child's effects, if any, multiplied into the rates."""
        model, variables, vectors = self.model, self.variables, self.vectors.copy()
        for rate in Rate if child != NONE else ():
            first, effects = variables.parent_starts[rate], variables.child_starts[rate, child]
            if NONE not in (first, effects):
                target = model.smoothings[model.rates[rate].parent_smoothing].grid
                source = model.smoothings[model.rates[rate].child_smoothings[child]].grid
                effect = vectors[:, effects : effects + source.size]
                # Not a product of matrices, whose rounding would depend on the machine's threads.
                logs = np.einsum("ds,st->dt", effect, interpolation(source, target))
                vectors[:, first : first + target.size] *= np.exp(logs)
        return vectors[:, first_own(variables) :]
