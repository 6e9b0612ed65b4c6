"""Prevalence over a surface, with a cohort in each lane: values, jets and the adjoint.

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
    Table,
    any_lane,
    chain,
    growth,
    jets,
    lanes,
    spread,
    where,
    with_value,
    zero_jet,
)
from dismod_py.engine.kernels.layout import CHI, EXACT_RATIO, IOTA, OMEGA, PINI, RHO
from dismod_py.engine.kernels.stencil import beyond, bracket, cover
from dismod_py.engine.kernels.step import advance, tanhc_derivatives
from dismod_py.engine.kernels.surface_layout import (
    TAPE_INVERSE,
    TAPE_K,
    TAPE_S,
    Bundles,
    BundleValues,
    Surfaces,
)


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
    """Fill the tapes of values. `smooth` adds what the derivatives need."""
    bundle, births = cohorts.bundles[b], lanes(cohorts.births)[b]
    tape, prevalence = lanes(work.tape), jets(work.prevalence, zero_jet(0))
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
            value, left = spread(0.0), spread(1.0)
            for j in range(j_first, j_last + 1):
                later = beyond(plan.knots, plan.inverse_widths, j, j_last, births + since)
                value += (left - later) * work.table[a, column + j]
                left = later
            tape[origin + a, rate] = value
    c = tape[origin, PINI] if bundle["born"] else prevalence[first, 0]
    s = 1.0 - c if bundle["born"] else tape[first, TAPE_S]
    tape[origin + first, TAPE_S], prevalence[origin + first, 0] = s, c
    for a in range(first + 1, bundle["stop"]):
        node, half = origin + a, 0.5 * (ages[a] - ages[a - 1])
        i = half * (tape[node, IOTA] + tape[node - 1, IOTA])
        r = half * (tape[node, RHO] + tape[node - 1, RHO])
        x = half * (tape[node, CHI] + tape[node - 1, CHI])
        s, c, z, t, g = advance(EXACT_RATIO, i, r, x, spread(0.0), s, c)
        tape[node, TAPE_S], prevalence[node, 0] = s, c
        if smooth:
            k = 1.0 / t
            t1, t2, t3 = tanhc_derivatives(z, t)
            t1, t2, t3 = k * t1, k * t2, k * t3
            tape[node, TAPE_INVERSE], tape[node, TAPE_K], tape[node, TAPE_K + 1] = t * g, k, -k * t1
            tape[node, TAPE_K + 2] = k * (2.0 * t1 * t1 - t2)
            tape[node, TAPE_K + 3] = k * (6.0 * t1 * (t2 - t1 * t1) - t3)


@inlined
def _rate(zero: Jet, tape: Table, slope: Floats, node: int, a: int, rate: int) -> Jet:
    return tape[node, rate] * growth(zero, spread(slope[rate, a]))


@inlined
def _over_step(
    zero: Jet, tape: Table, slope: Floats, node: int, a: int, half: float
) -> tuple[Jet, Jet, Jet]:
    """The jets of i, m and x for the step that ends at a node."""
    i = _rate(zero, tape, slope, node, a, IOTA) + _rate(zero, tape, slope, node - 1, a - 1, IOTA)
    r = _rate(zero, tape, slope, node, a, RHO) + _rate(zero, tape, slope, node - 1, a - 1, RHO)
    x = _rate(zero, tape, slope, node, a, CHI) + _rate(zero, tape, slope, node - 1, a - 1, CHI)
    return half * i, 0.5 * half * (i + r + x), half * x


@inlined
def _reciprocal(denominator: Jet, tape: Table, node: int) -> Jet:
    """1 / (K + m - x p), whose value was found without cancellation."""
    value = tape[node, TAPE_INVERSE]
    return chain(denominator, value, -value * value, 2.0 * value * value * value)


@routine
def carry_forward(
    zero: Jet, plan: Surfaces, surface: Record, bundle: Record, work: BundleValues
) -> None:
    """Extend a bundle's prevalence to jets along the direction of `work.slope`."""
    tape, slope, prevalence = lanes(work.tape), work.slope, jets(work.prevalence, zero)
    values = jets(work.prevalence, zero_jet(0))
    ages, origin, first = plan.ages[surface["age_start"] :], bundle["origin"], bundle["first"]
    p = prevalence[first, 0]
    if bundle["born"]:
        p = _rate(zero, tape, slope, origin, 0, PINI)
    prevalence[origin + first, 0] = p
    for a in range(first + 1, bundle["stop"]):
        node = origin + a
        i, m, x = _over_step(zero, tape, slope, node, a, 0.5 * (ages[a] - ages[a - 1]))
        k = chain(m * m - i * x, tape[node, TAPE_K], tape[node, TAPE_K + 1], tape[node, TAPE_K + 2])
        p = with_value(((k - m) * p + i) * _reciprocal(k + m - x * p, tape, node), values[node, 0])
        prevalence[node, 0] = p


