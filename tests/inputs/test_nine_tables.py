"""Models of nine tables, against closed forms and against their own expansion."""

import csv
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from generate import nine_table_files
from support import column, script, snapshot, sql

import dismod_py
from dismod_py import InputError, UsageError
from dismod_py.common.names import RATE_NAMES
from dismod_py.storage.schema import INPUTS

SCHEMA = Path(__file__).parents[2] / "schema"
IOTA, CHI, FACTORS = 0.004, 0.05, {"north": 1.3, "south": 1 / 1.3}
DIGESTS = {"node": "a1b981b1", "rate": "3f5316eb", "covariate": "e14e5945"}
DIGESTS |= {"mulcov": "3ad5e5cb", "data": "3b77d933", "option": "0"}
AGES = np.arange(5.0, 90, 10)


def prevalence(age, iota=IOTA, chi=CHI):
    """For constant rates, and no remission."""
    odds = iota / (chi - iota) * (1 - np.exp((iota - chi) * age))
    return odds / (1 + odds)


def omega(age):
    return 5e-4 * np.exp(0.06 * age)


def rows(integrand, value=None, ages=AGES, node="world", time=2000.0, **more):
    place = {"integrand": integrand, "node": node, "age_lower": ages, "age_upper": ages}
    frame = pd.DataFrame(place | {"time_lower": time, "time_upper": time})
    if value is not None:
        frame = frame.assign(meas_value=value, meas_std=lambda table: 0.05 * table["meas_value"])
    return frame.assign(**more)


def write(path, data, rates=("iota", "chi"), avgint=None, **tables):
    """As pandas writes tables: with names, and without ids."""
    nodes = {"node_name": ["world", "north", "south"], "parent": [None, "world", "world"]}
    chosen = {
        "node": nodes,
        "rate": rates if isinstance(rates, list) else {"rate_name": rates},
        "data": pd.concat(data),
        "avgint": rows("prevalence") if avgint is None else avgint,
    }
    with closing(sqlite3.connect(path)) as connection:
        for name, table in (chosen | tables).items():
            pd.DataFrame(table).to_sql(name, connection, index=False)
    return path


def estimates(path):
    assert dismod_py.fit(path).converged
    return dismod_py.predict(path)["avg_integrand"].to_numpy()


def assumed(path):
    return "\n".join(text for (text,) in sql(path, "select message from assumption"))


@pytest.fixture
def nine(path):
    """Two children, with incidence 50% higher in men."""
    data = [
        rows(name, value, node=node, sex=sex)
        for node, factor in FACTORS.items()
        for sex in (-0.5, 0.5)
        for name, value in [
            ("Sincidence", IOTA * factor * 1.5**sex),
            ("prevalence", prevalence(AGES, IOTA * factor * 1.5**sex)),
            ("mtexcess", CHI),
        ]
    ]
    return write(
        path,
        data,
        avgint=rows("prevalence", node="north", sex=0.5, c_note="=1+1"),
        covariate={"covariate_name": ["sex"], "reference": [0.0]},
        mulcov={"mulcov_type": ["rate_value"], "rate": ["iota"], "covariate": ["sex"]},
    )


def test_known_rates_are_recovered_and_the_users_tables_stay(nine, run):
    before = snapshot(nine)
    status, out, _ = run(nine, "fit", "both")
    assert status == 0
    assert all(line in out for line in assumed(nine).splitlines())
    expected = prevalence(AGES, IOTA * 1.3 * 1.5**0.5)
    assert dismod_py.predict(nine)["avg_integrand"].to_numpy() == pytest.approx(expected, rel=0.02)
    after = snapshot(nine)
    assert {name: after[name] for name in before} == before
    assert "smooth" not in after


