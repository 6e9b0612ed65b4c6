"""db2csv, csv2db and the plots."""

import csv
import re

import numpy as np
import pytest
from support import column, script, snapshot, sql

import dismod_py


def read(database, name):
    with database.with_name(f"{name}.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def finished(fitted, run):
    words = (
        "set truth_var fit_var + simulate 2 + depend + sample asymptotic both 5 + predict sample"
    )
    assert run(fitted, *words.split())[0] == 0
    return fitted


def test_variable_csv(finished):
    dismod_py.db2csv_command(str(finished))
    rows, fit = read(finished, "variable"), column(finished, "fit_var")
    names = ("lower", "upper", "mean", "sim", "std", "eta", "nu", "density")
    priors = [f"{name}_{suffix}" for suffix in "vat" for name in names]
    assert ",".join(list(rows[0])[:28]) == (
        "var_id,var_type,s_id,m_id,m_diff,bound,age,time,rate,integrand,covariate,node,group,"
        "subgroup,fixed,depend,fit_value,start,scale,truth,sam_avg,sam_std,res_value,res_dage,"
        "res_dtime,lag_value,lag_dage,lag_dtime"
    )
    assert list(rows[0])[28:] == priors
    iota, chi, alpha = rows[6], rows[8], rows[9]
    assert (iota["age"], iota["fit_value"]) == (f"{50:13.5g}", f"{fit[6]:13.5g}")
    assert [iota[k].strip() for k in priors[:8]] == [
        "1e-05",
        "1",
        "0.02",
        "",
        "",
        "1e-06",
        "",
        "uniform",
    ]
    assert [chi[k].strip() for k in ("lower_v", "upper_v", "density_v", "depend")] == [
        "0.05",
        "0.05",
        "",
        "data",
    ]
    assert [alpha[k].strip() for k in ("m_id", "m_diff", "group", "fixed", "node")] == [
        "0",
        "0.5",
        "all",
        "true",
        "",
    ]
    spread = column(finished, "sample", "var_value")[9::10].std(ddof=1)
    assert alpha["sam_std"] == str(float(f"{spread:.3g}"))


def test_data_csv_and_the_others(finished):
    dismod_py.db2csv_command(finished)
    rows = read(finished, "data")
    assert ",".join(rows[0]) == (
        "data_id,child,node,group,subgroup,integrand,weight,age_lo,age_up,time_lo,time_up,d_out,"
        "s_out,density,eta,nu,ss,meas_std,meas_stdcv,meas_sigma,meas_value,avgint,residual,sim_value,x,z"
    )
    assert [rows[2][k].strip() for k in ("child", "meas_sigma", "x", "z")] == [
        "north",
        "0.001",
        "0.5",
        "0.0",
    ]
    last = read(finished, "predict")[-1]
    assert [last[k] for k in ("avgint_id", "s_index", "age_lo", "node")] == [
        "1",
        "4",
        "40.0",
        "town",
    ]
    options = {row["option_name"]: row["option_value"] for row in read(finished, "option")}
    assert (len(options), options["ode_step_size"], options["bound_frac_fixed"]) == (
        34,
        "10",
        "1e-2",
    )
    assert list(options) == sorted(options)
    assert read(finished, "log")[-1]["message"] == f"begin {finished} db2csv"
    assert "reg_size" in read(finished, "trace_fixed")[0]
    assert [row["age"] for row in read(finished, "age_avg")][:2] == ["0.0", "10.0"]
    assert len(read(finished, "hes_fixed")) == 10


def test_text_in_the_trace_is_copied_as_text(finished, run):
    sql(finished, "update trace_fixed set obj_value = 'lost' where trace_fixed_id = 0")
    assert run(finished, "db2csv")[0] == 0
    assert read(finished, "trace_fixed")[0]["obj_value"] == "lost"


def test_the_simulated_set_is_that_of_the_last_fit(finished, run):
    run(finished, "fit", "both", "1", "+", "fit", "both", "7")
    dismod_py.db2csv_command(finished)
    first = read(finished, "data")[0]
    assert (first["sim_value"], first["meas_sigma"]) == (
        f"{column(finished, 'data_sim')[12]:13.5g}",
        "",
    )


def test_names_do_not_become_formulas_and_numbers_stay_numbers(fitted, run):
    script(
        fitted,
        "update node set node_name = '=1+1' where node_id = 1; alter table data add c_a;"
        "update covariate set covariate_name = '@x' where covariate_id = 0;"
        "update data set c_a = case data_id when 2 then '-cmd' else -3 end",
    )
    words = "set option data_extra_columns c_a + set option max_num_iter_fixed -1 + db2csv"
    assert run(fitted, *words.split()) == (0, "", "")
    rows = read(fitted, "data")
    assert [rows[2]["node"], rows[2]["c_a"], rows[3]["c_a"], float(rows[3]["'@x"])] == [
        "'=1+1",
        "'-cmd",
        "-3",
        -0.5,
    ]
    assert {"option_name": "max_num_iter_fixed", "option_value": "-1"} in read(fitted, "option")


@pytest.mark.parametrize(
    "change",
    [
        "drop table var",
        "drop table fit_data_subset",
        "delete from log",
        "delete from fit_var where fit_var_id = 9",
    ],
)
def test_db2csv_asserts_on_tables_that_do_not_fit(fitted, change):
    script(fitted, change)
    with pytest.raises(AssertionError):
        dismod_py.db2csv_command(fitted)
    assert not list(fitted.parent.glob("*.csv"))


MEASURES = """integrand,age_lower,age_upper,time_lower,time_upper,meas_value,meas_std,hold_out
mtother,10,10,2000,2000,0.01,0.001,1
mtother,80,80,2000,2000,0.0625,0.001,1
Sincidence,0,20,1990,2000,0.0125,0.001,0
prevalence,60,70,2000,2000,0.5,0.05,0
"""


def csv2db(path, measures=MEASURES, encoding="utf-8", rates="iota omega"):
    files = path.with_name("configure.csv"), path.with_name("measure.csv")
    files[0].write_text(f"name,value\nnon_zero_rates,{rates}\n")
    files[1].write_bytes(measures.encode(encoding))
    dismod_py.csv2db_command(str(path), *map(str, files))
    return snapshot(path)


def test_csv2db_makes_a_model_that_fits(path):
    tables = csv2db(path)
    assert (tables["age"], tables["time"]) == ([(0, 0), (1, 10), (2, 80)], [(0, 1990), (1, 2000)])
    assert [row[-1] for row in tables["smooth_grid"]] == [None, None, 0.01, 0.0625]
    assert tables["option"][1][1:] == ("rate_case", "iota_pos_rho_zero")
    assert dismod_py.fit(path).converged
    assert dismod_py.predict(path)["integrand"].tolist() == [
        *np.repeat(["Sincidence", "mtother", "prevalence"], 2)
    ]
    np.testing.assert_allclose(column(path, "fit_data_subset", "weighted_residual"), 0, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MEASURES, "utf-8-sig"),
        (MEASURES.replace(",", "\t"), "utf-16"),
        ("Données\n\n" + MEASURES.upper().replace("\n", "\r\n,,,\r\n"), "cp1252"),
        (MEASURES.replace(",", " ; ").replace(".", ","), "utf-8"),
    ],
)
def test_files_as_people_save_them(path, text, encoding):
    assert csv2db(path, text, encoding) == csv2db(path)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("0.05,0\n", "0.05,2\n", "line 5: hold_out is '2'"),
        ("0.0125", "n/a", "line 4: meas_value is 'n/a'"),
        ("0.0125", '"1,250"', "group thousands"),
        ("0.0125", "0,0125", "more cells"),
        ("0.01,0.001,1", "0.01,0.001,0", "line 2: hold_out"),
        ("10,10,", "10,11,", "line 2: age_upper"),
        ("80,80,", "10,10,", "line 3"),
        ("80,80,2000,2000", "80,80,1995,1995", "rectangle"),
        ("mtother", "mtall", "no mtother row"),
        ("Sincidence", "incidence", "Did you mean 'Sincidence'"),
        ("meas_std", "sd", "no column meas_std"),
    ],
)
def test_csv2db_exits_with_the_place_and_keeps_the_old_file(path, old, new, said):
    path.write_text("old")
    with pytest.raises(SystemExit, match=said):
        csv2db(path, MEASURES.replace(old, new))
    assert path.read_text() == "old"


