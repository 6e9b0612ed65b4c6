"""One step of the ODE for (S, C), its jet, and its adjoint.

The arguments i, r, c and w are iota, rho, chi and omega, each times the step's length. With

    d = (r + c - i) / 2,   N = [[d, r], [i, -d]],   m = w + (i + r + c) / 2,   z = d^2 + i r,

the ODE's matrix is N - m I, and N^2 = z I. The steps are

    exact:        g (I + T(z) N),   T(z) = tanh(sqrt z) / sqrt z,   g = exp(-m) cosh(sqrt z)
    trapezoidal:  a I + b N,        b = 1 / ((1 + m/2)^2 - z/4),    a = b (1 - m^2/4 + z/4).

T is analytic at 0, so zero rates and equal eigenvalues need no branch. Prevalence does not depend
on g. Where only prevalence is wanted, g is chosen to keep S + C = 1, so nothing can underflow.
"""

from fractions import Fraction

import numpy as np

from dismod_py.engine.kernels.compiler import inlined
from dismod_py.engine.kernels.elementary import exp, polynomial
from dismod_py.engine.kernels.jets import (
    Jet,
    Lanes,
    absolute,
    any_lane,
    chain,
    spread,
    square_root,
    where,
)
from dismod_py.engine.kernels.layout import EXACT, EXACT_RATIO, TRAPEZOIDAL

Tanhc = tuple[Lanes, Lanes, Lanes, Lanes]
"""T(z) and its first three derivatives."""

_SERIES_LIMIT = 1.0 / 16.0
_MAX_HALVINGS = 520  # enough for any finite z
# Keeps C above zero when it is all there is, so that prevalence stays 1 and is not 0/0.
_LEAST_SURVIVAL = 1e-150


def _tanhc_series(length: int) -> list[float]:
    """The Taylor coefficients of T, from 2 z T' = 1 - T - z T^2."""
    series = [Fraction(1)]
    for k in range(1, length):
        series.append(-sum(series[j] * series[k - 1 - j] for j in range(k)) / Fraction(2 * k + 1))
    return [float(coefficient) for coefficient in series]


_T0 = np.array(_tanhc_series(13))
_T1 = _T0[1:] * np.arange(1, 13)
_T2 = _T1[1:] * np.arange(1, 12)
_T3 = _T2[1:] * np.arange(1, 11)


