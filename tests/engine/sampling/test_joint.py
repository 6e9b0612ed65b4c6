"""Joint draws against closed forms, scipy's distributions, rejection sampling and Metropolis."""

import calibration
import numpy as np
import pytest
import random_models
from mixed import mixed_model
from scipy import stats
from scipy.special import ndtr
from support import column, create, datum, mulcov, one_rate, prior, rate, smooth, snapshot, sql

import dismod_py

SEED = {"random_seed": 3}
COUNT = 4000


def sample(path, count=COUNT, variables="both"):
    assert dismod_py.fit(path, variables).converged
    dismod_py.sample(path, "joint", variables, count)
    return column(path, "sample", "var_value").reshape(count, -1)


def assert_alike(drawn, expected):
    """`expected` is a distribution function, or draws."""
    assert stats.kstest(drawn, expected).pvalue > 1e-3


def logged(value, std, **place):
    return datum("Sincidence", value, value * np.expm1(std), "log_gaussian", eta=0, **place)


def two_children(path, nodes=("north", "south"), **options):
    """Linear in log iota and the effects, so that the posterior is exactly normal."""
    data = [logged(y, 0.1, node=k) for k, y in zip(nodes, (0.02, 0.01), strict=False)]
    one_rate(path, data, child=prior("child", "gaussian", std=0.3), options=SEED | options)
    sql(path, "update prior set eta = 0 where prior_id = 0")
    return path


def exact_two_children(count):
    """The effects and log iota."""
    design = np.array([[1, 0, 1], [0, 1, 1]]) / 0.1
    covariance = np.linalg.inv(design.T @ design + np.diag([1, 1, 0]) / 0.3**2)
    mean = covariance @ design.T @ np.log([0.02, 0.01]) / 0.1
    return np.random.default_rng(0).multivariate_normal(mean, covariance, count)


def test_a_normal_posterior_is_drawn_exactly(path):
    drawn, exact = sample(two_children(path)), exact_two_children(40_000)
    drawn[:, 2] = np.log(drawn[:, 2])
    for direction in [*np.eye(3), (1, 0, 1), (0, 1, 1), (1, -1, 0)]:
        assert_alike(drawn @ direction, exact @ direction)


def test_it_writes_the_tables_of_asymptotic_whatever_the_threads(fitted):
    dismod_py.set_option(fitted, "random_seed", 1)
    dismod_py.sample(fitted, "asymptotic", "both", 30)
    asymptotic, drawn = snapshot(fitted), []
    for threads in (1, 3):
        dismod_py.sample(fitted, "joint", "both", 30, threads=threads)
        drawn.append(snapshot(fitted))
    assert drawn[0] == drawn[1]
    assert [name for name in drawn[0] if drawn[0][name] != asymptotic[name]] == [
        "sample",
        "sample_origin",
    ]
    assert [row[:3] for row in drawn[0]["sample"]] == [row[:3] for row in asymptotic["sample"]]


def test_fixed_leaves_the_effects_at_zero(path):
    drawn = sample(two_children(path), variables="fixed")
    assert not drawn[:, :2].any()
    assert_alike(np.log(drawn[:, 2]), stats.norm(np.log(2e-4) / 2, 0.1 / np.sqrt(2)).cdf)


def test_a_child_without_data_has_the_spread_of_its_prior(path):
    drawn = sample(two_children(path, nodes=["north"]))
    assert_alike(drawn[:, 1], stats.norm(0, 0.3).cdf)
    assert_alike(drawn[:, 0] + np.log(drawn[:, 2]), stats.norm(np.log(0.02), 0.1).cdf)


def test_zero_sums_are_conditioned_on(path):
    drawn = sample(two_children(path, zero_sum_child_rate="iota"))
    np.testing.assert_allclose(drawn[:, :2].sum(axis=1), 0, atol=1e-14)
    exact = exact_two_children(3_000_000)
    exact = exact[np.abs(exact[:, :2].sum(axis=1)) < 0.005]
    assert_alike(drawn[:, 0], exact[:, 0])
    assert_alike(np.log(drawn[:, 2]), exact[:, 2])


