"""Real processes that are killed, interrupted, locked out or short of disk lose nothing."""

import os
import shutil
import signal
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
import workload
from processes import Launcher, on_each_iteration
from support import log, sql
from workload import contents

import dismod_py

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX processes")

MOMENTS = 5
PAGE = 4096


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = workload.complete(tmp_path_factory.mktemp("original") / "model.db")
    # So that each command has something to change.
    sql(path, "alter table data drop column sample_size")
    sql(path, "update mslt_cohort set population = 900")
    sql(path, "update data set meas_value = 1.1 * meas_value")
    sql(path, "drop table depend_var")
    return path


@pytest.fixture(scope="module")
def launcher(original, tmp_path_factory):
    folder = tmp_path_factory.mktemp("processes")
    commands = ["fit", "both", "+", "sample", "asymptotic", "both", "2", "+", "predict", "sample"]
    commands += ["+", "mslt", "run", original.with_name("scenario.toml")]
    with closing(Launcher(folder, [shutil.copy(original, folder), *commands])) as launcher:
        yield launcher


@pytest.fixture
def before(original, path):
    """The tables of a fresh copy at `path`."""
    workload.write_files(path.parent)
    return contents(shutil.copy(original, path))


def assert_intact(path, tables):
    assert sql(path, "pragma integrity_check") == [("ok",)]
    assert contents(path) == tables


def spread(first, last, count=MOMENTS):
    return np.unique(np.linspace(first, last, count).round().astype(int)).tolist()


