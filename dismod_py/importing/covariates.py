"""Sex, the study, the covariates that a flag names, and the columns that are only kept."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import InputError, UsageError, choose_from
from dismod_py.common.names import INTEGRAND_NAMES, RATE_NAMES
from dismod_py.files.text_column import TextColumn, first_rows
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.problems import counted
from dismod_py.importing.vocabulary import (
    DURATION,
    SEX_OF,
    SEX_OF_GBD_ID,
    STUDY_HEADINGS,
    TRUTHS,
    UNCOMPUTED,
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


def read_sex(columns: SheetColumns) -> Floats | None:
    """Female is -0.5, male 0.5 and both 0, so that the reference lies between the two."""
    if (place := columns.take("sex")) is None:
        return None
    by_id = plain(columns.sheet.header[place]) == "sexid"
    halves = any(re.search(r"[.,]5", text) for text in columns.sheet.columns[place].distinct())

    def parse(row: int, text: str) -> float:
        if plain(text) in SEX_OF:
            return SEX_OF[plain(text)]
        if not re.search(r"\d", text) or re.search(r"[^\W\d]{2}", text):
            return np.inf
        code = columns.number(row, place, text)
        if not (code in SEX_OF_GBD_ID if by_id else halves and abs(code) <= 0.5):
            remedy = "Codes for sex differ. Write male, female or both instead."
            columns.refuse_cell(row, place, remedy)
        return SEX_OF_GBD_ID[code] if by_id else code

    values = columns.parsed(place, parse, columns.blanks(place))
    columns.leave_out_by_cell(np.isinf(values), place, "its sex is {}, not male, female or both")
    if blank := int((np.isnan(values) & columns.kept).sum()):
        # Among rows of one sex, a blank may mean "as above".
        told = columns.findings.summary if (np.abs(values) == 0.5).any() else columns.notes
        told.append(f"No sex is given in {counted(blank, 'row')}; that is taken as both.")
    return np.where(np.isfinite(values), values, 0.0)


def study_column(columns: SheetColumns) -> int | None:
    if columns.request.study is not None:
        return columns.named(columns.request.study)
    headings = [plain(heading) for heading in columns.sheet.header]
    usual = [headings.index(name) for name in STUDY_HEADINGS if name in headings]
    free = (place for place in usual if place not in columns.roles.values())
    return next((place for place in free if not columns.cells.missing(place).all()), None)


def read_studies(columns: SheetColumns, place: int) -> TextColumn:
    """Names that differ in case or spaces are one."""
    spellings: dict[str, str] = {}

    def tidy(text: str) -> str:
        name = re.sub(r"^([0-9]+)[.,]0$", r"\1", " ".join(text.split()))
        return spellings.setdefault(name.casefold(), name)

    columns.use(place, optional=True)
    return columns.texts(place).respelled(tidy)


def _target(word: str) -> str:
    if word.casefold() in RATE_NAMES:
        return word.casefold()
    if (name := measure_of(word)) is None:
        remedy = choose_from(word, [*RATE_NAMES, *INTEGRAND_NAMES])
        raise UsageError(f"--covariates knows no rate or measure {word!r}. {remedy}")
    return "remission" if name == DURATION else name


def _covariate_values(columns: SheetColumns, place: int) -> Floats:
    def parse(row: int, text: str) -> float:
        if plain(text) in TRUTHS:
            return TRUTHS[plain(text)]
        if not re.search(r"\d", text):
            remedy = "A covariate is a number, or yes or no. Give each category such a column."
            columns.refuse_cell(row, place, remedy)
        return columns.number(row, place, text)

    columns.use(place, optional=True)
    return columns.parsed(place, parse, columns.cells.plain_numbers(place).copy())


def read_covariates(columns: SheetColumns, entries: Sequence[str]) -> list[Covariate]:
    """NAME acts on incidence, NAME:RATE on that rate, and NAME:MEASURE on how that is measured."""
    targets: dict[int, dict[str, None]] = {}
    for entry in entries:
        name, _, word = entry.partition(":")
        if (place := columns.named(name)) not in (None, columns.roles.get("sex")):
            with columns.findings.collecting():
                targets.setdefault(place or 0, {})[_target(word.strip() or "iota")] = None
    return [
        Covariate(
            sql_name(columns.sheet.header[place]) or f"covariate_{place + 1}",
            _covariate_values(columns, place),
            tuple(acts_on),
        )
        for place, acts_on in targets.items()
    ]


def _typed(columns: SheetColumns, place: int) -> Floats | TextColumn:
    """Numbers if all cells are, so that the file's decimal mark leaves no trace. 007 is a code."""
    column, numbers = columns.sheet.columns[place], columns.cells.plain_numbers(place).copy()
    absent = columns.cells.missing(place) | columns.cells.worded(place, UNCOMPUTED.__eq__)
    rows = np.flatnonzero(columns.kept & ~absent)
    first = first_rows(column.codes[rows])
    codes, first = np.flatnonzero(first < len(rows)), first[first < len(rows)]
    texts = column.texts[codes]
    starts = np.strings.startswith(texts, "0") & ~np.strings.startswith(texts, "0.")
    odd = starts | ~(np.abs(numbers[codes]) < 1e15)
    for code, row in zip(codes[odd].tolist(), rows[first[odd]].tolist(), strict=True):
        try:
            if re.match(r"0[0-9]|[0-9]{16}|.*%$", text := column.texts[code]):
                break
            numbers[code] = columns.number(row, place, text)
        except InputError:
            break
    else:
        if len(rows):
            return np.where(absent, np.nan, numbers[column.codes])[columns.kept]
    blank = np.where(absent, len(column.texts), column.codes)[columns.kept]
    return TextColumn(np.append(column.texts, np.array([""], column.texts.dtype)), blank)


def kept_columns(columns: SheetColumns, places: Iterable[int]) -> dict[str, Floats | TextColumn]:
    """Of the rows that are kept, each under a name that starts with c_."""
    kept: dict[str, Floats | TextColumn] = {}
    for place in places:
        heading = columns.sheet.header[place]
        name = "c_" + (sql_name(heading).removeprefix("c_") or f"column_{place + 1}")
        while name in kept:
            name += "_"
        kept[name] = _typed(columns, place)
    return kept
