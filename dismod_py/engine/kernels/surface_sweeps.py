"""Sums over the data rows that lie on surfaces.

A row's average is A = exp(e) B, where B is its mean over the surface and e, the exponent of its
meas_value multipliers, is linear. `add_rows` is given all that follows from B, its gradient, and
tr(W B_uu). What it lacks is linear in higher derivatives of the rows' B:

    f_ux  +=  sum of  c B_ux,                      c = l_a exp(e),
    trace +=  sum of  c tr(W B_uux) + 2 b' B_ux,   b = exp(e) W (l_aa A_u + l_a e_u).

One adjoint of the whole surface gives both sums, on jets along each column v of the Cholesky
factor L of W, when a row's seed is c + t (L^-1 b)_v. Only the gradients, which the Gauss-Newton
matrix needs row by row, take an adjoint for each row, and that is on plain values.
"""

import math

from dismod_py.common.arrays import Floats, Ints, Record
from dismod_py.engine.kernels.assemble import add_rows, arrow_entry, free_column, row_loss
from dismod_py.engine.kernels.bundles import (
    carry_back,
    carry_forward,
    finish_back,
    seed_visit,
    solve_bundle,
    sum_visit,
    tabulate,
)
from dismod_py.engine.kernels.compiler import inlined, kernel, routine
from dismod_py.engine.kernels.jets import LANES, Jet, jets, spread, zero_jet
from dismod_py.engine.kernels.layout import (
    GRADIENT,
    INNER,
    OMEGA,
    OUTER,
    PINI,
    VALUES,
    Gathered,
    Likelihood,
    Outputs,
    Space,
    Sums,
)
from dismod_py.engine.kernels.surface_layout import (
    ROW_AVERAGE,
    ROW_BEND,
    ROW_FACTOR,
    ROW_SLOPE,
    ROW_TRACE,
    BundleDerivatives,
    Bundles,
    BundleValues,
    Surfaces,
)


@inlined
def _lane_sum(table: Floats, index: int, term: int) -> float:
    """Of one term of the jet at table[index, 0]."""
    even = odd = 0.0
    for lane in range(0, LANES, 2):
        even, odd = even + table[index, 0, term, lane], odd + table[index, 0, term, lane + 1]
    return even + odd


@inlined
def _slots_of_surface(plan: Surfaces, index: int, cohorts: Bundles) -> tuple[int, int]:
    place = len(plan.rows) + index
    return cohorts.slot_starts[place], cohorts.slot_starts[place + 1]


@inlined
def _find_active(
    plan: Surfaces, index: int, cohorts: Bundles, space: Space, work: BundleDerivatives
) -> tuple[int, bool]:
    """The number of the surface's free random effects, and whether any row has one of its own."""
    surface, m, in_rows = plan.surfaces[index], 0, False
    start, stop = _slots_of_surface(plan, index, cohorts)
    for slot in range(start, stop):
        local, column = cohorts.slots[slot, 0], free_column(space, cohorts.slots[slot, 1])
        work.direction_of[local] = -1
        if 0 <= column < space.n_random:
            work.active[m, 0], work.active[m, 1], work.direction_of[local] = local, column, m
            m += 1
    first, last = plan.rows[surface["row_start"]], plan.rows[surface["row_stop"] - 1]
    for t in range(first["term_start"], last["term_stop"]):
        in_rows |= 0 <= free_column(space, plan.terms[t]["start"]) < space.n_random
    return m, in_rows


@routine
def _choose_directions(
    mode: int, m: int, space: Space, inverse: Floats, active: Ints, directions: Floats
) -> None:
    """Unit vectors or, for the outer problem, the columns of the Cholesky factor of W."""
    for k in range(m):
        for a in range(m):
            directions[k, a] = a == k
        if mode != OUTER:
            continue
        for a in range(k, m):
            directions[k, a] = arrow_entry(inverse, space, active[k, 1], active[a, 1])
        least = 1e-15 * directions[k, k]  # rounding must not make a pivot negative
        for earlier in range(k):
            for a in range(k, m):
                directions[k, a] -= directions[earlier, a] * directions[earlier, k]
        directions[k, k] = max(directions[k, k], least)
        scale = 1.0 / math.sqrt(directions[k, k])
        for a in range(k, m):
            directions[k, a] *= scale