def test_the_expansion_is_ordinary_and_fits_alike(nine, tmp_path):
    values, full = estimates(nine), tmp_path / "full.db"
    dismod_py.expand(nine, full)
    assert set(snapshot(full)) == set(INPUTS)
    assert sql(full, "select rate_name from rate order by rate_id") == [(n,) for n in RATE_NAMES]
    assert ("rate_case", "iota_pos_rho_zero") in sql(
        full, "select option_name, option_value from option"
    )
    assert sql(full, "select distinct c_note, x_0 from avgint") == [("=1+1", 0.5)]
    assert np.array_equal(estimates(full), values)
    with pytest.raises(UsageError, match="exists already"):
        dismod_py.expand(nine, full)
    with pytest.raises(UsageError, match="another name"):
        dismod_py.expand(nine, nine, overwrite=True)


def test_a_stored_model_outlives_the_defaults_that_chose_it(nine):
    """Other stored values stand in for those of another release."""
    dismod_py.init(nine)
    fixed = "lower = 0.5, mean = 0.5, upper = 0.5"
    script(nine, f"update supplied_prior set {fixed} where prior_name glob 'chi_[0-9]*'")
    script(nine, "update avgint set integrand = 'mtexcess', node = 'world'")
    assert estimates(nine) == pytest.approx(0.5)
    dismod_py.init(nine)
    assert estimates(nine) == pytest.approx(CHI, rel=0.02)


def test_the_digests_never_change(nine):
    """Otherwise every stored fit would be taken to be stale."""
    script(
        nine, "delete from data where rowid > 1; update data set meas_value = 0.5, meas_std = 0.25"
    )
    dismod_py.init(nine)
    values = dict(sql(nine, "select table_name, substr(digest, 1, 8) from supplied_source"))
    assert values == DIGESTS


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        ("update data set meas_value = 0.1 where rowid = 1", "data table"),
        ("insert into rate values ('rho')", "rate table"),
        ("alter table rate add upper; update rate set upper = 0.001", "rate table"),
        ("update mulcov set rate = 'chi'", "mulcov table"),
        ("update covariate set reference = 0.5", "covariate table"),
        ("update node set parent = 'north' where node_name = 'south'", "node table"),
        ("drop table supplied_prior", "supplied_prior"),
    ],
)
def test_an_edit_after_init_needs_another(nine, edit, named):
    dismod_py.init(nine)
    script(nine, edit)
    with pytest.raises(InputError, match=f"{named}.*Run `init` again"):
        dismod_py.fit(nine)
    dismod_py.init(nine)
    dismod_py.hold_out(nine, "prevalence", 5)


def test_avgint_options_and_comments_may_change_without_init(nine):
    values = estimates(nine)
    script(
        nine,
        "alter table data add c_note; update data set c_note = 'seen';"
        "insert into avgint values ('mtexcess', 'south', 105, 111, 2040, 2041, null, null)",
    )
    later = dismod_py.predict(nine)["avg_integrand"].to_numpy()
    assert later[:-1] == pytest.approx(values, rel=1e-12)
    assert later[-1] == pytest.approx(CHI, rel=0.05)
    script(nine, "delete from data where age_lower > 40")
    with pytest.warns(dismod_py.DismodWarning, match="earlier data"):
        assert np.array_equal(dismod_py.predict(nine)["avg_integrand"], later)


