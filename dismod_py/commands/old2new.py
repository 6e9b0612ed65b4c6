"""`old2new`. dismodpy reads old databases as they are; dismod_at needs this column."""

from dismod_py.common.errors import Fault, InputError
from dismod_py.workspace.session import Session


def run(session: Session) -> None:
    def add_column() -> None:
        columns = [name.lower() for name in session.database.columns("data")]
        if not columns:
            raise InputError(Fault("There is no data table to convert. Add it.", "data"))
        if "sample_size" in columns:
            message = "The data table has the column sample_size already, so old2new is not needed."
            raise InputError(Fault(message, "data", column="sample_size"))
        if session.database.is_view("data"):
            message = "data is a view, which can take no column. Add sample_size to its query."
            raise InputError(Fault(message, "data"))
        session.database.execute("alter table data add column sample_size integer")

    session.change(add_column)
