"""The gradient of a block's averages, as jets along directions among the random effects.

One forward and one backward sweep on jets along v give, for every local x at once,

    A_x  +  t (A_xu v)  +  t^2 (v' A_xuu v) / 2.

Random effects enter only through the exponent of a quantity, which is linear in them.
"""

from dismod_py.engine.kernels.compiler import inlined, routine
from dismod_py.engine.kernels.integrand import integrand
from dismod_py.engine.kernels.jets import Jet, Table, growth, jets, lanes, with_value
from dismod_py.engine.kernels.layout import (
    CHI,
    EXACT,
    EXACT_RATIO,
    FLAT,
    IOTA,
    LEVEL,
    MEASURE,
    NO_ODE,
    OMEGA,
    PINI,
    QUANTITIES,
    RHO,
    STATE_C,
    STATE_G,
    STATE_S,
    STATE_T,
    STATE_Z,
    Derivatives,
    Plan,
    Values,
)
from dismod_py.engine.kernels.stencil import node_range
from dismod_py.engine.kernels.step import Tanhc, advance_jets, retreat, tanhc_derivatives

Rates = tuple[Jet, Jet, Jet, Jet]


@inlined
def _rates_at(zero: Jet, rate: Table, slope: Table, node: int) -> Rates:
    return (
        rate[node, IOTA] * growth(zero, slope[node, IOTA]),
        rate[node, RHO] * growth(zero, slope[node, RHO]),
        rate[node, CHI] * growth(zero, slope[node, CHI]),
        rate[node, OMEGA] * growth(zero, slope[node, OMEGA]),
    )


@inlined
def _tanhc_at(state: Table, node: int) -> Tanhc:
    t = STATE_T
    return state[node, t], state[node, t + 1], state[node, t + 2], state[node, t + 3]


@routine
def prepare_steps(method: int, stop: int, work: Values) -> None:
    """Complete what `solve_cohort` stored with what all directions share."""
    state = lanes(work.state)
    if method in (EXACT, EXACT_RATIO):
        for node in range(1, stop):
            t1, t2, t3 = tanhc_derivatives(state[node, STATE_Z], state[node, STATE_T])
            state[node, STATE_T + 1], state[node, STATE_T + 2], state[node, STATE_T + 3] = (
                t1,
                t2,
                t3,
            )


@routine
def _find_slopes(
    plan: Plan, index: int, stop: int, k: int, work: Values, space: Derivatives
) -> None:
    """How fast each quantity's exponent moves along direction k."""
    block = plan.blocks[index]
    recipe = plan.recipes[block["recipe"]]
    slope, flat, direction = lanes(space.slope), lanes(space.flat_slope), lanes(space.direction)
    for quantity in range(QUANTITIES):
        flat[quantity] = 0.0
    for t in range(recipe["n_terms"]):
        term = plan.terms[recipe["term_start"] + t]
        if space.moving[t] and term["role"] == FLAT:
            factor = lanes(plan.factors)[block["factor_start"] + t]
            flat[term["quantity"]] += factor * direction[k, term["start"]]
    for node in range(stop):
        for quantity in range(QUANTITIES):
            slope[node, quantity] = flat[quantity]
    for t in range(recipe["n_terms"]):
        if space.moving[t]:
            quantity = plan.terms[recipe["term_start"] + t]["quantity"]
            for e in range(work.entry_starts[t], work.entry_starts[t + 1]):
                move = lanes(work.weights)[e] * direction[k, work.entries[e, 1]]
                slope[work.entries[e, 0], quantity] += move


