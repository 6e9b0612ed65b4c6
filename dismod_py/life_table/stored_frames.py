"""The mslt_ tables as frames, and back."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.arrays import Bools
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import Faults, show
from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.input_frames import Frame
from dismod_py.life_table.mslt_schema import MSLT_INPUTS, MSLT_RESULTS, MSLT_TABLES
from dismod_py.storage.schema import quote
from dismod_py.storage.tables import changed_since, read_table
from dismod_py.workspace.session import Session


def read_frame(session: Session, name: str) -> Frame:
    """Call this while reading."""
    faults, schema = Faults(), MSLT_TABLES[name]
    table = read_table(session.database, schema, faults, gaps=True)
    faults.raise_any()
    texts = {column: np.array(cells, object) for column, cells in table.texts.items()}
    if "sex" in texts:
        texts["sex"] = np.array([sex and key_of(sex) for sex in texts["sex"]], object)
    columns = {c.name: texts[c.name] if c.name in texts else table[c.name] for c in schema.columns}

    def reject(row: int, column: str, remedy: str) -> NoReturn:
        query = f"select {quote(schema.key)} from {quote(name)} order by 1 limit 1 offset ?"
        row_id = next((key for (key,) in session.database.execute(query, [int(row)])), int(row))
        message = f"{name}.{column} is {show(columns[column][row])} in row {row_id}. {remedy}"
        raise InputError(Fault(message, name, row_id, column))

    if name in MSLT_INPUTS:
        session.guard(partial(changed_since, session.database, table))
    return Frame(f"The {name} table", columns, reject)


def write_rows(session: Session, name: str, rows: Iterable[Sequence[Any]]) -> None:
    numbered = ((index, *row) for index, row in enumerate(rows))
    session.change(partial(session.database.replace, MSLT_TABLES[name], numbered))


def write_inputs(session: Session, frames: dict[str, Frame]) -> None:
    """The results of an earlier run go, since they no longer follow from the inputs."""
    for name, frame in frames.items():
        columns = (frame[column.name].tolist() for column in MSLT_INPUTS[name].columns)
        write_rows(session, name, zip(*columns, strict=True))
    for name in MSLT_RESULTS:
        session.drop(name)


def is_one_of(frame: Frame, diseases: Iterable[str]) -> Bools:
    keys = set(map(key_of, diseases))
    return np.array([key_of(name) in keys for name in frame["disease"]], bool)


def select(frame: Frame, **wanted: str | None) -> Frame:
    """The rows that have these texts. None or "" selects those that have none."""
    chosen = np.ones(len(frame), bool)
    for column, text in wanted.items():
        chosen &= frame[column] == (text or None)
    return frame.take(np.flatnonzero(chosen))
