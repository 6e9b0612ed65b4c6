"""Sums over the data rows and over the priors."""

import math

from dismod_py.common.arrays import Floats, Ints, Record, Records
from dismod_py.engine.kernels.adjoint import differentiate_cohort, prepare_steps
from dismod_py.engine.kernels.assemble import (
    add_rows,
    add_term,
    arrow_entry,
    free_column,
    noise_effect,
)
from dismod_py.engine.kernels.averages import begin_block, solve_cohort
from dismod_py.engine.kernels.compiler import inlined, kernel, routine
from dismod_py.engine.kernels.density import loss, with_kink
from dismod_py.engine.kernels.directions import (
    choose_directions,
    find_active,
    to_unit_directions,
)
from dismod_py.engine.kernels.jets import LANES, zero_jet
from dismod_py.engine.kernels.layout import (
    GRADIENT,
    INNER,
    OUTER,
    VALUES,
    Derivatives,
    Gathered,
    Likelihood,
    Outputs,
    Plan,
    Space,
    Sums,
    Values,
)


@inlined
def _gather(
    mode: int,
    plan: Plan,
    index: int,
    lane: int,
    directions: int,
    space: Space,
    work: Derivatives,
    origins: Ints,
    row: Gathered,
) -> tuple[int, int]:
    """Copy one lane's derivatives to `row`. Returns its numbers of random and of all variables.

    `origins` is scratch space, for each variable's local and each random effect's direction.
    """
    n = 0
    for k in range(directions):
        column = free_column(space, plan.slot_variables[work.active[k], lane])
        if column >= 0:
            row.columns[n], origins[n, 0], origins[n, 1] = column, plan.slots[work.active[k], 0], k
            n += 1
    m = n
    if mode != INNER:
        for slot in range(plan.slot_starts[index], plan.slot_starts[index + 1]):
            column = free_column(space, plan.slot_variables[slot, lane])
            if column >= (space.n_random if mode == OUTER else 0):
                row.columns[n], origins[n, 0] = column, plan.slots[slot, 0]
                n += 1
    for k in range(n):
        local = origins[k, 0]
        row.first[k] = work.gradient[0, local, 0, lane]
        third = 0.0
        for a in range(m):
            row.second[a, k] = work.gradient[origins[a, 1], local, 1, lane]
            third += work.gradient[origins[a, 1], local, 2, lane]
        row.third[k] = 2.0 * third
    return m, n


@kernel
def sum_rows(
    mode: int,
    plan: Plan,
    start: int,
    stop: int,
    x: Floats,
    likelihood: Likelihood,
    space: Space,
    inverse: Floats,
    values: Values,
    work: Derivatives,
    origins: Ints,
    row: Gathered,
    outputs: Outputs,
    sums: Sums,
) -> None:
    """Add the rows of blocks start to stop. `inverse` is f_uu^-1, which only OUTER reads."""
    for index in range(start, stop):
        block = plan.blocks[index]
        m = find_active(mode, plan, index, space, work)
        if mode == INNER and m == 0:
            continue
        begin_block(plan, index, x, values)
        if mode != VALUES:
            choose_directions(mode, plan, index, m, space, inverse, work)
        for k in range(block["cohort_start"], block["cohort_start"] + block["n_cohorts"]):
            solve_cohort(plan, index, k, values)
            if mode == VALUES or plan.cohorts[k]["stop"] == 0:
                continue
            prepare_steps(plan.recipes[block["recipe"]]["method"], plan.cohorts[k]["stop"], values)
            if m == 0:
                differentiate_cohort(zero_jet(0), plan, index, k, max(m, 1), values, work)
            elif mode == INNER:
                differentiate_cohort(zero_jet(1), plan, index, k, m, values, work)
            else:
                differentiate_cohort(zero_jet(2), plan, index, k, m, values, work)
        if mode == OUTER:
            to_unit_directions(plan, index, m, work)
        for lane in range(LANES):
            i = plan.rows[index, lane]
            mean, n_random, n = values.average[0, lane], 0, 0
            if i >= 0 and mode != VALUES:
                n_random, n = _gather(mode, plan, index, lane, m, space, work, origins, row)
            terms = x, likelihood, space, inverse, outputs, sums
            add_rows(mode, i, plan.followers, mean, n_random, n, row, *terms)


@routine
def _transform(prior: Record, value: float) -> tuple[float, float, float, float]:
    """A variable on its prior's scale, with three derivatives."""
    if not prior["is_log"]:
        return value, 1.0, 0.0, 0.0
    inverse = 1.0 / (value + prior["eta"])
    return math.log(value + prior["eta"]), inverse, -inverse * inverse, 2.0 * inverse**3


@kernel
def sum_priors(
    mode: int,
    priors: Records,
    x: Floats,
    likelihood: Likelihood,
    space: Space,
    inverse: Floats,
    row: Gathered,
    outputs: Outputs,
    sums: Sums,
) -> None:
    """Add the priors. Each is a term whose mean is T(v), or T(z) - T(v) for a difference.

    Its noise effect is the mulstd variable, and its target the prior's mean, so the residual in
    `outputs` has the opposite sign to the one that users see.
    """
    for i in range(len(priors)):
        prior, term = priors[i], likelihood.observations[i]
        censored = prior["censored_density"] >= 0 and x[prior["variable"]] <= 0.0
        mean = 0.0
        m = n = 0
        for end in range(1 if prior["neighbour"] < 0 else 2):
            variable = prior["neighbour"] if end else prior["variable"]
            sign = 1.0 if end or prior["neighbour"] < 0 else -1.0
            t0, t1, t2, t3 = _transform(prior, x[variable])
            mean += sign * t0
            sign = 0.0 if censored else sign
            column = space.columns[variable]
            random = column < space.n_random and mode != GRADIENT
            if column < 0 or (mode == INNER and not random):
                continue
            row.columns[n], row.first[n], row.third[n] = column, sign * t1, 0.0
            row.second[n, n], row.second[n, 1 - n] = sign * t2, 0.0
            if random and mode == OUTER:
                row.third[n] = sign * t3 * arrow_entry(inverse, space, column, column)
            m += random
            n += 1
        noise = noise_effect(likelihood, term, x)
        at = loss(term, term["density"], mean, noise)
        outputs.mean[i], outputs.residual[i] = mean, at.residual
        if censored:
            # The mass below zero depends on where the prior is centred, not on the variable.
            at = loss(term, prior["censored_density"], term["target"], noise)
        outputs.loss[i], outputs.kink[i] = at.value, at.residual
        if mode == GRADIENT and term["kink_start"] >= 0:
            at = with_kink(at)
        if mode != VALUES:
            add_term(mode, at, term, m, n, row, likelihood, space, inverse, outputs, sums)
