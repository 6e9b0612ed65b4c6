"""What each row's cases are out of, where a sheet has people, person-years and a population."""

import re

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.problems import Mend
from dismod_py.importing.vocabulary import (
    EXAMINED,
    PERSON_TIME,
    PROPORTIONS,
    UNSCALED,
    heading_key,
    measure_column,
    plain,
)

_POPULATION = re.compile(r"pop|population(size|atrisk)?")
_FOLLOW_UP = re.compile(r"(mean|median|yearsof|lengthof|durationof)?followup.*")
_FEWEST_CASES = 0.5  # that a value above 0 can come from
_MOST_ADJUSTED = 5.0  # times, by weights or by a test's accuracy


def _others(columns: SheetColumns, pattern: re.Pattern[str]) -> list[int]:
    return [
        place
        for place, heading in enumerate(columns.sheet.header)
        if pattern.fullmatch(heading_key(heading))
        and place not in {*columns.used, *columns.roles.values()}
        and columns.cells.has_numbers(place)
    ]


def _is_chosen(columns: SheetColumns, place: int) -> bool:
    """By a flag, or by a heading that names its measure."""
    heading, flags = columns.sheet.header[place], columns.request.columns
    return plain(heading) in map(plain, [*flags, *flags.values()]) or bool(measure_column(heading))


def _replace(columns: SheetColumns, sizes: Floats, rows: Bools, place: int, what: str) -> Bools:
    """Those of the rows that have a number in that column get it."""
    numbers = columns.cells.counts(place)
    if (rows := rows & (numbers > 0)).any():
        columns.use(place, optional=True)
        sizes[rows] = numbers[rows]
        columns.notes.append(f"The sample size of {what} is {columns.sheet.header[place]}.")
    return rows


def _rate_agrees(columns: SheetColumns, place: int) -> bool:
    """Whether the sheet's own rate is its cases over that column, per some power of ten."""
    meanings = enumerate(map(measure_column, columns.sheet.header))
    for other in (k for k, meaning in meanings if meaning and meaning[1] == "mean"):
        rates, sizes, cases = map(columns.cells.counts, (other, place, columns.roles["cases"]))
        if (rows := (rates > 0) & (sizes > 0) & (cases > 0)).any():
            power = np.log10(np.median((rates * sizes)[rows] / cases[rows]))
            if abs(power - round(power)) < 0.02:
                return True
    return False


def _warn_of_people(columns: SheetColumns, rows: Bools, place: int, years: Floats) -> None:
    """The rows have a rate from cases over people, which holds if each was seen for one year."""
    header = columns.sheet.header
    if followed := _others(columns, _FOLLOW_UP):
        rows, why = rows & ~columns.cells.missing(followed[0]), f"there is {header[followed[0]]}"
    elif _POPULATION.fullmatch(heading_key(header[place])) or plain(header[place]) == "n":
        rows, why = rows & (years > 1), "the cases are of several years"
        rows &= rows.any() and not _rate_agrees(columns, place)
    else:
        return
    columns.warn(
        rows,
        f"{header[place]} is taken as person-years, though {why}. If it counts people, add a "
        "column person_years.",
    )


def _mend_bare_n(columns: SheetColumns, sizes: Floats, values: Floats, place: int) -> None:
    """Beside a rate, N often counts the cases."""
    rows, heading = columns.kept & (values > 0) & (sizes > 0), columns.sheet.header[place]
    if not rows.any() or np.median((values * sizes)[rows]) >= _FEWEST_CASES:
        return
    for other in _others(columns, _POPULATION):
        ratios = (values * columns.cells.counts(other) / sizes)[rows]
        if 0.5 < np.median(ratios) < 2:
            sizes[:] = np.nan
            _replace(columns, sizes, columns.kept, other, "each row")
            return
    columns.findings.warnings.append(
        f"{heading} in {columns.sheet.path} is taken as the sample size, but that leaves less than "
        f"one case in most rows. If it counts the cases, give {Mend('columns', heading, 'cases')}."
    )


def read_denominators(
    columns: SheetColumns, measures: TextColumn, values: Floats, years: Floats
) -> Floats:
    """Rates are of person-years, and proportions of the people examined, wherever those are given.

    `values` are those that the rows state, and `years` the lengths of their periods.
    """
    place = columns.take("sample_size", optional=True)
    sizes = columns.numbers(place, count=True)
    if place is None or _is_chosen(columns, place):
        return sizes
    key = heading_key(columns.sheet.header[place])
    shares = columns.kept & measures.isin(PROPORTIONS)
    rates = columns.kept & ~shares & ~measures.isin(UNSCALED)
    if key == "n" and "cases" not in columns.roles:
        _mend_bare_n(columns, sizes, values, place)
    if PERSON_TIME.fullmatch(key) or _POPULATION.fullmatch(key):
        for other in _others(columns, EXAMINED)[:1]:
            _replace(columns, sizes, shares, other, "proportions")
    if not PERSON_TIME.fullmatch(key) and key != "effectivesamplesize":
        for other in _others(columns, PERSON_TIME)[:1]:
            rates &= ~_replace(columns, sizes, rates, other, "rates")
        if "cases" in columns.roles:
            _warn_of_people(columns, rates & np.isnan(values) & (sizes > 0), place, years)
    return sizes


def warn_of_slips(columns: SheetColumns, rows: Bools, values: Floats, of_counts: Floats) -> None:
    """Of those rows whose value is far from their own cases over their sample size."""
    far = (values > _MOST_ADJUSTED * of_counts) | (of_counts > _MOST_ADJUSTED * values)
    if (rows := rows & columns.kept & far & (values > 0) & (of_counts > 0)).any():
        columns.warn(
            rows,
            f"the value is {values[rows][0]:.3g}, but the cases over the sample size are "
            f"{of_counts[rows][0]:.3g}. The value is used. Check both, and the unit.",
        )
