"""Databases as people and other programs write them give the same fit as a clean one."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from support import (
    at_prior_means,
    column,
    create,
    datum,
    log,
    mulcov,
    one_rate,
    rate,
    row,
    script,
    smooth,
    snapshot,
    sql,
)

import dismod_py
from dismod_py.storage.schema import INPUTS

DATA = [datum("Sincidence", 0.02, 0.001, node="north"), datum("prevalence", 0.5, 0.01)]


def assert_same_fit_after(path, change):
    dismod_py.init(path)
    objective, values = dismod_py.fit(path).objective, column(path, "fit_var")
    change(path)
    dismod_py.init(path)
    assert dismod_py.fit(path).objective == objective
    np.testing.assert_array_equal(column(path, "fit_var"), values)


@pytest.mark.parametrize("as_text", [False, True])
def test_tables_written_by_pandas(fresh, as_text):
    def rewrite(path):
        with closing(sqlite3.connect(path)) as connection:
            for name in INPUTS:
                frame = pd.read_sql(f"select * from {name}", connection).iloc[::-1, ::-1]
                if as_text:
                    frame = frame.astype(object).map(lambda v: "" if pd.isna(v) else str(v))
                frame.rename(columns=str.upper).to_sql(name, connection, if_exists="replace")

    assert_same_fit_after(fresh, rewrite)


def test_tables_and_columns_that_hold_nothing_may_be_absent(path):
    tables = "subgroup weight weight_grid nslist nslist_pair mulcov avgint rate_eff_cov covariate"
    columns = "subgroup_id weight_id hold_out eta nu sample_size x_0 x_1"
    change = "".join(f"drop table {name};" for name in tables.split())
    change += "".join(f"alter table data drop column {name};" for name in columns.split())
    change += "alter table integrand drop column minimum_meas_cv"
    assert_same_fit_after(one_rate(path, DATA), lambda path: script(path, change))


def test_rates_are_read_by_name(fresh):
    change = """
        delete from rate where rate_name in ('rho', 'omega');
        update rate set rate_id = rate_id + 10;
        update rate set rate_id = case rate_name when 'chi' then 0 when 'pini' then 1 else 2 end;
        update mulcov set rate_id = 2;
    """
    assert_same_fit_after(fresh, lambda path: script(path, change))
    assert sql(fresh, "select rate_id from var where mulcov_id = 0") == [(2,)]


def test_other_database_is_only_read_and_is_found_beside_the_primary(fresh, monkeypatch):
    other = fresh.parent / "shared" / "other #1.db"

    def move(path):
        other.parent.mkdir()
        shutil.copy(path, other)
        other.chmod(0o444)
        script(
            path, "drop table data; drop table weight; delete from weight_grid; delete from node"
        )
        dismod_py.set_option(path, "other_database", "shared/other #1.db")
        dismod_py.set_option(path, "other_input_table", "data weight node nslist_pair")
        monkeypatch.chdir(other.parent)

    assert_same_fit_after(fresh, move)
    assert len(log(other)) == 4
    dismod_py.set_avgint(fresh)
    assert len(dismod_py.predict(fresh)) == 12


def test_the_former_name_of_an_option_works_with_a_warning(fresh):
    sql(fresh, "insert into option values (2, 'zero_sum_random', 'iota')")
    with pytest.warns(dismod_py.DismodWarning, match="zero_sum_child_rate"):
        dismod_py.fit(fresh)
    assert column(fresh, "fit_var")[:2].sum() == pytest.approx(0, abs=1e-8)


def renamed(table, name, row):
    """A copy of a table has no unique columns."""
    copy = f"create table t as select * from {table}; drop table {table};"
    change = f"update {table} set {table}_name = '{name}' where {table}_id = {row}"
    return f"{copy} alter table t rename to {table}; {change}"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("update mulcov set integrand_id = 0", "integrand_id is 0 in row 0. It is ignored"),
        (
            "insert into mulcov values (1, 'meas_value', 1, 0, 1, 0, null, null)",
            "rate_id is 1 in row 1. It is ignored",
        ),
        ("update integrand set minimum_meas_cv = -1", "cv is -1 in row 0.* 13 rows"),
        ("insert into option values (2, 'zero_sum_mulcov_group', 'al')", "Did you mean 'all'"),
        (renamed("node", "north", 3), "node_name is 'north' in row 3"),
        (renamed("prior", "rate", 1), "prior_name is 'rate' in row 1"),
        (renamed("smooth", "chi", 2), "smooth_name is 'chi' in row 2"),
    ],
)
def test_what_dismod_at_lets_pass_is_a_warning(fresh, change, words):
    with pytest.warns(dismod_py.DismodWarning, match=words):
        assert_same_fit_after(fresh, lambda path: script(path, change))


def test_a_multiplier_of_pini_acts_by_its_value_at_birth(path):
    by_age = smooth("by_age", 0, ages=(0, 4)) | {"fun": lambda a, t: (0.5 + a, None, None)}
    create(
        path,
        smooth_table=[smooth("pini", 0.01), by_age],
        rate_table=[rate("pini")],
        mulcov_table=[mulcov("x", "rate_value", "pini", "by_age")],
        avgint_table=[row("prevalence", age, x=1.0) for age in (0.0, (20, 60))],
    )
    with pytest.warns(dismod_py.DismodWarning, match="value at the smallest age"):
        assert at_prior_means(path) == pytest.approx(0.01 * np.exp(0.5))


def test_a_gap_in_time_ids_warns_only_where_it_matters(fresh):
    sql(fresh, "update time set time_id = 7 where time_id = 2")
    dismod_py.init(fresh)
    sql(fresh, "update weight_grid set time_id = 2")
    with pytest.warns(dismod_py.DismodWarning, match="time_id skips 2"):
        dismod_py.init(fresh)


def test_users_own_tables_and_columns_are_left_alone(fresh):
    script(
        fresh, "create table c_notes (x); insert into c_notes values (1); alter table data add c_a"
    )
    before = snapshot(fresh)
    dismod_py.fit(fresh)
    assert before.items() <= snapshot(fresh).items()
