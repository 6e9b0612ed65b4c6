"""Finds the distinct cohorts of each surface, and lays them out for the kernels."""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints, starts
from dismod_py.engine.kernels import layout, surface_layout
from dismod_py.engine.kernels.jets import LANES
from dismod_py.engine.kernels.surface_layout import LONG_AGO
from dismod_py.engine.model.surfaces import SurfaceRows, on_age_grid, spans
from dismod_py.engine.objective import kernel_buffers
from dismod_py.engine.objective.quadrature import Rectangles, distinct


@dataclass(frozen=True)
class Cohorts:
    """The points of some listed rows, cohort by cohort, and the cohorts surface by surface.

    Points before their surface's first time knot have the birth LONG_AGO. Ages are positions in
    the ages of their surface.
    """

    plan: surface_layout.Surfaces
    on_grid: Bools  # like `plan.ages`
    surface: Ints  # by cohort, as are the next three
    birth: Floats
    detour: Ints  # the age off the grid at which its rows begin, or -1
    first: Ints  # the last age at which it is still like the trunk, or -1
    point_starts: Ints
    age: Ints  # by point, as are the next two
    row: Ints
    weight: Floats


def _ages_by_surface(
    listed: SurfaceRows, is_on_grid: Bools, surface: Ints, age: Ints
) -> tuple[Ints, Ints]:
    """The keys surface * n + age, for n possible ages, of those that each surface needs; and
    where each surface's begin. With the ODE they include the age grid up to the oldest."""
    n, grid = len(is_on_grid), np.flatnonzero(is_on_grid)
    oldest = np.zeros(len(listed.surfaces), np.int64)
    np.maximum.at(oldest, surface, age)
    counts = np.searchsorted(grid, oldest, "right") * (listed.surfaces["method"] != layout.NO_ODE)
    steps = np.repeat(np.arange(len(counts)), counts) * n + grid[spans(0 * counts, counts)]
    keys = np.unique(np.concatenate([steps, surface * n + age]))
    return keys, np.searchsorted(keys, np.arange(len(counts) + 1) * n)


def find_cohorts(listed: SurfaceRows, rectangles: Rectangles, detours: bool) -> Cohorts:
    """`rectangles` are those of all rows. Without `detours`, each cohort steps through all the
    ages of its surface."""
    grid, of_row, steady = rectangles.rule.grid, listed.surface_of_row, listed.steady_until()
    rectangles = rectangles.take(listed.positions)
    points, counts, shape = rectangles.points(steady[of_row])

    # Many rows have the same rectangle, so as much as possible is done for the distinct ones.
    lower, ode = np.zeros((2, len(counts)))
    lower[shape], ode[shape] = rectangles.records["age_lower"], rectangles.records["ode"]
    begins = np.repeat(np.where(ode, on_age_grid(grid, lower)[1], -np.inf), counts)
    ages, births = on_age_grid(grid, points[:, 0])[0], np.maximum(points[:, 1], LONG_AGO)
    all_ages = np.unique(np.concatenate([grid, ages, begins[begins > -np.inf]]))
    age = np.searchsorted(all_ages, ages)
    begin = np.where(begins > -np.inf, np.searchsorted(all_ages, begins), -1)
    detour = np.where((begin < age) & detours, begin, -1)
    # The points of the trunk need no steps between them, so each is a cohort of its own.
    alone = np.where((births == LONG_AGO) & (detour < 0) & detours, age, -1)
    path = distinct(alone, detour, births)[1]
    rank = distinct(age, path)[1]

    source = spans(starts(counts)[shape], counts[shape])
    row = np.repeat(np.arange(len(shape)), counts[shape])
    order = np.argsort(of_row[row] * len(rank) + rank[source], kind="stable")
    source, row = source[order], row[order]
    surface = of_row[row]
    heads = np.flatnonzero(np.diff(surface * len(path) + path[source], prepend=-1))

    is_on_grid, n = np.isin(all_ages, grid), len(all_ages)
    begun = begin[source] >= 0
    needed = np.append(surface, surface[begun]), np.append(age[source], begin[source][begun])
    keys, age_starts = _ages_by_surface(listed, is_on_grid, *needed)

    def within(surfaces: Ints, ages: Ints) -> Ints:
        return np.where(
            ages < 0, -1, np.searchsorted(keys, surfaces * n + ages) - age_starts[surfaces]
        )

    of_cohort, head = surface[heads], source[heads]
    last_steady = steady[of_cohort] - births[head] + grid[0]
    parting = np.minimum(last_steady, all_ages[np.where(detour < 0, age, detour)[head]])
    stepped = np.flatnonzero(is_on_grid | (not detours))
    first = np.append(stepped, -1)[np.searchsorted(all_ages[stepped], parting, "right") - 1]
    if not detours:  # the ages of other surfaces are no steps of this one
        below = np.searchsorted(keys, of_cohort * n + first, "right") - 1
        first = np.where(first < 0, -1, keys[below] % n)
    first[listed.surfaces["method"][of_cohort] == layout.NO_ODE] = -1

    surfaces = listed.surfaces.copy()
    surfaces["age_start"], surfaces["n_ages"] = age_starts[:-1], np.diff(age_starts)
    knots = listed.knots, listed.inverse_widths
    return Cohorts(
        plan=surface_layout.Surfaces(
            float(grid[0]), *knots, listed.terms, surfaces, listed.rows, all_ages[keys % n]
        ),
        on_grid=is_on_grid[keys % n],
        surface=of_cohort,
        birth=births[head],
        detour=within(of_cohort, detour[head]),
        first=within(of_cohort, first),
        point_starts=np.append(heads, len(source)),
        age=within(surface, age[source]),
        row=row,
        weight=points[source, 2],
    )