@inlined
def _integrand(
    zero: Jet, kind: int, used: Lanes, node: int, a: int, work: BundleValues
) -> tuple[Jet, Jet, Jet, Jet, Jet]:
    tape, p = lanes(work.tape), jets(work.prevalence, zero)[node, 0]
    iota = _rate(zero, tape, work.slope, node, a, IOTA)
    chi = _rate(zero, tape, work.slope, node, a, CHI)
    omega = _rate(zero, tape, work.slope, node, a, OMEGA)
    return of_prevalence(kind, zero, used, p, with_value(-p, tape[node, TAPE_S]), iota, chi, omega)


@inlined
def sum_visit(zero: Jet, plan: Surfaces, cohorts: Bundles, v: int, work: BundleValues) -> Jet:
    """The weighted sum over a visit's points, which is NaN in a lane that fails."""
    visit, total = cohorts.visits[v], zero
    kind, origin = plan.rows[visit["row"]]["integrand"], cohorts.bundles[visit["bundle"]]["origin"]
    for a in range(visit["first"], visit["stop"]):
        weight = lanes(cohorts.weights)[visit["origin"] + a]
        f = jets(work.prevalence, zero)[origin + a, 0]
        if kind != Integrand.prevalence:
            f = _integrand(zero, kind, weight, origin + a, a, work)[0]
        negative = jets(work.prevalence, zero_jet(0))[origin + a, 0] < 0.0
        total += where(weight, where(negative, math.nan, weight) * f, 0.0)
    return total


@inlined
def seed_visit(
    zero: Jet, seed: Jet, plan: Surfaces, cohorts: Bundles, v: int, work: BundleValues
) -> None:
    """Add the derivatives of a visit's sum, times `seed`, to `work.bar`."""
    visit, bar = cohorts.visits[v], jets(work.bar, zero)
    kind, origin = plan.rows[visit["row"]]["integrand"], cohorts.bundles[visit["bundle"]]["origin"]
    for a in range(visit["first"], visit["stop"]):
        weight = lanes(cohorts.weights)[visit["origin"] + a]
        share = weight * seed
        if kind == Integrand.prevalence:
            bar[a, PINI] += share
        else:
            _, f_p, f_iota, f_chi, f_omega = _integrand(zero, kind, weight, origin + a, a, work)
            bar[a, PINI] += share * f_p
            bar[a, IOTA] += share * f_iota
            bar[a, CHI] += share * f_chi
            bar[a, OMEGA] += share * f_omega


