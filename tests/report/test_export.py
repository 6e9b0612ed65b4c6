"""`export`, against closed forms and against `predict`."""

import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import datum, one_rate, put, row, script, snapshot, sql

import dismod_py
from dismod_py import DismodWarning, InputError, StorageError, UsageError

SPREAD = ["mean", "median", "lower", "upper"]


def four_studies(path, **tables):
    """The posterior of iota is normal, with mean 0.02 and standard deviation 0.001."""
    data = [datum("Sincidence", value, 0.002) for value in (0.018, 0.019, 0.021, 0.022)]
    assert dismod_py.fit(one_rate(path, data, **tables)).converged
    return path


def test_fresh_draws_give_the_known_posterior(path):
    four_studies(path, avgint_table=[row("Sincidence", node="town"), row("prevalence", 10.0)])
    before = snapshot(path, without=())
    frame = dismod_py.export(path)
    assert snapshot(path, without=()) == before
    assert frame[["avgint_id", "integrand", "node"]].to_numpy().tolist() == [
        [0, "Sincidence", "town"],
        [1, "prevalence", "world"],
    ]
    iota = np.array([0.02, 0.02, 0.02, 0.02 - 0.00196, 0.02 + 0.00196])
    found = frame[["fit", *SPREAD]].to_numpy()
    np.testing.assert_allclose(found[0], iota, atol=2.6e-4)  # three standard errors of a limit
    np.testing.assert_allclose(
        found[1, [0, 2, 3, 4]], 1 - np.exp(-10 * found[0, [0, 2, 3, 4]]), 1e-5
    )
    assert set(zip(frame["draws"], frame["draws_from"], strict=True)) == {
        (1000, "fresh joint draws")
    }
    pd.testing.assert_frame_equal(dismod_py.export(path, threads=1), frame, check_exact=True)


def test_a_stored_joint_sample_gives_the_quantiles_of_predict(fitted):
    dismod_py.sample(fitted, "joint", "both", 50)
    drawn = dismod_py.predict(fitted, "sample").groupby("avgint_id")["avg_integrand"]
    wanted = [drawn.mean(), drawn.median(), drawn.quantile(0.025), drawn.quantile(0.975)]
    frame = dismod_py.export(fitted)
    np.testing.assert_allclose(frame[SPREAD], np.transpose(wanted), 1e-12)
    np.testing.assert_allclose(frame["fit"], dismod_py.predict(fitted)["avg_integrand"], 1e-12)
    assert (frame["draws"][0], frame["draws_from"][0]) == (50, "stored by sample joint both 50")


@pytest.mark.parametrize(
    ("words", "source"),
    [
        (
            "set truth_var fit_var + simulate 20 + sample simulate both 20",
            "stored by sample simulate",
        ),
        ("sample joint both 20 + sample asymptotic both 20", "fresh"),
        ("sample joint both 20 + fit both", "fresh"),
        ("sample joint both 1", "fresh"),
        ("sample joint fixed 20", "fresh"),
        ("set truth_var fit_var + simulate 1 + sample joint both 20 0", "fresh"),
        ("set truth_var start_var + simulate 20 + sample simulate both 20", "fresh"),
    ],
)
def test_only_a_sound_sample_of_this_fit_is_used(fitted, run, words, source):
    assert run(fitted, *words.split())[0] == 0
    assert dismod_py.export(fitted)["draws_from"][0].startswith(source)


@pytest.mark.parametrize(
    "edit",
    [
        "update data set meas_value = meas_value * 1.1",
        "update data set hold_out = 1 where data_id < 3",
        "update prior set std = std * 1.5",
        "update covariate set reference = reference + 5",
    ],
)
def test_an_edit_after_the_fit_gives_a_warning_and_a_finding(fitted, run, tmp_path, edit):
    commands = "set truth_var fit_var + simulate 1 + sample joint both 20"
    assert run(fitted, *commands.split())[0] == 0
    assert run(fitted, "export", tmp_path / "before.csv")[2] == ""
    sql(fitted, edit)
    assert "changed after the fit" in run(fitted, "export", tmp_path / "after.csv")[2]
    assert "stale" in [finding.kind for finding in dismod_py.check(fitted)]


