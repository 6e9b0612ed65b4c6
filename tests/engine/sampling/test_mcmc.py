"""MCMC against quadrature, rejection sampling and the calibration study's Metropolis chains."""

import calibration
import numpy as np
import pytest
from scipy import stats
from support import column, create, datum, mulcov, one_rate, prior, put, rate, smooth, snapshot, sql

import dismod_py

SEED = {"random_seed": 3}


def sample(path, count=1000, **keywords):
    dismod_py.fit(path)
    dismod_py.sample(path, "mcmc", "both", count, **{"threads": 1} | keywords)
    return column(path, "sample", "var_value").reshape(count, -1)


def assert_alike(draws, expected):
    """`expected` is a distribution function, or draws. Thinning makes ours about independent."""
    assert stats.kstest(draws[::3], expected).pvalue > 1e-3


def test_a_skewed_posterior_of_two_variables_agrees_with_quadrature(path):
    """The rows tell of iota and iota exp(beta). Each is within two standard errors of zero."""
    create(
        path,
        SEED,
        prior_table=[
            prior("iota", "log_gaussian", 0.01, std=0.03, eta=1e-4, lower=0, upper=1),
            prior("beta", "laplace", 0.1, std=0.7, lower=-0.5, upper=3),
        ],
        smooth_table=[smooth("iota", "iota"), smooth("beta", "beta")],
        rate_table=[rate("iota")],
        mulcov_table=[mulcov("x", "rate_value", "iota", "beta")],
        data_table=[datum("Sincidence", 0.01, 0.008, x=0), datum("Sincidence", 0.02, 0.015, x=1)],
    )
    draws = sample(path, 2000)
    axes = np.linspace(np.log(1e-4), np.log(0.1), 1500), np.linspace(-0.5, 3, 1500)
    logged, beta = np.meshgrid(*axes, indexing="ij")
    iota = np.exp(logged) - 1e-4
    density = stats.norm.pdf(logged, np.log(0.0101), np.log1p(0.03 / 0.0101))
    density *= stats.laplace.pdf(beta, 0.1, 0.7 / np.sqrt(2))
    density *= stats.norm.pdf(0.01, iota, 0.008) * stats.norm.pdf(0.02, iota * np.exp(beta), 0.015)
    exact = [np.cumsum(density.sum(axis=axis)) / density.sum() for axis in (1, 0)]
    assert_alike(np.log(draws[:, 0] + 1e-4), lambda at: np.interp(at, axes[0], exact[0]))
    assert_alike(draws[:, 1], lambda at: np.interp(at, axes[1], exact[1]))

    # The normal approximation fails the same test.
    dismod_py.sample(path, "joint", "both", 2000)
    normal = np.log(column(path, "sample", "var_value")[::6] + 1e-4)
    assert stats.kstest(normal, lambda at: np.interp(at, axes[0], exact[0])).pvalue < 1e-3


def test_intervals_agree_with_metropolis_chains(path):
    experiment = calibration.Experiment(path, "sparse", 1)
    exact, drawn = experiment.exact(150, 1600), experiment.sample("mcmc", 2000)
    for name, draws in exact.items():
        off = (calibration.interval(drawn[name]) - calibration.interval(draws)) / draws.std(axis=0)
        assert np.abs(off).max() < 0.35, name


def test_bound_random_and_a_zero_sum_hold_together_whatever_the_threads(path):
    """The third child has no data."""
    logs = np.array([0.3, -0.1])
    data = [
        datum("Sincidence", value, value * np.expm1(0.2), "log_gaussian", eta=0, node=node)
        for node, value in zip(("north", "south"), 0.01 * np.exp(logs), strict=True)
    ]
    options = SEED | {"bound_random": 0.25, "zero_sum_child_rate": "iota"}
    one_rate(path, data, (0.01, 0.01), 0.01, prior("child", "gaussian", std=0.3), options)
    sql(path, "update node set parent = 0 where node_name = 'moon'")
    sql(path, "update prior set lower = 0.002, upper = 0.05 where prior_id = 0")
    draws = sample(path)
    np.testing.assert_allclose(draws[:, :3].sum(axis=1), 0, atol=1e-14)
    assert np.abs(draws[:, :3]).max() <= 0.25

    rng = np.random.default_rng(0)
    effects, iota = rng.uniform(-0.25, 0.25, (400_000, 3)), rng.uniform(0.002, 0.05, 400_000)
    effects[:, 2] = -effects[:, :2].sum(axis=1)
    residuals = (logs - effects[:, :2] - np.log(iota / 0.01)[:, None]) / 0.2
    weight = np.exp(-0.5 * ((residuals**2).sum(axis=1) + (effects**2).sum(axis=1) / 0.3**2))
    accepted = (np.abs(effects[:, 2]) < 0.25) & (rng.random(len(weight)) < weight)
    for ours, exact in zip(draws.T, [*effects.T, iota], strict=True):
        assert_alike(ours, exact[accepted])

    first = snapshot(path)
    dismod_py.sample(path, "mcmc", "both", 1000, threads=3)
    assert snapshot(path) == first


def test_the_diagnostics_are_stored_and_go_with_their_draws(path):
    one_rate(path, [datum("Sincidence", 0.01, 0.001)], child=prior("child"), options=SEED)
    dismod_py.fit(path, "fixed")
    with pytest.warns(dismod_py.ConvergenceWarning, match="effective sample size of var_id 2"):
        dismod_py.sample(path, "mcmc", "fixed", 10, threads=1)
    assert column(path, "sample", "var_value").shape == (30,)
    [(*counts, r_hat, least)] = sql(path, "select * from mcmc_status")
    assert (counts, least) == ([0, 0, 4, 1000, 0], 10)
    assert sql(path, "select command from sample_origin") == [("sample mcmc fixed 10",)]
    held = (None, None, None)
    assert sql(path, "select * from mcmc_var") == [(0, *held), (1, *held), (2, r_hat, 10, 10)]
    dismod_py.sample(path, "joint", "fixed", 10)
    assert not {"mcmc_status", "mcmc_var"} & snapshot(path).keys()


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (prior("m", "cen_gaussian", 0.1, std=1.0), "cannot sample var_id 1.*censored"),
        (prior("m"), "flat.*var_id 1"),
    ],
)
def test_a_model_that_cannot_be_sampled_is_refused_by_name(path, second, words):
    create(
        path,
        prior_table=[prior("iota", mean=0.01, lower=1e-6, upper=1), second],
        smooth_table=[smooth("iota", "iota"), smooth("m", "m")],
        rate_table=[rate("iota")],
        mulcov_table=[mulcov("x", "rate_value", "iota", "m")],
        data_table=[datum("Sincidence", 0.01, 0.001)],
    )
    dismod_py.fit(path)
    before = snapshot(path)
    with pytest.raises(dismod_py.InputError, match=words):
        dismod_py.sample(path, "mcmc", "both", 10)
    assert snapshot(path) == before


def test_too_many_variables_are_refused_at_once(path):
    grid = {"ages": range(70), "times": range(60)}
    create(
        path,
        age_list=list(range(70)),
        time_list=list(range(60)),
        prior_table=[prior("iota", mean=0.01, lower=1e-6, upper=1)],
        smooth_table=[smooth("iota", "iota", "iota", "iota", **grid)],
        rate_table=[rate("iota")],
    )
    dismod_py.init(path)
    put(path, "fit_var", "fit_var_value", np.full(4200, 0.01))
    with pytest.raises(dismod_py.InputError, match=r"4,200 variables.*max_mcmc_variables"):
        dismod_py.sample(path, "mcmc", "both", 10)
