"""The curves of every place and sex, in as much detail as the page has room for."""

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.summaries import FIT_AND_INTERVAL, summarised
from dismod_py.estimates.grid import DETAILS, MEANINGS, CurveGrid, grid_of, unit_of
from dismod_py.estimates.interface import Estimates
from dismod_py.estimates.strata import Sexes
from dismod_py.report.html import BYTES_PER_CURVE_VALUE, Content, packed_curves

_MOST_AVERAGES = 60_000_000  # points times draws; about ten seconds
_FEWEST_DRAWS = 200
_BYTES_PER_BLOCK, _BYTES_PER_USE = 32, 8
_STATISTICS = len(FIT_AND_INTERVAL)
_TRIAL_PLACES = 4
_FINE_POINTS = 40_000  # beyond this, the finest grid is not worth its time


def _measures(grid: CurveGrid, peaks: Floats) -> list[Content]:
    return [
        {"code": int(measure), "name": measure.name}
        | dict(zip(("label", "meaning"), MEANINGS[measure], strict=True))
        | dict(zip(("factor", "unit"), unit_of(measure, peak), strict=True))
        for measure, peak in zip(grid.measures, peaks, strict=True)
    ]


def _of_place(estimates: Estimates, sexes: Sexes, grid: CurveGrid, node: int, draws: int) -> Floats:
    """A block for each sex and measure: the fit, the lower and the upper limits over the grid."""
    blocks = np.full((len(sexes.values), len(grid.measures), _STATISTICS, grid.points), np.nan)
    for k, sex in enumerate(sexes.values.tolist()):
        curves = estimates.values(node, sex, grid.measures, grid.ages, grid.times, draws)
        for measure, values in enumerate(curves or ()):
            blocks[k, measure] = summarised(values)[FIT_AND_INTERVAL].reshape(_STATISTICS, -1)
    return blocks.reshape(-1, _STATISTICS * grid.points)


def _new_blocks(estimates: Estimates, sexes: Sexes, nodes: list[int]) -> int:
    """How many blocks a place adds, by trial. A rate is often the same for all, and stored once."""
    grid = grid_of(estimates.extent, DETAILS[-1])
    tried = (_of_place(estimates, sexes, grid, node, 2) for node in nodes[:_TRIAL_PLACES])
    first, *others = ({block.tobytes() for block in blocks} for blocks in tried)
    return max((len(blocks - first) for blocks in others), default=len(first))


def _bytes(grid: CurveGrid, blocks: int, uses: int) -> float:
    each = _STATISTICS * grid.points * BYTES_PER_CURVE_VALUE + _BYTES_PER_BLOCK
    return blocks * each + uses * _BYTES_PER_USE


def _cost(estimates: Estimates, sexes: Sexes, grid: CurveGrid, places: int) -> float:
    """The points of all curves, counted more than once where each takes many steps."""
    steps = 1 if grid.timeless else max(estimates.extent.age_steps / 25, 1)
    return places * len(sexes.values) * grid.size * steps


def _plan(estimates: Estimates, nodes: list[int], room: int) -> tuple[Sexes, CurveGrid]:
    """The finest grid with room for all places. The curves of both sexes together go first."""
    choices = [estimates.sexes, estimates.sexes.apart()]
    blocks = [_new_blocks(estimates, sexes, nodes) for sexes in choices]
    for detail in DETAILS:
        grid = grid_of(estimates.extent, detail)
        if detail == DETAILS[0] and _cost(estimates, choices[0], grid, len(nodes)) > _FINE_POINTS:
            continue
        for sexes, new in zip(choices, blocks, strict=True):
            uses = len(sexes.values) * len(grid.measures)
            if _bytes(grid, uses + len(nodes) * new, len(nodes) * uses) <= room:
                return sexes, grid
    return choices[-1], grid


def content(estimates: Estimates, room: int) -> Content:
    """`room` is in bytes."""
    under, standing_for = estimates.data_by_node, estimates.standing_for
    ranked = estimates.places.by_importance(under).tolist()
    wanted = [node for node in ranked if standing_for(node) == node]
    sexes, grid = _plan(estimates, wanted, room)
    affordable = int(_MOST_AVERAGES / max(_cost(estimates, sexes, grid, len(wanted)), 1))
    draws = min(estimates.draws, max(affordable // 100 * 100, _FEWEST_DRAWS))

    stored: dict[bytes, int] = {}
    uses: dict[int, list[int]] = {}  # by node, its blocks' positions among those stored
    peaks = []
    by_place = estimates.over_places(
        lambda node: _of_place(estimates, sexes, grid, node, draws), wanted, "curves"
    )
    for node, curves in zip(wanted, by_place, strict=False):
        blocks = [block.tobytes() for block in curves]
        count = len(stored) + len({block for block in blocks if block not in stored})
        if uses and _bytes(grid, count, (len(uses) + 1) * len(blocks)) > room:
            break
        uses[node] = [stored.setdefault(block, len(stored)) for block in blocks]
        peaks.append(np.fmax.reduce(curves[:, : grid.points], axis=1, initial=0.0))

    position = {node: k for k, node in enumerate(uses)}
    offered = [
        node for node in ranked if node in uses or (under[node] and standing_for(node) in uses)
    ]
    by_measure = np.reshape(peaks, (len(uses) * len(sexes.values), len(grid.measures)))
    values = np.frombuffer(b"".join(stored)).reshape(-1, _STATISTICS * grid.points)
    return {
        "measures": _measures(grid, np.median(by_measure, axis=0)),
        "ages": grid.ages,
        "times": grid.times,
        "timeless": grid.timeless,
        "timeSpan": estimates.extent.times,
        "sexes": {
            "name": sexes.name if sexes.is_modelled else None,
            **{key: getattr(sexes, key) for key in ("title", "labels", "values", "reference")},
        },
        "places": offered,
        "curveOfPlace": [position[standing_for(node)] for node in offered],
        "placeOfCurve": list(uses),
        "placesLeftOut": len(wanted) - len(uses),
        "draws": draws,
        "drawsFrom": estimates.draws_from,
        "blocks": list(uses.values()),
        "packed": packed_curves(values),
    }
