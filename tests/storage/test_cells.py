"""No result table is committed with an infinity, or with a NaN where a number belongs."""

import math
import sys
from contextlib import closing

import pytest
from support import snapshot, sql

import dismod_py
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import TABLES


def write(path, name, *cells):
    with closing(Database(path)) as database, database.writing():
        database.replace(TABLES[name], [(0, *cells)])


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_an_estimate_is_refused_and_a_hessian_is_left_out(fitted, value):
    before = snapshot(fitted)
    with pytest.raises(dismod_py.InputError, match="avg_integrand would not be finite in row 0"):
        write(fitted, "fit_data_subset", value, 0.0)
    write(fitted, "hes_random", 0, 0, value)
    del before["hes_random"]
    assert snapshot(fitted) == before


def test_an_overflow_of_the_optimality_error_does_not_cost_the_fit(fitted):
    write(fitted, "fit_status", "both", 0, "", 1, -math.inf, math.inf, 1.0)
    largest = sys.float_info.max
    assert sql(fitted, "select objective, optimality from fit_status") == [(-largest, largest)]
