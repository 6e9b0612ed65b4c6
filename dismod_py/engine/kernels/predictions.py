"""The averages of a surface's rows, for a different draw of the variables in each lane.

All lanes share the ages, times and weights. Several groups of lanes take each step together, which
spreads the cost of finding the knots, and gives the processor independent work to overlap.
"""

import math

from dismod_py.common.arrays import Floats, Record
from dismod_py.common.names import Integrand
from dismod_py.engine.kernels.compiler import inlined, kernel, routine
from dismod_py.engine.kernels.elementary import exp
from dismod_py.engine.kernels.integrand import integrand
from dismod_py.engine.kernels.jets import Lanes, Table, lanes, spread, where
from dismod_py.engine.kernels.layout import (
    CHI,
    COVARIATE,
    FLAT,
    IOTA,
    MEASURE,
    NO_ODE,
    OMEGA,
    PINI,
    RHO,
)
from dismod_py.engine.kernels.stencil import bracket
from dismod_py.engine.kernels.step import advance
from dismod_py.engine.kernels.surface_layout import (
    AT_C,
    AT_S,
    LONG_AGO,
    STATE_SIZE,
    Surfaces,
    Tracks,
    TrackValues,
)


@inlined
def _varies_with_time(term: Record) -> bool:
    return bool(term["role"] == COVARIATE or term["uses_covariate"] or term["n_time"] > 1)


@routine
def _interpolate(knots: Floats, term: Record, x: Table, g: int, age: float, time: float) -> Lanes:
    i0, i1, p = bracket(knots, term["age_start"], term["n_age"], age)
    j0, j1, q = bracket(knots, term["time_start"], term["n_time"], time)
    young, old = term["start"] + i0 * term["n_time"], term["start"] + i1 * term["n_time"]
    at_young = (1.0 - q) * x[young + j0, g] + q * x[young + j1, g]
    at_old = (1.0 - q) * x[old + j0, g] + q * x[old + j1, g]
    return (1.0 - p) * at_young + p * at_old


@routine
def _varying_gain(
    plan: Surfaces, start: int, stop: int, x: Table, g: int, age: float, time: float
) -> Lanes:
    """The exponential of those among these terms that are not applied once and for all."""
    effect = covariate = spread(0.0)
    for t in range(start, stop):
        term = plan.terms[t]
        if term["role"] != FLAT and (term["quantity"] == MEASURE or _varies_with_time(term)):
            value = term["factor"] * _interpolate(plan.knots, term, x, g, age, time)
            if term["role"] == COVARIATE:
                covariate = value
            else:
                effect += value * covariate if term["uses_covariate"] else value
    return exp(effect)


@routine
def _tabulate(plan: Surfaces, surface: Record, x: Table, groups: int, work: TrackValues) -> None:
    """Each rate at each age and time knot, with the effects that do not vary with time."""
    table, effect, n_ages = lanes(work.table), lanes(work.effect), surface["n_ages"]
    t, column = surface["term_start"], 0
    for rate in range(OMEGA + 1):
        start, varying = t, False
        while t < surface["term_stop"] and plan.terms[t]["quantity"] == rate:
            varying |= t > start and _varies_with_time(plan.terms[t])
            t += 1
        work.levels[rate, 0], work.levels[rate, 1] = start, t
        work.levels[rate, 2], work.levels[rate, 3] = column, varying
        if t == start:
            continue
        level = plan.terms[start]
        n_time = level["n_time"]
        for a in range(1 if rate == PINI else n_ages):
            age = plan.ages[surface["age_start"] + a]
            for g in range(groups):
                effect[g] = 0.0
            for k in range(start + 1, t):
                term = plan.terms[k]
                if not _varies_with_time(term):
                    i0, i1, p = bracket(plan.knots, term["age_start"], term["n_age"], age)
                    young, old = term["start"] + i0, term["start"] + i1
                    for g in range(groups):
                        effect[g] += term["factor"] * ((1.0 - p) * x[young, g] + p * x[old, g])
            i0, i1, p = bracket(plan.knots, level["age_start"], level["n_age"], age)
            young, old = level["start"] + i0 * n_time, level["start"] + i1 * n_time
            for g in range(groups):
                gain = exp(effect[g])
                for j in range(n_time):
                    value = (1.0 - p) * x[young + j, g] + p * x[old + j, g]
                    table[column + a * n_time + j, g] = gain * value
        column += n_ages * n_time


@inlined
def _find_rate(
    plan: Surfaces,
    rate: int,
    a: int,
    age: float,
    time: float,
    x: Table,
    groups: int,
    work: TrackValues,
    place: int,
) -> None:
    """Write one rate at one point to `work.states[place]`."""
    states, table = lanes(work.states), lanes(work.table)
    start, stop = work.levels[rate, 0], work.levels[rate, 1]
    if start == stop:
        for g in range(groups):
            states[place, g] = 0.0
        return
    level = plan.terms[start]
    j0, j1, q = bracket(plan.knots, level["time_start"], level["n_time"], time)
    line = work.levels[rate, 2] + a * level["n_time"]
    for g in range(groups):
        states[place, g] = (1.0 - q) * table[line + j0, g] + q * table[line + j1, g]
    if work.levels[rate, 3]:
        for g in range(groups):
            states[place, g] *= _varying_gain(plan, start + 1, stop, x, g, age, time)


