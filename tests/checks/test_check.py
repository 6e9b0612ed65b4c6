"""`check` finds each planted mistake, and nothing in models that are right. Data are simulated."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
import workload
from support import create, datum, mulcov, one_rate, prior, rate, script, smooth, sql

import dismod_py


def of_kind(path, kind):
    return [finding for finding in dismod_py.check(path) if finding.kind == kind]


def rows_of(path, kind):
    return [finding.rows for finding in of_kind(path, kind)]


def incidence(count, seed=0, shift=lambda age, node: 0.0, density="gaussian"):
    """Rows around 0.01 with a standard deviation of 0.001, off by `shift` of those."""
    rng, rows = np.random.default_rng(seed), []
    for k in range(count):
        age, node = rng.uniform(0, 100), ("world", "north", "south")[k % 3]
        noise = {
            "gaussian": rng.normal(),
            "students": rng.standard_t(8) * np.sqrt(6 / 8),
            "laplace": rng.laplace(0, np.sqrt(0.5)),
        }[density]
        value = 0.01 + 0.001 * (noise + shift(age, node))
        node = "world" if density == "laplace" else node
        rows.append(datum("Sincidence", value, 0.001, density, age=age, node=node, nu=8))
    return rows


@pytest.mark.parametrize("density", ["gaussian", "students", "laplace"])
@pytest.mark.parametrize(("count", "seed"), [(6, 0), (60, 1), (600, 2)])
def test_a_model_that_is_right_has_no_findings(path, count, seed, density):
    one_rate(path, incidence(count, seed, density=density))
    assert dismod_py.check(path) == []
    assert dismod_py.fit(path).converged
    assert dismod_py.check(path) == []


def test_rare_counts_and_censored_rows_are_neither_outliers_nor_a_bias(path):
    rng = np.random.default_rng(0)
    ages = rng.uniform(0, 100, (2, 1500))
    counts = [
        datum("Sincidence", rng.binomial(20, 0.001) / 20, None, "binomial", sample_size=20, age=age)
        for age in ages[0]
    ]
    censored = [
        datum("Tincidence", max(rng.normal(0.001, 0.01), 0.0), 0.01, "cen_gaussian", age=age / 10)
        for age in ages[1]
    ]
    dismod_py.fit(one_rate(path, counts + censored))
    assert dismod_py.check(path) == []


@pytest.mark.parametrize("state", ["fresh", "fitted"])
def test_nothing_is_written_and_a_read_only_file_will_do(request, state, run, tmp_path):
    path = request.getfixturevalue(state)
    sql(path, "update data set hold_out = 1 where data_id = 2")
    path.chmod(0o444)
    before = path.read_bytes()
    status, out, err = run(path, "check")
    assert (status, err) == (0, "")
    assert "data.hold_out is 1: data_id 2." in out
    assert f"{'after' if state == 'fitted' else 'before'} a fit" in out
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == {path: before}


@pytest.mark.parametrize(
    ("change", "where"),
    [
        ("age_lower = 90", "data.age_lower is 90 in row 1"),
        ("density_id = 5, eta = 0, meas_value = 0", "data.meas_value is 0 in row 1"),
    ],
)
def test_an_invalid_database_is_an_error_that_is_not_logged(fitted, run, change, where):
    sql(fitted, f"update data set {change} where data_id = 1")
    dismod_py.init(fitted) if "density" in change else None
    before = fitted.read_bytes()
    status, out, err = run(fitted, "check")
    assert (status, out) == (1, "")
    assert where in err
    with pytest.raises(dismod_py.InputError, match=where):
        dismod_py.check(fitted)
    assert fitted.read_bytes() == before


def test_each_reason_for_leaving_rows_out(fresh):
    script(
        fresh,
        """update data set node_id = 4 where data_id in (0, 1);
        update data set node_id = null where data_id = 2;
        update data set x_0 = 3 where data_id = 3;
        update covariate set max_difference = 1 where covariate_id = 0;
        update data set hold_out = 1 where data_id = 4;
        update avgint set x_0 = -2 where avgint_id = 1;""",
    )
    dismod_py.set_option(fresh, "hold_out_integrand", "prevalence")
    dismod_py.hold_out(fresh, "Sincidence", 0)
    expected = [
        ("data", (2,), "null"),
        ("data", (0, 1), "'moon'"),
        ("data", (3,), "max_difference"),
        ("data", (4,), "data.hold_out"),
        ("data", (6, 7, 8, 9, 10, 11), "hold_out_integrand"),
        ("data", (5,), "data_subset.hold_out"),
        ("avgint", (1,), "max_difference"),
        ("data", (), "No data row"),
    ]
    for finding, (table, rows, word) in zip(of_kind(fresh, "left_out"), expected, strict=True):
        assert (finding.table, finding.rows) == (table, rows)
        assert word in finding.message
        json.dumps(dataclasses.asdict(finding))


def test_duplicates_agree_in_everything_that_is_fitted(path):
    same = datum("Sincidence", 0.01, 0.001)
    others = [{"x": 1.0}, {"meas_value": 0.011}, {"node": "north"}, {"subgroup": "b"}]
    rows = [same, *(same | other for other in others), same | {"x": 0.0}, same | {"hold_out": 1}]
    assert rows_of(one_rate(path, rows), "duplicate") == [(0, 5)]


def test_many_similar_rows_make_one_short_finding(path):
    rows = [datum("prevalence", 12.0, 1.0, age=k / 20) for k in range(2000)]
    [finding] = of_kind(one_rate(path, rows), "impossible_value")
    assert finding.rows == tuple(range(2000))
    assert len(str(finding)) < 400


@pytest.mark.parametrize(
    ("integrand", "possible", "impossible"),
    [
        ("prevalence", 1.0, 1.2),
        ("withC", 0.0, -0.01),
        ("Sincidence", 0.9, 4.2),
        ("mtspecific", 0.2, 35.0),
        ("mtall", 0.9, 900.0),
        ("remission", 26.0, 5000.0),
        ("relrisk", 300.0, 0.3),
    ],
)
def test_values_are_judged_by_their_integrand(path, integrand, possible, impossible):
    one_rate(path, [datum(integrand, value, 0.1) for value in (possible, impossible)])
    assert rows_of(path, "impossible_value") == [(1,)]


def test_a_small_rate_per_100000_stands_out_from_others_of_its_age(path):
    values = [4e-6, 5e-6, 0.6, 3e-6, 7e-6]
    one_rate(path, [datum("Sincidence", value, value / 5) for value in values])
    assert rows_of(path, "impossible_value") == [(2,)]


def test_priors_vouch_for_a_common_illness(path):
    one_rate(path, [datum("Sincidence", 3.0, 0.3)], limits=(0.1, 10), start=2.0)
    assert dismod_py.check(path) == []


@pytest.mark.parametrize(("slope", "unknown_ages"), [(None, [100.0]), ("gaussian", [])])
def test_uninformed_variables(path, slope, unknown_ages):
    create(
        path,
        prior_table=[prior("flat", mean=0.01, lower=1e-6), prior("gaussian", "gaussian", std=1)],
        smooth_table=[
            smooth("iota", "flat", slope, ages=(0, 2, 4)),
            smooth("omega", "flat", "gaussian", ages=(0, 4)),  # tied only to each other
            smooth("chi", 0.1),
            smooth("one", "flat"),
        ],
        rate_table=[rate("iota"), rate("chi"), rate("omega")],  # omega cancels in prevalence
        mulcov_table=[mulcov("x", "rate_value", "iota", "one")],  # x is at its reference
        data_table=[datum("prevalence", 0.1, 0.1, age=40), datum("mtother", 0, 1, hold_out=1)],
    )
    [before] = rows_of(path, "uninformed")
    dismod_py.init(path)
    query = "select var_id from var left join age using (age_id) where smooth_id = ? and age = ?"
    places = [(0, age) for age in unknown_ages] + [(1, 0), (1, 100), (3, 0)]
    assert before == tuple(sql(path, query, place)[0][0] for place in places)


@pytest.mark.parametrize("step", [50, 1000])
def test_a_coarse_step_is_found_and_its_remedy_works(path, step):
    exact = 1 - (1 - np.exp(-3.0)) / 3.0  # the mean of 1 - exp(-0.03 age) from 0 to 100
    rows = [datum("Sincidence", 0.03, 1e-5), datum("prevalence", exact, 0.005, age=(0, 100))]
    one_rate(path, rows, start=0.03, options={"ode_step_size": step})
    [finding] = of_kind(path, "coarse_step")
    assert finding.rows == (1,)
    dismod_py.set_option(path, "ode_step_size", finding.remedy.split("`")[1].split()[-1])
    assert dismod_py.check(path) == []


def test_a_start_far_from_the_data_does_not_make_the_step_coarse(path):
    one_rate(path, [datum("prevalence", 0.001, 0.0001, age=(0, 100))], start=0.03)
    assert dismod_py.check(path) == []


@pytest.mark.parametrize(
    ("limits", "side"), [((1e-6, 0.005), "upper"), ((0.02, 1), "lower"), ((0.0099, 0.0101), None)]
)
def test_a_variable_on_a_bound(path, limits, side):
    one_rate(path, [datum("Sincidence", 0.01, 0.001)], limits, start=np.mean(limits))
    assert of_kind(path, "on_bound") == []
    dismod_py.fit(path)
    seen = [(f.rows, f"{side} bound" in f.message) for f in of_kind(path, "on_bound")]
    assert seen == [((0,), True)] * bool(side)


def test_bounds_of_options_and_of_differences(path):
    create(
        path,
        {"bound_random": 0.01},
        prior_table=[
            prior("iota", mean=0.01, lower=1e-6, upper=1),
            prior("rising", lower=0),
            prior("effect", "gaussian", std=1),
        ],
        smooth_table=[smooth("iota", "iota", "rising", ages=(0, 4)), smooth("child", "effect")],
        rate_table=[rate("iota", "child")],
        data_table=incidence(60, shift=lambda age, node: 3 * (node == "north") - age / 30),
    )
    dismod_py.fit(path)
    bounds = of_kind(path, "on_bound")
    assert [f.rows for f in bounds] == [(1,), (0,), (2,)]
    assert ["bound_random" in f.remedy for f in bounds] == [True, True, False]


def test_the_worst_residuals_come_first_and_are_no_bias(path):
    rows = incidence(200)
    rows[17]["meas_value"], rows[90]["meas_value"] = 0.003, 0.022
    rows[5] |= {"meas_value": 0.5, "hold_out": 1}
    dismod_py.fit(one_rate(path, rows))
    seen = [(finding.kind, finding.rows) for finding in dismod_py.check(path)]
    assert seen == [("left_out", (5,)), ("large_residual", (90, 17))]


@pytest.mark.parametrize(
    ("shift", "words"),
    [
        (
            lambda age, node: 2.0 * (70 <= age < 80),
            "by age. Its data lie, for ages 70 to 80, above",
        ),
        (
            lambda age, node: -1.5 * (node == "south"),
            "by node. Its data lie, for node 'south', below",
        ),
    ],
)
def test_bias_by_age_and_by_node(path, shift, words):
    dismod_py.fit(one_rate(path, incidence(150, shift=shift)))
    [finding] = of_kind(path, "residual_bias")
    assert words in finding.message


def test_bias_of_an_integrand(path):
    high = [datum("prevalence", 1 - np.exp(-age / 100) + 0.1, 0.05, age=age) for age in range(30)]
    dismod_py.fit(one_rate(path, incidence(300) + high))
    [finding] = of_kind(path, "residual_bias")
    assert "Prevalence is biased: its data lie above" in finding.message
    assert finding.rows == tuple(range(300, 330))


@pytest.mark.parametrize(
    "change",
    [
        "update data set meas_value = meas_value * 1.05 where data_id = 3",
        "delete from data where data_id = 11",
        "update rate set child_smooth_id = null",
        "drop table fit_data_subset",
    ],
)
def test_results_that_no_longer_belong_to_the_inputs(fitted, tmp_path, change):
    assert of_kind(shutil.copy(fitted, tmp_path / "unchanged.db"), "stale") == []
    sql(fitted, change)
    assert len(of_kind(fitted, "stale")) == 1


def test_a_fit_that_did_not_converge(fresh):
    dismod_py.set_option(fresh, "max_num_iter_fixed", 1)
    with pytest.warns(dismod_py.ConvergenceWarning):
        dismod_py.fit(fresh)
    assert "max_num_iter_fixed" in of_kind(fresh, "not_converged")[0].message


def test_a_start_that_a_fit_would_refuse(path):
    one_rate(path, [datum("Sincidence", 0.5, None, "binomial", sample_size=10)], (0, 3), start=2)
    assert rows_of(path, "cannot_fit") == [(0,)]


def test_nine_tables_are_checked_under_their_own_ids_and_after_an_edit(path):
    workload.nine_tables(path)
    sql(path, "update data set hold_out = 1 where data_id = 20")
    dismod_py.fit(path)
    assert [(f.kind, f.rows) for f in dismod_py.check(path)] == [
        ("left_out", (20,)),
        ("assumed", ()),
    ]
    sql(path, "update data set meas_value = 800 where data_id = 50")
    assert rows_of(path, "impossible_value") == [(50,)]
    assert len(of_kind(path, "stale")) == 1


def with_a_mulstd(path, points, kind="value", nodes=("north", "south"), spread="spread"):
    """`points` gives the three priors at each age of the children's grid."""
    child = smooth("child", None, ages=(0, 2, 4)) | {"fun": lambda age, time: points(age)}
    return create(
        path,
        prior_table=[
            prior("iota", mean=0.01, lower=1e-6, upper=1),
            prior("flat"),
            prior("normal", "gaussian", std=0.3),
            prior("heavy", "students", std=0.3, nu=5),
            prior("spread", mean=1, lower=0.01, upper=5),
            prior("fixed", mean=1, lower=1, upper=1),
        ],
        smooth_table=[smooth("iota", "iota"), child | {f"mulstd_{kind}_prior_name": spread}],
        rate_table=[rate("iota", "child")],
        data_table=[datum("Sincidence", 0.01, 0.001, node=node) for node in nodes],
    )


@pytest.mark.parametrize(
    ("points", "model", "words"),
    [
        (lambda age: ("normal", None, None), {}, None),
        (lambda age: ("normal", None, None), {"nodes": ["north"]}, "with no data ('south')"),
        (lambda age: ("normal", "normal", None), {}, "value and dage priors"),
        (lambda age: ("normal", "normal", None), {"kind": "dage"}, "value and dage priors"),
        (lambda age: ("normal", "normal", None), {"spread": "fixed"}, None),
        (lambda age: ("flat" if age else "normal", "normal", None), {"kind": "dage"}, None),
        (lambda age: ("heavy", None, None), {}, "Student's t"),
    ],
)
def test_a_mulstd_that_cannot_be_trusted(path, points, model, words):
    findings = of_kind(with_a_mulstd(path, points, **model), "untrusted_mulstd")
    assert [words in finding.message for finding in findings] == ([True] if words else [])
