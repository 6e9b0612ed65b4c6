"""The arrays that the kernels read and write.

Rows are evaluated in *blocks* of LANES rows that share a recipe, one row in each lane. A row's
average is a weighted sum over *nodes*: the ages of its extended grid, along each of its cohorts.
(Without the ODE, a "cohort" is a fixed time.) At a node, each of six *quantities* is
level * exp(effect), where level and effect are sums of *terms*: grids of variables, interpolated.
The grid points of a block's terms are its *locals*, and those that it touches are its *slots*.

This module imports no numba, so that the model can use its constants.
"""

from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints, Records

# Quantities: the five rates, and the factor that meas_value multipliers put on the integrand.
PINI, IOTA, RHO, CHI, OMEGA, MEASURE = range(6)
QUANTITIES = 6

# How a block's cohorts are stepped. EXACT_RATIO keeps only the ratio of S and C.
NO_ODE, EXACT_RATIO, EXACT, TRAPEZOIDAL = range(4)

# What a term adds to. A FLAT effect is constant over age and time. A COVARIATE adds to nothing:
# it is a known function by which the terms after it that have `uses_covariate` are multiplied.
LEVEL, EFFECT, FLAT, COVARIATE = range(4)

# At which nodes of a cohort a quantity is needed.
NOWHERE, AT_BIRTH, AT_POINTS, THROUGHOUT = range(4)

# What a sweep sums: nothing; derivatives in the random effects; everything for the outer problem;
# the gradient alone, in all free variables and with that of the absolute values.
VALUES, INNER, OUTER, GRADIENT = range(4)

# Densities, apart from their scale. A censored one is used only for a censored value.
UNIFORM, GAUSSIAN, LAPLACE, STUDENTS, CENSORED_GAUSSIAN, CENSORED_LAPLACE, BINOMIAL = range(7)

# After the four NoiseEffect values: the standard deviation is std * noise, as for a mulstd.
SCALED_BY_NOISE = 4


def record(integers: str, floats: str = "") -> np.dtype[np.void]:
    """The type of a structured array, from the names of its fields."""
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields)


RECTANGLE = record("ode timeless weight", "age_lower age_upper time_lower time_upper")
GRID = record("age_start n_age time_start n_time start")
"""A grid's knots in `Plan.knots`, and where its values or locals start."""
TERM = record("quantity role uses_covariate age_start n_age time_start n_time start")
RECIPE = record("integrand method term_start n_terms n_locals")
BLOCK = record("recipe factor_start age_start n_ages first_line cohort_start n_cohorts point_start")
COHORT = record("first stop point_origin", "earliest latest")
"""Nodes first to stop - 1 carry weight: `Plan.points[point_origin + node]`."""
OBSERVATION = record(
    "density is_log noise_rule noise_start noise_stop kink_start",
    "value target floor anchor eta nu std size constant",
)
"""`target` is the value and `floor` is zero, both on the density's scale. `anchor` is what a log
density's standard deviation is relative to. `size` and `constant` belong to the binomial."""
PRIOR = record("variable neighbour is_log censored_density", "eta")


class Quadrature(NamedTuple):
    """What places and weighs the points of a rectangle, with scratch space for one row."""

    grid: Floats
    step: float
    knots: Floats
    weight_grids: Records
    weight_values: Floats
    ages: Floats
    births: Floats
    line: Floats  # like `births`: the weights on one age line


class Plan(NamedTuple):
    """Everything about a set of rows that does not depend on the variables."""

    youngest: float
    knots: Floats
    inverse_widths: Floats
    terms: Records
    recipes: Records
    extents: Ints  # (recipe, quantity)
    blocks: Records
    rows: Ints  # (block, lane); -1 in a spare lane
    followers: Ints  # (row,): the next row with the same average, or -1
    factors: Floats  # (block.factor_start + term, lane)
    ages: Floats  # (block.age_start + node, lane)
    age_spans: Floats  # the least and the greatest over the lanes
    cohorts: Records
    births: Floats  # (cohort, lane)
    points: Floats
    slot_starts: Ints  # (block,)
    slots: Ints  # (slot, 2): the local and its term
    slot_variables: Records  # (slot, lane); -1 where that row does not touch the slot


class Values(NamedTuple):
    """One thread's scratch space for the values along one cohort."""

    local: Floats  # (local, lane)
    entry_starts: Ints  # (term,): the cohort's interpolation weights, term by term
    entries: Ints  # (entry, 2): node and local
    weights: Floats  # (entry, lane)
    flat: Floats  # (quantity, 2, lane): the flat effect, and its exponential
    covariate: Floats  # (node, lane)
    gain: Floats  # (node, quantity, lane): exp(effect)
    rate: Floats  # (node, quantity, lane)
    state: Floats  # (node, STATE_COLUMNS, lane)
    average: Floats  # (1, lane)
    failure: Floats  # in lane 0, at a failed point: age, time, iota, rho, chi, omega, S, C


STATE_S, STATE_C, STATE_Z, STATE_G, STATE_T = range(5)
STATE_COLUMNS = STATE_T + 4


class Derivatives(NamedTuple):
    """One thread's scratch space for the derivatives of one block's averages."""

    moving: Bools  # (term,): has a free random effect
    wanted: Bools  # (term,): has a variable whose derivative is wanted
    active: Ints  # (direction,): the slots that hold a free random effect
    direction: Floats  # (direction, local, lane)
    slope: Floats  # (node, quantity, lane): of the effects, along one direction
    flat_slope: Floats  # (quantity, lane)
    tape: Floats  # (node, 2, term, lane): S and C as jets
    bar: Floats  # (node, quantity, term, lane): the adjoints of the quantities
    gradient: Floats  # (direction, local, term, lane): the jets of dA / dlocal


class Gathered(NamedTuple):
    """One term of the objective, over the free variables that it touches; random effects first."""

    columns: Ints
    first: Floats  # dA/dx
    second: Floats  # (random effect, x)
    third: Floats  # d/dx of tr(W A_uu)
    noise: Floats  # dE/dx
    spare: Floats
    weighted: Floats  # (random effect,): W A_u
    bend: Floats  # (1,): what tr(W A_uu) has beyond `second`, for a row of a surface


class Space(NamedTuple):
    """The free variables: random effects in arrow order, then fixed effects."""

    columns: Ints  # (variable,); -1 if constant
    n_random: int
    border: int  # the first random effect in the arrow's border
    places: Ints  # (random effect,): its column in an arrow's strip


class Likelihood(NamedTuple):
    """The densities of a set of terms, and the sparse map from variables to their noise effects."""

    observations: Records
    noise_variables: Ints
    noise_weights: Floats


class Outputs(NamedTuple):
    """Results by term. Threads share these, and each writes only its own terms."""

    mean: Floats
    loss: Floats  # without its absolute-value part
    residual: Floats
    scale: Floats  # of data rows only
    kink: Floats  # what is under the absolute value, if the term has one
    kink_columns: Ints  # the sparse gradient of each residual under an absolute value
    kink_slopes: Floats


class Sums(NamedTuple):
    """Sums over terms. "Gauss" marks the positive semi-definite Gauss-Newton approximations."""

    gradient: Floats
    trace: Floats  # d/dx of tr(W f_uu), at fixed W
    random: Floats  # f_uu, as a strip
    gauss_random: Floats
    cross: Floats  # f_uθ
    gauss_cross: Floats
    gauss_fixed: Floats  # each pair of variables in one of its two places
