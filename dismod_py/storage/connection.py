"""One SQLite file: opening it, transactions, and errors that a user can act on."""

import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote as quote_url

from dismod_py.common.errors import StorageError
from dismod_py.files.write import draft_of
from dismod_py.storage.cells import keep_finite
from dismod_py.storage.schema import Schema, quote

if TYPE_CHECKING:
    from dismod_py.common.arrays import Floats

LOCK_WAIT_SECONDS = 60.0
_WAIT_TO_OVERWRITE = 2.0  # whoever holds it longer is at work on what would be lost
_MAX_PARAMETERS = 999  # the least that any SQLite allows in a statement
_STEPS_BETWEEN_SIGNALS = 1_000_000
_JOURNALS = ("-journal", "-wal", "-shm")

_REMEDIES = {
    "BUSY": "is locked by another program. Close it there, or commit its changes, and try again",
    "NOTADB": "is not a SQLite database. Give the path of a dismod_at database",
    "CORRUPT": "is damaged. Restore it from a copy",
    "READONLY": "is read-only. Make it and its folder writable, or work on a copy",
    "CANTOPEN": "cannot be opened. Check the permissions of the file and its folder",
    "FULL": "cannot grow, because the disk is full. Free some space, and try again",
    "CONSTRAINT": "has a rule that the new rows break, such as that names are unique. Mend them",
    "IOERR": "cannot be read or written. Check the disk and its free space",
}
_UNUSABLE = "cannot be used as it is"
_IN_USE = "is locked: it is in use in another program, so it was not replaced. Close it there"


def _code(error: sqlite3.Error) -> str:
    return str(getattr(error, "sqlite_errorname", "SQLITE_ERROR")).split("_")[1]


def _file_uri(path: Path, read_only: bool) -> str:
    """A name under which SQLite opens a file, but never creates it."""
    location = path.resolve().as_posix()
    location = quote_url(os.fsencode(location if location[0] == "/" else f"/{location}"), "/:")
    return f"file://{location}?mode={'ro' if read_only else 'rw'}"


def _lacks_wal_index(uri: str) -> bool:
    try:
        with closing(sqlite3.connect(uri, uri=True, timeout=0)) as probe:
            probe.execute("pragma schema_version")
    except sqlite3.Error as error:
        return _code(error) in ("CANTOPEN", "READONLY")
    return False


def connect(path: Path, read_only: bool, **settings: Any) -> sqlite3.Connection:
    """Open a file that exists.

    A reader of a database in WAL mode makes an index file beside it. If there is none and none can
    be made, then nobody is writing, and the reader can do without locks and index it in memory.
    """
    uri, beside = _file_uri(path, read_only), path.resolve()
    in_use = any(Path(f"{beside}{suffix}").exists() for suffix in ("-journal", "-shm"))
    if not read_only or in_use or not _lacks_wal_index(uri):
        return sqlite3.connect(uri, uri=True, **settings)
    if not Path(f"{beside}-wal").exists():
        return sqlite3.connect(f"{uri}&immutable=1", uri=True, **settings)
    unlocked = "win32-none" if os.name == "nt" else "unix-none"
    connection = sqlite3.connect(f"{uri}&vfs={unlocked}", uri=True, **settings)
    connection.execute("pragma locking_mode = exclusive")
    return connection


ATTACHED = (
    "select sql from sqlite_master where tbl_name = ? collate nocase "
    "and type in ('index', 'trigger') and sql is not null and name not glob 'dismodpy_*'"
)
"""The statements that made the user's own indexes and triggers on a table."""


def reattach(connection: sqlite3.Connection, statements: Iterable[Sequence[str]]) -> None:
    """Once the table is made afresh. An index on a column that it no longer has is let go."""
    for (statement,) in statements:
        try:
            connection.execute(statement)
        except sqlite3.OperationalError as error:
            if _code(error) != "ERROR":
                raise


def remove_database(path: Path) -> None:
    """With its journals, which would be played back into a new file of the same name."""
    for suffix in ("", *_JOURNALS):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def put_in_place(draft: Path, path: Path) -> None:
    """Rename a database, without regard to locks. At no moment is there no file at `path`."""
    for suffix in _JOURNALS:
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    draft.replace(path)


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


def _wait_or_give_up(path: Path, deadline: float, status: int, *_: int) -> None:
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED) and time.monotonic() > deadline:
        raise StorageError(f"{path} {_IN_USE}.")


