"""Draws of the fixed and the random effects together."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.engine.model.constraints import Constraints
from dismod_py.engine.model.structure import Model
from dismod_py.engine.model.variables import Variables
from dismod_py.engine.objective.laplace import EXACT_INNER_TOLERANCE
from dismod_py.engine.sampling.expansion import Expansion, Flat, describe_all
from dismod_py.engine.sampling.fixed_effects import Extra, FixedEffects
from dismod_py.engine.sampling.random_effects import RandomEffects

_NOTABLE_GAIN = 0.5  # in log density: the fit is a standard deviation from the optimum
_NOTABLE_CONFLICT = 4.5  # three standard deviations
_ENOUGH_DRAWS = 50
_VALUES_PER_BATCH = 4_000_000


def undetermined_warning(names: str) -> str:
    return (
        f"Neither data nor priors determine {names}, so the draws spread between their limits, and "
        "the intervals depend on those. Give them priors, or hold them constant."
    )


@dataclass(frozen=True)
class JointDraws:
    values: Floats  # (draw, variable)
    off_optimum: bool  # the draws lie around another point than the fit
    against_sums: bool  # they do so because the data contradict a zero sum
    undetermined: Ints  # variables that are spread evenly between their limits
    held: Ints  # variables that nothing limits, and that are not drawn
    constraints: Constraints  # that the draws respect
    logged: Bools  # by variable: drawn as log(value + eta)

    def warnings(self, model: Model, variables: Variables, fitted: str) -> Iterator[str]:
        if len(self.held):
            yield (
                f"Nothing limits {describe_all(model, variables, self.held)}, so they keep their "
                "fitted value in every draw, and intervals leave out their uncertainty. Give them "
                "priors, or hold them constant."
            )
        if len(self.undetermined):
            yield undetermined_warning(describe_all(model, variables, self.undetermined))
        if self.against_sums:
            yield (
                "The draws do not centre on the fit, and their intervals may leave it out. Either "
                "the fit has not converged, or the data contradict a zero sum: the parent's own "
                "rows lie away from the mean of its children or subgroups. Fit without "
                "zero_sum_child_rate and zero_sum_mulcov_group."
            )
        elif self.off_optimum:
            yield (
                f"The fit is not the optimum of `fit {fitted}` for these data and priors, so the "
                "draws do not centre on it, and the intervals are unreliable. Run "
                f"`fit {fitted}` until it converges, and draw again."
            )


def _random_effects(at: Expansion) -> tuple[RandomEffects | None, Constraints]:
    """A child without data is drawn from its prior, unless that is too weak to draw from."""
    every_child = at.problem.every_child
    choices = [(at.fitter, at.centre.point, at.constraints)]
    if (every_child.free != at.constraints.free).any():
        fitter = at.fitter_within(every_child)
        point = fitter.point(at.centre.point.x, "fit_var", EXACT_INNER_TOLERANCE)
        if point is not None and point.inner is not None and point.inner.converged:
            choices.append((fitter, point, every_child))
    fitter, point, constraints = choices[-1]
    if point.inner is None:
        return None, constraints
    stretch, sums = at.centre.stretch, constraints.zero_sums
    return RandomEffects(fitter.laplace, point, point.inner, stretch, sums), constraints


def draw(
    at: Expansion,
    count: int,
    rng: np.random.Generator,
    hold_any: bool = False,
) -> JointDraws:
    """Children without data are drawn too, from their priors.

    Along a direction that nothing limits, variables on a bound are held, and with `hold_any` all.
    Otherwise this raises Flat.
    """
    if at.hessian is None:
        raise at.flat_random(at.random_hessian)
    random, constraints = _random_effects(at)
    extra = Extra(np.zeros(0), np.zeros((0, len(at.fixed)))) if random is None else random.on_fixed
    held = np.zeros(len(at.fixed), bool)
    may_hold = hold_any | at.on_bounds(np.zeros(len(at.x)))
    while True:
        try:
            fixed = FixedEffects(at, at.hessian, extra, held, rng)
            break
        except Flat as flat:
            if not (more := may_hold & np.isin(at.fixed, flat.variables)).any():
                raise
            held |= more

    values = np.tile(np.clip(at.x, at.constraints.lower, at.constraints.upper), (count, 1))
    size = max(_VALUES_PER_BATCH // max(len(at.x), 1), 100)
    for batch in np.split(values, range(size, count, size)):
        batch[:, fixed.variables], moves = fixed.draw(len(batch), rng)
        if random is not None:
            batch[:, random.variables] = random.draw(moves, rng)
    density = fixed.density
    # A fit makes the optimal effects sum to zero, which is not quite the mode of this posterior.
    summed = bool(at.constraints.zero_sums)
    away = density.gain > (_NOTABLE_CONFLICT if summed else _NOTABLE_GAIN) or density.bends_down
    if summed and random is not None and count >= _ENOUGH_DRAWS:
        # The fit holds a child without data at zero. Here the sum gives it what the others leave.
        effects = values[:, random.variables]
        distance = np.abs(effects.mean(axis=0) - at.x[random.variables])
        away |= bool((distance > 2.0 * effects.std(axis=0) + 1e-9).any())
    undetermined = fixed.variables[density.undetermined]
    logged = np.isin(np.arange(len(at.x)), fixed.variables[fixed.logged])
    return JointDraws(
        values, away, away and summed, undetermined, at.fixed[held], constraints, logged
    )
