"""Packs rows into blocks of lanes, and works out all that does not depend on the variables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints, Records, look_up, starts
from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.jets import LANES
from dismod_py.engine.kernels.points import place_points
from dismod_py.engine.kernels.stencil import weigh_locals
from dismod_py.engine.kernels.sweeps import sum_rows
from dismod_py.engine.model.row_terms import Recipe
from dismod_py.engine.model.surfaces import Knots
from dismod_py.engine.objective import kernel_buffers
from dismod_py.engine.objective.quadrature import Rectangles, check_total, short_runs

_LOCALS_PER_BATCH = 200_000


@dataclass(frozen=True)
class Blocks:
    plan: layout.Plan
    sizes: kernel_buffers.Sizes
    slot_weights: Floats  # (slot, lane), if asked for: see `weigh_locals`

    @property
    def slot_rows(self) -> Ints:
        """The row in each lane of each slot."""
        return np.repeat(self.plan.rows, np.diff(self.plan.slot_starts), axis=0)

    @property
    def filled(self) -> Bools:
        """(slot, lane): whether a row depends on a variable there."""
        return np.asarray((self.slot_rows != NONE) & (self.plan.slot_variables != NONE))


def _pack(recipe: Recipe, rectangles: Rectangles, shapes: Ints) -> Ints:
    """(block, lane): positions in the recipe's rows, with rows of like shape side by side.

    The last block is filled up by repeating its last row.
    """
    records, (_, nodes, cohorts) = rectangles.records[recipe.rows], shapes[recipe.rows].T
    ages = records["age_lower"] // rectangles.rule.step
    order = np.lexsort([records["time_lower"], ages, nodes, cohorts])
    return np.append(order, np.full(-len(order) % LANES, order[-1])).reshape(-1, LANES)


def _describe_recipes(recipes: list[Recipe], knots: Knots) -> tuple[Records, Records]:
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
    check_total(LANES * int((points + blocks["first_line"]).sum()))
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


def pack_rows(recipes: list[Recipe], rectangles: Rectangles, weights: bool = False) -> Blocks:
    """`weights` keeps the weight of each slot, which is its gradient if the averages are linear."""
    packed = np.concatenate([np.zeros(0, np.int64), *(recipe.rows for recipe in recipes)])
    shapes = np.zeros((len(rectangles.records), 3), np.int64)
    shapes[packed] = rectangles.take(packed).shapes()
    packs = [_pack(recipe, rectangles, shapes) for recipe in recipes]
    pairs = list(zip(recipes, packs, strict=True))
    lane_rows = np.concatenate([np.zeros((0, LANES), np.int64), *(r.rows[p] for r, p in pairs)])
    repeated = np.zeros(lane_rows.shape, bool)
    repeated[:, 1:] = lane_rows[:, 1:] == lane_rows[:, :-1]
    knots = Knots()
    recipe_table, terms = _describe_recipes(recipes, knots)
    blocks, n_points = _describe_blocks(packs, recipe_table, shapes[lane_rows])
    factors = [_by_term(recipe, "factor", pack).reshape(-1, LANES) for recipe, pack in pairs]
    n_ages, n_cohorts = int(blocks["n_ages"].sum()), int(blocks["n_cohorts"].sum())
    no_slots = np.zeros(0, np.int64), np.zeros((0, 2), np.int64), np.zeros((0, LANES), np.int32)
    plan = layout.Plan(
        float(rectangles.rule.grid[0]),
        *knots.arrays(),
        terms=terms,
        recipes=recipe_table,
        extents=np.array([r.extents for r in recipes], np.int64).reshape(-1, layout.QUANTITIES),
        blocks=blocks,
        rows=np.where(repeated, NONE, lane_rows),
        followers=np.full(len(shapes), NONE),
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
    for run in short_runs(rectangles.effort()[lane_rows].sum(axis=1)):
        some = plan._replace(blocks=blocks[run])
        place_points(some, lane_rows[run], rectangles.records, rectangles.rule)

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
    return Blocks(plan, finder.sizes, totals)


class SeparateRows:
    """Some data rows, each in a lane of its own, laid out for `sum_rows`."""

    def __init__(
        self, blocks: Blocks, followers: Ints, space: layout.Space, noise_width: int
    ) -> None:
        """`noise_width` is the most variables in any row's noise effect."""
        self._plan = plan = blocks.plan._replace(followers=followers)
        self._blocks, self._n_variables = blocks, len(space.columns)
        self.costs: Floats = plan.blocks["n_cohorts"] * plan.blocks["n_ages"] + 10.0
        """By block, in vector steps."""
        columns = look_up(space.columns, self._variables(), NONE)
        random = ((columns != NONE) & (columns < space.n_random)).any(axis=1)
        directions = int(np.diff(starts(random.astype(np.int64))[plan.slot_starts]).max())
        sizes, width = blocks.sizes, int(np.diff(plan.slot_starts).max()) + noise_width
        self._scratch = kernel_buffers.PerThread(
            lambda: kernel_buffers.for_blocks(sizes, directions, width)
        )

    def _variables(self) -> Records:
        """(slot, lane), with NONE for the known functions that follow the variables."""
        variables = self._plan.slot_variables
        return np.where(variables < self._n_variables, variables, NONE)

    def dependences(self) -> tuple[Ints, Records]:
        """Each pair of a row and a variable that it depends on."""
        rows, variables = self._blocks.slot_rows, self._variables()
        filled = (rows != NONE) & (variables != NONE)
        return rows[filled], variables[filled]

    def add(
        self,
        mode: int,
        start: int,
        stop: int,
        at: kernel_buffers.SweepInputs,
        outputs: layout.Outputs,
        sums: layout.Sums,
    ) -> None:
        """Add blocks start to stop."""
        sum_rows(mode, self._plan, start, stop, *at, *self._scratch.get(), outputs, sums)