@pytest.mark.parametrize("summed", ["", "iota"])
def test_bound_random_truncates(path, summed):
    data = [logged(y, 0.1, node=k) for k, y in [("north", 0.02), ("south", 0.01)]]
    options = SEED | {"bound_random": 0.25, "zero_sum_child_rate": summed}
    parent = np.sqrt(2e-4)
    one_rate(path, data, (parent, parent), parent, prior("child", "gaussian", std=0.3), options)
    drawn, precision = sample(path), 1 / 0.1**2 + 1 / 0.3**2
    mean, std = np.log(2) / 2 / 0.1**2 / precision, (precision * (1 + bool(summed))) ** -0.5
    assert mean > 0.25  # so the fit is on the bound
    assert_alike(
        drawn[:, 0], stats.truncnorm(*(np.array([-0.25, 0.25]) - mean) / std, mean, std).cdf
    )
    assert np.allclose(drawn[:, 0], -drawn[:, 1], atol=1e-12) == bool(summed)


@pytest.mark.parametrize("eta", [None, 1e-7])
@pytest.mark.parametrize("measured", [0.0005, -0.001, -0.02])
def test_a_bound_truncates_even_where_the_fit_is_on_it(path, measured, eta):
    one_rate(path, [datum("Sincidence", measured, 0.001)], (0.0, 1.0), options=SEED)
    sql(path, "update prior set eta = ? where prior_id = 0", [eta])
    assert_alike(
        sample(path)[:, 0], stats.truncnorm(-measured / 0.001, np.inf, measured, 0.001).cdf
    )


def with_multiplier(path, multiplier, options=SEED):
    """The data say nothing of it, since their covariate is at its reference."""
    return create(
        path,
        options,
        prior_table=[prior("iota", mean=0.01, lower=1e-6, upper=1), multiplier],
        smooth_table=[smooth("iota", "iota"), smooth("m", "m")],
        rate_table=[rate("iota")],
        mulcov_table=[mulcov("x", "rate_value", "iota", "m")],
        data_table=[datum("Sincidence", 0.01, 0.001)],
    )


def test_a_variable_that_only_a_laplace_prior_holds_has_its_spread(path):
    drawn = sample(with_multiplier(path, prior("m", "laplace", 0.2, std=0.5)))[:, 1]
    assert (drawn.mean(), drawn.std()) == pytest.approx((0.2, 0.5), abs=0.02)


def test_a_variable_that_only_limits_hold_is_uniform_and_is_named(path):
    with pytest.warns(dismod_py.DismodWarning, match="Neither data nor priors determine var_id 1"):
        drawn = sample(with_multiplier(path, prior("m", lower=-1, upper=3)))
    assert_alike(drawn[:, 1], stats.uniform(-1, 4).cdf)
    assert_alike(drawn[:, 0], stats.norm(0.01, 0.001).cdf)


def test_a_variable_that_nothing_holds_is_an_error(path):
    dismod_py.fit(with_multiplier(path, prior("m")))
    with pytest.raises(dismod_py.InputError, match=r"sample table was not created.*var_id 1"):
        dismod_py.sample(path, "joint", "both", 10)


def test_draws_away_from_the_optimum_come_with_a_warning(fitted):
    sql(fitted, "update fit_var set fit_var_value = fit_var_value * 2 where fit_var_id = 5")
    with pytest.warns(dismod_py.DismodWarning, match="not the optimum"):
        dismod_py.sample(fitted, "joint", "both", 10)


def test_data_that_contradict_a_zero_sum_come_with_a_warning(path):
    data = [logged(0.02, 0.1, node="north"), logged(0.01, 0.1, node="south"), logged(0.05, 0.05)]
    options = SEED | {"zero_sum_child_rate": "iota"}
    one_rate(path, data, child=prior("child", "gaussian", std=0.3), options=options)
    with pytest.warns(dismod_py.DismodWarning, match="contradict a zero sum"):
        sample(path, 10)


def test_laplace_rows_with_a_noise_multiplier_are_no_saddle(path):
    """Without the curvature of their residuals, the multiplier's objective bends down."""
    random_models.random_model(path, 34)
    assert (sample(path, 100).std(axis=0) > 0).all()  # and a warning would be an error


