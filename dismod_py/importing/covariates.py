"""Sex, the covariates that a flag names, and the columns that are only kept."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import InputError, UsageError, choose_from
from dismod_py.common.names import INTEGRAND_NAMES, RATE_NAMES
from dismod_py.importing.columns import Columns
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import (
    SEX_OF,
    SEX_OF_GBD_ID,
    TRUTHS,
    is_missing,
    measure_of,
    plain,
)


@dataclass(frozen=True)
class Covariate:
    name: str
    values: Floats
    targets: tuple[str, ...]  # rates and integrands


def sql_name(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


def read_sex(columns: Columns) -> Floats | None:
    """Female is -0.5, male 0.5 and both 0, so that the reference lies between the two."""
    if (place := columns.take("sex")) is None:
        return None
    by_id = plain(columns.sheet.header[place]) == "sexid"
    halves = any(re.search(r"0?[.,]5", text) for text in columns.sheet.cells(place))

    def parse(row: int, text: str) -> float:
        if plain(text) in SEX_OF:
            return SEX_OF[plain(text)]
        if not re.search(r"\d", text):
            return np.inf
        code = columns.number(row, place, text)
        if not (code in SEX_OF_GBD_ID if by_id else halves and abs(code) <= 0.5):
            columns.reject(row, place, "Codes for sex differ. Write male, female or both instead.")
        return SEX_OF_GBD_ID[code] if by_id else code

    values, cells = np.array(columns.parsed(place, parse, np.nan)), columns.sheet.cells(place)
    for row in np.flatnonzero(np.isinf(values)).tolist():
        columns.leave_out_row(row, f"its sex is {cells[row]!r}, not male, female or both")
    blank = int((np.isnan(values) & columns.kept).sum())
    columns.notes.append(
        "Sex is the covariate sex: -0.5 is female, 0.5 male and 0 both."
        + f" {blank} rows give none, and are taken as both." * (blank > 0)
    )
    return np.nan_to_num(values)


def _target(word: str) -> str:
    if word.casefold() in RATE_NAMES:
        return word.casefold()
    if (name := measure_of(word)) is None:
        remedy = choose_from(word, [*RATE_NAMES, *INTEGRAND_NAMES])
        raise UsageError(f"--covariates knows no rate or measure {word!r}. {remedy}")
    return name


def read_covariates(columns: Columns, request: Request) -> list[Covariate]:
    """NAME acts on incidence, NAME:RATE on that rate, and NAME:MEASURE on how that is measured."""
    targets: dict[int, list[str]] = {}
    for entry in request.covariates:
        name, _, word = entry.partition(":")
        if (place := columns.named(name)) != columns.roles.get("sex"):
            targets.setdefault(place, []).append(_target(word.strip() or "iota"))
    found = []
    for place, own in targets.items():

        def parse(row: int, text: str, place: int = place) -> float:
            if plain(text) not in TRUTHS and not re.search(r"\d", text):
                remedy = "A covariate is a number, or yes or no. Give each category such a column."
                columns.reject(row, place, remedy)
            return (
                TRUTHS[plain(text)] if plain(text) in TRUTHS else columns.number(row, place, text)
            )

        columns.used.add(place)
        name = sql_name(columns.sheet.header[place]) or f"covariate_{place + 1}"
        values = np.array(columns.parsed(place, parse, np.nan))
        found.append(Covariate(name, values, tuple(dict.fromkeys(own))))
    return found


def _typed(columns: Columns, place: int) -> list[Any]:
    """Numbers if all cells are, so that the file's decimal mark leaves no trace. 007 is a code."""
    texts = columns.parsed(place, lambda row, text: text, "")
    if not any(re.match(r"0[0-9]|[0-9]{16}", text) or text.endswith("%") for text in texts):
        try:
            numbers = columns.parsed(
                place, lambda row, text: columns.number(row, place, text), None
            )
        except InputError:
            pass
        else:
            whole = all(n is None or (n.is_integer() and abs(n) < 2**53) for n in numbers)
            return [int(n) if whole and n is not None else n for n in numbers]
    return [text or None for text in texts]


def unused_columns(columns: Columns) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for place, heading in enumerate(columns.sheet.header):
        if place in columns.used or (
            not heading and all(map(is_missing, columns.sheet.cells(place)))
        ):
            continue
        name = "c_" + (sql_name(heading).removeprefix("c_") or f"column_{place + 1}")
        while name in found:
            name += "_"
        found[name] = _typed(columns, place)
    return dict(sorted(found.items()))
