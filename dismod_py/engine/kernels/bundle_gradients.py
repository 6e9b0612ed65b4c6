"""Gradients on a surface: backwards for a weighted sum of its rows, forwards for each row.

The notation is that of `bundles`. Either way a cohort is followed once, however many rows it
crosses.
"""

from dismod_py.common.arrays import Floats, Record
from dismod_py.common.names import Integrand
from dismod_py.engine.kernels.bundles import (
    integrand_at,
    over_step,
    prevalence_along,
    step_slopes,
    surface_slots,
)
from dismod_py.engine.kernels.compiler import inlined, routine
from dismod_py.engine.kernels.jets import (
    LANES,
    Jet,
    Lanes,
    absolute,
    any_lane,
    cells,
    chain,
    jet_of,
    lane_sum,
    lanes,
    prefetch,
    spread,
    terms_of,
    zero_jet,
)
from dismod_py.engine.kernels.layout import CHI, IOTA, OMEGA, PINI, RHO
from dismod_py.engine.kernels.stencil import beyond
from dismod_py.engine.kernels.surface_layout import (
    BEND,
    RATES,
    SLOPES,
    TAPE_COLUMNS,
    TAPE_INVERSE,
    TAPE_K,
    VALUE,
    BundleAdjoints,
    Bundles,
    BundleValues,
    RowGradients,
    Surfaces,
)

_LEAST_FACTOR = 1e-100
_AHEAD = 3  # nodes. Tapes outgrow the caches, and processors do not foresee a walk back along them.


@inlined
def _add_jet(bar: Floats, place: int, part: int, x: Jet) -> None:
    _, slope, bend = terms_of(x)
    lanes(bar)[place, part] += slope
    lanes(bar)[place, BEND] += bend


@inlined
def _seed(
    zero: Jet,
    row: Record,
    place: int,
    weight: Lanes,
    node: int,
    a: int,
    parts: tuple[int, int, int],
    values: BundleValues,
    work: BundleAdjoints,
) -> None:
    """Add the derivatives of one crossing, times its row's seed, to `work.carried`."""
    bar, seeds, rates = lanes(work.carried), cells(work.seeds), (a + 1) % 2 * RATES
    _, in_ode, in_all = parts
    if row["integrand"] == Integrand.prevalence:
        for part in range(VALUE, in_ode):
            bar[PINI, part] += weight * seeds[place, part]
        return
    share, p = weight * seeds[place, VALUE], lanes(values.prevalence)[node, VALUE]
    _, g_p, g_iota, g_chi, g_omega = integrand_at(
        zero_jet(0), row, weight, p, node, a, VALUE, values
    )
    bar[PINI, VALUE] += share * g_p
    bar[rates + IOTA, VALUE] += share * g_iota
    bar[rates + CHI, VALUE] += share * g_chi
    bar[rates + OMEGA, VALUE] += share * g_omega
    for part in range(SLOPES, in_ode):
        seed = jet_of(zero, share, weight * seeds[place, part], 0.0)
        moving = prevalence_along(zero, values, node, part, in_ode)
        _, f_p, f_iota, f_chi, f_omega = integrand_at(
            zero, row, weight, moving, node, a, part, values
        )
        _add_jet(work.carried, PINI, part, seed * f_p)
        if row["integrand"] == Integrand.Tincidence:
            _add_jet(work.carried, rates + IOTA, part, seed * f_iota)
        else:
            _add_jet(work.carried, rates + CHI, part, seed * f_chi)
        if row["integrand"] >= Integrand.mtall:
            _add_jet(work.carried, rates + OMEGA, part, seed * f_omega)
    for part in range(in_ode, in_all):
        bar[rates + OMEGA, part] += weight * seeds[place, part] * g_omega


