"""Negative log densities, with the derivatives that the Laplace objective needs.

A term is a function of a mean A and a noise effect E. Apart from the binomial it has the form
k log d(E) + psi(R), where R = (target - T(A)) / d(E), T is the identity or log(. + eta), and k is
1 if the density is normalised, else 0.
"""

import math
from typing import NamedTuple

from dismod_py.common.arrays import Record
from dismod_py.common.names import NoiseEffect
from dismod_py.engine.kernels.compiler import routine
from dismod_py.engine.kernels.layout import (
    BINOMIAL,
    CENSORED_GAUSSIAN,
    CENSORED_LAPLACE,
    GAUSSIAN,
    LAPLACE,
    SCALED_BY_NOISE,
    STUDENTS,
)

_ROOT_2 = math.sqrt(2.0)
_LOG_ROOT_2_PI = 0.5 * math.log(2.0 * math.pi)


class Loss(NamedTuple):
    """A term l(A, E). For a Laplace density, l leaves out sqrt(2) |R|."""

    value: float
    residual: float
    scale: float
    l_a: float
    l_aa: float
    l_aaa: float
    l_e: float
    l_ae: float
    l_aae: float
    # The Gauss-Newton matrix is  weight (r_a dA + r_e dE)^2 + noise_weight dE^2.
    r_a: float
    r_e: float
    weight: float
    noise_weight: float


@routine
def pooled(x: Loss, y: Loss) -> Loss:
    """The derivatives of the sum of two terms that share their mean, and have no noise effect."""
    weight = x.weight * x.r_a * x.r_a + y.weight * y.r_a * y.r_a
    l_a, l_aa, l_aaa = x.l_a + y.l_a, x.l_aa + y.l_aa, x.l_aaa + y.l_aaa
    return Loss(0.0, 0.0, 0.0, l_a, l_aa, l_aaa, 0.0, 0.0, 0.0, 1.0, 0.0, weight, 0.0)


