"""What each row measures, its value in the model's units, and its uncertainty."""

import re
from collections.abc import Mapping

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.files.text_column import TextColumn, group_ids
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.denominators import read_denominators, warn_of_slips
from dismod_py.importing.problems import Mend, counted
from dismod_py.importing.readers.layout import Layout
from dismod_py.importing.units import Units, known_measure
from dismod_py.importing.vocabulary import (
    DURATION,
    MEASURE_WORDS,
    OTHER_METRICS,
    PROPORTIONS,
    RATIOS,
    UNSCALED,
    heading_key,
    is_birth,
    measure_column,
    measure_of,
    plain,
)
from dismod_py.inputs.nine_tables.defaults.densities import LIFE_TABLE
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY

_LONG_DURATION = 2.0  # years, beyond which deaths end a notable part of the cases
_GUESSED_ERROR = 0.1
_MOST_MEASURES = 50  # different texts in a column that names them
_PERSON_YEARS = ("personyears", "pyrs", "py", "y")


def flagged_measures(given: Mapping[str, str]) -> dict[str, str]:
    return {plain(word): known_measure(name, "--measure") for word, name in given.items()}


def _measure_of_all(columns: SheetColumns, given: Mapping[str, str], several: bool) -> str:
    """From the flags; or, among several files, from the file's name."""
    path = columns.sheet.path
    for key in (plain(str(path)), plain(path.name), plain(path.stem), ""):
        if key in given:
            return given[key]
    words = {measure_of(word) for word in re.split(r"[\W_\d]+", path.stem)} - {None}
    named = measure_of(path.stem) or (words.pop() if len(words) == 1 else None)
    if of_sheet := measure_of(columns.sheet.name):
        columns.findings.summary.append(
            f"{path} is read as {MEASURE_WORDS[of_sheet]}, by the name of its sheet."
        )
        return of_sheet
    if named and several:
        columns.findings.summary.append(f"{path} is read as {MEASURE_WORDS[named]}, by its name.")
        return named
    timed = any(heading_key(heading) in _PERSON_YEARS for heading in columns.sheet.header)
    guess = named or ("Sincidence" if timed else "prevalence")
    mend = Mend("measures", MEASURE_WORDS[guess], path.name if several else "")
    more = ", or give the measure of all rows, as in --measure prevalence"
    columns.lacks("the measure", "measure", more, mend)
    return guess


def read_measures(columns: SheetColumns, layout: Layout, measure: str, several: bool) -> TextColumn:
    """`measure` is that of all rows, if the columns that are read show it."""
    given = flagged_measures(columns.request.measures)
    if measure or (place := columns.take("measure")) is None:
        name = measure or _measure_of_all(columns, given, several)
        return TextColumn.coded([name], np.zeros(len(columns.sheet)))
    words = columns.texts(place)
    names = {
        word: given.get(plain(word)) or layout.measure_of(word) or ""
        for word in words.texts.tolist()
        if word
    }
    measures = words.respelled(lambda word: names.get(word, ""))
    columns.leave_out(words.isin([""]), "its measure is missing")
    other = words.map(lambda word: heading_key(word) in OTHER_METRICS, bool) & measures.isin([""])
    columns.leave_out_by_cell(
        other, place, "the measure {} is not known to the model", expected=True
    )
    reason = "the measure {} is not known (--measure WORD=MEASURE would name it)"
    columns.leave_out_by_cell(measures.isin([""]), place, reason)
    pairs = {
        plain(word): f"{word!r} is {MEASURE_WORDS[name]}"
        for word, name in names.items()
        if name and plain(word) not in (plain(name), plain(MEASURE_WORDS[name]))
    }
    if pairs:
        columns.notes.append(f"Measures: {', '.join(pairs.values())}.")
    return measures


def _says_birth(text: str) -> bool:
    return bool(re.search(r"birth(?!.?(cohort|weight|defect|asphyxia))", text.casefold()))


def birth_prevalences(columns: SheetColumns, measures: TextColumn) -> Bools:
    """The rows whose measure says so: in a cell, in a flag, or in the heading of the values."""
    sheet, roles = columns.sheet, columns.roles
    flags = {plain(word): name for word, name in columns.request.measures.items()}
    births = measures.isin(["prevalence"])
    if "measure" in roles:
        words = sheet.columns[roles["measure"]]
        births &= words.map(lambda word: _says_birth(flags.get(plain(word), word)), bool)
        return births
    of_file = map(plain, (str(sheet.path), sheet.path.name, sheet.path.stem, ""))
    texts = [flags[key] for key in of_file if key in flags][:1]
    headings = [sheet.header[roles[role]] for role in ("mean", "cases") if role in roles]
    if births.any() and not any(map(_says_birth, [*texts, *filter(measure_column, headings)])):
        said = np.zeros(len(sheet), bool)
        for column in sheet.columns:  # such as Outcome
            if len(column.texts) <= _MOST_MEASURES:
                said |= column.map(lambda t: _says_birth(t) and measure_of(t) is not None, bool)
        births &= said
    return births


