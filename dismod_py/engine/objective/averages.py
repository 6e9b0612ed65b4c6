"""Average integrands at given values of the variables."""

from collections.abc import Iterable, Iterator

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError
from dismod_py.engine.kernels.averages import average_rows
from dismod_py.engine.model.row_terms import integrand_recipes
from dismod_py.engine.model.structure import Model, Rows
from dismod_py.engine.model.variables import Variables
from dismod_py.engine.objective import kernel_buffers
from dismod_py.engine.objective.row_packing import make_schedule
from dismod_py.engine.threads import Workers

_VECTORS_PER_JOB = 32


def average_integrands(
    model: Model, variables: Variables, rows: Rows, batches: Iterable[Floats], workers: Workers
) -> Iterator[Floats]:
    """For each batch of (vector, variable), the averages by (vector, row).

    Raises an InputError at the first avgint row that cannot be evaluated.
    """
    schedule = make_schedule(model, rows, integrand_recipes(model, variables, rows))
    done = 0

    def run(job: tuple[Floats, tuple[int, int], Floats]) -> None:
        vectors, (start, stop), averages = job
        average_rows(
            schedule.plan, start, stop, vectors, kernel_buffers.values(schedule.sizes), averages
        )

    for vectors in batches:
        extended, averages = _extended(vectors, schedule.known), np.zeros((len(vectors), len(rows)))
        parts = [slice(k, k + _VECTORS_PER_JOB) for k in range(0, len(vectors), _VECTORS_PER_JOB)]
        jobs = [(extended[own], chunk, averages[own]) for own in parts for chunk in schedule.chunks]
        for _ in workers.map(run, jobs, rehearsal=(extended, (0, 0), averages)):
            pass
        if not np.isfinite(averages).all():
            vector, row = np.argwhere(~np.isfinite(averages))[0].tolist()
            reason = explain_failure(model, variables, rows, row, vectors[vector])
            source = f" for sample {done + vector}" if done + len(vectors) > 1 else ""
            message = (
                f"avgint row {rows.ids[row]} cannot be predicted{source}: {reason} "
                "Correct those values, or remove the row."
            )
            raise InputError(Fault(message, "avgint", int(rows.ids[row])))
        done += len(vectors)
        yield averages


def _extended(vectors: Floats, known: Floats) -> Floats:
    return np.ascontiguousarray(np.hstack([vectors, np.tile(known, (len(vectors), 1))]))


def explain_failure(model: Model, variables: Variables, rows: Rows, row: int, x: Floats) -> str:
    """Where, and at which rates, a row's integrand fails."""
    one = rows.take(np.array([row]))
    schedule = make_schedule(model, one, integrand_recipes(model, variables, one))
    work = kernel_buffers.values(schedule.sizes)
    average_rows(schedule.plan, 0, 1, _extended(x[None], schedule.known), work, np.zeros((1, 1)))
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
