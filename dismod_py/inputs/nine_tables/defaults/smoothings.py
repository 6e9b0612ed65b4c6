"""The priors of the rates, of the children's effects and of the multipliers."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.names import Density
from dismod_py.inputs.nine_tables.defaults.rates import Plan
from dismod_py.inputs.nine_tables.defaults.settings import Settings

_TINY = 1e-10
"""The lower limit of a rate, and the offset of its logarithm."""
_NOUGHT = 1e-20
"""For a rate that is zero at some ages: dismod_at's steps divide by iota and by rho."""
_UPPER = {"pini": 1.0, "iota": 10.0, "rho": 100.0, "chi": 20.0, "omega": 20.0}
# Standard deviations on the log scale: of a rate's level, and of its change over ten years.
_LEVEL_STD = {"measured": 4.0, "inferred": 2.0}
_AGE_STD = {"iota": 0.7, "rho": 0.4, "chi": 0.5, "omega": 0.5, "pini": 0.0}
_TIME_STD = 0.2
_SEX_RATIO_STD = 0.15

Point = dict[str, Any]
"""The cells of a smooth_grid row, other than its place."""


class Smoothings:
    """Collects the columns of the tables age, time, prior, smooth and smooth_grid."""

    def __init__(self, ages: list[float], times: list[float]) -> None:
        self.tables: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        self.tables["age"]["age"], self.tables["time"]["time"] = ages, times
        self._priors: dict[tuple[Any, ...], int] = {}

    def _append(self, table: str, **cells: Any) -> int:
        for column, cell in cells.items():
            self.tables[table][column].append(cell)
        return len(self.tables[table][column]) - 1

    def place(self, axis: str, value: float) -> int:
        values = self.tables[axis][axis]
        return values.index(value) if value in values else self._append(axis, **{axis: value})

    def prior(self, purpose: str, density: Density, mean: float, **given: float | None) -> int:
        key = (purpose, density, mean, *sorted(given.items()))
        if key not in self._priors:
            cells = dict.fromkeys(("lower", "upper", "std", "eta")) | given
            name = f"{purpose}_{len(self._priors)}"
            self._priors[key] = self._append(
                "prior", prior_name=name, density_id=int(density), mean=mean, **cells
            )
        return self._priors[key]

    def add(self, name: str, ages: Floats, times: Floats, at: Callable[[int, int], Point]) -> int:
        index = self._append("smooth", smooth_name=name, n_age=len(ages), n_time=len(times))
        empty = dict.fromkeys(("value_prior_id", "dage_prior_id", "dtime_prior_id", "const_value"))
        for i, age in enumerate(ages.tolist()):
            for j, time in enumerate(times.tolist()):
                place = {"age_id": self.place("age", age), "time_id": self.place("time", time)}
                self._append("smooth_grid", smooth_id=index, **place, **(empty | at(i, j)))
        return index

    def constant(self, name: str, time: float, prior: int) -> int:
        return self.add(name, np.zeros(1), np.array([time]), lambda i, j: {"value_prior_id": prior})


def _short(value: float) -> float:
    """Few digits read better, and keep the last bits of a linear solve out of the model."""
    return float(f"{value:.4g}")


def rate_knots(plan: Plan, given: Settings) -> tuple[Floats, Floats]:
    ages = plan.ages if given.age_knots is None else np.array(given.age_knots)
    if given.zero_before > 0:
        # The rate climbs from zero to its first knot, so that one comes within a year.
        later, soon = ages[ages > given.zero_before], given.zero_before + 1
        if given.age_knots is None or len(ages) == 1:
            later = later[(later > soon + 1) & (len(ages) > 1)]
        ages = np.union1d([given.zero_before, later.min(initial=soon)], later)
    return ages, plan.times if given.time_knots is None else np.array(given.time_knots)


def _age_distances(ages: Floats) -> Floats:
    """In decades, stretched in childhood, when rates change fastest."""
    return np.diff(ages) / 10 + np.diff(np.log1p(np.minimum(ages, 15.0))) / 2


def _start_values(name: str, plan: Plan, given: Settings) -> tuple[Floats, float, float]:
    """By (age, time), strictly inside the limits that follow them."""
    start = plan.start(*rate_knots(plan, given))
    lower = max(given.lower or 0.0, min(_TINY, (given.upper or 1.0) / 1e3))
    upper = given.upper or (1.0 if name == "pini" else max(_UPPER[name], _short(20 * start.max())))
    if given.age_trend:
        mean = np.log(start.clip(lower))[:: given.age_trend]
        above, below = np.maximum.accumulate(mean), np.minimum.accumulate(mean[::-1])[::-1]
        start = np.exp((above + below) / 2)[:: given.age_trend]
    margin = min((upper / lower) ** 0.1, 1.2)
    return np.vectorize(_short)(start).clip(lower * margin, upper / margin), lower, upper


