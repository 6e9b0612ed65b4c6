"""Rates that are known from elsewhere, or that no data show."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import choose_from

RATE_WORDS = {
    "pini": "prevalence at birth",
    "iota": "incidence",
    "rho": "remission",
    "chi": "excess mortality",
    "omega": "other-cause mortality",
}
DURATION = "duration"
_OTHER_NAMES = {
    "pini": ("birth prevalence",),
    "iota": ("Sincidence",),
    "rho": ("recovery",),
    "chi": ("mtexcess", "emr", "case fatality"),
    "omega": ("mtother", "other mortality"),
}
_LARGEST = {"pini": 1.0, "iota": 100.0, "rho": 1000.0, "chi": 1000.0, "omega": 10.0}
_GUESSES = {"pini": 1e-4, "iota": 1e-3, "rho": 0.01, "chi": 0.01}
_Z = 1.959963984540054


@dataclass(frozen=True)
class AssumedRate:
    """The same at all ages, times and places. `lower` and `upper` hold 95% of what is believed."""

    rate: str
    value: float
    lower: float
    upper: float
    measure: str  # what was stated: the rate in words, or "duration"

    def at(self, z: ArrayLike) -> Floats:
        """The values at standard normal deviates: log-normal on each side of `value`, or normal
        where zero is in the range."""
        steps = np.asarray(z, float) / _Z
        end = np.where(steps < 0, self.lower, self.upper)
        values = np.maximum(self.value + np.abs(steps) * (end - self.value), 0.0)
        if self.value > 0:
            values = np.where(end > 0, self.value * (end / self.value) ** np.abs(steps), values)
        return np.minimum(values, 1.0) if self.rate == "pini" else values

    def __str__(self) -> str:
        value, lower, upper = self.value, self.lower, self.upper
        unit = "" if self.rate == "pini" else " a year"
        if self.measure == DURATION:
            value, lower, upper, unit = 1 / value, 1 / upper, 1 / lower, " years"
        spread = f"95% between {lower:.3g} and {upper:.3g}" if lower < upper else "taken as exact"
        text = f"{self.measure} is {value:.3g}{unit} ({spread})"
        return f"{text}, so remission is {self.value:.3g} a year" if unit == " years" else text


def default_assumption(rate: str) -> AssumedRate:
    """For a rate that no data show. Its range is a factor of seven either way."""
    value, factor = _GUESSES[rate], math.exp(_Z)
    return AssumedRate(rate, value, value / factor, value * factor, RATE_WORDS[rate])


def _key(word: str) -> str:
    return re.sub(r"[\W_]+", "", word.casefold()).removesuffix("rate")


_RATE_OF = {
    _key(word): rate
    for rate, words in RATE_WORDS.items()
    for word in (rate, words, *_OTHER_NAMES[rate])
}


def rate_named(word: str) -> str | None:
    """As chi, or in words as excess mortality."""
    return _RATE_OF.get(_key(word))


def assumed_rate(measure: str, value: float, lower: float, upper: float) -> AssumedRate:
    """A limit that is NaN is not given. Raises ValueError with the remedy."""
    if (rate := "rho" if _key(measure) == DURATION else rate_named(measure)) is None:
        remedy = choose_from(measure, [*RATE_WORDS.values(), DURATION])
        raise ValueError(f"Only a rate or a duration can be assumed. {remedy}")
    if math.isnan(lower) != math.isnan(upper):
        raise ValueError("Give both ends of the range, or neither.")
    if math.isnan(lower):
        lower = upper = value
    if not (min(value, lower) >= 0 and max(value, upper) < math.inf):
        raise ValueError("Give finite numbers of at least 0.")
    if not lower <= value <= upper:
        raise ValueError("The value must lie in its range: give the value, the lower, the upper.")
    if _key(measure) == DURATION:
        if lower < 1 / _LARGEST["rho"]:
            raise ValueError("Give a duration in years, of at least 0.001: a month is 0.08.")
        return AssumedRate(rate, 1 / value, 1 / upper, 1 / lower, DURATION)
    if upper > _LARGEST[rate]:
        unit = "a proportion" if rate == "pini" else "a rate per person-year"
        raise ValueError(f"Give {unit}, of at most {_LARGEST[rate]:g}.")
    return AssumedRate(rate, value, lower, upper, RATE_WORDS[rate])
