"""The Hessian H of the Laplace objective in the fixed effects, from differences of its gradient.

`by_columns` takes one gradient or more for each fixed effect. `by_lanczos` takes a few dozen at
most, however many there are, because the Gauss-Newton matrix B is nearly H already. With B = L L',
Lanczos' method finds orthonormal S along which E = L^-1 (H - B) L^-T is largest, at one gradient
for each column of E S. Then

    H ≈ B + L (S S'E + E S S' - S S'E S S') L',

which is exact along those directions. It goes on until what is left of E is small.
"""

import copy
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.engine.fitting.outer_problem import OuterProblem, Trial
from dismod_py.engine.kernels import layout
from dismod_py.engine.objective.laplace import EXACT_INNER_TOLERANCE, Laplace, Point
from dismod_py.engine.objective.terms import KINK_WEIGHT, DataTerms, Joint, Priors
from dismod_py.engine.sampling.expectation_propagation import inverse_root

Counting = Callable[[range], Iterable[int]]
Terms = TypeVar("Terms", DataTerms, Priors)

WIDE = 0.7
"""A standard deviation of log(value + eta), with all others known, that may be far from normal."""

# Steps are in units of about one standard deviation.
_FORWARD_STEP, _CENTRAL_STEP = 1e-6, 3e-5
_EXTRAPOLATION_STEPS = 0.2 / 2.0 ** np.arange(9)
_AT_CORNER = 1e-5
_FEW = 32  # fixed effects, for which Lanczos' method would save nothing
# How much the other variables inflate a variance. Beyond the first, forward differences leave the
# inverse too few digits for `hes_fixed`; beyond the second, a direction may be flat.
_ILL_CONDITIONED, _NEARLY_FLAT = 1e4, 1e7
_MOST_KEPT = 10_000_000  # fixed effects times entries of the random effects' Hessian
_LEAST_PROBES = 4
# Of |E s| for a new direction s. A variance is then off by up to twice this share in the worst
# direction, and the widths of intervals by a few percent.
_NEGLIGIBLE_ERROR = 0.12


class Hessian(NamedTuple):
    matrix: Floats
    noise: float
    """The error of an eigenvalue, once the diagonal is scaled to 1: from the lack of symmetry."""
    of_kinks: Floats
    """What the absolute values add, away from their corners, because their residuals are curved."""


def gradient_of_kinks(problem: OuterProblem, centre: Trial, trial: Trial) -> Floats:
    """At `trial`, with each residual keeping the sign that it has at `centre`."""
    residuals = centre.rows[: problem.n_kinks]
    signs = np.sign(residuals) * (np.abs(residuals) > _AT_CORNER)
    return KINK_WEIGHT * signs @ trial.jacobian[: problem.n_kinks]


