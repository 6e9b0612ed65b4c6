import tracemalloc

import numpy as np
import pytest
from support import (
    column,
    create,
    mulcov,
    one_rate,
    prior,
    put,
    rate,
    row,
    script,
    smooth,
    snapshot,
    sql,
)

import dismod_py


def test_set_option_updates_appends_and_repairs(fresh, run):
    assert run(fresh, "set", "option", "ode_step_size", "it's bad")[0] == 0
    assert run(fresh, "init")[0] == 1
    words = "set option ode_step_size 5 + set option bound_random".split()  # noqa: SIM905
    assert run(fresh, *words, "", "+", "init")[0] == 0
    assert sql(fresh, "select * from option")[1:] == [
        (1, "ode_step_size", "5"),
        (2, "bound_random", None),
    ]


def test_set_option_takes_python_values(fresh):
    dismod_py.set_option(fresh, "quasi_fixed", False)
    dismod_py.set_option(fresh, "ode_step_size", np.float64(2.5))
    assert [value for *_, value in sql(fresh, "select * from option")] == ["world", "2.5", "false"]


def test_set_copies_between_tables_without_init_or_clipping(path, run):
    put(one_rate(path), "sample", "var_value", [5.0, -7.0])
    words = "set truth_var sample 1.0 + set scale_var truth_var 9 + set start_var prior_mean"
    assert run(path, *words.split())[0] == 0
    found = [column(path, name)[0] for name in ("truth_var", "scale_var", "start_var")]
    assert found == [-7.0, -7.0, 0.01]
    assert "var" not in snapshot(path)


def test_set_avgint_copies_every_column_and_predicts_the_data(fitted):
    script(
        fitted, 'alter table data add "c_odd `name" varchar(9); update data set "c_odd `name" = 1'
    )
    dismod_py.set_avgint(fitted)
    assert sql(fitted, "select * from avgint") == sql(fitted, "select * from data")
    described = [sql(fitted, f"pragma table_info({name})") for name in ("avgint", "data")]
    assert described[0][1:] == described[1][1:]
    expected = column(fitted, "fit_data_subset", "avg_integrand")
    np.testing.assert_allclose(dismod_py.predict(fitted)["avg_integrand"], expected, rtol=1e-13)


@pytest.fixture
def sampled(path):
    create(
        path,
        prior_table=[prior("rate", mean=0.01, lower=0, upper=0.03), prior("any")],
        smooth_table=[smooth("iota", "rate"), smooth("any", "any")],
        rate_table=[rate("iota")],
        mulcov_table=[mulcov("x", "meas_value", "Sincidence", "any")],
        avgint_table=[row("Sincidence", node="moon"), row("Sincidence", node="town", x=1.0)],
    )
    dismod_py.init(path)
    put(path, "fit_var", "fit_var_value", [0.02, 0.0])
    put(path, "sample", "var_value", [[-0.01, 0.0], [0.03, 0.5]])
    return path


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("fit_var", [0.02]),
        ("fit_var fit_var 1", [0.02]),
        ("sample", [-0.01, 0.03 * np.exp(0.5)]),
        ("sample zero_meas_value", [0.0, 0.03]),
        ("sample fit_var 2", [-0.04, 0.04 * np.exp(1.0)]),
        ("sample fit_var 0.5 zero_meas_value", [0.005, 0.025]),
    ],
)
def test_each_form_of_predict(sampled, run, words, expected):
    assert run(sampled, "predict", *words.split()) == (0, "", "")
    indices = [0, 1] if words.startswith("sample") else [None]
    pairs = enumerate(zip(indices, expected, strict=True))
    assert sql(sampled, "select * from predict") == [
        (k, i, 1, pytest.approx(v)) for k, (i, v) in pairs
    ]


def test_the_frame_has_names_in_place_of_ids(sampled):
    frame = dismod_py.predict(sampled, "sample")
    assert list(frame) == [
        *("sample_index", "avgint_id", "integrand", "node", "subgroup", "weight"),
        *("age_lower", "age_upper", "time_lower", "time_upper", "x", "z", "avg_integrand"),
    ]
    assert frame.iloc[1, :5].tolist() == [1, 1, "Sincidence", "town", "a"]
    assert frame["avg_integrand"].tolist() == column(sampled, "predict", "avg_integrand").tolist()


def test_no_kept_rows_give_an_empty_table(sampled):
    sql(sampled, "update avgint set node_id = null")
    assert dismod_py.predict(sampled, "sample").empty
    assert sql(sampled, "select * from predict") == []


def test_a_negative_prevalence_names_the_row_the_age_and_the_rates(sampled):
    dismod_py.predict(sampled)
    sql(sampled, "update avgint set integrand_id = 8")
    before = snapshot(sampled)
    with pytest.raises(
        dismod_py.InputError, match=r"sample 0.*prevalence.*age 50.*iota = -0\.01"
    ) as error:
        dismod_py.predict(sampled, "sample")
    assert (error.value.faults[0].table, error.value.faults[0].row) == ("avgint", 1)
    assert snapshot(sampled) == before


def test_a_sample_table_of_the_wrong_size_is_refused(sampled):
    put(sampled, "sample", "var_value", [0.01] * 3)
    with pytest.raises(dismod_py.InputError, match="no multiple"):
        dismod_py.predict(sampled, "sample")


def test_predictions_stream_in_batches_in_constant_memory(path, run):
    one_rate(path, avgint_table=[row("prevalence", age / 10) for age in range(1000)])
    peaks = []
    for count in (1, 500, 1500):
        put(path, "sample", "var_value", np.linspace(0.01, 0.02, count))
        tracemalloc.start()
        assert run(path, "predict", "sample")[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]
    last = sql(path, "select * from predict order by predict_id desc limit 1")
    assert last == [(1_499_999, 1499, 999, pytest.approx(1 - np.exp(-0.02 * 99.9)))]