@inlined
def adjoint_of_step(
    tape: Floats, node: int, half: float, i: Jet, m: Jet, x: Jet, p: Jet, after: Jet, bar: Jet
) -> tuple[Jet, Jet, Jet, Jet]:
    """From the adjoint of P, those of p, and of iota, rho and chi at either end of the step."""
    at, z = lanes(tape), m * m - i * x
    k = chain(z, at[node, TAPE_K], at[node, TAPE_K + 1], at[node, TAPE_K + 2])
    k_z = chain(z, at[node, TAPE_K + 1], at[node, TAPE_K + 2], at[node, TAPE_K + 3])
    inverse = at[node, TAPE_INVERSE]  # of K + m - x p, found without cancellation
    square = inverse * inverse
    multiplier = bar * chain(k + m - x * p, inverse, -square, 2.0 * square * inverse)
    p_bar = multiplier * (k - m + x * after)
    multiplier = half * multiplier
    z_bar, with_p = multiplier * (k_z * (p - after)), multiplier * p
    rho_bar = m * z_bar - 0.5 * (with_p + multiplier * after)
    return p_bar, rho_bar + multiplier - x * z_bar, rho_bar, rho_bar + with_p * after - i * z_bar


@inlined
def _step_back(
    zero: Jet, node: int, a: int, half: float, stop: int, values: BundleValues, carried: Floats
) -> None:
    """Bends add up over the directions, so the first direction can bring in those of them all."""
    prevalence, bar, rates = lanes(values.prevalence), lanes(carried), a % 2 * RATES
    i, m, x = over_step(values, node, a, half, VALUE)
    p, after, seed = prevalence[node - 1, VALUE], prevalence[node, VALUE], bar[PINI, VALUE]
    i2, m2, x2 = over_step(values, node, a, half, BEND)
    p2, after2, seed2 = prevalence[node - 1, BEND], prevalence[node, BEND], bar[PINI, BEND]
    p_bend = iota_bend = rho_bend = chi_bend = spread(0.0)
    for part in range(SLOPES, stop):
        i1, m1, x1 = over_step(values, node, a, half, part)
        p_bar, iota_bar, rho_bar, chi_bar = adjoint_of_step(
            values.tape,
            node,
            half,
            jet_of(zero, i, i1, i2),
            jet_of(zero, m, m1, m2),
            jet_of(zero, x, x1, x2),
            jet_of(zero, p, prevalence[node - 1, part], p2),
            jet_of(zero, after, prevalence[node, part], after2),
            jet_of(zero, seed, bar[PINI, part], seed2),
        )
        i2 = m2 = x2 = p2 = after2 = seed2 = spread(0.0)
        bar[PINI, part], bar[rates + IOTA, part] = terms_of(p_bar)[1], terms_of(iota_bar)[1]
        bar[rates + RHO, part], bar[rates + CHI, part] = terms_of(rho_bar)[1], terms_of(chi_bar)[1]
        p_bend, iota_bend = p_bend + terms_of(p_bar)[2], iota_bend + terms_of(iota_bar)[2]
        rho_bend, chi_bend = rho_bend + terms_of(rho_bar)[2], chi_bend + terms_of(chi_bar)[2]
    bar[PINI, BEND], bar[rates + IOTA, BEND] = p_bend, iota_bend
    bar[rates + RHO, BEND], bar[rates + CHI, BEND] = rho_bend, chi_bend
    bar[PINI, VALUE], bar[rates + IOTA, VALUE], bar[rates + RHO, VALUE], bar[rates + CHI, VALUE] = (
        adjoint_of_step(values.tape, node, half, i, m, x, p, after, seed)
    )


