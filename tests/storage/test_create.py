import sqlite3

import numpy as np
import pytest
from support import create, datum, prior, rate, row, smooth, snapshot, sql

from dismod_py.storage.schema import INPUTS


def columns(path, table):
    return [(name, kind.lower()) for _, name, kind, *_ in sql(path, f"pragma table_info({table})")]


def test_all_twenty_tables_replace_an_old_file(path):
    path.write_text("old")
    tables = snapshot(create(path), without=())
    assert set(tables) == set(INPUTS)
    assert len(tables) == 20
    assert [name for _, name, *_ in tables["rate"]] == ["pini", "iota", "rho", "chi", "omega"]
    assert tables["density"][8] == (8, "cen_gaussian")


def test_grid_rows_keep_their_order_and_drop_the_last_differences(path):
    grid = smooth("iota", lambda a, t: np.float64(a) if a else "p", "p", "p", (2, 0), range(2))
    create(
        path, prior_table=[prior("p")], smooth_table=[grid], rate_table=[rate("iota"), rate("x")]
    )
    assert sql(path, "select * from smooth_grid") == [
        (0, 0, 2, 0, None, None, 0, 50.0),
        (1, 0, 2, 1, None, None, None, 50.0),
        (2, 0, 0, 0, 0, 0, 0, None),
        (3, 0, 0, 1, 0, 0, None, None),
    ]


def test_loose_values_are_accepted(path):
    name = "Côte d'Ivoire\"; drop table age; --"
    create(
        path,
        {
            "parent_node_name": name,
            "random_seed": np.int32(5),
            "tolerance_fixed": 1e-8,
            "bound_random": None,
        },
        node_table=[{"name": "later", "parent": name}, {"name": name, "parent": "", "surplus": 1}],
        prior_table=[prior("p", mean="0.5", lower=-np.inf, upper="inf")],
        data_table=[datum("prevalence", np.float32(0.5), "0.1", node=name, hold_out=np.True_)],
        nslist_dict=[],
    )
    assert sql(path, "select option_value from option") == [(name,), ("5",), ("1.0e-08",), (None,)]
    assert sql(path, "select parent from node") == [(1,), (None,)]
    assert sql(path, "select lower, upper, mean from prior") == [(-np.inf, np.inf, 0.5)]
    assert sql(path, "select meas_value, meas_std, hold_out from data") == [(0.5, 0.1, 1)]


def test_extra_columns_come_first_and_take_their_type_from_the_first_row(path):
    options = {"data_extra_columns": "c_a c_b c`c", "avgint_extra_columns": "c_a"}
    create(
        path, options, data_table=[datum("prevalence", 0.5, 0.1, c_a="s", c_b=1, **{"c`c": 1.5})]
    )
    assert columns(path, "data")[1:4] == [("c_a", "text"), ("c_b", "integer"), ("c`c", "real")]
    assert columns(path, "avgint")[1] == ("integrand_id", "integer")


def test_a_missing_subgroup_is_noted_once_and_filled_in(path, capsys):
    rows = [row("prevalence"), row("mtall")]
    for one in rows:
        del one["subgroup"]
    create(path, avgint_table=rows)
    assert capsys.readouterr().out.count("create_database Warning:") == 1
    assert [one["subgroup"] for one in rows] == ["a", "a"]


@pytest.mark.parametrize(
    ("tables", "error"),
    [
        ({"avgint_table": [row("prevalence", node="mars")]}, KeyError),
        ({"prior_table": [{"name": "p", "density": "uniform"}]}, KeyError),
        ({"smooth_table": [smooth("iota", 1)]}, KeyError),
        ({"prior_table": [prior("p", mean=np.nan)]}, AssertionError),
        ({"subgroup_table": []}, AssertionError),
        ({"prior_table": [prior("p"), prior("p")]}, sqlite3.IntegrityError),
    ],
)
def test_a_mistake_leaves_the_old_file(path, tables, error):
    path.write_text("old")
    with pytest.raises(error):
        create(path, **tables)
    assert path.read_text() == "old"
