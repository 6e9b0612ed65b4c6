"""`import` and `expand` as Python calls."""

import os

from dismod_py.api.caller import Caller, DatabasePath
from dismod_py.commands.session import Session


def expand(database: DatabasePath, full: DatabasePath, *, overwrite: bool = False) -> None:
    """Write a model of nine tables as twenty ordinary ones, in the new database `full`."""
    from dismod_py.commands import expand as command

    with Session.read_only(database, Caller(progress=False)) as session:
        command.run(session, os.fspath(full), overwrite)