def warn_of_incidence_at_birth(columns: SheetColumns, measures: TextColumn) -> None:
    """Authors often call the share of births with a condition its incidence."""
    if (place := columns.roles.get("age")) is not None:
        rows = columns.kept & measures.isin(MEASURED_BY["iota"])
        columns.warn(
            rows & columns.cells.worded(place, is_birth),
            "an incidence at birth is read as new cases per person-year. If it is a share of "
            "births, call it prevalence.",
        )


def _lacks_values(columns: SheetColumns) -> None:
    spare = columns.spares(lambda _, numbers: numbers.min() >= 0)
    whole = columns.spares(lambda _, numbers: numbers.min() >= 0 and not (numbers % 1).any())
    timed = [heading for heading in spare if plain(heading) in _PERSON_YEARS]
    mends = []
    if len(spare) == 1:
        counts = whole and "sample_size" in columns.roles
        mends = [Mend("columns", spare[0], "cases" if counts else "mean")]
    elif len(spare) == 2 and len(timed) == 1 and (cases := set(whole) - set(timed)):
        mends = [Mend("columns", cases.pop(), "cases"), Mend("columns", timed[0], "sample_size")]
    more = ", or cases=NAME and sample_size=NAME"
    if len(spare) > 2:
        more += (
            ". For several measures, name the columns of each, as in --column "
            "incidence_cases=NAME,incidence_sample_size=NAME,prevalence=NAME"
        )
    columns.lacks("the values", "mean", more, *mends)


def _nearest(wanting: Bools, having: Bools, ages: Floats, groups: Ints) -> tuple[Ints, Ints]:
    """The `wanting` rows whose group has a `having` row, and for each the nearest in age."""
    rows, donors = np.flatnonzero(wanting), np.flatnonzero(having)
    if not len(donors):
        return donors, donors
    positions = groups * 1000.0 + ages
    donors = donors[np.argsort(positions[donors], kind="stable")]
    after = np.searchsorted(positions[donors], positions[rows])
    sides = donors[np.clip([after - 1, after], 0, len(donors) - 1)]
    nearest = sides[np.abs(positions[sides] - positions[rows]).argmin(axis=0), np.arange(len(rows))]
    same = groups[nearest] == groups[rows]
    return rows[same], nearest[same]


def _lend_to_zeros(
    zeros: Bools, having: Bools, ages: Floats, keys: list[Ints], std: Floats, n: Floats
) -> Bools:
    """A zero without an error of its own takes that of the nearest age group that has cases.

    That is the nearest which is alike in all the `keys`, or else in fewer of them.
    """
    wanting = zeros.copy()
    for count in range(len(keys), 0, -1):
        if wanting.any():
            rows, donors = _nearest(wanting, having, ages, group_ids(*keys[:count]))
            std[rows], n[rows], wanting[rows] = std[donors], n[donors], False
            n[rows[~np.isnan(std[rows])]] = np.nan
    return zeros & ~wanting


def _from_risks(rows: Bools, value: Floats, std: Floats, n: Floats) -> None:
    """A yearly risk p is the rate -log(1 - p). Its cases stay, over fewer person-years."""
    risk = value[rows]
    value[rows] = rate = -np.log1p(-risk)
    std[rows] /= 1 - risk
    n[rows] *= np.divide(risk, rate, out=np.ones_like(risk), where=rate > 0)


def _from_durations(columns: SheetColumns, rows: Bools, value: Floats, std: Floats) -> None:
    """Cases that last d years on average end at the rate 1 / d, with the same relative error."""
    if not rows.any():
        return
    duration = value[rows]
    value[rows], std[rows] = 1 / duration, std[rows] / duration**2
    columns.findings.summary.append(
        f"{counted(rows.sum(), 'duration')}, from {duration.min():.3g} to {duration.max():.3g} "
        "years, became rates of remission, as 1 / duration."
    )
    if np.median(duration) > _LONG_DURATION:
        columns.findings.warnings.append(
            f"The durations are about {np.median(duration):.3g} years, and every case is taken to "
            "end by remission. If cases end by death, give 1 / duration as with-condition "
            "mortality instead. If the durations are in days, give --per duration=365.25."
        )


def _note_units(columns: SheetColumns, measures: TextColumn, per: Floats) -> None:
    divided: dict[str, list[str]] = {}
    for name in measures.take(columns.kept).distinct():
        divisors = per[columns.kept & measures.isin([name]) & ~np.isnan(per) & (per != 1)]
        if len(divisors):
            listed = np.unique(np.where(divisors < 0, 100.0, divisors)).tolist()
            how = " or ".join(f"{divisor:,.9g}" for divisor in listed)
            divided.setdefault(how, []).append(MEASURE_WORDS[name])
    columns.notes += [f"Divided by {how}: {', '.join(names)}." for how, names in divided.items()]


