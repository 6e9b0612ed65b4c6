"""The copies with names show what the command wrote, and hinder no client."""

import shutil

import pytest
from support import column, one_rate, put, row, script, sql

import dismod_py
from dismod_py.storage.schema import INPUTS

PAIRS = [("fit_var", "fit_var_value"), ("predict", "avg_integrand")]


def test_variables_have_names(fitted):
    query = "select var_type, rate, node, covariate, age, random_effect from fit_var_named"
    named = sql(fitted, query)
    assert named[0] == ("rate", "iota", "north", None, 0.0, 1)
    assert ("rate", "iota", "world", None, 50.0, 0) in named
    assert named[-1] == ("mulcov_rate_value", "iota", None, "x", 0.0, 0)
    values = "select fit_var_id, fit_var_value, residual_dage, lagrange_value from "
    assert sql(fitted, values + "fit_var_named") == sql(fitted, values + "fit_var")


def test_predictions_have_names_and_follow_each_predict(fitted):
    query = "select integrand, node, age_lower, age_upper, x, z, sample_index from predict_named"
    wanted = [("prevalence", node, 40.0, 50.0, 0.5, None) for node in ("world", "town")]
    assert sql(fitted, query) == [(*names, None) for names in wanted]
    dismod_py.sample(fitted, "asymptotic", "both", 3)
    dismod_py.predict(fitted, "sample")
    assert sql(fitted, query) == [(*names, k) for k in range(3) for names in wanted]
    shown = [value for (value,) in sql(fitted, "select avg_integrand from predict_named")]
    assert shown == column(fitted, "predict", "avg_integrand").tolist()


@pytest.mark.parametrize(("table", "value"), PAIRS)
@pytest.mark.parametrize(
    "change",
    [
        "drop table {table}",
        "alter table {table} rename to c_kept; alter table c_kept rename {table}_id to c_kept_id;"
        "alter table c_kept drop column {value}",
        "create table c_new as select * from {table}; drop table {table};"
        "alter table c_new rename to {table}",
        "update {table} set {value} = 7 where {table}_id = 0",
        "delete from {table}",
        "insert into {table} ({table}_id) values (999)",
    ],
)
def test_a_changed_table_hinders_nothing_and_gets_a_new_copy(fitted, table, value, change):
    script(fitted, change.format(table=table, value=value))
    script(fitted, "alter table data rename to c_data; alter table c_data rename to data; vacuum")
    dismod_py.fit(fitted)
    dismod_py.predict(fitted)
    shown = sql(fitted, f"select {value} from {table}_named")
    assert shown == sql(fitted, f"select {value} from {table}") != []
    assert (
        sql(fitted, "select 1 from sqlite_master where tbl_name = 'c_kept' and type != 'table'")
        == []
    )


def test_input_tables_may_go_and_the_names_stay_those_of_the_result(fitted):
    before = sql(fitted, "select * from predict_named"), sql(fitted, "select * from fit_var_named")
    script(
        fitted,
        "drop table avgint; drop table var; alter table node rename node_name to c_name;"
        "alter table integrand rename to c_integrand; alter table predict rename avgint_id to c_id",
    )
    after = sql(fitted, "select * from predict_named"), sql(fitted, "select * from fit_var_named")
    assert after == before


EDITS = (
    "update fit_var set fit_var_value = 1; delete from predict;"
    "alter table data rename to c_data; alter table c_data rename to data"
)


def test_any_table_that_a_command_added_can_be_dropped(fitted, tmp_path):
    added = sql(fitted, "select type, name from sqlite_master where type in ('table', 'view')")
    added = [(kind, name) for kind, name in added if name not in (*INPUTS, "fit_var", "predict")]
    assert ("table", "fit_var_named") in added
    for kind, name in added:
        script(shutil.copy(fitted, tmp_path / "copy.db"), f"drop {kind} {name}; {EDITS}")


@pytest.mark.parametrize("line", ["init", "modify fit_var fit_var_value True 0.5"])
def test_a_command_that_outdates_a_copy_empties_it(fitted, run, line):
    sql(fitted, "create view mine as select node from fit_var_named")
    assert run(fitted, *line.split())[0] == 0
    assert sql(fitted, "select * from mine") == []


@pytest.mark.parametrize("left", ["everything", "the trigger"])
@pytest.mark.parametrize("command", [dismod_py.init, dismod_py.fit])
def test_the_views_and_triggers_of_an_earlier_release_are_cleared_away(fitted, command, left):
    script(
        fitted,
        "drop table fit_var_named; create trigger dismodpy_fit_var_update after update on fit_var "
        "begin delete from dismodpy_fit_var_copy; end",
    )
    if left == "everything":
        script(
            fitted,
            "create table dismodpy_fit_var_copy (fit_var_value);"
            "create table dismodpy_fit_var_names (node);"
            "create view fit_var_named as select * from dismodpy_fit_var_copy, "
            "dismodpy_fit_var_names where 'dismodpy_fit_var_update' != '';"
            "create view mine as select node from fit_var_named",
        )
    command(fitted)
    assert sql(fitted, "select name from sqlite_master where name like 'dismodpy%'") == []
    script(fitted, "alter table data rename to c_data")


def test_a_long_prediction_is_shown_up_to_a_whole_sample(path):
    one_rate(path, avgint_table=[row("Sincidence")] * 700)
    put(path, "sample", "var_value", [0.01] * 80)
    dismod_py.predict(path, "sample")
    assert sql(path, "select count(*), max(sample_index) from predict_named") == [(71 * 700, 70)]


def test_a_users_view_of_the_same_name_stays(fresh):
    sql(fresh, "create view fit_var_named as select 'mine'")
    dismod_py.fit(fresh)
    dismod_py.init(fresh)
    assert sql(fresh, "select * from fit_var_named") == [("mine",)]


def test_a_covariate_may_have_any_name(path):
    names = {"NODE": 1.0, "`); drop table node; --": 2.0, "predict_id": 3.0}
    covariates = [{"name": name, "reference": 0.0} for name in names]
    one_rate(path, covariate_table=covariates, avgint_table=[row("Sincidence") | names])
    dismod_py.set_var(path, "truth_var", "prior_mean")
    dismod_py.predict(path, "truth_var")
    query = 'select node, x_NODE, "`); drop table node; --", x_predict_id from predict_named'
    assert sql(path, query) == [("world", 1.0, 2.0, 3.0)]


def test_the_users_index_on_a_copy_outlives_the_next_command(fitted):
    script(fitted, "create index mine on predict_named(node)")
    dismod_py.predict(fitted)
    assert sql(fitted, "select name from pragma_index_list('predict_named')") == [("mine",)]
