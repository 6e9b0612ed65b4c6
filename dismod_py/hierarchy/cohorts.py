"""The compiled kernel: the average of a measure over a row's points, and its derivatives.

A log rate is linear in the features of a place. With s the sex and x the covariates,

    log r(a, t) = A(a) + s S(a) + (B(a) + s b) T(t) + C(t) + β·x(t),

where A, S and B are linear between the age knots, and C and the fixed trend T between the time
knots. The features are, in this order, the knot values of A, S, B and C, then b, then β.

Each point's prevalence follows its own birth cohort, P' = ι (1 - P) - ρ P - χ P (1 - P), with log
rates that are linear between the age knots. The steps are those of the three-stage Lobatto IIIC
method. It has order four, and is stable however short the illness is.
"""

import math
from typing import NamedTuple

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.names import Integrand
from dismod_py.engine.kernels.compiler import inlined, kernel, routine

PINI, IOTA, RHO, CHI, OMEGA = range(5)
TINY = 1e-30
"""The least value of an average. A model value of zero has this one, so that it has a log."""

_MOST_STEPS = 48.0  # between two knots
_LOG_RANGE = 60.0


class Grid(NamedTuple):
    ages: Floats
    times: Floats
    trend: Floats  # T at the time knots
    covariate_times: Floats
    covariates: Floats  # (node, sex, covariate, time), less the references; sexes female to male
    onset: Floats  # of each rate: the age knot up to which it is zero, or infinity
    slot: Ints  # of each rate in the derivatives, or -1


class Points(NamedTuple):
    first: Ints  # of each row, and the end of the last
    age: Floats
    time: Floats
    sex: Floats
    weight: Floats
    integrand: Ints  # this and the rest are by row
    node: Ints
    follows_cohort: Bools  # False: the prevalence is taken as constant
    shift: Floats  # (row, covariate): the row's value less its place's


class Scratch(NamedTuple):
    """A station is where a cohort passes an age knot, or ends."""

    where: Floats  # (point, station, 4): the positions among ages, times and covariates, and T
    tape: Floats  # (point, station, rate): derivatives of the prevalence
    slopes: Floats  # (point, 2, rate): of numerator and denominator; at PINI, by the prevalence
    logs: Floats  # (station, rate)
    rates: Floats
    pieces: Floats  # (station, 9): the derivatives of a piece's end, the end, and its deaths


@inlined
def _position(knots: Floats, x: float) -> float:
    """The index of the knot below, plus the share of the way to the next."""
    if x <= knots[0]:
        return 0.0
    for k in range(1, len(knots)):
        if x < knots[k]:
            return k - 1 + (x - knots[k - 1]) / (knots[k] - knots[k - 1])
    return len(knots) - 1.0


@inlined
def _between(values: Floats, start: int, position: float) -> float:
    k = int(position)
    share, value = position - k, values[start + k]
    return value + share * (values[start + k + 1] - value) if share > 0 else value


@inlined
def _share_out(values: Floats, start: int, position: float, amount: float) -> None:
    k = int(position)
    share = position - k
    values[start + k] += amount * (1 - share)
    if share > 0:
        values[start + k + 1] += amount * share


@inlined
def _visit(
    grid: Grid,
    features: Floats,
    covariates: Floats,
    shift: Floats,
    sex: float,
    at_age: float,
    time: float,
    where: Floats,
    logs: Floats,
    rates: Floats,
    first_rate: int,
    last_rate: int,
) -> None:
    """Find the rates at one station."""
    n, last = len(grid.ages), 3 * len(grid.ages) + len(grid.times)
    at_time, at_covariate = _position(grid.times, time), _position(grid.covariate_times, time)
    trend = _between(grid.trend, 0, at_time)
    where[0], where[1], where[2], where[3] = at_age, at_time, at_covariate, trend
    for r in range(first_rate, last_rate + 1):
        logs[r], rates[r] = 0.0, 0.0
        if grid.onset[r] < math.inf:
            f = features[r]
            value = _between(f, 0, at_age) + sex * _between(f, n, at_age)
            value += (_between(f, 2 * n, at_age) + sex * f[last]) * trend
            value += _between(f, 3 * n, at_time)
            for c in range(len(shift)):
                value += f[last + 1 + c] * (_between(covariates[c], 0, at_covariate) + shift[c])
            logs[r] = min(max(value, -_LOG_RANGE), 12.0)
            rates[r] = math.exp(logs[r])