def by_age(path, values, eta=None, std=0.001, **limits):
    return create(
        path,
        SEED,
        prior_table=[
            prior("iota", mean=0.01, lower=1e-6, upper=1, eta=eta),
            prior("step", mean=limits.get("lower", 0), **limits),
        ],
        smooth_table=[smooth("iota", "iota", "step", ages=range(5))],
        rate_table=[rate("iota")],
        data_table=[datum("Sincidence", y, std, age=25 * k) for k, y in enumerate(values)],
    )


@pytest.mark.parametrize("limits", [{"lower": 0}, {"lower": -0.0003, "upper": 0.0008}])
def test_difference_limits_truncate(path, limits):
    values = [0.01, 0.0115, 0.0108, 0.0105, 0.012]
    drawn = sample(by_age(path, values, **limits))
    exact = np.random.default_rng(0).normal(values, 0.001, (1_500_000, 5))
    lower, upper = limits["lower"], limits.get("upper", np.inf)
    exact = exact[((np.diff(exact) > lower) & (np.diff(exact) < upper)).all(axis=1)]
    assert lower < np.diff(drawn).min() < np.diff(drawn).max() < upper
    for direction in [*np.eye(5), *np.diff(np.eye(5), axis=0)]:
        assert_alike(drawn @ direction, exact @ direction)


@pytest.mark.parametrize("limits", [(0, None), (-0.0003, 0.0008), (0, 0), (0.001, 0.001)])
def test_difference_limits_hold_on_the_log_scale_too(path, limits):
    lower, upper = limits
    values = [0.01, 0.0115, 0.0108, 0.0105, 0.012]
    drawn = sample(by_age(path, values, eta=1e-6, lower=lower, upper=upper))
    assert lower - 1e-9 <= np.diff(drawn).min() <= np.diff(drawn).max() <= (upper or np.inf) + 1e-9
    assert drawn.mean(axis=1).std() == pytest.approx(0.001 / np.sqrt(5), rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_model_gives_draws_within_its_limits(path, seed):
    mixed_model(path, seed, random_seed=1, zero_sum_mulcov_group="")
    drawn, fit = sample(path, 300), column(path, "fit_var")
    spread = drawn.std(axis=0)
    assert np.abs((drawn.mean(axis=0) - fit)[spread > 1e-12] / spread[spread > 1e-12]).max() < 2
    assert np.isfinite(dismod_py.predict(path, "sample")["avg_integrand"]).all()


def test_intervals_agree_with_the_exact_posterior(path):
    experiment = calibration.Experiment(path, "ordinary", 1)
    exact, drawn = experiment.exact(150, 1600), experiment.sample("joint", COUNT)
    for name, draws in exact.items():
        off = (calibration.interval(drawn[name]) - calibration.interval(draws)) / draws.std(axis=0)
        assert np.abs(off).max() < 0.35, name


def test_a_hundred_correlated_bounds_agree_with_gibbs_sampling(path):
    """A random walk in age that rows at zero press against its lower limit."""
    size, std, step = 100, 0.001, 0.0007
    create(
        path,
        SEED,
        age_list=list(range(size)),
        prior_table=[
            prior("iota", mean=0.01, lower=0, upper=1),
            prior("step", "gaussian", std=step),
        ],
        smooth_table=[smooth("iota", "iota", "step", ages=range(size))],
        rate_table=[rate("iota")],
        data_table=[datum("Sincidence", -0.0005, std, age=age) for age in range(size)],
    )
    draws = sample(path, 2000)
    rng, exact = np.random.default_rng(0), np.full((size, 400), std)
    neighbours = np.eye(size, k=1) + np.eye(size, k=-1)
    precision = (std**-2 + neighbours.sum(axis=1) / step**2)[:, None]
    for half in [slice(0, None, 2), slice(1, None, 2)] * 25:
        mean = (-0.0005 / std**2 + neighbours[half] @ exact / step**2) / precision[half]
        spread = precision[half] ** -0.5
        exact[half] = mean + spread * stats.norm.isf(rng.random(mean.shape) * ndtr(mean / spread))
    assert draws.min() >= 0
    assert draws.std() == pytest.approx(exact.std(), rel=0.02)
    for direction in [np.ones(size), np.eye(size)[50], np.eye(size)[50] - np.eye(size)[51]]:
        assert_alike(draws @ direction, direction @ exact)