@routine
def carry_back(
    zero: Jet,
    plan: Surfaces,
    surface: Record,
    cohorts: Bundles,
    b: int,
    is_trunk: bool,
    parts: tuple[int, int, int],
    levels: bool,
    values: BundleValues,
    work: BundleAdjoints,
) -> None:
    """Add a bundle's adjoints to `work.trunk` and `work.table`. The trunk must come last.

    Unless `levels` are wanted, a rate's first column takes the adjoint of its logarithm.
    """
    bundle, births = cohorts.bundles[b], lanes(cohorts.births)[b]
    bar, trunk, table = lanes(work.carried), lanes(work.trunk), lanes(work.table)
    ages, origin, first = plan.ages[surface["age_start"] :], bundle["origin"], bundle["first"]
    (lowest, in_ode, in_all), k = parts, cohorts.crossing_starts[b + 1] - 1
    for place in range(2 * RATES):
        for part in range(in_all):
            bar[place, part] = 0.0
    for a in range(bundle["stop"] - 1, first - 1, -1):
        # A rate at this age has a share of two steps. That of the older one is in `older`.
        node, younger, older, highest = origin + a, a % 2 * RATES, (a + 1) % 2 * RATES, CHI
        for column in range(IOTA, TAPE_COLUMNS):
            prefetch(lanes(values.tape), (node - _AHEAD, column))
        for part in range(in_ode):
            prefetch(lanes(values.prevalence), (node - _AHEAD, part))
        for part in range(lowest, in_ode if is_trunk else lowest):
            bar[PINI, part], trunk[a, part] = bar[PINI, part] + trunk[a, part], 0.0
        while k >= cohorts.crossing_starts[b] and cohorts.crossings[k]["age"] == a:
            r, weight = cohorts.crossings[k]["row"], lanes(cohorts.weights)[k]
            row, place = plan.rows[r], r - surface["row_start"]
            _seed(zero, row, place, weight, node, a, parts, values, work)
            highest, k = OMEGA if row["integrand"] >= Integrand.mtall else highest, k - 1
        if a > first:
            _step_back(zero, node, a, 0.5 * (ages[a] - ages[a - 1]), in_ode, values, work.carried)
        else:
            for part in range(lowest, in_ode):
                bar[younger + IOTA, part] = bar[younger + RHO, part] = 0.0
                bar[younger + CHI, part] = 0.0
                if not bundle["born"]:
                    trunk[a, part] += bar[PINI, part]
        for rate in range(PINI if a == 0 and bundle["born"] else IOTA, highest + 1):
            t, column = cells(values.levels)[rate, 0], cells(values.levels)[rate, 2]
            if t == cells(values.levels)[rate, 1]:
                continue
            j_first = j_last = plan.terms[t]["time_start"]
            column, left = column - j_first, spread(1.0)
            if levels:
                j_first = cells(values.covers)[node * RATES + rate, 0]
                j_last = cells(values.covers)[node * RATES + rate, 1]
            times = births + (ages[a] - plan.youngest)
            for j in range(j_first, j_last + 1):
                later = beyond(plan.knots, plan.inverse_widths, j, j_last, times)
                weight, left = left - later if levels else lanes(values.tape)[node, rate], later
                cell = a * work.touched.shape[1] + column + j
                cells(work.touched)[cell] = 1
                for part in range(lowest, in_all if rate == OMEGA else in_ode):
                    table[cell, part] += weight * (bar[rate, part] + bar[RATES + rate, part])
        for part in range(lowest, in_all if highest == OMEGA else lowest):
            bar[older + OMEGA, part] = 0.0


@inlined
def _empty_cell(
    cell: int, line: int, start: int, stop: int, values: BundleValues, work: BundleAdjoints
) -> None:
    """Move a cell of `work.table` to `work.of_knot`, times its rate's growth."""
    table, moves, moved = lanes(work.table), cells(values.growth), cells(work.of_knot)
    value = lane_sum(table[cell, VALUE])
    bend = lane_sum(table[cell, BEND]) + value * moves[line, BEND] if start == BEND else 0.0
    table[cell, VALUE] = table[cell, BEND] = 0.0
    for part in range(SLOPES, stop):
        slope, table[cell, part] = lane_sum(table[cell, part]), 0.0
        moved[part], bend = slope + value * moves[line, part], bend + slope * moves[line, part]
    moved[VALUE], moved[BEND] = value, bend


