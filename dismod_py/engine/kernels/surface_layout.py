"""The arrays of the kernels that work on surfaces.

Rows that have the same rates, such as those of one place and sex, lie on one *surface* over age
and time. Each cohort of a surface is solved once, for all the rows that it crosses. Until the
first time knot of a surface nothing varies with time, so all cohorts take the same course. That
course, the *trunk*, is solved once too, and each cohort starts from it.

Ages are named by their positions in the surface's own ascending ages.

This module imports no numba, so that the model can use its constants.
"""

from typing import NamedTuple

from dismod_py.common.arrays import Bools, Floats, Ints, Records
from dismod_py.engine.kernels.layout import record

LONG_AGO = -1e30
"""The birth of the trunk: before any knot."""

SURFACE = record("method term_start term_stop age_start n_ages row_start row_stop")
SURFACE_TERM = record(
    "quantity role uses_covariate age_start n_age time_start n_time start local", "factor"
)
"""Its grid's values are the variables from `start` on, and the surface's locals from `local` on."""
SURFACE_ROW = record("integrand term_start term_stop")
"""A row's own terms are those of its meas_value multipliers."""


class Surfaces(NamedTuple):
    """Surfaces and their rows. The rows of a surface follow each other."""

    youngest: float
    knots: Floats
    inverse_widths: Floats
    terms: Records  # a surface's are sorted by quantity, and each quantity's level comes first
    surfaces: Records
    rows: Records
    ages: Floats


TRACK = record("first detour point_start point_stop", "birth")
"""A cohort leaves the trunk at age `first`, or is solved from birth if that is -1. It steps along
the age grid, and through the age `detour` at which its rows begin, if that is off the grid.
Without the ODE, a track is a fixed time."""
POINT = record("age row", "weight")


class Tracks(NamedTuple):
    """Cohorts one by one, for predictions, which have different draws in their lanes."""

    starts: Ints  # (surface,)
    tracks: Records
    points: Records  # a track's are sorted by age
    on_grid: Bools  # like `Surfaces.ages`


# What is known at a point of a track: S, the four rates at their quantities' places, and C.
AT_S, AT_C = 0, 5
STATE_SIZE = 6


class TrackValues(NamedTuple):
    """One thread's scratch space for a surface's tracks. A *group* is a vector of draws."""

    levels: Ints  # (rate, 4): its first term, its last + 1, its first column, whether effects vary
    table: Floats  # (column, group, lane): each rate at each age and each of its time knots
    effect: Floats  # (group, lane)
    states: Floats  # (slot * STATE_SIZE + item, group, lane)
    totals: Floats  # (row, group, lane)


BUNDLE = record("born first stop origin", "earliest latest")
"""Cohorts in the lanes of one vector, over ages first to stop - 1. They start from the trunk unless
they are `born`. The *node* origin + age is their place on the tapes."""
VISIT = record("row bundle first stop origin")
"""A row's points on one bundle: `Bundles.weights[origin + age]` for ages first to stop - 1."""


class Bundles(NamedTuple):
    """Cohorts side by side, for fits. The first bundle of a surface is its trunk."""

    starts: Ints  # (surface,)
    bundles: Records
    births: Floats  # (bundle, lane)
    visits: Records  # row by row
    visit_starts: Ints  # (row,)
    by_bundle: Ints  # the visits, bundle by bundle
    by_bundle_starts: Ints  # (bundle,)
    weights: Floats  # (point, lane)
    data_rows: Ints  # (row,): its position among all the rows of the likelihood
    followers: Ints  # by that position: the next row with the same average, or -1
    slot_starts: Ints  # of each row, and then of each surface
    slots: Records  # (slot, 2): a local that it depends on, and its variable


# The tape of values has the rates at their quantities' places. Then come S, and for the step that
# ends at the node the reciprocal of its denominator, and K with three derivatives.
TAPE_S, TAPE_INVERSE, TAPE_K = 5, 6, 7
TAPE_COLUMNS = TAPE_K + 4


class BundleValues(NamedTuple):
    """One thread's scratch space for a surface's bundles."""

    levels: Ints  # (rate, 3): its first term, its last + 1, and its first column
    lefts: Ints  # (term, age): the knot at or before the age
    shares: Floats  # (term, age): the weight of the knot after it
    gain: Floats  # (rate, age): exp(effect)
    table: Floats  # (age, column): a rate at each of its time knots
    tape: Floats  # (node, TAPE_COLUMNS, lane)
    prevalence: Floats  # (node, 1, term, lane), as jets
    slope: Floats  # (rate, age): of the effects, along one direction
    bar: Floats  # (age, rate, term, lane): the adjoints along one bundle; prevalence's at pini
    trunk_bar: Floats  # (age, 1, term, lane): what the other bundles pass on to the trunk
    effect_bar: Floats  # (age, rate, term, lane)
    local_bar: Floats  # (local, 1, term, lane)
    seeds: Floats  # (row, 1, term, lane): the adjoints of the rows' averages


# What is known of each row of a surface.
ROW_AVERAGE, ROW_FACTOR, ROW_SLOPE, ROW_BEND, ROW_TRACE = range(5)
ROW_COLUMNS = 5


class BundleDerivatives(NamedTuple):
    """One thread's scratch space for the derivatives of a surface's rows."""

    active: Ints  # (direction, 2): a local that holds a free random effect, and its column
    direction_of: Ints  # (local,): the reverse, or -1
    directions: Floats  # (direction, direction): each is a row, over the active locals
    of_rows: Floats  # (row, ROW_COLUMNS)
    along: Floats  # (row, direction): the slope of its average
    turns: Floats  # (row, direction): the slope of its seed
    gradient: Floats  # (direction, local, 2): the two higher terms of the surface's gradient
    locals: Ints  # like `Gathered.columns`; -1 for a meas_value multiplier
    of_average: Floats  # like it too: the gradient of a row's mean over the surface
    of_exponent: Floats  # and that of the exponent of the row's meas_value multipliers
