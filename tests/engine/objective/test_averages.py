"""Average integrands against closed forms and against scipy's ODE solver."""

import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp
from support import at_prior_means, create, mulcov, rate, row, smooth

from dismod_py.common.names import INTEGRAND_NAMES

CORNERS = {"ages": (0, 4), "times": (0, 2)}
# Bilinear, so that a grid of the four corners holds each exactly.
RATES = {
    "pini": lambda a, t: 0.01 + 0.0005 * (t - 1990),
    "iota": lambda a, t: 0.002 + 0.0002 * a + 2e-6 * a * (t - 1990),
    "rho": lambda a, t: 0.05 - 0.0003 * a,
    "chi": lambda a, t: 0.02 + 0.001 * a - 0.0003 * (t - 1990),
    "omega": lambda a, t: 0.001 + 0.0004 * a,
}


def integrands(s, c, iota, rho, chi, omega):
    p = c / (s + c)
    values = [iota, rho, chi, omega, omega + chi, 1 + chi / omega, s, c, p, iota * (1 - p)]
    return np.array([*values, chi * p, omega + chi * p, (omega + chi) / (omega + chi * p)])


def by_solve_ivp(age, time):
    def rates(a):
        return [f(a, np.clip(time - age + a, 1990, 2020)) for f in RATES.values()]

    def slope(a, y):
        _, iota, rho, chi, omega = rates(a)
        return [rho * y[1] - (iota + omega) * y[0], iota * y[0] - (rho + chi + omega) * y[1]]

    pini = rates(0)[0]
    solution = solve_ivp(slope, (0, age), [1 - pini, pini], rtol=1e-10, atol=1e-13)
    return integrands(*solution.y[:, -1], *rates(age)[1:])


def varying(path, rows, options, **tables):
    grids = [smooth(name, f, **CORNERS) for name, f in RATES.items() if name != "pini"]
    grids.append(smooth("pini", RATES["pini"], times=(0, 2)))
    rates = [rate(name) for name in RATES]
    return create(path, options, smooth_table=grids, rate_table=rates, avgint_table=rows, **tables)


@pytest.mark.parametrize("rate_case", ["iota_pos_rho_pos", "trapezoidal"])
@pytest.mark.parametrize(("age", "time"), [(12.3, 2015.0), (77.7, 2003.5)])
def test_points_converge_to_the_ode_at_second_order(path, rate_case, age, time):
    rows, errors = [row(name, age, time) for name in INTEGRAND_NAMES], []
    for step in (0.5, 0.05):
        found = at_prior_means(varying(path, rows, {"ode_step_size": step, "rate_case": rate_case}))
        errors.append(np.abs(found / by_solve_ivp(age, time) - 1).max())
    assert errors[1] < 2e-6
    assert errors[1] < errors[0] / 50


def test_weighted_rectangle_converges_to_the_double_integral(path):
    def people(a, t):
        return (101 - a) * (t - 1980)

    weights = [{"name": "people", "age_id": (0, 4), "time_id": (0, 2), "fun": people}]
    rows = [row(name, (41, 52), (1997, 2016), weight="people") for name in INTEGRAND_NAMES]
    found = at_prior_means(varying(path, rows, {"ode_step_size": 0.25}, weight_table=weights))
    ages, times = np.linspace(41, 52, 7), np.linspace(1997, 2016, 7)
    w = people(ages[:, None], times)
    values = np.array([[by_solve_ivp(a, t) for t in times] for a in ages]).transpose(2, 0, 1)
    np.testing.assert_allclose(found, simpson(simpson(w * values)) / simpson(simpson(w)), rtol=2e-5)


def test_constant_incidence_gives_the_closed_form_on_the_age_lines(path):
    create(
        path,
        {"ode_step_size": 20, "age_avg_split": "5 33"},
        smooth_table=[smooth("iota", 0.02)],
        rate_table=[rate("iota")],
        avgint_table=[row("prevalence", (3, 47), (1991, 2019)), row("prevalence", 0)],
    )
    lines = np.array([3, 5, 20, 33, 40, 47])
    expected = np.trapezoid(1 - np.exp(-0.02 * lines), lines) / 44
    np.testing.assert_allclose(at_prior_means(path), [expected, 0], rtol=1e-13)