@routine
def finish_back(
    plan: Surfaces,
    index: int,
    cohorts: Bundles,
    parts: tuple[int, int, int],
    levels: bool,
    values: BundleValues,
    work: BundleAdjoints,
) -> None:
    """Empty `work.table` into `work.locals`."""
    surface, (lowest, in_ode, in_all) = plan.surfaces[index], parts
    total, moved, of_effect = cells(work.locals), cells(work.of_knot), cells(work.of_effect)
    touched, lefts, shares = cells(work.touched), cells(values.lefts), cells(values.shares)
    first_slot, last_slot = surface_slots(plan, index, cohorts)
    for slot in range(first_slot, last_slot):
        for part in range(lowest, in_all):
            total[cells(cohorts.slots)[slot, 0], part] = 0.0
    for rate in range(RATES):
        start, stop, column = values.levels[rate, 0], values.levels[rate, 1], values.levels[rate, 2]
        if start == stop:
            continue
        level, end = plan.terms[start], in_all if rate == OMEGA else in_ode
        n_time, t = level["n_time"], start - surface["term_start"]
        for a in range(1 if rate == PINI else surface["n_ages"]):
            young, share = level["local"] + lefts[t, a] * n_time, shares[t, a]
            first_cell, gain = a * work.touched.shape[1] + column, cells(values.gain)[rate, a]
            for part in range(lowest, end):
                of_effect[part] = 0.0
            for j in range(n_time if levels else 1):
                if not touched[first_cell + j]:
                    continue
                touched[first_cell + j] = 0
                _empty_cell(first_cell + j, a * RATES + rate, lowest, end, values, work)
                size = cells(values.table)[first_cell + j] if levels else 1.0
                for part in range(lowest, end):
                    of_effect[part] += size * moved[part]
                    if levels:
                        total[young + j, part] += gain * (1.0 - share) * moved[part]
                    if levels and share > 0.0:
                        total[young + n_time + j, part] += gain * share * moved[part]
            for k in range(start + 1, stop):
                term, e = plan.terms[k], k - surface["term_start"]
                young, share = term["local"] + lefts[e, a], shares[e, a]
                for part in range(lowest, end):
                    total[young, part] += term["factor"] * (1.0 - share) * of_effect[part]
                    if share > 0.0:
                        total[young + 1, part] += term["factor"] * share * of_effect[part]


@inlined
def _spread_amounts(
    plan: Surfaces,
    surface: Record,
    times: Lanes,
    node: int,
    a: int,
    values: BundleValues,
    amounts: Floats,
    gradient: Floats,
) -> None:
    """Empty derivatives in the rates at one node into a gradient in the locals."""
    total, lefts, shares = lanes(gradient), cells(values.lefts), cells(values.shares)
    for rate in range(RATES):
        amount, start = lanes(amounts)[rate], cells(values.levels)[rate, 0]
        lanes(amounts)[rate], stop = 0.0, cells(values.levels)[rate, 1]
        if start == stop or not any_lane(amount):
            continue
        level, t = plan.terms[start], start - surface["term_start"]
        n_time, share, gained = level["n_time"], shares[t, a], amount * values.gain[rate, a]
        young, left = level["local"] + lefts[t, a] * n_time - level["time_start"], spread(1.0)
        j_last = cells(values.covers)[node * RATES + rate, 1]
        for j in range(cells(values.covers)[node * RATES + rate, 0], j_last + 1):
            later = beyond(plan.knots, plan.inverse_widths, j, j_last, times)
            weighted, left = (left - later) * gained, later
            total[young + j] += (1.0 - share) * weighted
            if share > 0.0:
                total[young + n_time + j] += share * weighted
        amount *= lanes(values.tape)[node, rate]
        for k in range(start + 1, stop):
            term, e = plan.terms[k], k - surface["term_start"]
            young, share = term["local"] + lefts[e, a], shares[e, a]
            total[young] += term["factor"] * (1.0 - share) * amount
            if share > 0.0:
                total[young + 1] += term["factor"] * share * amount


