"""The curves of every place and sex, in as much detail as the page has room for."""

from dataclasses import replace

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.names import Integrand
from dismod_py.engine.threads import Workers
from dismod_py.estimates import curves, places
from dismod_py.estimates.fitted import Drawn, Vectors
from dismod_py.estimates.grid import DETAILS, MEANINGS, Grid, grid_of, time_span
from dismod_py.report.html import BYTES_PER_CURVE_VALUE, Content, packed_curves
from dismod_py.workspace.reporter import Reporter

_MOST_AVERAGES = 60_000_000  # points times draws; about ten seconds
_FEWEST_DRAWS = 200
_BYTES_PER_BLOCK, _BYTES_PER_USE = 32, 8
_STATISTICS = len(curves.FIT_AND_INTERVAL)
_TRIAL_PLACES = 4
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


def _measures(grid: Grid, peaks: Floats) -> list[Content]:
    return [
        {"code": int(measure), "name": measure.name}
        | dict(zip(("label", "meaning"), MEANINGS[measure], strict=True))
        | dict(zip(("factor", "unit"), _unit(measure, peak), strict=True))
        for measure, peak in zip(grid.measures, peaks, strict=True)
    ]


def _of_place(drawn: Drawn, grid: Grid, node: int, draws: int, workers: Workers) -> Floats:
    """A block for each sex and measure: the fit, the lower and the upper limits over the grid."""
    inputs, sexes = drawn.inputs, drawn.sexes
    found = np.full((len(sexes.values), len(grid.measures), _STATISTICS, grid.points), np.nan)
    for k, sex in enumerate(sexes.values.tolist()):
        covariates = curves.covariates_at(inputs, grid, sexes, node, sex)
        if covariates is not None and (whole := drawn.vectors(node, sex)) is not None:
            vectors = Vectors(whole.values[: 1 + draws], whole.child)
            own = curves.surfaces(inputs, grid, node, covariates, vectors, workers)
            found[k] = own[:, curves.FIT_AND_INTERVAL]
    return found.reshape(-1, _STATISTICS * grid.points)


def _new_blocks(drawn: Drawn, nodes: list[int], workers: Workers) -> int:
    """How many blocks a place adds, by trial. A rate is often the same for all, and stored once."""
    grid = grid_of(drawn.inputs, DETAILS[-1])
    tried = (_of_place(drawn, grid, node, 2, workers) for node in nodes[:_TRIAL_PLACES])
    first, *others = ({block.tobytes() for block in blocks} for blocks in tried)
    return max((len(blocks - first) for blocks in others), default=len(first))


def _bytes(grid: Grid, blocks: int, uses: int) -> float:
    each = _STATISTICS * grid.points * BYTES_PER_CURVE_VALUE + _BYTES_PER_BLOCK
    return blocks * each + uses * _BYTES_PER_USE


def _cost(drawn: Drawn, grid: Grid, places: int) -> float:
    """The points of all curves, counted more than once where each takes many steps."""
    steps = 1 if grid.timeless else max(len(drawn.inputs.model.age_grid) / 25, 1)
    return places * len(drawn.sexes.values) * grid.size * steps


def _plan(drawn: Drawn, nodes: list[int], room: int, workers: Workers) -> tuple[Drawn, Grid]:
    """The finest grid with room for all places. The curves of both sexes together go first."""
    choices = [drawn, replace(drawn, sexes=drawn.sexes.apart())]
    blocks = [_new_blocks(choice, nodes, workers) for choice in choices]
    for detail in DETAILS:
        grid = grid_of(drawn.inputs, detail)
        if detail == DETAILS[0] and _cost(drawn, grid, len(nodes)) > _FINE_POINTS:
            continue
        for choice, new in zip(choices, blocks, strict=True):
            uses = len(choice.sexes.values) * len(grid.measures)
            if _bytes(grid, uses + len(nodes) * new, len(nodes) * uses) <= room:
                return choice, grid
    return choices[-1], grid


def content(drawn: Drawn, room: int, reporter: Reporter, workers: Workers) -> Content:
    """`room` is in bytes."""
    inputs = drawn.inputs
    ranked, under = places.by_importance(inputs).tolist(), places.rows_under(inputs)
    wanted = [node for node in ranked if drawn.standing_for(node) == node]
    drawn, grid = _plan(drawn, wanted, room, workers)
    affordable = int(_MOST_AVERAGES / max(_cost(drawn, grid, len(wanted)), 1))
    draws = min(drawn.number, max(affordable // 100 * 100, _FEWEST_DRAWS))

    stored: dict[bytes, int] = {}
    uses: dict[int, list[int]] = {}  # by node, its blocks' positions among those stored
    peaks = []
    for node in reporter.counting(wanted, len(wanted), "curves"):
        found = _of_place(drawn, grid, node, draws, workers)
        blocks = [block.tobytes() for block in found]
        count = len(stored) + len({block for block in blocks if block not in stored})
        if uses and _bytes(grid, count, (len(uses) + 1) * len(blocks)) > room:
            break
        uses[node] = [stored.setdefault(block, len(stored)) for block in blocks]
        peaks.append(np.fmax.reduce(found[:, : grid.points], axis=1, initial=0.0))

    sexes, position = drawn.sexes, {node: k for k, node in enumerate(uses)}
    offered = [n for n in ranked if n in uses or (under[n] and drawn.standing_for(n) in uses)]
    by_measure = np.reshape(peaks, (len(uses) * len(sexes.values), len(grid.measures)))
    values = np.frombuffer(b"".join(stored)).reshape(-1, _STATISTICS * grid.points)
    return {
        "measures": _measures(grid, np.median(by_measure, axis=0)),
        "ages": grid.ages,
        "times": grid.times,
        "timeless": grid.timeless,
        "timeSpan": time_span(inputs, grid.times),
        "sexes": {
            "name": None if sexes.covariate == NONE else sexes.name,
            **{key: getattr(sexes, key) for key in ("title", "labels", "values", "reference")},
        },
        "places": offered,
        "curveOfPlace": [position[drawn.standing_for(node)] for node in offered],
        "placeOfCurve": list(uses),
        "placesLeftOut": len(wanted) - len(uses),
        "draws": draws,
        "drawsFrom": drawn.source,
        "blocks": list(uses.values()),
        "curves": packed_curves(values),
    }