class Differences:
    """Products of H with a direction, in two rows: for the smooth part, and for the kinks.

    `centre` must have the exact optimal random effects, and `problem` no bounds.
    """

    def __init__(self, laplace: Laplace, problem: OuterProblem, centre: Trial) -> None:
        self.laplace, self.problem, self.centre = laplace, problem, centre
        self.size, self._unit = len(centre.xi), 1.0 / np.sqrt(problem.stiffness(centre))
        self._at_centre = self._gradients(centre)

    def _gradients(self, trial: Trial) -> Floats:
        return np.array([trial.gradient, gradient_of_kinks(self.problem, self.centre, trial)])

    def _slope(self, direction: Floats, step: float, *tolerance: float) -> Floats:
        """The one-sided difference quotient, or NaN."""
        centre = self.centre
        xi = centre.xi + step * direction
        trial = self.problem.evaluate(xi, centre, *tolerance)
        if trial is None:
            return np.full((2, len(xi)), np.nan)
        rounded_step = (xi - centre.xi) @ direction / (direction @ direction)
        return (self._gradients(trial) - self._at_centre) / rounded_step

    def forward(self, direction: Floats) -> Floats:
        """About six digits, for one gradient."""
        slope = self._slope(direction, _FORWARD_STEP)
        return self.central(direction) if np.isnan(slope).any() else slope

    def central(self, direction: Floats) -> Floats:
        """About eight, for two; on one side only where the model is undefined on the other."""
        slopes = {step: self._slope(direction, step) for step in (_CENTRAL_STEP, -_CENTRAL_STEP)}
        for step, slope in slopes.items():
            if np.isnan(slopes[-step]).any():
                return 2.0 * slope - self._slope(direction, 2.0 * step)
        return 0.5 * (slopes[_CENTRAL_STEP] + slopes[-_CENTRAL_STEP])

    def extrapolated(self, direction: Floats) -> Floats:
        """Nearly all, for 18, by Ridders' method: the Richardson extrapolation that moved least."""
        best, least = None, 1e-7
        previous: list[Floats] = []
        for step in _EXTRAPOLATION_STEPS:
            sides = (self._slope(direction, side, EXACT_INNER_TOLERANCE) for side in (step, -step))
            row = [0.5 * np.add(*sides)]
            for order, coarser in enumerate(previous, start=1):
                row.append(row[-1] + (row[-1] - coarser) / (4.0**order - 1.0))
                error = float(np.abs((row[-1] - coarser)[0] * self._unit).max())
                if error < least:
                    best, least = row[-1], error
            previous = row
        return self.central(direction) if best is None else best

    def columns(
        self, product: Callable[[Floats], Floats], wanted: Bools, counting: Counting
    ) -> Floats:
        """(smooth part or kinks, wanted variable, variable), by one of the three methods above."""
        indices, axis = np.flatnonzero(wanted), np.arange(self.size)
        columns = np.zeros((2, len(indices), self.size))
        for k in counting(range(len(indices))):
            unit = self._unit[indices[k]]
            columns[:, k] = product(unit * (axis == indices[k])) / unit
        return columns

    def columns_in_one_sweep(self, counting: Counting) -> Floats | None:
        """All columns as `forward` gives them, but without solving for the random effects again.

        With U = F_uu and W its inverse, the gradient of log det U / 2 is tr(W U_j) / 2. Each step
        keeps the centre's W, and shows how U and W change. What that leaves out, tr(W_i U_j) / 2,
        is added at the end. None if those changes are too many to keep, or a step is undefined.
        """
        centre, free, inner = self.centre, self.laplace.free, self.centre.point.inner
        if inner is None or not inner.converged or self.size * inner.hessian.size > _MOST_KEPT:
            return None
        arrow, point = free.arrow, centre.point
        inverse = arrow.factor(arrow.pinned(inner.hessian, arrow.padding)).inverse()
        copies = np.ones(inverse.shape)  # of each entry of a strip, in the whole matrix
        arrow.split(copies)[1][...] = 2.0
        columns = np.zeros((2, self.size, self.size))
        of_hessian, of_inverse = np.zeros((2, self.size, inverse.size))
        for k in counting(range(self.size)):
            xi, x = centre.xi.copy(), point.x.copy()
            xi[k] += _FORWARD_STEP * self._unit[k]
            x[free.fixed], step = self.problem.to_theta(xi), xi[k] - centre.xi[k]
            u = point.u + point.u_slopes[:, k] * centre.stretch[k] * step
            if (nearby := self.laplace.evaluate_nearby(x, u, inner.held, inverse)) is None:
                return None
            moved, new_hessian, new_inverse = nearby
            gradients = self._gradients(self.problem.trial_at(moved, xi))
            columns[:, k] = (gradients - self._at_centre) / step
            of_hessian[k] = (copies * (new_hessian - inner.hessian)).ravel() / step
            of_inverse[k] = (new_inverse - inverse).ravel() / step
        columns[0] += 0.5 * of_inverse @ of_hessian.T
        return columns


def _symmetric(columns: Floats, least_noise: float = 1e-10) -> Hessian:
    matrix, kinks = columns[0], np.nan_to_num(columns[1])
    scale = np.sqrt(np.abs(np.diagonal(matrix))) + 1e-150
    lopsided = np.nan_to_num((matrix - matrix.T) / scale / scale[:, None])
    seen = float(np.sqrt((lopsided**2).sum(axis=0).max(initial=0.0)))
    noise = min(max(seen, least_noise), 1e-6)
    return Hessian(0.5 * (matrix + matrix.T), noise, 0.5 * (kinks + kinks.T))


def to_all_digits(differences: Differences, counting: Counting) -> Hessian:
    everything = np.ones(differences.size, bool)
    return _symmetric(differences.columns(differences.extrapolated, everything, counting), 1e-13)


def by_columns(differences: Differences, counting: Counting, precise: bool) -> Hessian:
    """If `precise`, by central differences where forward ones could blur the inverse."""
    central = precise and _whitening(differences.centre.curvature, _ILL_CONDITIONED) is None
    columns = None if central else differences.columns_in_one_sweep(counting)
    if columns is None:
        product = differences.central if central else differences.forward
        columns = differences.columns(product, np.ones(differences.size, bool), counting)
    return _symmetric(columns)


def _metric(differences: Differences, smooth: Floats) -> Floats:
    """About the posterior's precision: an absolute value counts as half the square."""
    kinks = differences.centre.jacobian[: differences.problem.n_kinks]
    return smooth + kinks.T @ kinks


def _whitening(matrix: Floats, most_inflation: float) -> Floats | None:
    """L^-T, for matrix = L L'. None if some variance is beyond that many times 1 / its diagonal."""
    scale = np.sqrt(np.diagonal(matrix))
    try:
        root = inverse_root(matrix / scale / scale[:, None])
    except np.linalg.LinAlgError:
        return None
    return root / scale[:, None] if ((root**2).sum(axis=1) < most_inflation).all() else None