@routine
def add_row_gradients(
    plan: Surfaces, index: int, cohorts: Bundles, b: int, values: BundleValues, work: RowGradients
) -> None:
    """Add a bundle's parts of its rows' gradients to `work.slots`. The trunk must come first.

    The gradient of prevalence is `factor * work.prevalence`, so a step touches only the locals
    that it uses. What a step adds at its older end waits in `work.amounts` for the next step.
    """
    surface, bundle, births = plan.surfaces[index], cohorts.bundles[b], lanes(cohorts.births)[b]
    ages, origin, first = plan.ages[surface["age_start"] :], bundle["origin"], bundle["first"]
    gradient, direct, amounts = lanes(work.prevalence), lanes(work.direct), lanes(work.amounts)
    slots, result = cells(cohorts.slots), cells(work.slots)
    start, stop = surface_slots(plan, index, cohorts)
    for slot in range(start, stop):
        local = slots[slot, 0]
        gradient[local] = 0.0 if bundle["born"] else cells(work.trunk)[first, local]
        direct[local] = 0.0
    for rate in range(RATES):
        amounts[rate] = 1.0 if rate == PINI and bundle["born"] else 0.0
    factor, k, end = spread(1.0), cohorts.crossing_starts[b], cohorts.crossing_starts[b + 1]
    offset = cohorts.slot_starts[surface["row_start"]]
    for a in range(first, bundle["stop"]):
        node, times = origin + a, births + (ages[a] - plan.youngest)
        if a > first:
            half = 0.5 * (ages[a] - ages[a - 1])
            i, m, x = over_step(values, node, a, half, VALUE)
            by_p, by_i, by_m, by_x = step_slopes(values, node, i, m, x)
            factor *= by_p
            if any_lane(absolute(factor) < _LEAST_FACTOR):
                for slot in range(start, stop):
                    gradient[slots[slot, 0]] *= factor
                for rate in range(RATES):
                    amounts[rate] *= factor
                factor = spread(1.0)
            share = half / factor
            rho = 0.5 * share * by_m
            iota, chi = rho + share * by_i, rho + share * by_x
            amounts[IOTA] += iota
            amounts[RHO] += rho
            amounts[CHI] += chi
            before = births + (ages[a - 1] - plan.youngest)
            _spread_amounts(
                plan, surface, before, node - 1, a - 1, values, work.amounts, work.prevalence
            )
            amounts[IOTA], amounts[RHO], amounts[CHI] = iota, rho, chi
        branching = b == cohorts.starts[index] and work.branching[a]
        if branching or (k < end and cohorts.crossings[k]["age"] == a):
            _spread_amounts(plan, surface, times, node, a, values, work.amounts, work.prevalence)
        for slot in range(start, stop if branching else start):  # the trunk's lanes are alike
            local = slots[slot, 0]
            cells(work.trunk)[a, local] = lane_sum(factor * gradient[local]) / LANES
        while k < end and cohorts.crossings[k]["age"] == a:
            r, weight = cohorts.crossings[k]["row"], lanes(cohorts.weights)[k]
            k, p = k + 1, lanes(values.prevalence)[node, VALUE]
            _, f_p, f_iota, f_chi, f_omega = integrand_at(
                zero_jet(0), plan.rows[r], weight, p, node, a, VALUE, values
            )
            scale = weight * f_p * factor
            if plan.rows[r]["integrand"] == Integrand.prevalence:
                for slot in range(cohorts.slot_starts[r], cohorts.slot_starts[r + 1]):
                    result[slot - offset] += lane_sum(scale * gradient[slots[slot, 0]])
                continue
            amounts[IOTA], amounts[CHI] = weight * f_iota, weight * f_chi
            amounts[OMEGA] = weight * f_omega
            _spread_amounts(plan, surface, times, node, a, values, work.amounts, work.direct)
            for slot in range(cohorts.slot_starts[r], cohorts.slot_starts[r + 1]):
                local = slots[slot, 0]
                result[slot - offset] += lane_sum(scale * gradient[local] + direct[local])
                direct[local] = 0.0
