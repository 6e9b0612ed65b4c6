"""Optima against known answers."""

import numpy as np
import pytest
from mixed import mixed_model
from scipy import optimize
from support import (
    column,
    create,
    datum,
    log,
    mulcov,
    one_rate,
    prior,
    put,
    rate,
    smooth,
    snapshot,
    sql,
)

import dismod_py
from dismod_py.engine.kernels import points, predictions, stencil, sweeps

VALUES = np.array([0.011, 0.016, 0.013, 0.05, 0.012])
STDS = np.array([0.001, 0.002, 0.001, 0.004, 0.003])
CHILD = prior("child", "gaussian", std=0.5)


def incidence(density="gaussian", **rest):
    return [datum("Sincidence", y, s, density, **rest) for y, s in zip(VALUES, STDS, strict=True)]


def by_age(path, values, difference, eta=None, times=(0,)):
    """iota on five ages, each with one measurement."""
    return create(
        path,
        prior_table=[prior("value", mean=0.02, lower=1e-6, upper=1, eta=eta), difference],
        smooth_table=[smooth("iota", "value", "step", "step", range(5), times)],
        rate_table=[rate("iota")],
        data_table=[datum("Sincidence", y, 0.001, age=25 * k) for k, y in enumerate(values)],
    )


def test_gaussian_data_give_the_weighted_mean(path):
    result = dismod_py.fit(one_rate(path, incidence()))
    assert result.converged
    assert result.optimality <= 1e-8
    assert column(path, "fit_var") == pytest.approx(np.average(VALUES, weights=STDS**-2), rel=1e-8)
    assert column(path, "fit_var", "lagrange_value") == 0


def test_laplace_data_give_the_weighted_median(path):
    assert dismod_py.fit(one_rate(path, incidence("laplace"))).converged
    assert column(path, "fit_var") == pytest.approx(0.013, rel=1e-7)


def test_binomial_data_give_the_pooled_share(path):
    counts = [(0, 500), (7, 1000), (30, 2500)]
    data = [datum("Sincidence", k / n, None, "binomial", sample_size=n) for k, n in counts]
    assert dismod_py.fit(one_rate(path, data, start=0.5)).converged
    assert column(path, "fit_var") == pytest.approx(37 / 4000, rel=1e-6)


@pytest.mark.parametrize(("limits", "sign"), [((0.02, 1.0), -1), ((0.001, 0.005), 1)])
def test_an_active_bound_has_the_gradient_as_its_multiplier(path, limits, sign):
    assert dismod_py.fit(one_rate(path, incidence(), limits, start=sum(limits) / 2)).converged
    bound = limits[sign > 0]
    assert column(path, "fit_var") == pytest.approx(bound, rel=1e-6)
    multiplier = column(path, "fit_var", "lagrange_value")
    assert multiplier == pytest.approx(((VALUES - bound) / STDS**2).sum(), rel=1e-4)
    assert np.sign(multiplier) == sign


@pytest.mark.parametrize("eta", [None, 1e-4])
def test_a_lower_difference_limit_of_zero_gives_isotonic_regression(path, eta):
    assert dismod_py.fit(by_age(path, VALUES, prior("step", lower=0), eta)).converged
    np.testing.assert_allclose(
        column(path, "fit_var"), optimize.isotonic_regression(VALUES).x, 1e-6
    )
    assert np.sign(column(path, "fit_var", "lagrange_dage")).tolist() == [0, -1, 0, -1, 0]


@pytest.mark.parametrize("eta", [None, 1e-4])
def test_surplus_equalities_between_neighbours_are_harmless(path, eta):
    by_age(path, VALUES, prior("step", lower=0, upper=0), eta, times=(0, 1, 2))
    assert dismod_py.fit(path).converged
    np.testing.assert_allclose(column(path, "fit_var"), VALUES.mean(), rtol=1e-7)


def test_limits_that_cannot_be_met_are_named(path):
    by_age(path, VALUES, prior("step", mean=0.3, lower=0.3))
    with pytest.warns(dismod_py.ConvergenceWarning, match="outside the limits of prior_id 1"):
        assert not dismod_py.fit(path).converged


def test_the_message_gives_the_reason_for_which_ipopt_stopped(path):
    by_age(path, VALUES, prior("step", mean=2.0, lower=2.0))
    with pytest.warns(dismod_py.ConvergenceWarning, match="Ipopt.*: infeasible problem detected"):
        dismod_py.fit(path)