def add_rate(smoothings: Smoothings, name: str, plan: Plan, given: Settings) -> int:
    """Log-scale random walks in age and in time, with weak priors around the start values.

    Each of n points has a prior on the same level, and each of n lines one on the same trend. So
    that their product is not n times as sure as each, their deviations are widened.
    """
    ages, times = rate_knots(plan, given)
    start, lower, upper = _start_values(name, plan, given)
    if plan.is_held:
        start = plan.start(ages, times)
    level = min(_LEVEL_STD.get(plan.source, 0.0) * start.size**0.5, 10.0)
    by_age = _AGE_STD[name] * np.sqrt(_age_distances(ages)) * len(times) ** 0.25
    by_time = _TIME_STD * np.sqrt(np.diff(times) / 10) * len(ages) ** 0.25
    # Mortality is known to rise steeply, so omega is drawn towards the shape of its start.
    slopes = np.diff(np.log(start.mean(axis=1))) * (name == "omega")
    limits = {1: {"lower": 0.0, "upper": upper}, -1: {"lower": -upper, "upper": 0.0}, 0: {}}

    def step(axis: str, mean: float, std: float, smoothness: float, **bounds: float) -> int:
        if not smoothness:
            return smoothings.prior(f"{name}_{axis}", Density.uniform, 0.0, **bounds)
        mean, std = 0.0 if bounds else _short(mean), _short(std / smoothness)
        return smoothings.prior(
            f"{name}_{axis}", Density.log_gaussian, mean, std=std, eta=_TINY, **bounds
        )

    def at(i: int, j: int) -> Point:
        value = float(start[i, j])
        if given.zero_before > 0 and i == 0:
            return {"const_value": _NOUGHT if name in ("iota", "rho") else 0.0}
        if plan.is_held:
            return {"const_value": value}
        std = _short(value * np.expm1(level))
        point = {
            "value_prior_id": smoothings.prior(
                name, Density.log_gaussian, value, std=std, lower=lower, upper=upper, eta=_TINY
            )
        }
        if i + 1 < len(ages):
            trend = limits[given.age_trend]
            point["dage_prior_id"] = step(
                "dage", slopes[i], by_age[i], given.age_smoothness, **trend
            )
        if j + 1 < len(times):
            point["dtime_prior_id"] = step("dtime", 0.0, by_time[j], given.time_smoothness)
        return point

    return smoothings.add(name, ages, times, at)


def add_children(smoothings: Smoothings, name: str, ages: Floats, time: float, std: float) -> int:
    """Effects whose mean over the ages has the deviation `std`, and that change slowly with age."""
    value = smoothings.prior(
        f"{name}_child", Density.gaussian, 0.0, std=_short(std * len(ages) ** 0.5)
    )
    point = {"value_prior_id": value}
    if len(ages) > 1:
        step = _short(min(std, 0.5) * (2.0 if name == "omega" else 0.7))
        point["dage_prior_id"] = smoothings.prior(
            f"{name}_child_dage", Density.gaussian, 0.0, std=step
        )
    return smoothings.add(f"{name}_child", ages, np.array([time]), lambda i, j: point)


def multiplier_prior(smoothings: Smoothings, kind: str, differences: Floats, unit: float) -> int:
    """The prior's scale is the effect over the covariate's range, so that its unit does not matter.

    `unit` is the size of a noise effect that doubles a standard deviation.
    """
    least, most = float(differences.min(initial=0.0)), float(differences.max(initial=0.0))
    reach = most - least or 1.0
    if kind != "meas_noise":
        return smoothings.prior(kind, Density.gaussian, 0.0, std=_short(2.0 / reach))
    # No row's standard deviation may become negative.
    upper = _short(min(100 * unit / reach, 0.9 * unit / -least if least < 0 else np.inf))
    mean, std = _short(min(0.2 * unit / reach, upper / 2)), _short(5 * unit / reach)
    return smoothings.prior(kind, Density.gaussian, mean, std=std, lower=0.0, upper=upper)


def add_studies(smoothings: Smoothings, integrand: str, time: float, std: float) -> int:
    prior = smoothings.prior(f"studies_{integrand}", Density.gaussian, 0.0, std=std)
    return smoothings.constant(f"studies_{integrand}", time, prior)


def add_known_multiplier(smoothings: Smoothings, name: str, time: float, value: float) -> int:
    return smoothings.add(name, np.zeros(1), np.array([time]), lambda i, j: {"const_value": value})


def add_sex_ratio(smoothings: Smoothings, name: str, ages: Floats, time: float) -> int:
    """A random walk in the log of the ratio."""
    level = smoothings.prior("sex_ratio", Density.gaussian, 0.0, std=_short(2 * len(ages) ** 0.5))
    steps = [
        smoothings.prior("sex_ratio_dage", Density.gaussian, 0.0, std=_short(std))
        for std in _SEX_RATIO_STD * np.sqrt(_age_distances(ages))
    ]
    points = [{"value_prior_id": level, "dage_prior_id": step} for step in (*steps, None)]
    return smoothings.add(name, ages, np.array([time]), lambda i, j: points[i])