def test_draws_are_known_by_their_origin_without_the_log_and_only_with_their_fit(fitted):
    dismod_py.sample(fitted, "joint", "both", 20)
    sql(fitted, "delete from log")
    assert dismod_py.export(fitted)["draws_from"][0] == "stored by sample joint both 20"
    for edit in ("sample set var_value = var_value", "fit_var set fit_var_value = fit_var_value"):
        copy = shutil.copy(fitted, fitted.with_name("copy.db"))
        sql(copy, f"update {edit} * (1 + 1e-12)")
        assert dismod_py.export(copy)["draws_from"][0] == "fresh joint draws"


def test_the_log_speaks_for_draws_that_an_earlier_release_wrote(fitted):
    dismod_py.sample(fitted, "joint", "both", 20)
    sql(fitted, "drop table sample_origin")
    assert dismod_py.export(fitted)["draws_from"][0] == "stored by sample joint both 20"


def test_a_sample_of_unknown_origin_is_not_used(path):
    four_studies(path, avgint_table=[row("Sincidence")])
    put(path, "sample", "var_value", [0.5] * 10)
    sql(path, "drop table log")
    assert dismod_py.export(path)["upper"][0] < 0.03


def test_without_avgint_there_is_a_grid_for_each_place_and_sex(fitted):
    script(fitted, "update covariate set covariate_name = 'sex' where covariate_id = 0")
    sql(fitted, "delete from avgint")
    frame = dismod_py.export(fitted)
    assert set(frame["integrand"]) == {"Sincidence", "prevalence", "mtexcess"}
    assert set(frame["node"]) == {"world", "north", "south"}
    assert set(frame["sex"]) == {-0.5, 0, 0.5}
    assert set(frame["age_lower"]) == {1, *range(0, 101, 5)}
    own = frame.query(
        "node == 'south' and sex == 0.5 and age_lower == 65 and integrand == 'prevalence'"
    )
    script(
        fitted,
        "insert into avgint (avgint_id, integrand_id, node_id, subgroup_id, age_lower, age_upper,"
        "time_lower, time_upper, x_0) select 0, integrand_id, 2, 0, 65, 65, 2000, 2000, 0.5 "
        "from integrand where integrand_name = 'prevalence'",
    )
    np.testing.assert_allclose(
        own[["fit", *SPREAD]], dismod_py.export(fitted)[["fit", *SPREAD]], 1e-9
    )


def test_without_draws_the_intervals_are_empty_and_a_warning_says_why(path, tmp_path):
    tables = {"avgint_table": [row("Sincidence")]}
    four_studies(path, **tables)
    script(path, "delete from data; update prior set lower = null, upper = null")
    dismod_py.init(path)
    dismod_py.fit(path)
    with pytest.warns(DismodWarning, match="no intervals.*iota"):
        dismod_py.export(path, tmp_path / "out.csv")
    line = (tmp_path / "out.csv").read_text().splitlines()[1]
    assert line.endswith(",0.01,,,,,0,none: no joint draws could be made")


def test_a_fit_that_did_not_converge_draws_a_warning(fitted):
    sql(fitted, "update fit_status set converged = 0, message = 'It stalled.'")
    with pytest.warns(DismodWarning, match="It stalled. Do not use"):
        dismod_py.export(fitted)


