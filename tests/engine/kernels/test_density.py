"""The objective and the residuals against scipy.stats, at fixed values of the variables."""

import numpy as np
import pytest
from scipy import stats
from support import column, create, datum, mulcov, one_rate, prior, put, rate, smooth

import dismod_py

MEAN, STD, ETA, NU = 0.02, 0.006, 0.003, 5.0
HELD = {"max_num_iter_fixed": -1}
SHAPES = ("gaussian", "laplace", "students", "cen_gaussian", "cen_laplace")
DENSITIES = [*SHAPES, *(name.replace("cen_", "cen_log_") for name in SHAPES[3:])]
DENSITIES += [f"log_{name}" for name in SHAPES[:3]]


def expected(density, value, mean, scale_at, sigma=STD):
    """The negative log density and the residual. A log scale is taken at `scale_at`."""
    transform = (lambda v: np.log(v + ETA)) if "log_" in density else (lambda v: v)
    d = transform(scale_at + sigma) - transform(scale_at)
    residual = (transform(value) - transform(mean)) / d
    if density.endswith("students"):  # not normalised
        t = stats.t(NU, scale=np.sqrt((NU - 2) / NU))
        return t.logpdf(0) - t.logpdf(residual), residual
    family, scale = (stats.norm, d) if density.endswith("gaussian") else (stats.laplace, d / 2**0.5)
    censored = density.startswith("cen_") and value <= 0
    log_p = family.logcdf if censored else family.logpdf
    return -log_p(transform(value), transform(mean), scale), residual


@pytest.mark.parametrize("value", [0.031, 0.0])
@pytest.mark.parametrize("density", DENSITIES)
def test_data_density(path, density, value):
    data = [datum("Sincidence", value, STD, density, eta=ETA, nu=NU)]
    result = dismod_py.fit(one_rate(path, data, start=MEAN, options=HELD), "fixed")
    found = result.objective, *column(path, "fit_data_subset", "weighted_residual")
    assert found == pytest.approx(expected(density, value, MEAN, value), rel=1e-11)


def test_censored_gaussian_far_in_the_tail(path):
    data = [datum("Sincidence", 0.0, MEAN / z, "cen_gaussian") for z in (4.9, 5.1, 300)]
    result = dismod_py.fit(one_rate(path, data, start=MEAN, options=HELD), "fixed")
    assert result.objective == pytest.approx(
        -stats.norm.logcdf([-4.9, -5.1, -300]).sum(), rel=1e-13
    )


@pytest.mark.parametrize("count", [0, 2, 31, 1000])
def test_binomial(path, count):
    def stirling(z):
        return z * np.log(z) - z if z > np.e else 0

    data = [datum("Sincidence", count / 1000, None, "binomial", sample_size=1000)]
    result = dismod_py.fit(one_rate(path, data, start=MEAN, options=HELD), "fixed")
    log_p = count * np.log(MEAN) + (1000 - count) * np.log1p(-MEAN)
    log_p += stirling(1000) - stirling(count) - stirling(1000 - count)
    assert result.objective == pytest.approx(-log_p, rel=1e-12)
    residual = (count / 1000 - MEAN) / np.sqrt(MEAN / 1000)
    assert column(path, "fit_data_subset", "weighted_residual") == pytest.approx(residual)


@pytest.mark.parametrize("value", [0.031, 0.0])
@pytest.mark.parametrize("density", DENSITIES)
def test_value_prior(path, density, value):
    create(
        path,
        HELD,
        prior_table=[prior("p", density, MEAN, std=STD, eta=ETA, nu=NU, lower=0.0)],
        smooth_table=[smooth("iota", "p")],
        rate_table=[rate("iota")],
    )
    dismod_py.init(path)
    put(path, "start_var", "start_var_value", [value])
    found = dismod_py.fit(path).objective, *column(path, "fit_var", "residual_value")
    assert found == pytest.approx(expected(density, value, MEAN, MEAN), rel=1e-11)


@pytest.mark.parametrize("density", ["gaussian", "log_gaussian"])
def test_difference_priors_with_a_mulstd(path, density):
    values = {(0, 1990): 0.01, (0, 2005): 0.02, (25, 1990): 0.05, (25, 2005): 0.04}
    grid = smooth("iota", lambda *point: values[point], "p", "p", (0, 1), (0, 1))
    create(
        path,
        prior_table=[
            prior("p", density, 0.1, std=0.5, eta=ETA),
            prior("two", mean=2, lower=2, upper=2),
        ],
        smooth_table=[grid | {"mulstd_dage_prior_name": "two"}],
        rate_table=[rate("iota")],
    )
    v = np.array(list(values.values())).reshape(2, 2)
    v = np.log(v + ETA) if density == "log_gaussian" else v
    dage, dtime = v[1] - v[0], v[:, 1] - v[:, 0]
    log_p = stats.norm.logpdf(dage, 0.1, 1.0).sum() + stats.norm.logpdf(dtime, 0.1, 0.5).sum()
    assert dismod_py.fit(path).objective == pytest.approx(-log_p)
    nan = np.nan
    np.testing.assert_allclose(
        column(path, "fit_var", "residual_dage"), [nan, *(dage - 0.1), nan, nan]
    )


@pytest.mark.parametrize(
    ("effect", "sigma"),
    [
        ("add_std_scale_all", lambda d, e: d * (1 + e)),
        ("add_std_scale_none", lambda d, e: d + e),
        ("add_var_scale_all", lambda d, e: d * np.sqrt(1 + e)),
        ("add_var_scale_none", lambda d, e: np.sqrt(d * d + e)),
    ],
)
def test_noise_effect_and_minimum_cv(path, effect, sigma):
    create(
        path,
        {"meas_noise_effect": effect},
        integrand_table=[{"name": "Sincidence", "minimum_meas_cv": 0.5}],
        smooth_table=[smooth("iota", MEAN), smooth("noise", lambda a, t: a / 1000, ages=(0, 4))],
        rate_table=[rate("iota")],
        mulcov_table=[mulcov("x", "meas_noise", "Sincidence", "noise")],
        data_table=[datum("Sincidence", 0.03, None, "log_gaussian", eta=ETA, age=(20, 40), x=2.0)],
    )
    wanted = expected("log_gaussian", 0.03, MEAN, 0.03, sigma(0.015, 2.0 * 0.030))[0]
    assert dismod_py.fit(path).objective == pytest.approx(wanted, rel=1e-12)
