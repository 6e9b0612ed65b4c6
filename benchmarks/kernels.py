"""The main kernel on one and two threads, its instructions, and the processor's peak arithmetic."""

import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.bundle_gradients import adjoint_of_step
from dismod_py.engine.kernels.jets import LANES, jets, lanes, spread, zero_jet
from dismod_py.engine.kernels.surface_layout import TAPE_COLUMNS
from dismod_py.engine.objective.shared_cohorts import SharedCohorts
from dismod_py.engine.objective.terms import DataTerms, FreeVariables
from dismod_py.engine.threads import Workers
from dismod_py.workspace import likelihood
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace

MODES = {
    "the objective": layout.VALUES,
    "also the Hessian in the random effects": layout.INNER,
    "also the gradient of its log determinant": layout.OUTER,
}
DIRECTIONS = 3  # each row of the simulated models touches three random effects


@numba.njit(error_model="numpy")
def step_back(numbers: Any, tape: Any) -> None:
    """The arithmetic of the adjoint, for one step and one direction."""
    x = jets(numbers, zero_jet(2))
    operands = x[0, 0], x[0, 1], x[0, 2], x[0, 3], x[0, 4], x[0, 5]
    x[1, 0], x[1, 1], x[1, 2], x[1, 3] = adjoint_of_step(tape, 0, 0.3, *operands)


@numba.njit
def multiply_and_add(table: Any, repeats: int) -> None:
    """Ten independent chains, enough to fill the processor's pipelines."""
    y, p, q = lanes(table), spread(0.999), spread(0.001)
    a, b, c, d, e, f, g, h, i, j = y[0], y[1], y[2], y[3], y[4], y[5], y[6], y[7], y[8], y[9]
    for _ in range(repeats):
        a, b, c, d, e = a * p + q, b * p + q, c * p + q, d * p + q, e * p + q
        f, g, h, i, j = f * p + q, g * p + q, h * p + q, i * p + q, j * p + q
    y[0] = a + b + c + d + e + f + g + h + i + j


def seconds(action: Callable[[], object]) -> float:
    """The best of several runs, since other work on the machine only ever adds time."""
    times = []
    for _ in range(9):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def operations() -> tuple[int, int]:
    """The numbers of vector and of scalar floating-point operations that `step_back` has."""
    step_back(np.ones((2, 6, 3, LANES)), np.ones((1, TAPE_COLUMNS, LANES)))
    [code] = step_back.inspect_llvm().values()
    body = code[code.index("define") : code.index("\n}\n")]
    types = re.findall(r"= f(?:add|sub|mul|div)[a-z ]* (<\d+ x double>|double)", body)
    return len(types) - types.count("double"), types.count("double")


def measure(database: Path) -> tuple[list[str], list[list[str]], str]:
    """The heading and the rows of a table, and a remark on it."""
    with Session.open(database, ["benchmark"], Reporter()) as session, session.reading():
        workspace = Workspace(session)
        data, x = likelihood.measurements(workspace), workspace.vector("fit_var")
    model, variables = workspace.inputs.model, workspace.inputs.variables
    free = FreeVariables(variables, variables.lower < variables.upper)
    terms = DataTerms(model, variables, data, free)
    inverse = free.arrow.shifted(free.arrow.zeros(), np.ones(free.arrow.size))
    steps = sum(rows.steps for rows in terms.layouts if isinstance(rows, SharedCohorts))
    table = []
    for name, mode in MODES.items():
        times = []
        for threads in (1, 2):
            with Workers(threads) as workers:
                arguments = mode, x, free.space, inverse, free.no_sums(mode), workers
                times.append(seconds(partial(terms.sweep, *arguments)))
        table.append([name, *(f"{t * 1e3:.0f} ms" for t in times)])

    (vector, scalar), repeats = operations(), 10**6
    peak = 20 * LANES * repeats / seconds(lambda: multiply_and_add(np.ones((10, LANES)), repeats))
    achieved = steps * DIRECTIONS * vector / times[0]
    remark = (
        f"The adjoint of a step has {vector} vector operations for each random effect, and "
        f"{scalar} scalar ones. In the last sweep, those alone come to {achieved / 1e9:.1f} "
        f"GFLOP/s, or {achieved / peak:.0%} of the {peak / 1e9:.0f} that one core reaches on bare "
        "multiply-adds."
    )
    return [f"A sweep over {steps:,} steps gives", "One thread", "Two threads"], table, remark
