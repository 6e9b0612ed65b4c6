"""From the files that people write to the frames that the database holds."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.arrays import Ints, Records
from dismod_py.common.errors import InputError, choose_from
from dismod_py.files.read_csv import Sheet, key_of, read_sheet, sheet_of_columns
from dismod_py.life_table.core.frames import ByAge, Frame
from dismod_py.life_table.tables import MSLT_INPUTS
from dismod_py.storage.schema import Column

Opener = Callable[[Sequence[str]], Sheet]
"""Reads a table that must have these columns."""

_PLAIN = {"cohorts": "cohort", **{n: n for n in ("all_cause", "chronic", "chronic_trend", "acute")}}
_COMPANIONS = ("prevalence", "rates", "mortality_rr", "disease_rr", "price")
_SUPPLIED = ("risk_factor", "source")


def files_in(folder: Path) -> dict[str, Opener]:
    try:
        paths = sorted(
            p for p in folder.iterdir() if p.suffix.lower() == ".csv" and p.name[0] not in ".~"
        )
    except OSError as error:
        raise InputError(
            f"{folder} cannot be read: {error.strerror}. Give a folder of CSV files."
        ) from None
    openers: dict[str, Opener] = {}
    for path in paths:
        if key_of(path.stem) in openers:
            raise InputError(f"{path} has the same name as another file there. Keep one.")
        openers[key_of(path.stem)] = partial(read_sheet, path)
    return openers


def tables_in(tables: Mapping[str, Any]) -> dict[str, Opener]:
    return {key_of(name): partial(sheet_of_columns, name, table) for name, table in tables.items()}


def cells_of(sheet: Sheet, column: Column, name: str | None = None) -> Records:
    name, rows = name or column.name, range(len(sheet))
    if column.type != "text":
        # An optional column is filled in throughout, or not at all.
        if column.nullable and not (sheet.has(name) and any(sheet.text(r, name) for r in rows)):
            return np.full(len(sheet), math.nan)
        return np.array([sheet.number(row, name) for row in rows], float)
    texts = [sheet.text(row, name) for row in rows]
    for row in (row for row, text in enumerate(texts) if not text):
        sheet.reject(row, name, "Give a name.")
    return np.array([key_of(text) for text in texts] if name == "sex" else texts, object)


class _Collector:
    """Stacks pieces of sheets into one frame, which can still name each cell's file and line."""

    def __init__(self, table: str, source: str) -> None:
        self.schema, self._source = MSLT_INPUTS[f"mslt_{table}"], source
        self._pieces: list[dict[str, Records]] = []
        self._origins: list[tuple[Sheet, int, dict[str, str]]] = []

    def required(self) -> list[str]:
        return [c.name for c in self.schema.columns if not c.nullable and c.name not in _SUPPLIED]

    def add(
        self, sheet: Sheet, renamed: dict[str, str], rows: Ints | None = None, **given: Any
    ) -> None:
        """`rows` of the sheet, by default all. `given` columns take the place of the sheet's."""
        rows, piece = np.arange(len(sheet)) if rows is None else rows, {}
        for column in self.schema.columns:
            if column.name in given or column.name in _SUPPLIED:
                values = np.array(
                    given.get(column.name), object if column.type == "text" else float
                )
                piece[column.name] = np.broadcast_to(values, len(rows))
            else:
                piece[column.name] = cells_of(sheet, column, renamed.get(column.name))[rows]
        self._pieces.append(piece)
        self._origins += [(sheet, row, renamed) for row in rows.tolist()]

    def _reject(self, row: int, column: str, remedy: str) -> NoReturn:
        sheet, own, renamed = self._origins[row]
        name = renamed.get(column, column)
        if sheet.has(name):
            sheet.reject(own, name, remedy)
        raise InputError(f"{sheet.path}: {remedy}")

    def frame(self) -> Frame:
        empty = {
            c.name: np.zeros(0, object if c.type == "text" else float) for c in self.schema.columns
        }
        columns = {
            k: np.concatenate([v, *(piece[k] for piece in self._pieces)]) for k, v in empty.items()
        }
        return Frame(self._source, columns, self._reject)


def value_columns(sheet: Sheet, *keys: str) -> list[str]:
    """The columns of a wide table that hold one state each."""
    return [name for name in sheet.header if name and key_of(name) not in keys]


def unknown_columns(sheet: Sheet, known: Sequence[str]) -> list[str]:
    """A sentence on each."""
    others = value_columns(sheet, *map(key_of, known))
    return [
        f"{sheet.path}: the column {name!r} is not known. {choose_from(name, known)}"
        for name in others
    ]


