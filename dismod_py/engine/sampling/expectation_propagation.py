"""Expectation propagation: a normal stand-in for each limit and each absolute value.

The density is  exp(-y'Py / 2 + b'y)  times one *site* for each row of s = offset + A y: either the
indicator of lower <= s <= upper, or exp(-sqrt(2) |s|). Each site gets the factor
exp(-tau (A y)² / 2 + nu A y) that, beside all other stand-ins, gives s the mean and variance that
the site itself would. That holds even where P has no curvature, and the site alone holds s.
"""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.engine.model.structure import Columns
from dismod_py.engine.objective.terms import KINK_WEIGHT

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_DEPTH = 25.0  # of the log density, below its top, to which moments are integrated
_MAX_ROUNDS = 200
_DAMPING = 0.6
_SETTLED = 2e-3
_MAX_PRECISION = 1e13  # limits that leave no room at all would drive tau to overflow


@dataclass(frozen=True)
class Sites(Columns):
    slopes: Floats  # A
    offset: Floats
    lower: Floats
    upper: Floats
    kink: Bools


@dataclass(frozen=True)
class StandIns(Columns):
    precision: Floats  # tau
    pull: Floats  # nu
    cut: Floats  # the share of the mass that a limit takes away


def level_interval(slope: Floats, bend: Floats, depth: Floats | float) -> tuple[Floats, Floats]:
    """The t for which slope t + bend t² / 2 <= depth. Accurate also where bend is all but zero."""
    total = np.abs(slope) + np.sqrt(slope**2 + 2.0 * bend * depth)
    near, far = 2.0 * depth / total, total / bend
    return np.where(slope > 0, -far, -near), np.where(slope > 0, near, far)


def _piece(bend: Floats, pull: Floats, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    """The log mass, mean and variance of exp(-bend s² / 2 + pull s) between the limits."""
    top = np.clip(pull / bend, lower, upper)
    slope = bend * top - pull
    left, right = level_interval(slope, bend, _DEPTH)
    left, right = np.maximum(left, lower - top), np.minimum(right, upper - top)
    t = 0.5 * ((left + right)[:, None] + (right - left)[:, None] * _NODES)
    mass = _WEIGHTS * np.exp(-t * (slope[:, None] + 0.5 * bend[:, None] * t))
    total = mass.sum(axis=1)
    mean = (mass * t).sum(axis=1) / total
    variance = (mass * (t - mean[:, None]) ** 2).sum(axis=1) / total
    log_mass = top * (pull - 0.5 * bend * top) + np.log(0.5 * (right - left) * total)
    return log_mass, top + mean, variance


def _tilted(sites: Sites, bend: Floats, pull: Floats) -> tuple[Floats, ...]:
    """As `_piece`, in A y, with each site in place of its stand-in."""
    zero, weight = -sites.offset, KINK_WEIGHT * sites.kink
    lower = np.where(sites.kink, zero, sites.lower + zero)
    log_mass, mean, variance = _piece(bend, pull - weight, lower, sites.upper + zero)
    k = sites.kink
    left = _piece(bend[k], pull[k] + KINK_WEIGHT, sites.lower[k], zero[k])
    share = 0.5 + 0.5 * np.tanh(0.5 * (left[0] - log_mass[k]) - KINK_WEIGHT * zero[k])
    gap = left[1] - mean[k]
    variance[k] += share * (left[2] - variance[k] + (1.0 - share) * gap**2)
    mean[k] += share * gap
    return log_mass, mean, variance


def added_precision(sites: Sites, stand_ins: StandIns) -> Floats:
    return (sites.slopes.T * stand_ins.precision) @ sites.slopes


def inverse_root(matrix: Floats) -> Floats:
    """The upper triangular R with R R' = matrix^-1."""
    return _triangular_inverse(np.asarray(np.linalg.cholesky(matrix).T, float))


def _triangular_inverse(upper: Floats) -> Floats:
    """By halves, in a quarter of the time of a general inverse, and without loading scipy."""
    if len(upper) <= 64:
        return np.asarray(np.linalg.inv(upper), float)
    half, inverse = len(upper) // 2, np.zeros(upper.shape)
    inverse[:half, :half] = first = _triangular_inverse(upper[:half, :half])
    inverse[half:, half:] = second = _triangular_inverse(upper[half:, half:])
    inverse[:half, half:] = -first @ upper[:half, half:] @ second
    return inverse


def normal(
    precision: Floats, pull: Floats, sites: Sites, stand_ins: StandIns
) -> tuple[Floats, Floats]:
    """The mean, and a square root of the covariance, with the stand-ins for the sites."""
    matrix = precision + added_precision(sites, stand_ins)
    matrix[np.diag_indices_from(matrix)] *= 1.0 + 1e-13
    root = inverse_root(matrix)
    return root @ (root.T @ (pull + stand_ins.pull @ sites.slopes)), root


def propagate(precision: Floats, pull: Floats, sites: Sites) -> StandIns:
    """`precision` is positive definite, if barely, and a unit of y about a standard deviation."""
    slack = np.minimum(sites.offset - sites.lower, sites.upper - sites.offset)
    lengths = (sites.slopes**2).sum(axis=1)
    first = 1.0 / np.where(sites.kink, 1.0 + sites.offset**2, lengths + 100.0 * slack**2)
    now = StandIns(first, np.zeros(len(first)), np.zeros(len(first)))
    for _ in range(_MAX_ROUNDS if len(first) else 0):
        centre, root = normal(precision, pull, sites, now)
        mean, variance = sites.slopes @ centre, ((sites.slopes @ root) ** 2).sum(axis=1)
        bend = np.maximum(1.0 / variance - now.precision, 1e-9 / variance)
        rest = mean / variance - now.pull
        log_mass, wanted_mean, wanted_variance = _tilted(sites, bend, rest)
        tau = np.clip(1.0 / wanted_variance - bend, 0.0, _MAX_PRECISION / lengths)
        nu = wanted_mean * (tau + bend) - rest
        whole = 0.5 * (rest**2 / bend + np.log(2.0 * np.pi / bend))
        now = StandIns(
            now.precision + _DAMPING * (tau - now.precision),
            now.pull + _DAMPING * (nu - now.pull),
            -np.expm1(log_mass - whole),
        )
        error = np.abs(wanted_mean - mean) / np.sqrt(variance)
        if (error + np.abs(np.log(wanted_variance / variance))).max() < _SETTLED:
            break
    return now