@routine
def _sweep(
    zero: Jet, plan: Plan, index: int, cohort_index: int, work: Values, space: Derivatives
) -> None:
    """Fill `space.bar` with the derivatives of the cohort's sum in each quantity at each node."""
    block, cohort = plan.blocks[index], plan.cohorts[cohort_index]
    recipe = plan.recipes[block["recipe"]]
    method, kind, last = recipe["method"], recipe["integrand"], cohort["stop"] - 1
    rate, state, slope = lanes(work.rate), lanes(work.state), lanes(space.slope)
    ages, line = lanes(plan.ages), block["age_start"]
    tape, bar = jets(space.tape, zero), jets(space.bar, zero)
    c = rate[0, PINI] * growth(zero, slope[0, PINI])
    s = 1.0 - c
    if method != NO_ODE:
        young = _rates_at(zero, rate, slope, 0)
        for node in range(1, last + 1):
            tape[node - 1, 0], tape[node - 1, 1] = s, c
            old = _rates_at(zero, rate, slope, node)
            half = 0.5 * (ages[line + node] - ages[line + node - 1])
            i, r = half * (young[0] + old[0]), half * (young[1] + old[1])
            x, w = half * (young[2] + old[2]), half * (young[3] + old[3])
            t, g = _tanhc_at(state, node), state[node, STATE_G]
            s, c = advance_jets(method, i, r, x, w, s, c, t, g)
            # The forward pass has the values to full relative accuracy.
            s, c = with_value(s, state[node, STATE_S]), with_value(c, state[node, STATE_C])
            young = old
    s_bar = c_bar = iota_bar = rho_bar = chi_bar = omega_bar = zero
    for node in range(last, cohort["first"] - 1 if method == NO_ODE else -1, -1):
        old = _rates_at(zero, rate, slope, node)
        if node >= cohort["first"]:
            weight = lanes(plan.points)[cohort["point_origin"] + node]
            f = integrand(kind, zero, weight, s, c, old[0], old[1], old[2], old[3])
            seed = weight * rate[node, MEASURE] * growth(zero, slope[node, MEASURE])
            bar[node, MEASURE] = weight * f[0]
            s_bar, c_bar = s_bar + seed * f[1], c_bar + seed * f[2]
            iota_bar, rho_bar = iota_bar + seed * f[3], rho_bar + seed * f[4]
            chi_bar, omega_bar = chi_bar + seed * f[5], omega_bar + seed * f[6]
        i = r = x = w = zero
        if node > 0 and method != NO_ODE:
            young = _rates_at(zero, rate, slope, node - 1)
            half = 0.5 * (ages[line + node] - ages[line + node - 1])
            i, r = half * (young[0] + old[0]), half * (young[1] + old[1])
            x, w = half * (young[2] + old[2]), half * (young[3] + old[3])
            s, c = tape[node - 1, 0], tape[node - 1, 1]
            t, g = _tanhc_at(state, node), state[node, STATE_G]
            i, r, x, w, s_bar, c_bar = retreat(method, i, r, x, w, s, c, t, g, s_bar, c_bar)
            i, r, x, w = half * i, half * r, half * x, half * w
        # A step's rate is the mean of its two ends, so each end gets the same share.
        bar[node, IOTA], bar[node, RHO] = iota_bar + i, rho_bar + r
        bar[node, CHI], bar[node, OMEGA] = chi_bar + x, omega_bar + w
        iota_bar, rho_bar, chi_bar, omega_bar = i, r, x, w
    bar[0, PINI] = c_bar - s_bar


@routine
def _pull_back(
    zero: Jet, plan: Plan, index: int, cohort_index: int, k: int, work: Values, space: Derivatives
) -> None:
    """Pass `space.bar` on to the locals of the wanted terms."""
    block, cohort = plan.blocks[index], plan.cohorts[cohort_index]
    recipe = plan.recipes[block["recipe"]]
    rate, slope, weights = lanes(work.rate), lanes(space.slope), lanes(work.weights)
    bar, gradient = jets(space.bar, zero), jets(space.gradient, zero)
    quantity, flat_bar = -1, zero
    for t in range(recipe["n_terms"]):
        if not space.wanted[t]:
            continue
        term = plan.terms[recipe["term_start"] + t]
        if term["quantity"] != quantity:
            quantity, flat_bar = term["quantity"], zero
            start, stop = node_range(plan.extents[block["recipe"], quantity], cohort)
            for node in range(start, stop):
                moved = bar[node, quantity] * growth(zero, slope[node, quantity])
                bar[node, quantity] = moved
                flat_bar += moved * rate[node, quantity]
        if term["role"] == FLAT:
            gradient[k, term["start"]] += flat_bar * lanes(plan.factors)[block["factor_start"] + t]
        sensitivity = lanes(work.gain) if term["role"] == LEVEL else rate
        for e in range(work.entry_starts[t], work.entry_starts[t + 1]):
            node = work.entries[e, 0]
            share = weights[e] * sensitivity[node, quantity]
            gradient[k, work.entries[e, 1]] += share * bar[node, quantity]


@routine
def differentiate_cohort(
    zero: Jet,
    plan: Plan,
    index: int,
    cohort_index: int,
    directions: int,
    work: Values,
    space: Derivatives,
) -> None:
    """Add a solved cohort to `space.gradient`, as jets like `zero`, along each direction."""
    for k in range(directions):
        _find_slopes(plan, index, plan.cohorts[cohort_index]["stop"], k, work, space)
        _sweep(zero, plan, index, cohort_index, work, space)
        _pull_back(zero, plan, index, cohort_index, k, work, space)
