"""The optional columns of `rate`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from dismod_py.common.numbers import parse_number
from dismod_py.inputs.assumed_rates import AssumedRate
from dismod_py.inputs.population import OLDEST as OLDEST
from dismod_py.storage.tables import Table

_TRENDS = {"rising": 1, "increasing": 1, "falling": -1, "decreasing": -1}


def parse_knots(text: str | None, ages: bool) -> tuple[float, ...] | None:
    """Raises ValueError with the remedy."""
    if not text:
        return None
    words = re.split(r"[\s,;]+", text.strip("[]() "))
    knots = tuple(math.nan if (n := parse_number(word)) is None else n for word in words)
    if not all(map(math.isfinite, knots)) or any(a >= b for a, b in pairwise(knots)):
        raise ValueError("Give numbers in increasing order, with spaces between them.")
    if ages and not 0 <= knots[0] <= knots[-1] <= OLDEST:
        raise ValueError(f"Give ages from 0 to {OLDEST:g}.")
    return knots


def parse_trend(text: str | None) -> int:
    """1 for rising with age, -1 for falling, and 0 for either."""
    if text and text.casefold() not in _TRENDS:
        raise ValueError("Give rising, falling or null.")
    return _TRENDS[text.casefold()] if text else 0


@dataclass(frozen=True)
class Settings:
    """None leaves the choice to `init`."""

    age_knots: tuple[float, ...] | None = None
    time_knots: tuple[float, ...] | None = None
    age_smoothness: float = 1.0
    time_smoothness: float = 1.0
    lower: float | None = None
    upper: float | None = None
    zero_before: float = 0.0
    child_std: float | None = None
    age_trend: int = 0

    @property
    def known(self) -> bool:
        return self.lower is not None and self.lower == self.upper


def with_assumptions(
    settings: Mapping[str, Settings], assumed: Mapping[str, AssumedRate]
) -> dict[str, Settings]:
    """Each assumed rate is known, within any limits that the rate table gives it."""
    held = dict(settings)
    for name in settings.keys() & assumed.keys():
        given = settings[name]
        value = min(max(assumed[name].value, given.lower or 0.0), given.upper or math.inf)
        held[name] = replace(given, lower=value, upper=value)
    return {name: given for name, given in held.items() if given.upper != 0}


def settings_of(rates: Table) -> dict[str, Settings]:
    """For each rate that is not zero."""
    return {
        name: Settings(
            age_knots=parse_knots(rates.texts["age_knots"][row], ages=True),
            time_knots=parse_knots(rates.texts["time_knots"][row], ages=False),
            age_trend=parse_trend(rates.texts["age_trend"][row]),
            **{key: float(rates[key][row]) for key in rates.numbers if rates.given(key)[row]},
        )
        for row, name in enumerate(rates.names)
        if rates["upper"][row] != 0
    }
