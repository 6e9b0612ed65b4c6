"""dismod_at's draws: normal, without limits, and the random effects independent of the fixed."""

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.engine.objective.inner import InnerProblem
from dismod_py.engine.objective.laplace import EXACT_INNER_TOLERANCE
from dismod_py.engine.sampling.expansion import Expansion, Flat, is_flat, main_parts


def _hessian_root(at: Expansion, held: Bools) -> Floats:
    """The Cholesky factor of the fixed effects' Hessian, without the `held` ones."""
    if at.hessian is None:
        raise at.flat_random(at.random_hessian)
    moving = np.ix_(~held, ~held)
    matrix, variables = at.hessian.matrix[moving], at.fixed[~held]
    unsound = ~(np.diagonal(matrix) > 0)
    if unsound.any() or not np.isfinite(matrix).all():
        raise Flat("fixed", variables[unsound] if unsound.any() else variables)
    scale = np.sqrt(np.diagonal(matrix))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    if len(values):
        direction = vectors[:, 0] / scale
        gauss = direction @ at.centre.curvature[moving] @ direction
        if is_flat(values[0], gauss, at.hessian.noise):
            raise Flat("fixed", variables[main_parts(vectors[:, 0])])
    return np.linalg.cholesky(matrix).astype(float)


class AsymptoticNormal:
    """Make and use it with numpy's floating-point warnings off."""

    def __init__(self, at: Expansion, lagrange: Floats) -> None:
        """If the Hessian is flat, variables on a bound are held. Raises Flat if it still is."""
        self._at = at
        self.held = np.zeros(len(at.fixed), bool)
        """By `at.fixed`: those that keep their fitted value in every draw."""
        try:
            self._root = _hessian_root(at, self.held)
        except Flat as flat:
            if flat.effects != "fixed" or not (on_bounds := at.on_bounds(lagrange)).any():
                raise
            self.held, self._root = on_bounds, _hessian_root(at, on_bounds)

    @property
    def rcond(self) -> float:
        """dismod_at's reciprocal condition number: the least pivot over the largest."""
        pivots = np.diagonal(self._root) ** 2
        return float(pivots.min() / pivots.max()) if len(pivots) else 1.0

    def _draw_random(self, count: int, rng: np.random.Generator) -> Floats:
        """Around the optimum without bounds."""
        at = self._at
        free, everywhere = at.free, np.full(len(at.x), np.inf)
        iterations = max(at.problem.settings.max_num_iter_random, 100)
        inner = InnerProblem(at.joint, -everywhere, everywhere, iterations)
        optimum = inner.solve(at.x, [free.padded(at.x)], EXACT_INNER_TOLERANCE)
        if optimum is None or not optimum.converged:
            raise at.flat_random(at.random_hessian if optimum is None else optimum.hessian)
        noise = optimum.factor.draw(rng.standard_normal((count, free.arrow.size)).T)
        return (optimum.u[:, None] + noise)[free.arrow.columns].T

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(draw, variable). Nothing is clipped."""
        at, root, moving = self._at, self._root, ~self.held
        draws = np.tile(at.x, (count, 1))
        xi = np.tile(at.centre.xi, (count, 1))
        xi[:, moving] += np.linalg.solve(root.T, rng.standard_normal((count, len(root))).T).T
        draws[:, at.fixed[moving]] = at.outer.to_theta(xi)[:, moving]
        if len(at.free.random):
            draws[:, at.free.random] = self._draw_random(count, rng)
        return draws
