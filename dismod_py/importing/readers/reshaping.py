"""Tables laid out for the eye: a column for each age, year or sex, or an interval in one cell.

They are turned into a row for each measurement and a column for each number. A sheet that can be
read as it stands is left alone.
"""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from dismod_py.files.age_groups import age_label
from dismod_py.files.read_csv import Sheet
from dismod_py.files.text_column import TextColumn, first_rows, group_ids
from dismod_py.importing.problems import check_rows
from dismod_py.importing.vocabulary import (
    INTERVAL_LEVEL,
    MEASURE_WORDS,
    RATE_HEADINGS,
    ROLE_OF,
    SEX_OF,
    SHORT_TIMES,
    heading_key,
    measure_column,
    plain,
    without_interval,
    without_unit,
)
from dismod_py.inputs.nine_tables.defaults.settings import OLDEST

_VALUE, _BOTH = "value", "both"
_INTERVAL_HEADING = re.compile(rf"(?i){INTERVAL_LEVEL}(?:[\s_]*\(?95\s*%?\)?)?")
_NUMBER = r"([0-9]+(?:[.,][0-9]+)*\s*%?)"
_LIMITS = rf"{_NUMBER}\s*(?:[-\u2010-\u2015\u2212;]|to|,\s)\s*{_NUMBER}"
_INTERVAL = re.compile(rf"[(\[]?\s*{_LIMITS}\s*[)\]]?")
_VALUE_AND_INTERVAL = re.compile(rf"{_NUMBER}\s*[(\[]\s*{_LIMITS}\s*[)\]]")
_AGE_UNIT = re.compile(r"ageunits?|unitsofage|unitofage")
_BARE_AGE = r"[<>]?[0-9.]+(\s*([-\u2013]|to)\s*[0-9.]+)?\+?"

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


def _of_both_sexes(heading: str) -> _Split:
    word = re.search(
        r"(?i)(?<![a-z])(both([ _]sexes)?|total|overall|all|persons)(?![a-z])", heading
    )
    rest = word and (heading[: word.start()] + heading[word.end() :]).replace("()", "")
    return None if rest is None else (_BOTH, rest.strip(" _.,:-") or _VALUE)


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
    if levels[-1] == _BOTH:  # it would repeat the people of either sex
        filled[-1] &= ~filled[:-1].any(axis=0)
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
    first, *_, last = (sheet.header[place] for place in sorted(splits))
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
            if axis == "sex":
                rests = {rest for _, rest in distinct}
                both = {k: _of_both_sexes(h) for k, h in enumerate(sheet.header) if k not in splits}
                splits |= {k: p for k, p in both.items() if p and plain(p[1]) in rests}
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
    if not any(re.search(INTERVAL_LEVEL, heading.casefold()) for heading in sheet.header):
        return sheet
    header, columns, sized = list[str](), list[TextColumn](), np.zeros(len(sheet), bool)
    for heading, column in zip(sheet.header, sheet.columns, strict=True):
        if _role(heading) == "sample_size":  # a row that has one can do without its interval
            sized |= column.map(lambda text: text[:1].isdecimal(), bool)
    for heading, column in zip(sheet.header, sheet.columns, strict=True):
        if (bare := without_interval(heading)) != heading and _role(bare) == "mean":
            measured = measure_column(bare)
            of = f"{MEASURE_WORDS[measured[0]]} " if measured else ""
            header += [bare, f"{of}lower", f"{of}upper"]
            columns += _parts_of(column, _VALUE_AND_INTERVAL)
        elif _INTERVAL_HEADING.fullmatch(heading) and not sized.all():
            unsized = TextColumn.joined([column, TextColumn.of([""])]).take(
                np.where(sized, len(sheet), np.arange(len(sheet)))
            )
            header += [heading, "lower", "upper"] if sized.any() else ["lower", "upper"]
            columns += [column] * int(sized.any()) + _parts_of(unsized, _INTERVAL)
        else:
            header.append(heading)
            columns.append(column)
    return sheet if header == sheet.header else sheet.reshaped(header, columns, sheet.lines)


def _joined_headings(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """An upper heading reaches as far as the next."""
    headings, whole = [], ""
    for own, part in zip(upper, lower, strict=True):
        whole = own or whole
        headings.append(f"{part} {whole}".strip() if part else own)
    return headings


def _with_one_header(sheet: Sheet) -> Sheet:
    """From two rows, such as Men and Women above Cases, N, Cases, N."""

    def is_part(text: str) -> bool:
        return bool(_role(text) or SEX_OF.get(plain(text)))

    below = [column[0] for column in sheet.columns]
    if (
        any(is_part(part) and not own for part, own in zip(below, sheet.header, strict=True))
        and sum(map(is_part, below)) > 1
        and not any(re.fullmatch(r"[-0-9.,% ]+", text) for text in below)
    ):
        parts = ["" if part == own else part for part, own in zip(below, sheet.header, strict=True)]
        columns = [column.take(slice(1, None)) for column in sheet.columns]
        return sheet.reshaped(_joined_headings(sheet.header, parts), columns, sheet.lines[1:])
    above = (sheet.above + [""] * len(below))[: len(below)]
    above = [h if measure_column(h) or SEX_OF.get(plain(h)) is not None else "" for h in above]
    repeated = [h for h in sheet.header if is_part(h) and sheet.header.count(h) > 1]
    if sum(map(bool, above)) > 1 and repeated:
        header = _joined_headings(above, [h if h in repeated else "" for h in sheet.header])
        header = [new if h in repeated else h for new, h in zip(header, sheet.header, strict=True)]
        joined = sheet.reshaped(header, sheet.columns, sheet.lines)
        for heading in filter(None, above):
            joined.title = joined.title.replace(heading, "")
        return joined
    return sheet


def _with_age_units(sheet: Sheet) -> Sheet:
    """Ages whose unit has a column of its own."""
    keys = list(map(heading_key, sheet.header))
    if (place := next((k for k, key in enumerate(keys) if _AGE_UNIT.fullmatch(key)), None)) is None:
        return sheet
    units, changed = sheet.columns[place], {}
    for heading, ages in zip(sheet.header, sheet.columns, strict=True):
        if (_role(heading) or "").startswith("age"):
            pairs = group_ids(ages.codes, units.codes)
            cells = ((ages[row], units[row]) for row in first_rows(pairs).tolist())
            texts = (
                f"{age} {unit}" if SHORT_TIMES.match(unit) and re.fullmatch(_BARE_AGE, age) else age
                for age, unit in cells
            )
            changed[heading] = TextColumn.coded(texts, pairs).respelled(str)
    return sheet.with_columns(changed)


def _with_n_as_cases(sheet: Sheet) -> Sheet:
    """Papers write n of N."""
    if not {"n", "N"} <= set(sheet.header) or "cases" in map(_role, sheet.header):
        return sheet
    header = ["n_cases" if heading == "n" else heading for heading in sheet.header]
    return sheet.reshaped(header, sheet.columns, sheet.lines)


def reshaped(sheet: Sheet, named: Collection[str], has_values: bool) -> Sheet:
    """No column that flags have `named` is done away with. They may say that it `has_values`."""
    steps = [_with_one_header, *([] if has_values else [_lengthened])]
    steps += [] if "n" in map(plain, named) else [_with_n_as_cases]
    for step in (*steps, _with_limits, _with_age_units):
        changed = step(sheet)
        left = set(map(plain, changed.header))
        gone = {plain(h) for h in sheet.header if not left & {plain(h), plain(without_interval(h))}}
        if not gone.intersection(map(plain, named)):
            sheet = changed
    return sheet
