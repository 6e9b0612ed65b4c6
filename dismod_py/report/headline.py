"""The answer that a report opens with: cases and age-standardised rates, for every place."""

from collections.abc import Iterator

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import InputError, UsageError
from dismod_py.common.summaries import spread
from dismod_py.estimates.interface import Estimates
from dismod_py.estimates.requests import covers_old_age
from dismod_py.estimates.totals import SEX_LABELS, Counts
from dismod_py.inputs.population import children_of
from dismod_py.report.burden import BurdenRequest, BurdenTable
from dismod_py.report.html import Content

_MOST_PLACES = 1000  # without a population; those with the most data are ranked
_PLACES_WITH_ALL_DRAWS = 300  # the world's countries and regions, so that `burden` agrees
_FEWER_DRAWS = 200
_NO_POPULATION = (
    "The model has no population, so cases cannot be counted, and the rate of a larger area is the "
    "level that its places vary around. `burden --population FILE` gives numbers and true totals."
)


def _counts(estimates: Estimates, table: BurdenTable) -> Iterator[tuple[int, Counts]]:
    if not estimates.background.population.is_standard:
        return table.totals.of_places()
    ranked = estimates.places.by_importance(estimates.data_by_node).tolist()
    distinct = [node for node in ranked if estimates.standing_for(node) == node]
    return table.totals.each_alone(distinct[:_MOST_PLACES])


def _figures(draws: Floats, has_draws: bool) -> list[list[float | None]]:
    """For each measure, the mean and its limits, to five digits."""
    mean, _, lower, upper = spread(draws).tolist()
    rows = zip(mean, lower, upper, strict=True)
    return [
        [float(f"{x:.5g}") if has_draws or not k else None for k, x in enumerate(row)]
        for row in rows
    ]


def _content(estimates: Estimates) -> Content:
    population, is_small = (
        estimates.background.population,
        len(estimates.places.top_down) <= _PLACES_WITH_ALL_DRAWS,
    )
    low, high = estimates.extent.ages
    request = BurdenRequest(ages=[low, np.inf if covers_old_age(estimates) else high])
    table = BurdenTable(estimates, population, request, None if is_small else _FEWER_DRAWS)
    root, children = estimates.places.root, children_of(estimates.places.parents)
    places, notes, rows = {}, [_NO_POPULATION], estimates.data_by_node
    for node, counts in _counts(estimates, table):
        numbers, _, standardised = table.of_counts(counts)
        rates = _figures(standardised[:, -1, 0, 0], table.draws > 0)
        places[node] = {"node": node, "rates": rates, "rows": rows[node]}
        if not population.is_standard:
            places[node]["numbers"] = _figures(numbers[:, -1, -1, 0], table.draws > 0)
            if node == root:
                notes = list(table.cautions(population, counts))
    if root not in places:
        return {"why": "There are no estimates for the whole area."}
    if table.draws < estimates.draws:
        notes.append(
            f"These figures are from {table.draws} of the {estimates.draws:,} draws, so they "
            "differ from those of `burden`. Publish the latter."
        )
    # Places that share one set of curves have no order.
    distinct = {
        node: entry for node, entry in places.items() if estimates.standing_for(node) == node
    }
    return {
        "year": table.years[0],
        "measures": table.measures,
        "assumed": ["Deaths"] if estimates.deaths_are_assumed else [],
        "sex": SEX_LABELS[table.sexes[-1]],
        "ages": table.total,
        "whole": places[root],
        "places": [
            entry
            for node, entry in distinct.items()
            if node != root and not any(child in distinct for child in children[node])
        ],
        "notes": notes,
    }


def content(estimates: Estimates) -> Content:
    try:
        return _content(estimates)
    except (InputError, UsageError) as error:
        return {"why": error.faults[0].message}
