"""The user's own work in a database, and other programs that have it open."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from support import script, snapshot, sql

import dismod_py
from dismod_py.storage import connection
from dismod_py.storage.building import new_database

MINE = """
create table c_audit (what);
create index c_by_node on {table} (node_id);
create trigger c_watch after insert on {table} begin insert into c_audit values (1); end;
"""


def attached(path):
    return sql(path, "select type, name, sql from sqlite_master where name glob 'c_*' order by 2")


def replace_data(path):
    with closing(dismod_py.create_connection(path)) as opened:
        dismod_py.replace_table(opened, "data", dismod_py.get_table_dict(opened, "data"))


def modify_data(path):
    dismod_py.modify_command(path, ["data", "meas_std", "node_id == 1", "2 * meas_std"])


@pytest.mark.parametrize(
    ("table", "command"),
    [("data", modify_data), ("data", replace_data), ("avgint", dismod_py.set_avgint)],
)
def test_a_table_that_is_rewritten_keeps_its_indexes_and_triggers(fresh, table, command):
    script(fresh, MINE.format(table=table))
    mine = attached(fresh)
    command(fresh)
    assert attached(fresh) == mine
    assert sql(fresh, "select * from c_audit") == []


def test_modify_keeps_defaults_and_obeys_constraints(fresh, run):
    sql(fresh, "alter table data add c_grade integer default 3 check (c_grade < 5)")
    assert run(fresh, "modify", "data", "c_grade", "data_id == 0", "4")[0] == 0
    status, _, err = run(fresh, "modify", "data", "c_grade", "True", "c_grade + 1")
    assert (status, "CHECK constraint failed" in err) == (1, True)
    sql(fresh, "insert into data (node_id) values (0)")
    assert sql(fresh, "select max(c_grade), min(c_grade), count(c_grade) from data") == [(4, 3, 13)]


def test_modify_keeps_the_indexes_of_a_table_without_a_key(fresh):
    script(fresh, "create table t as select * from data; drop table data")
    script(fresh, "alter table t rename to data;" + MINE.format(table="data"))
    mine = attached(fresh)
    modify_data(fresh)
    assert attached(fresh) == mine


def overwrite(path):
    with new_database(path, overwrite=True) as database:
        database.execute("create table new as select 1")


@pytest.mark.parametrize(
    "use",
    [
        "begin; select * from data",
        "begin immediate; delete from data",
        "pragma journal_mode = wal; select * from data",
    ],
)
def test_a_database_in_use_is_not_overwritten(fresh, monkeypatch, use):
    monkeypatch.setattr(connection, "LOCK_WAIT_SECONDS", 0.0)
    before = snapshot(fresh)
    with closing(sqlite3.connect(fresh, isolation_level=None)) as other:
        other.executescript(use)
        with pytest.raises(dismod_py.StorageError, match="in use"):
            overwrite(fresh)
    assert snapshot(fresh) == before
    overwrite(fresh)
    assert snapshot(fresh) == {"new": [(1,)]}
    assert list(fresh.parent.iterdir()) == [fresh]


def test_an_idle_program_sees_the_new_database_and_can_write_to_it(fresh):
    with closing(sqlite3.connect(fresh, isolation_level=None)) as other:
        other.execute("select * from data").fetchall()
        overwrite(fresh)
        other.execute("insert into new values (2)")
    assert snapshot(fresh) == {"new": [(1,), (2,)]}


@pytest.mark.parametrize("keep", [0, 30, 9000])
def test_a_file_that_is_no_whole_database_is_overwritten(fresh, keep):
    fresh.write_bytes(fresh.read_bytes()[:keep])
    overwrite(fresh)
    assert snapshot(fresh) == {"new": [(1,)]}


@contextmanager
def unwritable(folder):
    """Permissions do not hold an administrator back, so one takes the part of another user."""
    user = os.geteuid()
    folder.chmod(0o555)
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
@pytest.mark.parametrize("with_its_log", [False, True])
def test_a_wal_database_in_a_read_only_folder_can_be_read(fresh, with_its_log):
    with tempfile.TemporaryDirectory() as folder:
        with closing(sqlite3.connect(fresh, isolation_level=None)) as writer:
            writer.executescript("pragma journal_mode = wal; delete from data where data_id > 4")
            if with_its_log:
                shutil.copy(f"{fresh}-wal", folder)
            else:
                writer.execute("pragma wal_checkpoint")
            copy = shutil.copy(fresh, folder)
        with unwritable(Path(folder)), closing(connection.Database(copy, read_only=True)) as opened:
            with opened.reading():
                assert opened.count("data", 100) == 5
            with closing(connection.connect(Path(copy), read_only=True)) as plain:
                assert plain.execute("select count(*) from data").fetchall() == [(5,)]