@inlined
def _cross(
    start: float,
    width: float,
    logs: Floats,
    rates: Floats,
    k: int,
    live: tuple[float, float, float],
    piece: Floats,
) -> float:
    """The prevalence at station k + 1. `piece` gets its derivatives: by `start`, by the three log
    rates at station k, and by those at station k + 1. It also gets the integral of χ P."""
    i0, r0, c0 = rates[k, IOTA] * live[0], rates[k, RHO] * live[1], rates[k, CHI] * live[2]
    di, dr = logs[k + 1, IOTA] - logs[k, IOTA], logs[k + 1, RHO] - logs[k, RHO]
    dc = logs[k + 1, CHI] - logs[k, CHI]
    longest = 1.0 / max(abs(di) * live[0], abs(dr) * live[1], abs(dc) * live[2], 1.0)
    by_start, i_from, r_from, c_from, i_to, r_to, c_to = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    p, u, deaths = start, 0.0, 0.0
    while u < 1.0:
        # A step may outlast the illness only where the prevalence has settled.
        speed = abs((1 - p) * (i0 - c0 * p) - r0 * p) * width
        settled = 0.4 * min(p, 1 - p) / (speed + 1e-300)
        step = min(longest, max(0.6 / ((i0 + r0 + c0) * width + 1e-300), settled))
        step = max(step, min(1.0 / _MOST_STEPS, max(u, 1e-4)))
        v = 1.0 if u + step >= 0.999 else u + step
        if v == 1.0:
            i2, r2 = rates[k + 1, IOTA] * live[0], rates[k + 1, RHO] * live[1]
            c2 = rates[k + 1, CHI] * live[2]
        else:
            i2, r2 = i0 * math.exp(di * (v - u)), r0 * math.exp(dr * (v - u))
            c2 = c0 * math.exp(dc * (v - u))
        i1, r1, c1 = math.sqrt(i0 * i2), math.sqrt(r0 * r2), math.sqrt(c0 * c2)
        h = (v - u) * width / 12
        y0 = y1 = y2 = p
        m0 = m1 = m2 = 0.0
        for _ in range(8):  # Newton's method on the three stages
            f0 = h * ((1 - y0) * (i0 - c0 * y0) - r0 * y0)
            f1 = h * ((1 - y1) * (i1 - c1 * y1) - r1 * y1)
            f2 = h * ((1 - y2) * (i2 - c2 * y2) - r2 * y2)
            e0 = p + 2 * f0 - 4 * f1 + 2 * f2 - y0
            e1 = p + 2 * f0 + 5 * f1 - f2 - y1
            e2 = p + 2 * f0 + 8 * f1 + 2 * f2 - y2
            g0 = h * (i0 + r0 + c0 * (1 - 2 * y0))
            g1 = h * (i1 + r1 + c1 * (1 - 2 * y1))
            g2 = h * (i2 + r2 + c2 * (1 - 2 * y2))
            a00, a01, a02 = 1 + 2 * g0, -4 * g1, 2 * g2
            a10, a11, a12 = 2 * g0, 1 + 5 * g1, -g2
            a20, a21, a22 = 2 * g0, 8 * g1, 1 + 2 * g2
            m0, m1, m2 = a10 * a21 - a11 * a20, a01 * a20 - a00 * a21, a00 * a11 - a01 * a10
            inverse = 1.0 / (m0 * a02 + m1 * a12 + m2 * a22)
            m0, m1, m2 = m0 * inverse, m1 * inverse, m2 * inverse
            d2 = m0 * e0 + m1 * e1 + m2 * e2
            d1 = (a12 * a20 - a10 * a22) * e0 + (a00 * a22 - a02 * a20) * e1
            d1 = (d1 + (a02 * a10 - a00 * a12) * e2) * inverse
            d0 = (a11 * a22 - a12 * a21) * e0 + (a02 * a21 - a01 * a22) * e1
            d0 = (d0 + (a01 * a12 - a02 * a11) * e2) * inverse
            y0, y1, y2 = y0 + d0, y1 + d1, y2 + d2
            if 12 * h * max(c0, c2) * abs(d2) < 1e-4 * (1 + 12 * g2):
                break
        w0 = h * 2 * (m0 + m1 + m2)
        w1, w2 = h * (8 * m2 + 5 * m1 - 4 * m0), h * (2 * m0 - m1 + 2 * m2)
        carried, middle = m0 + m1 + m2, (u + v) / 2
        by_start *= carried
        s0, s1, s2 = w0 * i0 * (1 - y0), w1 * i1 * (1 - y1), w2 * i2 * (1 - y2)
        late = s0 * u + s1 * middle + s2 * v
        i_from, i_to = i_from * carried + s0 + s1 + s2 - late, i_to * carried + late
        s0, s1, s2 = -w0 * r0 * y0, -w1 * r1 * y1, -w2 * r2 * y2
        late = s0 * u + s1 * middle + s2 * v
        r_from, r_to = r_from * carried + s0 + s1 + s2 - late, r_to * carried + late
        s0, s1 = -w0 * c0 * y0 * (1 - y0), -w1 * c1 * y1 * (1 - y1)
        s2 = -w2 * c2 * y2 * (1 - y2)
        late = s0 * u + s1 * middle + s2 * v
        c_from, c_to = c_from * carried + s0 + s1 + s2 - late, c_to * carried + late
        deaths += 2 * h * (c0 * y0 + 4 * c1 * y1 + c2 * y2)
        p = min(y2, 1 - 1e-12) if y2 > 0 else p * 1e-3
        u, i0, r0, c0 = v, i2, r2, c2
    piece[0], piece[1], piece[2], piece[3] = by_start, i_from, r_from, c_from
    piece[4], piece[5], piece[6], piece[7], piece[8] = i_to, r_to, c_to, p, deaths
    return p


