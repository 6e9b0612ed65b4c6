"""Knots from the range and the density of the rows that inform a rate."""

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.inputs.nine_tables.defaults.usable_rows import UsableRows

_INFANCY = (0.0, 1.0, 5.0)
_ROWS_FOR_A_KNOT = 30
_ROWS_FOR_A_TIME = 8
_MOST_TIMES = 6


def _covering(limits: Floats, lower: float, upper: float) -> float:
    """How many rows lie between two knots. A wider row counts by the share that lies there."""
    widths = np.ptp(limits, axis=1)
    inside = np.clip(limits[:, 1], lower, upper) - np.clip(limits[:, 0], lower, upper)
    points = (widths == 0) & (limits[:, 0] >= lower) & (limits[:, 0] < upper)
    return float(np.sum(inside / np.maximum(widths, 1e-9)) + points.sum())


def _at_middles(knots: Floats, limits: Floats) -> Floats:
    """An age group between two knots tells only of their sum, which lets the knots zigzag. So if
    most rows are such groups, each knot moves down to the middle of the group before it."""
    gaps = np.searchsorted(knots, limits[:, 0]).clip(max=len(knots) - 2)
    between = (knots[gaps] == limits[:, 0]) & (knots[gaps + 1] == limits[:, 1])
    if knots[-1] < 20 or between.mean() < 0.5:
        return knots
    edges = np.delete(knots, 1)
    return np.union1d([*knots[:2], knots[-1]], (edges[1:] + edges[:-1]) / 2)


def age_knots(rows: UsableRows, from_birth: bool, widest: float = 10.0) -> Floats:
    """0, 1 and 5, then every `widest` years, and every five where there are rows enough.

    A rate that acts on the rows through the ODE needs knots `from_birth`.
    """
    youngest = 0.0 if from_birth else float(rows.ages.min())
    oldest = float(np.ceil(rows.ages.max() / 5) * 5)
    knots = [age for age in _INFANCY if age <= oldest]
    for age in np.arange(10.0, oldest + 1, 5.0).tolist():
        lower, upper = age - 5, age + 5
        dense = _covering(rows.ages, lower, upper) >= _ROWS_FOR_A_KNOT
        if age % widest == 0 or age == oldest or (dense and widest <= 10) or oldest <= 30:
            knots.append(age)
    centred = _at_middles(np.array(knots), rows.ages)
    return centred[np.searchsorted(centred, youngest, "right") - 1 :]


def time_knots(rows: UsableRows, most: int = _MOST_TIMES) -> Floats:
    """About every ten years, or five with many rows. One knot if no trend can be seen."""
    first, last = np.floor(rows.times.min()), np.ceil(rows.times.max())
    spacing = 5.0 if len(rows) >= 5000 else 10.0
    count = min(1 + int(np.ceil((last - first) / spacing)), max(len(rows) // _ROWS_FOR_A_TIME, 2))
    count = min(count, most, len(np.unique(rows.time)))
    if count < 2 or np.ptp(rows.time) < 2 or len(rows) < 4:
        return np.array([np.round(np.median(rows.time))]).clip(rows.times.min(), rows.times.max())
    return np.unique(np.round(np.linspace(first, last, count)))


def life_table_knots(rows: UsableRows) -> tuple[Floats, Floats]:
    """A life table is precise, so its own ages and times are kept if they are few."""
    ages, times = np.unique(rows.age), np.unique(rows.time)
    if len(ages) > 25 or (np.ptp(rows.ages, axis=1) > 10).any():
        ages = np.array([0.0, 1.0, *np.arange(5.0, rows.ages.max() + 5, 5.0)])
        ages = ages[np.searchsorted(ages, rows.ages.min(), "right") - 1 :]
    else:
        ages = np.union1d(ages, [rows.ages.min(), rows.ages.max()])
    return ages, times if len(times) <= 4 else time_knots(rows, most=4)


def sex_ratio_knots(rows: UsableRows, sexes: Floats, of_rate: Floats) -> Floats:
    """Some of the rate's own knots: ten years apart, or twenty with few rows of either sex."""
    narrow = np.ptp(rows.ages, axis=1) <= 25
    fewest = min(np.count_nonzero(narrow & (sexes == sex)) for sex in (-0.5, 0.5))
    ages = rows.age[narrow & (sexes != 0)]
    if fewest < _ROWS_FOR_A_TIME or np.ptp(ages) < 15:
        return np.zeros(1)
    spacing = 10.0 if fewest >= _ROWS_FOR_A_KNOT else 20.0
    chosen: list[float] = []
    for age in of_rate[(of_rate >= ages.min() - 5) & (of_rate <= ages.max() + 5)].tolist():
        if not chosen or age >= chosen[-1] + spacing:
            chosen.append(age)
    return np.array(chosen if len(chosen) > 1 else [0.0])
