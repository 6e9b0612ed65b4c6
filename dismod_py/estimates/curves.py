"""Each measure of one place and sex over a grid, with its spread over the draws.

Curves are of the population: other covariates are at their references, or follow rate_eff_cov, and
no meas_value multiplier acts.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.common.names import Integrand
from dismod_py.engine.model.points import point_rows
from dismod_py.engine.model.structure import Model, Rows, Weighting
from dismod_py.engine.threads import Workers
from dismod_py.estimates.fitted import Vectors
from dismod_py.estimates.grid import Grid
from dismod_py.estimates.sexes import Sexes
from dismod_py.inputs.read import Inputs

STATISTICS = ("fit", "mean", "median", "lower", "upper")
FIT_AND_INTERVAL = [STATISTICS.index(name) for name in ("fit", "lower", "upper")]
_VALUES_PER_BATCH = 5_000_000


def summarised(values: Floats) -> Floats:
    """From (vector, item), with the fit first, to (statistic, item). NaN without draws."""
    found = np.full((len(STATISTICS), values.shape[1]), np.nan)
    found[0] = values[0]
    if len(values) > 1:
        # One sort along contiguous rows is several times as fast as numpy's percentiles.
        draws = np.ascontiguousarray(values[1:].T)
        draws.sort(axis=1)
        places, shares = np.divmod(np.array([0.5, 0.025, 0.975]) * (draws.shape[1] - 1), 1)
        below = draws[:, places.astype(int)]
        above = draws[:, np.minimum(places.astype(int) + 1, draws.shape[1] - 1)]
        found[1], found[2:] = draws.mean(axis=1), (below + shares * (above - below)).T
    return found


def statistics(
    inputs: Inputs, model: Model, rows: Rows, vectors: Floats, workers: Workers
) -> Floats:
    """(statistic, row). Raises an InputError if a row cannot be evaluated."""
    from dismod_py.engine.objective.averages import average_integrands

    found, size = np.empty((len(STATISTICS), len(rows))), max(_VALUES_PER_BATCH // len(vectors), 1)
    for start in range(0, len(rows), size):
        own = np.arange(start, min(start + size, len(rows)))
        [averages] = average_integrands(model, inputs.variables, rows.take(own), [vectors], workers)
        found[:, own] = summarised(averages)
    return found


def _interpolated(weighting: Weighting, grid: Grid) -> Floats:
    """By point of the grid."""
    own = weighting.grid
    lines = [
        np.interp(grid.times, own.times, line) for line in np.split(weighting.values, len(own.ages))
    ]
    return np.transpose(
        [np.interp(grid.ages, own.ages, line) for line in np.transpose(lines)]
    ).ravel()


def covariates_at(
    inputs: Inputs, grid: Grid, sexes: Sexes, node: int, sex: float
) -> tuple[Floats, Ints] | None:
    """Values by (point, covariate), and rate_eff_cov's weightings. None if it lacks this sex."""
    model, table = inputs.model, inputs.tables["rate_eff_cov"]
    values = np.tile(model.references, (len(grid.ages) * len(grid.times), 1))
    weights = np.full(len(model.references), NONE)
    if sexes.covariate != NONE:
        values[:, sexes.covariate] = sex
    own = table.ids("node_id") == node
    if (splitting := inputs.options.splitting_covariate) is not None:
        own &= table["split_value"] == values[0, inputs.tables["covariate"].names.index(splitting)]
        if not own.any():
            return None
    for j, weight in zip(table.ids("covariate_id")[own], table.ids("weight_id")[own], strict=True):
        if j != sexes.covariate:
            weights[j], values[:, j] = weight, _interpolated(model.weightings[weight], grid)
    return values, weights


def surfaces(
    inputs: Inputs,
    grid: Grid,
    node: int,
    covariates: tuple[Floats, Ints],
    vectors: Vectors,
    workers: Workers,
) -> Floats:
    """(measure, statistic, point), age by age. NaN for what the model cannot evaluate."""
    ages, times = (axis.ravel() for axis in np.meshgrid(grid.ages, grid.times, indexing="ij"))
    differences = covariates[0] - inputs.model.references

    def attempt(measures: Sequence[Integrand], values: Floats) -> Floats:
        place = node, vectors.child, differences, covariates[1]
        model, rows = point_rows(inputs.model, measures, ages, times, *place)
        found = statistics(inputs, model, rows, values, workers)
        return found.reshape(len(STATISTICS), len(measures), len(ages)).swapaxes(0, 1)

    with suppress(InputError):
        return attempt(grid.measures, vectors.values)
    found = np.full((len(grid.measures), len(STATISTICS), len(ages)), np.nan)
    for k, measure in enumerate(grid.measures):
        with suppress(InputError):
            found[k] = attempt([measure], vectors.values[:1])
            found[k] = attempt([measure], vectors.values)
    return found
