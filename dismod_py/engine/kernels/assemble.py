"""Add one term l(A(x), E(x)) to the derivatives of the objective.

With a = A_u, the term's part of f_uu is H = l_aa a a' + l_a A_uu. For a fixed W = f_uu^-1, the
gradient of log det f_uu is that of tr(W H) = l_aa a'Wa + l_a tr(W A_uu), summed over the terms.
E is linear, and holds fixed effects only.
"""

from dismod_py.common.arrays import Floats, Record
from dismod_py.engine.kernels.compiler import inlined
from dismod_py.engine.kernels.density import Loss
from dismod_py.engine.kernels.layout import OUTER, Gathered, Likelihood, Outputs, Space, Sums


@inlined
def arrow_entry(strip: Floats, space: Space, i: int, j: int) -> float:
    """Entry (i, j) of a symmetric arrow matrix, for random effects that one term joins."""
    return float(strip[min(i, j), space.places[max(i, j)]])


@inlined
def noise_effect(likelihood: Likelihood, term: Record, x: Floats) -> float:
    total = 0.0
    for k in range(term["noise_start"], term["noise_stop"]):
        total += likelihood.noise_weights[k] * x[likelihood.noise_variables[k]]
    return total


@inlined
def _add_random(loss: Loss, m: int, row: Gathered, space: Space, sums: Sums) -> None:
    weight = loss.weight * loss.r_a * loss.r_a
    for a in range(m):
        i = row.columns[a]
        for b in range(m):
            j = row.columns[b]
            if i < space.border or j >= space.border:
                product = row.first[a] * row.first[b]
                sums.random[i, space.places[j]] += loss.l_aa * product + loss.l_a * row.second[a, b]
                sums.gauss_random[i, space.places[j]] += weight * product


@inlined
def _add_trace(
    loss: Loss, m: int, n: int, row: Gathered, space: Space, inverse: Floats, sums: Sums
) -> None:
    """The term's part of the gradient of log det, and of f_uθ."""
    a_w_a = trace = 0.0
    for a in range(m):
        w_a = 0.0
        for b in range(m):
            w = arrow_entry(inverse, space, row.columns[a], row.columns[b])
            w_a += w * row.first[b]
            trace += w * row.second[a, b]
        a_w_a += w_a * row.first[a]
        for k in range(n):
            sums.trace[row.columns[k]] += 2.0 * loss.l_aa * w_a * row.second[a, k]
        for k in range(m, n):
            bend = loss.l_aa * row.first[k] + loss.l_ae * row.noise[k]
            exact = row.first[a] * bend + loss.l_a * row.second[a, k]
            sums.cross[row.columns[a], row.columns[k] - space.n_random] += exact
    by_mean = loss.l_aaa * a_w_a + loss.l_aa * trace
    by_noise = loss.l_aae * a_w_a + loss.l_ae * trace
    for k in range(n):
        total = by_mean * row.first[k] + by_noise * row.noise[k] + loss.l_a * row.third[k]
        sums.trace[row.columns[k]] += total


@inlined
def _add_gauss_newton(loss: Loss, m: int, n: int, row: Gathered, n_random: int, sums: Sums) -> None:
    """`row.spare` holds the gradient of the residual."""
    for a in range(n):
        weighted = loss.weight * row.spare[a]
        if a < m:
            line, stop = sums.gauss_cross[row.columns[a]], n
        else:
            line, stop = sums.gauss_fixed[row.columns[a] - n_random], a + 1
        for b in range(m, stop):
            line[row.columns[b] - n_random] += weighted * row.spare[b]
        if row.noise[a] != 0.0:
            for b in range(m, stop):
                line[row.columns[b] - n_random] += loss.noise_weight * row.noise[a] * row.noise[b]


@inlined
def add_term(
    mode: int,
    loss: Loss,
    term: Record,
    m: int,
    n: int,
    row: Gathered,
    likelihood: Likelihood,
    space: Space,
    inverse: Floats,
    outputs: Outputs,
    sums: Sums,
) -> None:
    """`row` holds the derivatives of A in n free variables, of which the first m are random."""
    for k in range(n):
        row.noise[k] = 0.0
    if mode == OUTER:
        for k in range(term["noise_start"], term["noise_stop"]):
            column = space.columns[likelihood.noise_variables[k]]
            if column >= 0:
                row.columns[n], row.noise[n] = column, likelihood.noise_weights[k]
                row.first[n] = row.third[n] = 0.0
                for a in range(m):
                    row.second[a, n] = 0.0
                n += 1
    for k in range(n):
        sums.gradient[row.columns[k]] += loss.l_a * row.first[k] + loss.l_e * row.noise[k]
        row.spare[k] = loss.r_a * row.first[k] + loss.r_e * row.noise[k]
    _add_random(loss, m, row, space, sums)
    if mode == OUTER:
        if m > 0:
            _add_trace(loss, m, n, row, space, inverse, sums)
        _add_gauss_newton(loss, m, n, row, space.n_random, sums)
        if term["kink_start"] >= 0:
            for k in range(n):
                outputs.kink_columns[term["kink_start"] + k] = row.columns[k] - space.n_random
                outputs.kink_slopes[term["kink_start"] + k] = row.spare[k]