def _with_observed_weights(terms: Terms, means: Floats, residuals: Floats) -> Terms:
    """Terms whose Gauss-Newton weights are the curvature of these, or zero where it is negative.

    With q = r² / (ν - 2), Student's t has the weight w / (1 + q), which makes for safe steps, but
    the curvature w (1 - q) / (1 + q)². That is the weight at q (3 + q) / (1 - q), so each target is
    moved that far away.
    """
    observations = terms.likelihood.observations.copy()
    q = residuals**2 / (observations["nu"] - 2.0)
    location = np.where(observations["is_log"], np.log(means + observations["eta"]), means)
    further = np.sqrt((3.0 + q) / np.maximum(1.0 - q, 1e-6))
    moved = location + (observations["target"] - location) * further
    heavy_tailed = observations["density"] == layout.STUDENTS
    observations["target"][heavy_tailed] = moved[heavy_tailed]
    other = copy.copy(terms)
    other.likelihood = terms.likelihood._replace(observations=observations)
    return other


def gauss_newton(laplace: Laplace, point: Point) -> Floats:
    """The point's own matrix would make intervals a tenth too narrow for Student's t."""
    joint = copy.copy(laplace.joint)
    densities = (terms.likelihood.observations["density"] for terms in (joint.data, joint.priors))
    if not any((density == layout.STUDENTS).any() for density in densities):
        return point.curvature
    outputs, rows = joint.sweep(layout.VALUES, point.x).outputs, len(joint.data.random)
    joint.data = _with_observed_weights(joint.data, outputs.mean[:rows], outputs.residual[:rows])
    joint.priors = _with_observed_weights(
        joint.priors, outputs.mean[rows:], outputs.residual[rows:]
    )
    sums = joint.sweep(layout.OUTER, point.x, laplace.free.arrow.zeros()).sums
    return laplace.gauss_newton(sums, point.inner)


def _scales_a_density(joint: Joint) -> Bools:
    """By fixed effect: mulstd and noise multipliers, of which Gauss-Newton knows little."""
    used = [terms.likelihood.noise_variables for terms in (joint.data, joint.priors)]
    return np.isin(joint.free.fixed, np.concatenate(used))


def _lanczos(error_along: Callable[[Floats], Floats], size: int) -> tuple[Floats, Floats] | None:
    """S', and (E S)' for the smooth part and for the kinks. None if a product is undefined."""
    rng = np.random.default_rng(0)
    directions, products = np.zeros((0, size)), np.zeros((2, 0, size))
    following, quiet = rng.standard_normal(size), 0
    while len(directions) < size and (quiet < 2 or len(directions) < _LEAST_PROBES):
        direction = following / np.linalg.norm(following)
        product = error_along(direction)
        if not np.isfinite(product).all():
            return None
        following = product.sum(axis=0) - (directions @ product.sum(axis=0)) @ directions
        quiet = quiet + 1 if np.linalg.norm(following) < _NEGLIGIBLE_ERROR else 0
        directions = np.vstack([directions, direction])
        products = np.concatenate([products, product[:, None]], axis=1)
        following += 1e-9 * rng.standard_normal(size)  # in case E has no more directions
        for _ in range(2):
            following -= (directions @ following) @ directions
    return directions, products


def by_lanczos(differences: Differences, logged: Bools, counting: Counting) -> Hessian:
    """Good to a few percent in every standard deviation. `logged` is by fixed effect.

    Variables that the Gauss-Newton matrix cannot stand for get columns of their own. If the rest
    may have a flat direction, all do, so that it can be found and named.
    """
    laplace, centre, size = differences.laplace, differences.centre, differences.size
    if size <= _FEW:
        return by_columns(differences, counting, precise=False)
    start = gauss_newton(laplace, centre.point) * np.outer(centre.stretch, centre.stretch)
    metric = _metric(differences, start)
    rest = (np.diagonal(metric) > np.where(logged, WIDE**-2, 0.0)) & ~_scales_a_density(
        laplace.joint
    )
    block = np.ix_(rest, rest)
    whitening = _whitening(metric[block], _NEARLY_FLAT) if rest.any() else None
    if whitening is None:
        return by_columns(differences, counting, precise=False)

    def error_along(whitened: Floats) -> Floats:
        direction = np.zeros(size)
        direction[rest] = whitening @ whitened
        product = differences.forward(direction)
        product[0] -= start @ direction
        return product[:, rest] @ whitening

    if (probes := _lanczos(error_along, len(whitening))) is None:
        return by_columns(differences, counting, precise=False)
    (directions, products), root = probes, metric[block] @ whitening
    half = products - 0.5 * (products @ directions.T) @ directions
    correction = (root @ directions.T) @ (half @ root.T)
    parts = np.array([start, np.zeros_like(start)])
    parts[:, block[0], block[1]] += correction + correction.transpose(0, 2, 1)
    if not rest.all():
        columns = differences.columns(differences.forward, ~rest, counting)
        parts[:, :, ~rest] = columns.transpose(0, 2, 1)
        parts[:, ~rest] = columns
    return _symmetric(parts, least_noise=1e-8)