@routine
def _find_slopes(
    plan: Surfaces, surface: Record, k: int, m: int, values: BundleValues, work: BundleDerivatives
) -> None:
    """How fast each rate's exponent moves along direction k."""
    for rate in range(OMEGA + 1):
        for a in range(surface["n_ages"]):
            values.slope[rate, a] = 0.0
    for t in range(surface["term_stop"] - surface["term_start"]):
        term = plan.terms[surface["term_start"] + t]
        for effect in range(k, m):
            knot, move = work.active[effect, 0] - term["local"], work.directions[k, effect]
            if move == 0.0 or not 0 <= knot < term["n_age"] * term["n_time"]:
                continue
            for a in range(1 if term["quantity"] == PINI else surface["n_ages"]):
                left, share = values.lefts[t, a], values.shares[t, a]
                weight = (1.0 - share) * (left == knot) + share * (left + 1 == knot)
                values.slope[term["quantity"], a] += term["factor"] * move * weight


@inlined
def _sum_row(
    zero: Jet, plan: Surfaces, cohorts: Bundles, r: int, place: int, values: BundleValues
) -> None:
    """Put the jet of B, not yet summed over the lanes, in values.seeds[place]."""
    total = zero
    for v in range(cohorts.visit_starts[r], cohorts.visit_starts[r + 1]):
        total += sum_visit(zero, plan, cohorts, v, values)
    jets(values.seeds, zero)[place, 0] = total


@routine
def _back_over_surface(
    zero: Jet, plan: Surfaces, index: int, cohorts: Bundles, levels: bool, values: BundleValues
) -> None:
    """Fill `values.local_bar` with the gradient of the sum of the rows' B times their seeds."""
    surface, seeds, trunk = plan.surfaces[index], jets(values.seeds, zero), cohorts.starts[index]
    start, stop = _slots_of_surface(plan, index, cohorts)
    for slot in range(start, stop):
        jets(values.local_bar, zero)[cohorts.slots[slot, 0], 0] = 0.0
    for b in range(cohorts.starts[index + 1] - 1, trunk - 1, -1):
        for k in range(cohorts.by_bundle_starts[b], cohorts.by_bundle_starts[b + 1]):
            v = cohorts.by_bundle[k]
            seed = seeds[cohorts.visits[v]["row"] - surface["row_start"], 0]
            seed_visit(zero, seed, plan, cohorts, v, values)
        if b > trunk:
            carry_back(zero, plan, surface, cohorts, b, cohorts.bundles[b]["stop"], levels, values)
    finish_back(zero, plan, index, cohorts, surface["n_ages"], levels, values)


@inlined
def _back_over_row(
    plan: Surfaces, index: int, cohorts: Bundles, r: int, levels: bool, values: BundleValues
) -> None:
    """Fill `values.local_bar` with the gradient of one row's B."""
    surface, zero, stop = plan.surfaces[index], zero_jet(0), 0
    for slot in range(cohorts.slot_starts[r], cohorts.slot_starts[r + 1]):
        jets(values.local_bar, zero)[cohorts.slots[slot, 0], 0] = 0.0
    for v in range(cohorts.visit_starts[r + 1] - 1, cohorts.visit_starts[r] - 1, -1):
        visit = cohorts.visits[v]
        seed_visit(zero, spread(1.0), plan, cohorts, v, values)
        stop = max(stop, visit["stop"])
        if visit["bundle"] > cohorts.starts[index]:
            carry_back(zero, plan, surface, cohorts, visit["bundle"], visit["stop"], levels, values)
    finish_back(zero, plan, index, cohorts, stop, levels, values)


@routine
def _along_direction(
    zero: Jet,
    plan: Surfaces,
    index: int,
    cohorts: Bundles,
    k: int,
    outer: bool,
    values: BundleValues,
    work: BundleDerivatives,
) -> None:
    """Fill in direction k of `work.along`, `work.turns` and `work.gradient`."""
    surface = plan.surfaces[index]
    for b in range(cohorts.starts[index], cohorts.starts[index + 1]):
        carry_forward(zero, plan, surface, cohorts.bundles[b], values)
    for place in range(surface["row_stop"] - surface["row_start"]):
        _sum_row(zero, plan, cohorts, surface["row_start"] + place, place, values)
        work.along[place, k] = _lane_sum(values.seeds, place, 1)
        if outer:
            work.of_rows[place, ROW_TRACE] += 2.0 * _lane_sum(values.seeds, place, 2)
            work.turns[place, k] += work.of_rows[place, ROW_BEND] * work.along[place, k]
        for lane in range(LANES):
            values.seeds[place, 0, 0, lane] = work.of_rows[place, ROW_SLOPE]
            values.seeds[place, 0, 1, lane] = work.turns[place, k] if outer else 0.0
            values.seeds[place, 0, 2, lane] = 0.0
    _back_over_surface(zero, plan, index, cohorts, outer, values)
    start, stop = _slots_of_surface(plan, index, cohorts)
    for slot in range(start, stop):
        local = cohorts.slots[slot, 0]
        if outer or work.direction_of[local] >= 0:
            work.gradient[k, local, 0] = _lane_sum(values.local_bar, local, 1)
            work.gradient[k, local, 1] = _lane_sum(values.local_bar, local, 2)


