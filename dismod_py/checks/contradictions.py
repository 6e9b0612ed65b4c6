"""Measures that cannot all be right, found from the data alone.

Each measure gets a rough curve by age. Prevalence P then follows from the curves of the rates by

    P' = ι (1 - P) - ρ P - χ P (1 - P),

once with the least remission and excess mortality that data and model allow, and once with the
most. Cause-specific mortality is χ P, and summed over a life it cannot exceed incidence. The curves
know nothing of trends along a cohort, or of each study's bias, so only a gap of a factor of three
counts, and a wider one where the studies disagree among themselves.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dismod_py.checks.checked_data import CheckedData
from dismod_py.checks.finding import Finding, about, counted, first_few, threshold
from dismod_py.common.arrays import Floats
from dismod_py.common.names import Rate
from dismod_py.inputs.nine_tables.defaults.pilot_fit import pilot_fit
from dismod_py.inputs.nine_tables.defaults.usable_rows import UsableRows
from dismod_py.inputs.population import runs_of

_STEP = 0.5
_AGES = np.arange(0.0, 110.0 + _STEP, _STEP)
_LEAST_GAP, _LEAST_GAP_IN_A_PLACE, _ROUGHNESS = math.log(3.0), math.log(8.0), math.log(1.5)
_NARROW = 25.0  # years of age, within which a row's middle stands for it
_UNSEEN_ONSET = 10.0  # times the first incidence that is measured, at the ages before it
_NEXT_TO_NONE = 1e-6  # a year
_UNITS = "Compare the units (per person-year, not per 100,000) and the case definitions."


@dataclass(frozen=True)
class _Curve:
    rows: UsableRows
    values: Floats  # at _AGES, and level beyond the rows
    is_coarse: bool  # made of rows that span many ages
    variance: float  # of its log level
    places: dict[int, float]  # the log of each one's level, over the curve's

    @property
    def covers(self) -> Floats:
        """1 at the ages that have rows, or nearly; otherwise 0."""
        return 1.0 * ((self.rows.ages.min() - 1 <= _AGES) & (self.rows.ages.max() + 5 >= _AGES))


def _curve(data: CheckedData, *measures: str) -> _Curve | None:
    rows = data.rows.of(*measures)
    rows = rows.take((rows.value >= 0) & (rows.std > 0) & np.isfinite(rows.std))
    narrow = np.ptp(rows.ages, axis=1) <= _NARROW
    rows = rows.take(narrow) if narrow.any() else rows
    clear = rows.take(rows.value > 2 * rows.std)
    if not len(clear):
        return None
    values = pilot_fit(rows).at(_AGES, np.array([rows.time.mean()]))[:, 0]
    gaps = np.log(clear.value / np.interp(clear.age, _AGES, values))
    sources = runs_of(clear.node, data.background.studies[clear.ids])
    levels = np.array([np.median(gaps[source]) for source in sources])
    scatter = 1.5 * np.median(np.abs(levels - np.median(levels)))
    variance = scatter**2 / len(levels) + 1 / np.sum((clear.value / clear.std) ** 2)
    nodes = clear.node[[source[0] for source in sources]]
    places = {int(nodes[k[0]]): float(np.median(levels[k])) for k in runs_of(nodes)}
    return _Curve(rows, values, not narrow.any(), float(variance), places)


def _prevalence(first_age: float, start: float, iota: Floats, rho: Floats, chi: Floats) -> Floats:
    """At _AGES, by steps that are exact while the rate at which cases end stays the same."""
    values = np.full(len(_AGES), start)
    for k in range(int(np.searchsorted(_AGES, first_age)), len(_AGES) - 1):
        ending = iota[k] + rho[k] + chi[k] * (1 - values[k])
        level = iota[k] / ending
        values[k + 1] = level + (values[k] - level) * math.exp(-ending * _STEP)
    return values


@dataclass(frozen=True)
class _Limit:
    """The most or the least that a measure can be at _AGES, given others. NaN where unknown."""

    measured: _Curve
    side: Literal["most", "least"]
    values: Floats
    given: list[_Curve]  # the first is the one that it is in proportion to
    message: str  # with a {} for the factor
    remedy: str

    def _gap(self) -> float:
        """The log of the factor by which the typical row is beyond the limit."""
        rows = self.measured.rows
        ages = rows.age[rows.value > 2 * rows.std]
        gaps = np.log(np.interp(ages, _AGES, self.measured.values / self.values))
        if not len(gaps := gaps[np.isfinite(gaps)]):
            return -math.inf
        return float(np.median(gaps)) * (1 if self.side == "most" else -1)

    def broken(self, data: CheckedData) -> Iterator[Finding]:
        """By all places together; or else by those that have both measures."""
        gap, curves, source = self._gap(), [self.measured, *self.given], self.given[0]
        slack = math.log(2.0) * sum(curve.is_coarse for curve in curves[2:])
        slack += math.log(10.0) if self.measured.is_coarse or source.is_coarse else 0.0
        error = math.sqrt(sum(curve.variance for curve in curves))
        rows = self.measured.rows
        if gap - slack > max(_LEAST_GAP, _ROUGHNESS + 3 * error):
            message = self.message.format(f"about {_factor(gap)} times")
            yield about("contradiction", "data", data.ids[rows.ids], message, self.remedy)
            return
        sign = 1 if self.side == "most" else -1
        shifts = {
            node: sign * (level - source.places[node])
            for node, level in self.measured.places.items()
            if node in source.places
        }
        if len(shifts) < 2:
            return
        spread = np.array(list(shifts.values()))
        scatter = 1.5 * np.median(np.abs(spread - np.median(spread))) if len(shifts) > 4 else 0.0
        least = slack + max(_LEAST_GAP_IN_A_PLACE, threshold(len(shifts)) * scatter)
        gaps = {node: gap + shift for node, shift in shifts.items() if gap + shift > least}
        if nodes := sorted(gaps, key=lambda node: -gaps[node]):
            names = data.tables["node"].names
            where = first_few(nodes, lambda node: f"{names[node]!r} ({_factor(gaps[node])} times)")
            message = f"{self.message.format('many times')} That is so in {where}."
            ids = data.ids[rows.ids[np.isin(rows.node, nodes)]]
            yield about("contradiction", "data", ids, message, self.remedy)


def _factor(gap: float) -> str:
    return f"{float(f'{math.exp(min(gap, 700.0)):.2g}'):,g}"


def _known(curves: list[_Curve], values: Floats) -> Floats:
    return np.where(np.prod([curve.covers for curve in curves], axis=0) > 0, values, np.nan)


def _before_incidence(data: CheckedData, incidence: _Curve, prevalence: _Curve | None) -> float:
    """The most who can have the disease at the first age that incidence is measured at."""
    first = incidence.rows.ages.min()
    early = incidence.values[(first <= _AGES) & (first + 20 >= _AGES)].max(initial=0.0)
    most = min(_UNSEEN_ONSET * early * first, 0.5)
    if prevalence is None:
        return float(most)
    seen = float(np.interp(first, _AGES, prevalence.values))
    may_be_born = data.rates[Rate.pini].upper > 0 or prevalence.rows.ages[:, 1].min() <= 5
    return min(seen, 0.99 if may_be_born else most)


def _limits_of_prevalence(
    data: CheckedData, prevalence: _Curve, incidence: _Curve, exits: dict[Rate, _Curve | None]
) -> Iterator[_Limit]:
    least, most, flat = [], [], np.ones(len(_AGES))
    for rate, curve in exits.items():
        allowed = data.rates[rate]
        least.append(curve.values * curve.covers if curve else allowed.lower * flat)
        most.append(curve.values if curve else allowed.upper * flat)
    given, first = [incidence, *filter(None, exits.values())], incidence.rows.ages.min()
    start = _before_incidence(data, incidence, prevalence)
    ending = (
        ", given how soon cases end"
        if np.max(least) > _NEXT_TO_NONE
        else ", even if no case ever ended"
    )
    onset = f"before age {first:g}" if first > 0 else "at birth"
    yield _Limit(
        prevalence,
        "most",
        _known([incidence], _prevalence(first, start, incidence.values, *least)),
        given,
        f"Prevalence is {{}} what the measured incidence can supply{ending}.",
        f"{_UNITS} If both are right, cases last longer than the model says, or begin {onset}, or "
        "incidence was far higher in the past.",
    )
    if np.isfinite(most).all():
        yield _Limit(
            prevalence,
            "least",
            _known(given, _prevalence(first, 0.0, incidence.values, *most)),
            given,
            "The measured incidence gives {} the measured prevalence, at the remission and excess "
            "mortality of the data or the model.",
            f"{_UNITS} If both are right, cases end sooner: correct the remission or the excess "
            "mortality, as with `import --assume duration=YEARS`.",
        )


def _limits(data: CheckedData) -> Iterator[_Limit]:
    incidence = _curve(data, "Sincidence", "Tincidence")
    prevalence, deaths = _curve(data, "prevalence"), _curve(data, "mtspecific")
    excess = _curve(data, "mtexcess") if prevalence else None
    if incidence and prevalence:
        exits = {Rate.rho: _curve(data, "remission"), Rate.chi: excess}
        yield from _limits_of_prevalence(data, prevalence, incidence, exits)
    if incidence and deaths and data.rates[Rate.pini].upper == 0:
        ever_ill = np.cumsum(incidence.values * incidence.covers) * _STEP
        ever_ill += _before_incidence(data, incidence, prevalence)
        died = np.cumsum(deaths.values * deaths.covers) * _STEP
        yield _Limit(
            deaths,
            "most",
            _known([incidence], deaths.values * ever_ill / died),
            [incidence],
            "Cause-specific mortality has {} as many people die of the disease as the measured "
            "incidence has fall ill.",
            f"{_UNITS} Deaths from all causes, or among cases, are other measures.",
        )
    if prevalence and deaths and excess:
        given = [prevalence, excess]
        product = _known(given, prevalence.values * excess.values)
        remedy = f"The two should be equal. {_UNITS} Excess mortality is a rate among cases."
        message = "Cause-specific mortality is {} the prevalence times the excess mortality."
        yield _Limit(deaths, "most", product, given, message, remedy)
        message = "Prevalence times excess mortality is {} the cause-specific mortality."
        yield _Limit(deaths, "least", product, given, message, remedy)


def _more_than_all_deaths(data: CheckedData) -> Iterator[Finding]:
    """Rows of the same people. Those of all causes count even if they are held out."""
    table, names = data.tables["data"], np.array(data.tables["integrand"].names)
    measures = names[table.ids("integrand_id")]
    totals = np.flatnonzero((measures == "mtall") & data.kept)
    if not len(totals):
        return
    columns = [table[x] for x in ("node_id", "age_lower", "age_upper", "time_lower", "time_upper")]
    people = np.column_stack([*columns, data.background.sexes(table)])
    cell = np.unique(np.nan_to_num(people), axis=0, return_inverse=True)[1]
    most = np.full(len(table), np.nan)
    np.fmax.at(
        most, cell[totals], (table["meas_value"] + 3 * np.nan_to_num(table["meas_std"]))[totals]
    )
    rows = data.rows.of("mtspecific", "mtother")
    if len(ids := data.ids[rows.ids[rows.value - 3 * rows.std > 1.2 * most[cell[rows.ids]]]]):
        message = (
            f"In {counted(len(ids), 'row')}, mortality from the disease or from other causes is "
            f"above that from all causes among the same people: data_id {first_few(ids)}."
        )
        yield about("contradiction", "data", ids, message, "Compare their units and measures.")


def contradictions(data: CheckedData) -> Iterator[Finding]:
    for limit in _limits(data):
        yield from limit.broken(data)
    yield from _more_than_all_deaths(data)
