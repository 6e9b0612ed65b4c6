"""The data rows whose cohorts are solved on shared surfaces: which they are, and their sums."""

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints, Records, starts
from dismod_py.common.names import Integrand
from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.bundles import mark_locals
from dismod_py.engine.kernels.jets import LANES
from dismod_py.engine.kernels.surface_layout import SLOPES, TAPE_COLUMNS
from dismod_py.engine.kernels.surface_sweeps import sum_surfaces
from dismod_py.engine.model.row_terms import TermWriter
from dismod_py.engine.model.surfaces import SurfaceRows, list_by_surface, spans
from dismod_py.engine.objective import kernel_buffers
from dismod_py.engine.objective.cohorts import as_bundles, find_cohorts
from dismod_py.engine.objective.quadrature import Rectangles, short_runs

FEWEST_STEPS = 10_000
"""Below this many steps in all, rows cost less one by one than a second kernel does to load."""
_FEWEST_COHORTS = 2 * LANES  # on one surface; fewer would leave too many of its lanes empty
_MOST_VECTORS = 5_000_000  # on the tapes of one surface: 320 MB in each thread
_MOST_POINTS = 20_000_000
_MARKS_PER_BATCH = 2_000_000


def choose_shared(
    writer: TermWriter, rectangles: Rectangles, evaluated: Ints, fewest_steps: float
) -> Ints:
    """Those of the `evaluated` rows that can lie on surfaces, and gain by it.

    They depend on the ODE through prevalence alone, by exact steps, and their effects do not vary
    with time. Where nothing at all does, a row has one cohort, and is better off in a lane.
    """
    model, rows, records = writer.model, writer.rows, rectangles.records[evaluated]
    kinds = np.array(model.integrands, np.int64)[rows.integrand_id[evaluated]]
    candidates = evaluated[(kinds >= Integrand.prevalence) & (records["timeless"] == 0)]
    if (
        model.trapezoidal
        or model.rates[layout.IOTA].parent_smoothing == NONE
        or not len(candidates)
    ):
        return candidates[:0]
    listed = list_by_surface(writer, candidates, ends_apart=True)
    terms, of_row = listed.terms, listed.surface_of_row
    simple = (
        (terms["n_time"] == 1) & (terms["role"] == layout.EFFECT) & (terms["uses_covariate"] == 0)
    )
    simple = simple & (terms["quantity"] != layout.MEASURE)
    simple |= np.isin(terms["role"], (layout.LEVEL, layout.FLAT))
    simple_surface, simple_row = listed.least(simple.astype(float))
    able = (simple_surface[of_row] > 0) & (simple_row > 0)

    chosen = rectangles.take(listed.positions)
    _, nodes, cohorts = chosen.shapes().T
    steps = nodes * cohorts * able
    gaining = np.bincount(of_row, cohorts * able) >= _FEWEST_COHORTS
    # Cohorts are seldom more than a few to a step of births, however many rows they have.
    years = np.ptp(np.append(records["time_lower"], records["time_upper"])) / model.step
    on_lattice = 8.0 * (len(model.age_grid) + years) * len(model.age_grid)
    knots = starts(terms["n_age"] * (terms["role"] == layout.EFFECT))
    effects = knots[listed.surfaces["term_stop"]] - knots[listed.surfaces["term_start"]]
    tapes = np.minimum(np.bincount(of_row, steps), on_lattice) * (TAPE_COLUMNS + SLOPES + effects)
    gaining &= tapes <= _MOST_VECTORS * LANES
    able &= gaining[of_row]
    able &= np.cumsum(chosen.likely_points() * able) <= _MOST_POINTS
    return np.sort(listed.positions[able & (steps[able].sum() >= fewest_steps)])


