"""Prevalence over a surface, with a cohort in each lane: its values, and its rows' averages.

With i, r and x for iota, rho and chi times the step's length, m = (i + r + x) / 2, z = m^2 - i x
and K = sqrt(z) / tanh(sqrt z), the exact step from prevalence p to P satisfies

    K (P - p) + m (P + p) - x p P - i = 0.

Derivatives come from this form, which is far cheaper than that in S and C. The values come from
`advance`, which keeps their relative accuracy. Effects must not vary with time here, so each rate
is a table by age and time knot, and a direction is a slope of its logarithm at each age.
"""

import math

from dismod_py.common.arrays import Bools, Floats, Record
from dismod_py.common.names import Integrand
from dismod_py.engine.kernels.compiler import inlined, kernel, routine
from dismod_py.engine.kernels.integrand import of_prevalence
from dismod_py.engine.kernels.jets import (
    Jet,
    Lanes,
    any_lane,
    cells,
    growth,
    jet_of,
    lane_sum,
    lanes,
    spread,
    terms_of,
    where,
    with_value,
    zero_jet,
)
from dismod_py.engine.kernels.layout import CHI, EXACT_RATIO, IOTA, OMEGA, PINI, RHO
from dismod_py.engine.kernels.stencil import beyond, bracket, cover
from dismod_py.engine.kernels.step import advance, tanhc_derivatives
from dismod_py.engine.kernels.surface_layout import (
    BEND,
    RATES,
    SLOPES,
    TAPE_INVERSE,
    TAPE_K,
    TAPE_S,
    VALUE,
    Bundles,
    BundleValues,
    Surfaces,
)


@inlined
def surface_slots(plan: Surfaces, index: int, cohorts: Bundles) -> tuple[int, int]:
    place = len(plan.rows) + index
    return cohorts.slot_starts[place], cohorts.slot_starts[place + 1]


@routine
def tabulate(plan: Surfaces, surface: Record, x: Floats, work: BundleValues) -> None:
    """Fill `work.table`, and all that it is made from."""
    first, n_ages = surface["term_start"], surface["n_ages"]
    t, column = first, 0
    for rate in range(OMEGA + 1):
        start = t
        while t < surface["term_stop"] and plan.terms[t]["quantity"] == rate:
            t += 1
        work.levels[rate, 0], work.levels[rate, 1], work.levels[rate, 2] = start, t, column
        if t == start:
            continue
        level = plan.terms[start]
        for a in range(1 if rate == PINI else n_ages):
            age, effect = plan.ages[surface["age_start"] + a], 0.0
            for k in range(t - 1, start - 1, -1):
                term = plan.terms[k]
                i0, i1, p = bracket(plan.knots, term["age_start"], term["n_age"], age)
                work.lefts[k - first, a], work.shares[k - first, a] = i0, p
                young, old = (
                    term["start"] + i0 * term["n_time"],
                    term["start"] + i1 * term["n_time"],
                )
                if k > start:
                    effect += term["factor"] * ((1.0 - p) * x[young] + p * x[old])
            gain = work.gain[rate, a] = math.exp(effect)
            for j in range(level["n_time"]):
                work.table[a, column + j] = gain * ((1.0 - p) * x[young + j] + p * x[old + j])
        column += level["n_time"]


@inlined
def _ages_of(rate: int, bundle: Record, stop: int) -> tuple[int, int]:
    """The ages before `stop` at which a bundle needs a rate."""
    return (0, int(bundle["born"])) if rate == PINI else (int(bundle["first"]), stop)