@inlined
def _exact_matrix(d: Lanes, flow: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """T(z), 1 - T |d| and, for negative z, cos(sqrt -z): by series and repeated squaring.

    `flow` is i r. The second result is the smaller diagonal entry. Squaring finds it as a sum of
    positive terms, so it keeps its relative accuracy however large the rates are.
    """
    part = spread(1.0)
    small = z
    halvings = 0
    while halvings < _MAX_HALVINGS and any_lane(absolute(small) > _SERIES_LIMIT):
        part = where(absolute(small) > _SERIES_LIMIT, 0.5 * part, part)
        small = z * part * part
        halvings += 1
    t = polynomial(_T0, small) * part
    lesser = 1.0 - t * absolute(d)
    cosine = spread(1.0)
    if any_lane(z < 0.0):
        cosine = 1.0 / square_root(1.0 - z * t * t)
    for _ in range(halvings):
        again = part < 1.0
        norm = 1.0 + z * t * t
        inverse = 1.0 / norm
        lesser = where(again, (lesser * lesser + flow * t * t) * inverse, lesser)
        cosine = where(again, cosine * cosine * norm, cosine)
        t = where(again, 2.0 * t * inverse, t)
        part = 2.0 * part
    return t, lesser + _LEAST_SURVIVAL, cosine


@inlined
def advance(
    method: int, i: Lanes, r: Lanes, c: Lanes, w: Lanes, s: Lanes, k: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The state after one step from S = s, C = k; then z, T(z) and g for the derivatives."""
    d = 0.5 * (r + c - i)
    z = d * d + i * r
    mean = 0.5 * (i + r + c)
    if method == TRAPEZOIDAL:
        half = 0.5 * (w + mean)
        b = 1.0 / ((1.0 + half) * (1.0 + half) - 0.25 * z)
        a = b * (1.0 - half * half + 0.25 * z)
        return a * s + b * (d * s + r * k), a * k + b * (i * s - d * k), z, b, a
    t, lesser, cosine = _exact_matrix(d, i * r, z)
    greater = 1.0 + t * absolute(d)
    s_next = where(d < 0.0, lesser, greater) * s + t * r * k
    k_next = where(d < 0.0, greater, lesser) * k + t * i * s
    if method == EXACT_RATIO:
        g = 1.0 / (s_next + k_next)
    else:
        # cosh x = e^x / (1 + tanh x), and root - mean = -i c / (root + mean) does not cancel.
        root = square_root(where(z > 0.0, z, 0.0))
        exponent = where((z > 0.0) * (mean > 0.0), -i * c / (root + mean), root - mean)
        g = exp(exponent - w) * where(z < 0.0, cosine, 1.0 / (1.0 + t * root))
    return g * s_next, g * k_next, z, t, g


@inlined
def tanhc_derivatives(z: Lanes, t: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """T', T'' and T''': by series near 0, and elsewhere from 2 z T' = 1 - T - z T^2."""
    t1, t2, t3 = polynomial(_T1, z), polynomial(_T2, z), polynomial(_T3, z)
    far = absolute(z) > _SERIES_LIMIT
    if any_lane(far):
        inverse = 0.5 / z
        # For large z, 1 - z T^2 = sech^2(sqrt z) would be nothing but rounding.
        decay = exp(-2.0 * square_root(absolute(z)))
        sech_squared = where(
            z > 1.0, 4.0 * decay / ((1.0 + decay) * (1.0 + decay)), 1.0 - z * t * t
        )
        t1 = where(far, (sech_squared - t) * inverse, t1)
        t2 = where(far, -(3.0 * t1 + t * t) * inverse - t * t1, t2)
        t3 = where(far, -(5.0 * t2 + 4.0 * t * t1) * inverse - t1 * t1 - t * t2, t3)
    return t1, t2, t3


@inlined
def _coefficients(method: int, z: Jet, m: Jet, t: Tanhc, g: Lanes) -> tuple[Jet, Jet]:
    """The jets a and b of the step a I + b N."""
    if method == TRAPEZOIDAL:
        b = 1.0 / ((1.0 + 0.5 * m) * (1.0 + 0.5 * m) - 0.25 * z)
        return b * (1.0 - 0.25 * (m * m - z)), b
    tanhc = chain(z, t[0], t[1], t[2])
    if method == EXACT:
        # The derivative of log cosh(sqrt z) is T / 2.
        a = chain(chain(z, 0.0, 0.5 * t[0], 0.5 * t[1]) - m, g, g, g)
        return a, a * tanhc
    return chain(z, g, 0.0, 0.0), g * tanhc


@inlined
def advance_jets(
    method: int, i: Jet, r: Jet, c: Jet, w: Jet, s: Jet, k: Jet, t: Tanhc, g: Lanes
) -> tuple[Jet, Jet]:
    """`advance` on jets, given the t and g that it found for their values."""
    d = 0.5 * (r + c - i)
    a, b = _coefficients(method, d * d + i * r, w + 0.5 * (i + r + c), t, g)
    if method == EXACT_RATIO:
        return g * s + b * (d * s + r * k), g * k + b * (i * s - d * k)
    return a * s + b * (d * s + r * k), a * k + b * (i * s - d * k)


@inlined
def retreat(
    method: int,
    i: Jet,
    r: Jet,
    c: Jet,
    w: Jet,
    s: Jet,
    k: Jet,
    t: Tanhc,
    g: Lanes,
    s_bar: Jet,
    k_bar: Jet,
) -> tuple[Jet, Jet, Jet, Jet, Jet, Jet]:
    """The adjoint: from derivatives in the next state, those in i, r, c, w, s and k."""
    d = 0.5 * (r + c - i)
    z = d * d + i * r
    m = w + 0.5 * (i + r + c)
    a, b = _coefficients(method, z, m, t, g)
    b_bar = s_bar * (d * s + r * k) + k_bar * (i * s - d * k)
    if method == EXACT_RATIO:
        z_bar = g * chain(z, t[1], t[2], t[3]) * b_bar
        m_bar = chain(z, 0.0, 0.0, 0.0)
        s_kept, k_kept = g * s_bar, g * k_bar
    else:
        a_bar = s_bar * s + k_bar * k
        log_scale_bar = a * a_bar + b * b_bar
        s_kept, k_kept = a * s_bar, a * k_bar
        if method == EXACT:
            z_bar = 0.5 * chain(z, t[0], t[1], t[2]) * log_scale_bar
            z_bar += a * chain(z, t[1], t[2], t[3]) * b_bar
            m_bar = -log_scale_bar
        else:
            z_bar = 0.25 * b * (log_scale_bar + a_bar)
            m_bar = -b * (log_scale_bar * (1.0 + 0.5 * m) + 0.5 * m * a_bar)
    s_moved, k_moved = b * s_bar, b * k_bar
    half_d_bar = 0.5 * (s_moved * s - k_moved * k) + d * z_bar
    c_bar = 0.5 * m_bar + half_d_bar
    return (
        k_moved * s + r * z_bar + 0.5 * m_bar - half_d_bar,
        s_moved * k + i * z_bar + c_bar,
        c_bar,
        m_bar,
        s_kept + d * s_moved + i * k_moved,
        k_kept + r * s_moved - d * k_moved,
    )
