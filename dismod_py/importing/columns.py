"""Which column is what, its cells as numbers, and the rows that are left out."""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import NoReturn, TypeVar

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.common.errors import InputError, UsageError, choose_from
from dismod_py.common.faults import show
from dismod_py.files.read_csv import Score, Sheet, key_of
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import (
    ROLES,
    TRUTHS,
    is_missing,
    measure_of,
    plain,
    without_unit,
)

Value = TypeVar("Value")
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([\s'’][0-9]{3})+([.,][0-9]+)?")  # noqa: RUF001
_UNGROUPED = re.compile(r"[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,}))?|0\.[0-9]+")
_TELLING = re.compile(r"(?i)month|week|day|log|relative|of (the )?(estimate|mean)|\b(80|90|99)\b")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?"),
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?"),
}


def _heading(text: str) -> str:
    """Without a remark in brackets, as in `Age (years)`, unless that changes the meaning."""
    return plain(text if _TELLING.search(text) else re.sub(r"[(\[].*[)\]]", "", text))


def header_score(request: Request) -> Score:
    named = {*request.columns, *request.columns.values(), *request.nodes, *request.covariates}
    known = _ROLE_OF.keys() | set(map(_heading, named))
    return lambda cells: len(known.intersection(map(_heading, cells)))


class Columns:
    """A column is known by its position. `notes` collects what was understood."""

    def __init__(self, sheet: Sheet, request: Request) -> None:
        self.sheet, self.notes = sheet, list(sheet.notes)
        self.footnotes: list[str] = []
        self.used: set[int] = set()
        self.reasons: dict[int, str] = {}
        self.kept = np.ones(len(sheet), bool)
        self.roles: dict[str, int] = {}
        for role, name in request.columns.items():
            if plain(role) not in _ROLE_OF and plain(name) in _ROLE_OF:
                role, name = name, role
            if plain(role) not in _ROLE_OF:
                raise UsageError(f"--column cannot set {role!r}. {choose_from(role, ROLES)}")
            self.roles[_ROLE_OF[plain(role)]] = self.named(name)
        own = [name for name in request.covariates if _ROLE_OF.get(plain(name)) not in ("sex",)]
        claimed = {*self.roles.values(), *map(self.named, request.nodes)}
        claimed |= {self.named(name.partition(":")[0]) for name in own}
        headings = [None if k in claimed else _heading(own) for k, own in enumerate(sheet.header)]
        for role, names in ROLES.items():
            found = [k for name in names for k, own in enumerate(headings) if own == name]
            found = [k for k in found if not all(map(is_missing, sheet.cells(k)))] or found
            if found and role not in self.roles:
                self._refuse_rivals(role, found)
                self.roles[role] = found[0]

        if "mean" not in self.roles:
            self._find_values(claimed | {*self.roles.values()})

    def _find_values(self, taken: set[int]) -> None:
        """A heading such as `Prevalence (%)` or `Rate per 100,000`, if there is just one."""
        found = [
            place
            for place, text in enumerate(self.sheet.header)
            if place not in taken
            and (measure_of(text) or plain(without_unit(text)) in ROLES["mean"])
            and plain(text) not in ("deaths", "death")  # which are counts
        ]
        if len(found) == 1 and "measure" not in self.roles:
            self.roles["mean"] = found[0]

    def _refuse_rivals(self, role: str, found: list[int]) -> None:
        names = [self.sheet.header[k] for k in found[:2]]
        if len(names) > 1 and (role == "mean" or _heading(names[0]) == _heading(names[1])):
            raise InputError(
                f"{self.sheet.path} has the columns {names[0]!r} and {names[1]!r}, and either may "
                f"be the {role}. Remove one, or choose with --column {role}=NAME."
            )

    def named(self, name: str) -> int:
        header = self.sheet.header
        for same in (key_of, plain):
            if len(found := [k for k, own in enumerate(header) if same(own) == same(name)]) == 1:
                return found[0]
        remedy = "Rename one." if found else choose_from(name, filter(None, header))
        count = "more than one" if found else "no"
        raise UsageError(f"{self.sheet.path} has {count} column {name!r}. {remedy}")

    def take(self, role: str) -> int | None:
        if (place := self.roles.get(role)) is not None:
            self.used.add(place)
        return place

    def missing(self, what: str, role: str, more: str = "") -> NoReturn:
        listed = ", ".join(map(show, filter(None, self.sheet.header[:30])))
        raise InputError(
            f"{self.sheet.path} has no column for {what}. Its header is taken to be: {listed}. "
            f"Name the column with --column {role}=NAME{more}."
        )

    def reject(self, row: int, place: int, remedy: str) -> NoReturn:
        self.sheet.reject(int(row), self.sheet.header[place], remedy)

    def leave_out(self, rows: Bools, reason: str) -> None:
        """A row keeps its first reason."""
        self.reasons |= dict.fromkeys(np.flatnonzero(rows & self.kept).tolist(), reason)
        self.kept &= ~rows

    def leave_out_row(self, row: int, reason: str) -> None:
        if self.kept[row]:
            self.reasons[row], self.kept[row] = reason, False

    def parsed(self, place: int, parse: Callable[[int, str], Value], blank: Value) -> list[Value]:
        """`parse` sees each text once, with its first row. Rows that are left out are `blank`."""
        known: dict[str, Value] = {}
        found = []
        for row, (text, kept) in enumerate(zip(self.sheet.cells(place), self.kept, strict=True)):
            if kept and text not in known:
                known[text] = blank if is_missing(text) else parse(row, text)
            found.append(known[text] if kept else blank)
        return found

    def number(self, row: int, place: int, text: str, count: bool = False) -> float:
        """Digits may be grouped where that leaves no doubt. A percent sign is obeyed."""
        if _UNGROUPED.fullmatch(text):
            return float(text)
        text = unicodedata.normalize("NFKC", text) if re.search("[\\uff10-\\uff19]", text) else text
        if text.endswith("%"):
            return float(Decimal(repr(self.number(row, place, text[:-1].strip()))) / 100)
        if _SPACED.fullmatch(text):
            text = re.sub(r"[^0-9.,+-]", "", text)
        for mark, decimal in (",.", ".,"):
            certain = text.count(mark) > 1 or decimal in text
            if _GROUPED[mark].fullmatch(text) and (
                certain or (count and self.sheet.marks == {decimal})
            ):
                text = text.replace(mark, "").replace(decimal, ".")
                return float(text)
        return self.sheet.number(row, self.sheet.header[place], text)

    def numbers(self, place: int | None, count: bool = False) -> Floats:
        """NaN where a cell is missing. Words in place of a number leave their row out."""
        if place is None:
            return np.full(len(self.sheet), np.nan)

        def parse(row: int, text: str) -> float:
            if place == self.roles.get("hold_out") and plain(text) in TRUTHS:
                return TRUTHS[plain(text)]
            worded = not re.search(r"\d", text)
            return np.inf if worded else self.number(row, place, text, count)

        values, cells = np.array(self.parsed(place, parse, np.nan)), self.sheet.cells(place)
        for row in np.flatnonzero(np.isinf(values)).tolist():
            self.leave_out_row(row, f"{self.sheet.header[place]} is {show(cells[row])}, no number")
        return np.where(np.isinf(values), np.nan, values)
