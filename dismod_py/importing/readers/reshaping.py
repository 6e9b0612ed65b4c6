"""Tables laid out for the eye: a column for each age, year or sex, or an interval in one cell.

They are turned into a row for each measurement and a column for each number. A sheet that can be
read as it stands is left alone.
"""

import re
from collections.abc import Callable, Collection

import numpy as np

from dismod_py.files.age_groups import age_label
from dismod_py.files.read_csv import Sheet
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.problems import check_rows
from dismod_py.importing.vocabulary import (
    INTERVAL_LEVEL,
    MEASURE_WORDS,
    RATE_HEADINGS,
    ROLE_OF,
    SEX_OF,
    heading_key,
    measure_column,
    plain,
    without_interval,
    without_unit,
)
from dismod_py.inputs.nine_tables.defaults.settings import OLDEST

_VALUE = "value"
_INTERVAL_HEADING = re.compile(rf"(?i){INTERVAL_LEVEL}(?:[\s_]*\(?95\s*%?\)?)?")
_NUMBER = r"([0-9]+(?:[.,][0-9]+)*\s*%?)"
_LIMITS = rf"{_NUMBER}\s*(?:[-\u2010-\u2015\u2212;]|to|,\s)\s*{_NUMBER}"
_INTERVAL = re.compile(rf"[(\[]?\s*{_LIMITS}\s*[)\]]?")
_VALUE_AND_INTERVAL = re.compile(rf"{_NUMBER}\s*[(\[]\s*{_LIMITS}\s*[)\]]")

_Split = tuple[str, str] | None
"""What a heading says of its rows, such as `Male`, and the rest of it, such as `Cases`."""


def _role(heading: str) -> str | None:
    if heading_key(without_unit(heading)) in RATE_HEADINGS:
        return "mean"
    measured = measure_column(heading)
    return ROLE_OF.get(heading_key(heading)) or (measured[1] if measured else None)


def _year_in(heading: str) -> _Split:
    years = re.fullmatch(r"[XxYy]?((?:19|20)\d\d(?:\s*[-\u2013/]\s*\d{2,4})?)(?:\.0)?", heading)
    return (years[1], _VALUE) if years else None


def _age_in(heading: str) -> _Split:
    label = age_label(heading)
    is_group = label and label.start <= OLDEST and label[:2] != (0, np.inf)
    return (heading, _VALUE) if is_group else None


def _sex_in(heading: str) -> _Split:
    """Not both sexes, which are the total of the two."""
    for word in re.finditer(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading):
        if len(word[0]) > 2 and SEX_OF.get(word[0].casefold()):
            rest = (heading[: word.start()] + heading[word.end() :]).replace("()", "")
            return word[0].casefold().removesuffix("s"), rest.strip(" _.,:-") or _VALUE
    return None


_AXES: list[tuple[str, tuple[str, ...], Callable[[str], _Split]]] = [
    ("year", ("year", "year_start", "time_lower"), _year_in),
    ("age", ("age", "age_start", "age_lower"), _age_in),
    ("sex", ("sex",), _sex_in),
]


def _stacked(sheet: Sheet, axis: str, splits: dict[int, tuple[str, str]]) -> Sheet:
    """The sheet's rows once for each level, without those that have no value at that level."""
    levels = list(dict.fromkeys(level for level, _ in splits.values()))
    check_rows(sheet.path, len(sheet) * len(levels))
    place_of = {(level, plain(rest)): place for place, (level, rest) in splits.items()}
    names = {plain(rest): rest for _, rest in splits.values()}
    blank = TextColumn.coded([""], np.zeros(len(sheet)))
    values = [
        TextColumn.joined(
            [sheet.columns[place_of[n, key]] if (n, key) in place_of else blank for n in levels]
        )
        for key in names
    ]
    filled = np.any([(column.texts != "")[column.codes] for column in values], axis=0)
    filled = filled.reshape(len(levels), -1)
    filled[0] |= ~filled.any(axis=0)  # a footnote stays, since it may name the unit
    level_of, rows = np.nonzero(filled)
    others = [place for place in range(len(sheet.header)) if place not in splits]
    long = sheet.reshaped(
        [*(sheet.header[place] for place in others), axis, *names.values()],
        [
            *(sheet.columns[place].take(rows) for place in others),
            TextColumn.coded(levels, level_of),
            *(column.take(filled.ravel()) for column in values),
        ],
        sheet.lines[rows],
    )
    first, *_, last = (sheet.header[place] for place in splits)
    long.notes.append(f"The headings from {first} to {last} give the {axis} of their values.")
    return long


def _lengthened(sheet: Sheet) -> Sheet:
    roles = set(map(_role, sheet.header))
    if roles & {"mean", "cases"}:
        return sheet
    for axis, its_roles, split in _AXES:
        splits = {k: parts for k, heading in enumerate(sheet.header) if (parts := split(heading))}
        distinct = {(level, plain(rest)) for level, rest in splits.values()}
        has_values = any(_role(rest) in ("mean", "cases") for _, rest in splits.values())
        several = len({level for level, _ in distinct}) > 1
        if several and has_values and len(distinct) == len(splits) and not roles & set(its_roles):
            return _stacked(sheet, axis, splits)
    return sheet


def _parts_of(column: TextColumn, pattern: re.Pattern[str]) -> list[TextColumn]:
    """A column for each number of the pattern. A cell of another form stays in the first."""
    cells = []
    for text in column.texts.tolist():
        match = pattern.fullmatch(text)
        numbers = match.groups() if match else (text, *[""] * (pattern.groups - 1))
        sign = "%" if match and "%" in text else ""
        cells.append([number.rstrip("% ") + sign if sign else number for number in numbers])
    return [TextColumn.coded(texts, column.codes) for texts in zip(*cells, strict=True)]


def _with_limits(sheet: Sheet) -> Sheet:
    """`5.0 (3.7-6.5)` under `Prevalence (95% CI)`, or `3.7-6.5` under `95% CI`."""
    roles = set(map(_role, sheet.header))
    if roles & {"standard_error", "lower", "upper"} or {"cases", "sample_size"} <= roles:
        return sheet
    header, columns = list[str](), list[TextColumn]()
    for heading, column in zip(sheet.header, sheet.columns, strict=True):
        if (bare := without_interval(heading)) != heading and _role(bare) == "mean":
            measured = measure_column(bare)
            of = f"{MEASURE_WORDS[measured[0]]} " if measured else ""
            header += [bare, f"{of}lower", f"{of}upper"]
            columns += _parts_of(column, _VALUE_AND_INTERVAL)
        elif _INTERVAL_HEADING.fullmatch(heading) and "sample_size" not in roles:
            header += ["lower", "upper"]
            columns += _parts_of(column, _INTERVAL)
        else:
            header.append(heading)
            columns.append(column)
    return sheet if header == sheet.header else sheet.reshaped(header, columns, sheet.lines)


def reshaped(sheet: Sheet, named: Collection[str], has_values: bool) -> Sheet:
    """No column that flags have `named` is done away with. They may say that it `has_values`."""
    for step in (_with_limits,) if has_values else (_lengthened, _with_limits):
        changed = step(sheet)
        left = set(map(plain, changed.header))
        gone = {plain(h) for h in sheet.header if not left & {plain(h), plain(without_interval(h))}}
        if not gone.intersection(map(plain, named)):
            sheet = changed
    return sheet
