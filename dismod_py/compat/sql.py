"""Reading and writing tables through a plain sqlite3 connection."""

import math
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from dismod_py.compat.arguments import file_of, require, require_types
from dismod_py.storage.cells import fill
from dismod_py.storage.connection import (
    ATTACHED,
    LOCK_WAIT_SECONDS,
    connect,
    reattach,
    remove_database,
)
from dismod_py.storage.location import DatabaseLike
from dismod_py.storage.schema import TABLES, Column, Schema, copied_schema, quote


def create_connection(
    file_name: DatabaseLike, new: bool = False, readonly: bool = False
) -> sqlite3.Connection:
    """Open a database.

    Args:
        file_name: A file, or a SQLite engine or URL.
        new: Delete any old file first. Otherwise the file must exist.
        readonly: Refuse to write.

    Returns:
        A `sqlite3.Connection`, which you close.

    Example:
        >>> connection = dismod_py.create_connection("example.db", readonly=True)
        >>> connection.close()
    """
    name = file_of(file_name)
    require_types(new=(new, bool), readonly=(readonly, bool))
    if name == ":memory:" and new:
        return sqlite3.connect(name)
    path = Path(name)
    if new:
        remove_database(path)
        path.touch()
    require(path.is_file(), f"{name} does not exist. Give an existing database, or new=True.")
    return connect(path, readonly, timeout=LOCK_WAIT_SECONDS)


def connection_file(connection: sqlite3.Connection) -> str:
    """Find the file of a connection's main database.

    Args:
        connection: An open database, from `create_connection`.

    Returns:
        Its absolute path.

    Example:
        >>> connection = dismod_py.create_connection("example.db")
        >>> dismod_py.connection_file(connection).endswith("example.db")
        True
        >>> connection.close()
    """
    return str(connection.execute("pragma database_list").fetchall()[0][2])


def sql_command(connection: sqlite3.Connection, command: str) -> list[tuple[Any, ...]]:
    """Run one statement, and commit.

    Args:
        connection: An open database, from `create_connection`.
        command: The SQL.

    Returns:
        Its rows, as tuples.

    Example:
        >>> connection = dismod_py.create_connection("example.db")
        >>> dismod_py.sql_command(connection, "select count(*) from data")
        [(162,)]
        >>> connection.close()
    """
    rows = connection.execute(command).fetchall()
    connection.commit()
    return rows


@contextmanager
def _all_or_nothing(connection: sqlite3.Connection) -> Iterator[None]:
    """A failure undoes only what was done inside, not the caller's own open transaction."""
    opened = not connection.in_transaction
    connection.execute("begin immediate" if opened else "savepoint dismodpy")
    try:
        yield
    except BaseException:
        if connection.in_transaction:
            connection.execute("rollback" if opened else "rollback to dismodpy")
        raise
    connection.commit()


def create_table(
    connection: sqlite3.Connection,
    tbl_name: str,
    col_name: Sequence[str],
    col_type: Sequence[str],
    row_list: Iterable[Sequence[Any]],
) -> None:
    """Create a table, with the key `<tbl_name>_id` before the given columns.

    Args:
        connection: An open database, from `create_connection`.
        tbl_name: The table's name.
        col_name: The columns' names.
        col_type: Their SQL types.
        row_list: Each row's values, without the key.

    Example:
        >>> connection = dismod_py.create_connection("example.db")
        >>> dismod_py.create_table(connection, "c_note", ["note"], ["text"], [["simulated"]])
        >>> connection.close()
    """
    require(len(col_name) == len(col_type), "col_name and col_type differ in length.")
    pairs = zip(col_name, col_type, strict=True)
    columns = tuple(
        Column(name, kind, "", unique=name == f"{tbl_name}_name") for name, kind in pairs
    )
    with _all_or_nothing(connection):
        fill(connection, Schema(tbl_name, "", columns), row_list)


def get_name_type(connection: sqlite3.Connection, tbl_name: str) -> tuple[list[str], list[str]]:
    """Describe a table's columns, the key included.

    Args:
        connection: An open database, from `create_connection`.
        tbl_name: The table's name.

    Returns:
        A list of their names, and one of their types in lower case.

    Example:
        >>> connection = dismod_py.create_connection("example.db")
        >>> dismod_py.get_name_type(connection, "age")
        (['age_id', 'age'], ['integer primary key', 'real'])
        >>> connection.close()
    """
    query = "select name, type, pk from pragma_table_info(?)"
    described = [tuple(row) for row in connection.execute(query, [tbl_name])]
    require(described, f"There is no table {tbl_name!r} in {connection_file(connection)}.")
    names, types = [row[0] for row in described], [row[1].lower() for row in described]
    keyed = [row[2] for row in described] == [1] + [0] * (len(names) - 1)
    require(
        keyed and (names[0], types[0]) == (f"{tbl_name}_id", "integer"),
        f"The table {tbl_name} must start with the column {tbl_name}_id integer primary key.",
    )
    return names, ["integer primary key", *types[1:]]