@inlined
def _stations_before(ages: Floats, age: float) -> int:
    count = 0
    while count < len(ages) and ages[count] < age:
        count += 1
    return count


@routine
def _follow(
    grid: Grid, features: Floats, points: Points, row: int, point: int, scratch: Scratch
) -> float:
    """The prevalence at a point, or the share of its cohort that the row measures. The point's
    own rates are left at its last station, and the derivatives on its tape."""
    within_row, kind = point - points.first[row], points.integrand[row]
    where, tape, pieces = scratch.where[within_row], scratch.tape[within_row], scratch.pieces
    logs, rates, ages, onset = scratch.logs, scratch.rates, grid.ages, grid.onset
    age, time, sex = points.age[point], points.time[point], points.sex[point]
    covariates = grid.covariates[points.node[row], 1 + int(2 * sex)]
    shift, last = points.shift[row], _stations_before(ages, age)
    counts_deaths = kind == Integrand.susceptible or kind == Integrand.withC
    for k in range(0 if points.follows_cohort[row] else last, last + 1):
        at_age = float(k) if k < last else _position(ages, age)
        when = time - age + ages[k] if k < last else time
        lowest, highest = PINI if k == 0 else IOTA, OMEGA if k == last or counts_deaths else CHI
        _visit(
            grid, features, covariates, shift, sex, at_age, when, where[k], logs[k], rates[k],
            lowest, highest,
        )  # fmt: skip
        for r in range(5):
            tape[k, r] = 0.0
    if not points.follows_cohort[row]:
        return 0.5
    born_with = p = min(rates[0, PINI], 1 - 1e-12)
    hazard = 0.0
    for k in range(last):
        width = (ages[k + 1] if k + 1 < last else age) - ages[k]
        live = (
            1.0 if ages[k] >= onset[IOTA] else 0.0,
            1.0 if ages[k] >= onset[RHO] else 0.0,
            1.0 if ages[k] >= onset[CHI] else 0.0,
        )
        p = _cross(p, width, logs, rates, k, live, pieces[k])
        if counts_deaths and ages[k] >= onset[OMEGA]:
            ends = rates[k, OMEGA] + rates[k + 1, OMEGA]
            others = width * (ends + 4 * math.sqrt(rates[k, OMEGA] * rates[k + 1, OMEGA])) / 6
            tape[k, OMEGA] -= others * rates[k, OMEGA] / ends
            tape[k + 1, OMEGA] -= others * rates[k + 1, OMEGA] / ends
            hazard += others
        hazard += pieces[k, 8]
    alive = math.exp(-hazard) if counts_deaths else 1.0
    share = alive * (1 - p if kind == Integrand.susceptible else p)
    adjoint = -alive if kind == Integrand.susceptible else alive
    tape[last, OMEGA] *= share
    for k in range(last - 1, -1, -1):
        by_either_end = 0.0
        if counts_deaths:  # the derivatives of a piece's deaths are those of a trapezoid
            tape[k, OMEGA] *= share
            tape[k, CHI] -= share * pieces[k, 8] / 2
            tape[k + 1, CHI] -= share * pieces[k, 8] / 2
            before = pieces[k - 1, 7] if k else born_with
            by_either_end = -share * pieces[k, 8] / (before + pieces[k, 7] + 1e-300)
        adjoint += by_either_end
        for r in range(IOTA, CHI + 1):
            tape[k, r] += adjoint * pieces[k, r]
            tape[k + 1, r] += adjoint * pieces[k, r + 3]
        adjoint = adjoint * pieces[k, 0] + by_either_end
    tape[0, PINI] = adjoint * born_with
    return share


