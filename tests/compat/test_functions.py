"""dismod_at's Python functions and programs, under the name dismod_at."""

import inspect
import math
import os
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, redirect_stdout

import dismod_at
import numpy as np
import pytest
import sqlalchemy
from support import column, log, ordinary, snapshot, sql

import dismod_py

PARAMETERS = {
    "create_connection": "file_name new readonly",
    "connection_file": "connection",
    "sql_command": "connection command",
    "create_table": "connection tbl_name col_name col_type row_list",
    "get_name_type": "connection tbl_name",
    "get_row_list": "connection tbl_name col_name",
    "get_table_dict": "connection tbl_name",
    "replace_table": "connection tbl_name table_dict",
    "unicode_tuple": "iterable quote_string",
    "log_command": "begin_end database command_name arg_list",
    "system_command_prc": "command print_command return_stdout return_stderr file_stdout"
    " file_stderr write_command",
    "create_database": "file_name age_list time_list integrand_table node_table subgroup_table"
    " weight_table covariate_table avgint_table data_table prior_table smooth_table nslist_dict"
    " rate_table mulcov_table option_table rate_eff_cov_table",
    "main": "",
    "perturb_command": "database tbl_name sigma_str",
    "modify_command": "database arg_list",
    "db2csv_command": "database_file_arg",
    "csv2db_command": "database configure_csv measure_csv",
    "average_integrand": "rate_fun integrand_name grid abs_tol",
    "metropolis": "log_f m x0 s",
    "plot_curve": "pdf_file plot_title plot_limit plot_data",
    "plot_rate_fit": "database pdf_file plot_title rate_set",
    "plot_data_fit": "database pdf_file plot_title max_plot integrand_list",
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters(name):
    assert getattr(dismod_at, name) is getattr(dismod_py, name)
    assert list(inspect.signature(getattr(dismod_at, name)).parameters) == PARAMETERS[name].split()


@pytest.fixture
def connection(path):
    with closing(dismod_at.create_connection(str(path), new=True)) as connection:
        rows = [["it's", np.float32(0.5), True, 5], ["b", "-inf", np.int8(3), None]]
        types = ["text", "REAL", "integer", "text"]
        dismod_at.create_table(connection, "t", ["t_name", "x", "group", "note"], types, rows)
        yield connection


def test_tables_round_trip(connection, path):
    assert dismod_at.connection_file(connection) == str(path.resolve())
    assert dismod_at.get_name_type(connection, "t") == (
        ["t_id", "t_name", "x", "group", "note"],
        ["integer primary key", "text", "real", "integer", "text"],
    )
    assert dismod_at.get_row_list(connection, "t", ["x", "t_id"]) == [[0.5, 0], [-math.inf, 1]]
    rows = dismod_at.get_table_dict(connection, "t")
    assert rows[0] == {"t_name": "it's", "x": 0.5, "group": 1, "note": "5"}
    dismod_at.replace_table(connection, "t", [rows[1] | {"surplus": 1}])
    assert sql(path, "select * from t") == [(0, "b", -math.inf, 3, None)]
    assert dismod_at.sql_command(connection, "update t set x = 2 returning t_name") == [("b",)]
    assert sql(path, "select x from t") == [(2.0,)]


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"t_name": "b"}, sqlite3.IntegrityError),
        ({"x": math.nan}, AssertionError),
        (None, KeyError),
    ],
)
def test_a_failed_replacement_keeps_the_table(connection, change, error):
    rows = dismod_at.get_table_dict(connection, "t")
    with pytest.raises(error):
        dismod_at.replace_table(connection, "t", [rows[0] | change if change else {}, rows[1]])
    assert dismod_at.get_table_dict(connection, "t") == rows


def test_what_the_database_functions_refuse(connection, path):
    connection.execute("create table keyless (a)")
    for name in ("absent", "keyless"):
        with pytest.raises(AssertionError, match=name):
            dismod_at.get_table_dict(connection, name)
    with pytest.raises(sqlite3.OperationalError, match="exists"):
        dismod_at.create_table(connection, "t", [], [], [])
    for arguments in [(f"{path}.absent",), (str(path), 1), (5,)]:
        with pytest.raises(AssertionError):
            dismod_at.create_connection(*arguments)
    with (
        closing(dismod_at.create_connection(str(path), readonly=True)) as reader,
        pytest.raises(sqlite3.OperationalError, match="readonly"),
    ):
        dismod_at.sql_command(reader, "delete from t")


