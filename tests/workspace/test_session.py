"""All or nothing, and other processes."""

import signal
import sqlite3
import threading
from contextlib import closing

import pytest
from processes import on_each_iteration
from support import log, snapshot, sql

import dismod_py
from dismod_py.storage import connection


@pytest.fixture
def during_fit(monkeypatch):
    """Calls an action once, from the optimiser's first iteration."""

    def arrange(action):
        waiting = [action]
        on_each_iteration(
            lambda row: row.iter == 1 and waiting and waiting.pop()(), monkeypatch.setattr
        )

    return arrange


@pytest.mark.parametrize(
    "change",
    [dismod_py.init, lambda path: sql(path, "update data set meas_value = 0.02 where data_id = 0")],
)
def test_a_result_for_a_model_that_has_changed_is_refused(fitted, during_fit, change):
    after = []
    during_fit(lambda: (change(fitted), after.append(snapshot(fitted))))
    with pytest.raises(dismod_py.StorageError, match="Another process"):
        dismod_py.fit(fitted, "fixed")
    assert [snapshot(fitted)] == after


def test_no_lock_is_held_and_harmless_changes_are_accepted(fitted, during_fit, monkeypatch):
    monkeypatch.setattr(connection, "LOCK_WAIT_SECONDS", 0.0)
    during_fit(
        lambda: (dismod_py.set_option(fitted, "random_seed", 3), dismod_py.set_avgint(fitted))
    )
    assert dismod_py.fit(fitted, "fixed").converged
    assert sql(fitted, "select variables from fit_status") == [("fixed",)]
    assert sql(fitted, "select count(*) - max(log_id) from log") == [(1,)]


def test_ctrl_c_stops_a_fit_and_writes_nothing(fresh, during_fit, run):
    before = snapshot(fresh)
    during_fit(lambda: signal.raise_signal(signal.SIGINT))
    status, out, err = run(fresh, "fit", "both")
    assert (status, out, err.count("\n")) == (130, "", 1)
    assert snapshot(fresh) == before
    assert log(fresh)[-1] == ("error", None, None, "Interrupted.")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_full_disk_in_mid_write_keeps_the_old_results(fitted, monkeypatch):
    replace = connection.Database.replace

    def replace_on_a_small_disk(database, schema, rows):
        database.execute("pragma max_page_count = 1")  # no more than it has
        replace(
            database,
            schema,
            [(k, 1.0) for k in range(10**5)] if schema.name == "scale_var" else rows,
        )

    monkeypatch.setattr(connection.Database, "replace", replace_on_a_small_disk)
    before = snapshot(fitted)
    with pytest.raises(dismod_py.StorageError, match="disk is full"):
        dismod_py.init(fitted)
    assert snapshot(fitted) == before


def test_a_lock_is_waited_for_and_then_reported(fresh, monkeypatch):
    with closing(sqlite3.connect(fresh, isolation_level=None, check_same_thread=False)) as other:
        other.execute("begin exclusive")
        release = threading.Timer(0.6, other.rollback)
        release.start()
        dismod_py.init(fresh)
        release.join()
        monkeypatch.setattr(connection, "LOCK_WAIT_SECONDS", 0.1)
        other.execute("begin exclusive")
        with pytest.raises(dismod_py.StorageError, match="locked"):
            dismod_py.init(fresh)


def test_files_that_cannot_be_used(fresh, tmp_path, run):
    text = tmp_path / "studies.csv"
    text.write_text("age,value\n" * 50)
    damaged = tmp_path / "damaged.db"
    damaged.write_bytes(fresh.read_bytes()[:9000])
    fresh.chmod(0o444)
    cases = {
        tmp_path / "missing.db": "does not exist",
        tmp_path: "is a folder",
        text: "not a SQLite database",
        damaged: "is damaged",
        fresh: "read-only",
    }
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for file, words in cases.items():
        status, _, err = run(file, "init")
        assert status == 1
        assert str(file) in err
        assert words in err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
