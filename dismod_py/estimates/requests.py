"""The years and age groups that a user asks for, checked against what a model covers."""

from collections.abc import Sequence

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, UsageError, some_of
from dismod_py.estimates.interface import Estimates

_FARTHEST_YEARS = 100
_MOST_GROUPS = 1000
_MOST_CELLS = 20_000
_OLDEST_EDGE = 150
_EVERYONE = 95.0  # a model that reaches this age stands for all who are older too


def checked_years(estimates: Estimates, years: Sequence[float] | None) -> Floats:
    """In order. By default, the data's last year."""
    chosen = np.unique(np.array([estimates.last_year] if years is None else years, float))
    first, last = estimates.extent.times
    beyond = np.maximum(first - (chosen + 1), chosen - last)
    if len(wild := chosen[~(beyond <= _FARTHEST_YEARS)]):
        raise UsageError(
            f"--years has {wild[0]:g}, but the model covers {first:g} to {last:g}. "
            "Give calendar years, with commas between them."
        )
    if outside := [f"{year:g}" for year in chosen[beyond > 0]]:
        message = (
            f"The model covers the years {first:g} to {last:g}, so its values for "
            f"{some_of(outside, len(outside))} are extrapolated."
        )
        estimates.session.warn(Fault(message))
    return chosen


def check_covers_ages(estimates: Estimates, youngest: float, oldest: float) -> None:
    low, high = estimates.extent.ages
    if youngest < low or min(oldest, _EVERYONE) > high:
        wanted = f"{youngest:g} and over" if np.isinf(oldest) else f"{youngest:g} to {oldest:g}"
        raise UsageError(
            f"The model covers the ages {low:g} to {high:g}, but the groups need {wanted}. "
            "Give --ages within its range, or fit a model with a wider one."
        )


def covers_old_age(estimates: Estimates) -> bool:
    return estimates.extent.ages[1] >= _EVERYONE


def checked_edges(ages: Sequence[float], fewest: int) -> Floats:
    edges = np.array(ages, float)
    if not fewest <= len(edges) <= _MOST_GROUPS or not (np.diff(edges) > 0).all():
        raise UsageError(
            f"--ages is {some_of([f'{age:g}' for age in edges], len(edges))}. Give {fewest} to "
            f"{_MOST_GROUPS} edges of age groups in rising order, as in 0,15,50,70,100."
        )
    if not (edges[0] >= 0 and edges[np.isfinite(edges)].max(initial=0) <= _OLDEST_EDGE):
        raise UsageError(f"--ages must lie between 0 and {_OLDEST_EDGE} years.")
    return edges


def between(edges: Floats) -> Floats:
    """The two limits of each group."""
    return np.column_stack([edges[:-1], edges[1:]])


def calendar(years: Floats) -> Floats:
    """The two limits of each year."""
    return np.column_stack([years, years + 1])


def check_cells(groups: int, years: int) -> None:
    if groups * years > _MOST_CELLS:
        raise UsageError(
            f"{groups} age groups in {years} years are beyond the limit of {_MOST_CELLS:,} cells "
            "for each place. Ask for fewer at a time."
        )