@routine
def solve_bundle(
    plan: Surfaces, surface: Record, cohorts: Bundles, b: int, smooth: bool, work: BundleValues
) -> None:
    """Fill the tapes, and add to the rows' averages. `smooth` adds what the derivatives need."""
    bundle, births = cohorts.bundles[b], lanes(cohorts.births)[b]
    tape, prevalence = lanes(work.tape), lanes(work.prevalence)
    ages, origin, first = plan.ages[surface["age_start"] :], bundle["origin"], bundle["first"]
    for rate in range(OMEGA + 1):
        start, stop = _ages_of(rate, bundle, bundle["stop"])
        if work.levels[rate, 0] == work.levels[rate, 1]:
            for a in range(start, stop):
                tape[origin + a, rate] = 0.0
            continue
        level = plan.terms[work.levels[rate, 0]]
        j_first, j_stop = level["time_start"], level["time_start"] + level["n_time"]
        column = work.levels[rate, 2] - j_first
        for a in range(start, stop):
            since = ages[a] - plan.youngest
            early, late = bundle["earliest"] + since, bundle["latest"] + since
            j_first, j_last = cover(plan.knots, j_first, j_stop, early, late)
            place = (origin + a) * RATES + rate
            cells(work.covers)[place, 0], cells(work.covers)[place, 1] = j_first, j_last
            value, left = spread(0.0), spread(1.0)
            for j in range(j_first, j_last + 1):
                later = beyond(plan.knots, plan.inverse_widths, j, j_last, births + since)
                value += (left - later) * cells(work.table)[a, column + j]
                left = later
            tape[origin + a, rate] = value
    c = tape[origin, PINI] if bundle["born"] else prevalence[first, VALUE]
    s = 1.0 - c if bundle["born"] else tape[first, TAPE_S]
    tape[origin + first, TAPE_S], prevalence[origin + first, VALUE] = s, c
    for a in range(first + 1, bundle["stop"]):
        node, half = origin + a, 0.5 * (ages[a] - ages[a - 1])
        i = half * (tape[node, IOTA] + tape[node - 1, IOTA])
        r = half * (tape[node, RHO] + tape[node - 1, RHO])
        x = half * (tape[node, CHI] + tape[node - 1, CHI])
        s, c, z, t, g = advance(EXACT_RATIO, i, r, x, spread(0.0), s, c)
        tape[node, TAPE_S], prevalence[node, VALUE] = s, c
        if smooth:
            k = 1.0 / t
            t1, t2, t3 = tanhc_derivatives(z, t)
            t1, t2, t3 = k * t1, k * t2, k * t3
            tape[node, TAPE_INVERSE], tape[node, TAPE_K], tape[node, TAPE_K + 1] = t * g, k, -k * t1
            tape[node, TAPE_K + 2] = k * (2.0 * t1 * t1 - t2)
            tape[node, TAPE_K + 3] = k * (6.0 * t1 * (t2 - t1 * t1) - t3)
    for k in range(cohorts.crossing_starts[b], cohorts.crossing_starts[b + 1]):
        r, a = cohorts.crossings[k]["row"], cohorts.crossings[k]["age"]
        weight, p = lanes(cohorts.weights)[k], prevalence[origin + a, VALUE]
        f = integrand_at(zero_jet(0), plan.rows[r], weight, p, origin + a, a, VALUE, work)[0]
        total = lane_sum(where(weight, where(p < 0.0, math.nan, weight) * f, 0.0))
        cells(work.averages)[r - surface["row_start"], VALUE] += total


@inlined
def integrand_at(
    zero: Jet, row: Record, used: Lanes, p: Jet, node: int, a: int, part: int, work: BundleValues
) -> tuple[Jet, Jet, Jet, Jet, Jet]:
    """`of_prevalence` at a node, with the rates moving along the direction of `part`."""
    tape, slope = lanes(work.tape), cells(work.growth)
    iota = tape[node, IOTA] * growth(zero, spread(slope[a * RATES + IOTA, part]))
    chi = tape[node, CHI] * growth(zero, spread(slope[a * RATES + CHI, part]))
    omega = tape[node, OMEGA] * growth(zero, spread(slope[a * RATES + OMEGA, part]))
    q = with_value(-p, tape[node, TAPE_S])
    return of_prevalence(row["integrand"], zero, used, p, q, iota, chi, omega)


@inlined
def _at_both_ends(work: BundleValues, node: int, a: int, half: float, part: int, rate: int) -> Jet:
    tape, moves = lanes(work.tape), cells(work.growth)
    old, young = half * moves[a * RATES + rate, part], half * moves[(a - 1) * RATES + rate, part]
    return old * tape[node, rate] + young * tape[node - 1, rate]


