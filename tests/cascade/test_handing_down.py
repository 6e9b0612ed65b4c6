"""What a node gets from its parent, where one fit's meaning and a job's could part."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from support import create, datum, mulcov, one_rate, prior, rate, row, smooth, sql

import dismod_py

NODES = ("world", "north", "south", "town")
AVGINT = [row("Sincidence", node=node) for node in NODES]
IOTA = prior("iota", mean=0.01, lower=1e-6, upper=1.0, eta=1e-7)
EFFECT = prior("child", "gaussian", std=0.5)


def measured(**values):
    return [datum("Sincidence", y, y / 50, node=node) for node, y in values.items()]


def cascaded(path, **flags):
    dismod_py.cascade(path, threads=1, **flags)
    return dismod_py.export(path).set_index("node")


def test_results_carry_the_ids_that_the_user_gave(path):
    ages = {"age_lower": 50, "age_upper": 50, "time_lower": 2000, "time_upper": 2000}
    place = {"integrand": "Sincidence", "node": ["A", "B"], **ages}
    tables = {
        "node": {"node_id": [1, 2, 3], "node_name": ["w", "A", "B"], "parent": [None, 1, 1]},
        "rate": {"rate_name": ["iota"]},
        "data": place | {"meas_value": [0.01, 0.03], "meas_std": 2e-4},
        "avgint": place | {"avgint_id": [1, 7]},
    }
    with closing(sqlite3.connect(path)) as connection:
        for name, table in tables.items():
            pd.DataFrame(table).to_sql(name, connection, index=False)
    expected = {"A": 0.01, "B": 0.03}
    assert cascaded(path)["fit"][["A", "B"]].to_dict() == pytest.approx(expected, rel=0.02)
    joined = "from cascade_predict join node using (node_id) join avgint using (avgint_id)"
    found = sql(path, f"select node_name, avg_integrand {joined} where node = node_name")
    assert dict(found) == pytest.approx(expected, rel=0.02)
    assert sql(path, "select node_id from cascade_job") == [(1,), (2,), (3,)]


def test_zero_sums_do_not_fight_the_priors_below_the_root(path):
    data, options = measured(north=0.03, town=0.01, south=0.02), {"zero_sum_child_rate": "iota"}
    one_rate(path, data, child=EFFECT, options=options, avgint_table=AVGINT)
    sql(path, "update prior set eta = 1e-7 where prior_id = 0")
    found = cascaded(path)
    assert ((found["lower"] < found["fit"]) & (found["fit"] < found["upper"])).all()
    assert found["fit"][["south", "town"]].tolist() == pytest.approx([0.02, 0.01], rel=0.05)


@pytest.mark.parametrize("at_birth", ["high", 0.7])
def test_an_effects_mean_is_applied_once(path, at_birth):
    step = prior("step", "log_gaussian", std=0.01, eta=1e-7)
    child = smooth("child", lambda age, time: "high" if age else at_birth, ages=(0, 1))
    create(
        path,
        prior_table=[IOTA, prior("high", "gaussian", mean=0.7, std=0.1), step],
        smooth_table=[smooth("iota", "iota", "step", ages=(0, 1)), child],
        rate_table=[rate("iota", "child")],
        data_table=measured(world=0.01, north=0.0201),
        avgint_table=AVGINT,
    )
    found = cascaded(path)
    assert found.loc["town", ["fit", "median"]].tolist() == pytest.approx([0.02] * 2, rel=0.05)


def test_effects_that_the_parents_grid_cannot_hold_give_a_warning(path):
    data = [
        datum("Sincidence", y, y / 50, node="south", age=a) for a, y in [(0, 0.005), (90, 0.02)]
    ]
    create(
        path,
        prior_table=[IOTA, EFFECT],
        smooth_table=[smooth("iota", "iota"), smooth("child", "child", ages=(0, 2))],
        rate_table=[rate("iota", "child")],
        data_table=data,
    )
    for command in (dismod_py.cascade, dismod_py.export):
        with pytest.warns(dismod_py.DismodWarning, match="warnings for 'world'"):
            command(path, threads=1)
    assert "has no knots" in sql(path, "select message from cascade_job")[0][0]


def test_a_limit_that_now_holds_a_child_gives_a_warning(path):
    one_rate(path, measured(world=0.01, south=0.03), limits=(1e-6, 0.015), child=EFFECT)
    with pytest.warns(dismod_py.DismodWarning, match="warnings for 'south'"):
        dismod_py.cascade(path, threads=1)


def test_a_subgroup_without_rows_keeps_its_parents_effect(path):
    values = [("north", "a", 0.01), ("north", "b", 0.04), ("south", "a", 0.01)]
    create(
        path,
        prior_table=[IOTA, EFFECT],
        smooth_table=[smooth("iota", "iota"), smooth("child", "child")],
        rate_table=[rate("iota", "child")],
        mulcov_table=[mulcov("x", "rate_value", "iota", None, subsmooth="child")],
        data_table=[datum("Sincidence", y, y / 50, node=n, subgroup=s, x=1) for n, s, y in values],
    )
    dismod_py.cascade(path, threads=1)
    query = "select c.node_id, fit_value from cascade_var c join var using (var_id)"
    effects = dict(sql(path, f"{query} where subgroup_id = 1"))
    assert effects[2] == effects[0] == pytest.approx(0.69, abs=0.1)


def test_a_code_between_two_others_gets_its_own_job(path):
    data = [datum("Sincidence", 0.01, 0.001, node="south", z=z) for z in (0, 1, 2)]
    dismod_py.cascade(one_rate(path, data), split="z", threads=1)
    query = "select split_value, rows_used from cascade_job where node_id = 2"
    assert sql(path, query) == [(0, 1), (1, 1), (2, 1)]


def test_results_are_set_aside_once_rows_are_held_out(path):
    data = [*measured(world=0.01), datum("prevalence", 0.05, 0.001)]
    dismod_py.cascade(one_rate(path, data, avgint_table=AVGINT), threads=1)
    dismod_py.hold_out(path, "prevalence", 0)
    dismod_py.fit(path)
    with pytest.warns(dismod_py.DismodWarning, match="changed since `cascade`"):
        assert dismod_py.export(path)["fit"][0] == pytest.approx(0.01)