def read_values(
    columns: SheetColumns,
    layout: Layout,
    measures: TextColumn,
    ages: Floats,
    years: Floats,
    alike: list[Ints],
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """meas_value, meas_std and sample_size; and the rows that have each kind of uncertainty.

    A standard error comes first, then an interval. `years` is the length of each row's period, and
    `alike` has its place and its sex.
    """
    roles, relative = columns.roles.keys(), columns.request.relative_error
    if "mean" not in roles and not {"cases", "sample_size"} <= roles:
        _lacks_values(columns)
        return {}, {}
    units = Units(columns, measures, layout.per)
    given, error, lower, upper = map(units.scaled, ("mean", "standard_error", "lower", "upper"))
    cases = columns.numbers(columns.take("cases", optional=True), count=True)
    n = read_denominators(columns, measures, given, years)
    proportion, lasting = measures.isin(PROPORTIONS), measures.isin([DURATION])
    with np.errstate(all="ignore"):
        of_counts = np.where((n > 0) & ~lasting, cases / n, np.nan)
        value = np.where(np.isnan(given), of_counts, given)
        n = np.where(np.isnan(n) & (value > 0), np.where(lasting, cases, cases / value), n)
        n = np.where((n > 0) & (n < 2**53), n, np.nan)
        # Expected deaths, or a few person-years, are no whole number of trials.
        poisson = ~np.isnan(cases) & (measures.isin(RATIOS) | (n < 1))
        of_count = np.where(poisson, np.sqrt(np.maximum(cases, 1)) / n, np.nan)
        of_count = np.where(lasting, value / np.sqrt(n), of_count)
    empty = np.isnan(value) & np.isnan(cases) & layout.has_several_measures
    columns.leave_out(empty, "it has no value", expected=True)
    columns.leave_out(np.isnan(value), "it has no value, nor cases with a sample size")
    columns.leave_out((value < 0) | (cases < 0), "its value is negative")
    columns.leave_out(error < 0, "its standard error is negative")
    columns.leave_out(proportion & (of_counts > 1), "it has more cases than people")
    columns.leave_out(lasting & (value == 0), "its duration is zero")
    units.check_sizes(given, of_counts)
    warn_of_slips(columns, ~measures.isin(UNSCALED), given, of_counts)
    units.warn_of_shares()
    units.check_errors(error, cases, n)
    by_error = error > 0
    by_interval = ~by_error & (upper > lower)
    slack = 1e-9 * value
    outside = ~by_error & ((lower > value + slack) | (upper < value - slack))
    columns.leave_out(outside, "its value is outside its interval")
    width = layout.interval_widths(columns)
    std = np.select([by_error, by_interval], [error, (upper - lower) / width], of_count)
    if layout.has_yearly_risks:
        risks = ~proportion & ~measures.isin(UNSCALED)
        columns.leave_out(risks & (value >= 1), "its yearly risk is 1 or more")
        _from_risks(risks & columns.kept, value, std, n)
    n = np.where(measures.isin(UNSCALED) | (n < 1), np.nan, np.round(n))

    bare = columns.kept & np.isnan(std) & np.isnan(n)
    by_flag = bare & (value > 0) & (relative is not None)
    std[by_flag] = (relative or 0.0) * value[by_flag]
    zeros = bare & (value == 0) & ((upper == 0) | (cases == 0) | (relative is not None))
    having = columns.kept & (value > 0) & (by_flag | ~bare)
    lent = _lend_to_zeros(zeros, having, ages, [measures.codes.astype(int), *alike], std, n)
    life_table = bare & ~by_flag & measures.isin(LIFE_TABLE) & (value > 0)
    lacking = bare & ~(by_flag | lent | life_table)
    has_column = {"standard_error", "sample_size"} & roles or {"lower", "upper"} <= roles
    if not has_column and (lacking & (value > 0)).any():
        more = (
            ", or lower=NAME and upper=NAME, or sample_size=NAME; or give each value a standard "
            "error of, say, a tenth of itself with --relative-error 0.1"
        )
        mend = Mend("relative_error", _GUESSED_ERROR)
        columns.lacks("the uncertainty", "standard_error", more, mend)
    reason = (
        "it is 0 with no uncertainty, and its measure has no other value (--assume fixes a rate)"
    )
    columns.leave_out(lacking & zeros, reason)
    reason = "it has no standard error above 0, no interval and no sample size"
    columns.leave_out(lacking, f"{reason} (--relative-error would give it one)")
    _from_durations(columns, lasting & columns.kept, value, std)
    _note_units(columns, measures, np.where(np.isnan(given), np.nan, units.per))
    ways = {
        "a standard error": by_error,
        "an interval": by_interval,
        "a sample size": ~by_error & ~by_interval & ~bare,
        "--relative-error": by_flag,
        "the nearest age with cases, for a zero": lent,
        "a default of 5%, for all-cause or other-cause mortality": life_table,
    }
    return {"meas_value": value, "meas_std": std, "sample_size": n}, ways
