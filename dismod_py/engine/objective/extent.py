"""How many points the averages take, judged from the rows' rectangles before any is placed."""

from itertools import pairwise

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import Floats, Records

_REMEDY = "Raise ode_step_size, narrow the rows' ages or times, or use compress_interval."
_EFFORT_PER_RUN = 2e7  # a small part of a second


def check_total(points: float) -> None:
    what = "With this ode_step_size, the averages need at least {} points"
    limits.POINTS.check(points, what, _REMEDY, "option")


def checked_effort(rectangles: Records, grid: Floats, step: float) -> Floats:
    """For each row, about the work of placing its points. Raises if there would be too many.

    A row has a point for each of its ages on each of its cohorts. Cohorts are at most a step
    apart, so their number has a lower bound, which is within a small factor of the truth.
    """
    lower, upper, ode = rectangles["age_lower"], rectangles["age_upper"], rectangles["ode"] != 0
    younger = np.searchsorted(grid, lower)
    ages = np.searchsorted(grid, upper) - younger + 1.0
    births = rectangles["time_upper"] - rectangles["time_lower"] + (upper - lower) * ode
    cohorts = np.maximum(np.floor(births / step) + 1.0, ages * ode)
    points = ages * np.where(rectangles["timeless"], 1.0, cohorts)
    if len(points):
        row = rectangles[np.argmax(points)]
        what = (
            f"With this ode_step_size, the row with ages {row['age_lower']:g} to "
            f"{row['age_upper']:g} and times {row['time_lower']:g} to {row['time_upper']:g} "
            "needs at least {} points"
        )
        limits.POINTS_PER_ROW.check(points.max(), what, _REMEDY, "option")
    check_total((points + younger * ode).sum())
    return (ages + cohorts) * cohorts + len(grid)


def short_runs(effort: Floats) -> list[slice]:
    """Cut items into runs that are soon done, since Ctrl-C has to wait for a kernel to return."""
    _, firsts = np.unique(np.cumsum(effort) // _EFFORT_PER_RUN, return_index=True)
    return [slice(*ends) for ends in pairwise([*firsts.tolist(), len(effort)])]