@inlined
def _turn_by_own_effects(
    plan: Surfaces,
    r: int,
    place: int,
    m: int,
    space: Space,
    inverse: Floats,
    work: BundleDerivatives,
) -> None:
    """Start `work.turns` with the part of L^-1 b that the row's own random effects make."""
    row, of_row, turns = plan.rows[r], work.of_rows[place], work.turns[place]
    scale = of_row[ROW_BEND] * of_row[ROW_AVERAGE] + of_row[ROW_SLOPE]
    for k in range(m):
        total = 0.0
        for t in range(row["term_start"], row["term_stop"]):
            column = free_column(space, plan.terms[t]["start"])
            if 0 <= column < space.n_random:
                w = arrow_entry(inverse, space, work.active[k, 1], column)
                total += scale * w * plan.terms[t]["factor"]
        for earlier in range(k):
            total -= work.directions[earlier, k] * turns[earlier]
        turns[k] = total / work.directions[k, k]


@inlined
def _list_variables(
    mode: int,
    plan: Surfaces,
    cohorts: Bundles,
    r: int,
    place: int,
    space: Space,
    values: BundleValues,
    work: BundleDerivatives,
    row: Gathered,
) -> tuple[int, int]:
    """List a row's free variables with B_x and e_x. Returns the numbers of random ones and all."""
    m = n = 0
    # For the gradient alone no effect counts as random, and the surface adds its own variables.
    n_random = 0 if mode == GRADIENT else space.n_random
    stop = cohorts.slot_starts[r if mode == GRADIENT else r + 1]
    for turn in range(1 if mode == INNER else 2):
        for slot in range(cohorts.slot_starts[r], stop):
            local, column = cohorts.slots[slot, 0], free_column(space, cohorts.slots[slot, 1])
            if column >= 0 and (column >= n_random) == turn:
                row.columns[n], work.of_exponent[n], work.locals[n] = column, 0.0, local
                if mode == OUTER:
                    work.of_average[n] = _lane_sum(values.local_bar, local, 0)
                else:
                    work.of_average[n] = work.along[place, work.direction_of[local]]
                n += 1
        for t in range(plan.rows[r]["term_start"], plan.rows[r]["term_stop"]):
            column = free_column(space, plan.terms[t]["start"])
            if column >= 0 and (column >= n_random) == turn:
                row.columns[n], work.of_exponent[n] = column, plan.terms[t]["factor"]
                work.of_average[n], work.locals[n] = 0.0, -1
                n += 1
        m = m if turn else n
    return m, n


@inlined
def _differentiate_product(
    mode: int,
    place: int,
    m: int,
    n: int,
    space: Space,
    inverse: Floats,
    work: BundleDerivatives,
    row: Gathered,
) -> None:
    """Fill `row` with the derivatives of exp(e) B, leaving out those that the surface adds."""
    average, factor = work.of_rows[place, ROW_AVERAGE], work.of_rows[place, ROW_FACTOR]
    b, e = work.of_average, work.of_exponent
    for k in range(n):
        row.first[k] = factor * (b[k] + average * e[k])
    e_w_e = b_w_e = 0.0
    for a in range(m):
        for k in range(n):
            row.second[a, k] = factor * e[a] * b[k] + row.first[a] * e[k]
        if mode == OUTER and e[a] != 0.0:
            for k in range(m):
                w_e = arrow_entry(inverse, space, row.columns[a], row.columns[k]) * e[a]
                e_w_e, b_w_e = e_w_e + e[k] * w_e, b_w_e + b[k] * w_e
    row.bend[0] = factor * work.of_rows[place, ROW_TRACE]
    trace = row.bend[0] + factor * (2.0 * b_w_e + average * e_w_e)
    for k in range(n):
        row.third[k] = trace * e[k] + factor * e_w_e * b[k]


@inlined
def _add_surface(
    mode: int,
    plan: Surfaces,
    index: int,
    cohorts: Bundles,
    m: int,
    space: Space,
    work: BundleDerivatives,
    sums: Sums,
) -> None:
    """Turn `work.gradient` to the unit directions, by back substitution, and add it to the sums."""
    start, stop = _slots_of_surface(plan, index, cohorts)
    for slot in range(start, stop):
        local, j = cohorts.slots[slot, 0], free_column(space, cohorts.slots[slot, 1])
        if j < 0 or (mode == INNER and j >= space.n_random):
            continue
        for k in range(m - 1, -1, -1):
            total, i = work.gradient[k, local, 0], work.active[k, 1]
            for a in range(k + 1, m):
                total -= work.directions[k, a] * work.gradient[a, local, 0]
            total = work.gradient[k, local, 0] = total / work.directions[k, k]
            if j >= space.n_random:
                sums.cross[i, j - space.n_random] += total
            elif i < space.border or j >= space.border:
                sums.random[i, space.places[j]] += total
            if mode == OUTER:
                sums.trace[j] += 2.0 * work.gradient[k, local, 1]