@inlined
def _retreat(zero: Jet, ages: Floats, bundle: Record, stop: int, work: BundleValues) -> Jet:
    """Add the steps' parts to the rates' adjoints. Returns the adjoint of the first prevalence."""
    tape, slope, prevalence = lanes(work.tape), work.slope, jets(work.prevalence, zero)
    bar, p_bar = jets(work.bar, zero), zero
    for a in range(stop - 1, bundle["first"], -1):
        node, half = bundle["origin"] + a, 0.5 * (ages[a] - ages[a - 1])
        i, m, x = _over_step(zero, tape, slope, node, a, half)
        p, after, z = prevalence[node - 1, 0], prevalence[node, 0], m * m - i * x
        k = chain(z, tape[node, TAPE_K], tape[node, TAPE_K + 1], tape[node, TAPE_K + 2])
        k_z = chain(z, tape[node, TAPE_K + 1], tape[node, TAPE_K + 2], tape[node, TAPE_K + 3])
        multiplier = (p_bar + bar[a, PINI]) * _reciprocal(k + m - x * p, tape, node)
        bar[a, PINI] = 0.0
        p_bar = multiplier * (k - m + x * after)
        # A step's rate is the mean of its two ends, so each end gets the same share.
        multiplier = half * multiplier
        z_bar, with_p = multiplier * (k_z * (p - after)), multiplier * p
        rho_bar = m * z_bar - 0.5 * (with_p + multiplier * after)
        iota_bar, chi_bar = rho_bar + multiplier - x * z_bar, rho_bar + with_p * after - i * z_bar
        for end in range(a - 1, a + 1):
            bar[end, IOTA] += iota_bar
            bar[end, RHO] += rho_bar
            bar[end, CHI] += chi_bar
    return p_bar + bar[bundle["first"], PINI]


@routine
def carry_back(
    zero: Jet,
    plan: Surfaces,
    surface: Record,
    cohorts: Bundles,
    b: int,
    stop: int,
    levels: bool,
    work: BundleValues,
) -> None:
    """Empty `work.bar`, below age `stop`, into the trunk, the effects and, if asked, the levels."""
    bundle, births = cohorts.bundles[b], lanes(cohorts.births)[b]
    tape, bar, ages = lanes(work.tape), jets(work.bar, zero), plan.ages[surface["age_start"] :]
    effect_bar, local_bar = jets(work.effect_bar, zero), jets(work.local_bar, zero)
    origin, first = bundle["origin"], bundle["first"]
    bar[first, PINI] = _retreat(zero, ages, bundle, stop, work)
    if not bundle["born"]:
        jets(work.trunk_bar, zero)[first, 0] += bar[first, PINI]
        bar[first, PINI] = 0.0
    for rate in range(OMEGA + 1):
        youngest, oldest = _ages_of(rate, bundle, stop)
        t = work.levels[rate, 0]
        if t == work.levels[rate, 1]:
            for a in range(youngest, oldest):
                bar[a, rate] = 0.0
            continue
        level, t = plan.terms[t], t - surface["term_start"]
        j_first, n_time = level["time_start"], level["n_time"]
        j_stop, local = j_first + n_time, level["local"] - j_first
        for a in range(youngest, oldest):
            moved = bar[a, rate] * growth(zero, spread(work.slope[rate, a]))
            bar[a, rate] = 0.0
            effect_bar[a, rate] += moved * tape[origin + a, rate]
            if not levels:
                continue
            since, share, gain = ages[a] - plan.youngest, work.shares[t, a], work.gain[rate, a]
            early, late = bundle["earliest"] + since, bundle["latest"] + since
            j_first, j_last = cover(plan.knots, j_first, j_stop, early, late)
            young, left = local + work.lefts[t, a] * n_time, spread(1.0)
            for j in range(j_first, j_last + 1):
                later = beyond(plan.knots, plan.inverse_widths, j, j_last, births + since)
                weight, left = (left - later) * gain, later
                local_bar[young + j, 0] += (weight * (1.0 - share)) * moved
                if share > 0.0:
                    local_bar[young + n_time + j, 0] += (weight * share) * moved


