"""`modify`: set a column from Python expressions.

It runs the caller's code by design. Cells are only ever bound to names, never evaluated.
"""

from collections.abc import Sequence
from typing import Any, cast

from dismod_py.common.errors import Fault, UsageError, choose_from
from dismod_py.common.faults import Faults
from dismod_py.inputs.nine_tables.schema import NINE, has_nine_tables
from dismod_py.inputs.nine_tables.written import Written, as_id
from dismod_py.storage.cells import storable
from dismod_py.storage.named_copies import NAMED_COPIES
from dismod_py.storage.schema import copied_schema, quote
from dismod_py.workspace.session import Session


def _evaluate(what: str, code: str, mode: str, names: dict[str, Any], place: Fault) -> Any:
    try:
        return eval(compile(code.strip(), what, mode), names)
    except Exception as error:
        message = f"The {what} {code!r} failed with {type(error).__name__}: {error}. Correct it."
        raise UsageError(Fault(message, place.table, place.row)) from error


def run(session: Session, words: Sequence[str]) -> None:
    if len(words) < 4:
        raise UsageError(
            "`modify` needs a table, a column, a row expression and a value expression."
        )
    table, column, condition, expression, *statements = words
    database, key = session.database, f"{table}_id"
    with session.reading():
        declared = database.columns(table)
        if key not in declared:
            raise UsageError(
                Fault(f"There is no table {table!r} with a column {key}. Name one.", table)
            )
        # Among nine tables, ids need not start at 0, and a weight has its name in many rows.
        any_ids = has_nine_tables(database) and table in NINE
        unique = "" if any_ids and table == "weight" else f"{table}_name"
        schema = copied_schema(table, declared, without=[key], unique=unique)
        names = [declaration.name for declaration in schema.columns]
        if column not in names:
            message = (
                f"The {table} table has no column {column!r} to set. {choose_from(column, names)}"
            )
            raise UsageError(Fault(message, table, column=column))
        query = f"select {', '.join(map(quote, [key, *names]))} from {quote(table)} order by 1"
        original = database.execute(query)
        keeps_ids = any_ids and Written(database, table, Faults()).has_ids
    session.guard(lambda: None if database.execute(query) == original else table)

    scope: dict[str, Any] = {}
    for statement in statements:
        _evaluate("statement", statement, "exec", scope, Fault(""))
    place, rows = names.index(column), []
    for position, (stored_id, *cells) in enumerate(original):
        index = cast(int, as_id(stored_id)) if keeps_ids else position
        bound, here = (
            scope | dict(zip(names, cells, strict=True)) | {key: index},
            Fault("", table, index),
        )
        if _evaluate("row expression", condition, "eval", bound, here):
            value = _evaluate("value expression", expression, "eval", bound, here)
            try:
                cells[place] = storable(schema, index, schema.columns[place], value)
            except AssertionError as error:
                raise UsageError(Fault(str(error), table, index, column)) from None
        rows.append([index, *cells])
    if table in NAMED_COPIES:
        session.change(lambda: NAMED_COPIES[table].empty(database))
    session.change(lambda: database.refill(schema, rows))
