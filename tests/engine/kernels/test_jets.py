"""The vector number type against numpy and against derivatives worked by hand."""

import re

import numba
import numpy as np

from dismod_py.engine.kernels.elementary import exp
from dismod_py.engine.kernels.jets import (
    LANES,
    cells,
    growth,
    jet_of,
    jets,
    lane_sum,
    lanes,
    terms_of,
    zero_jet,
)
from dismod_py.engine.kernels.layout import EXACT
from dismod_py.engine.kernels.step import advance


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


def test_a_jet_is_put_together_taken_apart_and_summed_over_its_lanes():
    @numba.njit
    def summed_square(x, sums):
        jet = jet_of(zero_jet(2), lanes(x)[0], lanes(x)[1], lanes(x)[2])
        for k, term in enumerate(terms_of(jet * jet)):
            cells(sums)[k, 1] += lane_sum(term)

    a, b, c = x = np.random.default_rng(0).normal(size=(3, LANES))
    sums = np.ones((3, 2))
    summed_square(x, sums)
    expected = 1 + np.array([a * a, 2 * a * b, b * b + 2 * a * c]).sum(axis=1)
    np.testing.assert_allclose(sums, np.column_stack([np.ones(3), expected]), rtol=1e-13)


def test_the_step_compiles_to_vector_arithmetic_alone():
    @numba.njit(error_model="numpy")
    def one_step(table):
        x = lanes(table)
        x[0], x[1], x[2], x[3], x[4] = advance(EXACT, x[0], x[1], x[2], x[3], x[4], x[5])

    one_step(np.full((6, LANES), 0.1))
    [code] = one_step.inspect_llvm().values()
    operands = re.findall(r"= f(?:add|sub|mul|div)[a-z ]* (<\d+ x double>|double)", code)
    assert set(operands) == {f"<{LANES} x double>"}
