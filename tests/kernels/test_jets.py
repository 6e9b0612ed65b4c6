"""The vector number type against numpy and against derivatives worked by hand."""

import numba
import numpy as np

from dismod_py.kernels.elementary import exp
from dismod_py.kernels.jets import LANES, growth, jets, lanes, zero_jet


@numba.njit
def exponentials(x, out):
    for i in range(len(x)):
        lanes(out)[i] = exp(lanes(x)[i])


@numba.njit
def logistic_series(x, out):
    zero = zero_jet(2)
    odds = lanes(x)[0] * growth(zero, lanes(x)[1])
    jets(out, zero)[0, 0] = odds / (1.0 + odds)


def test_exp_agrees_with_numpy_over_its_whole_range():
    special = [0.0, 709.7, 710.0, -746.0, np.inf, -np.inf, np.nan, 1e-300]
    x = np.append(np.linspace(-708, 709, 500 * LANES), special).reshape(-1, LANES)
    found = np.empty_like(x)
    exponentials(x, found)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(found, np.exp(x), rtol=5e-16)


def test_jets_carry_taylor_coefficients():
    odds, slope = x = np.random.default_rng(0).uniform(0.1, 3, (2, LANES))
    found = np.empty((1, 1, 3, LANES))
    logistic_series(x, found)
    p = odds / (1 + odds)
    expected = [p, slope * p * (1 - p), slope**2 * p * (1 - p) * (1 - 2 * p) / 2]
    np.testing.assert_allclose(found[0, 0], expected, rtol=1e-12)