def test_unicode_tuple_and_log_command(connection, path):
    assert dismod_at.unicode_tuple([1, None, "a", -math.inf], True) == "( 1, null, 'a', -10e318 )"
    assert dismod_at.unicode_tuple(["a", 2.5], quote_string=False) == "( a, 2.5 )"
    dismod_at.log_command("begin", str(path), "perturb", ["start_var", "0.1"])
    assert log(path) == [("command", None, None, f"begin {path} perturb start_var 0.1")]


def test_system_command_prc(tmp_path, capfd):
    def speaker(status):
        return [
            sys.executable,
            "-c",
            f"import sys; print('out'); sys.stderr.write('err'); exit({status})",
        ]

    assert dismod_at.system_command_prc(speaker(0)) is None
    assert capfd.readouterr() == (" ".join(speaker(0)) + "\nout\n", "")
    assert dismod_at.system_command_prc(speaker(0), False, return_stdout=True) == "out\n"
    line = " ".join(speaker(3))
    report = f"system_command_prc failed:\nreturncode = 3\ncommand = {line}\nmessage = \nerr"
    result = dismod_at.system_command_prc(speaker(3), False, return_stderr=True)
    assert (result.returncode, result.stdout, result.stderr) == (3, None, report)
    with pytest.raises(AssertionError, match="returncode = 1"):
        dismod_at.system_command_prc([str(tmp_path / "absent")])
    with (tmp_path / "out").open("w") as out, (tmp_path / "err").open("w") as err:
        dismod_at.system_command_prc(speaker(3), False, False, False, out, err, write_command=True)
        with pytest.raises(AssertionError, match="both"):
            dismod_at.system_command_prc(speaker(0), return_stdout=True, file_stdout=out)
    assert (tmp_path / "err").read_text() == f"command = {' '.join(speaker(3))}\nerr"


def test_average_integrand():
    rates = {"pini": lambda a, t: (t - 1900) / 1000, "iota": lambda a, t: 1e-3 * a}
    ages, times = np.array([10.0, 20.0, 50.0]), np.array([2000.0, 2010.0])
    s = (1 - (times - ages[:, None] - 1900) / 1000) * np.exp(-5e-4 * ages[:, None] ** 2)
    average = dismod_at.average_integrand(rates, "prevalence", {"age": ages, "time": times}, 1e-10)
    assert type(average) is float
    assert average == pytest.approx(np.trapezoid(1 - s.mean(axis=1), ages) / 40, rel=1e-6)
    old, dying = (
        {"age": [100], "time": [2000]},
        {"iota": lambda a, t: 0.01, "omega": lambda a, t: 0.5},
    )
    assert dismod_at.average_integrand(dying, "prevalence", old, 1e-8) == pytest.approx(
        1 - 1 / np.e
    )
    point = {"age": [30.0], "time": [2000.0]}
    assert dismod_at.average_integrand(rates, "Sincidence", point, 1e-10) == 0.03
    with pytest.raises(AssertionError):
        dismod_at.average_integrand(rates, "incidence", point, 1e-10)


def test_metropolis_samples_a_half_normal():
    np.random.seed(0)
    start = np.array([1.0])
    accepted, chain = dismod_at.metropolis(
        lambda x: -(x[0] ** 2) / 2 if x[0] > 0 else -np.inf, 20000, start, 1.0
    )
    assert (chain.shape, chain[0], np.count_nonzero(np.diff(chain[:, 0]))) == (
        (20000, 1),
        start,
        accepted,
    )
    assert chain.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.03)


