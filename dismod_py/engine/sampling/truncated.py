"""Draws from a normal distribution that linear limits truncate.

Each draw is the end of a Markov chain of its own, so that the draws are independent. The chains
move along the axes of the normal approximation that the limits' stand-ins give. Those axes are
turned so that the first few span all the limits; along the rest the draws are plain normal numbers.
"""

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.sampling.expectation_propagation import (
    Sites,
    StandIns,
    level_interval,
    normal,
)

SWEEPS = 30


def slice_step(
    slope: Floats, bend: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """A step from t = 0 that leaves exp(-slope t - bend t² / 2), within the limits, invariant."""
    left, right = level_interval(slope, bend, rng.standard_exponential(slope.shape))
    left, right = np.maximum(left, lower), np.minimum(right, upper)
    return left + rng.random(slope.shape) * (right - left)


class Truncated:
    """exp(-y'Py / 2 + b'y) within the limits, which y = 0 must respect."""

    def __init__(self, precision: Floats, pull: Floats, limits: Sites, stand_ins: StandIns) -> None:
        self.centre, root = normal(precision, pull, limits, stand_ins)
        whitened = limits.slopes @ root
        strongest = np.argsort(-stand_ins.precision * (whitened**2).sum(axis=1), kind="stable")
        turn = np.linalg.qr(whitened[strongest].T, mode="complete").Q
        self._root, self._n_axes = root @ turn, min(whitened.shape)
        along, at_centre = whitened @ turn[:, : self._n_axes], limits.slopes @ self.centre

        # The density in the axes' terms is the approximation's, with the stand-ins taken out again.
        self._bends = np.eye(self._n_axes) - (along.T * stand_ins.precision) @ along
        self._slopes = (stand_ins.pull - stand_ins.precision * at_centre) @ along
        rooms = np.concatenate([limits.upper - limits.offset, limits.offset - limits.lower])
        finite = np.isfinite(rooms)
        self._walls = np.vstack([along, -along])[finite]
        rooms, used = np.maximum(rooms[finite], 0.0), np.append(at_centre, -at_centre)[finite]
        back = (1.0 - 0.9 * rooms / used)[used > rooms].max(initial=0.0)
        self._start = -back * np.linalg.solve(self._root, self.centre)[: self._n_axes]
        self._rooms = rooms - (1.0 - back) * used

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(draw, y)."""
        z = rng.standard_normal((len(self.centre), count))
        moving, rooms = z[: self._n_axes], np.tile(self._rooms[:, None], count)
        moving[:] = self._start[:, None]
        for _ in range(SWEEPS):
            for axis, walls in enumerate(self._walls.T):
                closing = walls[:, None] / np.maximum(rooms, 1e-300)
                lower = 1.0 / closing.min(axis=0, initial=-1e-300)
                upper = 1.0 / closing.max(axis=0, initial=1e-300)
                slope = self._slopes[axis] + self._bends[axis] @ moving
                bend = np.maximum(self._bends[axis, axis], 1e-12)
                step = slice_step(slope, bend, lower, upper, rng)
                moving[axis] += step
                rooms -= walls[:, None] * step
        return self.centre + (self._root @ z).T