def _with_mortality_risks(shares: Sheet, risks: Sheet, state: str) -> dict[str, Any]:
    """The rows of `shares`, with their ages and one state's risks. The last row of each sex is
    repeated up to the last age of `risks`."""
    frame, own = side_table(risks, {"rr": state}), side_table(shares, {})
    rows, ages = np.arange(len(own)), own["age"]
    for sex, members in own.groups("sex").items():
        last = members[np.argmax(own["age"][members])]
        older = np.arange(own["age"][last], frame["age"][frame["sex"] == sex].max(initial=0)) + 1
        rows, ages = np.append(rows, np.full(len(older), last)), np.append(ages, older)
    whole = ages.astype(np.int64)
    found = ByAge(frame, np.arange(len(frame))).find(own["sex"][rows], whole, whole)
    return {"rows": rows, "age": ages, "mortality_rr": frame["rr"][found]}


class Reader:
    """`notes` says what was ignored, so that a misspelt name does not pass in silence."""

    def __init__(self, openers: dict[str, Opener]) -> None:
        self._openers, self.notes = dict(openers), list[str]()
        sources = {table: f"{stem}.csv" for stem, table in _PLAIN.items()}
        tables = (name.removeprefix("mslt_") for name in MSLT_INPUTS)
        self._into = {t: _Collector(t, sources.get(t, "A risk factor's file")) for t in tables}

    def _open(self, stem: str, required: Sequence[str], optional: Sequence[str] = ()) -> Sheet:
        sheet = self._openers.pop(stem)(required)
        self.notes += unknown_columns(sheet, [*required, *optional])
        return sheet

    def _plain(self, stem: str, table: str, **given: Any) -> None:
        if stem in self._openers:
            collector = self._into[table]
            optional = [column.name for column in collector.schema.columns]
            collector.add(self._open(stem, collector.required(), optional), {}, **given)

    def _risk_factor(self, name: str) -> None:
        shares = self._openers.pop(f"{name}_prevalence")(["sex", "age"])
        states = value_columns(shares, "sex", "age")
        delayed = f"{name}_rates" in self._openers or shares.has("quit_0")
        for suffix in ("disease_rr", "rates")[: 1 + delayed]:
            if f"{name}_{suffix}" not in self._openers:
                raise InputError(f"{shares.path} describes a risk factor. Add {name}_{suffix}.csv.")
        if len(states) < 2:
            raise InputError(
                f"{shares.path} needs a column for each of two or more states. Add them."
            )
        risks = None
        if delayed and f"{name}_mortality_rr" in self._openers:
            risks = self._open(f"{name}_mortality_rr", ["sex", "age", *states])
        for state in states:
            given = (
                _with_mortality_risks(shares, risks, state)
                if risks is not None
                else {"mortality_rr": math.nan}
            )
            given |= {"risk_factor": name, "state": key_of(state)}
            self._into["risk_share"].add(shares, {"share": state}, **given)
        if delayed:
            for suffix, table in {
                "rates": "flow",
                "disease_rr": "recovery",
                "price": "price",
            }.items():
                self._plain(f"{name}_{suffix}", f"risk_{table}", risk_factor=name)
        else:
            sheet = self._open(f"{name}_disease_rr", ["disease", "sex", "age", *states])
            for state in states:
                into = self._into["risk_category"]
                into.add(sheet, {"rr": state}, risk_factor=name, state=key_of(state))

    def frames(self) -> dict[str, Frame]:
        for stem in ("cohorts", "all_cause"):
            if stem not in self._openers:
                raise InputError(f"There is no {stem}.csv. Add it: every life table needs it.")
        for stem, table in _PLAIN.items():
            self._plain(stem, table)
        for name in [stem for stem in self._openers if stem.endswith("_prevalence")]:
            self._risk_factor(name.removesuffix("_prevalence"))
        expected = [*_PLAIN, *(f"NAME_{suffix}" for suffix in _COMPANIONS)]
        for stem in self._openers:
            self.notes.append(f"{stem}.csv is ignored. {choose_from(stem, expected)}")
        return {collector.schema.name: collector.frame() for collector in self._into.values()}


def side_table(sheet: Sheet, values: dict[str, str]) -> Frame:
    """A file that a scenario names: sex, age, perhaps year, and `values` (our name: the file's)."""
    columns = {
        "sex": cells_of(sheet, Column("sex", "text", "")),
        "age": cells_of(sheet, Column("age", "integer", "")),
        "year": cells_of(sheet, Column("year", "integer", "", nullable=True)),
    }
    columns |= {
        ours: cells_of(sheet, Column(theirs, "real", "")) for ours, theirs in values.items()
    }
    frame = Frame(
        str(sheet.path), columns, lambda r, c, why: sheet.reject(r, values.get(c, c), why)
    )
    frame.check_ranges()
    return frame
