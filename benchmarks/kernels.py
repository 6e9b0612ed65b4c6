"""The main kernel on one and two threads, its instructions, and the processor's peak arithmetic."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.jets import LANES, jets, lanes, spread, zero_jet
from dismod_py.engine.kernels.step import advance_jets, retreat
from dismod_py.engine.model.row_terms import integrand_recipes
from dismod_py.engine.objective.row_packing import make_schedule
from dismod_py.engine.objective.terms import DataTerms, FreeVariables
from dismod_py.engine.threads import Workers
from dismod_py.workspace import likelihood
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace

MODES = {"values": layout.VALUES, "inner": layout.INNER, "outer": layout.OUTER}
DIRECTIONS = 3  # each row of the simulated models touches three random effects


@numba.njit(error_model="numpy")
def step_and_adjoint(numbers: Any, table: Any) -> None:
    """What the outer sweep does for each step and direction, apart from interpolation."""
    x, y = jets(numbers, zero_jet(2)), lanes(table)
    rates, t, g = (x[0, 0], x[0, 1], x[0, 2], x[0, 3]), (y[0], y[1], y[2], y[3]), y[4]
    x[1, 0], x[1, 1] = advance_jets(layout.EXACT_RATIO, *rates, x[0, 4], x[0, 5], t, g)
    rates = x[1, 2], x[1, 3], x[1, 4], x[1, 5]  # other operands, so that nothing is shared
    found = retreat(layout.EXACT_RATIO, *rates, x[2, 4], x[2, 5], t, g, x[2, 0], x[2, 1])
    x[3, 0], x[3, 1], x[3, 2], x[3, 3], x[3, 4], x[3, 5] = found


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
    for _ in range(15):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def instructions() -> int:
    """Prints what the step compiles to. Returns its floating-point operations for one row."""
    step_and_adjoint(np.ones((4, 6, 3, LANES)), np.ones((5, LANES)))
    [code] = step_and_adjoint.inspect_llvm().values()
    [machine] = step_and_adjoint.inspect_asm().values()
    body = code[code.index("define") : code.index("\n}\n")]
    types = re.findall(r"= f(?:add|sub|mul|div)[a-z ]* (<\d+ x double>|double)", body)
    vector = types.count(f"<{LANES} x double>")
    print(f"A step and its adjoint: {vector} vector operations, {len(types) - vector} scalar ones.")
    if packed := re.findall(
        r"\t(v?(?:fn?m(?:add|sub)\d*|add|sub|mul))([ps])d\t.*%([xyz]mm)", machine
    ):
        registers = sorted({register for _, _, register in packed})
        count = sum(kind == "p" for _, kind, _ in packed)
        print(f"In machine code: {count} packed on {registers}, {len(packed) - count} scalar.")
    return vector


def report(database: Path) -> None:
    with Session.open(database, ["benchmark"], Reporter()) as session, session.reading():
        workspace = Workspace(session)
        data, x = likelihood.measurements(workspace), workspace.vector("fit_var")
    model, variables = workspace.inputs.model, workspace.inputs.variables
    free = FreeVariables(variables, variables.lower < variables.upper)
    terms = DataTerms(model, variables, data, free)
    inverse = free.arrow.shifted(free.arrow.zeros(), np.ones(free.arrow.size))
    plan = make_schedule(model, data.rows, integrand_recipes(model, variables, data.rows)).plan
    solved = np.repeat(plan.recipes["method"][plan.blocks["recipe"]], plan.blocks["n_cohorts"])
    steps = LANES * int((plan.cohorts["stop"][solved != layout.NO_ODE] - 1).sum())

    print(f"| Sweep over {steps:,} ODE steps | One thread | Two threads | Ratio | Steps a second |")
    print("|---" * 5 + "|")
    for name, mode in MODES.items():
        times = []
        for threads in (1, 2):
            with Workers(threads) as workers:
                arguments = mode, x, free.space, inverse, free.no_sums(mode), workers
                times.append(seconds(lambda arguments=arguments: terms.sweep(*arguments)))
        one, two = times
        cells = name, f"{one * 1e3:.0f} ms", f"{two * 1e3:.0f} ms", f"{one / two:.2f}"
        print("|", " | ".join(cells), f"| {steps / one / 1e6:.0f} million |")

    print()
    operations, repeats = instructions(), 10**7
    peak = 20 * LANES * repeats / seconds(lambda: multiply_and_add(np.ones((10, LANES)), repeats))
    achieved = steps * DIRECTIONS * operations / one
    print(f"Peak of one core: {peak / 1e9:.0f} GFLOP/s. The outer sweep's steps alone: ", end="")
    print(f"{achieved / 1e9:.0f} GFLOP/s, or {achieved / peak:.0%} of it.")
