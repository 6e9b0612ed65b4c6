"""Sums over the data rows that lie on surfaces.

A row's average is A = exp(e) B, where B is its mean over the surface and e, the exponent of its
meas_value multipliers, is linear. `add_rows` is given all that follows from B, its gradient, and
tr(W B_uu). What it lacks is linear in higher derivatives of the rows' B:

    f_ux  +=  sum of  c B_ux,                      c = l_a exp(e),
    trace +=  sum of  c tr(W B_uux) + 2 b' B_ux,   b = exp(e) W (l_aa A_u + l_a e_u).

One adjoint of the whole surface gives both sums, with slopes along each column v of the Cholesky
factor L of W, when a row's seed is c + t (L^-1 b)_v. The gradients, which the Gauss-Newton matrix
needs row by row, are carried forwards.
"""

import math

from dismod_py.common.arrays import Floats, Ints, Record
from dismod_py.common.names import Integrand
from dismod_py.engine.kernels.assemble import add_rows, arrow_entry, free_column, row_loss
from dismod_py.engine.kernels.bundle_gradients import add_row_gradients, carry_back, finish_back
from dismod_py.engine.kernels.bundles import carry_forward, solve_bundle, surface_slots, tabulate
from dismod_py.engine.kernels.compiler import inlined, kernel, routine
from dismod_py.engine.kernels.jets import cells, zero_jet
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
    BEND,
    RATES,
    SLOPES,
    VALUE,
    BundleAdjoints,
    BundleDerivatives,
    Bundles,
    BundleValues,
    RowGradients,
    Surfaces,
)


@inlined
def _find_active(
    plan: Surfaces, index: int, cohorts: Bundles, space: Space, work: BundleDerivatives
) -> tuple[int, bool]:
    """The number of the surface's free random effects, and whether any row has one of its own."""
    surface, m, in_rows = plan.surfaces[index], 0, False
    start, stop = surface_slots(plan, index, cohorts)
    for local in range(len(work.direction_of)):
        cells(work.direction_of)[local] = -1
    for slot in range(start, stop):
        column = free_column(space, cells(cohorts.slots)[slot, 1])
        if 0 <= column < space.n_random:
            local = cohorts.slots[slot, 0]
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
def _find_growth(
    plan: Surfaces, surface: Record, m: int, values: BundleValues, work: BundleDerivatives
) -> None:
    """Fill `values.growth`, for m directions."""
    moves = cells(values.growth)
    for line in range(surface["n_ages"] * RATES):
        for part in range(SLOPES + m):
            moves[line, part] = part == VALUE
    for t in range(surface["term_stop"] - surface["term_start"] if m else 0):
        term = plan.terms[surface["term_start"] + t]
        rate = term["quantity"]
        if surface["term_start"] + t == values.levels[rate, 0]:
            continue
        for a in range(1 if rate == PINI else surface["n_ages"]):
            share = values.shares[t, a]
            for side in range(1 + (share > 0.0)):
                effect = work.direction_of[term["local"] + values.lefts[t, a] + side]
                weight = term["factor"] * (share if side else 1.0 - share)
                for k in range(effect + 1):
                    moves[a * RATES + rate, SLOPES + k] += weight * work.directions[k, effect]
    for line in range(surface["n_ages"] * RATES):
        for part in range(SLOPES, SLOPES + m):
            moves[line, BEND] += 0.5 * moves[line, part] * moves[line, part]


@inlined
def _reaching_ode(
    plan: Surfaces, surface: Record, m: int, values: BundleValues, work: BundleDerivatives
) -> tuple[int, int]:
    """The number of directions that the ODE must follow, and the first local of omega.

    The last directions move omega alone, which only mtstandard joins with prevalence.
    """
    if values.levels[OMEGA, 0] == values.levels[OMEGA, 1]:
        return m, len(work.direction_of)
    of_omega = plan.terms[values.levels[OMEGA, 0]]["local"]
    for r in range(surface["row_start"], surface["row_stop"]):
        if plan.rows[r]["integrand"] == Integrand.mtstandard:
            return m, of_omega
    while m > 1 and work.active[m - 1, 0] >= of_omega:
        m -= 1
    return m, of_omega


