"""From the files that people write to the frames that the database holds."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.errors import InputError, choose_from
from dismod_py.files.read_csv import Sheet, key_of, read_sheet
from dismod_py.life_table.core.file_rows import (
    Layout,
    other_columns,
    read_rows,
    sheet_of_table,
    unknown_columns,
)
from dismod_py.life_table.core.input_frames import (
    COSTS,
    RANGES,
    TREND_RANGES,
    ByAge,
    FaultList,
    Frame,
    stacked,
)
from dismod_py.life_table.mslt_schema import MSLT_INPUTS

Opener = Callable[[Sequence[str]], Sheet]
"""Reads a table that must have these columns."""

_WIDTH_OF_95_PERCENT = 3.919927969080108  # in standard errors


def _with_standard_errors(risks: Frame) -> Frame:
    """From a 95% interval, where the file gives one."""
    lower, upper, given = risks.get("rr_lower"), risks.get("rr_upper"), risks.get("rr_se")
    bounded = ~np.isnan(lower) | ~np.isnan(upper)
    around = (lower <= risks["rr"]) & (risks["rr"] <= upper)
    risks.require(around | ~bounded, "rr", "Give an rr_lower below it, and an rr_upper above it.")
    risks.require(np.isnan(given) | ~bounded, "rr_se", "Give it or an interval, not both.")
    with np.errstate(all="ignore"):
        implied = np.log(upper / lower) / _WIDTH_OF_95_PERCENT
    return risks.with_columns(rr_se=np.where(bounded, implied, given))


_WHO = ("sex", "age")
_OF_DISEASE = ("disease", *_WHO)
_ANYONE = (*_WHO, "stratum")
LAYOUTS = {
    "cohorts": Layout((*_WHO, "population"), ["stratum"]),
    "births": Layout(("sex", "year", "births"), ["stratum"]),
    "all_cause": Layout(
        (*_WHO, "acmr", "yld_rate"),
        ("year", "acmr_trend", "acmr_apc", "cost_per_year", "cost_last_year", "stratum"),
    ),
    "chronic": Layout(
        (*_OF_DISEASE, "incidence", "case_fatality", "prevalence", "disability_rate"),
        ("remission", *COSTS, "stratum"),
    ),
    "chronic_trend": Layout(
        ["disease"], ("incidence", "remission", "case_fatality", *_ANYONE), TREND_RANGES
    ),
    "acute": Layout(
        (*_OF_DISEASE, "mortality", "disability_rate"), ("incidence", *COSTS, "stratum")
    ),
    "disease_costs": Layout(["disease"], (*COSTS, *_ANYONE)),
}
_TABLE_OF = {"cohorts": "cohort", "births": "birth", "disease_costs": "disease_cost"}
_FLOWS = Layout((*_WHO, "uptake", "cessation"), ("uptake_decline", "price_elasticity", "stratum"))
_RECOVERY = Layout((*_OF_DISEASE, "rr_current", "rr_quit", "decay", "rr_final"), ["stratum"])
_PRICES = Layout(("year", "price"))
_EXPOSURE = Layout((*_WHO, "mean", "sd"), ("height", "year", "stratum"))
_RELATIVE_RISKS = Layout(
    ("disease", "rr"),
    ("rr_se", "rr_lower", "rr_upper", "exposure", *_ANYONE),
    derive=_with_standard_errors,
)
_COMPANIONS = ("prevalence", "rates", "mortality_rr", "disease_rr", "price", "relative_risks")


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
    return {key_of(name): partial(sheet_of_table, name, table) for name, table in tables.items()}


def empty_frame(table: str, source: str) -> Frame:
    def reject(row: int, column: str, remedy: str) -> NoReturn:
        raise InputError(f"{source}: {remedy}")

    columns = MSLT_INPUTS[table].columns
    empty = {c.name: np.zeros(0, object if c.type == "text" else float) for c in columns}
    return Frame(source, empty, reject)


def by_state(keys: Sequence[str], states: Sequence[str], kind: str, *optional: str) -> Layout:
    """A wide table, with a column of the given kind for each state."""
    ranges = RANGES | dict.fromkeys(states, RANGES[kind])
    return Layout((*keys, *states), ("stratum", *optional), ranges)


def _with_mortality_risks(shares: Frame, risks: Frame, states: Sequence[str]) -> Frame:
    """The shares, with each state's risk of death. Their last row for each sex is repeated up to
    the last age of `risks`."""
    rows, ages = np.arange(len(shares)), shares["age"]
    for (_, sex), members in shares.members().items():
        last = members[np.argmax(shares["age"][members])]
        older = np.arange(shares["age"][last], risks["age"][risks["sex"] == sex].max(initial=0)) + 1
        rows, ages = np.append(rows, np.full(len(older), last)), np.append(ages, older)
    shares, whole = shares.take(rows).with_columns(age=ages), ages.astype(np.int64)
    of_risks = ByAge(risks).find(shares.members(), whole, whole)
    return shares.with_columns(**{f"{state} risk": risks[state][of_risks] for state in states})


class FolderReader:
    """`notes` says what was ignored, so that a misspelt name does not pass in silence. `faults`
    holds the wrong values, to which `checked_inputs` adds what it finds."""

    def __init__(
        self,
        openers: dict[str, Opener],
        linked: Collection[str] = (),
        kept: Mapping[str, Frame] | None = None,
    ) -> None:
        """`linked` diseases are in the database. `kept` frames stand in for files, by name."""
        self._openers, self._diseases = dict(openers), {key_of(name): name for name in linked}
        self.notes, self.faults = list[str](), FaultList()
        self._sexes: list[str] = []
        files = {f"mslt_{_TABLE_OF.get(stem, stem)}": f"{stem}.csv" for stem in LAYOUTS}
        self._pieces = {
            table: [empty_frame(table, files.get(table, "A risk factor's file"))]
            for table in MSLT_INPUTS
        }
        self._kept = dict(kept or {})

    def _add(self, table: str, frame: Frame) -> None:
        self._pieces[f"mslt_{table}"].append(frame)

    def _rows(self, sheet: Sheet, layout: Layout) -> Frame:
        self.notes += unknown_columns(sheet, layout)
        return read_rows(sheet, layout, self._sexes, self.faults)

    def _read(self, stem: str, layout: Layout) -> Frame:
        return self._rows(self._openers.pop(stem)(layout.telling), layout)

    def _plain(self, stem: str) -> None:
        frame = self._kept[stem] if stem in self._kept else self._read(stem, LAYOUTS[stem])
        priced = ~np.isnan([frame.get(name) for name in COSTS]).all(axis=0)
        if stem == "cohorts":
            self._sexes = sorted(set(frame["sex"]))
        if stem == "chronic":
            frame = frame.with_columns(remission=np.nan_to_num(frame.get("remission")))
        if stem in ("chronic", "acute"):
            self._diseases |= {key_of(name): name for name in frame.groups("disease")}
            self._add("disease_cost", frame.take(np.flatnonzero(priced)))
        self._add(_TABLE_OF.get(stem, stem), frame)

    def _shares(self, name: str) -> None:
        """A risk factor with categories, or with delayed recovery."""
        sheet = self._openers.pop(f"{name}_prevalence")(["sex"])
        states = other_columns(sheet, Layout(_ANYONE))
        delayed = f"{name}_rates" in self._openers or sheet.has("quit_0")
        for suffix in ("disease_rr", "rates") if delayed else ("disease_rr",):
            if f"{name}_{suffix}" not in self._openers:
                raise InputError(f"{sheet.path} describes a risk factor. Add {name}_{suffix}.csv.")
        if len(states) < 2:
            raise InputError(
                f"{sheet.path} needs a column for each of two or more states. Add them."
            )
        shares = self._rows(sheet, by_state(_WHO, states, "share")).with_columns(risk_factor=name)
        if delayed and f"{name}_mortality_rr" in self._openers:
            risks = self._read(f"{name}_mortality_rr", by_state(_WHO, states, "rr"))
            shares = _with_mortality_risks(shares, risks, states)
        for state in states:
            of_state = shares.renamed({"share": state}).with_columns(
                state=key_of(state), mortality_rr=shares.get(f"{state} risk")
            )
            self._add("risk_share", of_state)
        if delayed:
            files = {"rates": "flow", "disease_rr": "recovery", "price": "price"}
            for (suffix, table), layout in zip(
                files.items(), (_FLOWS, _RECOVERY, _PRICES), strict=True
            ):
                if f"{name}_{suffix}" in self._openers:
                    frame = self._read(f"{name}_{suffix}", layout)
                    self._add(f"risk_{table}", frame.with_columns(risk_factor=name))
            return
        risks = self._read(f"{name}_disease_rr", by_state(_OF_DISEASE, states, "rr"))
        for state in states:
            labels = {"risk_factor": name, "state": key_of(state)}
            self._add("risk_category", risks.renamed({"rr": state}).with_columns(**labels))

    def _relative_risks(self, stem: str, name: str) -> None:
        """Those of a continuous exposure, or of having a disease."""
        if name in self._openers:
            exposure = self._read(name, _EXPOSURE)
            if not len(exposure):
                raise InputError(f"{exposure.source} has no rows. Add them.")
            self._add("risk_exposure", exposure.with_columns(risk_factor=name))
        elif name not in self._diseases:
            del self._openers[stem]
            self.notes.append(
                f"{stem}.csv is ignored. Add {name}.csv with the exposure's mean and sd; or, if "
                f"{name} is a disease, load or link it first."
            )
            return
        risks = self._read(stem, _RELATIVE_RISKS)
        names = risks.groups("disease")
        if absent := [disease for disease in names if key_of(disease) not in self._diseases]:
            self.notes.append(
                f"{risks.source}: the life table has no disease {', '.join(map(repr, absent))}, "
                f"so those rows have no effect. Its diseases are: "
                f"{', '.join(sorted(self._diseases.values())) or 'none'}."
            )
        self._add("risk_relative", risks.with_columns(risk_factor=name))

    def frames(self) -> dict[str, Frame]:
        for stem in ("cohorts", "all_cause"):
            if stem not in self._openers and stem not in self._kept:
                raise InputError(f"There is no {stem}.csv. Add it: every life table needs it.")
        steps = [partial(self._plain, s) for s in LAYOUTS if s in self._openers or s in self._kept]
        for stem in self._openers:
            if stem.endswith("_prevalence"):
                steps.append(partial(self._shares, stem.removesuffix("_prevalence")))
            elif stem.endswith("_relative_risks"):
                name = stem.removesuffix("_relative_risks")
                steps.append(partial(self._relative_risks, stem, name))
        unread = len(steps)
        for step in steps:
            with self.faults.gathering():
                step()
                unread -= 1
        if unread:
            self.faults.raise_any()
        expected = [*LAYOUTS, *(f"NAME_{suffix}" for suffix in _COMPANIONS)]
        for stem in self._openers:
            self.notes.append(f"{stem}.csv is ignored. {choose_from(stem, expected)}")
        return {table: stacked(pieces) for table, pieces in self._pieces.items()}
