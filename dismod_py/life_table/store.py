"""The mslt_ tables as frames, and back."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import Faults, show
from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.frames import Frame
from dismod_py.life_table.tables import MSLT_INPUTS, MSLT_RESULTS, MSLT_TABLES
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
        row_id = next((found for (found,) in session.database.execute(query, [int(row)])), int(row))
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


def joined(first: Frame, second: Frame, kept: Any) -> Frame:
    """All of `first`, and the `kept` rows of `second`."""
    rows = np.flatnonzero(kept)

    def reject(row: int, column: str, remedy: str) -> NoReturn:
        if row < len(first):
            first.reject(row, column, remedy)
        second.reject(rows[row - len(first)], column, remedy)

    columns = {
        name: np.concatenate([values, second[name][rows]]) for name, values in first.columns.items()
    }
    return Frame(first.source, columns, reject)


def is_one_of(frame: Frame, diseases: Iterable[str]) -> Any:
    keys = set(map(key_of, diseases))
    return np.array([key_of(name) in keys for name in frame["disease"]], bool)
