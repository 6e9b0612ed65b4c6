"""The results that several of the CSV files show, and their formats."""

import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.numbers import parse_number
from dismod_py.inputs.tables import other_database_path
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import quote
from dismod_py.workspace import likelihood
from dismod_py.workspace.workspace import Workspace

CsvColumns = list[tuple[str, Sequence[Any]]]


def significant(values: Iterable[Any]) -> list[str]:
    """Five digits, right-aligned in 13 characters. Null is empty."""
    return ["" if value is None or math.isnan(value) else f"{value:13.5g}" for value in values]


def whole(values: Floats) -> list[int | None]:
    return [None if math.isnan(value) else int(value) for value in values.tolist()]


def _column_of(database: Database, table: str, column: str) -> list[Any]:
    present = column.lower() in map(str.lower, database.columns(table))
    selected, key = quote(column) if present else "null", quote(f"{table}_id")
    query = f"select {selected} from {quote(table)} order by {key} + 0"
    return [cell for (cell,) in database.execute(query)] if database.has(table) else []


class StoredResults:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.inputs = workspace, workspace.inputs
        for pair in [("fit_var", "fit_data_subset"), ("data_sim", "prior_sim")]:
            if any(map(workspace.has, pair)):
                for name in pair:
                    workspace.require(name)
        self.subset = likelihood.data_subset(workspace)
        self.fitted = workspace.has("fit_var")
        index = self._fitted_simulation()
        self.fitted_simulation = self.fitted and index is not None
        self.simulated: tuple[Floats, Floats] | None = None
        if self.fitted_simulation:
            self.simulated = likelihood.simulated_set(workspace, index or 0)
        elif workspace.has("data_sim"):
            values, means = likelihood.simulated_sets(workspace)
            index = index if index in range(len(values)) else 0
            self.simulated = (values[index], means[index]) if len(values) else None

    def _fitted_simulation(self) -> int | None:
        """The simulate index of the last fit that ended. One that failed wrote nothing."""
        last = last_begun = None
        for message in self.stored("log", "message"):
            words = str(message).split()
            if words[1:3] in (["fit", "fixed"], ["fit", "random"], ["fit", "both"]):
                last = words if words[0] == "end" else last
                last_begun = words if words[0] == "begin" else last_begun
        words = last or last_begun or []
        if not words and self.fitted:
            message = (
                "There is a fit_var table, but the log has no `begin fit` row. Run `fit` again."
            )
            raise InputError(Fault(message, "log"))
        index = parse_number(words[3]) if len(words) > 3 else None
        return None if index is None else int(index)

    def stored(self, table: str, column: str) -> list[Any]:
        """A column's cells as they are stored; null if there is no such column."""
        primary, nine = self.workspace.session.database, self.inputs.tables.nine
        if nine is not None and table in nine.written:
            written = nine.written[table]
            spelled = next((name for name in written.cells if name.lower() == column.lower()), None)
            return [None] * len(written) if spelled is None else list(written.cells[spelled])
        if table not in self.inputs.tables.shared:
            return _column_of(primary, table, column)
        path = other_database_path(primary, self.inputs.options)
        with closing(Database(path, read_only=True)) as other, other.reading():
            return _column_of(other, table, column)

    def names(self, table: str, ids: Ints, column: str | None = None) -> list[str | None]:
        texts = self.inputs.tables[table].texts[column or f"{table}_name"]
        return np.array([*texts, None], object)[ids].tolist()
