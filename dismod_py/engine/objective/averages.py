"""Average integrands at given values of the variables, such as a fit and its draws."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.summaries import STATISTICS, summarised
from dismod_py.engine.kernels.averages import trace_failure
from dismod_py.engine.kernels.jets import LANES
from dismod_py.engine.kernels.predictions import predict_surfaces
from dismod_py.engine.model.row_terms import TermWriter
from dismod_py.engine.model.structure import Model, Rows
from dismod_py.engine.model.surfaces import SurfaceRows, list_by_surface, share_rows, spans
from dismod_py.engine.model.variables import Variables
from dismod_py.engine.objective import kernel_buffers
from dismod_py.engine.objective.cohorts import as_tracks, find_cohorts
from dismod_py.engine.objective.quadrature import Rectangles, short_runs
from dismod_py.engine.objective.row_packing import pack_rows
from dismod_py.engine.threads import Workers

_GROUPS_PER_JOB = 4  # of LANES vectors each
_STEPS_PER_JOB = 200_000  # a few hundredths of a second
_POINTS_PER_PART = 500_000
_VALUES_PER_PART = 4_000_000
_VALUES_PER_SUMMARY = 250_000


class _Part:
    """Some listed rows, ready to be evaluated."""

    def __init__(self, listed: SurfaceRows, rectangles: Rectangles, known: Floats) -> None:
        self.positions, self._known = listed.positions, known
        cohorts = find_cohorts(listed, rectangles, detours=True)
        terms = cohorts.plan.terms.copy()
        first, index, grid = np.unique(terms["start"], return_index=True, return_inverse=True)
        sizes = (terms["n_age"] * terms["n_time"])[index]
        self._used = spans(first, sizes)
        terms["start"] = (np.cumsum(sizes) - sizes)[grid]
        self._plan, self._tracks = cohorts.plan._replace(terms=terms), as_tracks(cohorts)
        points = np.diff(cohorts.point_starts)
        steps = points + cohorts.age[cohorts.point_starts[1:] - 1] - cohorts.first
        ages = self._plan.surfaces["n_ages"]
        self._runs = short_runs(
            np.bincount(cohorts.surface, steps, len(ages)) + ages, _STEPS_PER_JOB
        )

    def _in_lanes(self, vectors: Floats) -> Floats:
        """(used variable, group, lane). Spare lanes repeat the last vector."""
        count, drawn = len(vectors), np.searchsorted(self._used, vectors.shape[1])
        x = kernel_buffers.vectors(len(self._used), -(-count // LANES))
        flat = x.reshape(len(x), x.shape[1] * LANES)
        flat[:drawn, :count] = vectors[:, self._used[:drawn]].T
        flat[:drawn, count:] = flat[:drawn, count - 1 : count]
        flat[drawn:] = self._known[self._used[drawn:] - vectors.shape[1], None]
        return x

    def averages(self, vectors: Floats, workers: Workers) -> Floats:
        """(row, vector)."""
        groups = -(-len(vectors) // LANES)
        averages = kernel_buffers.vectors(len(self.positions), groups)
        work = kernel_buffers.PerThread(
            lambda: kernel_buffers.track_values(self._plan, min(groups, _GROUPS_PER_JOB))
        )

        def run(job: tuple[int, slice]) -> None:
            group, surfaces = job
            x = self._in_lanes(vectors[group * LANES : (group + _GROUPS_PER_JOB) * LANES])
            chosen = self._plan, self._tracks, surfaces.start, surfaces.stop
            predict_surfaces(*chosen, x, work.get(), group, averages)

        jobs = [(group, run) for group in range(0, groups, _GROUPS_PER_JOB) for run in self._runs]
        for _ in workers.map(run, jobs, rehearsal=(0, slice(0, 0))):
            pass
        return averages.reshape(len(averages), groups * LANES)[:, : len(vectors)]


class _Predictor:
    """Rows sorted onto surfaces, so that they can be taken in parts that share their cohorts."""

    def __init__(self, model: Model, variables: Variables, rows: Rows, together: bool) -> None:
        """`together` says that all parts will be held at once."""
        self._writer = writer = TermWriter(model, variables, rows)
        recipes = writer.integrand_recipes()
        self.leaders = share_rows(recipes, rows)[0]
        evaluated = np.flatnonzero(self.leaders == np.arange(len(rows)))
        self._rectangles = Rectangles.of(model, rows, recipes)
        self._rectangles.take(evaluated).check_size(together)
        self._listed = list_by_surface(writer, evaluated)

    def parts(self, n_vectors: int) -> Iterator[_Part]:
        points = self._rectangles.take(self._listed.positions).likely_points()
        for run in short_runs(
            np.maximum(points / _POINTS_PER_PART, n_vectors / _VALUES_PER_PART), 1
        ):
            yield _Part(
                self._listed.part(run.start, run.stop), self._rectangles, self._writer.known
            )

    def refusal(self, row: int, x: Floats, sample: int | None) -> InputError:
        model, variables, rows = self._writer.model, self._writer.variables, self._writer.rows
        source = "" if sample is None else f" for sample {sample}"
        message = (
            f"avgint row {rows.ids[row]} cannot be predicted{source}: "
            f"{explain_failure(model, variables, rows, row, x)} "
            "Correct those values, or remove the row."
        )
        return InputError(Fault(message, "avgint", int(rows.ids[row])))


def _first_failure(averages: Floats, positions: Ints) -> tuple[int, int]:
    """The first vector of (row, vector) that has a value that is not finite, and its first row."""
    failed = ~np.isfinite(averages)
    vector = int(np.argmax(failed.any(axis=0)))
    return vector, int(positions[failed[:, vector]].min())


def average_integrands(
    model: Model, variables: Variables, rows: Rows, batches: Iterable[Floats], workers: Workers
) -> Iterator[Floats]:
    """For each batch of (vector, variable), the averages by (vector, row).

    Raises an InputError at the first avgint row that cannot be evaluated.
    """
    predictor = _Predictor(model, variables, rows, together=True)
    parts, done = list(predictor.parts(1)), 0
    repeats = np.flatnonzero(predictor.leaders != np.arange(len(rows)))
    for vectors in batches:
        averages = np.empty((len(rows), len(vectors)))
        for part in parts:
            averages[part.positions] = part.averages(vectors, workers)
        averages[repeats] = averages[predictor.leaders[repeats]]
        if not np.isfinite(averages).all():
            vector, row = _first_failure(averages, np.arange(len(rows)))
            sample = done + vector if done + len(vectors) > 1 else None
            raise predictor.refusal(row, vectors[vector], sample)
        done += len(vectors)
        yield averages.T


def summarise_rows(
    model: Model,
    variables: Variables,
    rows: Rows,
    vectors: Floats,
    workers: Workers,
    advance: Callable[[int], None] = lambda _: None,
) -> Floats:
    """(statistic, row) of a fit and its draws, in memory that does not grow with the rows.

    `advance` hears how many more rows are done. Raises as `average_integrands` does.
    """
    predictor = _Predictor(model, variables, rows, together=False)
    statistics = np.empty((len(STATISTICS), len(rows)))
    represented = np.bincount(predictor.leaders, minlength=len(rows))
    size, failures = max(_VALUES_PER_SUMMARY // len(vectors), 1), []

    def run(job: tuple[Floats, Ints]) -> None:
        averages, positions = job
        if np.isfinite(averages).all():
            statistics[:, positions] = summarised(averages)
        else:
            failures.append(_first_failure(averages, positions))

    for part in predictor.parts(len(vectors)):
        averages, positions = part.averages(vectors, workers), part.positions
        cuts = range(0, len(positions), size)
        for _ in workers.map(
            run, [(averages[k : k + size], positions[k : k + size]) for k in cuts]
        ):
            pass
        advance(int(represented[positions].sum()))
    if failures:
        vector, row = min(failures)
        raise predictor.refusal(row, vectors[vector], vector if len(vectors) > 1 else None)
    return statistics[:, predictor.leaders]


def explain_failure(model: Model, variables: Variables, rows: Rows, row: int, x: Floats) -> str:
    """Where, and at which rates, a row's integrand fails."""
    one = rows.take(np.array([row]))
    writer = TermWriter(model, variables, one)
    recipes = writer.integrand_recipes()
    blocks = pack_rows(recipes, Rectangles.of(model, one, recipes))
    work = kernel_buffers.values(blocks.sizes)
    trace_failure(blocks.plan, np.concatenate([x, writer.known]), work)
    age, time, iota, rho, chi, omega, susceptible, cases = work.failure.tolist()
    name = model.integrands[one.integrand_id[0]].name
    negative = cases * (susceptible + cases) < 0
    what = "rests on a negative prevalence" if negative else "is not finite"
    ode = model.integrands[one.integrand_id[0]].needs_ode
    state = f", and has come from pini to S = {susceptible:g} and C = {cases:g}" if ode else ""
    return (
        f"its integrand, {name}, {what} at age {age:g} and time {time:g}, where it uses "
        f"iota = {iota:g}, rho = {rho:g}, chi = {chi:g} and omega = {omega:g}{state}."
    )