def test_a_laplace_prior_soft_thresholds(path):
    create(
        path,
        prior_table=[prior("sparse", "laplace", 0.02, std=0.0005)],
        smooth_table=[smooth("iota", "sparse", ages=range(5))],
        rate_table=[rate("iota")],
        data_table=[datum("Sincidence", y, 0.0015, age=25 * k) for k, y in enumerate(VALUES)],
    )
    assert dismod_py.fit(path).converged
    shrunk = np.maximum(np.abs(VALUES - 0.02) - np.sqrt(2) * 0.0015**2 / 0.0005, 0)
    np.testing.assert_allclose(
        column(path, "fit_var"), 0.02 + np.sign(VALUES - 0.02) * shrunk, 1e-6
    )


def test_held_out_rows_get_residuals_but_do_not_count(path):
    data = [*incidence(), datum("prevalence", 0.9, 0.001), datum("Sincidence", 1, 1, node="moon")]
    data[3]["hold_out"] = 1
    dismod_py.init(one_rate(path, data, options={"hold_out_integrand": " prevalence mtall"}))
    sql(path, "update data_subset set hold_out = 1 where data_id = 4")
    result = dismod_py.fit(path)
    mean = np.average(VALUES[:3], weights=STDS[:3] ** -2)
    assert (result.rows_used, result.rows_held_out, result.rows_excluded) == (3, 3, 1)
    residuals = column(path, "fit_data_subset", "weighted_residual")
    np.testing.assert_allclose(residuals[:5], (VALUES - mean) / STDS, rtol=1e-6)


def test_compress_interval_applies_to_data_only(path):
    data = [datum("prevalence", 0.4, 0.01, age=(10, 90))]
    dismod_py.fit(one_rate(path, data, options={"compress_interval": "80 0"}))
    iota = -np.log(0.6) / 50
    assert column(path, "fit_var") == pytest.approx(iota, rel=1e-7)
    dismod_py.set_avgint(path)
    expected = np.trapezoid(-np.expm1(-iota * np.arange(10, 91, 10))) / 8
    assert dismod_py.predict(path)["avg_integrand"][0] == pytest.approx(expected, rel=1e-7)


def two_children(path, **options):
    data = [
        datum("Sincidence", 0.02, 0.001, node="north"),
        datum("Sincidence", 0.01, 0.004, node="south"),
    ]
    return one_rate(path, [*data, datum("Sincidence", 0.005, 0.001)], child=CHILD, options=options)


def test_zero_sum_constrains_the_parent_so_that_the_optimal_effects_cancel(path):
    assert dismod_py.fit(two_children(path, zero_sum_child_rate="iota")).converged
    north, south, iota = column(path, "fit_var")
    assert north > 0.1
    assert north + south == pytest.approx(0, abs=1e-8)
    dismod_py.set_var(path, "start_var", "fit_var")
    dismod_py.fit(path, "random")  # which knows nothing of the constraint
    np.testing.assert_allclose(column(path, "fit_var"), [north, south, iota], rtol=1e-8)


def test_bound_random_holds_the_effects(path):
    assert dismod_py.fit(two_children(path, bound_random=0.2)).converged
    assert column(path, "fit_var")[0] == 0.2


def test_a_minimum_in_the_crease_where_an_effect_meets_its_bound(path):
    result = dismod_py.fit(mixed_model(path, 241, n_rows=26, bound_random=0.03))
    assert result.converged
    assert result.optimality > 1e-6  # no gradient vanishes there
    best, rng = column(path, "fit_var"), np.random.default_rng(0)
    dismod_py.set_option(path, "max_num_iter_fixed", -1)
    for size in np.repeat([1e-3, 1e-4], 8):
        put(path, "start_var", "start_var_value", best * (1 + size * rng.normal(size=len(best))))
        assert dismod_py.fit(path).objective > result.objective - 1e-6


def test_a_start_where_the_random_effects_have_no_optimum_is_mended(path):
    data = [datum("Sincidence", 0.05, 0.001, node=node) for node in ("north", "south")]
    one_rate(path, data, start=0.001, child=CHILD, options={"bound_random": 0.1})
    assert dismod_py.fit(path).converged
    assert column(path, "fit_var")[-1] == pytest.approx(0.05, rel=0.01)


