"""(cell, draw) arrays in the shape that the kernels take, and back."""

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.kernels.jets import LANES


def in_lanes(values: Floats) -> Floats:
    """(row, group, lane). Spare lanes repeat the last draw."""
    spare = -values.shape[1] % LANES
    if spare:
        values = values[:, np.minimum(np.arange(values.shape[1] + spare), values.shape[1] - 1)]
    return np.ascontiguousarray(values).reshape(len(values), -1, LANES)


class Rooms:
    """Arrays that last for a batch of draws. The next batch asks for the same ones in the same
    order, and gets them again, since fresh memory costs more than the arithmetic does."""

    def __init__(self) -> None:
        self._made: dict[tuple[int, int, int], tuple[Floats, Floats]] = {}
        self._taken = 0

    def begin_batch(self) -> None:
        self._taken = 0

    def take(self, rows: int, draws: int) -> tuple[Floats, Floats]:
        self._taken += 1
        if (self._taken, rows, draws) not in self._made:
            self._made[self._taken, rows, draws] = room_for(rows, draws)
        return self._made[self._taken, rows, draws]


def room_for(rows: int, draws: int) -> tuple[Floats, Floats]:
    """An array for a kernel to fill, and its view as (row, draw)."""
    room = np.empty((rows, -(-draws // LANES), LANES))
    return room, room.reshape(rows, room.shape[1] * LANES)[:, :draws]