@inlined
def over_step(
    work: BundleValues, node: int, a: int, half: float, part: int
) -> tuple[Lanes, Lanes, Lanes]:
    """One part of i, m and x, for the step that ends at a node."""
    i = _at_both_ends(work, node, a, half, part, IOTA)
    x = _at_both_ends(work, node, a, half, part, CHI)
    return i, 0.5 * (i + x + _at_both_ends(work, node, a, half, part, RHO)), x


@inlined
def step_slopes(
    work: BundleValues, node: int, i: Lanes, m: Lanes, x: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The derivatives of P in p, i, m and x."""
    tape, prevalence = lanes(work.tape), lanes(work.prevalence)
    p, after = prevalence[node - 1, VALUE], prevalence[node, VALUE]
    inverse, by_z = tape[node, TAPE_INVERSE], tape[node, TAPE_K + 1] * (after - p)
    return (
        inverse * (tape[node, TAPE_K] - m + x * after),
        inverse * (1.0 + by_z * x),
        -inverse * (2.0 * m * by_z + after + p),
        inverse * (by_z * i + p * after),
    )


@inlined
def _step_forward(
    work: BundleValues, node: int, a: int, half: float, stop: int, bent: bool
) -> None:
    """The step's equation is linear in the slopes of P. It is linear in its bend too, with a
    further term that is quadratic in the slopes."""
    tape, prevalence = lanes(work.tape), lanes(work.prevalence)
    i, m, x = over_step(work, node, a, half, VALUE)
    by_p, by_i, by_m, by_x = step_slopes(work, node, i, m, x)
    p, after = prevalence[node - 1, VALUE], prevalence[node, VALUE]
    k_z, quadratic = tape[node, TAPE_K + 1], spread(0.0)
    by_z, by_zz = k_z * (after - p), 0.5 * tape[node, TAPE_K + 2] * (after - p)
    for part in range(SLOPES, stop):
        d_i, d_m, d_x = over_step(work, node, a, half, part)
        d_p = prevalence[node - 1, part]
        d_after = prevalence[node, part] = by_p * d_p + by_i * d_i + by_m * d_m + by_x * d_x
        if bent:
            d_z = 2.0 * m * d_m - x * d_i - i * d_x
            quadratic += by_z * (d_m * d_m - d_i * d_x) + d_m * (d_after + d_p)
            quadratic += d_z * (by_zz * d_z + k_z * (d_after - d_p))
            quadratic -= d_x * (d_p * after + p * d_after) + x * d_p * d_after
    if bent:
        d_i, d_m, d_x = over_step(work, node, a, half, BEND)
        linear = by_p * prevalence[node - 1, BEND] + by_i * d_i + by_m * d_m + by_x * d_x
        prevalence[node, BEND] = linear - tape[node, TAPE_INVERSE] * quadratic


@inlined
def prevalence_along(zero: Jet, work: BundleValues, node: int, part: int, in_ode: int) -> Jet:
    """Its jet along one direction. The first direction is given the bend of them all."""
    prevalence = lanes(work.prevalence)
    slope = prevalence[node, part] if part < in_ode else spread(0.0)
    bend = prevalence[node, BEND] if part == SLOPES else spread(0.0)
    return jet_of(zero, prevalence[node, VALUE], slope, bend)


@routine
def carry_forward(
    zero: Jet,
    plan: Surfaces,
    surface: Record,
    cohorts: Bundles,
    b: int,
    parts: tuple[int, int, int],
    work: BundleValues,
) -> None:
    """Find the other parts of a bundle's prevalence, and add those of the rows' averages.

    `parts` are the first that is wanted, the end of those that reach the ODE, and the end of all.
    `zero` is of order 2 if the bends are wanted, and else of order 1.
    """
    bundle, prevalence, averages = cohorts.bundles[b], lanes(work.prevalence), cells(work.averages)
    ages, origin, first = plan.ages[surface["age_start"] :], bundle["origin"], bundle["first"]
    lowest, in_ode, in_all = parts
    for part in range(lowest, in_ode):
        born = lanes(work.tape)[origin + first, PINI] * cells(work.growth)[PINI, part]
        prevalence[origin + first, part] = born if bundle["born"] else prevalence[first, part]
    for a in range(first + 1, bundle["stop"]):
        _step_forward(work, origin + a, a, 0.5 * (ages[a] - ages[a - 1]), in_ode, lowest == BEND)
    for k in range(cohorts.crossing_starts[b], cohorts.crossing_starts[b + 1]):
        r, a = cohorts.crossings[k]["row"], cohorts.crossings[k]["age"]
        row, place, node = plan.rows[r], r - surface["row_start"], origin + a
        weight, bend = lanes(cohorts.weights)[k], spread(0.0)
        for part in range(SLOPES, in_all if row["integrand"] >= Integrand.mtall else in_ode):
            f = prevalence_along(zero, work, node, part, in_ode)
            if row["integrand"] != Integrand.prevalence:
                f = integrand_at(zero, row, weight, f, node, a, part, work)[0]
            averages[place, part] += lane_sum(where(weight, weight * terms_of(f)[1], 0.0))
            bend += terms_of(f)[2]
        averages[place, BEND] += lane_sum(where(weight, weight * bend, 0.0))


@inlined
def _mark_knots(
    plan: Surfaces, term: Record, bundle: Record, births: Lanes, age: float, reach: Floats
) -> None:
    """Make `reach` positive for each local of a term in the lanes that use it at this age."""
    j_start, n_time = term["time_start"], term["n_time"]
    i0, i1, share = bracket(plan.knots, term["age_start"], term["n_age"], age)
    since, left = age - plan.youngest, spread(1.0)
    early, late = bundle["earliest"] + since, bundle["latest"] + since
    j_first, j_last = cover(plan.knots, j_start, j_start + n_time, early, late)
    for j in range(j_first, j_last + 1):
        later = beyond(plan.knots, plan.inverse_widths, j, j_last, births + since)
        used, left, local = left != later, later, term["local"] + j - j_start
        lanes(reach)[local + i0 * n_time] += used
        lanes(reach)[local + i1 * n_time] += share * used


@routine
def _mark_bundle(
    plan: Surfaces, surface: Record, cohorts: Bundles, b: int, reach: Floats, marks: Bools
) -> None:
    """A point depends on omega at its own age, and on the other rates since its birth."""
    bundle, births, k = cohorts.bundles[b], lanes(cohorts.births)[b], cohorts.crossing_starts[b]
    of_ode = of_all = 0
    for t in range(surface["term_start"], surface["term_stop"]):
        term = plan.terms[t]
        of_all = term["local"] + term["n_age"] * term["n_time"]
        of_ode = of_ode if term["quantity"] == OMEGA else of_all
    for a in range(bundle["stop"]):
        for local in range(of_ode if a else 0, of_all):
            lanes(reach)[local] = 0.0
        for t in range(surface["term_start"], surface["term_stop"]):
            if a == 0 or plan.terms[t]["quantity"] != PINI:
                age = plan.ages[surface["age_start"] + a]
                _mark_knots(plan, plan.terms[t], bundle, births, age, reach)
        while k < cohorts.crossing_starts[b + 1] and cohorts.crossings[k]["age"] == a:
            r, weight = cohorts.crossings[k]["row"], lanes(cohorts.weights)[k] != 0.0
            of_row = marks[r - surface["row_start"]]
            for local in range(of_all if plan.rows[r]["integrand"] >= Integrand.mtall else of_ode):
                of_row[local] |= any_lane(weight * lanes(reach)[local])
            k += 1


@kernel
def mark_locals(
    plan: Surfaces, cohorts: Bundles, start: int, stop: int, reach: Floats, marks: Bools
) -> None:
    """Set marks[row, local] for each local that a row of these surfaces depends on.

    `reach` is scratch space, by (local, lane).
    """
    for index in range(start, stop):
        surface = plan.surfaces[index]
        of_surface = marks[surface["row_start"] - plan.surfaces[start]["row_start"] :]
        for b in range(cohorts.starts[index], cohorts.starts[index + 1]):
            _mark_bundle(plan, surface, cohorts, b, reach, of_surface)