@pytest.mark.parametrize("times", [(0.0, 0.7), (-30.1, -3.0), (-0.3, 0.0)])
def test_times_near_and_below_zero(path, times):
    create(
        path,
        time_list=[-40.0, 1.0],
        smooth_table=[smooth("iota", 0.02)],
        rate_table=[rate("iota")],
        avgint_table=[row("prevalence", (30.1, 39.7), times)],
    )
    assert at_prior_means(path) == pytest.approx(1 - np.exp(-0.02 * np.array([30.1, 39.7])).mean())


def test_grids_are_constant_beyond_their_edges(path):
    grid = smooth("iota", lambda a, t: a + t / 1e4, ages=(3, 1), times=(0, 1))
    rows = [row("Sincidence", 3, 2020), row("Sincidence", 90, 1995), row("Sincidence", 30, 1990)]
    create(path, smooth_table=[grid], rate_table=[rate("iota")], avgint_table=rows)
    np.testing.assert_allclose(at_prior_means(path), [25.2005, 75.1995, 30.199], rtol=1e-14)


def test_effects_multiply_the_rate_and_the_measurement(path):
    effects = {
        "north": 0.1,
        "south": lambda a, t: -a / 100,
        "alpha": 0.3,
        "sub": 0.05,
        "beta": -0.2,
    }
    create(
        path,
        integrand_table=[{"name": name} for name in ("Sincidence", "mulcov_0")],
        subgroup_table=[{"subgroup": "a", "group": "all"}, {"subgroup": "b", "group": "other"}],
        smooth_table=[smooth("iota", 0.01)]
        + [smooth(k, v, ages=(0, 4) if callable(v) else (0,)) for k, v in effects.items()],
        nslist_dict={"each": [("south", "south"), ("north", "north")]},
        rate_table=[rate("iota", child_nslist="each")],
        mulcov_table=[
            mulcov("x", "rate_value", "iota", "alpha", subsmooth="sub"),
            mulcov("z", "meas_value", "Sincidence", "beta"),
        ],
        avgint_table=[
            row("Sincidence"),
            row("Sincidence", node="town"),
            row("Sincidence", 40, node="south"),
            row("Sincidence", x=2.0, z=4.0),
            row("Sincidence", x=2.0, z=4.0, subgroup="b"),
            row("Sincidence", node="moon"),
            row("mulcov_0", node="moon"),
        ],
    )
    logs = [0, 0.1, -0.4, 2 * 0.35 - 3 * 0.2, 0]
    np.testing.assert_allclose(at_prior_means(path), [*(0.01 * np.exp(logs)), 0.3], rtol=1e-14)


def test_rate_eff_cov_replaces_the_covariate_only_along_cohorts(path):
    nodes = ("world", "north", "south", "town", "moon")
    functions = {"flat": lambda a, t: 1.0, "rising": lambda a, t: 1 + a / 100}
    create(
        path,
        {"splitting_covariate": "x", "ode_step_size": 25},
        weight_table=[
            {"name": k, "age_id": (0, 4), "time_id": (0,), "fun": f} for k, f in functions.items()
        ],
        smooth_table=[smooth("iota", 0.01), smooth("alpha", 0.7)],
        rate_table=[rate("iota")],
        mulcov_table=[mulcov("z", "rate_value", "iota", "alpha")],
        rate_eff_cov_table=[
            {
                "node_name": node,
                "covariate_name": "z",
                "split_value": x,
                "weight_name": "rising" if (node, x) == ("town", 1) else "flat",
            }
            for node in nodes
            for x in (-1, 1)
        ],
        avgint_table=[
            row("prevalence", node="town", x=1, z=9),
            row("prevalence", node="town", x=-1, z=9),
            row("prevalence", node="north", x=1, z=9),
            row("Sincidence", node="town", x=1, z=3),
        ],
    )
    ages = np.array([0, 25, 50])
    hazards = np.array([np.trapezoid(0.01 * np.exp(0.7 * ages / 100), ages), 0.5, 0.5])
    np.testing.assert_allclose(at_prior_means(path), [*(1 - np.exp(-hazards)), 0.01 * np.exp(1.4)])


def test_a_row_does_not_depend_on_the_rows_beside_it(path):
    rng = np.random.default_rng(3)
    rows = [
        row(name, np.sort(rng.uniform(0, 100, 2)), np.sort(rng.uniform(1990, 2020, 2)))
        for name in ("mtstandard", "withC", "relrisk") * 7
    ]
    together = at_prior_means(varying(path, rows, {}))
    alone = [at_prior_means(varying(path, [one], {}))[0] for one in rows]
    np.testing.assert_allclose(together, alone, rtol=1e-13)