class SharedCohorts:
    """Some data rows, laid out for `sum_surfaces`."""

    def __init__(
        self,
        listed: SurfaceRows,
        rectangles: Rectangles,
        followers: Ints,
        space: layout.Space,
        noise_width: int,
    ) -> None:
        """`noise_width` is the most variables in any row's noise effect."""
        cohorts = find_cohorts(listed, rectangles, detours=False)
        self._plan, self._of_row = cohorts.plan, listed.surface_of_row
        self._bundles = as_bundles(cohorts, listed.positions, followers)
        self._find_slots()
        bundles, rows = self._bundles, self._plan.rows
        counts = np.diff(bundles.slot_starts)
        columns = space.columns[bundles.slots[bundles.slot_starts[len(rows)] :, 1]]
        owners = np.repeat(np.arange(len(listed.surfaces)), counts[len(rows) :])
        directions = np.bincount(
            owners, (columns >= 0) & (columns < space.n_random), len(listed.surfaces)
        )
        nodes = np.add.reduceat(
            bundles.bundles["stop"] - bundles.bundles["first"], bundles.starts[:-1]
        )
        self.steps = LANES * int(nodes.sum() - len(bundles.bundles))
        """Of the ODE, over all lanes."""
        self.costs: Floats = nodes + 10.0 * np.bincount(self._of_row)
        """By surface, in vector steps."""
        row_terms = int((rows["term_stop"] - rows["term_start"]).max())
        sizes = kernel_buffers.SurfaceSizes(
            nodes=int(nodes.max()),
            directions=int(directions.max()),
            slots=int(np.bincount(self._of_row, counts[: len(rows)]).max()),
            width=int(counts.max()) + row_terms + noise_width,
            row_terms=row_terms,
        )
        plan = self._plan
        self._scratch = kernel_buffers.PerThread(lambda: kernel_buffers.for_bundles(plan, sizes))

    def _find_slots(self) -> None:
        """List the locals that each row depends on, and then those of each surface."""
        plan, surfaces = self._plan, self._plan.surfaces
        terms = plan.terms[: surfaces["term_stop"][-1]]
        sizes = terms["n_age"] * terms["n_time"]
        variables, first_local = spans(terms["start"], sizes), starts(sizes)[surfaces["term_start"]]
        width, n_rows = int((terms["local"] + sizes).max()), np.bincount(self._of_row)
        by_row: list[tuple[Ints, Records]] = []
        by_surface: list[tuple[Ints, Records]] = []
        for run in short_runs(n_rows.astype(float) * width, _MARKS_PER_BATCH):
            marks = np.zeros((n_rows[run].sum(), width), bool)
            mark_locals(
                plan, self._bundles, run.start, run.stop, kernel_buffers.vectors(width), marks
            )
            union = np.logical_or.reduceat(marks, starts(n_rows[run])[:-1], axis=0)
            for lists, table, first in [
                (by_row, marks, np.repeat(first_local[run], n_rows[run])),
                (by_surface, union, first_local[run]),
            ]:
                owner, local = np.nonzero(table)
                slots = np.column_stack([local, variables[first[owner] + local]]).astype(np.int32)
                lists.append((np.bincount(owner, minlength=len(table)), slots))
        counts, slots = map(np.concatenate, zip(*by_row, *by_surface, strict=True))
        self._bundles = self._bundles._replace(slot_starts=starts(counts), slots=slots)

    def dependences(self) -> tuple[Ints, Ints]:
        """Each pair of a row and a variable that it depends on."""
        bundles, rows, terms = self._bundles, self._plan.rows, self._plan.terms
        on_surface = np.repeat(bundles.data_rows, np.diff(bundles.slot_starts[: len(rows) + 1]))
        measured = np.repeat(bundles.data_rows, rows["term_stop"] - rows["term_start"])
        variables = bundles.slots[: len(on_surface), 1], terms["start"][rows["term_start"][0] :]
        return np.append(on_surface, measured), np.concatenate(variables)

    def add(
        self,
        mode: int,
        start: int,
        stop: int,
        at: kernel_buffers.SweepInputs,
        outputs: layout.Outputs,
        sums: layout.Sums,
    ) -> None:
        """Add surfaces start to stop."""
        arguments = *at, *self._scratch.get(), outputs, sums
        sum_surfaces(mode, self._plan, self._bundles, start, stop, *arguments)
