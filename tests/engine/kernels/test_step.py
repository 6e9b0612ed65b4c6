"""One step of the ODE against the matrix exponential, through `predict`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import create, prior, put, rate, row, smooth

import dismod_py
from dismod_py.common.names import RATE_NAMES

STEP = 5.0


def step(
    path, cases, rate_case="iota_pos_rho_pos", integrands=("susceptible", "withC", "prevalence")
):
    """Each case is pini, iota, rho, chi, omega."""
    create(
        path,
        {"rate_case": rate_case, "ode_step_size": STEP},
        prior_table=[prior("any")],
        smooth_table=[smooth(name, "any") for name in RATE_NAMES],
        rate_table=[rate(name) for name in RATE_NAMES],
        avgint_table=[row(name, STEP) for name in integrands],
    )
    put(path, "sample", "var_value", cases)
    return dismod_py.predict(path, "sample")["avg_integrand"].to_numpy().reshape(len(cases), -1)


def generator(iota, rho, chi, omega):
    return STEP * np.array([[-iota - omega, rho], [iota, -rho - chi - omega]])


def exact(pini, *rates):
    s, c = expm(generator(*rates)) @ [1 - pini, pini]
    return s, c, c / (s + c)


CASES = {
    "no rates": (0.3, 0, 0, 0, 0),
    "only iota": (0, 0.02, 0, 0, 0),
    "only rho": (0.4, 0, 0.1, 0, 0),
    "only omega": (0.4, 0, 0, 0, 0.3),
    "equal eigenvalues": (0.1, 0.1, 0, 0.1, 0.01),
    "nearly equal eigenvalues": (0.1, 0.1, 1e-18, 0.1 + 1e-9, 0.01),
    "ordinary": (0.01, 0.02, 0.1, 0.3, 0.05),
    "tiny": (0, 1e-12, 1e-13, 1e-11, 0),
    "chi of 1e4": (0.2, 0.01, 0.5, 1e4, 0.02),
    "acute": (0, 2.0, 52.0, 0.5, 0.01),
    "negative rho, complex eigenvalues": (0.5, 0.3, -0.2, 0.5, 0.0),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_exact_step_is_the_matrix_exponential(path, case):
    np.testing.assert_allclose(step(path, [case])[0], exact(*case), rtol=2e-11)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_trapezoidal_step(path, case):
    half = generator(*case[1:]) / 2
    expected = np.linalg.solve(np.eye(2) - half, (np.eye(2) + half) @ [1 - case[0], case[0]])
    found = step(path, [case], "trapezoidal", ("susceptible", "withC"))[0]
    np.testing.assert_allclose(found, expected, rtol=1e-11)


RATES = st.one_of(st.just(0.0), st.floats(-8, 1).map(lambda power: 10.0**power))


@given(st.lists(st.tuples(st.floats(0, 1), *[RATES] * 4), min_size=1, max_size=20))
def test_any_rates(tmp_path_factory, cases):
    found = step(tmp_path_factory.mktemp("step") / "model.db", cases)
    np.testing.assert_allclose(found[:, :2], [exact(*c)[:2] for c in cases], rtol=1e-10, atol=1e-15)


def test_small_results_keep_their_relative_accuracy(path):
    found = step(path, [(0.5, 0, 0, 20.0, 0), (0.5, 20.0, 0, 0, 0)])
    np.testing.assert_allclose([found[0, 1], found[1, 0]], 0.5 * np.exp(-100), rtol=1e-11)


def test_prevalence_survives_when_everyone_dies(path):
    # The slower eigenvector has C / S = iota / (chi - iota).
    found = step(path, [(0.1, 500.0, 0, 1e4, 300.0), (1.0, 0, 0, 1e4, 0)])
    np.testing.assert_allclose(found, [[0, 0, 500.0 / 1e4], [0, 0, 1]], rtol=1e-12, atol=1e-100)
