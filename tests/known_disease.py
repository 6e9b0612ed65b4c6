"""A disease whose rates are constant in age and time, so that every total has a closed form."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import create, datum, mulcov, prior, rate, smooth

import dismod_py


class Known:
    """Incidence is 0.002, times 1.5 in the north, and times 1.2 in males over females."""

    CHI = 0.03
    PLACES = ("north", "south")
    STARTS = np.arange(0, 100, 5)

    @staticmethod
    def iota(place, sex):
        return 0.002 * (1.5 if place == "north" else 1) * 1.2**sex

    @classmethod
    def prevalence(cls, place, sex, age):
        iota = cls.iota(place, sex)
        cases = iota * np.expm1((iota - cls.CHI) * age) / (iota - cls.CHI)
        return cases / (1 + cases)

    @classmethod
    def population(cls):
        """It doubles from 2000 to 2010. The south is larger and younger."""
        return pd.DataFrame(
            [
                (place, sex, f"{age}-{age + 4}", year, growth * size * np.exp(-age / scale))
                for place, size, scale in (("north", 1e4, 80), ("south", 5e4, 30))
                for sex in ("Female", "Male")
                for year, growth in ((2000, 1), (2010, 2))
                for age in cls.STARTS
            ],
            columns=["location", "sex", "age", "year", "population"],
        )

    @classmethod
    def sheet(cls):
        return pd.DataFrame(
            [
                (f"{place} {year}", place, label, f"{age}-{age + 9}", year, measure, x, x / 50)
                for place in cls.PLACES
                for label, sex in (("Female", -0.5), ("Male", 0.5))
                for year in (2000, 2005, 2010)
                for age in range(0, 100, 10)
                for measure, x in (("incidence", cls.iota(place, sex)), ("mtexcess", cls.CHI))
            ],
            columns=["study", "location", "sex", "age", "year", "measure", "mean", "se"],
        )


@pytest.fixture(scope="session")
def known():
    return Known


@pytest.fixture(scope="session")
def _known_fit(tmp_path_factory):
    data = [
        datum("Sincidence", value, value / 20, "log_gaussian", eta=0, node=place, sex=sex, **when)
        for place in Known.PLACES
        for sex in (-0.5, 0.5)
        for when in [{"age": (0, 100), "time": (2000, 2011)}]
        for value in [Known.iota(place, sex)]
    ]
    parents = {"world": "", **dict.fromkeys(Known.PLACES, "world")}
    path = create(
        tmp_path_factory.mktemp("known") / "model.db",
        {"zero_sum_child_rate": "iota", "ode_step_size": 20},
        node_table=[{"name": name, "parent": parent} for name, parent in parents.items()],
        covariate_table=[{"name": "sex", "reference": 0.0}],
        prior_table=[
            prior("iota", mean=0.02, lower=1e-6, upper=1.0, eta=0.0),
            prior("effect", "gaussian", std=10.0),
        ],
        smooth_table=[smooth("iota", "iota"), smooth("chi", Known.CHI), smooth("effect", "effect")],
        rate_table=[rate("iota", "effect"), rate("chi")],
        mulcov_table=[mulcov("sex", "rate_value", "iota", "effect")],
        data_table=data,
    )
    assert dismod_py.fit(path).converged
    dismod_py.set_option(path, "random_seed", 1)
    dismod_py.sample(path, "joint", "both", 200)
    return path


@pytest.fixture
def known_fit(_known_fit, path):
    """Twenty tables after `fit both`, with 200 draws."""
    return shutil.copy(_known_fit, path)


@pytest.fixture(scope="session")
def _known_estimate(tmp_path_factory):
    path = tmp_path_factory.mktemp("known") / "model.db"
    dismod_py.import_data(
        path, Known.sheet(), population=Known.population(), assume={"remission": 0}
    )
    dismod_py.estimate(path, draws=100)
    return path


@pytest.fixture
def known_estimate(_known_estimate, path):
    """Nine tables with a population, after `estimate` with 100 draws."""
    return shutil.copy(_known_estimate, path)
