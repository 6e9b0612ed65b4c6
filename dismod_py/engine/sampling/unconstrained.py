"""Coordinates w without limits for variables x that have them, so that MCMC never meets a wall.

Equal limits and zero sums make some variables functions of the others. The rest are taken in turn.
Given those before it, each has an interval (L, U), from its bounds, its limited differences and
what a zero sum leaves for it. On its own scale y, which is x or log(x + eta),

    y = w + s softplus((L - w) / s) - s softplus((w - U) / s).

This maps all w onto the interval, and is the identity a few s away from its ends. A limit that the
posterior does not come near thus leaves the posterior's shape alone. Where limits in age and in
time leave an interval empty, w has no density.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints, starts
from dismod_py.engine.kernels.compiler import kernel, routine
from dismod_py.engine.model.constraints import Constraints

_SOFTNESS = 0.5  # s, in standard deviations of the distance to the nearer end


class _Intervals(NamedTuple):
    """By coordinate, but for the links. Each link confines a coordinate to its source's value plus
    `reach`. A source is an earlier coordinate k, or size + k for what is left of a sum after k."""

    lower: Floats
    upper: Floats
    eta: Floats  # NaN on the linear scale
    before: Ints  # the previous member of the zero sum, or NONE
    link_starts: Ints
    sources: Ints
    reach: Floats  # (link, lower or upper)


@routine
def _softplus(t: float) -> float:
    return max(t, 0.0) + math.log1p(math.exp(-abs(t)))


@routine
def _scaled(x: float, eta: float) -> float:
    if math.isnan(eta):
        return x
    return math.log(x + eta) if x + eta > 0.0 else -math.inf


@routine
def _interval(limits: _Intervals, k: int, values: Floats) -> tuple[float, float, int, int]:
    """Its ends, and the source that sets each, or NONE."""
    lower, upper, below, above = limits.lower[k], limits.upper[k], NONE, NONE
    for link in range(limits.link_starts[k], limits.link_starts[k + 1]):
        source = limits.sources[link]
        if values[source] + limits.reach[link, 0] > lower:
            lower, below = values[source] + limits.reach[link, 0], source
        if values[source] + limits.reach[link, 1] < upper:
            upper, above = values[source] + limits.reach[link, 1], source
    return lower, upper, below, above


@routine
def _settle(limits: _Intervals, k: int, x: float, values: Floats) -> None:
    size, before = len(limits.lower), limits.before[k]
    values[k], values[size + k] = x, (0.0 if before == NONE else values[size + before]) - x


@kernel
def _ends(limits: _Intervals, x: Floats, values: Floats, ends: Floats) -> None:
    """y, L and U by (3, draw, coordinate), for x by (draw, coordinate)."""
    for draw in range(x.shape[0]):
        for k in range(x.shape[1]):
            lower, upper, _, _ = _interval(limits, k, values)
            for part, value in enumerate((x[draw, k], lower, upper)):
                ends[part, draw, k] = _scaled(value, limits.eta[k])
            _settle(limits, k, x[draw, k], values)


@kernel
def _constrain(limits: _Intervals, softness: Floats, w: Floats, values: Floats) -> float:
    """Fills `values`, and returns log det dx/dw, which is not finite if an interval is empty."""
    log_jacobian = 0.0
    for k in range(len(w)):
        lower, upper, _, _ = _interval(limits, k, values)
        eta, s = limits.eta[k], softness[k]
        least, most = _scaled(lower, eta), _scaled(upper, eta)
        a, b = (least - w[k]) / s, (w[k] - most) / s
        x = w[k] + s * (_softplus(a) - _softplus(b))
        log_jacobian += math.log(-math.expm1((least - most) / s)) - _softplus(a) - _softplus(b)
        if not math.isnan(eta):
            log_jacobian, x = log_jacobian + x, math.exp(x) - eta
        _settle(limits, k, min(max(x, lower), upper), values)
    return log_jacobian


@kernel
def _pull_back(
    limits: _Intervals, softness: Floats, w: Floats, values: Floats, slopes: Floats
) -> None:
    """Turns the gradient of f in `values` into that of f + log det dx/dw in w, in place."""
    size = len(w)
    for k in range(size - 1, -1, -1):
        lower, upper, below, above = _interval(limits, k, values)
        eta, s = limits.eta[k], softness[k]
        least, most = _scaled(lower, eta), _scaled(upper, eta)
        if limits.before[k] != NONE:
            slopes[size + limits.before[k]] += slopes[size + k]
        by_y, logged = slopes[k] - slopes[size + k], not math.isnan(eta)
        if logged:
            by_y = by_y * (values[k] + eta) + 1.0
        # dy/dL and dy/dU, and the slope of the log Jacobian in the interval's width.
        with_lower = 1.0 / (1.0 + math.exp((w[k] - least) / s))
        with_upper = 1.0 / (1.0 + math.exp((most - w[k]) / s))
        by_width = 1.0 / (s * math.expm1((most - least) / s))
        slopes[k] = by_y * (1.0 - with_lower - with_upper) + (with_lower - with_upper) / s
        if below != NONE and least > -math.inf:
            by_least = with_lower * (by_y - 1.0 / s) - by_width
            slopes[below] += by_least / (lower + eta) if logged else by_least
        if above != NONE:
            by_most = with_upper * (by_y + 1.0 / s) + by_width
            slopes[above] += by_most / (upper + eta) if logged else by_most


def _ties(constraints: Constraints, x: Floats) -> tuple[Ints, Floats]:
    """Each variable as a leader plus an offset. Constants have the leader NONE, which is 0."""
    limited = constraints.differences
    leader = np.where(constraints.free, np.arange(len(x)), NONE)
    offset = np.where(constraints.free, 0.0, x)
    for row in np.flatnonzero(limited.lower == limited.upper):
        first, second = limited.variable[row], limited.neighbour[row]
        gap = offset[first] + limited.lower[row] - offset[second]
        kept, joining = sorted([leader[first], leader[second]])
        if kept != joining:
            members = leader == joining
            offset[members] += gap if joining == leader[second] else -gap
            leader[members] = kept
    return leader, offset


def _tightened(bounds: Floats, ends: Ints, reach: Floats) -> Floats:
    """The bounds, (lower or upper, variable), that x[ends[1]] - x[ends[0]] within `reach` implies.

    Without them, an early variable could take a value that leaves no room for a later one.
    """
    for _ in range(bounds.shape[1]):
        tighter = bounds.copy()
        for here, there, steps in [(ends[1], ends[0], reach), (ends[0], ends[1], -reach[::-1])]:
            np.maximum.at(tighter[0], here, bounds[0, there] + steps[0])
            np.minimum.at(tighter[1], here, bounds[1, there] + steps[1])
        tighter[:, NONE] = 0.0
        if np.array_equal(tighter, bounds):
            break
        bounds = tighter
    return bounds


def _differences(constraints: Constraints, leader: Ints, offset: Floats) -> tuple[Ints, Floats]:
    """The limited differences between leaders: their ends, the earlier first, and their limits."""
    limited = constraints.differences
    ends = leader[np.array([limited.variable, limited.neighbour])]
    reach = np.array([limited.lower, limited.upper])
    reach += offset[limited.variable] - offset[limited.neighbour]
    turned, real = ends[0] > ends[1], ends[0] != ends[1]
    return np.sort(ends, axis=0)[:, real], np.where(turned, -reach[::-1], reach)[:, real]


class Unconstrained:
    """Make and use it with numpy's floating-point warnings off."""

    def __init__(self, constraints: Constraints, eta: Floats, draws: Floats) -> None:
        """`eta` is NaN for a linear scale. `draws` respect the limits, and set the softness s."""
        self._constraints = constraints
        self._leader, self._offset = leader, offset = _ties(constraints, draws[0])
        ends, reach = _differences(constraints, leader, offset)
        # The last place is for the leader NONE.
        bounds = np.array([[-np.inf], [np.inf]]).repeat(len(leader) + 1, axis=1)
        np.maximum.at(bounds[0], leader, constraints.lower - offset)
        np.minimum.at(bounds[1], leader, constraints.upper - offset)
        bounds[:, NONE] = 0.0
        lower, upper = _tightened(bounds, ends, reach)

        self._lasts = np.array([members[-1] for members in constraints.zero_sums], np.int64)
        cramped = ~(upper - lower > 1e-14 * np.abs(np.append(draws[0], 0.0)))
        self._offset += np.where(cramped, upper, 0.0)[leader]
        self.variables = np.setdiff1d(leader[~cramped[leader]], self._lasts)
        """Those that have a coordinate."""
        size = len(self.variables)
        self._coordinate = np.full(len(leader) + 1, NONE)
        self._coordinate[self.variables] = np.arange(size)
        ends = self._coordinate[ends]
        between = (ends != NONE).all(axis=0)
        links = [(*ends[:, between], *reach[:, between])]

        before, self._remainders = np.full(size, NONE), np.full(len(self._lasts), NONE)
        lower, upper = lower.copy(), upper.copy()
        for family, members in enumerate(constraints.zero_sums):
            if len(members) > 1:
                places = self._coordinate[members[:-1]]
                least, most = (-np.cumsum(end[members][:0:-1])[::-1] for end in (upper, lower))
                lower[members[0]] = max(lower[members[0]], least[0])
                upper[members[0]] = min(upper[members[0]], most[0])
                before[places[1:]], self._remainders[family] = places[:-1], size + places[-1]
                links.append((size + places[:-1], places[1:], least[1:], most[1:]))
        sources, targets, *reaches = map(np.concatenate, zip(*links, strict=True))
        order = np.argsort(targets, kind="stable")
        self._limits = _Intervals(
            lower[self.variables],
            upper[self.variables],
            eta[self.variables],
            before,
            starts(np.bincount(targets, minlength=size)),
            sources[order],
            np.column_stack(reaches)[order],
        )
        # Where each variable finds its value, among those of `_constrain` and a last zero.
        self._places = self._coordinate[leader]
        self._places[self._lasts] = self._remainders
        self._places[self._places == NONE] = 2 * size

        y, least, most = self._ends(draws)
        room = np.minimum(y - least, most - y)
        self._softness = _SOFTNESS * np.where(np.isfinite(room).all(axis=0), room, y).std(axis=0)

    @property
    def stuck(self) -> Bools:
        """By coordinate: those that do not move in the draws."""
        return ~(self._softness > 0.0)

    def _ends(self, draws: Floats) -> Floats:
        x = np.ascontiguousarray(draws[:, self.variables])
        ends = np.zeros((3, *x.shape))
        _ends(self._limits, x, np.zeros(2 * x.shape[1]), ends)
        return ends

    def coordinates(self, draws: Floats) -> Floats:
        """w by (draw, coordinate). A value on a limit counts as just inside."""
        (y, least, most), s = self._ends(draws), self._softness
        below, above = (np.maximum(-np.expm1(-room / s), 1e-6) for room in (y - least, most - y))
        return y + s * np.log(below / above)

    def at(self, w: Floats) -> tuple[Floats, float, Callable[[Floats], Floats]]:
        """All variables x; log det dx/dw; and a function that takes the gradient of some f in x to
        that of f + log det dx/dw in w."""
        values = np.zeros(2 * len(w) + 1)
        log_jacobian = _constrain(self._limits, self._softness, w, values)

        def pull_back(gradient: Floats) -> Floats:
            slopes = np.bincount(self._places, gradient, len(values)).astype(float)
            _pull_back(self._limits, self._softness, w, values, slopes)
            return slopes[: len(w)]

        # Sums and offsets respect the bounds, but for rounding.
        x = np.maximum(values[self._places] + self._offset, self._constraints.lower)
        return np.minimum(x, self._constraints.upper), log_jacobian, pull_back
