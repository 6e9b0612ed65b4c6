"""Populations, places' covariates, assumed rates and studies, written with SQL."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from dismod_py import InputError
from dismod_py.inputs.assumed_rates import assumed_rate
from dismod_py.inputs.nine_tables.model import read_user_tables
from dismod_py.inputs.population import WHO_STANDARD, Population
from dismod_py.storage.connection import Database

WORLD, NORTH, A, B, C = range(5)
GROUPS = [(0, 20, 400), (20, 60, 500), (60, None, 100)]


def people():
    """B has twice the people of A, and C three times; men are half as many as women; and all
    double from 2000 to 2010."""
    rows = [
        (node, sex, lower, upper, year, count * size * share * growth)
        for node, size in (("A", 1), ("B", 2), ("C", 3))
        for sex, share in (("female", 1), ("male", 0.5))
        for year, growth in ((2000, 1), (2010, 2))
        for lower, upper, count in GROUPS
    ]
    return pd.DataFrame(rows, columns=["node", "sex", "age_lower", "age_upper", "year", "people"])


def read(tmp_path, **tables):
    data = {"integrand": "Sincidence", "node": ["A", "A", "B", "B"], "age_lower": 0}
    data |= {"age_upper": 50, "time_lower": [2000, 2000, 2000, 2005], "time_upper": 2006}
    usual = {
        "node": {
            "node_name": ["World", "North", "A", "B", "C"],
            "parent": [None, "World", "North", "North", "World"],
        },
        "rate": {"rate_name": ["iota"]},
        "covariate": {"covariate_name": ["sex", "income", "survey"], "reference": [0, 5, 7]},
        "data": data | {"meas_value": 0.01, "meas_std": 0.001} | tables.pop("data", {}),
    }
    with closing(sqlite3.connect(tmp_path / "m.db")) as connection:
        for name, table in (usual | tables).items():
            pd.DataFrame(table).to_sql(name, connection, index=False, if_exists="replace")
    with closing(Database(tmp_path / "m.db")) as database, database.reading():
        return read_user_tables(database)


def test_people_add_up_over_ages_sexes_and_places_and_change_linearly(tmp_path):
    population = read(tmp_path, population=people()).background.population
    counts = population.people(A, -0.5, [0, 20, 60, np.inf], [1990, 2000.5, 2005.5, 2030])
    assert np.allclose(counts, np.outer([400, 500, 100], [1, 1, 1.5, 2]))
    assert np.allclose(population.people(NORTH, 0.5, [0, np.inf], [2000.5]), 1500)
    assert np.allclose(population.people(WORLD, 0, [0, np.inf], [2010.5]), 18000)


def test_an_open_group_thins_out_with_age(tmp_path):
    population = read(tmp_path, population=people()).background.population
    counts = population.people(A, -0.5, [60, 70, 80, 90, np.inf], [2000.5])[:, 0]
    standard = np.add.reduceat(WHO_STANDARD[12:], [0, 2, 4, 6])
    assert np.allclose(counts, 100 * standard / standard.sum())
    ages = np.arange(0.05, 150, 0.1)
    weights = population.density(A, -0.5, ages, [2000.5])[:, 0]
    assert (weights > 0).all()
    assert np.allclose(np.add.reduceat(weights, [0, 200, 600]) / 10, [400, 500, 100], rtol=0.06)


def test_the_standard_has_its_published_weights():
    standard = Population.standard()
    counts = standard.people(3, 0, [*range(0, 101, 5), np.inf], [2000])
    assert standard.is_standard and np.allclose(counts[:, 0], WHO_STANDARD)


@pytest.mark.parametrize(
    ("rows", "asked", "message"),
    [
        ("node != 'C'", (WORLD, 0, [0, 20]), "no one in 'C'"),
        ("sex == 'female'", (A, 0, [0, 20]), "no males in 'A'"),
        ("age_lower > 0", (A, 0, [0, 60]), "no ages below 20"),
        ("age_lower < 60", (A, 0, [0, 100]), "no ages of 60 and over"),
    ],
)
def test_what_is_lacking_is_never_counted_as_nobody(tmp_path, rows, asked, message):
    population = read(tmp_path, population=people().query(rows)).background.population
    with pytest.raises(InputError, match=message):
        population.people(*asked, [2000])
    assert (population.density(*asked, [2000]) > 0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.drop(4), "'A' has no females with ages from 20 up to 60 in 2010"),
        (lambda p: p.drop(0), "ages from 0 up to 20 in 2000"),
        (lambda p: p.drop(2), "ages of 60 and over"),
        (lambda p: p.drop([6, 7, 8]), "'A' has no males in 2000"),
        (lambda p: pd.concat([p, p[:1]]), "has some of these ages"),
        (lambda p: p.assign(people=-p.people), "people is -400.* in row 0"),
        (lambda p: p.replace({"C": "Sea"}), "no such node"),
        (lambda p: p.replace({"male": "mail"}), "Give female, male or both"),
        (lambda p: p.query("node != 'B'"), "no rows for 'B'"),
    ],
)
def test_a_bad_population_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, population=change(people()))


def test_another_table_called_population_is_left_alone(tmp_path):
    user = read(tmp_path, population={"country": ["A"], "millions": [3]})
    assert user.background.population.is_standard and "ignored" in user.notes[0]


def test_places_have_their_own_covariates_and_parents_the_mean(tmp_path):
    values = {"node": ["A", "A", "B"], "covariate": "income", "year": [2000, 2010, 2000]}
    user = read(
        tmp_path,
        population=people(),
        place_covariate=values | {"value": [1, 3, 10]},
        data={"income": [None, 99, None, None]},
    )
    covariates = user.background.place_covariates
    assert np.allclose(covariates.values(A, 0.5, [2005.5, 2020]), [[0.5, 0.5], [2, 3], [7, 7]])
    for node in (NORTH, WORLD, C):
        assert np.allclose(covariates.values(node, 0, [2000.5])[1], (1 + 2 * 10) / 3)
    assert np.allclose(user.tables["data"]["x_1"], [1.5, 99, 10, 10])


def test_two_values_of_one_place_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"value is 2 in row 1\. An earlier row"):
        read(tmp_path, place_covariate={"node": "A", "covariate": "income", "value": [1, 2]})


def test_rows_without_a_study_share_one_by_place_years_and_measure(tmp_path):
    background = read(tmp_path).background
    assert background.studies.tolist() == [0, 0, 1, 2] and not background.has_studies
    background = read(tmp_path, data={"study": ["x", None, "x", "y"]}).background
    assert background.studies.tolist() == [0, 2, 0, 1]
    assert background.study_names == ["x", "y", "A, 2000 to 2006, Sincidence"]


def test_an_assumed_duration_is_a_remission_that_need_not_be_listed(tmp_path):
    stated = {"measure": ["Duration"], "value": 0.5, "lower": 0.25, "upper": 2}
    user = read(tmp_path, assumed_rate=stated)
    assert user.tables["rate"].names == ["iota", "rho"]
    assert np.allclose(
        user.background.assumed_rates["rho"].at([-1.959964, 0, 1.959964]), [0.5, 2, 4]
    )


def test_a_range_may_start_at_zero():
    values = assumed_rate("remission", 0.1, 0, 0.4).at([-3, -0.979982, 1.959964])
    assert np.allclose(values, [0, 0.05, 0.4])


def test_the_digest_follows_each_input(tmp_path):
    changes = [
        {},
        {"data": {"study": "x"}},
        {"population": people()},
        {"assumed_rate": {"measure": ["remission"], "value": 1}},
        {"place_covariate": {"node": ["A"], "covariate": "income", "value": 1}},
    ]
    assert len({read(tmp_path, **change).digest for change in changes}) == len(changes)
