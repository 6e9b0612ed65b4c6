"""The measures, ages and times at which curves are worked out."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.names import Integrand, Rate
from dismod_py.engine.model.structure import Weighting

MEANINGS = {
    Integrand.Sincidence: ("Incidence", "new cases among people without the condition"),
    Integrand.prevalence: ("Prevalence", "the proportion of people who have the condition"),
    Integrand.remission: ("Remission", "recoveries among people with the condition"),
    Integrand.mtexcess: ("Excess mortality", "extra deaths among cases, or case fatality"),
    Integrand.mtother: ("Other-cause mortality", "deaths among people without the condition"),
    Integrand.Tincidence: ("Population incidence", "new cases in the whole population"),
    Integrand.mtspecific: ("Cause-specific mortality", "extra deaths in the whole population"),
    Integrand.mtall: ("All-cause mortality", "all deaths in the whole population"),
    Integrand.mtwith: ("With-condition mortality", "all deaths among people with the condition"),
    Integrand.mtstandard: ("Standardised mortality ratio", "mortality of cases over everyone's"),
    Integrand.relrisk: ("Relative risk of death", "mortality of cases over that of others"),
    Integrand.susceptible: ("Alive without the condition", "as a proportion of the birth cohort"),
    Integrand.withC: ("Alive with the condition", "as a proportion of the birth cohort"),
}
"""In the order in which they are shown."""

RATE_MEASURES = {
    Rate.iota: Integrand.Sincidence,
    Rate.rho: Integrand.remission,
    Rate.chi: Integrand.mtexcess,
    Rate.omega: Integrand.mtother,
}
DETAILS = ((50, 13), (20, 13), (20, 7), (10, 7), (10, 3), (10, 2))
"""The most steps in age and in time, from fine to coarse."""
_SPARING = 10  # with no more steps than this, round numbers only fill the gaps between knots
_ROUND_STEPS = (1, 2, 5, 10, 20, 25, 50)
_SHARES = (Integrand.prevalence, Integrand.susceptible, Integrand.withC)
_RATIOS = (Integrand.relrisk, Integrand.mtstandard)
_AMONG_CASES = (Integrand.remission, Integrand.mtexcess, Integrand.mtwith)


@dataclass(frozen=True)
class Extent:
    """What a model covers."""

    measures: tuple[Integrand, ...]
    ages: tuple[float, float]
    times: tuple[float, float]
    """Those of the rows and the knots, in whole years where the model allows."""
    age_knots: Floats
    """Where curves bend."""
    time_knots: Floats
    timeless: bool
    age_steps: int
    """Along a cohort, which is what a curve costs."""


@dataclass(frozen=True)
class CurveGrid:
    measures: tuple[Integrand, ...]
    ages: Floats
    times: Floats
    timeless: bool  # whether the model is the same at all times, so that one stands for them

    @property
    def points(self) -> int:
        return len(self.ages) * len(self.times)

    @property
    def size(self) -> int:
        return len(self.measures) * self.points


def rate_label(rate: Rate) -> str:
    return MEANINGS[RATE_MEASURES[rate]][0] if rate in RATE_MEASURES else "Prevalence at birth"


def unit_of(measure: Integrand, largest: float) -> tuple[float, str]:
    """The factor and its words: the usual one that leaves the curve's peak at 10 or more."""
    if measure in _RATIOS:
        return 1, "ratio"
    if measure in _SHARES:
        return (1e5, "per 100,000 people") if 0 < largest < 0.002 else (100, "%")
    factor = 100 if largest >= 0.1 else 1000 if largest >= 0.01 else 100_000
    return factor, f"per {factor:,} {'case' if measure in _AMONG_CASES else 'person'}-years"


def measures_of(rates: Collection[Rate], measured: Collection[Integrand]) -> tuple[Integrand, ...]:
    """The rates that are not zero, prevalence, and whatever else the data measure."""
    wanted = {RATE_MEASURES.get(rate, Integrand.prevalence) for rate in rates} | {*measured}
    if Rate.iota in rates:
        wanted.add(Integrand.prevalence)
    return tuple(measure for measure in MEANINGS if measure in wanted)


def on_grid(weighting: Weighting, ages: Floats, times: Floats) -> Floats:
    """(age, time): bilinear between the weighting's points, and level beyond them."""
    grid = weighting.grid
    lines = [
        np.interp(times, grid.times, line) for line in np.split(weighting.values, len(grid.ages))
    ]
    return np.transpose([np.interp(ages, grid.ages, line) for line in np.transpose(lines)])


def _axis(low: float, high: float, knots: Floats, most: int) -> Floats:
    """Round numbers, both ends, and the knots, at which curves bend, unless they are many."""
    least = (high - low) / most
    step = next((step for step in _ROUND_STEPS if step >= least), np.ceil(least))
    if high - low < 5:  # as for a disease of infants
        step = 0.25 if most > 20 else 1
    even = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    knots = np.unique(knots[(knots > low) & (knots < high)])
    kept = np.array([low, high, *(knots if len(knots) <= 2 * most else ())])
    if most <= _SPARING:
        even = even[np.abs(even[:, None] - kept).min(axis=1) > step / 2]
    return np.unique([*kept, *even])


def grid_of(extent: Extent, detail: tuple[int, int]) -> CurveGrid:
    ages = _axis(*extent.ages, np.append(extent.age_knots, 1), detail[0])
    if extent.timeless:
        return CurveGrid(extent.measures, ages, np.array([sum(extent.times) / 2]), True)
    return CurveGrid(
        extent.measures, ages, _axis(*extent.times, extent.time_knots, detail[1]), False
    )
