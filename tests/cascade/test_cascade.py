"""The cascade on simulated trees, in one process."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import trees
from mixed import mixed_model
from support import column, log, snapshot, sql

import dismod_py


def frame(path, table):
    query = f"select node_name, t.* from cascade_{table} as t join node using (node_id) order by 2"
    with closing(sqlite3.connect(path)) as connection:
        return pd.read_sql(query, connection).set_index("node_name")


def test_leaves_gain_on_the_root_fit_and_their_intervals_cover_the_truth(cascaded, tree):
    assert list(frame(cascaded, "job")["status"]) == ["fitted"] * len(tree.parents)
    own, root, covered = trees.leaf_errors(cascaded, tree)
    assert own < root / 3
    assert 0.90 <= covered <= 0.99


def test_the_root_job_is_fit_both(cascaded):
    dismod_py.fit(cascaded)
    root = frame(cascaded, "var").loc["world"]
    np.testing.assert_allclose(root["fit_value"], column(cascaded, "fit_var")[root["var_id"]])


def test_nodes_without_data_take_their_parents_prediction(small):
    sql(small, "update data set hold_out = 1 where node_id in (5, 6)")
    assert dismod_py.cascade(small, threads=1, draws=2000).no_data == 3
    jobs, found = frame(small, "job"), frame(small, "predict")
    empty = ["world_1", "world_1_0", "world_1_1"]
    assert jobs.loc[empty, ["status", "rows_used"]].values.tolist() == [["no_data", 0]] * 3
    dismod_py.fit(small)
    expected = dismod_py.predict(small).query("node == 'world_1'")["avg_integrand"]
    for node in empty:
        np.testing.assert_allclose(found.loc[node, "avg_integrand"], expected, rtol=1e-7)
    # Each level down adds the variance of one more unknown effect.
    first = found.groupby("node_name").first()
    variance = (np.log(first["upper"] / first["lower"]) / 3.92) ** 2
    added = np.diff(variance[["world", "world_1", "world_1_0"]])
    np.testing.assert_allclose(added, trees.SPREAD**2, rtol=0.3)


def test_a_failed_fit_is_tried_with_fixed_and_then_falls_back(small):
    dismod_py.set_option(small, "max_num_iter_random", 0)
    assert dismod_py.cascade(small, threads=1).fitted == 7
    assert "`fit fixed` was used" in frame(small, "job").loc["world_0", "message"]

    dismod_py.set_option(small, "max_num_iter_random", 100)
    # A row that cannot be evaluated, and that only its own leaf has room for.
    sql(small, "update data set density_id = 2, meas_value = 1e200 where data_id = 0")
    with pytest.warns(dismod_py.ConvergenceWarning, match="failed for .*'world_0_0'"):
        result = dismod_py.cascade(small, threads=1, max_rows=12)
    jobs = frame(small, "job")
    assert (jobs.loc["world_0_0", "status"], jobs.loc["world_0_1", "status"]) == (
        "failed",
        "fitted",
    )
    assert "data row 0" in jobs.loc["world_0_0", "message"]
    assert result.fitted + result.failed == frame(small, "predict").index.nunique() == 7


def test_a_database_that_no_fit_accepts_is_an_error(small):
    sql(small, "update data set density_id = 2, meas_value = 1e200 where data_id = 0")
    with pytest.raises(dismod_py.InputError, match="data row 0"):
        dismod_py.cascade(small, threads=1)


@pytest.mark.parametrize(("level", "count"), [(0, 15), (1, 13), (2, 11)])
def test_a_split_gives_each_value_its_own_jobs_and_rows(small, level, count):
    sql(small, "update data set x_0 = null where data_id = 0")  # a row of both sexes
    assert dismod_py.cascade(small, split="sex", split_level=level, threads=1).fitted == count
    jobs, found = frame(small, "job"), frame(small, "predict").loc["world_0_0"]
    assert jobs.loc["world_0_0", ["split_value", "rows_used"]].values.tolist() == [
        [-0.5, 6],
        [0.5, 7],
    ]
    sexes = column(small, "avgint", "x_0")[found["avgint_id"]]
    assert (len(found), list(sexes)) == (12, list(found["split_value"]))


def test_frozen_multipliers_keep_the_value_from_above(small):
    dismod_py.cascade(small, freeze_below=1, threads=1)
    last = frame(small, "var").groupby("node_name").last()
    assert last.loc["world_0", "fit_value"] != last.loc["world", "fit_value"]
    assert set(last.loc["world_0_1", ["fit_value", "lower", "upper"]]) == {
        last["fit_value"]["world_0"]
    }


def test_a_cap_on_rows_spreads_them_over_the_children(small, tmp_path):
    dismod_py.cascade(small, max_rows=8, threads=1)
    assert set(frame(small, "job")["rows_used"]) == {8}
    dismod_py.cascade_job(small, "world_1", tmp_path / "job.db")
    query = "select count(*) from data where not hold_out group by node_id, integrand_id"
    assert sql(tmp_path / "job.db", query) == [(2,)] * 4


def test_a_subtree_gives_what_the_whole_gives_and_is_resumed(cascaded, path, tree):
    trees.write_database(path, tree)
    assert dismod_py.cascade(path, node="world_2_1", threads=1).fitted == 7
    found = frame(path, "predict")
    assert found.equals(frame(cascaded, "predict").loc[found.index.unique()])
    assert dismod_py.cascade(path, node="world_2", threads=1).resumed == 7


@pytest.mark.parametrize(
    "change",
    [
        "update data set meas_value = meas_value * 1.01 where data_id = 3",
        "update data_subset set hold_out = 1 where data_id = 3",
        "update option set option_value = '2' where option_name = 'random_seed'",
    ],
)
def test_changed_inputs_start_the_cascade_afresh(small, change):
    dismod_py.cascade(small, threads=1)
    assert dismod_py.cascade(small, threads=1).resumed == 7
    before = frame(small, "predict")
    sql(small, change)
    assert dismod_py.cascade(small, threads=1).resumed == 0
    assert before.shape == frame(small, "predict").shape
    assert not before.equals(frame(small, "predict"))


def test_nodes_without_avgint_rows_take_those_above_or_a_grid(small):
    sql(small, "delete from avgint")
    places = "integrand_id, node_id, age_lower, age_upper, time_lower, time_upper, subgroup_id"
    sql(small, f"insert into avgint (avgint_id, {places}) values (0, 1, 1, 30, 40, 2010, 2010, 0)")
    dismod_py.cascade(small, threads=1)
    found = frame(small, "predict")
    assert found.loc["world_0_1", ["avgint_id", "age_upper"]].tolist() == [0, 40]
    grid = found.loc["world_1_0"].query("integrand_name == 'Sincidence'")
    assert list(grid["age_lower"]) == list(trees.AGES)
    np.testing.assert_allclose(
        grid["avg_integrand"], frame(small, "var").loc["world_1_0", "fit_value"][:6]
    )


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_model_cascades_and_a_job_refits_to_the_same(path, tmp_path, seed):
    mixed_model(path, seed, random_seed=1)
    dismod_py.bnd_mulcov(path, 0.2)
    assert dismod_py.cascade(path, threads=1, draws=50).fitted == 4
    stored = frame(path, "var")
    for node in ("world", "north", "town"):
        dismod_py.cascade_job(path, node, job := tmp_path / f"{node}.db")
        assert dismod_py.fit(job).converged
        expected = stored.loc[node, "fit_value"]
        np.testing.assert_allclose(column(job, "fit_var")[-len(expected) :], expected, 1e-6, 1e-12)


def test_widening_widens_the_priors(small, tmp_path):
    stds = []
    for widen in (1, 4):
        dismod_py.cascade(small, widen=widen, threads=1, node="world_0")
        dismod_py.cascade_job(small, "world_0", job := tmp_path / f"{widen}.db")
        stds.append(column(job, "prior", "std")[-1])  # the multiplier's
    sex = frame(small, "var").loc["world"].iloc[-1]
    assert stds[0] == pytest.approx((sex["upper"] - sex["lower"]) / 3.92, rel=0.2)
    assert stds[1] == pytest.approx(2 * stds[0])


def test_a_life_table_links_to_a_node(small, tmp_path):
    dismod_py.cascade(small, split="sex", threads=1, draws=30)
    table, sexes = tmp_path / "table.db", {name: {"sex": x} for name, x in trees.SEXES.items()}
    chosen = {"disability_rate": 0.1, "node": "world_1_0"}
    dismod_py.mslt_link(table, "d", small, covariates=sexes, **chosen)
    expected = frame(small, "predict").loc["world_1_0"].query("split_value > 0 and age_lower == 50")
    # The years before and after the 50th birthday have that birthday's value as their mean.
    query = "select avg(incidence), avg(prevalence) from mslt_chronic{} where sex = 'male'"
    for suffix, name in (("", "avg_integrand"), ("_draw", "mean")):
        [linked] = sql(table, f"{query.format(suffix)} and age in (49, 50)")
        np.testing.assert_allclose(linked, expected[name], rtol=5e-3)
    with pytest.raises(dismod_py.UsageError, match=r"sex = -0\.5, 0\.5"):
        dismod_py.mslt_link(table, "d", small, covariates={"male": {"sex": 1}}, **chosen)

    sql(small, "update data set meas_value = 0.5 where data_id = 0")
    with pytest.raises(dismod_py.InputError, match="have changed since"):
        dismod_py.mslt_link(table, "d", small, covariates=sexes, **chosen)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--node wrld", "Did you mean 'world'"),
        ("--split gender", "no covariate 'gender'"),
        ("--split-level 2", "Name it with --split"),
        ("--split sex --split-level -1", "from 0"),
        ("--draws 3", "at least 20"),
        ("--draws 10000000000", "limit"),
        ("--widen 0.5", "at least 1"),
        ("--max-rows many", "Give a number"),
        ("--scheduler nonsense://127.0.0.1", "No dask scheduler answers"),
    ],
)
def test_bad_flags_are_refused_before_any_work(small, run, words, said):
    before = snapshot(small)
    status, _, err = run(small, "cascade", *words.split())
    assert (status, said in err, snapshot(small), log(small)[-1][0]) == (1, True, before, "error")


@pytest.mark.parametrize("change", ["widen = 0", "draws = -1", "split = 'height'"])
def test_writing_a_job_names_a_damaged_run(small, run, tmp_path, change):
    dismod_py.cascade(small, threads=1)
    sql(small, f"update cascade_run set {change}")
    status, _, err = run(small, "cascade", "job", "world", tmp_path / "job.db")
    assert status == 1
    assert "The cascade_run table is damaged" in err


def test_writing_a_job_says_what_is_wrong(small, run, tmp_path):
    def error(*words):
        status, _, err = run(small, "cascade", "job", *words)
        assert status == 1
        return err

    assert "Run `cascade` first" in error("world", tmp_path / "job.db")
    assert run("--threads=1", small, "cascade", "--split", "sex", "--node", "world_0")[0] == 0
    assert "--split-value -0.5 or give" in error("world_0", tmp_path / "job.db")
    assert "not reached" in error("world_1_0", tmp_path / "job.db", "--split-value", "0.5")
    assert "exists already" in error("world", small)


def test_a_split_below_the_deepest_node_warns(small, run):
    status, _, err = run("--threads=1", small, "cascade", "--split", "sex", "--split-level", "3")
    assert status == 0
    assert "No node is split by sex" in err
    assert "Give --split-level 2." in err
    _, _, err = run("--threads=1", small, "cascade", "--split", "sex", "--split-level", "2")
    assert "No node is split" not in err
