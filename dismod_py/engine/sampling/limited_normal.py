"""A density exp(-g'δ - δ'Hδ / 2) with linear limits and absolute values, made ready for drawing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.engine.objective.terms import KINK_WEIGHT
from dismod_py.engine.sampling.expansion import is_flat, main_parts
from dismod_py.engine.sampling.expectation_propagation import (
    Sites,
    added_precision,
    normal,
    propagate,
)
from dismod_py.engine.sampling.truncated import Truncated

_RIDGE = 1e-14
_NO_ROOM = 1e-7  # in standard deviations
# Limits that cut off less than the first each, and the second together, are kept by drawing again.
_RARELY_MET, _REDRAWN = 0.01, 0.5


class Quadratic(NamedTuple):
    gradient: Floats
    hessian: Floats
    gauss: Floats  # positive semidefinite, and near the Hessian
    stiffness: Floats  # about 1 / variance of each δ, if the others were known


def _null_space(rows: Floats) -> Floats:
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, vectors = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return vectors[np.count_nonzero(values > 1e-12) :].T


def _definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _with_ridge(matrix: Floats) -> Floats:
    """A matrix that is positive semidefinite but for rounding, made definite."""
    ridge = _RIDGE
    while not _definite(shifted := matrix + ridge * np.eye(len(matrix))):
        ridge *= 10.0
    return shifted + ridge * np.eye(len(matrix))


def _convex(hessian: Floats, gauss: Floats, gradient: Floats, sites: Sites) -> tuple[Floats, bool]:
    """The Hessian, with the Gauss-Newton curvature along the directions in which it bends down.

    That it may do behind a limit. The directions are the axes of the posterior that `gauss` gives,
    so that those which a limit holds tightly leave the others alone. Also says whether it bends
    down more than limits make up for.
    """
    if _definite(hessian):
        return hessian, False
    metric = _with_ridge(gauss) + 1e-7 * np.eye(len(gauss))
    root = normal(metric, -gradient, sites, propagate(metric, -gradient, sites))[1]
    values, vectors = np.linalg.eigh(root.T @ hessian @ root)
    axes = root @ vectors[:, values <= 0]
    lift = np.einsum("ij,ij->j", axes, gauss @ axes) - values[values <= 0]
    duals = np.linalg.solve(root.T, vectors[:, values <= 0])
    return _with_ridge(hessian + (duals * lift) @ duals.T), bool(values[0] < -1.0)


class LimitedNormal:
    """δ = 0 must respect the limits. Work is done in y, where δ = basis y keeps the equalities."""

    def __init__(self, quadratic: Quadratic, sites: Sites, noise: float) -> None:
        """`noise` is the error of the Hessian's eigenvalues, once its diagonal is scaled to 1."""
        self._unit = 1.0 / np.sqrt(quadratic.stiffness)
        lengths = np.linalg.norm(sites.slopes * self._unit, axis=1)
        equal = sites.upper - sites.lower <= _NO_ROOM * lengths
        self._turn = _null_space(sites.slopes[equal & (lengths > 0)] * self._unit)
        self._basis = basis = self._unit[:, None] * self._turn
        sites = replace(sites, slopes=sites.slopes @ basis)
        real = sites.kink | np.isfinite(sites.lower) | np.isfinite(sites.upper)
        sites = sites.take(real & ~equal & (np.linalg.norm(sites.slopes, axis=1) > 1e-10 * lengths))

        gradient, gauss = quadratic.gradient @ basis, basis.T @ quadratic.gauss @ basis
        exact = basis.T @ quadratic.hessian @ basis
        hessian, self.bends_down = _convex(exact, gauss, gradient, sites)
        """Whether δ = 0 is a saddle, and no minimum."""
        stand_ins = propagate(hessian, -gradient, sites)
        kinks, on_kinks = sites.take(sites.kink), stand_ins.take(sites.kink)
        of_kinks, of_all = added_precision(kinks, on_kinks), added_precision(sites, stand_ins)
        self.unlimited = self._flat(hessian + of_all, gauss + of_all, noise)
        """The δ along a direction that nothing holds. If there are any, draws mean nothing."""

        self._limits, on_limits = sites.take(~sites.kink), stand_ins.take(~sites.kink)
        walls = self._walls(on_limits.cut)
        pull = on_kinks.pull @ kinks.slopes - gradient
        parts = self._limits.take(walls), on_limits.take(walls)
        self._truncated = Truncated(hessian + of_kinks, pull, *parts)

        y = self._truncated.centre
        moved = np.abs(kinks.offset + kinks.slopes @ y) - np.abs(kinks.offset)
        self.gain = -float(y @ (gradient + 0.5 * hessian @ y) + KINK_WEIGHT * moved.sum())
        """By how much the log density is higher at the mean than at δ = 0."""
        pressed = np.diag((gradient * (np.abs(gradient) > 1e-3)) ** 2)
        self.undetermined = self._flat(
            hessian + of_kinks + pressed, gauss + of_kinks + pressed, noise
        )
        """The δ along a direction in which the density is level between its limits."""

    def _flat(self, hessian: Floats, gauss: Floats, noise: float) -> Ints:
        values, vectors = np.linalg.eigh(hessian)
        flat = [
            main_parts(self._turn @ vector)
            for value, vector in zip(values[values <= 1e-5], vectors.T, strict=False)
            if is_flat(value, vector @ gauss @ vector, max(noise, 10.0 * _RIDGE))
        ]
        return np.array(list(dict.fromkeys(k for part in flat for k in part)), np.int64)

    @staticmethod
    def _walls(cut: Floats) -> Bools:
        """The limits that the chains must know of."""
        order, walls = np.argsort(cut, kind="stable"), ~(cut < _RARELY_MET)
        walls[order[np.cumsum(np.maximum(cut[order], 0.0)) > _REDRAWN]] = True
        return walls

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(draw, δ), for those of `count` tries that are within the limits."""
        y, limits = self._truncated.draw(count, rng), self._limits
        values = limits.offset + y @ limits.slopes.T
        rounding = 1e-9 * np.linalg.norm(limits.slopes, axis=1)
        least = np.minimum(limits.lower, limits.offset) - rounding
        most = np.maximum(limits.upper, limits.offset) + rounding
        return y[((values >= least) & (values <= most)).all(axis=1)] @ self._basis.T