def moments(launcher, original, path, line, count):
    """Statements at which to strike: in the log's first row, in reading, and all through the last
    transaction up to its commit."""
    finished = launcher.run(path, line)
    assert finished.status == 0, finished.printed
    assert contents(path) != contents(original)
    shutil.copy(original, path)
    words = finished.statements
    last_begin = max(k for k, word in enumerate(words) if word == "begin")
    assert words[-1] == "commit"
    return [words.index("commit"), last_begin // 2, *spread(last_begin + 1, len(words) - 1, count)]


@pytest.mark.parametrize("line", workload.WRITING)
def test_kill_at_many_moments(launcher, original, path, before, line):
    for moment in moments(launcher, original, path, line, MOMENTS):
        killed = launcher.run(path, line, signal_at=(signal.SIGKILL, moment))
        assert killed.status == -signal.SIGKILL
        assert_intact(path, before)
    assert launcher.run(path, line).status == 0


@pytest.mark.parametrize("line", workload.RESUMING)
def test_kill_a_command_that_writes_as_it_goes(launcher, original, path, before, line):
    finished = launcher.run(path, line)
    assert finished.status == 0, finished.printed
    made = contents(path).keys() - before.keys()
    sizes = {name: len(contents(path)[name][1]) for name in made}
    assert all(name.startswith(line.split()[0]) for name in made)
    for moment in spread(1, len(finished.statements) - 1, MOMENTS):
        killed = launcher.run(shutil.copy(original, path), line, signal_at=(signal.SIGKILL, moment))
        assert killed.status == -signal.SIGKILL
        assert sql(path, "pragma integrity_check") == [("ok",)]
        assert {k: table for k, table in contents(path).items() if k not in made} == before
        assert launcher.run(path, line).status == 0
        assert {k: len(table[1]) for k, table in contents(path).items() if k in made} == sizes


@pytest.mark.parametrize("line", workload.WRITING)
def test_a_full_disk(launcher, original, path, before, line):
    """Whether a command needs the end of the file depends on where its tables lie."""
    failures = 0
    for room in spread(2 * PAGE, original.stat().st_size, 3):
        process = launcher.run(shutil.copy(original, path), line, room=room)
        if process.status != 0:
            failures += 1
            assert process.status == 1
            assert "free space" in process.printed
            assert_intact(path, before)
    assert failures


def test_death_in_the_middle_of_a_commit(launcher, original, path, before):
    line, size = "sample asymptotic both 2000", original.stat().st_size
    for room in spread(size + PAGE, size + 60 * PAGE):
        assert launcher.run(path, line, room=room, fatal=True).status == -signal.SIGXFSZ
        assert path.stat().st_size > size  # the file is half written
        assert launcher.run(path, "check").status == 0
        assert_intact(path, before)


@pytest.mark.parametrize("line", ["init", "fit both", "sample asymptotic both 3", "simulate 3"])
def test_ctrl_c_while_reading_or_writing(launcher, original, path, before, line):
    for moment in moments(launcher, original, path, line, MOMENTS):
        process = launcher.run(path, line, signal_at=(signal.SIGINT, moment))
        assert (process.status, process.printed.count("\n")) == (130, 1)
        assert_intact(path, before)


def test_ctrl_c_stops_a_fit_in_the_iteration_that_it_is_in(launcher, path, before):
    fit = launcher.run(path, "fit both", pause=True)
    assert fit.resume(signal.SIGINT).wait().status == 130
    assert fit.iterations == 2
    assert fit.printed.count("\n") == 1
    assert log(path)[-1] == ("error", None, None, "Interrupted.")
    assert_intact(path, before)


def test_ctrl_c_that_lands_in_a_finaliser_is_not_lost(fresh, monkeypatch):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    on_each_iteration(lambda row: Doomed(), monkeypatch.setattr)
    tables = contents(fresh)
    with pytest.raises(KeyboardInterrupt):
        dismod_py.fit(fresh)
    assert_intact(fresh, tables)


@pytest.fixture
def reader(path, before):
    """Call it to take the lock."""
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:

        def lock():
            connection.execute("begin")
            connection.execute("select * from data").fetchall()
            return connection

        yield lock


def wait_for_attempts(process, count):
    """Until a process has tried to begin `count` more transactions."""
    target = process.statements.count("begin") + count
    while process.statements.count("begin") < target:
        time.sleep(0.01)


@pytest.mark.parametrize("line", workload.WRITING + workload.RESUMING)
def test_a_reader_that_keeps_its_lock(launcher, path, before, reader, line):
    reader()
    process = launcher.run(path, line, patience=0)
    assert (process.status, "is locked" in process.printed) == (1, True)
    assert_intact(path, before)


@pytest.mark.parametrize(
    ("ending", "patience", "status"), [("release", 300, 0), ("hold", 0, 1), ("interrupt", 300, 130)]
)
def test_a_reader_that_comes_during_a_fit(launcher, path, before, reader, ending, patience, status):
    fit = launcher.run(path, "fit both", pause=True, patience=patience)
    connection = reader()
    fit.resume()
    if ending != "hold":
        wait_for_attempts(fit, 2)
        connection.rollback() if ending == "release" else fit.resume(signal.SIGINT)
    assert fit.wait().status == status
    assert sql(path, "pragma integrity_check") == [("ok",)]
    assert (contents(path) == before) == (status != 0)


def test_two_fits_at_once_leave_the_whole_result_of_one(launcher, original, path, before):
    def results():
        return contents(path) | {"fit_status": "which holds the time taken"}

    alone = []
    for line in ("fit both", "fit both 1"):
        assert launcher.run(shutil.copy(original, path), line).status == 0
        alone.append(results())
    assert alone[0]["fit_var"] != alone[1]["fit_var"]
    shutil.copy(original, path)
    fits = [launcher.run(path, line, pause=True) for line in ("fit both", "fit both 1")]
    assert_intact(path, before)
    assert [fit.wait().status for fit in [fit.resume() for fit in fits]] == [0, 0]
    assert sql(path, "pragma integrity_check") == [("ok",)]
    assert results() == alone[log(path)[-1][-1] == "end fit both 1"]


def test_init_during_a_fit(launcher, path, before):
    fit = launcher.run(path, "fit both", pause=True)
    assert launcher.run(path, "init").status == 0
    initialised = contents(path)
    assert fit.resume().wait().status == 1
    assert "Another process" in fit.printed
    assert_intact(path, initialised)
