"""Draws from a normal distribution that linear limits truncate.

Each draw is the end of a Markov chain of its own, so that the draws are independent. The chains
move along the axes of the normal approximation that the limits' stand-ins give. Those axes are
turned so that the first limit involves the first axis alone, the second the first two, and so on;
along the rest the draws are plain normal numbers.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.kernels.compiler import kernel
from dismod_py.engine.sampling.expectation_propagation import Sites, StandIns, normal

MOST_SWEEPS = 30
_PILOTS = 32
_FORGOTTEN = 0.02  # in standard deviations
_CHAINS_AT_ONCE = 64  # side by side in the vector lanes; more would not stay in the cache


class _Chains(NamedTuple):
    position: Floats  # (axis, chain)
    values: Floats  # (limit, chain)


@kernel
def _sweep(
    along: Floats,
    sites: Floats,
    bends: Floats,
    depths: Floats,
    shares: Floats,
    position: Floats,
    values: Floats,
    scratch: Floats,
) -> None:
    """One slice step along each axis, for each chain. Chains are the last index of an array.

    `along` is by (axis, limit). `values` are the limited quantities, and `sites` holds their lower
    and upper limits and their stand-ins' precision and pull. `depths` are standard exponential
    numbers, and `shares` uniform ones. The density is the standard normal one of `position`,
    with the stand-ins taken out again; `bends` is its curvature along each axis.
    """
    chains, least, most, slope = position.shape[1], scratch[0], scratch[1], scratch[2]
    for axis in range(along.shape[0]):
        for k in range(chains):
            least[k], most[k], slope[k] = -math.inf, math.inf, position[axis, k]
        for limit in range(axis, along.shape[1]):
            weight, value = along[axis, limit], values[limit]
            if weight == 0.0:
                continue
            behind, ahead = sites[limit, int(weight < 0.0)], sites[limit, int(weight > 0.0)]
            inverse = 1.0 / weight
            precision, pull = weight * sites[limit, 2], weight * sites[limit, 3]
            for k in range(chains):
                here, low, high = value[k], least[k], most[k]
                back, forth = (behind - here) * inverse, (ahead - here) * inverse
                least[k] = back if back > low else low
                most[k] = forth if forth < high else high
                slope[k] += pull - precision * here
        step = slope
        for k in range(chains):
            # As in `level_interval`. Rounding may have put a chain just beyond a limit.
            total = abs(slope[k]) + math.sqrt(slope[k] ** 2 + 2.0 * bends[axis] * depths[axis, k])
            near, far = 2.0 * depths[axis, k] / total, total / bends[axis]
            left = max(-far if slope[k] > 0.0 else -near, min(least[k], 0.0))
            right = min(near if slope[k] > 0.0 else far, max(most[k], 0.0))
            step[k] = left + shares[axis, k] * (right - left)
            position[axis, k] += step[k]
        for limit in range(axis, along.shape[1]):
            weight, value = along[axis, limit], values[limit]
            if weight != 0.0:
                for k in range(chains):
                    value[k] += weight * step[k]


class Truncated:
    """exp(-y'Py / 2 + b'y) within the limits, which y = 0 must respect."""

    def __init__(self, precision: Floats, pull: Floats, limits: Sites, stand_ins: StandIns) -> None:
        self.centre, root = normal(precision, pull, limits, stand_ins)
        whitened = limits.slopes @ root
        order = np.argsort(-stand_ins.precision * (whitened**2).sum(axis=1), kind="stable")
        limits, stand_ins = limits.take(order), stand_ins.take(order)
        turn, triangle = np.linalg.qr(whitened[order].T, mode="complete")
        self._root, along = root @ turn, triangle[: min(whitened.shape)]
        # Most axes barely move a distant variable's limit. Leaving that out saves most of the work.
        real = np.abs(along) * len(order) > 1e-3 * np.linalg.norm(along, axis=0)
        self._along = np.ascontiguousarray(along * real)
        self._bends = np.maximum(1.0 - along**2 @ stand_ins.precision, 1e-12)

        # From here on, a limited quantity is measured from its value at the centre.
        at_centre = limits.slopes @ self.centre
        below = np.minimum(limits.lower - limits.offset, 0.0)
        above = np.maximum(limits.upper - limits.offset, 0.0)
        pulls = stand_ins.pull - stand_ins.precision * at_centre
        columns = below - at_centre, above - at_centre, stand_ins.precision, pulls
        self._sites = np.column_stack(columns)
        # A centre beyond a limit is moved back towards y = 0, until it is well inside.
        rooms, used = np.append(above, -below), np.append(at_centre, -at_centre)
        back = (1.0 - 0.9 * rooms / used)[used > rooms].max(initial=0.0)
        self._start = -back * np.linalg.solve(self._root, self.centre)[: len(along)]
        self._start_values = -back * at_centre

    def _started(self, count: int) -> _Chains:
        starts = self._start, self._start_values
        return _Chains(*(np.repeat(start[:, None], count, axis=1) for start in starts))

    def _advance(self, rng: np.random.Generator, *groups: _Chains) -> None:
        """One sweep. The groups get the same random numbers."""
        shape = groups[0].position.shape
        numbers, scratch = (
            (rng.standard_exponential(shape), rng.random(shape)),
            np.zeros((3, shape[1])),
        )
        for chains in groups:
            _sweep(self._along, self._sites, self._bends, *numbers, *chains, scratch)

    @cached_property
    def _sweeps(self) -> int:
        """After how many a chain has forgotten its start.

        Fresh chains get the same random numbers as chains that have already run. Once the two agree
        along every direction, the start no longer matters.
        """
        rng = np.random.default_rng(0)
        fresh, ahead = self._started(_PILOTS), self._started(_PILOTS)
        for _ in range(MOST_SWEEPS // 3):
            self._advance(rng, ahead)
        for sweeps in range(1, MOST_SWEEPS):
            self._advance(rng, fresh, ahead)
            if np.linalg.norm(fresh.position - ahead.position, 2) < _FORGOTTEN * _PILOTS**0.5:
                return sweeps
        return MOST_SWEEPS

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(draw, y). A few in a thousand may lie just beyond a limit."""
        z, axes = rng.standard_normal((len(self.centre), count)), len(self._start)
        if axes:
            for first in range(0, count, _CHAINS_AT_ONCE):
                chains = self._started(min(_CHAINS_AT_ONCE, count - first))
                for _ in range(self._sweeps):
                    self._advance(rng, chains)
                z[:axes, first : first + _CHAINS_AT_ONCE] = chains.position
        return self.centre + (self._root @ z).T
