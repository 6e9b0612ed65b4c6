"""Rates without uncertainty, zeros and durations."""

import pytest
from sheets import HEAD, data, lines


def test_a_relative_error_serves_only_rows_without_any(load, path):
    rows = ("incidence,1,2000,0,", "incidence,2,2000,0.2,", "incidence,3,2000,0.3,0.001")
    assert load(lines(HEAD, *rows), "--relative-error", "0.25")[::2] == (0, "")
    assert data(path, "meas_std") == [(0.05,), (0.05,), (0.001,)]


def test_no_deaths_at_a_rate_of_zero_take_the_person_years_of_the_nearest_age(load, path):
    text = lines("age,deaths,rate", "1,0,0", "2,4,2", "3,9,3")
    assert load(text, "--per", "1000")[0] == 0
    assert data(path, "meas_value, sample_size") == [(0, 2000), (0.002, 2000), (0.003, 3000)]


@pytest.mark.parametrize(
    ("measure", "unit", "value", "flags"),
    [
        ("duration", "", 0.25, ["--per", "100000"]),
        ("Duration (months)", "", 3, []),
        ("duration", "days", 365.25 / 4, []),
        ("duration", "", 13, ["--per", "duration=52"]),
    ],
)
def test_a_duration_becomes_remission(load, path, measure, unit, value, flags):
    text = lines(f"{HEAD},unit", (measure, 5, 2000, value, value / 10, unit))
    assert load(text, *flags)[::2] == (0, "")
    expected = ("remission", pytest.approx(4), pytest.approx(0.4))
    assert data(path, "integrand_name, meas_value, meas_std") == [expected]


def test_a_long_duration_may_end_by_death(load):
    assert "If cases end by death" in load(lines(HEAD, "duration,70,2000,9,1"))[2]
