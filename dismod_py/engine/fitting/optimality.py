"""How far a point is from a solution of the outer problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.fitting.outer_problem import OuterProblem, Trial
from dismod_py.engine.objective.terms import KINK_WEIGHT

_TOUCHING = 1e-4  # in standard deviations


@dataclass(frozen=True)
class Multipliers:
    """Positive at an upper limit, and negative at a lower one."""

    bounds: Floats
    rows: Floats


@dataclass(frozen=True)
class Distance:
    error: float  # the largest violation of stationarity or complementarity
    infeasibility: float
    decrease: float  # by how much a Newton step predicts that the objective can still fall


def _slack(values: Floats, lower: Floats, upper: Floats, multipliers: Floats) -> Floats:
    """The distance to the limit that each multiplier belongs to; zero if there is no such limit."""
    slack = np.abs(np.where(multipliers > 0, upper - values, values - lower))
    return np.where(np.isfinite(slack), slack, 0.0)


def _possible(lower: Floats, upper: Floats, multipliers: Floats) -> Floats:
    return np.where(np.isfinite(np.where(multipliers > 0, upper, lower)), multipliers, 0.0)


def _least_on_simplex(quadratic: Floats, linear: Floats) -> float:
    """The least w'Qw / 2 + linear'w over weights w >= 0 that sum to 1, by pairwise exchanges."""
    weights = np.eye(len(linear))[0]
    for _ in range(20 * (len(linear) - 1)):
        slopes = quadratic @ weights + linear
        into, out_of = np.argmin(slopes), np.argmax(np.where(weights > 0, slopes, -np.inf))
        bend = quadratic[into, into] - 2.0 * quadratic[into, out_of] + quadratic[out_of, out_of]
        move = min(weights[out_of], (slopes[out_of] - slopes[into]) / max(bend, 1e-300))
        weights[into] += move
        weights[out_of] -= move
    return float(abs(0.5 * weights @ quadratic @ weights) + linear @ weights)


def _across_a_crease(trial: Trial, other: Trial) -> bool:
    here, there = trial.point.inner, other.point.inner
    return here is not None and there is not None and not np.array_equal(here.held, there.held)


def distance(
    problem: OuterProblem, trial: Trial, multipliers: Multipliers, recent: Sequence[Trial] = ()
) -> Distance:
    """Where a random effect reaches its bound the objective has a crease, and no gradient need
    vanish at a minimum there. So `recent` points from across a crease join in, as in a bundle
    method: the predicted decrease is the least over mixtures of their gradients and this one.
    """
    k = problem.n_kinks
    kinks, limited = trial.rows[:k], (trial.rows[k:], problem.row_lower[k:], problem.row_upper[k:])
    on_kinks = np.clip(multipliers.rows[:k], -KINK_WEIGHT, KINK_WEIGHT)
    on_rows = _possible(*limited[1:], multipliers.rows[k:])
    on_bounds = multipliers.bounds
    residual = trial.gradient + on_bounds + np.concatenate([on_kinks, on_rows]) @ trial.jacobian
    bound_slack = _slack(trial.xi, problem.lower, problem.upper, on_bounds)
    row_slack = _slack(*limited, on_rows)
    kink_gaps = KINK_WEIGHT * np.abs(kinks) - on_kinks * kinks
    gaps = np.concatenate([np.abs(on_bounds) * bound_slack, kink_gaps, np.abs(on_rows) * row_slack])

    # A limit resists a step as a barrier does: by its multiplier over its slack.
    stiffness = np.concatenate(
        [
            KINK_WEIGHT / np.maximum(np.abs(kinks), 1e-8),
            np.where(limited[1] == limited[2], 1e8, np.abs(on_rows) / (row_slack + 1e-12)),
        ]
    )
    matrix = trial.curvature + (trial.jacobian.T * stiffness) @ trial.jacobian
    diagonal = np.abs(np.diagonal(matrix))
    matrix += np.diag(np.abs(on_bounds) / (bound_slack + 1e-30) + 1e-13 * diagonal + 1e-30)
    scale = np.sqrt(np.abs(np.diagonal(matrix)))
    bundle = [trial, *(other for other in recent if _across_a_crease(trial, other))]
    residuals = np.array([residual + other.gradient - trial.gradient for other in bundle]) / scale
    errors = np.array([o.smooth + o.gradient @ (trial.xi - o.xi) - trial.smooth for o in bundle])
    errors[0] = 0.0  # even if the value is undefined
    products = residuals @ np.linalg.solve(matrix / np.outer(scale, scale), residuals.T)
    return Distance(
        error=float(max(np.abs(residual).max(initial=0.0), gaps.max(initial=0.0))),
        infeasibility=float(problem.violations(trial).max(initial=0.0)),
        decrease=_least_on_simplex(products, np.abs(errors)) + float(gaps.sum()),
    )


def balancing(problem: OuterProblem, trial: Trial) -> Multipliers:
    """The multipliers that come nearest to making this point stationary, by least squares over the
    limits and kinks that it touches."""
    k, unit = problem.n_kinks, 1.0 / np.sqrt(problem.stiffness(trial))
    at_lower = trial.xi - problem.lower <= _TOUCHING * unit
    at_upper = problem.upper - trial.xi <= _TOUCHING * unit
    slack = np.minimum(trial.rows - problem.row_lower, problem.row_upper - trial.rows)
    slack[:k] = np.abs(trial.rows[:k])
    reach = np.linalg.norm(trial.jacobian * unit, axis=1)
    touched = (slack <= _TOUCHING * reach) & ~problem.surplus_sums(trial)
    rows, inside = np.zeros(len(trial.rows)), ~(at_lower | at_upper)
    rows[:k] = np.where(touched[:k], 0.0, KINK_WEIGHT * np.sign(trial.rows[:k]))
    if touched.any() and inside.any():
        pull = (trial.gradient + rows @ trial.jacobian) * unit
        slopes = trial.jacobian[touched] * unit
        rows[touched] = np.linalg.lstsq(slopes.T[inside], -pull[inside], rcond=None)[0]
    force = -(trial.gradient + rows @ trial.jacobian)
    return Multipliers(np.where(np.where(force > 0, at_upper, at_lower), force, 0.0), rows)


def active_only(problem: OuterProblem, trial: Trial, multipliers: Multipliers) -> Multipliers:
    """The multipliers, with exact zeros for limits that are not active.

    An interior point leaves each multiplier a little off zero. A limit is active if, without it,
    the force that it balances would carry the point a good part of the way there.
    """
    stiffness, bounds = problem.stiffness(trial), multipliers.bounds
    slack = _slack(trial.xi, problem.lower, problem.upper, bounds)
    rows = _possible(problem.row_lower, problem.row_upper, multipliers.rows)
    row_slack = _slack(trial.rows, problem.row_lower, problem.row_upper, rows)
    give = trial.jacobian**2 @ (1.0 / stiffness)
    return Multipliers(
        np.where(np.abs(bounds) > 0.1 * stiffness * slack, bounds, 0.0),
        np.where(np.abs(rows) * give > row_slack, rows, 0.0),
    )
