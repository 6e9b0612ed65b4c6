"""Bilinear interpolation along a cohort, as a list of (node, local, weight) entries.

The lanes of a block lie close together, so each node visits the few knots that any lane needs,
with weight zero in the other lanes. That takes vector arithmetic alone: no gather or scatter.
"""

from dismod_py.common.arrays import Floats, Ints, Record, Records
from dismod_py.engine.kernels.compiler import inlined, kernel, routine
from dismod_py.engine.kernels.elementary import clamp
from dismod_py.engine.kernels.jets import LANES, Lanes, lanes, spread
from dismod_py.engine.kernels.layout import (
    AT_BIRTH,
    AT_POINTS,
    FLAT,
    NO_ODE,
    THROUGHOUT,
    Plan,
    Values,
)


@inlined
def node_range(extent: int, cohort: Record) -> tuple[int, int]:
    """The nodes at which a quantity is needed."""
    if extent == THROUGHOUT:
        return 0, int(cohort["stop"])
    if extent == AT_POINTS:
        return int(cohort["first"]), int(cohort["stop"])
    return 0, 1 if extent == AT_BIRTH else 0


@inlined
def bracket(knots: Floats, start: int, count: int, x: float) -> tuple[int, int, float]:
    """The knots on either side of x, counted from `start`, and the share of the second."""
    left = 0
    while left + 1 < count and knots[start + left + 1] <= x:
        left += 1
    if left + 1 == count or x <= knots[start]:
        return left, left, 0.0
    low, high = knots[start + left], knots[start + left + 1]
    return left, left + 1, (x - low) / (high - low)


@inlined
def cover(knots: Floats, first: int, stop: int, low: float, high: float) -> tuple[int, int]:
    """The first and last of knots[first:stop] that have weight somewhere in [low, high]."""
    while first + 1 < stop and knots[first + 1] <= low:
        first += 1
    last = first
    while last + 1 < stop and knots[last] < high:
        last += 1
    return first, last


@inlined
def beyond(knots: Floats, inverse_widths: Floats, knot: int, last: int, x: Lanes) -> Lanes:
    """The total weight at x of the knots after `knot`."""
    if knot == last:
        return spread(0.0)
    return clamp((x - knots[knot]) * inverse_widths[knot], 0.0, 1.0)


@routine
def lay_stencil(plan: Plan, index: int, cohort_index: int, work: Values) -> int:
    """List the entries of one cohort's terms. Returns their number, even if they do not fit."""
    block, cohort = plan.blocks[index], plan.cohorts[cohort_index]
    recipe = plan.recipes[block["recipe"]]
    knots, widths, youngest = plan.knots, plan.inverse_widths, plan.youngest
    weights, birth = lanes(work.weights), lanes(plan.births)[cohort_index]
    count = 0
    for t in range(recipe["n_terms"]):
        term = plan.terms[recipe["term_start"] + t]
        work.entry_starts[t] = count
        if term["role"] == FLAT:
            continue
        factor = lanes(plan.factors)[block["factor_start"] + t]
        age_start, time_start, n_time = term["age_start"], term["time_start"], term["n_time"]
        age_stop, time_stop = age_start + term["n_age"], time_start + n_time
        origin = term["start"] - age_start * n_time - time_start
        i_first, j_first = age_start, time_start
        start, stop = node_range(plan.extents[block["recipe"], term["quantity"]], cohort)
        for node in range(start, stop):
            line = block["age_start"] + node
            age, low, high = (
                lanes(plan.ages)[line],
                plan.age_spans[line, 0],
                plan.age_spans[line, 1],
            )
            time, early, late = birth, cohort["earliest"], cohort["latest"]
            if recipe["method"] != NO_ODE:
                time = time + age - youngest
                early, late = early + low - youngest, late + high - youngest
            i_first, i_last = cover(knots, i_first, age_stop, low, high)
            j_first, j_last = cover(knots, j_first, time_stop, early, late)
            age_left = spread(1.0)
            for i in range(i_first, i_last + 1):
                older = beyond(knots, widths, i, i_last, age)
                age_weight, age_left = factor * (age_left - older), older
                time_left = spread(1.0)
                for j in range(j_first, j_last + 1):
                    later = beyond(knots, widths, j, j_last, time)
                    if count < len(work.entries):
                        work.entries[count, 0] = node
                        work.entries[count, 1] = origin + i * n_time + j
                        weights[count] = age_weight * (time_left - later)
                    time_left = later
                    count += 1
    work.entry_starts[recipe["n_terms"]] = count
    return count


@kernel
def weigh_locals(plan: Plan, start: int, stop: int, work: Values, totals: Floats) -> int:
    """Add up the weight that each row of blocks start to stop puts on each local.

    `totals` is (block, local, lane). It is zero where the average does not depend on the local,
    and for an average that is linear it is the gradient. Returns the most entries that a cohort
    needs; if that is more than `work` holds, `totals` is incomplete.
    """
    reach, points, weights = lanes(work.covariate), lanes(plan.points), lanes(work.weights)
    total = lanes(totals)
    most = 0
    for index in range(start, stop):
        block = plan.blocks[index]
        recipe = plan.recipes[block["recipe"]]
        for k in range(block["cohort_start"], block["cohort_start"] + block["n_cohorts"]):
            cohort = plan.cohorts[k]
            most = max(most, lay_stencil(plan, index, k, work))
            if most > len(work.entries) or cohort["stop"] == 0:
                continue
            ahead = spread(0.0)
            for node in range(cohort["stop"] - 1, -1, -1):
                if node >= cohort["first"]:
                    ahead += points[cohort["point_origin"] + node]
                reach[node] = ahead
            for t in range(recipe["n_terms"]):
                term = plan.terms[recipe["term_start"] + t]
                at_points = plan.extents[block["recipe"], term["quantity"]] == AT_POINTS
                if term["role"] == FLAT:
                    factor = lanes(plan.factors)[block["factor_start"] + t]
                    total[index - start, term["start"]] += ahead * factor
                for entry in range(work.entry_starts[t], work.entry_starts[t + 1]):
                    node = work.entries[entry, 0]
                    share = points[cohort["point_origin"] + node] if at_points else reach[node]
                    total[index - start, work.entries[entry, 1]] += share * weights[entry]
    return most


@routine
def load_locals(
    slots: Ints, slot_variables: Records, start: int, stop: int, x: Floats, local: Floats
) -> None:
    """Copy the variables of slots start to stop into their lanes."""
    for slot in range(start, stop):
        for lane in range(LANES):
            variable = slot_variables[slot, lane]
            local[slots[slot, 0], lane] = x[variable] if variable >= 0 else 0.0
