"""Each validity rule gives a located error, a log row and status 1, and keeps earlier results."""

import pytest
from support import log, script, snapshot

import dismod_py

SET = "insert into option select count(*), '{}', {} from option"
SUBGROUP = "insert into subgroup values (2, 'c', {}, '{}')"
MULCOV = "insert into mulcov values (1, '{}', {}, {}, 1, 0, {}, {})"
EFFECT = "insert into rate_eff_cov select node_id, node_id, 1, 0, 0 from node"

# The change; the table and the row that are blamed; words that the message must hold.
# fmt: off
RULES = [
    ("drop table age", "age", None, "no age table"),
    ("drop table smooth", "smooth", None, "no smooth table"),
    ("delete from smooth_grid; delete from smooth; delete from nslist_pair; delete from mulcov;"
     "update rate set parent_smooth_id = null, child_smooth_id = null", "smooth", None, "empty"),
    ("alter table data drop column meas_value", "data", None, "no column meas_value"),
    ("alter table data rename column data_id to id", "data", None, "no column data_id"),
    ("alter table data drop column subgroup_id", "data", None, "no column subgroup_id"),
    ("delete from data where data_id = 3", "data", 3, "data_id is 4"),
    ("update data set meas_value = 'n/a' where data_id = 2", "data", 2, "meas_value is 'n/a'"),
    ("update data set meas_value = '0,5' where data_id = 2", "data", 2, "decimal mark"),
    ("update data set x_0 = 'NaN' where data_id = 2", "data", 2, "x_0 is 'NaN'"),
    ("update data set x_0 = x'00' where data_id = 2", "data", 2, "x_0 is b'"),
    ("update data set x_0 = 9e999 where data_id = 2", "data", 2, "x_0 is inf"),
    ("update data set meas_value = null where data_id = 2", "data", 2, "meas_value is null"),
    ("update data set node_id = 1.5 where data_id = 2", "data", 2, "node_id is 1.5"),
    ("update data set node_id = -1 where data_id = 2", "data", 2, "node_id is -1"),
    ("update data set sample_size = -2147483648 where data_id = 2", "data", 2, "sample_size"),
    ("update data set integrand_id = 99 where data_id = 2", "data", 2, "integrand_id is 99"),
    ("update data set subgroup_id = null where data_id = 2", "data", 2, "subgroup_id is null"),
    ("update data set age_upper = 101 where data_id = 2", "data", 2, "age_upper is 101"),
    ("update data set age_lower = 31 where data_id = 2", "data", 2, "age_lower is 31"),
    ("update avgint set time_lower = 1989 where avgint_id = 1", "avgint", 1, "time_lower is 1989"),
    ("update data set hold_out = 2 where data_id = 2", "data", 2, "hold_out is 2"),
    ("update data set density_id = 0 where data_id = 2", "data", 2, "uniform"),
    ("update data set meas_std = 0 where data_id = 2", "data", 2, "meas_std is 0"),
    ("update data set meas_std = null where data_id = 2", "data", 2, "meas_std is null"),
    ("update data set density_id = 5 where data_id = 2", "data", 2, "eta is null"),
    ("update data set density_id = 4, nu = 2 where data_id = 2", "data", 2, "nu is 2"),
    ("update data set density_id = 1, sample_size = 9 where data_id = 2", "data", 2, "meas_std"),
    ("update data set density_id = 1, meas_std = null where data_id = 2", "data", 2, "sample_size"),
    ("update data set density_id = 3, hold_out = 1 where data_id = 2", "data", 2, "under a child"),
    ("update data_subset set density_id = 3 where data_id = 2", "data", 2, "random effect"),
    ("update data_subset set density_id = 9 where data_id = 2", "data", 2, "cen_laplace"),
    ("update data_subset set density_id = 5 where data_id = 2", "data_subset", 2, "eta is null"),
    ("update data_subset set density_id = 5, eta = 0; update data set meas_value = 0"
     " where data_id = 2", "data", 2, "meas_value + eta"),
    ("update data_subset set density_id = 1, sample_size = 9; update data set meas_value = 3"
     " where data_id = 2", "data", 2, "meas_value is 3"),
    ("update age set age = 7", "age", 4, "age is 7"),
    ("update integrand set integrand_name = 'prevalance' where integrand_id = 0",
     "integrand", 0, "Did you mean 'prevalence'"),
    ("update integrand set integrand_name = 'mulcov_1' where integrand_id = 1",
     "integrand", 1, "mulcov_id"),
    (SET.format("rate_case", "'no_ode'"), "integrand", 6, "needs the ODE"),
    ("update density set density_name = 'normal' where density_id = 3", "density", 3, "'normal'"),
    ("create table d as select * from density; drop table density; alter table d rename to density;"
     "update density set density_name = 'uniform' where density_id = 3", "density", 3, "already"),
    ("update node set parent = 2 where node_id = 2", "node", 2, "own ancestor"),
    ("update node set parent = 3 where node_id = 0", "node", 0, "own ancestor"),
    ("update subgroup set group_id = 1", "subgroup", 0, "group_id is 1"),
    (SUBGROUP.format(2, "next"), "subgroup", 2, "group_id is 2"),
    (SUBGROUP.format(1, "two words"), "subgroup", 2, "spaces"),
    (SUBGROUP.format(0, "next"), "subgroup", 2, "other rows"),
    (SUBGROUP.format(1, "all"), "subgroup", 2, "Another group"),
    (SUBGROUP.format(1, "a"), "subgroup", 2, "A subgroup has that name"),
    ("update weight_grid set weight = 0 where weight_grid_id = 1", "weight_grid", 1, "weight is 0"),
    ("update weight set n_age = 3", "weight", 0, "n_age is 3"),
    ("insert into weight_grid values (2, 0, 0, 0, 1)", "weight_grid", None, "has 2 rows"),
    ("update covariate set reference = null where covariate_id = 1", "covariate", 1, "reference"),
    ("update covariate set max_difference = -1", "covariate", 0, "max_difference is -1"),
    ("update prior set density_id = 1 where prior_id = 3", "prior", 3, "binomial"),
    ("update prior set mean = 2 where prior_id = 0", "prior", 0, "mean is 2"),
    ("update prior set std = 0 where prior_id = 3", "prior", 3, "std is 0"),
    ("update prior set eta = -1 where prior_id = 2", "prior", 2, "eta is -1"),
    ("update prior set nu = null where prior_id = 3", "prior", 3, "nu is null"),
    ("update prior set lower = -1e-6 where prior_id = 0", "prior", 0, "lower + eta"),
    ("update smooth_grid set const_value = 1 where smooth_grid_id = 1", "smooth_grid", 1, "one"),
    ("update smooth_grid set const_value = null", "smooth_grid", 3, "exactly one"),
    ("update prior set density_id = 8 where prior_id = 2", "smooth_grid", 0, "censored"),
    ("update smooth set n_time = 2 where smooth_id = 1", "smooth", 1, "n_time is 2"),
    ("insert into smooth_grid values (6, 0, 0, 0, 0, null, null, null)",
     "smooth_grid", None, "2 rows"),
    ("update nslist_pair set node_id = 3 where node_id = 2", "nslist_pair", 1, "not a child"),
    ("update nslist_pair set node_id = 1", "nslist_pair", 1, "already"),
    ("delete from nslist_pair where node_id = 2", "nslist", 0, "'south'"),
    ("update rate set rate_name = 'alpha' where rate_id = 2", "rate", 2, "'alpha'"),
    ("update rate set child_nslist_id = 0 where rate_id = 1", "rate", 1, "not both"),
    (SET.format("zero_sum_child_rate", "'chi'"), "rate", 3, "child_nslist_id is 0"),
    ("update rate set parent_smooth_id = 0 where rate_id = 0", "rate", 0, "n_age = 1"),
    ("update rate set child_smooth_id = 9 where rate_id = 1", "rate", 1, "child_smooth_id is 9"),
    ("update prior set upper = 5 where prior_id = 1", "rate", 1, "has a limit"),
    ("update prior set density_id = 3 where prior_id = 1", "rate", 1, "Laplace"),
    ("update mulcov set mulcov_type = 'rate'", "mulcov", 0, "mulcov_type is 'rate'"),
    ("update mulcov set rate_id = null", "mulcov", 0, "rate_id is null"),
    ("update mulcov set group_id = 1", "mulcov", 0, "group_id is 1"),
    ("update mulcov set subgroup_smooth_id = 0", "mulcov", 0, "has a limit"),
    (MULCOV.format("meas_noise", "null", 0, 2, 2), "mulcov", 1, "subgroup_smooth_id is 2"),
    (MULCOV.format("rate_value", 1, "null", 2, "null") + "; update mulcov set covariate_id = 0",
     "mulcov", 1, "same type"),
    (MULCOV.format("meas_value", "null", 1, 2, "null") + "; update integrand set integrand_name ="
     " 'mulcov_0' where integrand_id = 1", "mulcov", 1, "mulcov_N"),
    (EFFECT + " where node_id < 4", "rate_eff_cov", None, "0 rows"),
    (EFFECT + ";" + SET.format("splitting_covariate", "'z'"), "rate_eff_cov", 0, "splitting"),
    (EFFECT + ";" + SET.format("splitting_covariate", "'x'"), "rate_eff_cov", None, "-0.5"),
    (SET.format("splitting_covariate", "'x'"), "option", 2, "empty"),
    (SET.format("splitting_covariate", "'sex'"), "option", 2, "no such covariate"),
    (SET.format("tolerance", "'1'"), "option", 2, "Did you mean 'tolerance_fixed'"),
    (SET.format("tolerance_fixed", "'tight'"), "option", 2, "'tight'"),
    (SET.format("tolerance_fixed", "null"), "option", 2, "above 0"),
    (SET.format("max_num_iter_fixed", "'-2'"), "option", 2, "at least -1"),
    (SET.format("print_level_fixed", "'13'"), "option", 2, "0 to 12"),
    (SET.format("quasi_fixed", "'yes'"), "option", 2, "true, false"),
    (SET.format("derivative_test_fixed", "'second-order'"), "option", 2, "quasi_fixed"),
    (SET.format("compress_interval", "'5'"), "option", 2, "two numbers"),
    (SET.format("age_avg_split", "'5 1'"), "option", 2, "increasing"),
    (SET.format("age_avg_split", "'100'"), "option", 2, "between 0 and 100"),
    (SET.format("hold_out_integrand", "'mulcov_0'"), "option", 2, "'mulcov_0'"),
    (SET.format("meas_noise_effect", "'add_var_scale_log'"), "option", 2, "dismod_at has removed"),
    (SET.format("meas_noise_effect", "'add_std_scale_log'"), "option", 2, "add_std_scale_none for"),
    ("create table n as select * from node; drop table node; alter table n rename to node;"
     "update node set node_name = 'world' where node_id = 4", "option", 0, "Several nodes"),
    (SET.format("parent_node_id", "'1'"), "option", 0, "agree"),
    (SET.format("parent_node_id", "'5'"), "option", 2, "below 5"),
    (SET.format("other_input_table", "'data'"), "option", 2, "other_database"),
    (SET.format("other_database", "'gone.db'"), "option", 2, "does not exist"),
    ("update option set option_value = 'mars' where option_id = 0", "option", 0, "no such node"),
    ("update option set option_value = null where option_id = 0", "option", 0, "parent_node_id"),
    ("update option set option_value = '1e-9' where option_id = 1", "option", 1, "limit"),
    # Results that no longer fit the inputs.
    ("update rate set child_smooth_id = null", "var", None, "`init`"),
    ("update mulcov set covariate_id = 1", "var", 9, "covariate_id is 0"),
    ("update data set node_id = 4 where data_id = 2", "data_subset", None, "data row 2"),
    ("delete from start_var where start_var_id = 9", "start_var", None, "9 rows"),
    ("update start_var set start_var_value = null where start_var_id = 1", "start_var", 1, "null"),
    ("drop table scale_var", "scale_var", None, "`init`"),
    ("delete from bnd_mulcov", "bnd_mulcov", None, "0 rows"),
    ("update bnd_mulcov set max_mulcov = 0.01; update mulcov set group_smooth_id = 1",
     "bnd_mulcov", 0, "no room"),
    # A start at which the objective is not defined.
    ("update data set integrand_id = 5 where data_id = 2", "data", 2, "omega = 0"),
    ("update prior set lower = 0, eta = null where prior_id = 0; update prior set eta = 0 where"
     " prior_id = 2; update start_var set start_var_value = 0", "prior", 2, "iota at age 0"),
    ("update prior set density_id = 0 where prior_id = 1; update data set integrand_id = 0",
     "start_var", None, "chi effect"),
]
# fmt: on


