"""The forward pass: rates along each cohort, the ODE, and the rows' average integrands."""

import math

from dismod_py.common.arrays import Floats
from dismod_py.common.names import Integrand
from dismod_py.engine.kernels.compiler import kernel, routine
from dismod_py.engine.kernels.elementary import exp
from dismod_py.engine.kernels.integrand import integrand
from dismod_py.engine.kernels.jets import any_lane, lanes, spread, where
from dismod_py.engine.kernels.layout import (
    CHI,
    COVARIATE,
    EFFECT,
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
    Plan,
    Values,
)
from dismod_py.engine.kernels.stencil import lay_stencil, load_locals, node_range
from dismod_py.engine.kernels.step import advance


@routine
def begin_block(plan: Plan, index: int, x: Floats, work: Values) -> None:
    """Load a block's variables, and find the effects that are constant over its rows."""
    block = plan.blocks[index]
    recipe = plan.recipes[block["recipe"]]
    local, flat, rate = lanes(work.local), lanes(work.flat), lanes(work.rate)
    for k in range(recipe["n_locals"]):
        local[k] = 0.0
    start, stop = plan.slot_starts[index], plan.slot_starts[index + 1]
    load_locals(plan.slots, plan.slot_variables, start, stop, x, work.local)
    for quantity in range(QUANTITIES):
        flat[quantity, 0] = 0.0
        flat[quantity, 1] = 1.0
        for node in range(block["n_ages"]):
            rate[node, quantity] = 0.0
    for t in range(recipe["n_terms"]):
        term = plan.terms[recipe["term_start"] + t]
        if term["role"] == FLAT:
            factor = lanes(plan.factors)[block["factor_start"] + t]
            flat[term["quantity"], 0] += factor * local[term["start"]]
            flat[term["quantity"], 1] = exp(flat[term["quantity"], 0])
    lanes(work.average)[0] = 0.0


@routine
def _find_rates(plan: Plan, index: int, cohort_index: int, work: Values) -> None:
    """Fill `work.rate` and `work.gain` along a cohort. Terms come sorted by quantity."""
    block, cohort = plan.blocks[index], plan.cohorts[cohort_index]
    recipe = plan.recipes[block["recipe"]]
    local, weights, covariate = lanes(work.local), lanes(work.weights), lanes(work.covariate)
    rate, gain, flat = lanes(work.rate), lanes(work.gain), lanes(work.flat)
    entries = work.entries
    t = 0
    for quantity in range(QUANTITIES):
        start, stop = node_range(plan.extents[block["recipe"], quantity], cohort)
        for node in range(start, stop):
            rate[node, quantity] = 1.0 if quantity == MEASURE else 0.0
            gain[node, quantity] = flat[quantity, 0]
        varies = False
        while (
            t < recipe["n_terms"] and plan.terms[recipe["term_start"] + t]["quantity"] == quantity
        ):
            term = plan.terms[recipe["term_start"] + t]
            first, last = work.entry_starts[t], work.entry_starts[t + 1]
            t += 1
            if term["role"] == COVARIATE:
                for node in range(start, stop):
                    covariate[node] = 0.0
                for e in range(first, last):
                    covariate[entries[e, 0]] += weights[e] * local[entries[e, 1]]
                continue
            if term["uses_covariate"]:
                for e in range(first, last):
                    weights[e] *= covariate[entries[e, 0]]
            varies = varies or term["role"] == EFFECT
            target = rate if term["role"] == LEVEL else gain
            for e in range(first, last):
                target[entries[e, 0], quantity] += weights[e] * local[entries[e, 1]]
        for node in range(start, stop):
            gain[node, quantity] = exp(gain[node, quantity]) if varies else flat[quantity, 1]
            rate[node, quantity] *= gain[node, quantity]


@routine
def solve_cohort(plan: Plan, index: int, cohort_index: int, work: Values) -> None:
    """Add one cohort's points to `work.average`, which becomes NaN in a lane that fails."""
    block, cohort = plan.blocks[index], plan.cohorts[cohort_index]
    recipe = plan.recipes[block["recipe"]]
    method, kind = recipe["method"], recipe["integrand"]
    lay_stencil(plan, index, cohort_index, work)
    _find_rates(plan, index, cohort_index, work)
    rate, state, ages = lanes(work.rate), lanes(work.state), lanes(plan.ages)
    zero = spread(0.0)
    total = zero
    c = rate[0, PINI]
    s = 1.0 - c
    for node in range(cohort["stop"]):
        line = block["age_start"] + node
        iota, rho, chi, omega = (
            rate[node, IOTA],
            rate[node, RHO],
            rate[node, CHI],
            rate[node, OMEGA],
        )
        if node > 0 and method != NO_ODE:
            half = 0.5 * (ages[line] - ages[line - 1])
            s, c, state[node, STATE_Z], state[node, STATE_T], state[node, STATE_G] = advance(
                method,
                half * (iota + rate[node - 1, IOTA]),
                half * (rho + rate[node - 1, RHO]),
                half * (chi + rate[node - 1, CHI]),
                half * (omega + rate[node - 1, OMEGA]),
                s,
                c,
            )
        state[node, STATE_S], state[node, STATE_C] = s, c
        if node < cohort["first"]:
            continue
        weight = lanes(plan.points)[cohort["point_origin"] + node]
        value = integrand(kind, zero, weight, s, c, iota, rho, chi, omega)[0] * rate[node, MEASURE]
        failed = value * 0.0 != 0.0
        if kind >= Integrand.prevalence:
            failed += c * (s + c) < 0.0
        total += where(weight, where(failed, math.nan, weight * value), 0.0)
        if any_lane(failed * weight) and math.isnan(work.failure[0]):
            age, time = plan.ages[line, 0], plan.births[cohort_index, 0]
            work.failure[0] = age
            work.failure[1] = time if method == NO_ODE else time + age - plan.youngest
            for k in range(4):
                work.failure[2 + k] = work.rate[node, IOTA + k, 0]
            work.failure[6] = work.state[node, STATE_S, 0]
            work.failure[7] = work.state[node, STATE_C, 0]
    lanes(work.average)[0] += total


@kernel
def trace_failure(plan: Plan, x: Floats, work: Values) -> None:
    """Solve the first block, so that `work.failure` tells where its first row fails."""
    begin_block(plan, 0, x, work)
    for k in range(plan.blocks[0]["n_cohorts"]):
        solve_cohort(plan, 0, k, work)
