"""The limits of a fit: on each variable, on differences, and on sums of random effects."""

from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import EPS99, NONE, Bools, Floats, Ints, look_up
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.names import PriorKind
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.engine.model.variables import Variables, describe


@dataclass(frozen=True)
class Differences:
    """lower <= x[neighbour] - x[variable] <= upper."""

    variable: Ints
    neighbour: Ints
    kind: Ints
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Constraints:
    lower: Floats
    upper: Floats
    differences: Differences
    zero_sums: tuple[Ints, ...]  # each lists free random effects whose optimal values sum to zero

    @property
    def free(self) -> Bools:
        return self.lower < self.upper


def _limits(
    model: Model, variables: Variables, children: Ints, max_mulcov: Floats, bound: float
) -> tuple[Floats, Floats]:
    multiplier, child = variables.of_piece("multiplier"), variables.of_piece("child")
    informed = np.isin(child, children) | (child == NONE)
    reach = np.where(informed, bound, 0.0)
    reach[variables.lower == variables.upper] = np.inf
    reach[~variables.random] = look_up(max_mulcov, multiplier, np.inf)[~variables.random]
    if (squeezed := (variables.upper < -reach) | (variables.lower > reach)).any():
        index = int(np.argmax(squeezed))
        message = (
            f"max_mulcov is {reach[index]:g}, which leaves no room for "
            f"{describe(model, variables, index)} between its limits {variables.lower[index]:g} "
            f"and {variables.upper[index]:g}. Raise max_mulcov, or move the limits."
        )
        raise InputError(Fault(message, "bnd_mulcov", int(multiplier[index]), "max_mulcov"))
    lower, upper = np.maximum(variables.lower, -reach), np.minimum(variables.upper, reach)
    # Limits that the optimiser cannot tell apart hold the variable. Adding 0 turns -0.0 into 0.0.
    close = upper - lower <= np.fmax(1e-150, EPS99 * (lower + variables.eta))
    return np.where(close, upper, lower) + 0.0, upper


def _differences(model: Model, variables: Variables) -> Differences:
    lower = look_up(model.priors.lower, variables.priors, -np.inf)
    upper = look_up(model.priors.upper, variables.priors, np.inf)
    limited = (np.isfinite(lower) | np.isfinite(upper)) & ~variables.random[:, None]
    limited[:, PriorKind.level] = False
    variable, kind = np.nonzero(limited)
    return Differences(
        variable, variables.neighbours[limited], kind, lower[limited], upper[limited]
    )


def zero_sum_families(model: Model, variables: Variables) -> list[Ints]:
    """For each grid point with a zero-sum option, its random effects, free or not."""
    starts = [variables.child_starts[rate] for rate in sorted(model.zero_sum_rates)]
    for k, multiplier in enumerate(model.multipliers):
        if multiplier.group in model.zero_sum_groups:
            starts.append(variables.subgroup_starts[k])
    families = []
    for first in (family[family != NONE] for family in starts):
        if len(first):
            smoothing = variables.pieces[variables.piece[first[0]]].smoothing
            families += [first + point for point in range(model.smoothings[smoothing].grid.size)]
    return families


def with_effects_held(constraints: Constraints, held: Bools, x: Floats) -> Constraints:
    """Hold all the fixed effects, or all the random ones, as near to x as their limits allow."""
    x = np.clip(x, constraints.lower, constraints.upper)
    lower, upper = np.where(held, x, constraints.lower), np.where(held, x, constraints.upper)
    return replace(constraints, lower=lower, upper=upper, zero_sums=())


def without_bound_random(constraints: Constraints, random: Bools) -> Constraints:
    loose = random & constraints.free
    lower = np.where(loose, -np.inf, constraints.lower)
    return replace(constraints, lower=lower, upper=np.where(loose, np.inf, constraints.upper))


def fit_constraints(
    model: Model,
    variables: Variables,
    data: Measurements | None,
    max_mulcov: Floats,
    bound_random: float,
) -> Constraints:
    """`max_mulcov` is by multiplier, and infinite where there is no bound.

    The effects of a child that has no row in `data` are held at zero; without `data`, none are.
    """
    children = np.arange(len(model.children)) if data is None else data.rows.child[~data.held_out]
    lower, upper = _limits(model, variables, children, max_mulcov, bound_random)
    free = (family[(lower < upper)[family]] for family in zero_sum_families(model, variables))
    sums = tuple(members for members in free if len(members))
    return Constraints(lower, upper, _differences(model, variables), sums)
