"""A table as a user wrote it: with any ids or none, and with names in place of ids."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, choose_from
from dismod_py.common.faults import Faults
from dismod_py.common.numbers import parse_number
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import Column, quote
from dismod_py.storage.tables import _numbers, _texts


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def as_id(cell: Any) -> int | None:
    number = parse_number(cell) if isinstance(cell, str) else cell
    if isinstance(number, int | float) and abs(number) < 2**53 and number == int(number):
        return int(number)
    return None


class Written:
    """Rows come in the order of their ids. Without ids, a row's id is its position from 0."""

    def __init__(self, database: Database, name: str, faults: Faults, keyed: bool = True) -> None:
        self.name, self._faults = name, faults
        self.types = database.columns(name)
        self._spellings = {heading.strip().casefold(): heading for heading in self.types}
        self.used: dict[str, str] = {}
        """The user's column behind each of ours that has been read."""
        self.taken: set[str] = set()
        self.as_read = self.rows_in(database)
        rows, key = self.as_read, self.find(f"{name}_id") if keyed else None
        cells = [row[list(self.types).index(key)] for row in rows] if key else []
        self.has_ids = not all(map(is_blank, cells))
        self.ids = list(range(len(rows)))
        if self.has_ids:
            self.ids, order = self._checked_ids(cells)
            rows = [rows[position] for position in order]
        columns = zip(*rows, strict=True) if rows else [()] * len(self.types)
        self.cells: dict[str, Sequence[Any]] = dict(zip(self.types, columns, strict=True))

    def rows_in(self, database: Database) -> list[Any]:
        # Without `not indexed`, an index that covers every column would decide the order.
        query = f"select * from {quote(self.name)} not indexed"
        return database.execute(query) if database.has(self.name) else []

    def _checked_ids(self, cells: list[Any]) -> tuple[list[int], list[int]]:
        positions: dict[int, int] = {}
        for position, cell in enumerate(cells):
            number = as_id(cell)
            if number is None or number < 0 or positions.setdefault(number, position) != position:
                message = (
                    f"{self.name}.{self.name}_id is {'null' if cell is None else repr(cell)} in "
                    f"row {position + 1} from the top. Give each row a whole number of its own, "
                    "of at least 0, or remove the column."
                )
                self._faults.add(message, self.name, column=f"{self.name}_id")
                self._faults.raise_any()
        ids = sorted(positions)
        return ids, [positions[number] for number in ids]

    def __len__(self) -> int:
        return len(self.ids)

    def has(self, name: str) -> bool:
        return name.strip().casefold() in self._spellings

    def ignore(self) -> None:
        """From now on it has no rows."""
        self.ids = []

    def spelling(self, name: str) -> str:
        return self._spellings[name.strip().casefold()]

    def find(self, *names: str) -> str | None:
        """The user's spelling of the first of these columns that is there."""
        for name in filter(self.has, names):
            heading = self.spelling(name)
            self.taken.add(heading)
            return heading
        return None

    def _cells(self, column: Column, *others: str) -> Sequence[Any]:
        heading = self.find(column.name, *others)
        if heading is not None:
            self.used[column.name] = heading
            return self.cells[heading]
        if len(self) and not column.nullable:
            message = f"The {self.name} table has no column {column.name}. Add it."
            self._faults.add(message, self.name, column=column.name)
            self._faults.raise_any()
        return [None] * len(self)

    def numbers(self, column: Column, *others: str) -> Floats:
        """`others` are further names that the column may have."""
        return _numbers(self.name, column, self._cells(column, *others), self._faults)

    def texts(self, column: Column, *others: str) -> list[str | None]:
        cells = [c.strip() if isinstance(c, str) else c for c in self._cells(column, *others)]
        return _texts(self.name, column, cells, self._faults)

    def extras(self) -> dict[str, Sequence[Any]]:
        """The columns that nothing has read."""
        return {
            heading: cells for heading, cells in self.cells.items() if heading not in self.taken
        }


class UserFaults(Faults):
    """Names a fault's row by the user's id, and its column and value as the user wrote them."""

    def __init__(self) -> None:
        super().__init__()
        self.written: dict[str, Written] = {}

    def _of_cell(self, table: str, row: int, column: str, value: Any, remedy: str) -> Fault:
        if table in self.written and row < len(written := self.written[table]):
            if column in written.used:
                column = written.used[column]
                value = written.cells[column][row]
            row = written.ids[row]
        return super()._of_cell(table, row, column, value, remedy)


