"""The curves of every place and sex, in as much detail as the page has room for."""

from itertools import product

import numpy as np

from dismod_py.arrays import NONE, Floats
from dismod_py.commands.reporter import Reporter
from dismod_py.commands.reports import curves, places
from dismod_py.commands.reports.fitted import Drawn, Vectors
from dismod_py.commands.reports.grid import DETAILS, MEANINGS, Grid, grid_of, time_span
from dismod_py.estimate.workers import Workers
from dismod_py.names import Integrand
from dismod_py.output.html import BYTES_PER_CURVE_VALUE, Content, packed_curves

_MOST_AVERAGES = 60_000_000  # points times draws; about ten seconds
_FEWEST_DRAWS = 200
_BYTES_PER_BLOCK = 40
_FINE_POINTS = 40_000  # beyond this, the finest grid is not worth its time
_SHARES = (Integrand.prevalence, Integrand.susceptible, Integrand.withC)
_RATIOS = (Integrand.relrisk, Integrand.mtstandard)
_AMONG_CASES = (Integrand.remission, Integrand.mtexcess, Integrand.mtwith)


def _unit(measure: Integrand, largest: float) -> tuple[float, str]:
    """The factor and its words: the usual one that leaves the curve's peak at 10 or more."""
    if measure in _RATIOS:
        return 1, "ratio"
    if measure in _SHARES:
        return (1e5, "per 100,000 people") if 0 < largest < 0.002 else (100, "%")
    factor = 100 if largest >= 0.1 else 1000 if largest >= 0.01 else 100_000
    return factor, f"per {factor:,} {'case' if measure in _AMONG_CASES else 'person'}-years"


def _measures(grid: Grid, found: Floats) -> list[Content]:
    peaks = np.median(np.fmax.reduce(found[:, :, 0], axis=2, initial=0.0), axis=0)
    return [
        {"code": int(measure), "name": measure.name}
        | dict(zip(("label", "meaning"), MEANINGS[measure], strict=True))
        | dict(zip(("factor", "unit"), _unit(measure, peak), strict=True))
        for measure, peak in zip(grid.measures, peaks, strict=True)
    ]


def _plan(drawn: Drawn, wanted: int, room: int) -> tuple[Grid, int]:
    """The finest grid at which all places fit; else the coarsest, and the number that do."""
    for detail in DETAILS:
        grid, sexes = grid_of(drawn.inputs, detail), len(drawn.sexes.values)
        values = grid.size * len(curves.FIT_AND_INTERVAL)
        each = sexes * (values * BYTES_PER_CURVE_VALUE + len(grid.measures) * _BYTES_PER_BLOCK)
        fitting = int(room // max(each, 1))
        slow = detail == DETAILS[0] and wanted * sexes * grid.size > _FINE_POINTS
        if fitting >= wanted and not slow:
            break
    return grid, max(min(fitting, wanted), 1)


def content(drawn: Drawn, room: int, reporter: Reporter, workers: Workers) -> Content:
    """`room` is in bytes."""
    inputs, sexes = drawn.inputs, drawn.sexes
    ranked, under = places.by_importance(inputs).tolist(), places.rows_under(inputs)
    distinct = [node for node in ranked if drawn.standing_for(node) == node]
    grid, count = _plan(drawn, len(distinct), room)
    strata = list(product(distinct[:count], sexes.values))
    affordable = _MOST_AVERAGES // max(len(strata) * grid.size, 1)
    number = min(drawn.number, max(affordable // 100 * 100, _FEWEST_DRAWS))

    points = len(grid.ages) * len(grid.times)
    found = np.full((len(strata), len(grid.measures), len(curves.FIT_AND_INTERVAL), points), np.nan)
    for k, (node, sex) in enumerate(reporter.counting(strata, len(strata), "curves")):
        if (covariates := curves.covariates_at(inputs, grid, sexes, node, sex)) is not None:
            whole = drawn.vectors(node, sex)
            vectors = Vectors(whole.values[: 1 + number], whole.child)
            own = curves.surfaces(inputs, grid, node, covariates, vectors, workers)
            found[k] = own[:, curves.FIT_AND_INTERVAL]

    position = {node: k for k, node in enumerate(distinct[:count])}
    offered = [
        n for n in ranked if n in position or (under[n] and drawn.standing_for(n) in position)
    ]
    return {
        "measures": _measures(grid, found),
        "ages": grid.ages,
        "times": grid.times,
        "timeless": grid.timeless,
        "timeSpan": time_span(inputs, grid.times),
        "sexes": {"labels": sexes.labels, "values": sexes.values, "reference": sexes.reference}
        | {"name": None if sexes.covariate == NONE else sexes.name},
        "places": offered,
        "curveOfPlace": [position[drawn.standing_for(node)] for node in offered],
        "placeOfCurve": distinct[:count],
        "placesLeftOut": len(distinct) - count,
        "draws": number,
        "drawsFrom": drawn.source,
        "curves": packed_curves(found.reshape(-1, len(curves.FIT_AND_INTERVAL) * points)),
    }