@routine
def finish_back(
    zero: Jet,
    plan: Surfaces,
    index: int,
    cohorts: Bundles,
    stop: int,
    levels: bool,
    work: BundleValues,
) -> None:
    """After the other bundles: go back along the trunk, and empty the effects into their locals."""
    surface, b = plan.surfaces[index], cohorts.starts[index]
    bar, trunk_bar = jets(work.bar, zero), jets(work.trunk_bar, zero)
    effect_bar, local_bar = jets(work.effect_bar, zero), jets(work.local_bar, zero)
    trunk_stop = min(stop, cohorts.bundles[b]["stop"])
    for a in range(trunk_stop):
        bar[a, PINI] += trunk_bar[a, 0]
        trunk_bar[a, 0] = 0.0
    carry_back(zero, plan, surface, cohorts, b, trunk_stop, levels, work)
    for rate in range(OMEGA + 1):
        oldest, total = 1 if rate == PINI else stop, zero
        if work.levels[rate, 0] == work.levels[rate, 1]:
            continue
        for k in range(work.levels[rate, 0] + 1, work.levels[rate, 1]):
            term, t = plan.terms[k], k - surface["term_start"]
            for a in range(oldest if term["n_age"] > 1 else 0):
                young, share = term["local"] + work.lefts[t, a], work.shares[t, a]
                local_bar[young, 0] += (term["factor"] * (1.0 - share)) * effect_bar[a, rate]
                if share > 0.0:
                    local_bar[young + 1, 0] += (term["factor"] * share) * effect_bar[a, rate]
        for a in range(oldest):
            total += effect_bar[a, rate]
            effect_bar[a, rate] = 0.0
        for k in range(work.levels[rate, 0] + 1, work.levels[rate, 1]):
            if plan.terms[k]["n_age"] == 1:
                local_bar[plan.terms[k]["local"], 0] += plan.terms[k]["factor"] * total


@inlined
def _mark_visit(
    plan: Surfaces, surface: Record, term: Record, cohorts: Bundles, v: int, marks: Bools
) -> None:
    """Mark the locals of one term on the way to a visit's points: on the bundle, then the trunk."""
    visit, rate = cohorts.visits[v], term["quantity"]
    bundle, births = cohorts.bundles[visit["bundle"]], lanes(cohorts.births)[visit["bundle"]]
    j_start, n_time = term["time_start"], term["n_time"]
    reach = spread(0.0)
    for a in range(visit["stop"] - 1, visit["first"] - 1 if rate == OMEGA else -1, -1):
        if a >= visit["first"]:
            weight = lanes(cohorts.weights)[visit["origin"] + a]
            reach = weight if rate == OMEGA else reach + weight
        if rate == PINI and a > 0:
            continue
        age = plan.ages[surface["age_start"] + a]
        i0, i1, share = bracket(plan.knots, term["age_start"], term["n_age"], age)
        since, left = age - plan.youngest, spread(1.0)
        early, late = bundle["earliest"] + since, bundle["latest"] + since
        j_first, j_last = cover(plan.knots, j_start, j_start + n_time, early, late)
        for j in range(j_first, j_last + 1):
            later = beyond(plan.knots, plan.inverse_widths, j, j_last, births + since)
            if any_lane(reach * (left - later)):
                marks[term["local"] + i0 * n_time + j - j_start] = True
                marks[term["local"] + i1 * n_time + j - j_start] |= share > 0.0
            left = later


@kernel
def mark_locals(plan: Surfaces, cohorts: Bundles, start: int, stop: int, marks: Bools) -> None:
    """Set marks[row, local] for each local that a row of these surfaces depends on."""
    first_row = plan.surfaces[start]["row_start"]
    for index in range(start, stop):
        surface = plan.surfaces[index]
        for r in range(surface["row_start"], surface["row_stop"]):
            for t in range(surface["term_start"], surface["term_stop"]):
                term = plan.terms[t]
                if term["quantity"] == OMEGA and plan.rows[r]["integrand"] < Integrand.mtall:
                    continue
                for v in range(cohorts.visit_starts[r], cohorts.visit_starts[r + 1]):
                    _mark_visit(plan, surface, term, cohorts, v, marks[r - first_row])
