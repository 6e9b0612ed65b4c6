"""`set option`. Clients run it often, so it reads no other table and imports nothing heavy."""

from dismod_py.common.errors import Fault, InputError, UsageError, choose_from
from dismod_py.inputs.options import OPTION_NAMES
from dismod_py.storage.schema import TABLES
from dismod_py.workspace.session import Session


def run(session: Session, name: str, value: str) -> None:
    """The value is checked by the next command, so that a bad one can always be repaired."""
    if name not in OPTION_NAMES:
        message = f"There is no option {name!r}. {choose_from(name, OPTION_NAMES)}"
        raise UsageError(Fault(message, "option", column="option_name"))
    try:
        value.encode()
    except UnicodeEncodeError:
        raise UsageError(f"The value {value!r} is not valid text. Give it in UTF-8.") from None
    database, schema = session.database, TABLES["option"]

    def write() -> None:
        if not database.has("option"):
            database.execute(schema.sql())
        present = {column.lower() for column in database.columns("option")}
        for column in sorted({schema.key, "option_name", "option_value"} - present):
            message = f"The option table has no column {column}. Add it."
            raise InputError(Fault(message, "option", column=column))
        if database.is_view("option"):
            message = "The option table is a view, which cannot be set. Make it a table."
            raise InputError(Fault(message, "option"))
        if database.execute("select 1 from option where option_name = ?", [name]):
            statement = "update option set option_value = ? where option_name = ?"
        else:
            statement = (
                "insert into option (option_id, option_value, option_name) "
                "select coalesce(max(option_id + 0) + 1, 0), ?, ? from option"
            )
        database.execute(statement, [value or None, name])

    session.change(write)
