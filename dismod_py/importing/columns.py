"""Which column is what, its cells as values, and the rows that are left out."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dismod_py.common.arrays import NONE, Bools, Floats
from dismod_py.common.errors import InputError, UsageError, choose_from
from dismod_py.common.faults import show
from dismod_py.files.read_csv import Score, Sheet, cell_number, key_of
from dismod_py.files.text_column import TextColumn, first_rows, group_ids
from dismod_py.importing.cells import SheetCells
from dismod_py.importing.problems import Findings, Mend, counted, some_lines
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import (
    ROLE_OF,
    ROLES,
    TRUTHS,
    UNCOMPUTED,
    heading_key,
    is_error,
    measure_column,
    plain,
    without_interval,
)

_CELLS_NAMED = 3  # of the faulty ones in a column
_MOST_FAULTY = 50  # texts, after which the rest of a column is not read
_WITH_LIMITS = re.compile(r"[0-9.,% ]+[(\[][0-9.,% ]+(?:[-\u2013;]|to)[0-9.,% ]+[)\]]")
_FAULTY = "it has a fault"


def header_score(request: Request) -> Score:
    named = {*request.columns, *request.columns.values(), *request.nodes, *request.covariates}
    known = ROLE_OF.keys() | set(map(heading_key, named))

    def score(cells: list[str]) -> int:
        measured = {column for column in map(measure_column, cells) if column}
        return len(known.intersection(map(heading_key, cells))) + len(measured) // 2

    return score


def column_named(sheet: Sheet, name: str) -> int | None:
    for same in (str, key_of, plain):
        places = [k for k, heading in enumerate(sheet.header) if same(heading) == same(name)]
        if len(places) == 1:
            return places[0]
    if places:
        raise UsageError(f"{sheet.path} has more than one column {name!r}. Rename one.")
    # The limits that a column held beside its values are columns of their own by now.
    return column_named(sheet, bare) if (bare := without_interval(name)) != name else None


def role_named(word: str) -> tuple[str, str]:
    """The measure, or "" for all, and the role: of `mean`, or of `prevalence_cases`."""
    if plain(word) in ROLE_OF:
        return "", ROLE_OF[plain(word)]
    if column := measure_column(word):
        return column
    raise UsageError(f"--column cannot set {word!r}. {choose_from(word, ROLES)}")


def role_and_name(first: str, second: str) -> tuple[str, str]:
    """The two sides of --column may stand in either order."""
    swapped = plain(first) not in ROLE_OF and plain(second) in ROLE_OF
    return (second, first) if swapped and not re.search(r"[_ ]", first.strip()) else (first, second)


def roles_by_heading(
    cells: SheetCells, given: dict[str, int], claimed: set[int], findings: Findings
) -> dict[str, int]:
    """The `given` roles, and those that the other columns have by their headings."""
    sheet, roles = cells.sheet, dict(given)
    keys = [None if k in claimed else heading_key(text) for k, text in enumerate(sheet.header)]
    for role, names in ROLES.items():
        places = [k for name in names for k, key in enumerate(keys) if key == name]
        if role == "sample_size":
            places = [k for k in places if keys[k] != "population" or cells.has_numbers(k)]
        if not places or role in roles:
            continue
        first, *others = [k for k in places if not cells.missing(k).all()] or places
        if others and (role == "mean" or keys[first] == keys[others[0]]):
            one, other = sheet.header[first], sheet.header[others[0]]
            findings.refuse(
                f"{sheet.path} has the columns {one!r} and {other!r}, and either may be the "
                f"{role}. Remove one, or choose with --column {role}=NAME.",
                *([] if plain(one) == plain(other) else [Mend("columns", one, role)]),
            )
        roles[role] = first
    return roles


@dataclass(frozen=True)
class Reason:
    """Why a row is left out. It is `expected` if the row was never meant to be imported."""

    text: str
    expected: bool = False


class SheetColumns:
    """One reading of a sheet. A column is known by its position, and is `used` once it is read.

    A faulty cell is told to `findings` and its row set aside, so that the reading goes on.
    """

    def __init__(
        self, cells: SheetCells, roles: dict[str, int], request: Request, findings: Findings
    ) -> None:
        self.cells, self.sheet, self.roles = cells, cells.sheet, roles
        self.request, self.findings, self.notes = request, findings, findings.notes
        self.footnotes: list[str] = []
        self.used: set[int] = set()
        self.kept = np.ones(len(self.sheet), bool)
        self.reasons: dict[Reason, int] = {}
        self.reason_of_row = np.full(len(self.sheet), NONE, np.int32)

    def named(self, name: str) -> int | None:
        return column_named(self.sheet, name)

    def take(self, role: str, optional: bool = False) -> int | None:
        if (place := self.roles.get(role)) is not None:
            self.use(place, optional)
        return place

    def use(self, place: int, optional: bool = False) -> None:
        """A spreadsheet's error leaves its row out, unless the row can do without the cell."""
        if place in self.used:
            return
        self.used.add(place)
        column, heading = self.sheet.columns[place], self.sheet.header[place]
        if (rows := self.kept & self.cells.worded(place, UNCOMPUTED.__eq__)).any():
            self.findings.refuse(
                f"{self.sheet.path}, {self.sheet.where(int(rows.argmax()), heading)}: {heading} is "
                "a formula without a stored value. Open the file in a spreadsheet program, let it "
                "calculate, and save it."
            )
            self.leave_out(rows, _FAULTY)
        if (errors := self.kept & self.cells.worded(place, is_error)).any():
            outcome = "cells are taken as empty" if optional else "rows are left out"
            self.warn(
                errors,
                f"{heading} is {column[int(errors.argmax())]}, a spreadsheet's error. Those "
                f"{outcome}. Mend the formula.",
            )
            if not optional:
                reason = f"its {heading} is {{}}, an error"
                self.leave_out_by_cell(self.cells.worded(place, is_error), place, reason)

    def lacks(self, what: str, role: str, more: str = "", *mends: Mend) -> None:
        listed = ", ".join(map(show, filter(None, self.sheet.header[:30])))
        self.findings.headers.append(f"The header of {self.sheet.path} is taken to be: {listed}.")
        self.findings.refuse(
            f"{self.sheet.path} has no column for {what}. Name the column with --column "
            f"{role}=NAME{more}.",
            *mends,
        )

    def warn(self, rows: Bools, doubt: str) -> None:
        """One warning that names the file and the lines of the rows, if there are any."""
        if lines := self.sheet.lines[rows].tolist():
            self.findings.warnings.append(f"{self.sheet.path}, {some_lines(lines)}: {doubt}")

    def reject(self, rows: Bools, place: int, remedy: str, *mends: Mend) -> None:
        """Those of the rows that are kept make a problem, which is told by the first of them."""
        if count := int((rows := rows & self.kept).sum()):
            if count > 1:
                remedy += f" There are {counted(count, 'such row')}."
            with self.findings.collecting(*mends):
                self.sheet.reject(int(rows.argmax()), self.sheet.header[place], remedy)
            self.leave_out(rows, _FAULTY)

    def leave_out(self, rows: Bools, reason: str, expected: bool = False) -> None:
        """A row keeps its first reason."""
        if (rows := rows & self.kept).any():
            code = self.reasons.setdefault(Reason(reason, expected), len(self.reasons))
            self.reason_of_row[rows], self.kept = code, self.kept & ~rows

    def leave_out_by_cell(
        self, rows: Bools, place: int, reason: str, expected: bool = False
    ) -> None:
        """The reason has {} for the cell."""
        rows = rows & self.kept
        cells, (before, _, after) = self.sheet.columns[place].take(rows), reason.rpartition("{}")
        used, inverse = np.unique(cells.codes, return_inverse=True)
        reasons = (Reason(before + show(t) + after, expected) for t in cells.texts[used].tolist())
        codes = [self.reasons.setdefault(each, len(self.reasons)) for each in reasons]
        self.reason_of_row[rows], self.kept = np.array(codes, int)[inverse], self.kept & ~rows

    def texts(self, place: int) -> TextColumn:
        """Empty where a cell is missing, or its row is left out."""
        column = self.sheet.columns[place]
        blank = ~self.kept | self.cells.missing(place)
        codes = group_ids(np.where(blank, NONE, column.codes))
        texts = ("" if blank[row] else column[row] for row in first_rows(codes).tolist())
        return TextColumn.coded(texts, codes).respelled(str)

    def parsed(
        self, place: int, parse: Callable[[int, str], Any], values: NDArray[Any]
    ) -> NDArray[Any]:
        """Each row's value. `values` has one for each text, and `parse` replaces those that are
        NaN. It sees each text once, with its first row, and may raise an InputError."""
        column = self.sheet.columns[place]
        rows = np.flatnonzero(self.kept & ~self.cells.missing(place))
        rows = rows[np.isnan(values.reshape(len(values), -1)[:, 0])[column.codes[rows]]]
        first = first_rows(column.codes[rows])
        faulty, errors = np.zeros(len(values), bool), list[InputError]()
        for row in np.sort(rows[first[first < len(rows)]]).tolist():
            faulty[code := column.codes[row]] = True
            if len(errors) < _MOST_FAULTY:
                try:
                    values[code], faulty[code] = parse(row, column.texts[code]), False
                except InputError as error:
                    errors.append(error)
        for named in errors[:_CELLS_NAMED]:
            self.findings.refuse(named)
        if len(errors) > _CELLS_NAMED:
            self.findings.refuse(f"More cells of {self.sheet.header[place]} have such faults.")
        self.leave_out(faulty[column.codes], _FAULTY)
        values = values[column.codes]
        values[~self.kept] = np.nan
        return values

    def blanks(self, place: int, *shape: int) -> Floats:
        """A NaN, or several, for each text."""
        return np.full((len(self.sheet.columns[place].texts), *shape), np.nan)

    def refuse_cell(self, row: int, place: int, remedy: str) -> NoReturn:
        """For the functions that `parsed` calls."""
        self.sheet.reject(row, self.sheet.header[place], remedy)

    def number(self, row: int, place: int, text: str, count: bool = False) -> float:
        return cell_number(self.sheet, row, place, text, count)

    def numbers(self, place: int | None, count: bool = False, truths: bool = False) -> Floats:
        """NaN where a cell is missing. Words in place of a number leave their row out."""
        if place is None:
            return np.full(len(self.sheet), np.nan)

        def parse(row: int, text: str) -> float:
            if truths and plain(text) in TRUTHS:
                return TRUTHS[plain(text)]
            if place == self.roles.get("mean") and _WITH_LIMITS.fullmatch(text):
                remedy = (
                    "Give a plain number. If the brackets hold a 95% interval, end the heading "
                    "with (95% CI), and give no other column of uncertainty."
                )
                self.refuse_cell(row, place, remedy)
            return self.number(row, place, text, count) if re.search(r"\d", text) else np.inf

        values = self.parsed(place, parse, self.cells.plain_numbers(place).copy())
        if (worded := np.isinf(values)).any():
            self.leave_out_by_cell(worded, place, f"{self.sheet.header[place]} is {{}}, no number")
        return np.where(worded, np.nan, values)

    def spare(self, fits: Callable[[str, Floats], bool]) -> str | None:
        """The heading of the only column of numbers that has no role, and `fits` one."""
        headings = self.spares(fits)
        return headings[0] if len(headings) == 1 else None

    def spares(self, fits: Callable[[str, Floats], bool]) -> list[str]:
        headings = []
        for place, heading in enumerate(self.sheet.header):
            if heading and place not in self.used and place not in self.roles.values():
                numbers = self.cells.plain_numbers(place)[self.sheet.columns[place].codes]
                given = numbers[self.kept & ~self.cells.missing(place)]
                if len(given) and not np.isnan(given).any() and fits(plain(heading), given):
                    headings.append(heading)
        return headings
