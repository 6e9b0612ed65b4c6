"""`expand`: the model as twenty ordinary tables, in a new database."""

from pathlib import Path

from dismod_py.common.errors import UsageError
from dismod_py.common.faults import Faults
from dismod_py.inputs.nine_tables.written import Written
from dismod_py.inputs.read import read_inputs
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.building import Extras, refuse_existing, write_model
from dismod_py.storage.connection import Database
from dismod_py.workspace.session import Session


def _extra_columns(database: Database, tables: InputTables) -> dict[str, Extras]:
    """The user's further columns, and the user's ids where the rows are numbered anew."""
    extras: dict[str, Extras] = {}
    for name in ("node", "covariate", "data", "avgint"):
        written = tables.nine.written[name] if tables.nine else Written(database, name, Faults())
        renumbered = written.ids != list(range(len(written)))
        extras[name] = written.extras() | ({f"c_{name}_id": written.ids} if renumbered else {})
    return extras


def run(session: Session, file: str, overwrite: bool) -> None:
    target = Path(file)
    if target.exists() and target.samefile(session.database.path):
        raise UsageError(f"{target} is the database that is expanded. Give another name.")
    refuse_existing(target, overwrite)
    with session.reading():
        tables = read_inputs(session.database).tables
        extras = _extra_columns(session.database, tables)
    if tables.shared:
        raise UsageError(
            f"{session.database.path} reads tables from other_database, and has its smoothings "
            "already. There is nothing to expand."
        )
    write_model(target, tables.tables, extras, overwrite)
    session.reporter.note(f"expand: wrote {target}")
