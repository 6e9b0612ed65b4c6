"""Whether ode_step_size is fine enough for the precision of the data."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.names import LOG_DENSITIES
from dismod_py.engine.kernels.layout import Outputs
from dismod_py.engine.model.age_grid import age_grid
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.inputs.read import Inputs

_NOTABLE = 0.2  # standard deviations
# A move, and the share of the rows that may exceed it: a few small ones shift no estimate.
_TOLERATED = {_NOTABLE: 0.02, 0.5: 0.001, 1.0: 0.0}


def with_half_the_step(inputs: Inputs) -> Model:
    """Of the step that is taken: one beyond the range of ages could be halved to no effect."""
    youngest, oldest = inputs.model.age_grid[[0, -1]].tolist()
    step = min(inputs.model.step, oldest - youngest) / 2.0
    grid = age_grid(youngest, oldest, step, inputs.options.age_avg_split)
    return replace(inputs.model, step=step, age_grid=grid)


def coarse_step(
    inputs: Inputs, used: Measurements, coarse: Outputs, fine: Outputs, at: str
) -> Iterator[Finding]:
    """`coarse` and `fine` are the rows' values at the table `at`, for the step and for its half.

    The error of an average is roughly in proportion to it. So where the model is far above a
    measurement, as it may be before a fit, the move is scaled down to the measurement's size.
    """
    moves = np.abs(fine.residual - coarse.residual)
    shrink = np.fmin((np.abs(used.value) + 2.0 * coarse.scale) / np.abs(fine.mean), 1.0)
    moves *= np.where(np.isin(used.density, LOG_DENSITIES), 1.0, shrink)
    rows = np.flatnonzero(np.isfinite(moves) & (moves > _NOTABLE))
    if any((moves[rows] > move).sum() > share * len(moves) for move, share in _TOLERATED.items()):
        rows, ids = rows[np.argsort(-moves[rows], kind="stable")], used.rows.ids
        named = first_few(rows, lambda k: f"{ids[k]} ({moves[k]:.2g})")
        message = (
            f"ode_step_size = {inputs.model.step:g} is too coarse. At {at}, halving it moves the "
            f"average of {counted(len(rows), 'data row')} by more than {_NOTABLE:g} of its "
            f"standard deviation: data_id {named}."
        )
        # The error falls with the square of the step.
        halvings = math.ceil(math.log(moves[rows[0]] / _NOTABLE, 4.0))
        step = with_half_the_step(inputs).step / 2.0 ** (halvings - 1)
        remedy = (
            f"Run `set option ode_step_size {step:.3g}`, and check again. If only a few ages need "
            "it, such as infancy, list them in age_avg_split."
        )
        yield about("coarse_step", "data", ids[rows], message, remedy)