def test_results_join_to_the_ids_that_sqlite_gives_in_the_template(path, run):
    assert {
        name: (SCHEMA / name).read_text("utf-8") for name in nine_table_files()
    } == nine_table_files()
    place = "integrand_name, node_name, age_lower, age_upper, time_lower, time_upper"
    script(
        path,
        (SCHEMA / "nine_tables.sql").read_text("utf-8")
        + f"""
        insert into node (node_name, parent) values ('world', null), ('a', 1), ('b', 'World');
        insert into rate (rate_name) values ('chi'), ('iota');
        insert into data ({place}, meas_value, meas_std) values
            ('Sincidence', 'a', 50, 50, 2000, 2000, 0.01, 1e-4),
            ('Sincidence', 'b', 50, 50, 2000, 2000, 0.02, 2e-4),
            ('mtexcess', 'world', 50, 50, 2000, 2000, 0.3, 0.003);
        insert into avgint ({place}) select {place} from data;
        """,
    )
    assert run(path, "fit", "both", "+", "predict", "fit_var", "+", "db2csv")[0] == 0
    joined = "select node_name, avg_integrand from predict join avgint using (avgint_id)"
    assert dict(sql(path, joined)) == pytest.approx({"a": 0.01, "b": 0.02, "world": 0.3}, rel=0.02)
    parents = (
        "select rate_name, avg(fit_var_value) from var join fit_var on var_id = fit_var_id join "
        "rate using (rate_id) join node using (node_id) where node_name = 'world' group by 1"
    )
    assert dict(sql(path, parents)) == pytest.approx({"iota": 0.0141, "chi": 0.3}, rel=0.05)
    assert sql(path, "select data_id from data_subset") == sql(path, "select data_id from data")
    with path.with_name("data.csv").open() as file:
        assert next((r["data_id"], r["node"]) for r in csv.DictReader(file)) == ("1", "a")
    assert run(path, "modify", "data", "meas_std", "data_id == 2", "0")[0] == 0
    assert "data.meas_std is 0 in row 2." in run(path, "init")[2]


@pytest.mark.parametrize("second_id", [0, 1.5, "one", None])
def test_modify_names_an_id_that_it_cannot_keep(path, run, second_id):
    data = rows("Sincidence", IOTA, ages=AGES[:2], data_id=[0, second_id])
    write(path, [data], rates=("iota",))
    before = sql(path, "select * from data")
    status, _, err = run(path, "modify", "data", "meas_std", "True", "1")
    assert (status, sql(path, "select * from data")) == (1, before)
    assert "data.data_id is" in err
    assert "row 2 from the top" in err


def test_the_other_commands_work(nine, run, tmp_path):
    commands = (
        "hold_out prevalence 20 + fit both + sample asymptotic both 5 + predict sample + depend"
        " + set truth_var fit_var + simulate 1 + fit both 0 + set avgint data + predict fit_var"
        " + db2csv"
    )
    assert run(nine, *commands.split())[0] == 0
    measured = [value for (value,) in sql(nine, "select meas_value from data")]
    assert column(nine, "predict", "avg_integrand") == pytest.approx(measured, rel=0.15)


@pytest.mark.parametrize("held_out", [0, 1])
def test_omega_follows_mtother(path, held_out):
    table = rows("mtother", omega(AGES), hold_out=held_out, meas_std=None)
    write(path, [rows("Sincidence", IOTA), table], ("iota",), rows("mtother"))
    assert estimates(path) == pytest.approx(omega(AGES), rel=1e-9 if held_out else 0.01)


def test_omega_from_mtall_leaves_out_the_deaths_from_the_disease(path):
    total = omega(AGES) + CHI * prevalence(AGES)
    data = [rows("Sincidence", IOTA), rows("mtexcess", CHI), rows("mtall", total)]
    write(path, data, avgint=rows("mtother"))
    assert (total / omega(AGES))[1:3].min() > 2
    assert estimates(path) == pytest.approx(omega(AGES), rel=0.15)


def test_a_rate_without_data_is_said_to_be_assumed(path):
    write(path, [rows("prevalence", prevalence(AGES))], ("iota", "rho", "chi"))
    assert estimates(path) == pytest.approx(prevalence(AGES), rel=0.03)
    for rate in ("Remission (rho)", "Excess mortality (chi)"):
        assert f"{rate} cannot be identified" in assumed(path)


def test_an_acute_disease_gets_short_steps(path):
    """Prevalence is incidence times duration, within days of birth."""
    infant = rows("prevalence", ages=[0.0]).assign(age_upper=1)
    data = [rows("Sincidence", 0.3), rows("remission", 26.0), rows("prevalence", 0.3 / 26.3)]
    write(path, data, ("iota", "rho", "chi"), infant)
    assert estimates(path) == pytest.approx(0.3 / 26.3 * (1 - 1 / 26.3), rel=0.02)
    assert "Excess mortality (chi) cannot be identified" in assumed(path)


