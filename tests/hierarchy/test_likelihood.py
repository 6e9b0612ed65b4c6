from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from dismod_py.common.names import Integrand
from dismod_py.hierarchy.likelihood import row_terms
from dismod_py.hierarchy.measurements import as_counts
from dismod_py.hierarchy.problem import Cells

CASES, SIZE = np.array([0.0, 1, 7, 30]), np.array([50.0, 50, 60, 200])


@pytest.mark.parametrize("binomial", [True, False])
def test_without_scatter_a_count_has_its_exact_likelihood(binomial):
    rows = SimpleNamespace(cases=CASES, size=SIZE, binomial=np.full(4, binomial))
    values = np.array([[0.02, 0.04, 0.1, 0.13], [0.05, 0.01, 0.2, 0.18]])
    exact = (
        stats.binom.logpmf(CASES, SIZE, values)
        if binomial
        else stats.poisson.logpmf(CASES, SIZE * values)
    )
    costs = [row_terms(rows, np.log(value), np.full(4, 1e-8)).cost for value in values]
    np.testing.assert_allclose(costs[1] - costs[0], exact[0] - exact[1], atol=1e-4)


@pytest.mark.parametrize("value", [1e-4, 0.1, 0.8])
def test_weight_times_residual_is_the_slope_also_of_an_outlying_row(value):
    rows = SimpleNamespace(cases=CASES, size=SIZE, binomial=np.array([True, False, True, False]))
    eta, scatter = np.full(4, np.log(value)), np.full(4, 0.01)
    terms = row_terms(rows, eta, scatter)
    slope = (
        row_terms(rows, eta + 1e-5, scatter).cost - row_terms(rows, eta - 1e-5, scatter).cost
    ) / 2e-5
    np.testing.assert_allclose(terms.weights(scatter) * terms.residual, -slope, rtol=1e-4)


def test_a_standard_error_gives_back_the_count_that_it_came_from():
    kinds = np.array([Integrand.prevalence, Integrand.Sincidence])
    cells = Cells(kinds, *[np.zeros(2)] * 5)
    value = np.array([0.3, 0.002])
    error = np.sqrt([0.3 * 0.7 / 400, 0.002 / 5e4])
    cases, size, binomial = as_counts(cells, value, error, np.full(2, np.nan), np.zeros(2))
    np.testing.assert_allclose([cases, size], [[120, 100], [400, 5e4]])
    assert binomial.tolist() == [True, False]