def get_row_list(
    connection: sqlite3.Connection, tbl_name: str, col_name: Sequence[str]
) -> list[list[Any]]:
    """Read some columns of a table.

    Args:
        connection: An open database, from `create_connection`.
        tbl_name: The table's name.
        col_name: The columns' names.

    Returns:
        A list for each row, in the order of the ids.

    Example:
        >>> connection = dismod_py.create_connection("example.db")
        >>> dismod_py.get_row_list(connection, "time", ["time"])
        [[2000.0], [2020.0]]
        >>> connection.close()
    """
    key = quote(f"{tbl_name}_id")
    query = f"select {', '.join([key, *map(quote, col_name)])} from {quote(tbl_name)} order by 1"
    return [list(row)[1:] for row in connection.execute(query)]


def get_table_dict(connection: sqlite3.Connection, tbl_name: str) -> list[dict[str, Any]]:
    """Read a whole table.

    Args:
        connection: An open database, from `create_connection`.
        tbl_name: The table's name.

    Returns:
        A dict for each row, in the order of the ids, without the key.

    Example:
        >>> connection = dismod_py.create_connection("example.db")
        >>> dismod_py.get_table_dict(connection, "time")
        [{'time': 2000.0}, {'time': 2020.0}]
        >>> connection.close()
    """
    names = get_name_type(connection, tbl_name)[0][1:]
    return [dict(zip(names, row, strict=True)) for row in get_row_list(connection, tbl_name, names)]


def replace_table(
    connection: sqlite3.Connection, tbl_name: str, table_dict: Iterable[Mapping[str, Any]]
) -> None:
    """Give a table new rows, keeping its columns, indexes and triggers.

    After an error the old rows stay.

    Args:
        connection: An open database, from `create_connection`.
        tbl_name: The table's name.
        table_dict: A dict for each row, as `get_table_dict` returns them.

    Example:
        >>> connection = dismod_py.create_connection("example.db")
        >>> dismod_py.replace_table(connection, "time", [{"time": 1990}, {"time": 2020}])
        >>> connection.close()
    """
    names, types = get_name_type(connection, tbl_name)
    declared = dict(zip(names[1:], types[1:], strict=True))
    rows = [[row[name] for name in declared] for row in table_dict]
    with _all_or_nothing(connection):
        attached = connection.execute(ATTACHED, [tbl_name]).fetchall()
        connection.execute(f"drop table {quote(tbl_name)}")
        fill(connection, copied_schema(tbl_name, declared, unique=f"{tbl_name}_name"), rows)
        reattach(connection, attached)


def unicode_tuple(iterable: Iterable[Any], quote_string: bool) -> str:
    """Spell values as SQL.

    Args:
        iterable: The values.
        quote_string: Put text in quotes, and double its apostrophes.

    Returns:
        The values, in parentheses.

    Example:
        >>> dismod_py.unicode_tuple([1, None, "a"], quote_string=True)
        "( 1, null, 'a' )"
    """

    def spell(value: Any) -> str:
        if isinstance(value, str):
            return "'" + value.replace("'", "''") + "'" if quote_string else value
        if value in (math.inf, -math.inf):
            return "10e318" if value > 0 else "-10e318"
        return "null" if value is None else str(value)

    return f"( {', '.join(map(spell, iterable))} )"


def log_command(
    begin_end: str, database: DatabaseLike, command_name: str, arg_list: Sequence[str]
) -> None:
    """Append a command's `begin` or `end` row, with the database's name, to its log.

    Args:
        begin_end: "begin" or "end".
        database: A file, or a SQLite engine or URL.
        command_name: The command.
        arg_list: Its arguments.

    Example:
        >>> dismod_py.log_command("begin", "example.db", "my_step", ["fast"])
    """
    require(begin_end in ("begin", "end"), f"begin_end is {begin_end!r}. Give begin or end.")
    message = " ".join([begin_end, file_of(database), command_name, *arg_list])
    with closing(create_connection(database)) as connection, _all_or_nothing(connection):
        if not connection.execute("pragma table_info(log)").fetchall():
            connection.execute(TABLES["log"].sql())
        connection.execute(
            "insert into log (log_id, message_type, unix_time, message) "
            "select coalesce(max(log_id) + 1, 0), 'command', ?, ? from log",
            [int(time.time()), message],
        )