def test_perturb_uses_pythons_generator_and_clips(fitted):
    dismod_py.set_option(fitted, "random_seed", 11)
    before = column(fitted, "start_var")
    dismod_at.perturb_command(str(fitted), "start_var", "4.0")
    generator = random.Random(11)
    expected = before * np.exp([generator.gauss(0, 4.0) for _ in before])
    expected[5:8], expected[8] = np.clip(expected[5:8], 1e-5, 1), before[8]
    np.testing.assert_allclose(column(fitted, "start_var"), expected, rtol=1e-14)
    assert log(fitted)[-1][-1] == f"end {fitted} perturb start_var 4.0"
    for arguments in [("fit_var", "1"), ("start_var", "0"), ("start_var", 1.0)]:
        with pytest.raises(AssertionError):
            dismod_at.perturb_command(str(fitted), *arguments)


def test_modify_runs_the_callers_code_but_never_a_cell(fresh):
    sql(fresh, "update prior set prior_name = '1 / 0' where prior_id = 3")
    words = ["prior", "std", "prior_id > 1 and prior_name", "exp(std)", "from math import exp"]
    dismod_at.modify_command(str(fresh), words)
    np.testing.assert_allclose(column(fresh, "prior", "std"), [np.nan, 0.3, np.exp(0.5), np.e])
    before = snapshot(fresh)
    for words in (
        ["prior", "sd", "True", "1"],
        ["prior", "std", "True"],
        ["prior", "std", "True", "1 / (3 - prior_id)"],
    ):
        with pytest.raises(AssertionError):
            dismod_at.modify_command(str(fresh), words)
    assert snapshot(fresh) == before


def program(*words):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def test_an_engine_or_a_url_serves_as_a_database(path):
    engine, url = sqlalchemy.create_engine(f"sqlite:///{path}"), f"sqlite:///{path}"
    ordinary(engine)
    dismod_at.modify_command(url, ["data", "hold_out", "data_id == 1", "1"])
    dismod_at.log_command("begin", engine, "mine", [])
    with closing(dismod_at.create_connection(engine.url, readonly=True)) as connection:
        assert dismod_at.get_table_dict(connection, "data")[1]["hold_out"] == 1
    assert log(path)[-1][-1] == f"begin {path} mine"
    with pytest.raises(AssertionError, match="no path, engine or URL"):
        dismod_at.db2csv_command(3)


def test_a_script_that_the_system_cannot_start_is_given_to_python(tmp_path, monkeypatch):
    """As on Windows, where the console may also lack a name's letters."""
    (tmp_path / "tool.py").write_text("import sys; print(sys.argv[1])")
    monkeypatch.setenv("PATH", str(tmp_path) + os.pathsep + os.environ["PATH"])
    with (tmp_path / "console").open("w", encoding="cp1252") as console, redirect_stdout(console):
        assert dismod_at.system_command_prc(["tool.py", "Łódź"], return_stdout=True) == "Łódź\n"
    with pytest.raises(AssertionError, match="system_command_prc failed"):
        dismod_at.system_command_prc(["no_such_tool.py"], print_command=False)


def test_dismod_at_fits_in_silence(fitted):
    assert program("dismod_at", fitted, "fit", "both") == (0, "", "")


def test_the_programs_go_by_dismod_ats_names(fitted, monkeypatch):
    assert program("dismod_at", "--version") == (0, "dismod_at-2026.7.2\n", "")
    assert program("dismod_at", fitted, "fit", "all")[2].startswith("dismod_at error: ")
    assert program("dismod-at", fitted, "perturb", "start_var", "0.1") == (0, "dismod-at: OK\n", "")
    script = dismod_at.python3_executable, shutil.which("dismodat.py")
    assert program(*script, fitted, "db2csv") == (0, "dismodat.py: OK\n" * 2, "")
    status, out, err = program("dismod-at", fitted, "init")
    assert (status, out, "Usage" in err) == (1, "", True)
    dismod_py.set_option(fitted, "max_num_iter_fixed", 1)
    assert program("dismod_at", fitted, "fit", "both")[2].startswith("dismod_at warning: ")
    monkeypatch.setenv("DISMODPY_THREADS", "many")
    assert "DISMODPY_THREADS" in program("dismod_at", fitted, "fit", "both")[2]