@routine
def with_kink(x: Loss) -> Loss:
    """A Laplace term whose first derivatives include those of its absolute value."""
    slope = math.copysign(_ROOT_2, x.residual) if x.residual else 0.0
    l_a, l_e = x.l_a + slope * x.r_a, x.l_e + slope * x.r_e
    return Loss(x.value, x.residual, x.scale, l_a, 0.0, 0.0, l_e, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@routine
def _standard_deviation(rule: int, std: float, noise: float) -> tuple[float, float]:
    """sigma and its derivative in the noise effect."""
    if rule == SCALED_BY_NOISE:
        return std * noise, std
    if rule == NoiseEffect.add_std_scale_all:
        return std * (1.0 + noise), std
    if rule == NoiseEffect.add_std_scale_none:
        return std + noise, 1.0
    if rule == NoiseEffect.add_var_scale_all:
        root = math.sqrt(1.0 + noise)
        return std * root, 0.5 * std / root
    sigma = math.sqrt(std * std + noise)
    return sigma, 0.5 / sigma


@routine
def _normal_tail(r: float) -> tuple[float, float, float, float]:
    """-log Phi(r) and its first three derivatives."""
    if r > -5.0:
        tail = 0.5 * math.erfc(-r / _ROOT_2)
        hazard = math.exp(-0.5 * r * r - _LOG_ROOT_2_PI) / tail
        second = hazard * (r + hazard)
        return -math.log(tail), -hazard, second, hazard - second * (r + 2.0 * hazard)
    # Laplace's continued fraction: hazard = -r + 1 / (-r + 2 / (-r + 3 / ...)).
    rest = 0.0
    for k in range(40, 1, -1):
        rest = k / (rest - r)
    gap = 1.0 / (rest - r)
    hazard = gap - r
    value = 0.5 * r * r + _LOG_ROOT_2_PI + math.log(hazard)
    return value, -hazard, hazard * gap, hazard * gap * (rest - 2.0 * gap)


@routine
def _shape(density: int, r: float, nu: float) -> tuple[float, float, float, float, float]:
    """psi(r), its first three derivatives, and a curvature that is never negative."""
    if density == GAUSSIAN:
        return _LOG_ROOT_2_PI + 0.5 * r * r, r, 1.0, 0.0, 1.0
    if density == STUDENTS:
        inverse = 1.0 / (nu - 2.0 + r * r)
        weight, share = (nu + 1.0) * inverse, r * r * inverse
        value = 0.5 * (nu + 1.0) * math.log1p(r * r / (nu - 2.0))
        third = weight * r * inverse * (8.0 * share - 6.0)
        return value, weight * r, weight * (1.0 - 2.0 * share), third, weight
    if density == CENSORED_GAUSSIAN:
        value, first, second, third = _normal_tail(r)
        return value, first, second, third, second
    if density == CENSORED_LAPLACE:
        return math.log(2.0) - _ROOT_2 * r, -_ROOT_2, 0.0, 0.0, 0.0
    return 0.5 * math.log(2.0) if math.isfinite(r) else math.nan, 0.0, 0.0, 0.0, 0.0


@routine
def _binomial(term: Record, mean: float, noise: float) -> Loss:
    """Written relative to the observed share, so that large counts do not cancel."""
    size, share = float(term["size"]), float(term["value"])
    hits, misses = size * share, size * (1.0 - share)
    value = float(term["constant"]) if 0.0 < mean < 1.0 else math.nan
    if hits > 0.0:
        value -= hits * math.log(mean / share)
    if misses > 0.0:
        value -= misses * math.log1p((share - mean) / (1.0 - share))
    p, q = 1.0 / mean, 1.0 / (1.0 - mean)
    sigma = _standard_deviation(term["noise_rule"], math.sqrt(mean / size), noise)[0]
    return Loss(
        value,
        (share - mean) / sigma,
        sigma,
        misses * q - hits * p,
        misses * q * q + hits * p * p,
        2.0 * (misses * q * q * q - hits * p * p * p),
        0.0,
        0.0,
        0.0,
        1.0,
        0.0,
        # Fisher's information, raised where the mean is far too small and would overshoot.
        max(size * p * q, 0.1 * hits * p * p),
        0.0,
    )


@routine
def loss(term: Record, density: int, mean: float, noise: float) -> Loss:
    """The term at A = mean and E = noise. Its value is not finite where it is undefined."""
    if density == BINOMIAL:
        return _binomial(term, mean, noise)
    scale, scale_e = _standard_deviation(term["noise_rule"], term["std"], noise)
    if not scale > 0.0:
        scale = math.nan
    location, t1, t2, t3 = mean, 1.0, 0.0, 0.0
    if term["is_log"]:
        scale, scale_e = math.log1p(scale / term["anchor"]), scale_e / (term["anchor"] + scale)
        location, t1 = math.log(mean + term["eta"]), 1.0 / (mean + term["eta"])
        t2, t3 = -t1 * t1, 2.0 * t1 * t1 * t1
    inverse = 1.0 / scale
    residual = (term["target"] - location) * inverse
    censored = density in (CENSORED_GAUSSIAN, CENSORED_LAPLACE)
    r = (term["floor"] - location) * inverse if censored else residual
    value, psi1, psi2, psi3, weight = _shape(density, r, term["nu"])
    normalised = 1.0 if density in (GAUSSIAN, LAPLACE) else 0.0
    if normalised:
        value += math.log(scale)
    # Derivatives of r in A. In log d, r and each of them has the derivative minus itself.
    r1, r2, r3 = -t1 * inverse, -t2 * inverse, -t3 * inverse
    log_scale_e = scale_e * inverse
    return Loss(
        value,
        residual,
        scale,
        psi1 * r1,
        psi2 * r1 * r1 + psi1 * r2,
        psi3 * r1 * r1 * r1 + 3.0 * psi2 * r1 * r2 + psi1 * r3,
        (normalised - r * psi1) * log_scale_e,
        -(psi1 + r * psi2) * r1 * log_scale_e,
        -((2.0 * psi2 + r * psi3) * r1 * r1 + (psi1 + r * psi2) * r2) * log_scale_e,
        r1,
        -(r if weight else residual) * log_scale_e,
        weight,
        normalised * log_scale_e * log_scale_e,
    )
