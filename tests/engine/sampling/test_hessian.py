"""The curvature of models with many fixed effects, against Hessians made column by column."""

import numpy as np
import pytest
from mixed import mixed_model
from support import create, datum, mulcov, prior, rate, smooth, sql

import dismod_py
from dismod_py.engine.fitting.fit import Fitter
from dismod_py.engine.fitting.outer_problem import OuterProblem
from dismod_py.engine.objective.laplace import EXACT_INNER_TOLERANCE
from dismod_py.engine.sampling.hessian import Differences
from dismod_py.engine.threads import Workers
from dismod_py.workspace import likelihood
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace

KNOTS = 40


def many_knots(path, density, *multipliers):
    """Incidence and prevalence of two children, with outliers."""
    rng = np.random.default_rng(1)
    data = []
    for k, age in enumerate(rng.uniform(5, 100, 120)):
        integrand, mean = [("Sincidence", 0.005), ("prevalence", -np.expm1(-0.005 * age))][k % 2]
        value, node = mean * np.exp(0.2 * rng.standard_t(4)), ["north", "south"][k % 4 // 2]
        data.append(datum(integrand, value, 0.2 * value, density, eta=0, nu=5, age=age, node=node))
        data[-1]["x"] = 1.0
    create(
        path,
        {"random_seed": 1, "ode_step_size": 10},
        age_list=np.linspace(0, 100, KNOTS).tolist(),
        prior_table=[
            prior("iota", mean=0.01, lower=1e-6, upper=1, eta=0),
            prior("step", "log_students", std=0.3, eta=0, nu=5),
            prior("effect", "gaussian", std=0.3),
            prior("meas_noise", mean=0.1, lower=0, upper=9),
            prior("meas_value"),
        ],
        smooth_table=[
            smooth("iota", "iota", "step", ages=range(KNOTS)),
            *(smooth(name, name) for name in ("effect", "meas_noise", "meas_value")),
        ],
        rate_table=[rate("iota", "effect")],
        mulcov_table=[mulcov("x", kind, integrand, kind) for kind, integrand in multipliers],
        data_table=data,
    )
    assert dismod_py.fit(path).converged
    return path


def hessian(path, method):
    dismod_py.sample(path, method, "both", 1)
    rows, columns, values = np.array(sql(path, "select * from hes_fixed")).T[1:]
    i, j = (ids.astype(int) - 2 for ids in (rows, columns))
    matrix = np.zeros((i.max() + 1,) * 2)
    matrix[i, j] = matrix[j, i] = values
    return matrix


@pytest.mark.parametrize(
    ("density", "multipliers"),
    [("log_students", []), ("log_gaussian", [("meas_noise", "prevalence")])],
)
def test_joint_draws_have_nearly_the_exact_spread_in_every_direction(path, density, multipliers):
    many_knots(path, density, *multipliers)
    exact, approximate = hessian(path, "asymptotic"), hessian(path, "joint")
    ratios = np.sqrt(np.linalg.eigvals(np.linalg.solve(approximate, exact)).real)
    assert 1e-4 < np.abs(ratios - 1).max() < 0.1  # the first, as it takes far fewer gradients
    spreads = [np.sqrt(np.diagonal(np.linalg.inv(matrix))) for matrix in (approximate, exact)]
    np.testing.assert_allclose(*spreads, rtol=0.05)
    assert np.median(spreads[0] / spreads[1]) == pytest.approx(1, abs=0.01)


def test_forward_differences_agree_with_the_closed_form(path):
    """Each row and each step is linear in log iota, at a knot."""
    ages, std = np.linspace(0, 100, 60), np.expm1(0.2)
    create(
        path,
        age_list=ages.tolist(),
        prior_table=[
            prior("iota", mean=0.01, lower=1e-6, upper=1, eta=0),
            prior("step", "log_gaussian", std=0.3, eta=0),
        ],
        smooth_table=[smooth("iota", "iota", "step", ages=range(60))],
        rate_table=[rate("iota")],
        data_table=[
            datum("Sincidence", value, value * std, "log_gaussian", eta=0, age=age)
            for age, value in zip(ages, 0.01 + 0.005 * np.sin(ages), strict=True)
        ],
    )
    dismod_py.fit(path)
    dismod_py.sample(path, "asymptotic", "both", 1)
    steps = np.diff(np.eye(60), axis=0) / 0.3
    exact = np.eye(60) / 0.2**2 + steps.T @ steps
    for _, row, column, value in sql(path, "select * from hes_fixed"):
        assert value == pytest.approx(exact[row, column], abs=1e-5 * exact[0, 0])
    assert len(sql(path, "select * from hes_fixed where row_var_id = col_var_id")) == 60


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {"bound_random": 0.03})])
def test_columns_in_one_sweep_agree_with_central_differences(path, seed, options):
    """With effects of children and of subgroups, which a bound holds in the second model."""
    dismod_py.init(mixed_model(path, seed, **options))
    with Session.open(path, ["test"], Reporter()) as session, session.reading():
        problem = likelihood.fit_problem(Workspace(session), "both")
    fitter, variables = Fitter(problem, Workers(1)), problem.variables
    x = np.clip(variables.mean, problem.constraints.lower, problem.constraints.upper)
    point = fitter.point(x, "start_var", EXACT_INNER_TOLERANCE)
    assert fitter.free.arrow.n_border > 0
    assert point.inner.held.any() == bool(options)
    outer = OuterProblem(fitter.laplace, problem.constraints, variables.eta, point)
    differences = Differences(fitter.laplace, outer, outer.trial_at(point))
    central = differences.columns(differences.central, np.ones(differences.size, bool), iter)
    scale = np.sqrt(np.abs(np.diagonal(central[0])))
    error = (differences.columns_in_one_sweep(iter) - central) / scale / scale[:, None]
    assert np.abs(error).max() < 2e-5


@pytest.mark.parametrize("integrands", [["mtall"], ["Sincidence", "Sincidence"]])
def test_a_flat_direction_among_many_is_still_named(path, integrands):
    """A multiplier that no row involves, and two that only their sum tells of."""
    many_knots(path, "log_gaussian")
    sql(path, "update covariate set reference = 0")
    sql(path, "update data set x_1 = x_0")
    for k, name in enumerate(integrands):
        sql(
            path,
            "insert into mulcov (mulcov_id, mulcov_type, integrand_id, covariate_id, group_id, "
            "group_smooth_id) select ?1, 'meas_value', integrand_id, ?1, 0, 3 from integrand "
            "where integrand_name = ?2",
            (k, name),
        )
    dismod_py.init(path)
    dismod_py.fit(path)
    with pytest.raises(dismod_py.InputError, match=r"is flat.*mulcov_id 0"):
        dismod_py.sample(path, "joint", "both", 10)