def _overwrite(path: Path, source: Path) -> bool:
    """Give a database the contents of another, whole or not at all. False if `path` is no database
    that can be written, so that nobody else can be writing it either.

    This goes through SQLite's locks. A new file in its place would pass them by, and leave whoever
    has the old one open with a file that no longer has a name.
    """
    wait = min(LOCK_WAIT_SECONDS, _WAIT_TO_OVERWRITE)
    try:
        with (
            closing(connect(path, False, timeout=min(wait, 0.25))) as old,
            closing(connect(source, True)) as new,
        ):
            if old.execute("pragma journal_mode").fetchall() == [("wal",)]:
                old.execute("pragma journal_mode = delete")
            new.backup(old, progress=partial(_wait_or_give_up, path, time.monotonic() + wait))
    except sqlite3.Error as error:
        if _code(error) in ("NOTADB", "CORRUPT", "READONLY", "CANTOPEN"):
            return False
        remedy = _IN_USE if _code(error) == "BUSY" else _REMEDIES.get(_code(error), _UNUSABLE)
        raise StorageError(f"{path} {remedy}. (SQLite: {error})") from error
    return True


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """An empty file in which to build a database, which then takes the place of any at `path`."""
    with draft_of(path) as draft:
        draft.write_bytes(b"")
        yield draft
        if not (path.is_file() and _overwrite(path, draft)):
            put_in_place(draft, path)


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
            self._connection = connect(
                self.path, read_only and not recovering, timeout=0.25, isolation_level=None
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
            remedy = _REMEDIES.get(_code(error), _UNUSABLE)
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
        query = "select 1 from sqlite_master where name = ? collate nocase and type = 'view'"
        return bool(self.execute(query, [table]))

    def drop(self, table: str) -> None:
        kind = "view" if self.is_view(table) else "table"
        self.execute(f"drop {kind} if exists {quote(table)}")

    def insert(self, target: str, width: int, rows: Iterable[Sequence[Any]]) -> None:
        """`target` is SQL: a table's name, perhaps with a list of its columns."""
        marks, remaining = f"({','.join('?' * width)})", iter(rows)
        # Many rows to a statement is about twice as fast as executemany.
        while batch := list(islice(remaining, max(1, _MAX_PARAMETERS // width))):
            statement = f"insert into {target} values {','.join([marks] * len(batch))}"
            self._connection.execute(statement, list(chain.from_iterable(batch)))

    def replace(self, schema: Schema, rows: Iterable[Sequence[Any]]) -> None:
        """Make a table afresh. Each row starts with its id; a NaN is stored as null.

        The user's indexes and triggers stay, and the triggers do not fire.
        """
        with self._made_afresh(schema):
            self.insert(quote(schema.name), len(schema.columns) + 1, rows)

    def replace_with_matrix(self, schema: Schema, batches: Iterable["Floats"]) -> None:
        """As `replace`, with a row for each entry: its id, its row, its column and its value.

        The matrix comes some rows at a time. SQLite works out the first three, which takes half
        as long as passing them.
        """
        done, size = 0, _MAX_PARAMETERS - 2

        @cache
        def statement(count: int) -> str:
            return (
                f"insert into {quote(schema.name)} "
                "select ?1 + column1, (?1 + column1) / ?2, (?1 + column1) % ?2, column2 "
                f"from (values {','.join(f'({k},?)' for k in range(count))})"
            )

        with self._made_afresh(schema):
            for batch in batches:
                entries, width = batch.ravel(), batch.shape[1]
                for first in range(0, len(entries), size):
                    values = entries[first : first + size].tolist()
                    self._connection.execute(statement(len(values)), [done, width, *values])
                    done += len(values)

    @contextmanager
    def _made_afresh(self, schema: Schema) -> Iterator[None]:
        attached = self.execute(ATTACHED, [schema.name])
        self.drop(schema.name)
        self.execute(schema.sql())
        yield
        keep_finite(self, schema)
        self.reattach(attached)

    def reattach(self, statements: Iterable[Sequence[str]]) -> None:
        reattach(self._connection, statements)

    def refill(self, schema: Schema, rows: Iterable[Sequence[Any]]) -> None:
        """As `replace`, but a table with a proper key also keeps its defaults and constraints."""
        described = "select name, lower(type) from pragma_table_xinfo(?) where pk or hidden"
        if self.execute(described, [schema.name]) != [(schema.key, "integer")]:
            self.replace(schema, rows)
            return
        triggers = self.execute(
            "select name, sql from sqlite_master "
            "where type = 'trigger' and tbl_name = ? collate nocase",
            [schema.name],
        )
        for name, _ in triggers:
            self.execute(f"drop trigger {quote(name)}")
        self.execute(f"delete from {quote(schema.name)}")
        names = [schema.key, *(column.name for column in schema.columns)]
        self.insert(f"{quote(schema.name)} ({', '.join(map(quote, names))})", len(names), rows)
        for _, statement in triggers:
            self.execute(statement)