def test_csv2db_needs_omega(path):
    with pytest.raises(SystemExit, match="omega"):
        csv2db(path, rates="iota")


def pages(file):
    return len(re.findall(rb"/Type /Page\b", file.read_bytes()))


def test_plots_of_a_fit(finished, tmp_path):
    pdf = tmp_path / "plot.pdf"
    wanted = {"pini", "iota", "rho"}
    assert dismod_py.plot_rate_fit(str(finished), str(pdf), "$5 or $^", wanted) == {"pini", "iota"}
    assert pages(pdf) == 2
    sql(finished, "update data set hold_out = 1 where data_id > 0 and integrand_id = 0")
    counts = dismod_py.plot_data_fit(str(finished), str(pdf), max_plot=4)
    assert (len(counts), counts["Sincidence"], counts["prevalence"], counts["mtall"]) == (
        13,
        1,
        6,
        0,
    )
    assert pages(pdf) == 3
    with pytest.raises(AssertionError, match="incidence"):
        dismod_py.plot_data_fit(str(finished), str(pdf), integrand_list=["incidence"])
    with pytest.raises(AssertionError, match="cannot be written"):
        dismod_py.plot_data_fit(str(finished), str(tmp_path / "absent" / "plot.pdf"))


def test_plot_curve_limits_the_lines_on_a_page(tmp_path):
    pdf, limit = (
        tmp_path / "plot.pdf",
        dict.fromkeys(("age_min", "age_max", "time_min", "time_max"), 0),
    )
    points = [{"age": a, "time": t, "value": a + t, "std": 1} for a in range(14) for t in range(2)]
    dismod_py.plot_curve(str(pdf), None, limit, {"rate": points})
    assert pages(pdf) == 3
    for wrong in (points[1:], points + points[:1], [point | {"value": 0} for point in points]):
        with pytest.raises(AssertionError):
            dismod_py.plot_curve(str(pdf), None, limit, {"rate": wrong})