@inlined
def _turn_by_own_effects(
    plan: Surfaces,
    r: int,
    scale: float,
    m: int,
    space: Space,
    inverse: Floats,
    work: BundleDerivatives,
    turns: Floats,
) -> None:
    """Start the slopes of a seed with the part of L^-1 b that the row's own random effects make."""
    row = plan.rows[r]
    for k in range(m if row["term_start"] < row["term_stop"] else 0):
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
    space: Space,
    slopes: Floats,
    work: BundleDerivatives,
    row: Gathered,
) -> tuple[int, int]:
    """List a row's free variables with B_x and e_x. Returns the numbers of random ones and all.

    `slopes` has B_x by slot in the OUTER mode, and otherwise by direction.
    """
    columns, of_average = cells(row.columns), cells(work.of_average)
    of_exponent, local_of = cells(work.of_exponent), cells(work.locals)
    m = n = 0
    # For the gradient alone no effect counts as random, and the surface adds its own variables.
    n_random = 0 if mode == GRADIENT else space.n_random
    start, stop = cohorts.slot_starts[r], cohorts.slot_starts[r if mode == GRADIENT else r + 1]
    for turn in range(1 if mode == INNER else 2):
        for slot in range(start, stop):
            column = free_column(space, cells(cohorts.slots)[slot, 1])
            if column >= 0 and (column >= n_random) == turn:
                local = cells(cohorts.slots)[slot, 0]
                columns[n], of_exponent[n], local_of[n] = column, 0.0, local
                of_average[n] = slopes[slot - start if mode == OUTER else work.direction_of[local]]
                n += 1
        for t in range(plan.rows[r]["term_start"], plan.rows[r]["term_stop"]):
            column = free_column(space, plan.terms[t]["start"])
            if column >= 0 and (column >= n_random) == turn:
                columns[n], of_exponent[n] = column, plan.terms[t]["factor"]
                of_average[n], local_of[n] = 0.0, -1
                n += 1
        m = m if turn else n
    return m, n


@inlined
def _differentiate_product(
    mode: int,
    factor: float,
    average: Floats,
    m: int,
    n: int,
    space: Space,
    inverse: Floats,
    work: BundleDerivatives,
    row: Gathered,
) -> None:
    """Fill `row` with the derivatives of exp(e) B, leaving out those that the surface adds."""
    b, e, first = cells(work.of_average), cells(work.of_exponent), cells(row.first)
    value, e_w_e, b_w_e = average[VALUE], 0.0, 0.0
    for k in range(n):
        first[k] = factor * (b[k] + value * e[k])
    for a in range(m):
        by_b, by_e = factor * e[a], first[a]
        for k in range(n):
            cells(row.second)[a, k] = by_b * b[k] + by_e * e[k]
        if mode == OUTER and e[a] != 0.0:
            for k in range(m):
                w_e = arrow_entry(inverse, space, row.columns[a], row.columns[k]) * e[a]
                e_w_e, b_w_e = e_w_e + e[k] * w_e, b_w_e + b[k] * w_e
    row.bend[0] = 2.0 * factor * average[BEND]
    trace = row.bend[0] + factor * (2.0 * b_w_e + value * e_w_e)
    for k in range(n):
        cells(row.third)[k] = trace * e[k] + factor * e_w_e * b[k]


@inlined
def _add_surface(
    mode: int,
    plan: Surfaces,
    index: int,
    cohorts: Bundles,
    m: int,
    space: Space,
    adjoints: BundleAdjoints,
    work: BundleDerivatives,
    sums: Sums,
) -> None:
    """Add the surface's adjoints to the sums, turned to unit directions by back substitution."""
    bar, directions = cells(adjoints.locals), cells(work.directions)
    start, stop = surface_slots(plan, index, cohorts)
    for slot in range(start, stop):
        local, j = cohorts.slots[slot, 0], free_column(space, cohorts.slots[slot, 1])
        if j < 0 or (mode == INNER and j >= space.n_random):
            continue
        if mode == GRADIENT:
            sums.gradient[j] += bar[local, VALUE]
        if mode == OUTER:
            sums.trace[j] += 2.0 * bar[local, BEND]
        for k in range(m - 1, -1, -1):
            total, i = bar[local, SLOPES + k], work.active[k, 1]
            for a in range(k + 1, m):
                total -= directions[k, a] * bar[local, SLOPES + a]
            total = bar[local, SLOPES + k] = total / directions[k, k]
            if j >= space.n_random:
                cells(sums.cross)[i, j - space.n_random] += total
            elif i < space.border or j >= space.border:
                sums.random[i, space.places[j]] += total


