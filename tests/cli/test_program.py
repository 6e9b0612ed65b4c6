import io
import subprocess
import sys

import pytest
from support import log, snapshot, sql

import dismod_py
from dismod_py.command_table.catalogue import COMMANDS
from dismod_py.workspace.reporter import Reporter


def test_version_and_help(run):
    assert run("--version") == (0, f"dismodpy-{dismod_py.__version__}\n", "")
    status, out, _ = run("--help")
    assert status == 0
    assert out.index("\n  import ") < out.index("\n  fit ") < out.index("\n  old2new ")
    assert all(f"\n  {name}  " in out for name in COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_that_touches_no_database(run, path, name):
    command, words = COMMANDS[name], name.split()
    status, out, err = run(*words, "--help")
    assert (status, err) == (0, "")
    assert run(path, *words, "--help") == run("--help", *words) == (0, out, "")
    assert not path.exists()
    for expected in (*(p.usage for p in command.parameters), command.example, "--threads N"):
        assert expected in out
    assert " ".join(out.split()).count("(default: ") >= len(command.flags) + 2


def test_a_misspelled_flag_is_named_before_any_command_runs(fresh, run):
    status, _, err = run(fresh, "init", "+", "cascade", "--max-row", "5")
    assert (status, "Did you mean '--max-rows'" in err) == (1, True)
    assert "var" not in snapshot(fresh)


def test_help_anywhere_on_the_line_runs_nothing(fresh, run):
    before = fresh.read_bytes()
    status, out, _ = run(fresh, "init", "+", "cascade", "--draws", "30", "--help")
    assert status == 0
    assert "(default: 2.5)" in " ".join(out.split())
    assert fresh.read_bytes() == before


def test_program_flags_follow_a_command_except_in_the_place_of_free_text(fresh, run):
    line = "init --threads 1 + fit --quiet both --threads=1 + set option data_extra_columns --quiet"
    assert run(fresh, *line.split()) == (0, "", "")
    ended = [message for *_, message in log(fresh) if message.startswith("end")]
    assert ended == ["end init", "end fit both", "end set option data_extra_columns --quiet"]


def test_output_does_not_depend_on_the_encoding_of_the_console(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    Reporter().output("Łódź")
    assert console.buffer.getvalue().strip() == b"\\u0141\xf3d\\u017a"


def test_joined_commands_are_logged_and_committed_one_by_one(fresh, run):
    words = "init + fit fixed + predict nothing + init"
    status, out, err = run("--threads", 2, "--quiet", fresh, *words.split())
    assert (status, out) == (1, "")
    assert [message for *_, message in log(fresh)] == [
        *("begin init", "end init", "begin fit fixed", "end fit fixed", "begin predict nothing"),
        err.removeprefix("dismodpy error: ").strip(),
    ]
    assert "fit_var" in snapshot(fresh)


@pytest.mark.parametrize(
    "words",
    [
        *("DB", "DB start", "DB init now", "DB fit", "DB init +", "DB init + fit both 0 1 2"),
        *("DB set option random_seed", "DB set avgint data 1", "DB init + cascade --drawz 5"),
        *("--threads 0 DB init", "--threads", "--thread 2 DB init"),
    ],
)
def test_a_malformed_line_runs_and_logs_nothing(fresh, run, words):
    before = fresh.read_bytes()
    status, out, err = run(*(fresh if word == "DB" else word for word in words.split()))
    assert (status, out) == (1, "")
    assert err.startswith("dismodpy error: ")
    assert fresh.read_bytes() == before


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("fit all", "fixed, random, both"),
        ("fit both cold", "'cold'"),
        ("fit both 0 1", "'1'"),
        ("fit both 0.5", "whole number"),
        ("fit both 0", "no data_sim table"),
        ("fit random warm_start", "fit random"),
        ("predict sample", "no sample table"),
        ("predict fit_var zero", "zero_meas_value"),
        ("predict fit_var fit_var 2", "only samples"),
        ("predict sample truth_var 2", "Write fit_var"),
        ("predict sample fit_var two", "'two'"),
        ("set option tolerance 1", "tolerance_fixed"),
        ("set fit_var start_var", "cannot write"),
        ("set start_var start_var", "itself"),
        ("set start_var truth_var", "no truth_var table"),
        ("set start_var sample", "which sample"),
    ],
)
def test_a_wrong_argument_is_a_logged_error(fitted, run, words, said):
    before = snapshot(fitted)
    status, _, err = run(fitted, *words.split())
    assert status == 1
    assert said in err
    assert log(fitted)[-1][0] == "error"
    assert snapshot(fitted) == before


def test_a_fit_says_how_it_ended_and_shows_its_iterations_at_a_terminal(fitted, run, monkeypatch):
    status, piped, err = run(fitted, "fit", "both")
    assert (status, piped.startswith("The fit converged"), err) == (0, True, "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    assert run("--quiet", fitted, "fit", "both") == (0, "", "")
    _, out, err = run(fitted, "fit", "both")
    [(iterations, objective)] = sql(fitted, "select iterations, objective from fit_status")
    assert f"{objective:.6f}" in out
    assert f"{iterations:4d} {objective:18.8f}" in err


def test_print_level_prints_on_stdout(fitted, run):
    _, out, err = run(fitted, *["set", "option", "print_level_fixed", "5", "+", "fit", "both"])
    assert "objective" in out
    assert err == ""


@pytest.mark.parametrize("printed", ["true", "false"])
def test_not_converging_is_a_warning(fitted, run, printed):
    dismod_py.set_option(fitted, "max_num_iter_fixed", 1)
    dismod_py.set_option(fitted, "warn_on_stderr", printed)
    status, _, err = run(fitted, "fit", "both")
    [(converged, message)] = sql(fitted, "select converged, message from fit_status")
    assert (status, converged) == (0, 0)
    assert log(fitted)[-2] == ("warning", None, None, message)
    assert err == (f"dismodpy warning: {message}\n" if printed == "true" else "")


def test_warm_start_needs_a_state_but_can_follow_dismod_at(fitted, run):
    sql(fitted, "update ipopt_info set warm_start = x'00ff'")
    assert run(fitted, "fit", "both", "warm_start")[0] == 0
    assert sql(fitted, "select iterations < 5 from fit_status") == [(1,)]
    assert "no ipopt_info" in run(fitted, "init", "+", "fit", "both", "warm_start")[2]


@pytest.mark.parametrize(
    ("words", "allowed"),
    [
        ("set option random_seed 1", set()),
        ("init + set start_var prior_mean", {"numpy"}),
        ("predict fit_var", {"numpy", "numba", "scipy"}),
    ],
)
def test_commands_import_only_what_they_need(fitted, words, allowed):
    command = [sys.executable, "-X", "importtime", "-m", "dismod_py", fitted, *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert imported & {"numpy", "numba", "scipy", "pandas", "casadi"} <= allowed
    assert "dismod_py.cli.program" in imported


@pytest.mark.parametrize("line", ["--quiet fit --help", "--threads 2 fit -h", "fit both -h"])
def test_help_is_about_the_command_whatever_stands_beside_it(run, path, line):
    assert run(path, *line.split()) == run("fit", "--help")


def test_a_command_before_its_database_is_put_right(run):
    status, _, err = run("fit", "model.db")
    assert (status, "The database comes first" in err) == (1, True)
