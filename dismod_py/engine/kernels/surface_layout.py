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
from dismod_py.engine.kernels.layout import OMEGA, record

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
CROSSING = record("row age")
"""Where a bundle has points of a row. Their weights are in its lanes."""


class Bundles(NamedTuple):
    """Cohorts side by side, for fits. The first bundle of a surface is its trunk."""

    starts: Ints  # (surface,)
    bundles: Records
    births: Floats  # (bundle, lane)
    crossings: Records  # bundle by bundle, and age by age
    crossing_starts: Ints  # (bundle,)
    weights: Floats  # (crossing, lane)
    data_rows: Ints  # (row,): its position among all the rows of the likelihood
    followers: Ints  # by that position: the next row with the same average, or -1
    slot_starts: Ints  # of each row, and then of each surface
    slots: Records  # (slot, 2): a local that it depends on, and its variable


RATES = OMEGA + 1

# The tape has the rates at their quantities' places. Then come S, and for the step that ends at
# the node the reciprocal of its denominator, and K with three derivatives.
TAPE_S, TAPE_INVERSE, TAPE_K = 5, 6, 7
TAPE_COLUMNS = TAPE_K + 4

# A number that moves along several directions has these *parts*: the sum over the directions of
# its Taylor coefficients of order two, its value, and then its slope along each direction.
BEND, VALUE, SLOPES = range(3)


class BundleValues(NamedTuple):
    """One thread's scratch space for the values on a surface."""

    levels: Ints  # (rate, 3): its first term, its last + 1, and its first column
    lefts: Ints  # (term, age): the knot at or before the age
    shares: Floats  # (term, age): the weight of the knot after it
    gain: Floats  # (rate, age): exp(effect)
    table: Floats  # (age, column): a rate at each of its time knots
    covers: Ints  # (node * RATES + rate, 2): the first and last time knots that have weight
    tape: Floats  # (node, TAPE_COLUMNS, lane)
    prevalence: Floats  # (node, part, lane)
    growth: Floats  # (age * RATES + rate, part): the rate over its value
    averages: Floats  # (row, part)


class BundleAdjoints(NamedTuple):
    """One thread's scratch space for the derivatives of a weighted sum of a surface's rows."""

    seeds: Floats  # (row, part): the weights
    carried: Floats  # (2 * RATES, part, lane): of the rates at two ages; prevalence's at pini
    trunk: Floats  # (age, part, lane): what the other bundles pass on to the trunk
    table: Floats  # (age * columns + column, part, lane)
    touched: Ints  # (age, column): 1 where `table` has something
    of_knot: Floats  # (part,)
    of_effect: Floats  # (part,)
    locals: Floats  # (local, part)


class RowGradients(NamedTuple):
    """One thread's scratch space for the gradient of each row of a surface."""

    branching: Bools  # (age,): whether a bundle leaves the trunk there
    trunk: Floats  # (age, local): the gradient of its prevalence
    prevalence: Floats  # (local, lane): that of a bundle's, but for a factor
    direct: Floats  # (local, lane): that of an integrand, at a given prevalence
    amounts: Floats  # (rate, lane): derivatives in the rates at one node
    slots: Floats  # the result, for the slots from the first row's on


class BundleDerivatives(NamedTuple):
    """One thread's scratch space for the derivatives of a surface's rows."""

    active: Ints  # (direction, 2): a local that holds a free random effect, and its column
    direction_of: Ints  # (local,): the reverse, or -1
    directions: Floats  # (direction, direction): each is a row, over the active locals
    factors: Floats  # (row,): what its meas_value multipliers come to
    locals: Ints  # like `Gathered.columns`; -1 for a meas_value multiplier
    of_average: Floats  # like it too: the gradient of a row's mean over the surface
    of_exponent: Floats  # and that of the exponent of the row's meas_value multipliers