@inlined
def _begin_row_gradients(plan: Surfaces, index: int, cohorts: Bundles, work: RowGradients) -> None:
    surface, trunk, stop = plan.surfaces[index], cohorts.starts[index], cohorts.starts[index + 1]
    first = cohorts.slot_starts[surface["row_start"]]
    for slot in range(cohorts.slot_starts[surface["row_stop"]] - first):
        work.slots[slot] = 0.0
    for a in range(surface["n_ages"]):
        work.branching[a] = False
    for b in range(trunk, stop):
        work.branching[cohorts.bundles[b]["first"]] |= not cohorts.bundles[b]["born"]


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
    adjoints: BundleAdjoints,
    gradients: RowGradients,
    work: BundleDerivatives,
    row: Gathered,
    outputs: Outputs,
    sums: Sums,
) -> None:
    """Add the rows of surfaces start to stop. `inverse` is f_uu^-1, which only OUTER reads."""
    outer, terms = mode == OUTER, (x, likelihood, space, inverse, outputs, sums)
    averages, seeds = cells(values.averages), cells(adjoints.seeds)
    for index in range(start, stop):
        surface, trunk, end = plan.surfaces[index], cohorts.starts[index], cohorts.starts[index + 1]
        first_row, n_rows = surface["row_start"], surface["row_stop"] - surface["row_start"]
        m, in_rows = _find_active(plan, index, cohorts, space, work)
        if mode == INNER and m == 0 and not in_rows:
            continue
        m = m if mode in (INNER, OUTER) else 0
        tabulate(plan, surface, x, values)
        _choose_directions(mode, m, space, inverse, work.active, work.directions)
        _find_growth(plan, surface, m, values, work)
        in_ode, of_omega = _reaching_ode(plan, surface, m, values, work)
        parts = BEND if outer else VALUE, SLOPES + in_ode, SLOPES + m
        for place in range(n_rows):
            for part in range(SLOPES + m):
                averages[place, part] = seeds[place, part] = 0.0
        if outer:
            _begin_row_gradients(plan, index, cohorts, gradients)
        for b in range(trunk, end):
            solve_bundle(plan, surface, cohorts, b, mode != VALUES, values)
            if outer:
                add_row_gradients(plan, index, cohorts, b, values, gradients)
            if m > 0 and outer:
                carry_forward(zero_jet(2), plan, surface, cohorts, b, parts, values)
            elif m > 0:
                carry_forward(zero_jet(1), plan, surface, cohorts, b, parts, values)
        for place in range(n_rows):
            r, exponent, bend = first_row + place, 0.0, 0.0
            for t in range(plan.rows[r]["term_start"], plan.rows[r]["term_stop"]):
                exponent += plan.terms[t]["factor"] * x[plan.terms[t]["start"]]
            factor = work.factors[place] = math.exp(exponent)
            if not math.isfinite(factor * averages[place, VALUE]):
                averages[place, VALUE] = math.nan  # undefined, as for any other row
            i = cohorts.data_rows[r]
            while i >= 0 and mode != VALUES:
                at = row_loss(mode, likelihood, i, factor * averages[place, VALUE], x)
                seeds[place, VALUE] += at.l_a * factor
                bend += at.l_aa * factor * factor
                i = cohorts.followers[i]
            if outer:
                scale = bend * averages[place, VALUE] + seeds[place, VALUE]
                turns = adjoints.seeds[place, SLOPES:]
                _turn_by_own_effects(plan, r, scale, m, space, inverse, work, turns)
                for part in range(SLOPES, SLOPES + m):
                    seeds[place, part] += bend * averages[place, part]
        backwards, levels = m > 0 or mode == GRADIENT, mode != INNER
        for b in range(end - 1, trunk - 1 if backwards else end, -1):
            back = plan, surface, cohorts, b, b == trunk, parts, levels, values, adjoints
            if outer:
                carry_back(zero_jet(2), *back)
            else:
                carry_back(zero_jet(1), *back)
        if backwards:
            finish_back(plan, index, cohorts, parts, levels, values, adjoints)
        for place in range(n_rows):
            r, factor, average = first_row + place, work.factors[place], values.averages[place]
            n_random = n = 0
            if mode != VALUES:
                first_slot = cohorts.slot_starts[r] - cohorts.slot_starts[first_row]
                slopes = gradients.slots[first_slot:] if outer else average[SLOPES:]
                n_random, n = _list_variables(mode, plan, cohorts, r, space, slopes, work, row)
                _differentiate_product(
                    mode, factor, average, n_random, n, space, inverse, work, row
                )
            # A seed's slope put a multiple of the row's gradient into the surface's f_ux.
            for k in range(n if outer else 0):
                local, slope = cells(work.locals)[k], cells(work.of_average)[k]
                reached = m if local >= of_omega else in_ode if local >= 0 else 0
                for part in range(SLOPES, SLOPES + reached):
                    cells(adjoints.locals)[local, part] -= seeds[place, part] * slope
            mean = factor * average[VALUE]
            add_rows(mode, cohorts.data_rows[r], cohorts.followers, mean, n_random, n, row, *terms)
        if backwards:
            _add_surface(mode, plan, index, cohorts, m, space, adjoints, work, sums)
