"""Sheets with more than one column that the cases could be out of."""

import pytest
from sheets import data, lines


@pytest.mark.parametrize(
    ("headings", "cells", "measure", "size"),
    [
        ("cases,N,Person-years", "30,1000,6000", "incidence", 6000),
        ("cases,Sample size,Person-years", "30,1000,6000", "incidence", 6000),
        ("cases,Person-years,N", "30,6000,1000", "prevalence", 1000),
        ("cases,Population,N", "30,5000000,1000", "prevalence", 1000),
        ("cases,Population,Examined", "30,5000000,1000", "prevalence", 1000),
        ("cases,Population,N", "30,General,1000", "prevalence", 1000),
        ("cases,Population,Participants", "30,Adults 18+,1000", "prevalence", 1000),
        ("cases,Total", "30,1000", "prevalence", 1000),
        ("N,n", "1000,30", "prevalence", 1000),
        ("N,Population,Incidence per 100000", "30,200000,15", "incidence", 200_000),
    ],
)
def test_the_cases_are_out_of_the_right_column(load, path, headings, cells, measure, size):
    status, _, said = load(lines(f"age,{headings}", f"40-49,{cells}"), "--measure", measure)
    assert (status, said) == (0, "")
    assert data(path, "meas_value, sample_size") == [(pytest.approx(30 / size), size)]


def test_each_measure_has_its_own_denominator_unless_a_flag_chooses(load, path):
    sheet = lines(
        "measure,age,cases,sample_size,person_years",
        "incidence,40-49,30,1000,6000",
        "prevalence,40-49,30,1000,6000",
        "incidence,50-59,30,,3000",
    )
    load(sheet)
    assert data(path, "meas_value") == [(0.005,), (0.03,), (0.01,)]
    load(sheet, "--column", "sample_size=sample_size")
    assert data(path, "meas_value") == [(0.03,), (0.03,)]


@pytest.mark.parametrize(
    ("headings", "cells", "warning"),
    [
        ("year,cases,N,Follow-up (years)", "2010,30,1000,6", "N is taken as person-years"),
        ("year,cases,Population", "2010-2014,30,1000", "several years"),
        ("year,N,Incidence per 100000", "2010,30,15", "--column cases=N"),
    ],
)
def test_a_doubtful_denominator_is_a_warning(load, headings, cells, warning):
    status, _, said = load(lines(f"age,{headings}", f"40-49,{cells}"), "--measure", "incidence")
    assert status == 0
    assert warning in " ".join(said.split())


def test_a_population_that_the_sheets_own_rate_confirms_is_no_warning(load):
    sheet = lines("age,year,deaths,population,mortality_rate", "40-49,2010-2014,30,200000,15")
    assert load(sheet)[::2] == (0, "")


def test_one_value_that_its_counts_contradict_is_named(load):
    rows = [("prevalence", age, mean, 9, 1000) for age, mean in enumerate([0.009, 0.01, 0.9])]
    assert "line 4: the value is 0.9" in load(lines("measure,age,mean,cases,n", *rows))[2]
