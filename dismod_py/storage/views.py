"""Views of fit_var and predict with names. Call these inside a transaction.

While any view refers to a missing table or column, SQLite refuses every `alter table` in the file,
and a rename rewrites the views that use the old name. Clients drop and rename results and inputs at
will. So a view refers only to two tables of its own: the names, and a copy of the result.

A copy must never outlive its original. Triggers on the original empty it at the first edit, and the
view has rows only while those triggers are on a table of the original's name, which ends when that
is dropped or renamed. The triggers name no column, so they hinder no change of columns either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dismod_py.storage.connection import Database
from dismod_py.storage.schema import TABLES, Column, Schema, quote

_EDITS = ("insert", "update", "delete")
_MOST_ROWS = 200_000


def vectors_shown(rows_each: int) -> int:
    """How many samples a view has room for. A copy of millions of rows would slow `predict`."""
    return max(_MOST_ROWS // max(rows_each, 1), 1)


@dataclass(frozen=True)
class View:
    table: str
    key: str  # the table's column that says which row of names applies

    @property
    def name(self) -> str:
        return f"{self.table}_named"

    @property
    def _copy(self) -> str:
        return f"dismodpy_{self.table}_copy"

    @property
    def _names(self) -> str:
        return f"dismodpy_{self.table}_names"

    def _trigger(self, edit: str) -> str:
        return f"dismodpy_{self.table}_{edit}"

    def empty(self, database: Database) -> None:
        """For when the table is dropped. A view whose own tables a client took goes too."""
        if not (database.has(self._copy) and database.has(self._names)):
            self._drop(database)
            return
        for table in (self._copy, self._names):
            database.execute(f"delete from {table}")

    def _drop(self, database: Database) -> None:
        """A user's own table or view of the same name stays."""
        ours = "select 1 from sqlite_master where type = 'view' and name = ? and instr(sql, ?)"
        if database.execute(ours, [self.name, self._trigger("update")]):
            database.drop(self.name)
        for edit in _EDITS:
            database.execute(f"drop trigger if exists {self._trigger(edit)}")
        database.drop(self._copy)
        database.drop(self._names)

    def create(
        self, database: Database, ids: Sequence[int], names: Mapping[str, Sequence[Any]]
    ) -> None:
        """Once the table is written. `names` has columns with a cell for each of `ids`."""
        self._drop(database)
        taken = "select 1 from sqlite_master where name = ? collate nocase and type != 'trigger'"
        if database.execute(taken, [self.name]):
            return
        original = TABLES[self.table]
        size = len(ids) * vectors_shown(len(ids))
        database.execute(replace(original, name=self._copy).sql())
        database.execute(f"insert into {self._copy} select * from {self.table} limit ?", [size])
        own = [column.name for column in original.columns]
        keys = [original.key, f"{self._copy}_id", f"{self._names}_id"]
        headings = _distinct(list(names), [*keys, *own])
        schema = Schema(self._names, "", tuple(Column(heading, "", "") for heading in headings))
        database.replace(schema, zip(ids, *names.values(), strict=True))
        for edit in _EDITS:
            database.execute(
                f"create trigger {self._trigger(edit)} after {edit} on {self.table} "
                f"begin delete from {self._copy}; end"
            )
        key = f"{self._copy}_id" if self.key == original.key else self.key
        shown = ", ".join([f"{self._copy}_id as {original.key}", *map(quote, headings), *own])
        database.execute(
            f"create view {self.name} as select {shown} "
            f"from {self._copy} cross join {self._names} on {self._names}_id = {key} "
            "where exists (select 1 from sqlite_master "
            f"where name = '{self._trigger('update')}' and tbl_name = '{self.table}')"
        )


def _distinct(headings: list[str], taken: list[str]) -> list[str]:
    """Covariates head columns, and SQL's names ignore case and cannot hold a NUL."""
    chosen: list[str] = []
    for heading in (heading.replace("\0", " ") for heading in headings):
        while heading.lower() in map(str.lower, (*taken, *chosen)):
            heading = f"x_{heading}"
        chosen.append(heading)
    return chosen


VIEWS = {view.table: view for view in (View("fit_var", "fit_var_id"), View("predict", "avgint_id"))}
