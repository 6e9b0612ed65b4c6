"""A column for each age, year or sex, and intervals within one cell."""

import pytest
from sheets import data, lines

RATES = ("--measure", "incidence", "--relative-error", "0.1")
EXPECTED = {(0, 2000, 0.1), (5, 2000, 0.2), (0, 2001, 0.3)}


@pytest.mark.parametrize(
    "rows",
    [("year,0-4,5-9", "2000,0.1,0.2", "2001,0.3,"), ("age,2000,X2001", "0-4,0.1,0.3", "5-9,0.2,")],
)
def test_a_column_for_each_age_or_year(load, path, rows):
    assert load(lines(*rows), *RATES)[::2] == (0, "")
    assert set(data(path, "age_lower, time_lower, meas_value")) == EXPECTED


def test_columns_for_each_sex(load, path):
    text = lines("age,Male Cases,Female Cases,population_males,Female Population", "5,1,6,100,200")
    assert load(text, "--measure", "incidence")[::2] == (0, "")
    assert data(path, "sex, meas_value, sample_size") == [(0.5, 0.01, 100), (-0.5, 0.03, 200)]


def test_a_footnote_still_names_the_unit(load):
    status, _, error = load(lines("age,Men,Women", "5,0.1,0.2", "Rates per 1000,,"), *RATES)
    assert status == 1
    assert "says 'Rates per 1000'" in error


@pytest.mark.parametrize(("column", "value"), [("Women", 0.2), ("wert", 0.3)])
def test_a_flag_that_names_the_values_wins(load, path, column, value):
    text = lines("age,Men,Women,wert", "5,0.1,0.2,0.3")
    assert load(text, *RATES, "--column", f"mean={column}")[0] == 0
    assert data(path, "meas_value") == [(value,)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Prevalence % (95% CI)", "5.0 (3.04-6.96)"),
        ("Prevalence (95% CI)", '"5% [3.04, 6.96]"'),
        ("Prevalence,95% CI", "0.05,0.0304 to 0.0696"),
    ],
)
def test_an_interval_within_one_cell(load, path, header, cells):
    assert load(lines(f"age,year,{header}", f"65+,2001,{cells}"))[::2] == (0, "")
    assert data(path, "meas_value, meas_std") == [(0.05, pytest.approx(0.01, rel=1e-4))]


def test_an_interval_of_another_level_is_not_taken_for_one_of_95_percent(load):
    assert load(lines("age,Prevalence,90% CI", "65,0.05,0.03-0.07"))[0] == 1


@pytest.mark.parametrize(
    "header",
    [
        ["Country,Age,Men,,Women,,Total,", ",,Cases,N,Cases,N,Cases,N"],
        [",,Men,,Women,,Total,", "Country,Age,Cases,N,Cases,N,Cases,N"],
    ],
)
def test_a_header_of_two_rows_and_a_total_that_stands_alone(load, path, header):
    rows = ["Alder,40-49,5,100,20,200,25,300", "Birch,40-49,,,,,30,100"]
    assert load(lines(*header, *rows), "--measure", "prevalence")[0] == 0
    assert data(path, "sex, meas_value") == [(0.5, 0.05), (-0.5, 0.1), (0, 0.3)]


def test_a_column_may_give_the_unit_of_the_ages_or_of_the_values(load, path):
    rows = ["6-59,months,0.5,0.1,1000", "5-14,years,0.5,0.1,100000"]
    load(lines("Age,Age unit,Incidence,SE,Multiplier", *rows))
    assert data(path, "age_lower, age_upper, meas_value") == [(0.5, 5, 5e-4), (5, 15, 5e-6)]


def test_an_interval_serves_the_rows_without_a_sample_size(load, path):
    load(lines("Age,N,Prevalence (%),95% CI", "40-49,500,5,3-7", "50-59,NR,5,3.04-6.96"))
    assert data(path, "sample_size, meas_std") == [(500, None), (None, pytest.approx(0.01, 1e-4))]
