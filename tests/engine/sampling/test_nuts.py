"""The sampler's driver, on densities whose distributions are known."""

import _thread
import sys
import time

import numpy as np
import pytest
from scipy import stats

from dismod_py import UsageError
from dismod_py.engine.sampling import nuts


def log_gamma(z):
    """exp(z) has the gamma distribution of shape 3."""
    return float((3 * z - np.exp(z)).sum()), 3 - np.exp(z)


def test_a_skewed_density_is_drawn_alike_whatever_the_threads():
    steps = []
    one, three = (
        nuts.sample(log_gamma, 2, 2001, np.random.default_rng(1), threads, steps.append)
        for threads in (1, 3)
    )
    np.testing.assert_array_equal(one.positions, three.positions)
    assert sum(steps) == 2 * nuts.total_steps(2001)
    draws = one.kept(np.exp(one.positions))
    assert draws.shape == (2001, 2)
    assert stats.kstest(draws[::3].ravel(), stats.gamma(3).cdf).pvalue > 1e-3
    assert not list(one.diagnose(one.positions).warnings(str))


def test_each_bad_diagnostic_is_a_warning_that_names_its_quantity():
    values = np.random.default_rng(0).normal(size=(4, 250, 3))
    values[:, :, 0], values[0, :, 2] = 7.0, values[0, :, 2] + 3.0
    diagnostics = nuts.Chains(values, 5, 1000).diagnose(values)
    assert np.isnan(diagnostics.r_hat[0])
    assert diagnostics.ess_bulk[1] == pytest.approx(1000, rel=0.25)
    diverged, unmixed, scarce = diagnostics.warnings(str)
    assert "5 of the 1000 steps" in diverged
    assert "disagree on [2]" in unmixed
    assert "sample size of [2]" in scarce


def test_a_few_draws_are_no_more_effective_than_their_number():
    values = np.random.default_rng(0).normal(size=(4, 250, 1))
    assert nuts.Chains(values, 0, 20).diagnose(values).least_ess == 20


def test_an_error_in_the_density_reaches_the_caller():
    calls = []

    def failing(z):
        calls.append(z)
        if len(calls) > 50:
            raise MemoryError
        return log_gamma(z)

    with pytest.raises(MemoryError):
        nuts.sample(failing, 1, 10, np.random.default_rng(1), 1)


def test_ctrl_c_stops_the_chains_and_returns_nothing():
    calls = []

    def interrupted(z):
        calls.append(z)
        if len(calls) == 50:
            _thread.interrupt_main()
        return log_gamma(z)

    with pytest.raises(KeyboardInterrupt):
        nuts.sample(interrupted, 1, 400_000, np.random.default_rng(1), 1)
    at_the_end = len(calls)
    time.sleep(0.1)
    assert len(calls) == at_the_end < 400_000


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(UsageError, match=r"dismodpy\[mcmc\]"):
        nuts.sample(log_gamma, 1, 10, np.random.default_rng(1), 1)
