"""The log table. Call these inside a transaction."""

import time

from dismod_py.common.errors import Fault, InputError
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import TABLES

_LARGEST_ID = 2**62


def _next_id(database: Database) -> int:
    schema, remedy = TABLES["log"], "Correct it, or drop the table: a new one is then begun."
    present = {name.lower() for name in database.columns("log")}
    for name in (schema.key, *(column.name for column in schema.columns)):
        if name not in present:
            raise InputError(Fault(f"The log table has no column {name}. {remedy}", "log"))
    if database.is_view("log"):
        raise InputError(Fault(f"The log table is a view, so it cannot grow. {remedy}", "log"))
    [(last,)] = database.execute("select coalesce(max(log_id), -1) from log")
    if not isinstance(last, int):  # the ids are stored as text, which does not sort as numbers
        [(last,)] = database.execute("select max(cast(log_id as integer)) from log")
    if last >= _LARGEST_ID:
        raise InputError(Fault(f"log.log_id is {last}, which is too large. {remedy}", "log"))
    return int(last) + 1


def append(database: Database, message_type: str, entry: Fault, when: int | None = None) -> int:
    """Add a row, and return its id."""
    if not database.has("log"):
        database.execute(TABLES["log"].sql())
    log_id = _next_id(database)
    message = entry.message.encode("utf-8", "replace").decode()
    database.execute(
        "insert into log (log_id, message_type, table_name, row_id, unix_time, message) "
        "values (?, ?, ?, ?, ?, ?)",
        [log_id, message_type, entry.table, entry.row, when or int(time.time()), message],
    )
    return log_id


def init_ended_after(database: Database, log_id: int) -> bool:
    query = "select 1 from log where log_id > ? and message = 'end init'"
    return database.has("log") and bool(database.execute(query, [log_id]))
