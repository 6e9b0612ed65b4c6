"""Every derivative against fourth-order central differences, on models that mix all features."""

import shutil

import numpy as np
import pytest
from mixed import mixed_model
from support import create, datum, prior, rate, smooth, sql

from dismod_py.common.names import RATE_NAMES
from dismod_py.engine.fitting.fit import Fitter
from dismod_py.engine.kernels import layout
from dismod_py.engine.threads import Workers
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace


def objective_of(path, fixed=False):
    """The Laplace objective, and a point near the prior means."""
    with Session.open(path, ["test"], Reporter()) as session, session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        problem = likelihood.fit_problem(workspace, "fixed" if fixed else "both")
    variables, constraints = problem.variables, problem.constraints
    fitter = Fitter(problem, Workers(1))
    x = variables.mean * np.random.default_rng(0).uniform(0.9, 1.1, len(variables))
    return fitter.laplace, np.clip(x, constraints.lower, constraints.upper)


def differences(function, x, places, steps):
    """The derivatives along the last axis."""
    columns = []
    for place, step in zip(places, steps, strict=True):
        move = step * (np.arange(len(x)) == place)
        near, far = (function(x + k * move) - function(x - k * move) for k in (1, 2))
        columns.append((8 * near - far) / (12 * step))
    return np.stack(columns, axis=-1)


def check_outer_derivatives(laplace, x, step=1e-5):
    fixed = laplace.free.fixed
    point = laplace.evaluate(x, [laplace.free.padded(x)], 1e-20)

    def everything(x):
        there = laplace.evaluate(x, [point.u], 1e-20)
        return np.concatenate([[there.smooth], there.kinks, there.u])

    found = np.vstack([point.gradient, point.kink_slopes, point.u_slopes])
    expected = differences(everything, x, fixed, step * x[fixed])
    np.testing.assert_allclose(found * x[fixed], expected * x[fixed], rtol=2e-6, atol=2e-7)
    return point


@pytest.mark.parametrize("seed", range(8))
def test_gradient_of_the_laplace_objective(path, seed):
    point = check_outer_derivatives(*objective_of(mixed_model(path, seed)))
    assert len(point.u) > 4


@pytest.mark.parametrize("seed", range(3))
def test_gradient_without_random_effects(path, seed):
    point = check_outer_derivatives(*objective_of(mixed_model(path, seed), fixed=True))
    assert len(point.kinks) > 0


@pytest.mark.parametrize("seed", range(3))
def test_gradient_while_random_effects_sit_on_their_bound(path, seed):
    point = check_outer_derivatives(*objective_of(mixed_model(path, seed, bound_random=0.03)))
    assert 0 < point.inner.held.sum() < len(point.u)


@pytest.mark.parametrize(
    "means",
    [(0.1, 0.01, 0.5, 1e4, 0.02), (0.1, 3.0, 50.0, 0.5, 0.01), (0.1, 0.05, 1e-9, 0.05, 0.01)],
)
def test_gradient_at_extreme_rates(path, means):
    named = dict(zip(RATE_NAMES, means, strict=True))
    data = [
        datum(name, 0.01, 0.05, "log_gaussian", eta=1e-12, age=(1, 22), node="north")
        for name in ("prevalence", "withC", "susceptible", "mtspecific")
    ]
    create(
        path,
        prior_table=[prior(k, mean=v) for k, v in named.items()]
        + [prior("u", "gaussian", std=0.1)],
        smooth_table=[smooth(name, name) for name in (*named, "u")],
        rate_table=[rate(name, "u") for name in named],
        data_table=data,
    )
    check_outer_derivatives(*objective_of(path), step=5e-3)


@pytest.mark.parametrize("seed", range(6))
def test_gradient_and_hessian_in_the_random_effects(path, seed):
    laplace, x = objective_of(mixed_model(path, seed))
    joint, free = laplace.joint, laplace.free
    x[free.random] = np.random.default_rng(seed).normal(0, 0.1, len(free.random))

    def value(x):
        return joint.sweep(layout.VALUES, x).outputs.loss.sum()

    def gradient(x):
        return joint.sweep(layout.INNER, x).sums.gradient[free.arrow.columns]

    steps = np.full(len(free.random), 1e-5)
    expected = differences(value, x, free.random, steps)
    np.testing.assert_allclose(gradient(x), expected, rtol=1e-6, atol=1e-7)
    rows, columns, values = free.arrow.entries(joint.sweep(layout.INNER, x).sums.random)
    hessian = np.zeros((len(free.random),) * 2)
    hessian[rows, columns] = hessian[columns, rows] = values
    expected = differences(gradient, x, free.random, steps)
    np.testing.assert_allclose(hessian, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_share_an_average_count_as_if_they_did_not(path, seed):
    mixed_model(path, seed)
    columns = ", ".join(name for _, name, *_ in sql(path, "pragma table_info(data)")[1:])
    for _ in range(2):
        sql(path, f"insert into data ({columns}) select {columns} from data")
    sql(path, "update data set meas_value = meas_value * (1 + data_id / 2000.0)")
    apart = shutil.copy(path, path.with_name("apart.db"))
    sql(apart, "update data set x_0 = x_0 * (1 + data_id * 1e-15)")
    points = []
    for file in (path, apart):
        laplace, x = objective_of(file)
        points.append(laplace.evaluate(x, [laplace.free.padded(x)], 1e-20))
    for name in ("smooth", "gradient", "curvature", "kinks", "kink_slopes", "u_slopes"):
        shared, separate = (getattr(point, name) for point in points)
        np.testing.assert_allclose(shared, separate, rtol=1e-8, atol=1e-9 * np.abs(separate).max())