@inlined
def _fraction(kind: int, p: float, rates: Floats, slopes: Floats) -> tuple[float, float]:
    """The events of a measure, and the people that it is about, for one person of the population.

    `slopes` gets their derivatives by the log rates, and at PINI by the prevalence.
    """
    iota, rho, chi, omega = rates[IOTA], rates[RHO], rates[CHI], rates[OMEGA]
    top, bottom = slopes[0], slopes[1]
    for r in range(5):
        top[r], bottom[r] = 0.0, 0.0
    if kind == Integrand.Sincidence or kind == Integrand.Tincidence:
        top[IOTA], top[PINI] = iota * (1 - p), -iota
        bottom[PINI] = -1.0 if kind == Integrand.Sincidence else 0.0
        return top[IOTA], 1 + bottom[PINI] * p
    if kind == Integrand.mtother:
        top[OMEGA] = omega
        return omega, 1.0
    if kind == Integrand.mtspecific or kind == Integrand.mtall:
        top[CHI], top[PINI] = chi * p, chi
        top[OMEGA] = omega if kind == Integrand.mtall else 0.0
        return top[CHI] + top[OMEGA], 1.0
    if kind == Integrand.prevalence or kind == Integrand.susceptible or kind == Integrand.withC:
        top[PINI] = 1.0
        return p, 1.0
    p, bottom[PINI] = p + 1e-100, 1.0  # where there are no cases, the people weigh in their place
    if kind == Integrand.remission:
        top[RHO], top[PINI] = rho * p, rho
        return rho * p, p
    other = 0.0 if kind == Integrand.mtexcess else omega
    top[CHI], top[OMEGA], top[PINI] = chi * p, other * p, chi + other
    if kind == Integrand.relrisk or kind == Integrand.mtstandard:
        bottom[CHI] = chi * p * p if kind == Integrand.mtstandard else 0.0
        bottom[OMEGA], bottom[PINI] = omega * p, omega + 2 * bottom[CHI] / p
        return (chi + other) * p, bottom[CHI] + bottom[OMEGA]
    return (chi + other) * p, p


@routine
def _differentiate(
    grid: Grid,
    points: Points,
    row: int,
    point: int,
    by_top: float,
    by_bottom: float,
    scratch: Scratch,
    derivatives: Floats,
) -> None:
    within_row, sex, shift = point - points.first[row], points.sex[point], points.shift[row]
    where, tape, slopes = (
        scratch.where[within_row],
        scratch.tape[within_row],
        scratch.slopes[within_row],
    )
    covariates = grid.covariates[points.node[row], 1 + int(2 * sex)]
    n, end = len(grid.ages), 3 * len(grid.ages) + len(grid.times)
    last = _stations_before(grid.ages, points.age[point])
    by_prevalence = by_top * slopes[0, PINI] + by_bottom * slopes[1, PINI]
    for r in range(5):
        if grid.slot[r] < 0:
            continue
        d = derivatives[grid.slot[r]]
        for k in range(0 if points.follows_cohort[row] else last, last + 1):
            amount = by_prevalence * tape[k, r]
            if k == last and r != PINI:
                amount += by_top * slopes[0, r] + by_bottom * slopes[1, r]
            if amount == 0.0:
                continue
            at_age, trend = where[k, 0], where[k, 3]
            _share_out(d, 0, at_age, amount)
            _share_out(d, n, at_age, amount * sex)
            _share_out(d, 2 * n, at_age, amount * trend)
            _share_out(d, 3 * n, where[k, 1], amount)
            d[end] += amount * sex * trend
            for c in range(len(shift)):
                d[end + 1 + c] += amount * (_between(covariates[c], 0, where[k, 2]) + shift[c])


@kernel
def log_averages(
    grid: Grid,
    features: Floats,
    points: Points,
    start: int,
    scratch: Scratch,
    values: Floats,
    derivatives: Floats,
) -> None:
    """The log of the model's value for the rows from `start` on.

    `features` is (node, rate, feature), and may have one node for all. `derivatives` is (row,
    slot, feature) and zero at first; it is left alone if it has no rows.
    """
    for offset in range(len(values)):
        row = start + offset
        of_place = features[points.node[row] if len(features) > 1 else 0]
        first, end, top, bottom = points.first[row], points.first[row + 1], 0.0, 0.0
        for point in range(first, end):
            p, age = _follow(grid, of_place, points, row, point, scratch), points.age[point]
            rates = scratch.rates[_stations_before(grid.ages, age)]
            for r in range(IOTA, OMEGA + 1):
                if age < grid.onset[r] or age == grid.onset[r] > 0:
                    rates[r] = 0.0
            events, people = _fraction(
                points.integrand[row], p, rates, scratch.slopes[point - first]
            )
            top += points.weight[point] * events
            bottom += points.weight[point] * people
        positive = bottom > 0 and top > TINY * bottom
        values[offset] = math.log(top / bottom if positive else TINY)
        if len(derivatives) and positive:
            for point in range(first, end):
                weight = points.weight[point]
                _differentiate(
                    grid, points, row, point, weight / top, -weight / bottom, scratch,
                    derivatives[offset],
                )  # fmt: skip
