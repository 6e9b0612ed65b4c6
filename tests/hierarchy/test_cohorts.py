"""The kernel's averages against scipy's solution, and its derivatives against differences."""

import numpy as np
import pytest
from reviews import load, problem_in, rows
from scipy.integrate import solve_ivp

from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.averages import points_of
from dismod_py.hierarchy.design import design_of
from dismod_py.hierarchy.problem import Cells

AGES, YEAR = (42.0, 63.0), 2015.0
# The log of each rate at birth in 2015, and its slopes by age and by year.
DISEASES = {
    "chronic": {
        "pini": (-6, 0, 0),
        "iota": (-8, 0.06, 0.01),
        "rho": (-4, 0, 0),
        "chi": (-5, 0.04, -0.02),
    },
    "short": {
        "pini": (-9, 0, 0),
        "iota": (-1, -0.03, 0),
        "rho": (3, -0.01, 0.01),
        "chi": (-2, 0.02, 0),
    },
}
OMEGA = (-9, 0.08, 0)


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    measures = "incidence", "prevalence", "remission", "excess mortality", "mtother"
    parts = [
        rows(measure, lambda age: 0.01, year=year) for measure in measures for year in (2000, 2020)
    ]
    problem = problem_in(load(tmp_path_factory.mktemp("kernel") / "model.db", *parts))
    assert len(problem.rates) == 5
    return design_of(problem).basis, problem.weights


def evaluated(design, disease, measures):
    basis, weights = design
    grid, features = basis.grid, np.zeros((1, *basis.base.shape))
    ages, times = len(grid.ages), len(grid.times)
    for name, (level, by_age, by_year) in (disease | {"omega": OMEGA}).items():
        features[0, Rate[name], :ages] = level + by_age * grid.ages
        features[0, Rate[name], 3 * ages : 3 * ages + times] = by_year * (grid.times - YEAR)
    alike = np.ones(len(measures), np.int64)
    limits = np.outer(alike, AGES), np.outer(alike, [YEAR, YEAR])
    cells = Cells(np.array(measures, np.int64), 0 * alike, 0.0 * alike, *limits, -alike)
    return features, points_of(cells, grid, weights, True)


@pytest.mark.parametrize("name", DISEASES)
def test_each_measure_averages_over_the_people_that_it_is_about(design, name):
    disease, (basis, weights) = DISEASES[name], design
    ages = np.linspace(*AGES, 43)[1::2]

    def rates(age, time):
        lines = disease["iota"], disease["rho"], disease["chi"], OMEGA
        years = np.maximum(time, basis.grid.times[0]) - YEAR
        return [np.exp(level + by_age * age + by_year * years) for level, by_age, by_year in lines]

    def slopes(progress, state):
        iota, rho, chi, omega = rates(progress * ages, YEAR - (1 - progress) * ages)
        well, ill = state.reshape(2, -1)
        change = rho * ill - (iota + omega) * well, iota * well - (rho + chi + omega) * ill
        return (np.array(change) * ages).ravel()

    born = np.repeat([1 - np.exp(disease["pini"][0]), np.exp(disease["pini"][0])], len(ages))
    well, ill = (
        solve_ivp(slopes, (0, 1), born, "LSODA", rtol=1e-8, atol=1e-12).y[:, -1].reshape(2, -1)
    )
    p, (iota, rho, chi, omega) = ill / (well + ill), rates(ages, YEAR)
    people = weights.at(-1, 0, 0.0, ages, np.array([YEAR]))[:, 0]
    expected = {
        Integrand.prevalence: np.average(p, weights=people),
        Integrand.Sincidence: np.average(iota, weights=people * (1 - p)),
        Integrand.Tincidence: np.average(iota * (1 - p), weights=people),
        Integrand.remission: np.average(rho, weights=people * p),
        Integrand.mtexcess: np.average(chi, weights=people * p),
        Integrand.mtwith: np.average(chi + omega, weights=people * p),
        Integrand.mtspecific: np.average(chi * p, weights=people),
        Integrand.mtall: np.average(chi * p + omega, weights=people),
        Integrand.withC: np.average(ill, weights=people),
        Integrand.relrisk: np.average(1 + chi / omega, weights=people * p * omega),
    }
    values = np.exp(basis.log_values(*evaluated(design, disease, list(expected))))
    np.testing.assert_allclose(values, list(expected.values()), rtol=1e-3)


@pytest.mark.parametrize("name", DISEASES)
def test_derivatives(design, name):
    basis = design[0]
    kinds = [kind for kind in Integrand if kind.name not in ("mulcov", "susceptible", "withC")]
    features, points = evaluated(design, DISEASES[name], kinds)
    change = 1e-5 * np.random.default_rng(0).normal(size=len(basis.shared_rate))
    moved = basis.features(change, np.zeros((1, 0))) - basis.base
    ends = [basis.log_values(features + sign * moved, points) for sign in (1, -1)]
    slopes = basis.linearised(features, points)[1] @ change
    np.testing.assert_allclose(slopes, (ends[0] - ends[1]) / 2, rtol=2e-3, atol=1e-8)
