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

from dismod_py.common.arrays import Floats, Ints, starts
from dismod_py.engine.kernels.compiler import kernel
from dismod_py.engine.kernels.jets import LANES, absolute, lanes, spread, square_root, where
from dismod_py.engine.sampling.expectation_propagation import Sites, StandIns, normal

MOST_SWEEPS = 30
_PILOTS = 32
_FORGOTTEN = 0.02  # in standard deviations
_CHAINS_AT_ONCE = 128


class _Axes(NamedTuple):
    """The density of the position is standard normal, with the stand-ins taken out again.

    A step along an axis moves the quantities that are limited: those of `moved`, by `weights`.
    """

    bends: Floats  # the density's curvature along each axis
    first: Ints  # where each axis starts in the next two
    moved: Ints
    weights: Floats
    sites: Floats  # by limited quantity: its two limits, and its stand-in's precision and pull


class _Chains(NamedTuple):
    position: Floats  # (group, axis, lane)
    values: Floats  # (group, limited quantity, lane)


@kernel
def _sweep(axes: _Axes, chains: _Chains, exponentials: Floats, uniforms: Floats) -> None:
    """One slice step along each axis, for each chain. The random numbers match `position`."""
    position, values, sites = lanes(chains.position), lanes(chains.values), axes.sites
    for group in range(len(chains.position)):
        for axis in range(len(axes.bends)):
            least, most, slope = spread(-math.inf), spread(math.inf), position[group, axis]
            for entry in range(axes.first[axis], axes.first[axis + 1]):
                k, weight = axes.moved[entry], axes.weights[entry]
                value, inverse = values[group, k], 1.0 / weight
                back = (sites[k, int(weight < 0.0)] - value) * inverse
                forth = (sites[k, int(weight > 0.0)] - value) * inverse
                least, most = where(back > least, back, least), where(forth < most, forth, most)
                slope += weight * (sites[k, 3] - sites[k, 2] * value)
            # Rounding may have put a chain just beyond a limit.
            least, most = where(least > 0.0, 0.0, least), where(most < 0.0, 0.0, most)
            # The slice, as in `level_interval`.
            depth, bend = 2.0 * lanes(exponentials)[group, axis], axes.bends[axis]
            total = absolute(slope) + square_root(slope * slope + bend * depth)
            near, far = depth / total, total / bend
            left, right = -where(slope > 0.0, far, near), where(slope > 0.0, near, far)
            left, right = where(left > least, left, least), where(right < most, right, most)
            step = left + lanes(uniforms)[group, axis] * (right - left)
            position[group, axis] += step
            for entry in range(axes.first[axis], axes.first[axis + 1]):
                values[group, axes.moved[entry]] += axes.weights[entry] * step


def _by_chain(position: Floats) -> Floats:
    """(axis, chain)."""
    return position.transpose(1, 0, 2).reshape(position.shape[1], -1)


class Truncated:
    """exp(-y'Py / 2 + b'y) within the limits, which y = 0 must respect."""

    def __init__(self, precision: Floats, pull: Floats, limits: Sites, stand_ins: StandIns) -> None:
        self.centre, root = normal(precision, pull, limits, stand_ins)
        whitened = limits.slopes @ root
        order = np.argsort(-stand_ins.precision * (whitened**2).sum(axis=1), kind="stable")
        limits, stand_ins = limits.take(order), stand_ins.take(order)
        turn, triangle = np.linalg.qr(whitened[order].T, mode="complete")
        self._root, along = root @ turn, triangle[: min(whitened.shape)]
        # Most axes barely move a distant variable. Leaving that out saves most of the work.
        notable = np.abs(along) * len(order) > 1e-3 * np.linalg.norm(along, axis=0)

        # From here on, a limited quantity is measured from its value at the centre.
        at_centre = limits.slopes @ self.centre
        below = np.minimum(limits.lower - limits.offset, 0.0)
        above = np.maximum(limits.upper - limits.offset, 0.0)
        pulls = stand_ins.pull - stand_ins.precision * at_centre
        self._axes = _Axes(
            np.maximum(1.0 - along**2 @ stand_ins.precision, 1e-12),
            starts(notable.sum(axis=1)),
            np.ascontiguousarray(np.nonzero(notable)[1]),
            along[notable],
            np.column_stack([below - at_centre, above - at_centre, stand_ins.precision, pulls]),
        )
        # A centre beyond a limit is moved back towards y = 0, until it is well inside.
        rooms, used = np.append(above, -below), np.append(at_centre, -at_centre)
        back = (1.0 - 0.9 * rooms / used)[used > rooms].max(initial=0.0)
        position = np.linalg.solve(self._root, self.centre)[: len(along)]
        self._start = _Chains(-back * position, -back * at_centre)

    def _started(self, count: int) -> _Chains:
        groups = math.ceil(count / LANES)
        return _Chains(*(np.tile(start[:, None], (groups, 1, LANES)) for start in self._start))

    def _advance(self, rng: np.random.Generator, *coupled: _Chains) -> None:
        """One sweep, with the same random numbers for each set of chains."""
        shape = coupled[0].position.shape
        numbers = rng.standard_exponential(shape), rng.random(shape)
        for chains in coupled:
            _sweep(self._axes, chains, *numbers)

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
            apart = _by_chain(fresh.position - ahead.position)
            if not np.linalg.eigvalsh(apart.T @ apart)[-1] > _FORGOTTEN**2 * _PILOTS:
                return sweeps
        return MOST_SWEEPS

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(draw, y). A few in a thousand may lie just beyond a limit."""
        z, axes = rng.standard_normal((len(self.centre), count)), len(self._axes.bends)
        if axes:
            for first in range(0, count, _CHAINS_AT_ONCE):
                size = min(_CHAINS_AT_ONCE, count - first)
                chains = self._started(size)
                for _ in range(self._sweeps):
                    self._advance(rng, chains)
                z[:axes, first : first + size] = _by_chain(chains.position)[:, :size]
        return self.centre + (self._root @ z).T
