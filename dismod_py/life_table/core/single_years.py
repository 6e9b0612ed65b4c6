"""Spreads the values of age groups over single years, by a smooth curve that keeps their means."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats, Ints, starts
from dismod_py.life_table.core.input_frames import MAX_AGE, Range

LAST_SPREAD_AGE = 99
"""An open group, such as 85+, is spread up to this age, whose value then holds."""
_MOST_STEPS = 200
_TOLERANCE = 1e-12

_Scale = tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]
_SCALES: dict[str, _Scale] = {
    "logit": (lambda x: np.log(x / (1.0 - x)), lambda z: 1.0 / (1.0 + np.exp(-z))),
    "log": (np.log, np.exp),
    "plain": (np.asarray, np.asarray),
}


def _shares_of_open_group(first: int) -> Floats:
    """How its people are spread over its ages, at a death rate of 0.1 exp(0.1 (age - 85))."""
    survivors = np.exp(-np.exp(0.1 * (np.arange(first, MAX_AGE + 1) + 0.5 - 85.0)))
    if first >= LAST_SPREAD_AGE:
        return np.ones(1)
    last = LAST_SPREAD_AGE - first
    return np.append(survivors[:last], survivors[last:].sum()) / survivors.sum()


@dataclass(frozen=True)
class AgeGroups:
    """Groups in the order of their ages. An open one has an infinite last age."""

    firsts: tuple[int, ...]
    lasts: tuple[float, ...]

    def __getitem__(self, part: slice) -> "AgeGroups":
        return AgeGroups(self.firsts[part], self.lasts[part])

    def shares(self) -> list[Floats]:
        """The weight of each year of age within its group."""
        return [
            _shares_of_open_group(first)
            if math.isinf(last)
            else np.full(int(last) - first + 1, 1.0 / (last - first + 1))
            for first, last in zip(self.firsts, self.lasts, strict=True)
        ]

    def years(self) -> tuple[Ints, Ints]:
        """The group and the age of each single year."""
        widths = np.array([len(shares) for shares in self.shares()])
        group = np.repeat(np.arange(len(widths)), widths)
        return group, np.array(self.firsts)[group] + np.arange(len(group)) - starts(widths)[group]


def _curve(groups: AgeGroups, means: Floats, scale: str) -> Floats:
    """(year, series) from (group, series), for adjoining groups.

    On the given scale, the curve is the monotone cubic through one point in the middle of each
    group, and straight beyond the outer ones. The points move until each group has its mean. So a
    rate that grows exponentially is recovered exactly, and a jump does not make the curve swing.
    """
    from scipy.interpolate import PchipInterpolator

    there, back = _SCALES[scale]
    group, ages = groups.years()
    averaging = np.zeros((len(means), len(ages)))
    averaging[group, np.arange(len(ages))] = np.concatenate(groups.shares())
    middles = averaging @ ages
    inside = np.clip(ages, middles[0], middles[-1])
    points, sizes = there(means).copy(), np.abs(means).max(axis=0) if scale == "plain" else means
    for _ in range(_MOST_STEPS):
        slopes = np.diff(points, axis=0) / np.diff(middles)[:, None]
        beyond = (ages - inside)[:, None] * slopes[np.where(ages < inside, 0, -1)]
        values = back(PchipInterpolator(middles, points)(inside) + beyond)
        reached = averaging @ values
        settled = np.abs(reached - means) <= _TOLERANCE * sizes
        if settled.all():
            break
        points += np.nan_to_num(there(means) - there(reached), posinf=0.0, neginf=0.0)
    return np.where(settled[group], values, means[group])


def _runs(groups: AgeGroups, movable: list[bool]) -> Iterator[slice]:
    """Two or more adjoining groups that can all be smoothed."""
    first = 0
    for k in range(1, len(movable) + 1):
        goes_on = k < len(movable) and movable[k - 1] and movable[k]
        if not (goes_on and groups.firsts[k] == groups.lasts[k - 1] + 1):
            if k - first > 1:
                yield slice(first, k)
            first = k


def spread_means(groups: AgeGroups, means: Floats, allowed: Range) -> Floats:
    """(year, series) from (group, series).

    A group stays level if it is 0, or at a limit of its range, or a relative risk of 1; or if the
    curve would leave the range there.
    """
    group, _ = groups.years()
    values = means[group]
    movable = (means > allowed.lower) & (means < allowed.upper) & (means != 0)
    if allowed.open and allowed.lower == 0:
        movable &= means != 1
    alike: dict[tuple[int, int, str], list[int]] = {}
    for series, pattern in enumerate(movable.T.tolist()):
        for run in _runs(groups, pattern):
            scale = "log" if means[run, series].min() > 0 else "plain"
            scale = "logit" if (allowed.lower, allowed.upper) == (0, 1) else scale
            alike.setdefault((run.start, run.stop, scale), []).append(series)
    for (first, stop, scale), chosen in alike.items():
        years = np.flatnonzero((group >= first) & (group < stop))
        with np.errstate(all="ignore"):
            curve = _curve(groups[first:stop], means[first:stop, chosen], scale)
        values[years[:, None], chosen] = curve
    outside = np.zeros(means.shape, bool)
    np.logical_or.at(outside, group, ~allowed.allows(values))
    return np.where(outside[group], means[group], values)


def spread_totals(groups: AgeGroups, totals: Floats, allowed: Range) -> Floats:
    """The same for numbers of people, which keep each group's sum."""
    group, _ = groups.years()
    people = totals[group] * np.concatenate(groups.shares())[:, None]
    closed = sum(map(math.isfinite, groups.lasts))
    if closed and all(map(math.isfinite, groups.lasts[:closed])):
        means = totals[:closed] / np.bincount(group)[:closed, None]
        people[group < closed] = spread_means(groups[:closed], means, allowed)
    return people
