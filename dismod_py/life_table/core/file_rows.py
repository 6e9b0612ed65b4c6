"""From one sheet, as people write it, to a frame with a row for each sex and single year of age."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.arrays import Floats, Ints, Records
from dismod_py.common.errors import InputError, choose_from
from dismod_py.common.faults import MAX_FAULTS
from dismod_py.files.age_groups import FROM_A_DATE, age_label, looks_like_date
from dismod_py.files.read_csv import Sheet, key_of, sheet_of_columns
from dismod_py.life_table.core.input_frames import (
    ANY_NUMBER,
    MAX_AGE,
    NO_ROWS,
    RANGES,
    FaultList,
    Frame,
    Range,
)
from dismod_py.life_table.core.single_years import AgeGroups, spread_means, spread_totals

_OTHER_NAMES = {
    "sex": ("gender",),
    "age": ("age_group", "age_start", "agestart"),
    "age_end": ("ageend",),
    "rr": ("rr_mean", "relative_risk"),
}
_BOTH_SEXES = ("both", "both_sexes", "all", "persons")
_TEXT_KEYS = ("disease", "stratum", "sex")
_NUMBER_KEYS = ("year", "exposure", "draw")
_KEYS = (*_TEXT_KEYS, *_NUMBER_KEYS, "age", "age_end")
_ERRORS_OF_RISK = ("rr_se", "rr_lower", "rr_upper")
_YOUNGEST_OPEN_COHORT = 60
_AGE_REMEDY = f"Give a whole age from 0 to {MAX_AGE}, or a group such as 40-44 or 85+."


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of file. All but the keys hold values, which are spread by age."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    ranges: Mapping[str, Range] = field(default_factory=lambda: RANGES)
    derive: Callable[[Frame], Frame] | None = None  # adds columns, before they are spread

    @property
    def telling(self) -> list[str]:
        """The columns by which the header is found: those that go by one name only."""
        return [name for name in self.required if name not in _OTHER_NAMES]

    @property
    def names(self) -> list[str]:
        names = [*self.required, *self.optional]
        return [*names, "age_end"] if "age" in names else names


def _as_written(cell: object) -> object:
    """pandas reads an empty cell as NaN, and then the whole numbers beside it as floats."""
    if not isinstance(cell, float):
        return cell
    return None if math.isnan(cell) else int(cell) if cell.is_integer() else cell


def sheet_of_table(name: str, table: Mapping[str, Any], required: Sequence[str]) -> Sheet:
    """From a data frame, or a dict of columns."""
    columns = {key: [_as_written(cell) for cell in table[key]] for key in table}
    return sheet_of_columns(name, columns, required)


def heading(sheet: Sheet, column: str) -> str | None:
    """The name under which the sheet has a column."""
    return next((name for name in (column, *_OTHER_NAMES.get(column, ())) if sheet.has(name)), None)


def other_columns(sheet: Sheet, layout: Layout) -> list[str]:
    known = {key_of(heading(sheet, name) or name) for name in layout.names}
    return [name for name in sheet.header if name and key_of(name) not in known]


def unknown_columns(sheet: Sheet, layout: Layout) -> list[str]:
    """A sentence on each."""
    return [
        f"{sheet.path}: the column {name!r} is not known. {choose_from(name, layout.names)}"
        for name in other_columns(sheet, layout)
    ]


def _texts(sheet: Sheet, name: str) -> list[str]:
    if len(sheet):
        sheet.text(0, name)  # refuses a heading that stands twice
    return sheet.cells(list(map(key_of, sheet.header)).index(key_of(name)))


def _parsed(
    texts: list[str], parse: Callable[[int], object], unreadable: object, faults: FaultList
) -> Floats:
    """Each distinct text is parsed once. `parse` takes its row, and may reject it."""
    values: dict[str, object] = {}
    before = len(faults)
    for row, text in enumerate(texts):
        if text not in values and len(faults) < before + MAX_FAULTS:
            try:
                values[text] = parse(row)
            except InputError:
                with faults.gathering():
                    raise
    return np.array([values.get(text, unreadable) for text in texts], float)


def _numbers(sheet: Sheet, name: str, needed: Sequence[bool], faults: FaultList) -> Floats:
    """NaN in the empty cells of rows where no number is `needed`."""
    texts = _texts(sheet, name)
    rows = [row for row, text in enumerate(texts) if text or needed[row]]
    values = np.full(len(texts), math.nan)
    values[rows] = _parsed(
        [texts[row] for row in rows], lambda k: sheet.number(rows[k], name), math.nan, faults
    )
    return values


def _age_span(sheet: Sheet, row: int, name: str) -> tuple[float, float]:
    """The first and the last whole year."""
    text = sheet.text(row, name)
    if looks_like_date(text):
        sheet.reject(row, name, FROM_A_DATE)
    span: tuple[float, float, bool] | None = age_label(text)
    if span is None:
        try:
            span = sheet.number(row, name), sheet.number(row, name), True
        except InputError:
            sheet.reject(row, name, _AGE_REMEDY)
    first, last = span[0], span[1] if span[2] else max(span[1] - 1, span[0])
    closed = [age for age in (first, span[1]) if age != math.inf]
    if not (RANGES["age"].allows(np.array(closed)).all() and first <= last):
        sheet.reject(row, name, _AGE_REMEDY)
    return first, last


def _ages(sheet: Sheet, faults: FaultList) -> tuple[Floats, Floats]:
    """Without a column of ages, each row is for age 0, and so holds for all."""
    name, end_name = heading(sheet, "age"), heading(sheet, "age_end")
    if name is None:
        return np.zeros(len(sheet)), np.zeros(len(sheet))

    def spans(column: str, empty: float | None = None) -> Floats:
        def parse(row: int) -> tuple[float, float]:
            if empty is not None and not sheet.text(row, column):
                return empty, empty
            return _age_span(sheet, row, column)

        return _parsed(_texts(sheet, column), parse, (math.nan,) * 2, faults).reshape(-1, 2)

    first, last = spans(name).T
    if end_name is not None:
        last = spans(end_name, math.inf)[:, 1]
        for row in np.flatnonzero(last < first)[:MAX_FAULTS].tolist():
            with faults.gathering():
                sheet.reject(row, end_name, f"Give an age of at least {first[row]:g}.")
    return first, last


def _keys(sheet: Sheet, layout: Layout, faults: FaultList) -> dict[str, Records]:
    """The columns that say whom a row is about."""
    keys: dict[str, Records] = {}
    for column in layout.names:
        name = heading(sheet, column)
        if column in _TEXT_KEYS:
            texts = [""] * len(sheet) if name is None else _texts(sheet, name)
            if name is not None and column != "stratum":
                for row in [row for row, text in enumerate(texts) if not text][:MAX_FAULTS]:
                    with faults.gathering():
                        sheet.reject(row, name, "Give a name.")
            texts = list(map(key_of, texts)) if column == "sex" else texts
            keys[column] = np.array([text or None for text in texts], object)
        elif column in _NUMBER_KEYS and name is not None:
            filled = column in layout.required or (column == "year" and any(_texts(sheet, name)))
            keys[column] = _numbers(sheet, name, [filled] * len(sheet), faults)
    if "age" in layout.names:
        keys["age"], keys["age_end"] = _ages(sheet, faults)
    return keys


def _values(sheet: Sheet, layout: Layout, frame: Frame, faults: FaultList) -> dict[str, Floats]:
    """An optional column is filled in for all the rows of a disease, or for none."""
    values: dict[str, Floats] = {}
    diseases = frame.groups("disease").values()
    for column in layout.names:
        name = heading(sheet, column)
        if name is not None and column not in _KEYS:
            needed = np.array([column in layout.required or bool(t) for t in _texts(sheet, name)])
            for rows in diseases:
                needed[rows] = needed[rows].any()
            if column in _ERRORS_OF_RISK:  # a reference level is published without them
                needed &= values["rr"] != 1
            values[column] = _numbers(sheet, name, needed.tolist(), faults)
    return values


def _series(frame: Frame, columns: Sequence[str]) -> list[Ints]:
    """The rows that agree in `columns`."""
    labels = [
        [key_of(text or "") for text in frame[name].tolist()]
        if name in _TEXT_KEYS
        else np.nan_to_num(frame[name], nan=-math.inf).tolist()
        for name in columns
        if name in frame.columns
    ]
    series: dict[tuple[object, ...], list[int]] = {}
    for row, label in enumerate(zip(*labels, [0] * len(frame), strict=True)):
        series.setdefault(label, []).append(row)
    return [np.array(rows) for rows in series.values()]


def _for_each_sex(frame: Frame, sexes: Sequence[str]) -> Frame:
    """A row of both sexes, or of none, is repeated for each sex that has no row at its ages."""
    shared = np.array([sex is None or sex in _BOTH_SEXES for sex in frame["sex"]], bool)
    shared &= ~np.isin(frame["sex"], sexes)
    if not shared.any():
        return frame
    if "births" in frame.columns:
        remedy = f"A number of people cannot hold for each sex. Use one of: {', '.join(sexes)}."
        frame.require(~shared, "sex", remedy)
    first, last = frame.get("age", 0.0), frame.get("age_end", 0.0)
    rows, labels = np.flatnonzero(~shared).tolist(), frame["sex"][~shared].tolist()
    for series in _series(frame, ("disease", "stratum", *_NUMBER_KEYS)):
        general = series[shared[series]]
        for sex in sexes:
            its = series[frame["sex"][series] == sex]
            overlaps = (first[general, None] <= last[its]) & (first[its] <= last[general, None])
            taken = general[~overlaps.any(axis=1)].tolist()
            rows, labels = rows + taken, labels + [sex] * len(taken)
    return frame.take(np.array(rows, np.int64)).with_columns(sex=np.array(labels, object))


def _groups_of(first: Floats, last: Floats) -> AgeGroups:
    """If each group ends where the next begins, as in 40-45, 45-50, the ends are exclusive.
    So is that of infants in 0-1, 1-4, 5-9."""
    wide = last > first
    if wide[:-1].any() and (last[:-1] == first[1:])[wide[:-1]].all():
        last = last - wide
    elif (*first[:2], last[0]) == (0, 1, 1):
        last = np.append(0.0, last[1:])
    return AgeGroups(tuple(first.astype(int).tolist()), tuple(last.tolist()))


def _by_single_years(frame: Frame, ranges: Mapping[str, Range]) -> Frame:
    first, last = frame["age"], frame["age_end"]
    values = [name for name in frame.columns if name not in _KEYS]
    if (first == last).all():
        return frame
    alike: dict[AgeGroups, list[Ints]] = {}
    for rows in _series(frame, (*_TEXT_KEYS, *_NUMBER_KEYS)):
        rows = rows[np.argsort(first[rows], kind="stable")]
        alike.setdefault(_groups_of(first[rows], last[rows]), []).append(rows)
    by_range: dict[Range, list[str]] = {}
    for name in values:
        by_range.setdefault(ranges.get(name, ANY_NUMBER), []).append(name)
    origins, parts = [NO_ROWS], {name: list[Records]() for name in ("age", *values)}
    for groups, all_series in alike.items():
        rows, (group, ages) = np.array(all_series).T, groups.years()  # rows by (group, series)
        origins.append(rows[group].T.ravel())
        parts["age"].append(np.tile(ages, len(all_series)).astype(float))
        for allowed, names in by_range.items():
            spread = spread_totals if names == ["population"] else spread_means
            curves = spread(groups, np.hstack([frame[name][rows] for name in names]), allowed)
            for name, curve in zip(names, np.hsplit(curves, len(names)), strict=True):
                parts[name].append(curve.T.ravel())
    spread_columns = {name: np.concatenate(part) for name, part in parts.items()}
    return frame.take(np.concatenate(origins)).with_columns(**spread_columns)


def read_rows(sheet: Sheet, layout: Layout, sexes: Sequence[str], faults: FaultList) -> Frame:
    """`sexes` are those of the cohorts; with none, rows of both sexes stay as they are.

    A wrong value is added to `faults`. A wrong key is raised, since later checks would mislead.
    """
    if missing := [name for name in layout.required if heading(sheet, name) is None]:
        raise InputError(
            f"{sheet.path} has no column {', '.join(missing)}. "
            f"Its header needs: {', '.join(layout.required)}."
        )

    def reject(row: int, column: str, remedy: str) -> NoReturn:
        if name := heading(sheet, column):
            sheet.reject(row, name, remedy)
        raise InputError(f"{sheet.path}, line {sheet.line(row)}: {remedy}")

    wrong_keys = FaultList()
    frame = Frame(str(sheet.path), _keys(sheet, layout, wrong_keys), reject)
    with wrong_keys.gathering():
        frame.check_ranges()
        if "population" in layout.required:
            remedy = f"Give age groups up to {_YOUNGEST_OPEN_COHORT} at least before an open one."
            closed = ~np.isinf(frame["age_end"]) | (frame["age"] >= _YOUNGEST_OPEN_COHORT)
            frame.require(closed, "age", remedy)
    values = _values(sheet, layout, frame, faults)
    with faults.gathering():
        Frame(frame.source, values, reject).check_ranges(layout.ranges)
    wrong_keys.raise_any()
    frame = frame.with_columns(**values)
    if layout.derive:
        frame = layout.derive(frame)
    if sexes and "sex" in frame.columns:
        frame = _for_each_sex(frame, sexes)
    return _by_single_years(frame, layout.ranges) if "age" in layout.names else frame