def test_fit_fixed_holds_the_effects_at_zero(path):
    dismod_py.fit(two_children(path, zero_sum_child_rate="iota"), "fixed")
    mean = np.average([0.02, 0.01, 0.005], weights=[16, 1, 16])
    np.testing.assert_allclose(column(path, "fit_var"), [0, 0, mean], rtol=1e-8)


def test_max_mulcov_bounds_a_multiplier(fitted):
    sql(fitted, "update bnd_mulcov set max_mulcov = 0.001")
    assert dismod_py.fit(fitted).converged
    assert abs(column(fitted, "fit_var")[-1]) == pytest.approx(0.001, rel=1e-3)


def test_subgroup_effects_sum_to_zero(path):
    create(
        path,
        {"zero_sum_mulcov_group": "all"},
        prior_table=[prior("free", lower=-5, upper=5), CHILD],
        smooth_table=[smooth("iota", 0.01), smooth("free", "free"), smooth("child", "child")],
        rate_table=[rate("iota")],
        mulcov_table=[mulcov("x", "meas_value", "Sincidence", "free", subsmooth="child")],
        data_table=[
            datum("Sincidence", 0.02, 0.001, x=1, subgroup="a"),
            datum("Sincidence", 0.01, 0.005, x=1, subgroup="b"),
        ],
    )
    assert dismod_py.fit(path).converged
    a, b, _, _ = column(path, "fit_var")
    assert a > 0.05
    assert a + b == pytest.approx(0, abs=1e-8)


def test_a_simulated_set_replaces_the_data_and_the_prior_means(path):
    create(
        path,
        prior_table=[prior("iota", "gaussian", 0.01, std=0.002)],
        smooth_table=[smooth("iota", "iota")],
        rate_table=[rate("iota")],
        integrand_table=[{"name": "Sincidence", "minimum_meas_cv": 0.1}],
        data_table=[datum("Sincidence", 0.02, 1e-9)],
    )
    dismod_py.init(path)
    put(path, "data_sim", "data_sim_value", [0.5, 0.03])
    put(path, "prior_sim", "prior_sim_value", [0.5, 0.014])
    dismod_py.fit(path, simulate_index=1)
    assert column(path, "fit_var") == pytest.approx(0.022, rel=1e-8)  # equal standard deviations
    assert column(path, "fit_var", "residual_value") == pytest.approx(4.0)
    with pytest.raises(dismod_py.UsageError, match="2 simulated sets"):
        dismod_py.fit(path, simulate_index=2)


def test_a_tolerance_made_loose_by_scale_var_does_not_end_a_fit_early(path):
    data = [datum("prevalence", 0.4, 1e-4)]
    dismod_py.init(one_rate(path, data, start=1e-4, options={"tolerance_fixed": 0.5}))
    assert dismod_py.fit(path).converged
    assert abs(column(path, "fit_data_subset", "weighted_residual")[0]) < 2e-3


def test_a_tolerance_below_rounding_still_converges(fresh):
    dismod_py.set_option(fresh, "tolerance_fixed", 1e-30)
    result = dismod_py.fit(fresh)
    assert result.converged
    assert result.iterations < 40


def test_iteration_limit_warns_and_warm_start_goes_on(fresh):
    best = dismod_py.fit(fresh)
    dismod_py.set_option(fresh, "max_num_iter_fixed", 3)
    with pytest.warns(dismod_py.ConvergenceWarning, match="max_num_iter_fixed = 3"):
        assert not dismod_py.fit(fresh).converged
    trace = column(fresh, "trace_fixed", "obj_value")
    assert len(trace) == 4
    assert [entry[0] for entry in log(fresh)[-2:]] == ["warning", "command"]
    dismod_py.set_option(fresh, "max_num_iter_fixed", 100)
    resumed = dismod_py.fit(fresh, warm_start=True)
    assert column(fresh, "trace_fixed", "obj_value")[0] == pytest.approx(trace[-1])
    assert resumed.objective == pytest.approx(best.objective, abs=1e-6)


@pytest.mark.parametrize("limit", [-1, 0])
def test_no_iterations_keep_the_start_without_a_warning(path, limit):
    result = dismod_py.fit(two_children(path, max_num_iter_fixed=limit))
    north, _, iota = column(path, "fit_var")
    assert (iota, result.iterations, result.converged) == (0.01, 0, False)
    assert north > 0.5


