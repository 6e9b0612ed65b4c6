"""Each measure averaged over groups of ages, years and sexes.

A measure is events over the people at risk of them, so its average over a group is

    sum(N * events) / sum(N * at risk),

with N the population. A rate among cases thus averages over the cases, and one among the
susceptible over them. The sums are two-point Gauss rules on pieces of at most five years.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.names import Integrand

_LONGEST_PIECE = 5.0
_MOST_KNOTS = 60  # with more, a curve's bends are too slight to cut the pieces at
_OLDEST = 110.0  # where the average over an open age group ends
_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)
_FEWEST_CASES = 1e-100  # where there are none, a rate among cases follows the population

IOTA, RHO, CHI = Integrand.Sincidence, Integrand.remission, Integrand.mtexcess
OMEGA, PREVALENCE = Integrand.mtother, Integrand.prevalence
_BUILT_FROM = {
    Integrand.Tincidence: [IOTA],
    Integrand.mtspecific: [CHI],
    **dict.fromkeys(
        (Integrand.mtall, Integrand.mtwith, Integrand.relrisk, Integrand.mtstandard), (CHI, OMEGA)
    ),
}


def ingredients(measures: Iterable[Integrand]) -> list[Integrand]:
    """What `sums` needs for these measures."""
    parts = {part for measure in measures for part in _BUILT_FROM.get(measure, [measure])}
    return sorted({*parts, PREVALENCE})


def _events_and_at_risk(
    measure: Integrand, values: Mapping[Integrand, Floats]
) -> tuple[Floats, Floats | None]:
    """Both for each person of the population. None: everyone is at risk."""
    cases = values[PREVALENCE]
    if measure in (IOTA, OMEGA):
        return (1 - cases) * values[measure], 1 - cases
    if measure == Integrand.Tincidence:
        return (1 - cases) * values[IOTA], None
    if measure == Integrand.mtspecific:
        return cases * values[CHI], None
    if measure == Integrand.mtall:
        return values[OMEGA] + cases * values[CHI], None
    if measure in (PREVALENCE, Integrand.susceptible, Integrand.withC):
        return values[measure], None
    cases = np.maximum(cases, _FEWEST_CASES)
    if measure in (RHO, CHI):
        return cases * values[measure], cases
    deaths = cases * (values[OMEGA] + values[CHI])
    if measure == Integrand.mtwith:
        return deaths, cases
    if measure == Integrand.relrisk:
        return deaths, cases * values[OMEGA]
    return deaths, cases * (values[OMEGA] + cases * values[CHI])


@dataclass(frozen=True)
class Rule:
    """The points along one axis, and the weights that average over each of some intervals."""

    points: Floats
    weights: Floats  # (interval, point); each row sums to 1


def _rule(intervals: Floats, knots: Floats, midpoint_up_to: float) -> Rule:
    """Pieces end at the `knots`. An interval of at most `midpoint_up_to` has only its middle."""
    parts = []
    for start, end in intervals.tolist():
        if end - start <= midpoint_up_to:
            parts.append((np.array([(start + end) / 2]), np.ones(1)))
            continue
        even = np.linspace(start, end, int(np.ceil((end - start) / _LONGEST_PIECE)) + 1)
        cuts = np.union1d(even, knots[(knots > start) & (knots < end)])
        widths = np.diff(cuts)[:, None]
        shares = np.repeat(widths.ravel(), 2) / (2 * (end - start))
        parts.append(((cuts[:-1, None] + widths * _GAUSS).ravel(), shares))
    points = np.unique(np.concatenate([at for at, _ in parts]))
    weights = np.zeros((len(parts), len(points)))
    for interval, (at, shares) in enumerate(parts):
        np.add.at(weights[interval], np.searchsorted(points, at), shares)
    return Rule(points, weights)


def age_rule(groups: Floats, knots: Floats) -> Rule:
    """An open group has an infinite end. Curves bend at the `knots`, and at the end of infancy."""
    knots = np.unique(knots)
    ends = np.maximum(groups[:, 0], np.minimum(groups[:, 1], _OLDEST))
    cuts = np.append(knots if len(knots) <= _MOST_KNOTS else [], 1.0)
    return _rule(np.column_stack([groups[:, 0], ends]), cuts, 0.0)


def time_rule(periods: Floats) -> Rule:
    return _rule(periods, np.zeros(0), midpoint_up_to=1.0)


def sums(
    measures: Sequence[Integrand],
    values: Mapping[Integrand, Floats],
    people: Floats,
    ages: Rule,
    times: Rule,
) -> Floats:
    """(events and at risk, measure, age group, period, vector).

    `values` has the `ingredients` by (age, time, vector), and `people` is by (age, time).
    """
    by_time = ages.weights * people.T[:, None]  # (time, age group, age)

    def summed(terms: Floats) -> Floats:
        return np.tensordot(times.weights, by_time @ terms.swapaxes(0, 1), 1).swapaxes(0, 1)

    everyone = summed(np.ones((*people.shape, 1)))
    totals = np.empty((2, len(measures), *everyone.shape[:2], values[PREVALENCE].shape[-1]))
    for k, measure in enumerate(measures):
        events, at_risk = _events_and_at_risk(measure, values)
        totals[0, k], totals[1, k] = (
            summed(events),
            everyone if at_risk is None else summed(at_risk),
        )
    return totals
