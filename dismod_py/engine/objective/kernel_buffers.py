"""Allocates the kernels' scratch space."""

import math
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.jets import LANES, MAX_TERMS


class Sizes(NamedTuple):
    """The most that any block of a plan needs."""

    terms: int
    locals: int
    nodes: int
    entries: int


def vectors(*shape: int) -> Floats:
    """Zeros with a last axis of LANES, aligned so that no vector straddles two cache lines."""
    size = math.prod(shape) * LANES
    memory = np.zeros(size + LANES)
    skip = -(memory.ctypes.data // memory.itemsize) % LANES
    return memory[skip : skip + size].reshape(*shape, LANES)


def values(sizes: Sizes) -> layout.Values:
    return layout.Values(
        local=vectors(sizes.locals),
        entry_starts=np.zeros(sizes.terms + 1, np.int64),
        entries=np.zeros((sizes.entries, 2), np.int64),
        weights=vectors(sizes.entries),
        flat=vectors(layout.QUANTITIES, 2),
        covariate=vectors(sizes.nodes),
        gain=vectors(sizes.nodes, layout.QUANTITIES),
        rate=vectors(sizes.nodes, layout.QUANTITIES),
        state=vectors(sizes.nodes, layout.STATE_COLUMNS),
        average=vectors(1),
        failure=np.full(8, np.nan),
    )


def derivatives(sizes: Sizes, directions: int) -> layout.Derivatives:
    directions = max(directions, 1)
    return layout.Derivatives(
        moving=np.zeros(sizes.terms, bool),
        wanted=np.zeros(sizes.terms, bool),
        active=np.zeros(directions, np.int64),
        direction=vectors(directions, sizes.locals),
        slope=vectors(sizes.nodes, layout.QUANTITIES),
        flat_slope=vectors(layout.QUANTITIES),
        tape=vectors(sizes.nodes, 2, MAX_TERMS),
        bar=vectors(sizes.nodes, layout.QUANTITIES, MAX_TERMS),
        gradient=vectors(directions, sizes.locals, MAX_TERMS),
    )


def gathered(random_effects: int, variables: int) -> layout.Gathered:
    first, third, noise, spare = np.zeros((4, variables))
    second = np.zeros((random_effects, variables))
    return layout.Gathered(np.zeros(variables, np.int64), first, second, third, noise, spare)
