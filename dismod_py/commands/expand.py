"""`expand`: the model as twenty ordinary tables, in a new database."""

from pathlib import Path

from dismod_py.commands.session import Session
from dismod_py.database.building import Extras, refuse_existing, write_model
from dismod_py.database.inputs import read_inputs
from dismod_py.database.nine.model import NineTables
from dismod_py.errors import UsageError


def extra_columns(nine: NineTables) -> dict[str, Extras]:
    """The user's further columns, and the user's ids where the rows are numbered anew."""
    found: dict[str, Extras] = {}
    for name in ("node", "covariate", "data", "avgint"):
        written = nine.written[name]
        found[name] = written.extras() | ({f"c_{name}_id": written.ids} if name in nine.ids else {})
    return found


def run(session: Session, file: str, overwrite: bool) -> None:
    target = Path(file)
    if target.exists() and target.samefile(session.database.path):
        raise UsageError(f"{target} is the database that is expanded. Give another name.")
    refuse_existing(target, overwrite)
    with session.reading():
        tables = read_inputs(session.database).tables
    if tables.nine is None:
        raise UsageError(
            f"{session.database.path} has its smoothings already, so there is nothing to expand. "
            "Copy the file instead."
        )
    write_model(target, tables.tables, extra_columns(tables.nine), overwrite)
    session.reporter.note(f"expand: wrote {target}")
