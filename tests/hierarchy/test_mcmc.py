import numpy as np
import pytest
from reviews import literature, load, problem_in, rows
from scipy import stats
from support import sql

import dismod_py
from dismod_py.engine.sampling import nuts
from dismod_py.hierarchy.fit import fit
from dismod_py.hierarchy.mcmc import LogPosterior


def test_the_gradient_is_that_of_the_density(path):
    sheet = literature(places=3, studies=2)[0]
    stock = sheet.assign(measure="prevalence", study=sheet.study + "p", cases=20 * sheet.cases)
    density = LogPosterior(fit(problem_in(load(path, sheet, stock))))
    rng = np.random.default_rng(0)
    position = 0.7 * rng.normal(size=density.size)
    gradient = density(position)[1]
    for step in 1e-5 * rng.normal(size=(4, density.size)):
        change = density(position + step)[0] - density(position - step)[0]
        assert change == pytest.approx(2 * gradient @ step, rel=2e-3)


@pytest.mark.filterwarnings("ignore::dismod_py.DismodWarning")
def test_a_skewed_posterior_agrees_with_quadrature(path, monkeypatch):
    """One rate, and two cases in a register. The Laplace interval would be 0.5 to 8 per 1,000."""
    monkeypatch.setattr(nuts, "CHAINS", 2)
    sheet = rows("incidence", lambda _: 1.0, range(0, 100, 10), 10)[["measure", "age", "year"]]
    load(path, sheet.assign(cases=[1, 1] + [0] * 8, person_years=100))
    sql(path, "update rate set age_knots = '50'")
    centre = np.log(0.01)  # the median of the rows that have cases
    logs = np.linspace(-14, -2, 4000)
    density = stats.poisson.pmf(2, 1000 * np.exp(logs)) * stats.norm.pdf(logs, centre, 3)
    expected = np.interp([0.025, 0.5, 0.975], density.cumsum() / density.sum(), logs)

    table = dismod_py.estimate(path, mcmc=True, draws=1200, threads=1).table(
        years=2020, ages=[40, 50]
    )
    [drawn] = table.query("integrand == 'Sincidence'")[["lower", "median", "upper"]].to_numpy()
    assert (np.abs(np.log(drawn) - expected) < [0.45, 0.12, 0.15]).all()
    [(method, r_hat, effective, divergences)] = sql(
        path, "select method, r_hat, effective_draws, divergences from estimate_run"
    )
    assert (method, r_hat < 1.05, effective > 100, divergences) == ("mcmc", True, True, 0)


def test_chains_that_have_not_mixed_are_a_warning(path, monkeypatch):
    def stuck(density, size, count, rng, *_):
        return nuts.Chains(
            rng.normal(size=(4, 1, size)) + 0.01 * rng.normal(size=(4, 20, size)), 3, count
        )

    monkeypatch.setattr(nuts, "sample", stuck)
    load(path, literature(places=1, studies=2)[0])
    with pytest.warns(dismod_py.ConvergenceWarning) as warnings:
        dismod_py.estimate(path, mcmc=True, draws=40)
    said = " ".join(str(warning.message) for warning in warnings)
    assert "diverged" in said
    assert "R-hat" in said
    assert sql(path, "select r_hat > 2, divergences from estimate_run") == [(1, 3)]


def test_a_model_with_bounds_is_refused_by_name(path):
    load(path, literature(places=1)[0])
    sql(path, "update rate set age_trend = 'rising' where rate_name = 'iota'")
    with pytest.raises(dismod_py.InputError, match="iota has age_trend"):
        dismod_py.estimate(path, mcmc=True)
