"""Packs rows into blocks of lanes, and works out all that does not depend on the variables."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints, Records, starts
from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.jets import LANES
from dismod_py.engine.kernels.points import measure_rows, place_points
from dismod_py.engine.kernels.stencil import weigh_locals
from dismod_py.engine.model.row_terms import Recipe, Recipes
from dismod_py.engine.model.sharing import share_rows
from dismod_py.engine.model.structure import Grid, Model, Rows
from dismod_py.engine.objective import extent, kernel_buffers

_NODES_PER_CHUNK = 1500  # about a millisecond, which pays for the hand-over to a thread
_SUMS_PER_NODE = 200  # to clear and add up this many costs about as much as a node
_MAX_CHUNKS = 32
_LOCALS_PER_BATCH = 200_000


@dataclass(frozen=True)
class Schedule:
    plan: layout.Plan
    known: Floats  # goes after the variables
    sizes: kernel_buffers.Sizes
    chunks: list[tuple[int, int]]  # ranges of blocks, of about equal cost
    leaders: Ints  # (row,): the row that is evaluated in its place
    slot_weights: Floats  # (slot, lane), if asked for: see `weigh_locals`

    @property
    def slot_rows(self) -> Ints:
        """The row in each lane of each slot."""
        return np.repeat(self.plan.rows, np.diff(self.plan.slot_starts), axis=0)


class _Knots:
    """The knots of all grids, in one array."""

    def __init__(self) -> None:
        self._places: dict[tuple[bytes, bytes], tuple[int, int, int, int]] = {}
        self._knots: list[float] = []

    def place(self, grid: Grid) -> tuple[int, int, int, int]:
        if grid.key not in self._places:
            start, n_age = len(self._knots), len(grid.ages)
            self._places[grid.key] = start, n_age, start + n_age, len(grid.times)
            self._knots += [*grid.ages, *grid.times]
        return self._places[grid.key]

    def arrays(self) -> tuple[Floats, Floats]:
        knots = np.array(self._knots, np.float64)
        # Rounded up, so that at a knot the weight of the knot before it is exactly zero.
        with np.errstate(all="ignore"):
            return knots, np.nextafter(1.0 / np.diff(knots, append=0.0), np.inf)


def _rectangles(rows: Rows, recipes: list[Recipe]) -> Records:
    rectangles = np.zeros(len(rows), layout.RECTANGLE)
    for name in ("weight", "age_lower", "age_upper", "time_lower", "time_upper"):
        rectangles[name] = getattr(rows, name)
    for recipe in recipes:
        rectangles["ode"][recipe.rows] = recipe.method != layout.NO_ODE
        rectangles["timeless"][recipe.rows] = recipe.timeless
    return rectangles


def _pack(recipe: Recipe, rows: Rows, shapes: Ints, step: float) -> Ints:
    """(block, lane): positions in the recipe's rows, with rows of like shape side by side.

    The last block is filled up by repeating its last row.
    """
    own = recipe.rows
    keys = rows.time_lower[own], rows.age_lower[own] // step, shapes[own, 1], shapes[own, 2]
    order = np.lexsort(keys)
    return np.append(order, np.full(-len(order) % LANES, order[-1])).reshape(-1, LANES)


def _describe_recipes(recipes: list[Recipe], knots: _Knots) -> tuple[Records, Records]:
    terms: list[tuple[int, ...]] = []
    table = []
    for recipe in recipes:
        first = starts(np.array([term.grid.size for term in recipe.terms], np.int64))
        table.append((recipe.integrand, recipe.method, len(terms), len(recipe.terms), first[-1]))
        for term, start in zip(recipe.terms, first, strict=False):
            terms.append(
                (term.quantity, term.role, term.uses_covariate, *knots.place(term.grid), start)
            )
    return np.array(table, layout.RECIPE), np.array(terms, layout.TERM)


def _describe_blocks(packs: list[Ints], recipes: Records, shapes: Ints) -> tuple[Records, int]:
    """`shapes` is (block, lane, 3), from `measure_rows`. Also returns the number of points."""
    blocks = np.zeros(len(shapes), layout.BLOCK)
    blocks["recipe"] = np.repeat(np.arange(len(packs)), [len(pack) for pack in packs])
    blocks["first_line"] = shapes[:, :, 0].min(axis=1)
    blocks["n_ages"], blocks["n_cohorts"] = shapes[:, :, 1:].max(axis=1).T
    points = blocks["n_cohorts"] * (blocks["n_ages"] - blocks["first_line"])
    blocks["factor_start"] = starts(recipes["n_terms"][blocks["recipe"]])[:-1]
    blocks["age_start"] = starts(blocks["n_ages"])[:-1]
    blocks["cohort_start"] = starts(blocks["n_cohorts"])[:-1]
    blocks["point_start"] = starts(points)[:-1]
    extent.check_total(LANES * int((points + blocks["first_line"]).sum()))
    return blocks, int(points.sum())


def _by_term(recipe: Recipe, field: str, pack: Ints) -> Records:
    """(block, term, lane)."""
    columns = np.array([getattr(term, field) for term in recipe.terms])
    return columns.reshape(len(recipe.terms), len(recipe.rows))[:, pack].transpose(1, 0, 2)


class _SlotFinder:
    """Finds which locals each block touches, and how much scratch space that takes."""

    def __init__(self, plan: layout.Plan) -> None:
        self._plan = plan
        nodes = int(plan.blocks["n_ages"].max(initial=1))
        terms, n_locals = (int(plan.recipes[f].max(initial=0)) for f in ("n_terms", "n_locals"))
        self.sizes = kernel_buffers.Sizes(terms, n_locals, nodes, entries=6 * nodes * terms)
        self._work = kernel_buffers.values(self.sizes)

    def _weigh(self, start: int, stop: int, n_locals: int) -> Floats:
        totals = kernel_buffers.vectors(stop - start, n_locals)
        needed = weigh_locals(self._plan, start, stop, self._work, totals)
        if needed <= self.sizes.entries:
            return totals
        self.sizes = self.sizes._replace(entries=2 * needed)
        self._work = kernel_buffers.values(self.sizes)
        return self._weigh(start, stop, n_locals)

    def slots(
        self, recipe: Recipe, pack: Ints, first_block: int
    ) -> Iterator[tuple[Ints, Ints, Records, Floats]]:
        """In batches: the number of slots by block; and by slot, its local and term, its variables
        and its weights."""
        sizes = np.array([term.grid.size for term in recipe.terms], np.int64)
        term_of = np.repeat(np.arange(len(sizes)), sizes)
        offset = np.arange(len(term_of)) - starts(sizes)[term_of]
        first_variable = _by_term(recipe, "start", pack)
        batch = max(1, _LOCALS_PER_BATCH // max(len(term_of), 1))
        for start in range(0, len(pack), batch):
            stop = min(start + batch, len(pack))
            totals = self._weigh(first_block + start, first_block + stop, len(term_of))
            used = totals.any(axis=2)
            block, local = np.nonzero(used)
            weights = totals[block, local]
            variables = first_variable[start + block, term_of[local]] + offset[local, None]
            variables = np.where(weights != 0, variables, NONE).astype(np.int32)
            yield used.sum(axis=1), np.column_stack([local, term_of[local]]), variables, weights


def _chunks(blocks: Records, n_fixed: int) -> list[tuple[int, int]]:
    """Each chunk has sums of its own, so with many fixed effects there are fewer chunks."""
    cost = starts(blocks["n_cohorts"] * blocks["n_ages"] + 10)
    count = int(
        np.clip(cost[-1] // (_NODES_PER_CHUNK + n_fixed**2 // _SUMS_PER_NODE), 1, _MAX_CHUNKS)
    )
    count -= count % 2 if count > 1 else 0
    edges = np.unique(np.searchsorted(cost, np.linspace(0, cost[-1], count + 1)))
    return list(pairwise(edges.tolist()))


def make_schedule(
    model: Model, rows: Rows, cooked: Recipes, weights: bool = False, n_fixed: int = 0
) -> Schedule:
    """`weights` keeps the weight of each slot, which is its gradient if the averages are linear.
    Each row then has a lane of its own."""
    recipes, grid, step = cooked.recipes, model.age_grid, model.step
    leaders, followers = np.arange(len(rows)), np.full(len(rows), NONE)
    if not weights:
        recipes, leaders, followers = share_rows(recipes, rows)
    rectangles = _rectangles(rows, recipes)
    span = grid[-1] - grid[0] + np.max(rows.time_upper - rows.time_lower, initial=0.0)
    # Each line adds up to two cohorts, and halving gaps leaves none shorter than half a step.
    ages, births = np.zeros(len(grid) + 2), np.zeros(2 * len(grid) + int(2 * span / step) + 16)
    evaluated = np.concatenate([np.zeros(0, np.int64), *(recipe.rows for recipe in recipes)])
    shapes, effort = np.zeros((len(rows), 3), np.int64), np.zeros(len(rows))
    effort[evaluated] = extent.checked_effort(rectangles[evaluated], grid, step)
    for part in extent.short_runs(effort[evaluated]):
        measured = shapes[evaluated[part]]
        measure_rows(rectangles[evaluated[part]], grid, step, ages, births, measured)
        shapes[evaluated[part]] = measured

    packs = [_pack(recipe, rows, shapes, step) for recipe in recipes]
    pairs = list(zip(recipes, packs, strict=True))
    lane_rows = np.concatenate([np.zeros((0, LANES), np.int64), *(r.rows[p] for r, p in pairs)])
    repeated = np.zeros(lane_rows.shape, bool)
    repeated[:, 1:] = lane_rows[:, 1:] == lane_rows[:, :-1]
    knots = _Knots()
    recipe_table, terms = _describe_recipes(recipes, knots)
    blocks, n_points = _describe_blocks(packs, recipe_table, shapes[lane_rows])
    weightings = [model.weightings[k] for k in np.unique(rows.weight[rows.weight != NONE])]
    rectangles["weight"] = np.unique(np.append(rows.weight, NONE), return_inverse=True)[1][:-1] - 1
    first_values = starts(np.array([w.grid.size for w in weightings], np.int64))
    weight_grids = [
        (*knots.place(w.grid), k) for w, k in zip(weightings, first_values, strict=False)
    ]
    factors = [_by_term(recipe, "factor", pack).reshape(-1, LANES) for recipe, pack in pairs]
    n_ages, n_cohorts = int(blocks["n_ages"].sum()), int(blocks["n_cohorts"].sum())
    no_slots = np.zeros(0, np.int64), np.zeros((0, 2), np.int64), np.zeros((0, LANES), np.int32)
    plan = layout.Plan(
        float(grid[0]),
        *knots.arrays(),
        terms=terms,
        recipes=recipe_table,
        extents=np.array([r.extents for r in recipes], np.int64).reshape(-1, layout.QUANTITIES),
        blocks=blocks,
        rows=np.where(repeated, NONE, lane_rows),
        followers=followers,
        factors=np.ascontiguousarray(np.concatenate([kernel_buffers.vectors(0), *factors])),
        ages=kernel_buffers.vectors(n_ages),
        age_spans=np.zeros((n_ages, 2)),
        cohorts=np.zeros(n_cohorts, layout.COHORT),
        births=kernel_buffers.vectors(n_cohorts),
        points=kernel_buffers.vectors(n_points),
        slot_starts=no_slots[0],
        slots=no_slots[1],
        slot_variables=no_slots[2],
    )
    values = np.concatenate([np.zeros(0), *(weighting.values for weighting in weightings)])
    grids = np.array(weight_grids, layout.GRID)
    for part in extent.short_runs(effort[lane_rows].sum(axis=1)):
        some = plan._replace(blocks=blocks[part])
        place_points(some, lane_rows[part], rectangles, grid, step, grids, values, ages, births)

    finder = _SlotFinder(plan)
    batches = [(*no_slots, kernel_buffers.vectors(0))]
    first_blocks = starts(np.array([len(pack) for pack in packs], np.int64)).tolist()
    for (recipe, pack), first_block in zip(pairs, first_blocks, strict=False):
        for counts, slots, variables, totals in finder.slots(recipe, pack, first_block):
            batches.append((counts, slots, variables, totals if weights else batches[0][3]))
    counts, slots, variables, totals = (
        np.ascontiguousarray(np.concatenate(parts)) for parts in zip(*batches, strict=True)
    )
    plan = plan._replace(slot_starts=starts(counts), slots=slots, slot_variables=variables)
    return Schedule(plan, cooked.known, finder.sizes, _chunks(blocks, n_fixed), leaders, totals)
