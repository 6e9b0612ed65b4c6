"""The measures, ages and times at which curves are worked out."""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.names import Integrand, Rate
from dismod_py.inputs.read import Inputs

MEANINGS = {
    Integrand.Sincidence: ("Incidence", "new cases among people without the condition"),
    Integrand.prevalence: ("Prevalence", "the share of people who have the condition"),
    Integrand.remission: ("Remission", "recoveries among people with the condition"),
    Integrand.mtexcess: ("Excess mortality", "extra deaths among cases, or case fatality"),
    Integrand.mtother: ("Other-cause mortality", "deaths among people without the condition"),
    Integrand.Tincidence: ("Population incidence", "new cases in the whole population"),
    Integrand.mtspecific: ("Cause-specific mortality", "extra deaths in the whole population"),
    Integrand.mtall: ("All-cause mortality", "all deaths in the whole population"),
    Integrand.mtwith: ("With-condition mortality", "all deaths among people with the condition"),
    Integrand.mtstandard: ("Standardised mortality ratio", "mortality of cases over everyone's"),
    Integrand.relrisk: ("Relative risk of death", "mortality of cases over that of others"),
    Integrand.susceptible: ("Alive without the condition", "as a share of the birth cohort"),
    Integrand.withC: ("Alive with the condition", "as a share of the birth cohort"),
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


@dataclass(frozen=True)
class Grid:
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


def _measures(inputs: Inputs) -> tuple[Integrand, ...]:
    """The rates that are not zero, prevalence, and whatever else the data measure."""
    model = inputs.model
    rates = {rate for rate in Rate if model.rates[rate].parent_smoothing != NONE}
    wanted = {RATE_MEASURES.get(rate, Integrand.prevalence) for rate in rates}
    wanted |= {Integrand.prevalence} if Rate.iota in rates else set()
    wanted |= {model.integrands[k] for k in np.unique(inputs.data.integrand_id)}
    return tuple(measure for measure in MEANINGS if measure in wanted)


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


def time_span(inputs: Inputs, knots: Floats) -> tuple[float, float]:
    """That of the rows and the knots, in whole years where the time table allows."""
    listed = inputs.tables["time"]["time"]
    ends = [end for r in (inputs.data, inputs.avgint) for end in (r.time_lower, r.time_upper)]
    used = np.concatenate([knots, *ends])
    used = used if len(used) and np.ptp(used) else listed
    return max(np.floor(used.min()), listed.min()), min(np.ceil(used.max()), listed.max())


def grid_of(inputs: Inputs, detail: tuple[int, int]) -> Grid:
    model, ages = inputs.model, inputs.tables["age"]["age"]
    grids = [model.smoothings[k].grid for k in {p.smoothing for p in inputs.variables.pieces}]
    grids += [model.weightings[k].grid for k in set(inputs.tables["rate_eff_cov"].ids("weight_id"))]
    age_knots = np.concatenate([[], *(grid.ages for grid in grids if len(grid.ages) > 1)])
    time_knots = np.concatenate([[], *(grid.times for grid in grids if len(grid.times) > 1)])
    low, high = time_span(inputs, time_knots)
    timeless = not len(time_knots)
    return Grid(
        _measures(inputs),
        _axis(ages.min(), ages.max(), np.append(age_knots, 1), detail[0]),
        np.array([(low + high) / 2]) if timeless else _axis(low, high, time_knots, detail[1]),
        timeless,
    )
