"""Seeded draws against the distributions that they should have."""

import numpy as np
import pytest
from mixed import mixed_model
from scipy import stats
from support import column, create, datum, log, mulcov, one_rate, prior, rate, smooth, snapshot, sql

import dismod_py
from dismod_py.common.names import DENSITY_NAMES

SEED = {"random_seed": 3}


def draws(path):
    return column(path, "sample", "var_value").reshape(-1, len(column(path, "start_var")))


def hessian(path, table):
    """The variables, and the dense matrix."""
    rows, columns, values = np.array(sql(path, f"select * from {table}")).T[1:]
    ids = np.unique(rows).astype(int)
    matrix = np.zeros((len(ids),) * 2)
    i, j = np.searchsorted(ids, rows), np.searchsorted(ids, columns)
    matrix[i, j] = matrix[j, i] = values
    return ids, matrix


def test_asymptotic_draws_have_the_inverse_hessians_as_covariance(fitted):
    sql(fitted, "update mulcov set subgroup_smooth_id = 2")  # so that the arrow has a border
    dismod_py.set_option(fitted, "random_seed", 1)
    dismod_py.init(fitted)
    dismod_py.fit(fitted)
    count = 20000
    dismod_py.sample(fitted, "asymptotic", "both", count)
    drawn, fit, whitened = draws(fitted), column(fitted, "fit_var"), []
    np.testing.assert_array_equal(drawn[:, [6, 10]], np.tile(fit[[6, 10]], (count, 1)))
    drawn[:, 7:10], fit[7:10] = np.log(drawn[:, 7:10] + 1e-6), np.log(fit[7:10] + 1e-6)
    for table in ("hes_random", "hes_fixed"):
        ids, matrix = hessian(fitted, table)
        whitened.append((drawn - fit)[:, ids] @ np.linalg.cholesky(matrix))
    z = np.hstack(whitened)
    assert z.shape == (count, 10)
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=4 / np.sqrt(count))
    np.testing.assert_allclose(np.cov(z.T), np.eye(10), atol=5 / np.sqrt(count))


def test_the_fixed_hessian_of_a_small_model_has_nearly_all_its_digits(path):
    data = [
        datum("Sincidence", y, y * np.expm1(0.2), "log_gaussian", eta=0, node=k)
        for k, y in [("north", 0.02), ("south", 0.01)]
    ]
    one_rate(path, data, child=prior("child", "gaussian", std=0.3))
    dismod_py.fit(path)
    dismod_py.sample(path, "asymptotic", "both", 1)
    # Each child gives (log y - log iota)^2 / (2 (0.2^2 + 0.3^2)).
    iota = column(path, "fit_var")[-1]
    expected = (1 + np.log(np.array([0.02, 0.01]) / iota)).sum() / 0.13 / iota**2
    assert column(path, "hes_fixed") == pytest.approx(expected, rel=1e-12)


def test_the_fixed_hessian_against_second_differences_of_the_objective(path):
    mixed_model(path, 4)
    sql(path, "update data set density_id = 2 where density_id in (3, 6, 9, 11)")
    sql(path, "update prior set density_id = 2, eta = null where prior_id < 5 or prior_id > 7")
    dismod_py.fit(path)
    dismod_py.sample(path, "asymptotic", "both", 1)
    ids, matrix = hessian(path, "hes_fixed")
    dismod_py.set_option(path, "max_num_iter_fixed", -1)
    direction = np.random.default_rng(0).normal(size=len(ids)) / np.sqrt(np.diag(matrix))
    direction[column(path, "fit_var", "lagrange_value")[ids] != 0] = 0
    best, values = column(path, "fit_var"), []
    for step in (-2e-3, 0, 2e-3):
        for index, value in zip(ids.tolist(), best[ids] + step * direction, strict=True):
            sql(path, "replace into start_var values (?, ?)", (index, value))
        values.append(dismod_py.fit(path).objective)
    assert np.diff(values, 2) / 4e-6 == pytest.approx(direction @ matrix @ direction, rel=1e-3)


def test_only_the_censored_method_clips_and_a_seed_fixes_the_draws(path):
    dismod_py.fit(one_rate(path, [datum("Sincidence", 0.01, 0.02)], (0, 1), options=SEED))
    dismod_py.sample(path, "asymptotic", "fixed", 100)
    free = draws(path)
    dismod_py.sample(path, "censor_asymptotic", "fixed", 100)
    assert free.min() < 0
    np.testing.assert_array_equal(draws(path), np.maximum(free, 0))
    assert sql(path, "select * from hes_random") == []


def two_variables(path, second):
    return create(
        path,
        SEED,
        prior_table=[prior("rate", mean=0.02, lower=1e-4, upper=1), second],
        smooth_table=[smooth("iota", "rate"), smooth("second", second["name"])],
        rate_table=[rate("iota")],
        mulcov_table=[mulcov("x", second["name"], "Sincidence", "second")],
        data_table=[datum("Sincidence", y, 0.001, x=1.0) for y in (0.01, 0.0101)],
    )


def test_a_variable_on_a_bound_is_held_if_the_hessian_needs_it(path):
    dismod_py.fit(two_variables(path, prior("meas_noise", mean=1, lower=0, upper=9)))
    with pytest.warns(dismod_py.DismodWarning, match="var_id 1"):
        dismod_py.sample(path, "asymptotic", "both", 4000)
    assert np.ptp(draws(path)[:, 1]) == 0
    assert draws(path)[:, 0].std() == pytest.approx(0.001 / np.sqrt(2), rel=0.05)


