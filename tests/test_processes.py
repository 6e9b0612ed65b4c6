"""Real processes that are killed, interrupted, locked out or short of disk lose nothing."""

import os
import shutil
import signal
import sqlite3
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
import workload
from processes import Launcher, on_each_iteration
from support import log, sql
from workload import CREATING, EXPORTING, READING, RESUMING, WRITING, contents, database_of

import dismod_py
from dismod_py.command_table.catalogue import COMMANDS

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX processes")

MOMENTS = 5
PAGE = 4096
FIT = "model.db fit both"
WARM_UP = [
    f"{FIT} + sample joint both 2 + predict sample + mslt run scenario.toml + mslt plot gains.png",
    "model.db plot_rate_fit rates.pdf title iota + cascade --draws 20 + mslt load gbd.csv",
    "imported.db validate + check + report report.html + burden table.xlsx",
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = workload.write_folder(tmp_path_factory.mktemp("original"))
    # So that each command has something to change.
    sql(folder / "model.db", "alter table data drop column sample_size")
    sql(folder / "model.db", "update mslt_cohort set population = 900")
    sql(folder / "model.db", "update data set meas_value = 1.1 * meas_value")
    sql(folder / "model.db", "drop table depend_var")
    sql(folder / "imported.db", "update validate_data set predicted = 1")
    for name in EXPORTING.values():
        (folder / name).write_text("an earlier result")
    return folder


@pytest.fixture(scope="module")
def launcher(original, tmp_path_factory):
    folder = shutil.copytree(original, tmp_path_factory.mktemp("processes"), dirs_exist_ok=True)
    with closing(Launcher(folder, WARM_UP)) as launcher:
        yield launcher


@pytest.fixture
def renew(original, tmp_path):
    """Call it for a fresh copy of the original folder."""

    def renew():
        shutil.rmtree(tmp_path / "work", ignore_errors=True)
        return shutil.copytree(original, tmp_path / "work")

    return renew


@pytest.fixture
def folder(renew):
    return renew()


@pytest.fixture
def path(folder):
    return folder / "model.db"


@pytest.fixture(scope="module")
def before(original):
    return contents(original / "model.db")


def assert_intact(path, tables):
    assert sql(path, "pragma integrity_check") == [("ok",)]
    assert contents(path) == tables


def changes(folder, original):
    """The tables of each database, and the bytes of each other file, that are not as they were.

    Opening a database plays back its journal. A draft, whose name has `.part` in it, is no result.
    """
    changed = {file.name: None for file in original.iterdir() if not (folder / file.name).exists()}
    for file in folder.iterdir():
        old = original / file.name
        if file.is_dir() or ".part" in file.name or file.name.endswith("-journal"):
            continue
        if old.exists() and file.read_bytes() == old.read_bytes():
            continue
        if file.suffix != ".db":
            changed[file.name] = file.read_bytes()
            continue
        assert sql(file, "pragma integrity_check") == [("ok",)]
        if not old.exists() or contents(file) != contents(old):
            changed[file.name] = contents(file)
    return changed


def spread(first, last, count=MOMENTS):
    return np.unique(np.linspace(first, last, count).round().astype(int)).tolist()


def finish(launcher, folder, line):
    process = launcher.run(folder, line)
    assert process.status == 0, process.printed
    return process


def moments(statements):
    """Those at which to strike: at the first commit, in reading, and all through the last
    transaction up to its commit."""
    last_begin = max((k for k, word in enumerate(statements) if word == "begin"), default=0)
    last_commit = max(k for k, word in enumerate(statements) if word == "commit")
    return sorted({statements.index("commit"), last_begin // 2, *spread(last_begin, last_commit)})


def test_every_command_has_a_line():
    assert {workload.command_of(line).name for line in workload.LINES} == set(COMMANDS)


@pytest.mark.parametrize("line", READING)
def test_a_command_that_is_said_to_read_writes_nothing(launcher, original, folder, line):
    finish(launcher, folder, line)
    assert changes(folder, original) == {}


@pytest.mark.parametrize("line", [*WRITING, *CREATING])
def test_a_kill_at_any_moment_changes_nothing(launcher, original, renew, tmp_path, line):
    """A process that is stopped has left in the files what it would if it were killed."""
    *stops, last = moments(finish(launcher, folder := renew(), line).statements)
    assert list(changes(folder, original)) == [CREATING.get(line, database_of(line))]
    signals = [*((moment, signal.SIGSTOP) for moment in stops), (last, signal.SIGKILL)]
    process = launcher.start(renew(), line, signals=signals)
    for moment in stops:
        assert process.wait().status == "paused"
        assert changes(shutil.copytree(folder, tmp_path / str(moment)), original) == {}
        process.resume()
    assert process.wait().status == -signal.SIGKILL
    assert changes(shutil.copytree(folder, tmp_path / "killed"), original) == {}
    finish(launcher, folder, f"{database_of(line)} check" if workload.is_slow(line) else line)


@pytest.mark.parametrize("line", RESUMING)
def test_kill_a_command_that_writes_as_it_goes(launcher, renew, path, before, line):
    statements = finish(launcher, renew(), line).statements
    made = contents(path).keys() - before.keys()
    sizes = {name: len(contents(path)[name][1]) for name in made}
    assert all(name.startswith(line.split()[1]) for name in made)
    for moment in spread(1, len(statements) - 1):
        killed = launcher.run(renew(), line, signals=[(moment, signal.SIGKILL)])
        assert killed.status == -signal.SIGKILL
        assert sql(path, "pragma integrity_check") == [("ok",)]
        assert {k: table for k, table in contents(path).items() if k not in made} == before
        finish(launcher, path.parent, line)
        assert {k: len(table[1]) for k, table in contents(path).items() if k in made} == sizes


@pytest.mark.parametrize("line", CREATING | EXPORTING)
def test_a_kill_in_the_middle_of_a_file_keeps_the_earlier_one(launcher, original, renew, line):
    finish(launcher, folder := renew(), line)
    room = (folder / (CREATING | EXPORTING)[line]).stat().st_size // 2
    killed = launcher.run(renew(), line, room=room, logged=workload.is_logged(line), fatal=True)
    assert killed.status == -signal.SIGXFSZ
    assert changes(folder, original) == {}


@pytest.mark.parametrize("line", [*WRITING, *RESUMING, *CREATING, *EXPORTING])
def test_a_full_disk(launcher, original, renew, line):
    """With more room, whether a command fails depends on where in the file its tables lie."""
    size = (original / "model.db").stat().st_size
    rooms = [200] if line in EXPORTING else [2 * PAGE, size // 2, size]
    for room in rooms[:1] if line in RESUMING or workload.is_slow(line) else rooms:
        process = launcher.run(folder := renew(), line, room=room, logged=workload.is_logged(line))
        if process.status == 0 and room != rooms[0]:
            break
        assert (process.status, "free space" in process.printed) == (1, True), process.printed
        assert "Traceback" not in process.printed
        assert changes(folder, original) == {}
        assert not list(folder.glob("*.part*"))


def test_death_in_the_middle_of_a_commit(launcher, folder, path, before):
    line, size = "model.db sample asymptotic both 2000", path.stat().st_size
    for room in spread(size + PAGE, size + 60 * PAGE):
        assert launcher.run(folder, line, room=room, fatal=True).status == -signal.SIGXFSZ
        assert path.stat().st_size > size  # the file is half written
        finish(launcher, folder, "model.db check")
        assert_intact(path, before)


@pytest.mark.parametrize(
    "line",
    [FIT, "model.db init", "model.db sample asymptotic both 3", "imported.db estimate --draws 30"],
)
def test_ctrl_c_while_reading_or_writing(launcher, original, renew, line):
    for moment in moments(finish(launcher, renew(), line).statements):
        process = launcher.run(folder := renew(), line, signals=[(moment, signal.SIGINT)])
        assert (process.status, process.printed.count("\n")) == (130, 1)
        assert changes(folder, original) == {}


def test_ctrl_c_stops_a_fit_in_the_iteration_that_it_is_in(launcher, path, before):
    fit = launcher.run(path.parent, FIT, pause=True)
    assert fit.resume(signal.SIGINT).wait().status == 130
    assert fit.iterations == 2
    assert fit.printed.count("\n") == 1
    assert log(path)[-1] == ("error", None, None, "Interrupted.")
    assert_intact(path, before)


def test_ctrl_c_that_lands_in_a_finaliser_is_not_lost(path, before, monkeypatch):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    on_each_iteration(lambda row: Doomed(), monkeypatch.setattr)
    with pytest.raises(KeyboardInterrupt):
        dismod_py.fit(path)
    assert_intact(path, before)


@pytest.fixture
def lock():
    """Call it to have another program begin to read a database, or to write it."""
    with ExitStack() as connections:

        def lock(path, kind="deferred"):
            connection = sqlite3.connect(path, isolation_level=None)
            connections.callback(connection.close)
            connection.execute(f"begin {kind}")
            connection.execute("select * from data").fetchall()
            return connection

        yield lock


def wait_for_attempts(process, count):
    """Until a process has tried to begin `count` more transactions."""
    target = process.statements.count("begin") + count
    while process.statements.count("begin") < target:
        time.sleep(0.01)


@pytest.mark.parametrize("line", [x for x in workload.LINES if database_of(x) != "new.db"])
def test_a_program_that_keeps_its_lock(launcher, original, folder, lock, line):
    """A reader keeps out a command that would write. Only a writer keeps out one that reads."""
    written = database_of(line) if workload.is_logged(line) else CREATING.get(line)
    if written and (folder / written).exists():
        connection = lock(folder / written)
    else:
        connection = lock(folder / database_of(line), "exclusive")
    process = launcher.run(folder, line, patience=0)
    connection.close()
    assert (process.status, "is locked" in process.printed) == (1, True), process.printed
    assert changes(folder, original) == {}


@pytest.mark.parametrize(
    ("ending", "patience", "status"), [("release", 300, 0), ("hold", 0, 1), ("interrupt", 300, 130)]
)
def test_a_reader_that_comes_during_a_fit(launcher, path, before, lock, ending, patience, status):
    fit = launcher.run(path.parent, FIT, pause=True, patience=patience)
    connection = lock(path)
    fit.resume()
    if ending != "hold":
        wait_for_attempts(fit, 2)
        connection.rollback() if ending == "release" else fit.resume(signal.SIGINT)
    assert fit.wait().status == status
    assert sql(path, "pragma integrity_check") == [("ok",)]
    assert (contents(path) == before) == (status != 0)


def test_two_fits_at_once_leave_the_whole_result_of_one(launcher, renew, path, before):
    def results():
        return contents(path) | {"fit_status": "which has the time taken"}

    alone, lines = [], (FIT, f"{FIT} 1")
    for line in lines:
        finish(launcher, renew(), line)
        alone.append(results())
    assert alone[0]["fit_var"] != alone[1]["fit_var"]
    folder = renew()
    fits = [launcher.run(folder, line, pause=True) for line in lines]
    assert_intact(path, before)
    assert [fit.wait().status for fit in [fit.resume() for fit in fits]] == [0, 0]
    assert sql(path, "pragma integrity_check") == [("ok",)]
    assert results() == alone[log(path)[-1][-1] == "end fit both 1"]


def test_init_during_a_fit(launcher, path, before):
    fit = launcher.run(path.parent, FIT, pause=True)
    assert launcher.run(path.parent, "model.db init").status == 0
    initialised = contents(path)
    assert fit.resume().wait().status == 1
    assert "Another process" in fit.printed
    assert_intact(path, initialised)