class Names:
    """The rows of a table, by name or by id. A name in `addable` gets a row when first used."""

    def __init__(
        self, table: str, names: list[str], ids: Sequence[int] | None, addable: Sequence[str] = ()
    ) -> None:
        self.table, self.names, self._addable = table, names, addable
        self.by_id = None if ids is None else {user_id: row for row, user_id in enumerate(ids)}
        self._exact = {name: row for row, name in enumerate(names)}
        self._folded: dict[str, list[str]] = {}
        for name in dict.fromkeys([*names, *addable]):
            self._folded.setdefault(name.casefold(), []).append(name)

    def extend(self, names: Sequence[str]) -> None:
        for name in names:
            self._exact[name], self._folded[name.casefold()] = len(self.names), [name]
            self.names.append(name)

    def add_alias(self, alias: str, row: int) -> None:
        """A further name of a row, unless another has it."""
        self._folded.setdefault(alias.casefold(), [self.names[row]])

    def _named(self, cell: Any) -> int | None:
        name = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
        if name not in self._exact:
            alike = self._folded.get(name.casefold(), [])
            if len(alike) != 1:
                return None
            if (name := alike[0]) not in self._exact:
                self._exact[name] = len(self.names)
                self.names.append(name)
        return self._exact[name]

    def _row(self, cell: Any, holds: str) -> int | str:
        """A row, or the remedy. The column `holds` ids, names or either."""
        number = None if holds == "names" else as_id(cell)
        named = None if holds == "ids" and number is not None else self._named(cell)
        numbered = (self.by_id or {}).get(number) if number is not None else None
        if named is not None and numbered not in (None, named):
            return (
                f"That is the name of one {self.table} and the id of another. "
                "Use a column whose name ends in _name or _id."
            )
        if (row := numbered if named is None else named) is not None:
            return row
        if number is None:
            known = [*self.names, *self._addable]
            return f"There is no such {self.table}. {choose_from(str(cell), known)}"
        if self.by_id is None:
            return f"The {self.table} table has no {self.table}_id. Add it, or give a name here."
        return f"The {self.table} table has no row with that id. Give one of its ids, or a name."

    def _are_ids(self, cells: list[Any]) -> bool:
        return all(not isinstance(cell, str) and cell in (self.by_id or ()) for cell in cells)

    def rows(self, source: Written, faults: Faults, stem: str = "", bare: bool = True) -> Floats:
        """The row that each row of `source` refers to, in STEM_id, STEM_name or the `bare` STEM."""
        ours, stem = stem or f"{self.table}_id", stem or self.table
        positions = np.full(len(source), np.nan)
        for name, holds in [(f"{stem}_id", "ids"), (f"{stem}_name", "names"), (stem, "either")]:
            if (name == stem and not bare) or (heading := source.find(name)) is None:
                continue
            distinct = [cell for cell in dict.fromkeys(source.cells[heading]) if not is_blank(cell)]
            if distinct or ours not in source.used:
                source.used[ours] = heading
            if ours == "parent" and holds == "either" and self._are_ids(distinct):
                holds = "ids"  # as in dismod_at, even if nodes have numbers for names
            if self.by_id is None and holds != "names" and 0 in map(as_id, distinct):
                # Only an id of 0 shows that rows are not counted from 1.
                self.by_id = {row: row for row in range(len(self.names))}
            meanings = {cell: self._row(cell, holds) for cell in distinct}
            if np.isnan(positions).all() and all(isinstance(m, int) for m in meanings.values()):
                positions = np.array(list(map(meanings.get, source.cells[heading])), float)
                continue
            for row, cell in enumerate(source.cells[heading] if distinct else ()):
                meaning = meanings.get(cell)
                if isinstance(meaning, int) and positions[row] >= 0 and positions[row] != meaning:
                    other = self.names[int(positions[row])]
                    meaning = f"Another column of the row gives {other!r}. Make them agree."
                if isinstance(meaning, str):
                    faults.cell(source.name, row, ours, cell, meaning)
                elif meaning is not None:
                    positions[row] = meaning
        return positions