def test_a_flat_direction_is_named_and_only_the_hessians_are_written(path, run):
    dismod_py.fit(two_variables(path, prior("meas_value", lower=-5, upper=5)))
    sql(path, "create table sample (sample_id integer primary key, var_value real)")
    before = snapshot(path)
    status, _, err = run(path, "sample", "asymptotic", "both", 5)
    assert status == 1
    for words in ("sample table was not created", "var_id 0", "var_id 1", "dismodpy warning"):
        assert words in err
    assert [kind for kind, *_ in log(path)[-3:]] == ["command", "warning", "error"]
    after = snapshot(path)
    assert (len(after.pop("hes_fixed")), before.pop("sample")) == (3, [])
    assert after == before


def test_the_rows_of_a_long_sample_table_are_numbered_by_draw_and_variable(fitted):
    dismod_py.sample(fitted, "joint", "both", 1001)
    width = len(column(fitted, "fit_var"))
    expected = [(k, *divmod(k, width)) for k in range(1001 * width)]
    assert sql(fitted, "select sample_id, sample_index, var_id from sample") == expected


def test_rcond_below_its_limit_fails(fitted):
    dismod_py.set_option(fitted, "asymptotic_rcond_lower", 1)
    with pytest.raises(dismod_py.InputError, match="asymptotic_rcond_lower"):
        dismod_py.sample(fitted, "asymptotic", "both", 5)


@pytest.mark.parametrize(
    "words",
    [
        "exact both 5",
        "asymptotic random 5",
        "asymptotic both 0",
        "simulate both 2",
        "asymptotic both 1e12",
    ],
)
def test_wrong_arguments_keep_the_old_samples(fitted, run, words):
    dismod_py.sample(fitted, "asymptotic", "both", 3)
    before = snapshot(fitted)
    assert run(fitted, "sample", *words.split())[0] == 1
    assert snapshot(fitted) == before


def test_refits_are_the_fits_of_the_simulated_sets_on_any_number_of_threads(path):
    dismod_py.set_var(mixed_model(path, 3, **SEED), "truth_var", "prior_mean")
    dismod_py.simulate(path, 4)
    drawn = []
    for threads in (1, 3):
        dismod_py.sample(path, "simulate", "both", 4, threads=threads)
        drawn.append(draws(path))
    np.testing.assert_array_equal(*drawn)
    for index in (0, 3):
        dismod_py.fit(path, simulate_index=index)
        np.testing.assert_array_equal(column(path, "fit_var"), drawn[0][index])


def test_refits_show_a_progress_bar_and_log_their_warnings(fitted, capsys):
    dismod_py.set_var(fitted, "truth_var", "fit_var")
    dismod_py.simulate(fitted, 2)
    dismod_py.set_option(fitted, "max_num_iter_fixed", 1)
    with pytest.warns(dismod_py.ConvergenceWarning):
        dismod_py.sample(fitted, "simulate", "fixed", 2, progress=True)
    assert "2/2" in capsys.readouterr().err
    assert log(fitted)[-2][-1].endswith("\nsimulate_index = 1")


NOISES = {
    "gaussian": stats.norm(),
    "laplace": stats.laplace(scale=0.5**0.5),
    "students": stats.t(5, scale=0.6**0.5),
}


@pytest.mark.parametrize("density", DENSITY_NAMES[1:])
def test_simulated_data_have_the_rows_density(path, density):
    mean, value, eta, count = 0.01, 0.02, 0.005, 5000
    std = None if density == "binomial" else 0.008
    one_rate(
        path,
        [datum("Sincidence", value, std, density, eta=eta, nu=5, sample_size=300)],
        options=SEED,
    )
    dismod_py.set_var(path, "truth_var", "prior_mean")
    dismod_py.simulate(path, count)
    drawn = column(path, "data_sim")
    if density == "binomial":
        points = (np.arange(8) + 0.5) / 300
        expected = stats.binom(300, mean).cdf(np.arange(8))
    else:
        scale = (lambda v: np.log(v + eta)) if "log_" in density else (lambda v: v)
        points = np.linspace(-0.004, 0.04, 23) + 1e-9
        z = (scale(points) - scale(mean)) / (scale(value + std) - scale(value))
        expected = NOISES[density.split("_")[-1]].cdf(z) * (points > 0 if "cen_" in density else 1)
    # Kolmogorov's bound at the 0.1% level.
    np.testing.assert_allclose(
        (drawn[:, None] <= points).mean(axis=0), expected, atol=1.95 / count**0.5
    )


def test_simulated_prior_means(fitted):
    dismod_py.set_option(fitted, "zero_sum_child_rate", "iota")
    dismod_py.set_option(fitted, "random_seed", 1)
    dismod_py.set_var(fitted, "truth_var", "fit_var")
    dismod_py.simulate(fitted, 4000)
    value, dage = (
        column(fitted, "prior_sim", f"prior_sim_{k}").reshape(4000, 10) for k in ("value", "dage")
    )
    np.testing.assert_allclose(value[:, 0], -value[:, 1])
    np.testing.assert_allclose(value[:, [0, 2, 9]].std(axis=0), [0.3 / 2**0.5, 0.3, 0.3], rtol=0.05)
    assert np.isnan(value[:, 5:8]).all()
    assert (value[:, 8] == 0.05).all()
    assert np.log1p(dage[:, 5] / 1e-6).std() == pytest.approx(0.5, rel=0.05)
    assert np.isnan(dage[:, 7]).all()


def test_without_a_seed_the_logged_time_is_the_seed(fitted):
    dismod_py.set_var(fitted, "truth_var", "fit_var")
    dismod_py.simulate(fitted, 1)
    first = column(fitted, "data_sim")
    [(seed,)] = sql(fitted, "select unix_time from log where message = 'begin simulate 1'")
    dismod_py.set_option(fitted, "random_seed", seed)
    dismod_py.simulate(fitted, 1)
    np.testing.assert_array_equal(column(fitted, "data_sim"), first)
