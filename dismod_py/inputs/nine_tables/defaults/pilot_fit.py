"""A rough curve through the rows of one integrand, with no ODE.

    log y = f(age) + b (time - mean time) + Σ c x + (the effect of the row's node)

f is piecewise linear, with a penalty on its steps. b, c and the effects have ridge penalties. Least
squares are reweighted as for Cauchy errors, so that outliers count little.
"""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.inputs.nine_tables.defaults.usable_rows import UsableRows

_AGES = np.array([0.0, 1.0, 2.5, *range(5, 151, 5)])
_MOST_ROWS = 30_000
_ROUNDS = 6
_LEAST_NOISE = 0.1
_NODE_STD = 0.5


@dataclass(frozen=True)
class PilotFit:
    ages: Floats
    logs: Floats
    times: tuple[float, float, float]  # first, mean and last
    slope: float
    rows: UsableRows
    expected: Floats  # for each of `rows`
    residuals: Floats  # on the log scale, enlarged for the degrees of freedom that the curve took
    child_effects: Floats  # of the children that have rows

    def at(self, ages: Floats, times: Floats) -> Floats:
        """(age, time), for the parent node at the covariates' references."""
        first, mean, last = self.times
        trend = self.slope * (np.clip(times, first, last) - mean)
        return np.exp(np.interp(ages, self.ages, self.logs)[:, None] + trend)


def hats(points: Floats, knots: Floats) -> Floats:
    """(point, knot): the weights of linear interpolation."""
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])


def _penalty(ages: Floats, size: int) -> Floats:
    """Steps of f have a variance of 1 for ten years, and more in infancy."""
    gaps = np.diff(ages) / 10 + np.diff(np.log1p(ages))
    steps = np.diff(np.eye(len(ages)), axis=0) / np.sqrt(gaps)[:, None]
    penalty = np.eye(size)
    penalty[: len(ages), : len(ages)] = steps.T @ steps + 1e-9 * np.eye(len(ages))
    return penalty


def pilot_fit(rows: UsableRows, knots: Floats | None = None, trend: bool = True) -> PilotFit:
    """`knots` and `trend` keep the curve to the shapes that a rate is allowed."""
    # A zero says that the value is below its standard error, not that it is zero.
    level = np.maximum(rows.value, rows.std / 2)
    y, widths = np.log(level), np.ptp(rows.ages, axis=1)
    variance = np.minimum(rows.std / level, 2.0) ** 2 + _LEAST_NOISE**2 + (widths / 100) ** 2
    first = max(np.searchsorted(_AGES, rows.age.min(), "right") - 1, 0)
    ages = _AGES[first : np.searchsorted(_AGES, rows.age.max()) + 1]
    if knots is not None:
        ages = knots
    elif np.ptp(rows.age) == 0:
        ages = rows.age[:1]
    mean_time = float(rows.time.mean())
    # A covariate that does not vary cannot be told from the level.
    x = np.column_stack([trend * (rows.time - mean_time) / 30, rows.differences])
    x[:, 1:] *= (np.ptp(x[:, 1:], axis=0) > 0) / np.maximum(np.abs(x[:, 1:]).max(axis=0), 1e-300)
    _, node = np.unique(rows.node, return_inverse=True)
    n_nodes = node.max() + 1
    shrinking = _NODE_STD**-2 if n_nodes > 1 else np.inf  # a lone node has no effect
    used = (
        slice(None) if len(y) <= _MOST_ROWS else np.random.default_rng(0).choice(len(y), _MOST_ROWS)
    )
    design = np.column_stack([hats(rows.age[used], ages), x[used]])
    penalty = _penalty(ages, design.shape[1])

    weights = 1 / variance
    for _ in range(_ROUNDS):
        w, weighted = weights[used], design * weights[used, None]
        # The nodes' block of the normal equations is diagonal, and is eliminated.
        diagonal = np.bincount(node[used], w, n_nodes) + shrinking
        border = np.array([np.bincount(node[used], column, n_nodes) for column in weighted.T])
        sums = np.bincount(node[used], w * y[used], n_nodes)
        normal = weighted.T @ design - (border / diagonal) @ border.T
        b = np.linalg.solve(normal + penalty, weighted.T @ y[used] - border @ (sums / diagonal))
        effects = (sums - border.T @ b) / diagonal
        fitted = np.interp(rows.age, ages, b[: len(ages)]) + x @ b[len(ages) :] + effects[node]
        squares = (y - fitted) ** 2 / variance
        scale = max(float(np.median(squares)) / 0.455, 1.0)
        weights = 1 / (scale * variance) / (1 + squares / (6 * scale))

    spent = np.trace(np.linalg.solve(normal + penalty, normal))
    spent += np.sum(np.bincount(node[used], w, n_nodes) / diagonal)
    child_of_node = np.full(n_nodes, NONE)
    child_of_node[node] = rows.child
    children = np.unique(rows.child[rows.child > NONE])
    return PilotFit(
        ages=ages,
        logs=b[: len(ages)],
        times=(float(rows.times.min()), mean_time, float(rows.times.max())),
        slope=float(b[len(ages)]) / 30,
        rows=rows,
        expected=np.exp(fitted),
        residuals=(y - fitted) * np.sqrt(len(y) / max(len(y) - spent, 1.0)),
        child_effects=np.array([effects[child_of_node == child].mean() for child in children]),
    )