def test_what_the_users_knots_cannot_follow_counts_as_scatter(path):
    rates = [{"rate_name": "iota", "age_knots": "50"}]
    dismod_py.init(write(path, [rows("Sincidence", HUMP)] * 3, rates))
    assert column(path, "supplied_integrand", "minimum_meas_cv")[0] > 0.1


def test_a_covariate_keeps_its_column_when_an_earlier_one_is_deleted(path):
    data = [rows("Sincidence", IOTA * 2**k, x_0=0, x_1=5, x_2=k) for k in (0, 1)]
    covariate = {"covariate_id": [0, 2], "covariate_name": ["a", "c"], "reference": 0}
    mulcov = [{"mulcov_type": "rate_value", "rate": "iota", "covariate": "c"}]
    wanted = rows("Sincidence", x_0=0, x_2=1)
    write(path, data, ("iota",), wanted, covariate=covariate, mulcov=mulcov)
    assert estimates(path) == pytest.approx(2 * IOTA, rel=0.01)


def test_zeros_and_outliers_do_little_harm(path):
    good = [rows("Sincidence", IOTA * factor) for factor in (0.97, 1.0, 1.03)]
    bad = [
        rows("Sincidence", 100 * IOTA, AGES[2:3]),
        rows("Sincidence", 0.0, AGES[5:6], meas_std=1e-4),
    ]
    write(path, good + bad, ("iota",), rows("Sincidence"))
    assert estimates(path) == pytest.approx(IOTA, rel=0.02)


def test_small_counts_are_not_biased(path):
    cases = np.random.default_rng(0).poisson(0.8, 300)
    counts = rows("Sincidence", cases / 1000, np.full(300, 50.0), meas_std=None, sample_size=1000)
    write(path, [counts], ("iota",), rows("Sincidence", ages=[50.0]))
    assert estimates(path) == pytest.approx(cases.mean() / 1000, rel=0.01)


def test_understated_errors_do_not_narrow_the_interval(path):
    values = IOTA * np.random.default_rng(0).lognormal(0, 0.3, 100)
    data = rows("Sincidence", values, np.full(100, 50.0), meas_std=values / 100)
    estimates(write(path, [data], ("iota",), rows("Sincidence", ages=[50.0])))
    dismod_py.sample(path, "asymptotic", "fixed", 400)
    spread = np.log(dismod_py.predict(path, "sample")["avg_integrand"]).std()
    assert 0.02 < spread < 0.045  # 0.3 / √100


HUMP = IOTA * (1 + np.exp(-(((AGES - 45) / 15) ** 2)))


@pytest.mark.parametrize(
    ("setting", "is_met"),
    [
        ({}, lambda y: np.allclose(y, HUMP, rtol=0.05)),
        ({"age_knots": "0, 100"}, lambda y: np.allclose(np.diff(y, 2), 0)),
        ({"age_smoothness": 1000}, lambda y: y.max() < 1.01 * y.min()),
        ({"upper": 0.006}, lambda y: 0.0059 < y.max() <= 0.006 * (1 + 1e-9)),
        ({"lower": 0.005, "upper": 0.005}, lambda y: np.allclose(y, 0.005)),
        ({"zero_before": 30}, lambda y: y[:3].max() < 1e-15 and y[3:].min() > 0.003),
        ({"zero_before": 30, "age_knots": "50"}, lambda y: np.allclose(y[3:], y[-1])),
        ({"age_trend": "Rising"}, lambda y: (np.diff(y) > -1e-9).all() and y[-1] > y[0]),
        ({"age_trend": "falling"}, lambda y: (np.diff(y) < 1e-9).all() and y[-1] < y[0]),
    ],
)
def test_a_setting_of_a_rate(path, setting, is_met):
    rates = [{"rate_name": "iota"} | setting]
    assert is_met(estimates(write(path, [rows("Sincidence", HUMP)], rates, rows("Sincidence"))))