@inlined
def _arrive(
    plan: Surfaces,
    surface: Record,
    birth: float,
    source: int,
    before: int,
    target: int,
    a: int,
    x: Table,
    groups: int,
    work: TrackValues,
) -> None:
    """Fill slot `target` for age a, by a step from slot `source` at age `before`, or -1."""
    states, method = lanes(work.states), surface["method"]
    age = plan.ages[surface["age_start"] + a]
    time = birth if method == NO_ODE else birth + age - plan.youngest
    young, old = source * STATE_SIZE, target * STATE_SIZE
    born = before < 0 and method != NO_ODE
    for rate in range(PINI if born else IOTA, OMEGA + 1):
        _find_rate(plan, rate, a, age, time, x, groups, work, old + (rate or AT_C))
    if born:
        for g in range(groups):
            states[old + AT_S, g] = 1.0 - states[old + AT_C, g]
    elif method != NO_ODE:
        half = 0.5 * (age - plan.ages[surface["age_start"] + before])
        for g in range(groups):
            states[old + AT_S, g], states[old + AT_C, g], _, _, _ = advance(
                method,
                half * (states[old + IOTA, g] + states[young + IOTA, g]),
                half * (states[old + RHO, g] + states[young + RHO, g]),
                half * (states[old + CHI, g] + states[young + CHI, g]),
                half * (states[old + OMEGA, g] + states[young + OMEGA, g]),
                states[young + AT_S, g],
                states[young + AT_C, g],
            )


@inlined
def _add_point(
    plan: Surfaces,
    surface: Record,
    birth: float,
    point: Record,
    slot: int,
    x: Table,
    groups: int,
    work: TrackValues,
) -> None:
    """The row's total becomes NaN in a lane that fails."""
    states, totals, place = lanes(work.states), lanes(work.totals), slot * STATE_SIZE
    row = plan.rows[point["row"]]
    kind, varying = row["integrand"], False
    for t in range(row["term_start"], row["term_stop"]):
        varying |= plan.terms[t]["role"] != FLAT
    for g in range(groups):
        s, c = states[place + AT_S, g], states[place + AT_C, g]
        iota, rho = states[place + IOTA, g], states[place + RHO, g]
        chi, omega = states[place + CHI, g], states[place + OMEGA, g]
        value = integrand(kind, spread(0.0), spread(1.0), s, c, iota, rho, chi, omega)[0]
        if kind >= Integrand.prevalence:
            value = where(c * (s + c) < 0.0, math.nan, value)
        if varying:
            age = plan.ages[surface["age_start"] + point["age"]]
            time = birth if surface["method"] == NO_ODE else birth + age - plan.youngest
            value *= _varying_gain(plan, row["term_start"], row["term_stop"], x, g, age, time)
        totals[point["row"] - surface["row_start"], g] += point["weight"] * value


@routine
def _follow(
    plan: Surfaces, index: int, paths: Tracks, x: Table, groups: int, work: TrackValues
) -> None:
    """Add up the points of one surface.

    The trunk keeps a slot for each age, and is extended as far as the tracks need. A track takes
    turns between two more. A point off the age grid is a step aside, which the track leaves again.
    """
    surface = plan.surfaces[index]
    on_grid, spare = paths.on_grid[surface["age_start"] :], surface["n_ages"]
    ode, trunk = surface["method"] != NO_ODE, -1
    for k in range(paths.starts[index], paths.starts[index + 1]):
        track = paths.tracks[k]
        slot = age = reached = last = track["first"]
        for p in range(track["point_start"], track["point_stop"]):
            point = paths.points[p]
            if point["age"] != last:
                reached, last = slot, age
            while last < point["age"] or trunk < track["first"]:
                if trunk < track["first"]:
                    birth, source, before = LONG_AGO, trunk, trunk
                    trunk += 1
                    while not on_grid[trunk]:
                        trunk += 1
                    target = a = trunk
                else:
                    birth, source, before = track["birth"], slot, age
                    a = age + 1 if ode else point["age"]
                    while not (on_grid[a] or a == track["detour"] or a == point["age"]):
                        a += 1
                    target = spare + (slot == spare)
                    reached, last = target, a
                    if on_grid[a] or a == track["detour"]:
                        slot, age = target, a
                _arrive(plan, surface, birth, source, before, target, a, x, groups, work)
            _add_point(plan, surface, track["birth"], point, reached, x, groups, work)


@kernel
def predict_surfaces(
    plan: Surfaces,
    paths: Tracks,
    start: int,
    stop: int,
    vectors: Floats,
    work: TrackValues,
    first_group: int,
    averages: Floats,
) -> None:
    """From vectors[variable, group], write averages[row, first_group + group]."""
    x, groups, totals = lanes(vectors), vectors.shape[1], lanes(work.totals)
    for index in range(start, stop):
        surface = plan.surfaces[index]
        _tabulate(plan, surface, x, groups, work)
        for r in range(surface["row_stop"] - surface["row_start"]):
            for g in range(groups):
                totals[r, g] = 0.0
        _follow(plan, index, paths, x, groups, work)
        for r in range(surface["row_start"], surface["row_stop"]):
            row = plan.rows[r]
            for g in range(groups):
                average, effect = totals[r - surface["row_start"], g], spread(0.0)
                for t in range(row["term_start"], row["term_stop"]):
                    if plan.terms[t]["role"] == FLAT:
                        effect += plan.terms[t]["factor"] * x[plan.terms[t]["start"], g]
                if row["term_start"] < row["term_stop"]:
                    average *= exp(effect)
                lanes(averages)[r, first_group + g] = average
