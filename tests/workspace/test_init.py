from support import column, create, datum, log, mulcov, prior, put, rate, smooth, snapshot, sql

import dismod_py


def test_variables_come_in_dismod_ats_order(path):
    create(
        path,
        prior_table=[prior("p", "gaussian", 0.25, std=1)],
        smooth_table=[
            smooth("iota", "p", ages=(4, 0), times=(2, 0)),
            smooth("one", "p", mulstd_dage_prior_name="p"),
        ],
        rate_table=[rate("iota", "one")],
        mulcov_table=[
            mulcov("x", "rate_value", "iota", "one"),
            mulcov("x", "meas_noise", "prevalence", "one"),
            mulcov("z", "meas_value", "Sincidence", "one", subsmooth="one"),
        ],
    )
    dismod_py.init(path)
    query = "select var_type, age_id, time_id, node_id, mulcov_id, group_id, subgroup_id from var"
    assert sql(path, query) == [
        *(("rate", 0, 0, child, None, None, None) for child in (1, 2)),
        *(("mulcov_meas_value", 0, 0, None, 2, None, subgroup) for subgroup in (0, 1)),
        ("mulstd_dage", None, None, None, None, None, None),
        *(("rate", age, time, 0, None, None, None) for age in (0, 4) for time in (0, 2)),
        ("mulcov_meas_value", 0, 0, None, 2, 0, None),
        ("mulcov_meas_noise", 0, 0, None, 1, 0, None),
        ("mulcov_rate_value", 0, 0, None, 0, 0, None),
    ]
    assert column(path, "start_var").tolist() == column(path, "scale_var").tolist() == [0.25] * 12


def test_rows_are_kept_by_node_and_by_max_difference(path):
    places = [("town", 1.0), ("moon", 0.0), ("world", -1.5), ("south", None), ("north", -0.75)]
    create(
        path,
        covariate_table=[{"name": "x", "reference": 0.25, "max_difference": 1.0}],
        smooth_table=[smooth("iota", 0.1)],
        rate_table=[rate("iota")],
        mulcov_table=[
            mulcov("x", "rate_value", "iota", None),
            mulcov("x", "meas_value", "mtall", None),
        ],
        data_table=[datum("prevalence", 0.1, 0.1, node=node, x=x) for node, x in places],
    )
    dismod_py.init(path)
    assert column(path, "data_subset", "data_id").tolist() == [0, 3, 4]
    assert sql(path, "select * from bnd_mulcov") == [(0, None, 1.0), (1, None, 0.0)]


def test_init_drops_earlier_results(fitted):
    before = set(snapshot(fitted))
    dismod_py.init(fitted)
    assert before - set(snapshot(fitted)) == {
        *("fit_var", "fit_data_subset", "fit_status", "hes_random"),
        *("ipopt_info", "mixed_info", "predict", "trace_fixed"),
    }


def test_an_implied_init_keeps_tables_of_the_right_size(fresh):
    put(fresh, "start_var", "start_var_value", [0.01] * 10)
    put(fresh, "sample", "var_value", [0.01] * 30)
    put(fresh, "scale_var", "scale_var_value", [0.01] * 9)
    put(fresh, "truth_var", "truth_var_value", [0.01] * 9)
    assert dismod_py.fit(fresh).converged
    assert column(fresh, "start_var").tolist() == [0.01] * 10
    tables = snapshot(fresh)
    assert (len(tables["sample"]), len(tables["scale_var"]), "truth_var" in tables) == (
        30,
        10,
        False,
    )
    assert [message for *_, message in log(fresh)] == ["begin fit both", "end fit both"]