@pytest.mark.parametrize("limit", [0, 1])
def test_the_inner_iteration_limit_is_a_warning(path, limit):
    data = [datum("Sincidence", 0.9, 0.001, node="north")]
    one_rate(path, data, child=CHILD, options={"max_num_iter_random": limit})
    with pytest.warns(dismod_py.ConvergenceWarning, match="max_num_iter_random"):
        assert not dismod_py.fit(path, "random").converged


def test_a_model_with_nothing_to_estimate(path):
    create(
        path, smooth_table=[smooth("iota", 0.01)], rate_table=[rate("iota")], data_table=incidence()
    )
    assert dismod_py.fit(path).converged
    assert column(path, "fit_var").tolist() == [0.01]


@pytest.mark.parametrize("seed", range(6))
def test_mixed_models_reach_one_optimum_from_two_starts(path, seed):
    first = dismod_py.fit(mixed_model(path, seed))
    put(path, "start_var", "start_var_value", 0.5 * column(path, "start_var"))
    second = dismod_py.fit(path)
    assert first.converged
    assert second.converged
    assert second.objective == pytest.approx(first.objective, abs=1e-5)


def test_results_do_not_depend_on_the_number_of_threads(path):
    mixed_model(path, 1, n_rows=1500)
    results = []
    for threads in (1, 2, 5):
        dismod_py.fit(path, threads=threads)
        dismod_py.predict(path, threads=threads)
        results.append(snapshot(path, without=("log", "fit_status")))
    assert results[0] == results[1] == results[2]


def test_one_compilation_serves_all_models(path):
    for model in (one_rate, lambda path: mixed_model(path, 0), two_children):
        dismod_py.fit(model(path))
        dismod_py.predict(path)
    kernels = [predictions.predict_surfaces, points.measure_rows, points.place_points]
    kernels += [stencil.weigh_locals, sweeps.sum_rows, sweeps.sum_priors]
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 6


@pytest.mark.parametrize("start", [0.1, 1e-9])
def test_laplace_data_on_the_log_scale_from_far_away(path, start):
    data = [datum("Sincidence", 1e-6 * (1 + 0.01 * k), 1e-7, "laplace") for k in range(21)]
    sql(one_rate(path, data, (0, 1), start), "update prior set eta = 1e-6")
    assert dismod_py.fit(path).iterations < 40
    assert column(path, "fit_var") == pytest.approx(1.1e-6, rel=1e-6)


def test_zero_sum_from_a_start_on_the_upper_bound(path):
    data = [datum("Sincidence", y, 0.001, node=k) for k, y in [("north", 0.02), ("south", 0.005)]]
    wide = prior("child", "gaussian", std=1.0)
    one_rate(path, data, (1e-5, 1), 1.0, wide, {"zero_sum_child_rate": "iota"})
    assert dismod_py.fit(path).converged
    assert column(path, "fit_var")[-1] == pytest.approx(0.01, rel=0.03)


def test_fit_random_needs_no_laplace_objective(path):
    data = [datum("Sincidence", y, 0.001, node=k) for k, y in [("north", 0.05), ("south", 0.005)]]
    result = dismod_py.fit(
        one_rate(path, data, child=CHILD, options={"bound_random": 0.5}), "random"
    )
    assert result.converged
    assert column(path, "fit_var").tolist() == [0.5, -0.5, 0.01]
    assert sql(path, "select objective from fit_status") == [(None,)]


def test_limits_that_coincide_on_the_log_scale_hold_the_variable(path):
    sql(one_rate(path, incidence(), (0, 1e-19), 0), "update prior set eta = 0.01")
    assert dismod_py.fit(path).converged


def test_a_count_of_zero_presses_on_the_bound(path):
    dismod_py.fit(
        one_rate(path, [datum("Sincidence", 0, None, "binomial", sample_size=100)], (0, 1))
    )
    assert column(path, "fit_var", "lagrange_value") == pytest.approx(-100, rel=1e-4)


def test_a_held_out_row_without_a_residual_is_named(path):
    odd = datum("Sincidence", -1.0, 0.1, "log_gaussian", eta=0.01, hold_out=1)
    with pytest.warns(dismod_py.DismodWarning, match="data row 5 has no weighted residual"):
        assert dismod_py.fit(one_rate(path, [*incidence(), odd])).converged
