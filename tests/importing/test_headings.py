"""Headings that count only where a sheet needs them."""

import pytest
from sheets import data, lines

ROW = "node_name, age_lower, time_lower, meas_value, meas_std, sample_size"


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        (
            "Five-Year Age Groups,Time period,Area Name,cases,py",
            "40-44 years,2016 - 18,Leeds,5,1000",
            ("Leeds", 40, 2016, 0.005, None, 1000),
        ),
        (
            "Region Name,Country Name,age,year,rate,Number",
            "Europe,Albania,40,1990,0.01,5",
            ("Albania", 40, 1990, 0.01, None, 500),
        ),
        (
            "geo,age,TIME_PERIOD,OBS_VALUE,Lower CI 95.0 limit,Upper CI 95.0 limit",
            "AT,40,2015,0.05,0.0304,0.0696",
            ("AT", 40, 2015, 0.05, pytest.approx(0.01, rel=1e-4), None),
        ),
        (
            "age,study period,mean,se,pop",
            "40,winter,0.05,0.01,general",
            ("All", 40, 2000, 0.05, 0.01, None),
        ),
    ],
)
def test_less_usual_headings(load, path, header, row, expected):
    assert load(lines(header, row), "--measure", "incidence")[::2] == (0, "")
    assert data(path, ROW) == [expected]


def test_no_row_is_lost_for_a_gap_in_such_a_column(load, path):
    text = lines("measure,age,province,mean,se", "smr,40,Bali,2,1", "smr,50,,3,1")
    assert load(text)[0] == 0
    assert data(path, "node_name") == [("All",)] * 2


@pytest.mark.parametrize(("last", "nested"), [("South", True), ("North", False)])
def test_a_column_of_larger_places_is_pointed_out(load, last, nested):
    places = ("North,Chad", "North,Mali", "South,Peru", f"{last},Peru")
    rows = (f"{place},smr,{age},2,1" for age, place in enumerate(places))
    out = load(lines("region,country,measure,age,mean,se", *rows))[1]
    assert ("--nodes region,country" in out) == nested
