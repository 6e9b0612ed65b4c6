"""Prevalence at birth, as reviews of congenital conditions tabulate it."""

import sqlite3
from contextlib import closing

import pytest

REVIEW = """Author,Age,{column},"Prevalence per 10,000 (95% CI)"
One,{age},{measure},24.8 (21.0-29.2)
Two,0-4,Prevalence,17.2 (14.0-20.8)
Three,0,Prevalence,20.0 (16.0-24.0)
"""


def query(path, sql):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(sql).fetchall()


def ages(path):
    return query(path, "select age_lower, age_upper from data")


def review(column="Measure", age="0", measure="Birth prevalence"):
    return REVIEW.format(column=column, age=age, measure=measure)


@pytest.mark.parametrize(
    "written",
    [
        *(
            {"age": age, "measure": "Prevalence"}
            for age in ("At birth", "birth", "newborn", "Live births")
        ),
        *({"age": age} for age in ("0", "<1", "", "all ages")),
        {"measure": "Prevalence at birth"},
        {"column": "Outcome"},
    ],
)
def test_a_birth_prevalence_is_of_exact_age_0(load, path, written):
    status, out, _ = load(review(**written))
    assert status == 0
    assert ages(path) == [(0, 0), (0, 5), (0, 1)]
    assert "--assume incidence=0" in out


@pytest.mark.parametrize(
    ("sheet", "flags"),
    [
        ("year,cases,live births\n2010,25,10000\n", ["--measure", "birth prevalence"]),
        ("age,birth prevalence,se\n0,0.0025,0.0005\n", []),
        ("age_start,age_end,prevalence,se\nat birth,,0.0025,0.0005\n", []),
    ],
)
def test_a_flag_or_a_heading_may_say_so(load, path, sheet, flags):
    assert load(sheet, *flags)[0] == 0
    assert query(path, "select age_lower, age_upper, meas_value from data") == [(0, 0, 0.0025)]


def test_birth_does_not_start_a_series_of_age_groups(load, path):
    rows = "".join(f"{age},0.002,0.001\n" for age in ("birth", 5, 10, 15))
    assert load("age,prevalence,se\n" + rows)[0] == 0
    assert ages(path) == [(0, 0), (5, 10), (10, 15), (15, 20)]


def test_doubtful_rows_at_birth_give_a_warning(load, path):
    assert "line 2: a prevalence at birth has a later age" in load(review(age="20-24"))[2]
    assert ages(path)[0] == (20, 25)
    assert "call it prevalence" in load("age,incidence,se\nat birth,0.002,0.001\n")[2]


def test_a_congenital_condition_may_remit(load, path):
    status, out, _ = load(review(), "--assume", "incidence=0", "--assume", "remission=0.1")
    assert status == 0
    assert "congenital" not in out
    assert ("pini",) in query(path, "select rate_name from rate")


@pytest.mark.parametrize("heading", [None, "per 10,000", "per 10,000 (95% CI)"])
def test_values_named_by_their_measure_may_stand_beside_a_column_of_measures(load, path, heading):
    assert load(review(), *(["--column", f"mean=Prevalence {heading}"] if heading else []))[0] == 0
    first = query(path, "select meas_value, meas_std from data")[0]
    assert first == pytest.approx((24.8e-4, 8.2e-4 / 3.92), rel=1e-4)


def test_a_heading_that_contradicts_the_column_of_measures_is_not_taken(load):
    status, _, err = load("measure,age,prevalence,se\nincidence,40,0.01,0.001\n")
    assert status != 0
    assert "no column for the values" in err


def test_limits_in_brackets_need_their_level(load):
    status, _, err = load(review().replace(" (95% CI)", ""))
    assert status != 0
    assert "end the heading with (95% CI)" in err