@kernel
def sum_surfaces(
    mode: int,
    plan: Surfaces,
    cohorts: Bundles,
    start: int,
    stop: int,
    x: Floats,
    likelihood: Likelihood,
    space: Space,
    inverse: Floats,
    values: BundleValues,
    work: BundleDerivatives,
    row: Gathered,
    outputs: Outputs,
    sums: Sums,
) -> None:
    """Add the rows of surfaces start to stop. `inverse` is f_uu^-1, which only OUTER reads."""
    outer, terms = mode == OUTER, (x, likelihood, space, inverse, outputs, sums)
    for index in range(start, stop):
        surface = plan.surfaces[index]
        first_row, n_rows = surface["row_start"], surface["row_stop"] - surface["row_start"]
        m, in_rows = _find_active(plan, index, cohorts, space, work)
        if mode == INNER and m == 0 and not in_rows:
            continue
        m = m if mode in (INNER, OUTER) else 0
        tabulate(plan, surface, x, values)
        _choose_directions(mode, m, space, inverse, work.active, work.directions)
        for b in range(cohorts.starts[index], cohorts.starts[index + 1]):
            solve_bundle(plan, surface, cohorts, b, mode != VALUES, values)
        for place in range(n_rows):
            r, of_row, exponent = first_row + place, work.of_rows[place], 0.0
            _sum_row(zero_jet(0), plan, cohorts, r, place, values)
            for t in range(plan.rows[r]["term_start"], plan.rows[r]["term_stop"]):
                exponent += plan.terms[t]["factor"] * x[plan.terms[t]["start"]]
            factor, average = math.exp(exponent), _lane_sum(values.seeds, place, 0)
            # As for any other row, one that is not finite counts as undefined.
            average = average if math.isfinite(factor * average) else math.nan
            of_row[ROW_AVERAGE], of_row[ROW_FACTOR] = average, factor
            of_row[ROW_SLOPE] = of_row[ROW_BEND] = of_row[ROW_TRACE] = 0.0
            i = cohorts.data_rows[r]
            while i >= 0 and mode != VALUES:
                at = row_loss(mode, likelihood, i, factor * average, x)
                of_row[ROW_SLOPE] += at.l_a * factor
                of_row[ROW_BEND] += at.l_aa * factor * factor
                i = cohorts.followers[i]
            jets(values.seeds, zero_jet(0))[place, 0] = of_row[ROW_SLOPE]
            if outer:
                _turn_by_own_effects(plan, r, place, m, space, inverse, work)
        if mode == GRADIENT:
            _back_over_surface(zero_jet(0), plan, index, cohorts, mode == GRADIENT, values)
            first_slot, last_slot = _slots_of_surface(plan, index, cohorts)
            for slot in range(first_slot, last_slot):
                column = free_column(space, cohorts.slots[slot, 1])
                if column >= 0:
                    sums.gradient[column] += _lane_sum(values.local_bar, cohorts.slots[slot, 0], 0)
        for k in range(m):
            _find_slopes(plan, surface, k, m, values, work)
            if outer:
                _along_direction(zero_jet(2), plan, index, cohorts, k, outer, values, work)
            else:
                _along_direction(zero_jet(1), plan, index, cohorts, k, outer, values, work)
        for place in range(n_rows):
            r, n_random, n = first_row + place, 0, 0
            if outer:
                _back_over_row(plan, index, cohorts, r, outer, values)
            if mode != VALUES:
                n_random, n = _list_variables(
                    mode, plan, cohorts, r, place, space, values, work, row
                )
                _differentiate_product(mode, place, n_random, n, space, inverse, work, row)
            # A seed's slope put a multiple of the row's gradient into the surface's f_ux.
            for k in range(m if outer else 0):
                for a in range(n):
                    if work.locals[a] >= 0:
                        surplus = work.turns[place, k] * work.of_average[a]
                        work.gradient[k, work.locals[a], 0] -= surplus
            mean = work.of_rows[place, ROW_FACTOR] * work.of_rows[place, ROW_AVERAGE]
            add_rows(mode, cohorts.data_rows[r], cohorts.followers, mean, n_random, n, row, *terms)
        if m > 0:
            _add_surface(mode, plan, index, cohorts, m, space, work, sums)
