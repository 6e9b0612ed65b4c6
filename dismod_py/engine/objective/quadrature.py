"""The points over which rows are averaged, and the limits on their number."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import NONE, Bools, Floats, Ints, Records, starts
from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.points import list_points, measure_rows
from dismod_py.engine.model.row_terms import Recipe
from dismod_py.engine.model.structure import Model, Rows
from dismod_py.engine.model.surfaces import Knots

_REMEDY = "Raise ode_step_size, narrow the rows' ages or times, or use compress_interval."
_EFFORT_PER_RUN = 2e7  # a small part of a second


def check_total(points: float) -> None:
    what = "With this ode_step_size, the averages need at least {} points"
    limits.POINTS.check(points, what, _REMEDY, "option")


def short_runs(effort: Floats, size: float = _EFFORT_PER_RUN) -> list[slice]:
    """Cut items into runs that are soon done, since Ctrl-C has to wait for a kernel to return."""
    _, firsts = np.unique((np.cumsum(effort) - effort) // size, return_index=True)
    return [slice(*ends) for ends in pairwise([*firsts.tolist(), len(effort)])]


def distinct(*keys: Records) -> tuple[Ints, Ints]:
    """The position of one item with each combination of keys, and each item's combination.

    Combinations are numbered in order, and the last key counts most.
    """
    order = np.lexsort(keys)
    first = np.ones(len(order), bool)
    first[1:] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(first) - 1
    return order[first], numbers


@dataclass(frozen=True)
class Rectangles:
    """The ages and times of rows, as the kernels take them."""

    records: Records
    rule: layout.Quadrature

    @classmethod
    def of(cls, model: Model, rows: Rows, recipes: list[Recipe]) -> "Rectangles":
        records = np.zeros(len(rows), layout.RECTANGLE)
        for name in ("age_lower", "age_upper", "time_lower", "time_upper"):
            records[name] = getattr(rows, name)
        for recipe in recipes:
            records["ode"][recipe.rows] = recipe.method != layout.NO_ODE
            records["timeless"][recipe.rows] = recipe.timeless
        used, places = np.unique(np.append(rows.weight, NONE), return_inverse=True)
        records["weight"] = places[:-1] - 1
        weightings, knots = [model.weightings[k] for k in used[1:]], Knots()
        first = starts(np.array([weighting.grid.size for weighting in weightings], np.int64))
        grids = [(*knots.place(w.grid), k) for w, k in zip(weightings, first, strict=False)]
        values = np.concatenate([np.zeros(0), *(weighting.values for weighting in weightings)])
        grid, step = model.age_grid, float(model.step)
        span = grid[-1] - grid[0] + np.max(rows.time_upper - rows.time_lower, initial=0.0)
        # Each line adds up to two cohorts, and halving gaps leaves none shorter than half a step.
        births, line = np.zeros((2, 2 * len(grid) + int(2 * span / step) + 16))
        weights = knots.arrays()[0], np.array(grids, layout.GRID), values
        rule = layout.Quadrature(grid, step, *weights, np.zeros(len(grid) + 2), births, line)
        return cls(records, rule)

    def take(self, index: Ints | Bools) -> "Rectangles":
        return Rectangles(self.records[index], self.rule)

    def _least_sizes(self) -> tuple[Ints, Floats, Floats]:
        """By row: the ages of the grid before it, its own ages, and its cohorts.

        Cohorts are at most a step apart, so their number has a lower bound, which is within a
        small factor of the truth.
        """
        records, grid = self.records, self.rule.grid
        lower, upper, ode = records["age_lower"], records["age_upper"], records["ode"] != 0
        younger = np.searchsorted(grid, lower)
        ages = np.searchsorted(grid, upper) - younger + 1.0
        births = records["time_upper"] - records["time_lower"] + (upper - lower) * ode
        return younger * ode, ages, np.maximum(np.floor(births / self.rule.step) + 1.0, ages * ode)

    def check_size(self, together: bool = True) -> None:
        """Raise if a row, or else all of them `together`, would have too many points."""
        younger, ages, cohorts = self._least_sizes()
        points = ages * np.where(self.records["timeless"], 1.0, cohorts)
        if len(points):
            row = self.records[np.argmax(points)]
            what = (
                f"With this ode_step_size, the row with ages {row['age_lower']:g} to "
                f"{row['age_upper']:g} and times {row['time_lower']:g} to {row['time_upper']:g} "
                "needs at least {} points"
            )
            limits.POINTS_PER_ROW.check(points.max(), what, _REMEDY, "option")
        if together:
            check_total((points + younger).sum())

    def effort(self) -> Floats:
        """For each row, about the work of placing its points."""
        _, ages, cohorts = self._least_sizes()
        return (ages + cohorts) * cohorts + len(self.rule.grid)

    def likely_points(self) -> Floats:
        """For each row, about how many points have a weight."""
        years = (self.records["time_upper"] - self.records["time_lower"]) / self.rule.step
        return self._least_sizes()[1] * np.where(self.records["timeless"], 1.0, 2.0 + 2.0 * years)

    def _distinct(self, *more: Floats) -> tuple[Ints, Ints]:
        return distinct(*(self.records[name] for name in layout.RECTANGLE.names or ()), *more)

    def shapes(self) -> Ints:
        """(row, 3): its first line, and its numbers of nodes and of cohorts."""
        first, numbers = self._distinct()
        unique, sizes = self.take(first), np.zeros((len(first), 3), np.int64)
        for run in short_runs(unique.effort()):
            measure_rows(unique.records[run], self.rule, sizes[run])
        return sizes[numbers]

    def _runs_of_points(self, steady_until: Floats) -> Iterator[tuple[Floats, Ints]]:
        room = self.likely_points()
        for run in short_runs(self.effort()):
            ends = np.full(run.stop - run.start, int(room[run].sum()))
            points = np.zeros((0, 3))
            while ends[-1] > len(points):
                points = np.zeros((ends[-1], 3))
                list_points(self.records[run], steady_until[run], self.rule, points, ends)
            yield points[: ends[-1]], np.diff(ends, prepend=0)

    def points(self, steady_until: Floats) -> tuple[Floats, Ints, Ints]:
        """(age, birth, weight) of the points of each distinct rectangle, one after another; then
        how many points each of those has, and which of them each row is. See `list_points`."""
        first, numbers = self._distinct(steady_until)
        runs = self.take(first)._runs_of_points(steady_until[first])
        points, counts = map(np.concatenate, zip(*runs, strict=True))
        return points, counts, numbers
