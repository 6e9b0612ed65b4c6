"""Allocates the kernels' scratch space."""

import math
import threading
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.engine.kernels import layout, surface_layout
from dismod_py.engine.kernels.jets import LANES, MAX_TERMS
from dismod_py.engine.kernels.surface_layout import RATES, SLOPES

Scratch = TypeVar("Scratch")

SweepInputs = tuple[Floats, layout.Likelihood, layout.Space, Floats]
"""The variables, the rows' densities, the free variables, and the inverse of f_uu."""


class PerThread(Generic[Scratch]):
    """Scratch space that each thread allocates once, when it first needs it."""

    def __init__(self, allocate: Callable[[], Scratch]) -> None:
        self._allocate, self._thread = allocate, threading.local()

    def get(self) -> Scratch:
        if not hasattr(self._thread, "scratch"):
            self._thread.scratch = self._allocate()
        scratch: Scratch = self._thread.scratch
        return scratch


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


def _derivatives(sizes: Sizes, directions: int) -> layout.Derivatives:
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
    columns, weighted = np.zeros(variables, np.int64), np.zeros(random_effects)
    return layout.Gathered(columns, first, second, third, noise, spare, weighted, np.zeros(1))


def for_blocks(
    sizes: Sizes, directions: int, width: int
) -> tuple[layout.Values, layout.Derivatives, Ints, layout.Gathered]:
    """For rows that have at most so many random effects, and `width` variables."""
    origins = np.zeros((width, 2), np.int64)
    return values(sizes), _derivatives(sizes, directions), origins, gathered(directions, width)


def _surface_sizes(plan: surface_layout.Surfaces) -> tuple[int, int, int]:
    """The most ages, rows and time knots of rates that any surface has."""
    surfaces = plan.surfaces
    knots = np.append(0, np.cumsum(plan.terms["n_time"] * (plan.terms["role"] == layout.LEVEL)))
    columns = knots[surfaces["term_stop"]] - knots[surfaces["term_start"]]
    rows = surfaces["row_stop"] - surfaces["row_start"]
    return int(surfaces["n_ages"].max()), int(rows.max()), int(columns.max())


def track_values(plan: surface_layout.Surfaces, groups: int) -> surface_layout.TrackValues:
    ages, rows, columns = _surface_sizes(plan)
    return surface_layout.TrackValues(
        levels=np.zeros((RATES, 4), np.int64),
        table=vectors(ages * columns, groups),
        effect=vectors(groups),
        states=vectors((ages + 2) * surface_layout.STATE_SIZE, groups),
        totals=vectors(rows, groups),
    )


class SurfaceSizes(NamedTuple):
    """The most that any surface of a plan needs."""

    nodes: int
    directions: int
    slots: int  # of all its rows
    width: int  # the variables of one row
    row_terms: int  # the terms that one row has of its own


BundleScratch = tuple[
    surface_layout.BundleValues,
    surface_layout.BundleAdjoints,
    surface_layout.RowGradients,
    surface_layout.BundleDerivatives,
    layout.Gathered,
]


def for_bundles(plan: surface_layout.Surfaces, sizes: SurfaceSizes) -> BundleScratch:
    ages, rows, columns = _surface_sizes(plan)
    terms = int((plan.surfaces["term_stop"] - plan.surfaces["term_start"]).max())
    n_locals = int((plan.terms["local"] + plan.terms["n_age"] * plan.terms["n_time"]).max())
    parts = SLOPES + sizes.directions
    on_surface = surface_layout.BundleValues(
        levels=np.zeros((RATES, 3), np.int64),
        lefts=np.zeros((terms, ages), np.int64),
        shares=np.zeros((terms, ages)),
        gain=np.zeros((RATES, ages)),
        table=np.zeros((ages, columns)),
        covers=np.zeros((sizes.nodes * RATES, 2), np.int64),
        tape=vectors(sizes.nodes, surface_layout.TAPE_COLUMNS),
        prevalence=vectors(sizes.nodes, parts),
        growth=np.zeros((ages * RATES, parts)),
        averages=np.zeros((rows, parts)),
    )
    adjoints = surface_layout.BundleAdjoints(
        seeds=np.zeros((rows, parts)),
        carried=vectors(2 * RATES, parts),
        trunk=vectors(ages, parts),
        table=vectors(ages * columns, parts),
        touched=np.zeros((ages, columns), np.int64),
        of_knot=np.zeros(parts),
        of_effect=np.zeros(parts),
        locals=np.zeros((n_locals, parts)),
    )
    gradients = surface_layout.RowGradients(
        branching=np.zeros(ages, bool),
        trunk=np.zeros((ages, n_locals)),
        prevalence=vectors(n_locals),
        direct=vectors(n_locals),
        amounts=vectors(RATES),
        slots=np.zeros(sizes.slots),
    )
    derivatives = surface_layout.BundleDerivatives(
        active=np.zeros((sizes.directions, 2), np.int64),
        direction_of=np.zeros(n_locals, np.int64),
        directions=np.zeros((sizes.directions, sizes.directions)),
        factors=np.zeros(rows),
        locals=np.zeros(sizes.width, np.int64),
        of_average=np.zeros(sizes.width),
        of_exponent=np.zeros(sizes.width),
    )
    row = gathered(sizes.directions + sizes.row_terms, sizes.width)
    return on_surface, adjoints, gradients, derivatives, row
