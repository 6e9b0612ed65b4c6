"""Tables whose headings name the measures."""

import math

import pytest
from sheets import data, lines

VALUES = "integrand_name, meas_value, meas_std, sample_size"


def test_the_yearly_risks_of_disbayes_become_rates(load, path):
    text = lines(
        "age,inc_num,inc_denom,prev_num,prev_denom,mort_num,mort_denom", "90,200,1000,3,10,0,50"
    )
    assert "disbayes" in load(text)[1]
    assert data(path, VALUES) == [
        ("Sincidence", pytest.approx(-math.log(0.8)), None, round(200 / -math.log(0.8))),
        ("prevalence", 0.3, None, 10),
        ("mtspecific", 0, None, 50),
    ]


@pytest.mark.parametrize(
    ("header", "row", "flags", "expected"),
    [
        (
            "Incidence per 1000,Incidence SE,Prevalence (%),Prevalence (SE)",
            "2,0.5,4,1",
            [],
            [("Sincidence", 0.002, 0.0005, None), ("prevalence", 0.04, 0.01, None)],
        ),
        (
            "incidence,se,prevalence,se",
            "0.002,0.0005,0.04,0.01",
            [],
            [("Sincidence", 0.002, 0.0005, None), ("prevalence", 0.04, 0.01, None)],
        ),
        (
            "new_cases,deaths,population",
            "20,5,1000",
            [],
            [("Sincidence", 0.02, None, 1000), ("mtspecific", 0.005, None, 1000)],
        ),
        (
            "new_cases,deaths,population",
            "20,5,1000",
            ["--measure", "mortality"],
            [("mtspecific", 0.005, None, 1000)],
        ),
        ("prev_n,prev_denom", "5,100", [], [("prevalence", 0.05, None, 100)]),
        ("deaths,population,mortality_rate", "5,1000,500", [], [("mtspecific", 0.005, None, 1000)]),
        (
            "NumberOfDeaths,CrudeRate",
            "5,500",
            ["--per", "100000"],
            [("mtspecific", 0.005, None, 1000)],
        ),
        (
            "incidence,prevalence",
            ",0.5",
            ["--relative-error", "0.1"],
            [("prevalence", 0.5, 0.05, None)],
        ),
        (
            "X,Y,D",
            "20,1000,5",
            ["--column", "incidence_cases=X,mtother_cases=D,sample_size=Y"],
            [("Sincidence", 0.02, None, 1000), ("mtother", 0.005, None, 1000)],
        ),
        (
            "cases,population,deaths",
            "20,1000,5",
            ["--measure", "incidence"],
            [("Sincidence", 0.02, None, 1000)],
        ),
    ],
)
def test_columns_for_each_measure(load, path, header, row, flags, expected):
    assert load(lines(f"age,year,{header}", f"40-44,2000,{row}"), *flags)[::2] == (0, "")
    assert data(path, VALUES) == expected


def test_cases_of_no_stated_measure_are_not_dropped_for_the_deaths_beside_them(load):
    status, _, error = load(lines("age,cases,population,deaths", "40,20,1000,5"))
    assert status == 1
    assert "no column for the measure" in error