def test_files_hold_the_frame_and_no_formula(fitted, run, tmp_path):
    script(
        fitted,
        "update node set node_name = '=1+1' where node_name = 'town';"
        "update subgroup set subgroup_name = '#N/A' || char(7) where subgroup_id = 0;"
        "update covariate set covariate_name = iif(covariate_id, 'mean', '@x')",
    )
    csv, excel = tmp_path / "out.csv", tmp_path / "out.XLSX"
    assert run("--quiet", fitted, "export", csv, "+", "export", excel) == (0, "", "")
    frame, text = dismod_py.export(fitted), pd.read_csv(csv)
    assert frame["node"].tolist() == ["world", "=1+1"]
    assert text["node"].tolist() == ["world", "'=1+1"]
    assert {"'@x", "x_mean"} < set(text.columns)
    np.testing.assert_allclose(text[SPREAD], frame[SPREAD], 1e-14)
    heading, *cells = openpyxl.load_workbook(excel).active.iter_rows()
    assert [cell.value for cell in heading] == list(frame.columns)
    assert {cell.data_type for line in (heading, *cells) for cell in line} == {"s", "n"}
    assert [cell.value for cell in cells[1][2:4]] == ["=1+1", "#N/A\ufffd"]
    np.testing.assert_allclose(pd.read_excel(excel)[SPREAD], frame[SPREAD], 1e-14)


@pytest.mark.parametrize(("call", "ending"), [("export", "csv"), ("report", "html")])
def test_bad_requests_get_a_remedy_and_lose_nothing(fitted, tmp_path, call, ending):
    function, target = getattr(dismod_py, call), tmp_path / f"out.{ending}"
    with pytest.raises(UsageError, match=f"Use .{ending}"):
        function(fitted, fitted)
    with pytest.raises(StorageError, match="a folder that exists"):
        function(fitted, tmp_path / "nowhere" / target.name)
    shutil.copy(fitted, target)
    with pytest.raises(UsageError, match="is a database"):
        function(target, target)
    target.write_text("earlier")
    dismod_py.init(fitted)
    with pytest.raises(InputError, match="Run `fit` first"):
        function(fitted, target)
    assert target.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == [fitted, target]


def test_an_unfinished_cascade_gives_its_nodes_and_a_warning(fitted):
    dismod_py.cascade(fitted, node="town", draws=20, threads=1)
    with pytest.warns(DismodWarning, match="1 of the cascade's 4 jobs have not run"):
        frame = dismod_py.export(fitted)
    names = frame[["avgint_id", "node", "x", "status"]].to_numpy().tolist()
    assert names == [
        [0, "world", 0.5, "fitted"],
        [0, "north", 0.5, "fitted"],
        [1, "town", 0.5, "no_data"],
    ]
    stored = sql(fitted, "select avg_integrand, mean, median, lower, upper from cascade_predict")
    np.testing.assert_array_equal(frame[["fit", *SPREAD]], stored)


def test_nine_tables_keep_their_own_ids(path, run):
    script(path, (Path(__file__).parents[2] / "schema" / "nine_tables.sql").read_text("utf-8"))
    columns = "integrand_name, node_name, age_lower, age_upper, time_lower, time_upper"
    script(
        path,
        f"""insert into node (node_name) values ('here');
        insert into rate (rate_name) values ('iota');
        insert into data ({columns}, meas_value, meas_std)
            values ('Sincidence', 'here', 0, 80, 2000, 2000, 0.01, 0.001);
        insert into avgint (avgint_id, {columns}) values
            (7, 'Sincidence', 'here', 40, 40, 2000, 2000),
            (9, 'prevalence', 'here', 0, 0, 2000, 2000)
        """,
    )
    assert run(path, "fit", "both", "+", "predict", "fit_var")[0] == 0
    wanted = [(7, "Sincidence"), (9, "prevalence")]
    assert sql(path, "select avgint_id, integrand from predict_named") == wanted
    for _ in ("from the fit", "from a cascade"):
        frame = dismod_py.export(path)
        assert list(zip(frame["avgint_id"], frame["integrand"], strict=True)) == wanted
        np.testing.assert_allclose(frame["fit"], [0.01, 0], rtol=0.1, atol=1e-9)
        assert run("--threads", 1, path, "cascade")[0] == 0
