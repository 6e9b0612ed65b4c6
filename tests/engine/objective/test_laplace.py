"""The Laplace objective on tiny models, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import column, create, datum, one_rate, prior, rate, smooth, sql

import dismod_py

IOTA, HELD = 0.01, {"max_num_iter_fixed": -1}
CHILD = prior("child", "gaussian", std=0.4)


def by_quadrature(log_joint):
    mode = optimize.minimize_scalar(lambda u: -log_joint(u), bounds=(-2, 2), method="bounded").x
    top = log_joint(mode)
    area = integrate.quad(lambda u: np.exp(log_joint(u) - top), -4, 4, points=[mode], epsabs=1e-13)
    return -top - np.log(area[0])


def test_it_is_the_integral_when_the_integrand_is_gaussian(path):
    values = {"north": [0.012, 0.016], "south": [0.007]}
    data = [
        datum("Sincidence", y, y * np.expm1(0.2), "log_gaussian", eta=0.0, node=node)
        for node, own in values.items()
        for y in own
    ]
    expected = sum(
        by_quadrature(
            lambda u, own=own: (
                stats.norm.logpdf(np.log(own), np.log(IOTA) + u, 0.2).sum()
                + stats.norm.logpdf(u, 0, 0.4)
            )
        )
        for own in values.values()
    )
    found = dismod_py.fit(one_rate(path, data, child=CHILD, options=HELD)).objective
    assert found == pytest.approx(expected, abs=1e-10)


def test_its_error_falls_as_the_data_sharpen(path):
    errors = []
    for std in (0.02, 0.002):

        def log_joint(u, std=std):
            prevalence = -np.expm1(-50 * IOTA * np.exp(u))
            return stats.norm.logpdf(0.45, prevalence, std) + stats.norm.logpdf(u, 0, 0.4)

        data = [datum("prevalence", 0.45, std, node="north")]
        found = dismod_py.fit(one_rate(path, data, child=CHILD, options=HELD)).objective
        held_child = -stats.norm.logpdf(0, 0, 0.4)
        errors.append(abs(found - held_child - by_quadrature(log_joint)))
    assert errors[0] < 5e-3
    assert errors[1] < errors[0] / 50


def test_the_hessian_is_exact_and_not_gauss_newton(path):
    y, std = 0.03, 0.01
    one_rate(path, [datum("Sincidence", y, std, node="south")], child=CHILD)
    result = dismod_py.fit(path, "random")

    def slope(u):
        return (IOTA * np.exp(u) - y) * IOTA * np.exp(u) / std**2 + u / 0.4**2

    u = optimize.brentq(slope, 0, 2, xtol=1e-14)
    mean = IOTA * np.exp(u)
    hessian = mean * (2 * mean - y) / std**2 + 1 / 0.4**2
    np.testing.assert_allclose(column(path, "fit_var"), [0, u, IOTA], rtol=1e-10)
    assert sql(path, "select * from hes_random") == [(0, 1, 1, pytest.approx(hessian, rel=1e-9))]
    # The other child has no data, so it is held at zero, where its prior still counts.
    joint = stats.norm.logpdf(y, mean, std) + stats.norm.logpdf([0, u], 0, 0.4).sum()
    assert result.objective == pytest.approx(0.5 * np.log(hessian / (2 * np.pi)) - joint)


def test_a_mulstd_estimates_the_spread_of_200_children(path):
    rng, noise = np.random.default_rng(5), 0.1
    logs = np.log(IOTA) + rng.normal(0, 0.3, 200) + rng.normal(0, noise, 200)
    create(
        path,
        node_table=[{"name": "world", "parent": ""}]
        + [{"name": f"n{k}", "parent": "world"} for k in range(200)],
        prior_table=[
            prior("iota", mean=0.02, lower=1e-4, upper=1, eta=0),
            prior("child", "gaussian", std=1),
            prior("spread", mean=1, lower=0.01, upper=10),
        ],
        smooth_table=[
            smooth("iota", "iota"),
            smooth("child", "child", mulstd_value_prior_name="spread"),
        ],
        rate_table=[rate("iota", "child")],
        data_table=[
            datum("Sincidence", y, y * np.expm1(noise), "log_gaussian", eta=0, node=f"n{k}")
            for k, y in enumerate(np.exp(logs))
        ],
    )
    assert dismod_py.fit(path).converged
    expected = np.sqrt(logs.var() - noise**2), np.exp(logs.mean())  # maximum likelihood
    np.testing.assert_allclose(column(path, "fit_var")[-2:], expected, rtol=1e-5)