def as_tracks(cohorts: Cohorts) -> surface_layout.Tracks:
    tracks = np.zeros(len(cohorts.birth), surface_layout.TRACK)
    points = np.zeros(len(cohorts.age), surface_layout.POINT)
    for records, names in [(tracks, "first detour birth"), (points, "age row weight")]:
        for name in names.split():
            records[name] = getattr(cohorts, name)
    tracks["point_start"], tracks["point_stop"] = (
        cohorts.point_starts[:-1],
        cohorts.point_starts[1:],
    )
    first_tracks = np.searchsorted(cohorts.surface, np.arange(len(cohorts.plan.surfaces) + 1))
    return surface_layout.Tracks(first_tracks, tracks, points, cohorts.on_grid)


def _deal_lanes(cohorts: Cohorts) -> tuple[Ints, Ints, Ints]:
    """Each cohort's bundle and lane, in order of birth; and each surface's trunk."""
    count, branching = len(cohorts.plan.surfaces), cohorts.birth != LONG_AGO
    sizes = np.bincount(cohorts.surface[branching], minlength=count)
    trunks = starts(1 + -(-sizes // LANES))
    place = np.cumsum(branching) - 1 - starts(sizes)[cohorts.surface]
    bundle = trunks[cohorts.surface] + (1 + place // LANES) * branching
    return bundle, place % LANES * branching, trunks


def _extremes(groups: Ints, count: int, low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """The least of `low` and the greatest of `high` in each group; 0 for both if it is empty."""
    least, greatest = np.full(count, np.iinfo(np.int64).max), np.zeros(count, np.int64)
    np.minimum.at(least, groups, low)
    np.maximum.at(greatest, groups, high)
    return np.minimum(least, greatest), greatest


def as_bundles(cohorts: Cohorts, data_rows: Ints, followers: Ints) -> surface_layout.Bundles:
    """Without slots. The cohorts must have no detours."""
    bundle, lane, trunks = _deal_lanes(cohorts)
    count, surface = int(trunks[-1]), np.repeat(np.arange(len(trunks) - 1), np.diff(trunks))
    births = kernel_buffers.vectors(count)
    births[:] = LONG_AGO
    births[bundle, lane] = cohorts.birth
    np.maximum.accumulate(births, axis=1, out=births)  # a spare lane repeats the last

    first, last = _extremes(bundle, count, cohorts.first, cohorts.age[cohorts.point_starts[1:] - 1])
    first[trunks[:-1]] = -1
    np.maximum.at(last, trunks[surface], first)
    bundles = np.zeros(count, surface_layout.BUNDLE)
    bundles["born"], bundles["first"], bundles["stop"] = first < 0, np.maximum(first, 0), last + 1
    nodes = starts(bundles["stop"] - bundles["first"])
    bundles["origin"] = nodes[:-1] - nodes[trunks[surface]] - bundles["first"]
    bundles["earliest"], bundles["latest"] = births[:, 0], births[:, -1]

    bundle, lane = (np.repeat(item, np.diff(cohorts.point_starts)) for item in (bundle, lane))
    shape = count, int(cohorts.age.max()) + 1, len(data_rows)
    keys = np.ravel_multi_index((bundle, cohorts.age, cohorts.row), shape)
    keys, crossing = np.unique(keys, return_inverse=True)
    crossings = np.zeros(len(keys), surface_layout.CROSSING)
    crossed, crossings["age"], crossings["row"] = np.unravel_index(keys, shape)
    weights = kernel_buffers.vectors(len(keys))
    np.add.at(weights.ravel(), crossing * LANES + lane, cohorts.weight)
    return surface_layout.Bundles(
        starts=trunks,
        bundles=bundles,
        births=births,
        crossings=crossings,
        crossing_starts=starts(np.bincount(crossed, minlength=count)),
        weights=weights,
        data_rows=data_rows,
        followers=followers,
        slot_starts=np.zeros(1, np.int64),
        slots=np.zeros((0, 2), np.int32),
    )
