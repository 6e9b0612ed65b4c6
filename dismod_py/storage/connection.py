"""One SQLite file: opening it, transactions, and errors that a user can act on."""

import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any
from urllib.parse import quote as quote_url

from dismod_py.common.errors import StorageError
from dismod_py.storage.finite import keep_finite
from dismod_py.storage.schema import Schema, quote

LOCK_WAIT_SECONDS = 60.0
_MAX_PARAMETERS = 999  # the least that any SQLite allows in a statement
_STEPS_BETWEEN_SIGNALS = 1_000_000

_REMEDIES = {
    "BUSY": "is locked by another program. Close it there, or commit its changes, and try again",
    "NOTADB": "is not a SQLite database. Give the path of a dismod_at database",
    "CORRUPT": "is damaged. Restore it from a copy",
    "READONLY": "is read-only. Make it and its folder writable, or work on a copy",
    "CANTOPEN": "cannot be opened. Check the permissions of the file and its folder",
    "FULL": "cannot grow, because the disk is full. Free some space, and try again",
    "CONSTRAINT": "cannot hold the same name twice. Give each row its own",
    "IOERR": "cannot be read or written. Check the disk and its free space",
}


def _code(error: sqlite3.Error) -> str:
    return str(getattr(error, "sqlite_errorname", "SQLITE_ERROR")).split("_")[1]


def file_uri(path: Path, read_only: bool) -> str:
    """A name under which SQLite opens a file, but never creates it."""
    location = path.resolve().as_posix()
    location = quote_url(os.fsencode(location if location[0] == "/" else f"/{location}"), "/:")
    return f"file://{location}?mode={'ro' if read_only else 'rw'}"


def remove_database(path: Path) -> None:
    """With its journals, which would be played back into a new file of the same name."""
    for suffix in ("", "-journal", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


@contextmanager
def created_if_missing(file: str | os.PathLike[str]) -> Iterator[None]:
    """A file that is made here is not left behind by a failure."""
    path = Path(file)
    try:
        if new := not path.exists():
            path.touch()
    except OSError as error:
        raise StorageError(
            f"{path} cannot be created: {error.strerror}. Check its folder."
        ) from None
    try:
        yield
    except BaseException:
        if new:
            remove_database(path)
        raise


class Database:
    """An existing file. No lock is held outside `reading` and `writing`."""

    def __init__(self, path: str | os.PathLike[str], *, read_only: bool = False) -> None:
        self.path = Path(path)
        try:
            exists, writable = self.path.is_file(), os.access(self.path, os.W_OK)
        except OSError as error:
            raise StorageError(f"{self.path} cannot be opened: {error.strerror}.") from error
        if not exists:
            what = "is a folder" if self.path.is_dir() else "does not exist"
            raise StorageError(f"{self.path} {what}. Give the path of an existing database.")
        # The mode is looked at too, because it does not stop an administrator.
        writable = writable and bool(self.path.stat().st_mode & 0o222)
        if not read_only and not writable:
            raise StorageError(f"{self.path} {_REMEDIES['READONLY']}.")
        # A killed writer leaves a journal, which even a reader has to play back.
        recovering = read_only and writable and Path(f"{self.path.resolve()}-journal").exists()
        with self._explained():
            # The short timeout lets Ctrl-C through while a lock is waited for.
            self._connection = sqlite3.connect(
                file_uri(self.path, read_only and not recovering),
                uri=True,
                timeout=0.25,
                isolation_level=None,
            )
            if recovering:
                self._connection.execute("pragma query_only = on")
        # Python handles a signal only while it runs, so a long statement must let it run.
        self._connection.set_progress_handler(lambda: None, _STEPS_BETWEEN_SIGNALS)
        self._connection.text_factory = lambda raw: raw.decode("utf-8", "replace")

    def close(self) -> None:
        self._connection.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if _code(error) == "INTERRUPT":  # sqlite3 swallows what the progress handler raises
                raise KeyboardInterrupt from None
            remedy = _REMEDIES.get(_code(error), "cannot be used as it is")
            raise StorageError(f"{self.path} {remedy}. (SQLite: {error})") from error

    def _when_unlocked(self, statement: str, wait: float) -> None:
        deadline = time.monotonic() + wait
        while True:
            try:
                self._connection.execute(statement).fetchall()
                return
            except sqlite3.OperationalError as error:
                if _code(error) != "BUSY" or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    @contextmanager
    def _transaction(self, *opening: str, wait: float | None) -> Iterator[None]:
        with self._explained():
            try:
                for statement in opening:
                    self._when_unlocked(statement, LOCK_WAIT_SECONDS if wait is None else wait)
                yield
                self._when_unlocked("commit", LOCK_WAIT_SECONDS)
            finally:
                if self._connection.in_transaction:
                    self._connection.rollback()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Everything read inside comes from one state of the file."""
        with self._transaction("begin", "select count(*) from sqlite_master", wait=None):
            yield

    @contextmanager
    def writing(self, wait: float | None = None) -> Iterator[None]:
        """Everything written inside is kept, or nothing is."""
        with self._transaction("begin exclusive", wait=wait):
            yield

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> list[Any]:
        with self._explained():
            return self._connection.execute(statement, parameters).fetchall()

    def batches(self, statement: str, size: int) -> Iterator[list[Any]]:
        with self._explained(), closing(self._connection.execute(statement)) as cursor:
            while rows := cursor.fetchmany(size):
                yield rows

    def columns(self, table: str) -> dict[str, str]:
        """Each column's name and declared type. Empty if there is no such table."""
        return dict(self.execute("select name, type from pragma_table_xinfo(?)", [table]))

    def has(self, table: str) -> bool:
        return bool(self.columns(table))

    def count(self, table: str, most: int) -> int:
        """The number of rows, or `most` if there are more: a view need have no end."""
        query = f"select count(*) from (select 1 from {quote(table)} limit ?)"
        return int(self.execute(query, [most])[0][0])

    def version(self) -> int:
        """A number that changes when another connection commits."""
        return int(self.execute("pragma data_version")[0][0])

    def is_view(self, table: str) -> bool:
        found = "select 1 from sqlite_master where name = ? collate nocase and type = 'view'"
        return bool(self.execute(found, [table]))

    def drop(self, table: str) -> None:
        kind = "view" if self.is_view(table) else "table"
        self.execute(f"drop {kind} if exists {quote(table)}")

    def replace(self, schema: Schema, rows: Iterable[Sequence[Any]]) -> None:
        """Make a table afresh. Each row starts with its id; a NaN is stored as null."""
        self.drop(schema.name)
        self.execute(schema.sql())
        width = len(schema.columns) + 1
        marks = f"({','.join('?' * width)})"
        remaining = iter(rows)
        # Many rows to a statement is about twice as fast as executemany.
        while batch := list(islice(remaining, max(1, _MAX_PARAMETERS // width))):
            statement = f"insert into {quote(schema.name)} values {','.join([marks] * len(batch))}"
            self._connection.execute(statement, list(chain.from_iterable(batch)))
        keep_finite(self, schema)
