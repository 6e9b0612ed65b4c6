"""A good start is never thrown away."""

import warnings

import numpy as np
import pytest
from support import column, create, datum, mulcov, one_rate, prior, put, rate, smooth

import dismod_py
from dismod_py.engine.fitting.fit import Fitter
from dismod_py.engine.threads import Workers
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace


def start_from_fit(path):
    for table in ("start_var", "scale_var"):
        dismod_py.set_var(path, table, "fit_var")


@pytest.mark.parametrize("subgroup_std", [1.0, 1e2, 1e4])
def test_a_sum_that_flat_effects_keep_at_zero_does_not_mislead_the_fit(path, subgroup_std):
    data = [
        datum("Sincidence", value, value / 10, node=node, subgroup=subgroup, x=1.0)
        for node, child in [("north", -0.1), ("south", 0.1)]
        for subgroup, effect in [("a", -0.3), ("b", 0.3)]
        for value in [0.01 * np.exp(0.3 + child + effect)]
    ]
    priors = [
        prior("iota", "gaussian", 0.01, std=1e-10, lower=1e-4, upper=1.0, eta=1e-5),
        prior("flat"),
        prior("wide", "gaussian", std=subgroup_std),
    ]
    create(
        path,
        {"zero_sum_child_rate": "iota", "zero_sum_mulcov_group": "all"},
        prior_table=priors,
        smooth_table=[smooth(row["name"], row["name"]) for row in priors],
        rate_table=[rate("iota", "flat")],
        mulcov_table=[mulcov("x", "rate_value", "iota", "flat", subsmooth="wide")],
        data_table=data,
    )
    dismod_py.fit(path, "fixed")
    start_from_fit(path)
    assert dismod_py.fit(path).converged
    np.testing.assert_allclose(column(path, "fit_var"), [-0.1, 0.1, -0.3, 0.3, 0.01, 0.3], 0.01)


def two_ages(path, start, step, density="gaussian", upper=0.1):
    data = [datum("Sincidence", y, 0.001, density, age=a) for a, y in [(0, 0.02), (100, 0.01)]]
    create(
        path,
        {"tolerance_fixed": 1e-14},
        prior_table=[prior("value", mean=0.005, lower=1e-3, upper=upper), step],
        smooth_table=[smooth("iota", "value", "step", ages=(0, 4))],
        rate_table=[rate("iota")],
        data_table=data,
    )
    dismod_py.init(path)
    for table in ("start_var", "scale_var"):
        put(path, table, f"{table}_value", start)
    return path


@pytest.mark.parametrize(
    ("optimum", "step", "more"),
    [
        ([0.02, 0.01], prior("step"), {}),
        ([0.018, 0.01], prior("step"), {"upper": 0.018}),
        ([0.015, 0.015], prior("step", lower=0.0), {}),
        ([0.02, 0.01], prior("step"), {"density": "laplace"}),
    ],
    ids=["inside", "on a bound", "on a difference's limit", "in a kink"],
)
def test_a_fit_that_starts_at_the_optimum_stays(path, optimum, step, more):
    assert dismod_py.fit(two_ages(path, np.array(optimum) * (1 - 1e-12), step, **more)).converged
    np.testing.assert_allclose(column(path, "fit_var"), optimum, rtol=2e-12)


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_a_fit_that_is_cut_short_ends_no_worse_than_its_start(path, iterations):
    two_ages(path, [0.018, 0.01001], prior("step"), upper=0.018)
    dismod_py.set_option(path, "max_num_iter_fixed", iterations)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dismod_py.ConvergenceWarning)
        result = dismod_py.fit(path)
    trace = column(path, "trace_fixed", "obj_value")
    assert result.objective == trace[-1] <= trace[0]


def test_a_problem_s_limits_follow_its_data_and_its_priors(path):
    data = [datum("Sincidence", y, 0.001, node=k) for k, y in [("north", 0.02), ("world", 0.01)]]
    one_rate(path, data, child=prior("child", "gaussian", std=1.0))
    with Session.open(path, ["test"], Reporter()) as session, session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        problem = likelihood.fit_problem(workspace)

    def fitted(problem):
        start = problem.variables.mean
        return Fitter(problem, Workers(1)).fit(start, start)

    assert problem.constraints.free.tolist() == [True, False, True]
    without_north = problem.with_held_out(np.array([True, False]))
    assert without_north.constraints.free.tolist() == [False, False, True]
    assert fitted(without_north).residuals == pytest.approx([10.0, 0.0], abs=1e-6)
    priors = problem.model.priors.take(np.arange(2))
    priors.lower[0] = priors.mean[0] = 0.012
    assert fitted(without_north.with_priors(priors)).x[-1] == pytest.approx(0.012)
    assert fitted(problem).x[0] == pytest.approx(np.log(2), abs=0.02)
