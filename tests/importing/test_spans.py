"""Ages and years that can be read in more than one way."""

import pytest
from sheets import data, lines


@pytest.fixture
def spans(load, path):
    def spans(header, rows, *flags, columns="age_lower, age_upper"):
        text = lines(f"{header},cases,n", *(f"{row},5,100" for row in rows.split(" ")))
        assert load(text, "--measure", "prevalence", *flags)[0] == 0
        return " ".join(f"{first:g}-{last:g}" for first, last in data(path, columns))

    return spans


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("age,age_group", "0,0-4 5,5-14", "0-5 5-15"),
        ("age,age_range", "47.3,40-59 51.5,40-59", "40-60 40-60"),
        ("age,age_group", "40,40-44 41,40-44 45,45-49", "40-41 41-42 45-46"),
        ("age", "40 45 50", "40-45 45-50 50-55"),
        ("age", "0 1 5 10 15", "0-1 1-5 5-10 10-15 15-20"),
        ("age", "65 75 85", "65-75 75-85 85-100"),
        ("age", "70 75 80 85+", "70-75 75-80 80-85 85-100"),
        ("age", "42 47 52", "40-45 45-50 50-55"),
        ("age", "20 50 70", "20-21 50-51 70-71"),
        ("study,age", "a,40 a,45 a,50 b,41 b,42", "40-45 45-50 50-55 41-42 42-43"),
        (
            "study,age_start,age_end",
            "a,0,9 a,10,19 b,0,10 b,10,20 b,20,30",
            "0-10 10-20 0-10 10-20 20-30",
        ),
        ("area,age_start,age_end", "a,1,10 a,11,20 b,10,20 b,20,30", "1-11 11-21 10-20 20-30"),
        (
            "age_start,age_end",
            "0,0 1,1 2,2 0,10 10,20 20,30 30,40",
            "0-1 1-2 2-3 0-10 10-20 20-30 30-40",
        ),
        ("age_start,age_end", "0,0 1,1 2,2 3,3 4,4 5,9", "0-1 1-2 2-3 3-4 4-5 5-10"),
        ("age_start,age_end", "40,50 50,60 60,99", "40-50 50-60 60-100"),
        ("age", "0\N{NO-BREAK SPACE}4", "0-5"),
        ("age", "[0] [1-4] [85+]", "0-1 1-5 85-100"),
        ("age", "Y_LT1 Y1-4 Y_GE85", "0-1 1-5 85-100"),
        ("age_start,age_end", "0,0 0,5 5,10", "0-0 0-5 5-10"),
        (
            "study,age_start,age_end",
            "a,45,64 a,65, b,18, c,20, c,30,39",
            "45-65 65-100 18-100 30-40",
        ),
    ],
)
def test_ages(spans, header, rows, expected):
    assert spans(header, rows) == expected


def test_a_flag_keeps_ages_in_steps_as_single_years(spans):
    assert spans("age", "40 45 50", "--age-end", "inclusive") == "40-41 45-46 50-51"


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,2010,2010-2014 1,2015,2015-2019", "2010-2015 2015-2020"),
        ("1,2010,2010-2014 1,2011,2010-2014", "2010-2011 2011-2012"),
        ("1,2010,2010 1,Total,Total", "2010-2011"),
    ],
)
def test_a_period_beside_its_first_year(spans, rows, expected):
    assert spans("age,period,period_group", rows, columns="time_lower, time_upper") == expected


@pytest.mark.parametrize(("first", "warned"), [(1, True), (0, False)])
def test_ages_from_1_to_18_may_be_codes(load, first, warned):
    text = lines("measure,age,cases,n", *(("incidence", age, 5, 100) for age in range(first, 19)))
    assert ("codes of five-year groups" in load(text)[2]) == warned