@pytest.mark.parametrize(("child_std", "ratio"), [(None, 1.69), (1e-4, 1.0), (0, 1.0)])
def test_the_spread_of_the_children(path, child_std, ratio):
    data = [rows("Sincidence", IOTA * factor, node=node) for node, factor in FACTORS.items()]
    both = rows("Sincidence", ages=[50.0, 50.0], node=list(FACTORS))
    north, south = estimates(
        write(path, data, [{"rate_name": "iota", "child_std": child_std}], both)
    )
    assert north / south == pytest.approx(ratio, rel=0.01)


def test_a_weight_of_one_row_for_each_point(path):
    weight = {"name": "people", "age": [0, 100], "time": 2000, "weight": [3.0, 1.0]}
    both = rows("Sincidence", ages=[0.0, 0.0], weight=["people", None]).assign(age_upper=100)
    line = rows("Sincidence", 0.01 + 1e-4 * AGES)
    rates = [{"rate_name": "iota", "age_knots": "0 100", "age_smoothness": 0}]
    write(path, [line], rates, both, weight=weight)
    # The mean age under that weight is 125 / 3.
    assert estimates(path) == pytest.approx([0.01 + 1e-4 * 125 / 3, 0.015], rel=1e-3)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("update data set node = 'nort' where rowid = 3", "data.node is 'nort' in row 2.*'north'"),
        ("update data set integrand = 'prev' where rowid = 1", "data.integrand is 'prev' in row 0"),
        (
            "update data set meas_std = null where rowid = 2",
            "meas_std is null in row 1.*sample_size",
        ),
        (
            "update data set meas_value = 12 where rowid = 10",
            "meas_value is 12 in row 9.*percentage",
        ),
        ("update data set sex = 'male'", "data.sex is 'male' in row 0"),
        ("update data set node = 1", "node table has no node_id"),
        ("update avgint set age_upper = 2000", "avgint.age_upper is 2000 in row 0"),
        ("update node set parent = null", "3 roots"),
        ("update node set parent = 'north'", "own ancestor"),
        ("update rate set rate_name = 'iotta' where rowid = 1", "Did you mean 'iota'"),
        ("alter table rate add age_knots; update rate set age_knots = '9 1'", "increasing order"),
        ("update mulcov set rate = 'rho'", "mulcov.rate is 'rho' in row 0"),
        ("update mulcov set rate = null", "mulcov.rate is null in row 0"),
        ("alter table mulcov rename rate to rate_id; update mulcov set rate_id = 1", "no rate_id"),
        ("drop table rate", "rate table is missing"),
        ("create table assumption (idea); insert into assumption values (1)", "Rename yours"),
        ("create table prior (prior_id); insert into prior values (0)", "no smooth table"),
        (
            "create table weight (name, age, time, weight);"
            "insert into weight values ('w', 0, 1990, 1), ('w', 9, 2000, 1)",
            "no row for 'w' at age 0 and time 2000",
        ),
    ],
)
def test_a_fault_is_named_in_the_users_terms(nine, edit, message):
    script(nine, edit)
    before = snapshot(nine)
    with pytest.raises(InputError, match=message):
        dismod_py.init(nine)
    assert snapshot(nine) == before


def test_a_misspelt_setting_is_reported(path):
    dismod_py.init(write(path, [rows("Sincidence", IOTA)], [{"rate_name": "iota", "uper": 1}]))
    assert "'uper' of rate is ignored. Did you mean 'upper'?" in assumed(path)


def test_an_ordinary_weight_grid_is_read(fresh, tmp_path):
    nine = shutil.copy(fresh, tmp_path / "nine.db")
    script(
        nine, "".join(f"drop table {t};" for t in ("smooth", "smooth_grid", "prior", "nslist_pair"))
    )
    dismod_py.expand(nine, tmp_path / "full.db")
    points = "select age, time, weight from weight_grid natural join age natural join time"
    assert sql(tmp_path / "full.db", points) == sql(fresh, points)
