"""Copies of fit_var and predict with names, for browsing. Call these inside a transaction.

Each is one plain table, on which nothing else of ours depends. A view or a trigger would keep it
up to date, but SQLite refuses every `alter table` in a file while a view refers to a missing table,
and every edit of a table while its trigger does; and clients drop and rename tables at will.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dismod_py.storage.connection import ATTACHED, Database
from dismod_py.storage.schema import TABLES, quote

_MOST_ROWS = 50_000
_MARK = "/* a copy, which dismodpy replaces */"  # SQLite keeps a comment in a table's definition


def vectors_shown(rows_each: int) -> int:
    """How many samples a copy has room for. One of millions of rows would slow `predict`."""
    return max(_MOST_ROWS // max(rows_each, 1), 1)


@dataclass(frozen=True)
class NamedCopy:
    table: str
    key: str  # the table's column that says which row of names applies

    @property
    def name(self) -> str:
        return f"{self.table}_named"

    def _is(self, database: Database, kind: str, mark: str) -> bool:
        query = "select 1 from sqlite_master where type = ? and name = ? and instr(sql, ?)"
        return bool(database.execute(query, [kind, self.name, mark]))

    def _define(self, database: Database, columns: Mapping[str, str]) -> None:
        declared = ", ".join(f"{quote(name)} {kind}" for name, kind in columns.items())
        database.execute(f"create table {self.name} ({_MARK} {declared})")

    def _retire_view(self, database: Database) -> None:
        """Earlier releases wrote a view, over two tables that three triggers looked after."""
        prefix = f"dismodpy_{self.table}"
        helpers = [f"{prefix}_copy", f"{prefix}_names"]
        if self._is(database, "view", f"{prefix}_update"):
            columns = database.columns(self.name) if all(map(database.has, helpers)) else {}
            database.drop(self.name)
            if columns:  # a user's view may read it
                self._define(database, dict.fromkeys(columns, ""))
        for edit in ("insert", "update", "delete"):
            database.execute(f"drop trigger if exists {prefix}_{edit}")
        for helper in helpers:
            database.drop(helper)

    def empty(self, database: Database) -> None:
        """For when the original is dropped or changed."""
        self._retire_view(database)
        if self._is(database, "table", _MARK):
            database.execute(f"delete from {self.name}")

    def create(
        self, database: Database, ids: Sequence[int], names: Mapping[str, Sequence[Any]]
    ) -> None:
        """Once the original is written. `names` has columns with a cell for each of `ids`."""
        self._retire_view(database)
        attached = database.execute(ATTACHED, [self.name])
        if self._is(database, "table", _MARK):
            database.drop(self.name)
        taken = "select 1 from sqlite_master where name = ? collate nocase and type != 'trigger'"
        if database.execute(taken, [self.name]):  # by the user
            return
        original = TABLES[self.table]
        values = {column.name: column.type for column in original.columns}
        headings = _distinct(list(names), [original.key, *values])
        self._define(
            database, {original.key: "integer primary key", **dict.fromkeys(headings, ""), **values}
        )
        places = [f"name_{k}" for k in range(len(headings))]
        labels = "temp.dismodpy_names"
        database.execute(f"create table {labels} (id integer primary key, {', '.join(places)})")
        database.insert(labels, 1 + len(places), zip(ids, *names.values(), strict=True))
        database.execute(
            f"insert into {self.name} select {', '.join([original.key, *places, *values])} "
            f"from {self.table} cross join {labels} on id = {self.key} limit ?",
            [len(ids) * vectors_shown(len(ids))],
        )
        database.execute(f"drop table {labels}")
        database.reattach(attached)


def _distinct(headings: list[str], taken: list[str]) -> list[str]:
    """Covariates head columns, and SQL's names ignore case and cannot hold a NUL."""
    chosen: list[str] = []
    for heading in (heading.replace("\0", " ") for heading in headings):
        while heading.lower() in map(str.lower, (*taken, *chosen)):
            heading = f"x_{heading}"
        chosen.append(heading)
    return chosen


NAMED_COPIES = {
    "fit_var": NamedCopy("fit_var", "fit_var_id"),
    "predict": NamedCopy("predict", "avgint_id"),
}
