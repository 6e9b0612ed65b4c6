"""The likelihood of the rows.

A row's count is binomial or Poisson with the mean n exp(η + ε). Here η is the model's log value
with the study's effect, and ε ~ N(0, τ²) is the row's own scatter, which is set to its mode. The
row's deviance d is twice the negative log density of the count and of ε, less its least value.
The row costs d / 2 up to d = 9, three standard errors, and grows only as log d from there on, so
that a mistyped row does little harm.
"""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.hierarchy.problem import Measurements

_OUTLYING = 9.0


def count_deviance(rows: Measurements, log_mean: Floats) -> Floats:
    """Twice the log likelihood ratio of the row's own value against exp(log_mean)."""
    k, n, mean = rows.cases, rows.size, np.exp(log_mean)
    others = np.where(rows.binomial, n - k, 1.0)
    with np.errstate(all="ignore"):
        of_cases = np.where(k > 0, k * (np.log(k / n) - log_mean), 0.0)
        of_others = others * (np.log1p(-k / n) - np.log1p(-mean))
    return 2 * np.maximum(of_cases + np.where(rows.binomial, of_others, n * mean - k), 0.0)


def _mode(rows: Measurements, eta: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """η + ε, and the count's curvature there. The slope is convex and rising, so Newton's method
    converges from any start above the mode."""
    k, binomial = rows.cases, rows.binomial.astype(float)
    exposure = rows.size - k * binomial
    observed = np.log(np.maximum(k, 1e-300) / rows.size)
    most = k + np.clip(eta - observed, 0.0, 30.0 + np.abs(eta)) / variance
    ceiling = np.log(np.maximum(most, 1e-300) / (exposure + binomial * most))
    mode = np.minimum(np.minimum(eta + k * variance, np.maximum(eta, observed)), ceiling)
    mode = np.where(rows.binomial, np.minimum(mode, -1e-12), mode)
    for _ in range(60):
        mean = np.exp(mode)
        free = 1 - binomial * mean
        expected = exposure * mean / free
        step = (expected - k + (mode - eta) / variance) / (expected / free + 1 / variance)
        mode = mode - step
        if not (np.abs(step) > 1e-7 * free).any():
            break
    return mode, np.maximum(expected / free, 1e-100)


@dataclass(frozen=True)
class RowTerms:
    """Near η, a row acts as an observation of η + `residual` with the variance
    1 / `information` + τ², that counts `trust` times."""

    deviance: Floats
    residual: Floats
    information: Floats
    trust: Floats
    cost: Floats

    def weights(self, variance: Floats) -> Floats:
        return self.trust / (1 / self.information + variance)


def row_terms(rows: Measurements, eta: Floats, variance: Floats) -> RowTerms:
    """`variance` is τ²."""
    mode, information = _mode(rows, eta, variance)
    mean = np.exp(mode)
    expected = np.where(rows.binomial, information * (1 - mean), rows.size * mean)
    residual = mode - eta + (rows.cases - expected) / information
    deviance = count_deviance(rows, mode) + (mode - eta) ** 2 / variance
    excess = np.maximum(deviance / _OUTLYING, 1.0)
    cost = (np.minimum(deviance, _OUTLYING) + _OUTLYING * np.log(excess)) / 2
    return RowTerms(deviance, residual, information, 1 / excess, cost)