@pytest.mark.parametrize(("change", "table", "row", "words"), RULES)
def test_rule(fitted, run, change, table, row, words):
    script(fitted, change)
    before = snapshot(fitted)
    status, out, err = run(fitted, "fit", "both")
    kind, *place, message = log(fitted)[-1]
    assert (status, out, kind, place) == (1, "", "error", [table, row])
    assert words in message
    where = "" if row is None else f" in row with {table}_id = {row}"
    assert err.startswith(f"dismodpy error: {message}\ndetected in {table} table{where}\n")
    assert snapshot(fitted) == before


def test_faults_of_many_kinds_are_reported_together(fresh):
    script(
        fresh,
        "update data set meas_value = 'x' where data_id = 0; update data set node_id = 9 where"
        " data_id = 1; update data set meas_std = -1 where data_id = 2; update prior set std = 0",
    )
    with pytest.raises(dismod_py.InputError) as caught:
        dismod_py.init(fresh)
    places = {(fault.table, fault.row, fault.column) for fault in caught.value.faults}
    in_data = {("data", 0, "meas_value"), ("data", 1, "node_id"), ("data", 2, "meas_std")}
    assert places == in_data | {("prior", row, "std") for row in (1, 2, 3)}


def test_at_most_twenty_faults_are_reported(fresh):
    script(fresh, "update data set meas_value = 'x', meas_std = 'y'")
    with pytest.raises(dismod_py.InputError) as caught:
        dismod_py.init(fresh)
    assert len(caught.value.faults) == 20
