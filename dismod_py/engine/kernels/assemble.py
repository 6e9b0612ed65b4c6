"""Add one term l(A(x), E(x)) to the derivatives of the objective.

With a = A_u, the term's part of f_uu is H = l_aa a a' + l_a A_uu. For a fixed W = f_uu^-1, the
gradient of log det f_uu is that of tr(W H) = l_aa a'Wa + l_a tr(W A_uu), summed over the terms.
E is linear, and holds fixed effects only.
"""

from dismod_py.common.arrays import Floats, Ints, Record
from dismod_py.engine.kernels.compiler import inlined, routine
from dismod_py.engine.kernels.density import Loss, loss, pooled, with_kink
from dismod_py.engine.kernels.jets import cells
from dismod_py.engine.kernels.layout import (
    GRADIENT,
    INNER,
    OUTER,
    VALUES,
    Gathered,
    Likelihood,
    Outputs,
    Space,
    Sums,
)

_NO_LOSS = Loss._make([0.0] * len(Loss._fields))


@inlined
def arrow_entry(strip: Floats, space: Space, i: int, j: int) -> float:
    """Entry (i, j) of a symmetric arrow matrix, for random effects that one term joins."""
    return float(cells(strip)[min(i, j), cells(space.places)[max(i, j)]])


@inlined
def free_column(space: Space, variable: int) -> int:
    """A variable's place among the free ones, or -1."""
    return int(cells(space.columns)[variable]) if 0 <= variable < len(space.columns) else -1


@inlined
def noise_effect(likelihood: Likelihood, term: Record, x: Floats) -> float:
    total = 0.0
    for k in range(term["noise_start"], term["noise_stop"]):
        total += likelihood.noise_weights[k] * x[likelihood.noise_variables[k]]
    return total


@inlined
def _add_random(at: Loss, m: int, row: Gathered, space: Space, sums: Sums) -> None:
    columns, first, second = cells(row.columns), cells(row.first), cells(row.second)
    weight = at.weight * at.r_a * at.r_a
    for a in range(m):
        i = columns[a]
        for b in range(m):
            if i < space.border or columns[b] >= space.border:
                j, product = cells(space.places)[columns[b]], first[a] * first[b]
                cells(sums.random)[i, j] += at.l_aa * product + at.l_a * second[a, b]
                cells(sums.gauss_random)[i, j] += weight * product


@inlined
def _add_trace(
    at: Loss, m: int, n: int, row: Gathered, space: Space, inverse: Floats, sums: Sums
) -> None:
    """The term's part of the gradient of log det, and of f_uθ and its Gauss-Newton form."""
    columns, first, second = cells(row.columns), cells(row.first), cells(row.second)
    noise, weighted = cells(row.noise), cells(row.weighted)
    a_w_a, trace = 0.0, row.bend[0]
    for a in range(m):
        w_a = 0.0
        for b in range(m):
            w = arrow_entry(inverse, space, columns[a], columns[b])
            w_a += w * first[b]
            trace += w * second[a, b]
        a_w_a += w_a * first[a]
        weighted[a] = w_a
    by_mean = at.l_aaa * a_w_a + at.l_aa * trace
    by_noise = at.l_aae * a_w_a + at.l_ae * trace
    for k in range(n):
        total = 0.0
        for a in range(m):
            total += weighted[a] * second[a, k]
        total = 2.0 * at.l_aa * total + by_mean * first[k] + by_noise * noise[k]
        cells(sums.trace)[columns[k]] += total + at.l_a * cells(row.third)[k]
    for k in range(m, n):
        j, bend = columns[k] - space.n_random, at.l_aa * first[k] + at.l_ae * noise[k]
        gauss = at.weight * cells(row.spare)[k]
        for a in range(m):
            cells(sums.cross)[columns[a], j] += first[a] * bend + at.l_a * second[a, k]
            cells(sums.gauss_cross)[columns[a], j] += cells(row.spare)[a] * gauss


@inlined
def _add_gauss_newton(at: Loss, m: int, n: int, row: Gathered, n_random: int, sums: Sums) -> None:
    """In the fixed effects. `row.spare` holds the gradient of the residual."""
    columns, slopes, noise = cells(row.columns), cells(row.spare), cells(row.noise)
    matrix = cells(sums.gauss_fixed)
    for a in range(m, n):
        i, weighted = columns[a] - n_random, at.weight * slopes[a]
        for b in range(m, a + 1):
            matrix[i, columns[b] - n_random] += weighted * slopes[b]
        if noise[a] != 0.0:
            for b in range(m, a + 1):
                matrix[i, columns[b] - n_random] += at.noise_weight * noise[a] * noise[b]


@routine
def add_term(
    mode: int,
    at: Loss,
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
    if mode != INNER:
        for k in range(term["noise_start"], term["noise_stop"]):
            column = space.columns[likelihood.noise_variables[k]]
            if column >= 0:
                row.columns[n], row.noise[n] = column, likelihood.noise_weights[k]
                row.first[n] = row.third[n] = 0.0
                for a in range(m):
                    row.second[a, n] = 0.0
                n += 1
    for k in range(n):
        first, noise = cells(row.first)[k], cells(row.noise)[k]
        cells(sums.gradient)[cells(row.columns)[k]] += at.l_a * first + at.l_e * noise
        cells(row.spare)[k] = at.r_a * first + at.r_e * noise
    _add_random(at, m, row, space, sums)
    if mode == OUTER:
        if m > 0:
            _add_trace(at, m, n, row, space, inverse, sums)
        _add_gauss_newton(at, m, n, row, space.n_random, sums)
        if term["kink_start"] >= 0:
            for k in range(n):
                outputs.kink_columns[term["kink_start"] + k] = row.columns[k] - space.n_random
                outputs.kink_slopes[term["kink_start"] + k] = row.spare[k]


@routine
def row_loss(mode: int, likelihood: Likelihood, i: int, mean: float, x: Floats) -> Loss:
    """Data row i, with the derivatives that this mode takes."""
    term = likelihood.observations[i]
    at = loss(term, term["density"], mean, noise_effect(likelihood, term, x))
    return with_kink(at) if mode == GRADIENT and term["kink_start"] >= 0 else at


@inlined
def _plain(mode: int, term: Record) -> bool:
    """Whether all the derivatives that are wanted of a term go through its mean."""
    return mode == INNER or (term["kink_start"] < 0 and term["noise_start"] == term["noise_stop"])


@routine
def add_rows(
    mode: int,
    i: int,
    followers: Ints,
    mean: float,
    m: int,
    n: int,
    row: Gathered,
    x: Floats,
    likelihood: Likelihood,
    space: Space,
    inverse: Floats,
    outputs: Outputs,
    sums: Sums,
) -> None:
    """Add data row i and its followers: as one term, but for those with parts of their own."""
    pooling, pool = False, _NO_LOSS
    while i >= 0:
        term, at = likelihood.observations[i], row_loss(mode, likelihood, i, mean, x)
        outputs.mean[i], outputs.loss[i], outputs.scale[i] = mean, at.value, at.scale
        outputs.residual[i] = outputs.kink[i] = at.residual
        i = followers[i]
        if mode == VALUES:
            continue
        at = pooled(pool, at) if pooling else at
        pooling = i >= 0 and _plain(mode, term) and _plain(mode, likelihood.observations[i])
        if pooling:
            pool = at
        else:
            add_term(mode, at, term, m, n, row, likelihood, space, inverse, outputs, sums)
