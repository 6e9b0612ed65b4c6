"""The log table. Call these inside a transaction."""

import time

from dismod_py.database.connection import Database
from dismod_py.database.schema import TABLES
from dismod_py.errors import Fault


def append(database: Database, message_type: str, entry: Fault, when: int | None = None) -> int:
    """Add a row, and return its id."""
    if not database.has("log"):
        database.execute(TABLES["log"].sql())
    log_id = int(database.execute("select coalesce(max(log_id) + 1, 0) from log")[0][0])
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
