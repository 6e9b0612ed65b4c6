"""Collects what is wrong with the tables, so that one run reports many faults."""

import math
from typing import Any

from dismod_py.common.errors import Fault, InputError

MAX_FAULTS = 20


def show(value: Any) -> str:
    """A cell as a message quotes it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "null"
    if isinstance(value, float):
        return f"{value:.15g}"
    text = repr(value) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


class Faults:
    def __init__(self) -> None:
        self._by_cell: dict[Any, Fault] = {}
        self.warnings: list[Fault] = []
        """Of what is not as it should be, but has a meaning that dismod_at accepts too."""

    def add(
        self, message: str, table: str | None, row: int | None = None, column: str | None = None
    ) -> None:
        """Record a fault, unless its cell already has one. Raises once there are MAX_FAULTS."""
        row = None if row is None else int(row)  # SQLite would store a numpy integer as a blob
        cell = message if row is None or column is None else (table, row, column)
        self._by_cell.setdefault(cell, Fault(message, table, row, column))
        if len(self._by_cell) >= MAX_FAULTS:
            self.raise_any()

    def _of_cell(self, table: str, row: int, column: str, value: Any, remedy: str) -> Fault:
        message = f"{table}.{column} is {show(value)} in row {row}. {remedy}"
        return Fault(message, table, int(row), column)

    def cell(self, table: str, row: int, column: str, value: Any, remedy: str) -> None:
        fault = self._of_cell(table, row, column, value, remedy)
        self.add(fault.message, table, fault.row, fault.column)

    def warn_of_cell(self, table: str, row: int, column: str, value: Any, remedy: str) -> None:
        self.warnings.append(self._of_cell(table, row, column, value, remedy))

    def clean(self, *tables: str) -> bool:
        """Whether these tables are free of faults so far, so that rules may build on them."""
        return not any(fault.table in tables for fault in self._by_cell.values())

    def raise_any(self) -> None:
        if self._by_cell:
            raise InputError(*self._by_cell.values())
