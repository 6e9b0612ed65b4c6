"""The ages and the years of each row, as intervals."""

import math
import re
import unicodedata
from collections.abc import Callable

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.files import age_groups
from dismod_py.files.text_column import first_rows, group_ids
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.problems import Mend, Problem, counted
from dismod_py.importing.vocabulary import (
    ROLES,
    SHORT_TIMES,
    YEAR_SPAN,
    heading_key,
    is_birth,
    plain,
)
from dismod_py.inputs.nine_tables.defaults.settings import OLDEST

_OPEN_END = 100.0
_NO_YEAR = 2000.0
_USUALLY_OPEN = 80.0  # the last of a series of groups that starts here or later
_CODED_GROUPS = (18, 19)  # cancer registries number their groups from 1


def _is_total(text: str) -> bool:
    return plain(text) in ("total", "sum", "overall")


def _age_labels(columns: SheetColumns, place: int) -> Floats:
    """Each row's start and end, and whether that may be the last whole year of its group."""

    def parse(row: int, text: str) -> tuple[float, float, bool]:
        if is_birth(text):
            return 0.0, 0.0, False
        if re.fullmatch(r"-?[0-9.,]+[eE][+-]?[0-9]+|-[0-9.,]+", text):
            if (age := columns.number(row, place, text)) < 0:
                return age, age, False
            text = f"{age:f}"
        if SHORT_TIMES.search(columns.sheet.header[place]) and not SHORT_TIMES.search(text):
            columns.refuse_cell(row, place, "Give ages in years, or with their unit: 6-11 months.")
        if age_groups.is_standardised(text):
            return -math.inf, -math.inf, False
        if age_groups.looks_like_date(text):
            columns.refuse_cell(row, place, age_groups.FROM_A_DATE)
        if (label := age_groups.age_label(text)) is None:
            columns.refuse_cell(row, place, "Give an age or a group, such as 42, 15-19, 80+ or <1.")
        if any(OLDEST < age < math.inf for age in label[:2]):
            remedy = f"Give ages in years, up to {OLDEST:g}, or a group as 80+."
            columns.refuse_cell(row, place, remedy)
        return label

    columns.use(place)
    summed = columns.cells.worded(place, _is_total)
    columns.leave_out(summed, "it is a total (write `all ages` to use it)", expected=True)
    labels = columns.parsed(place, parse, columns.blanks(place, 3))
    reason = "it is age-standardised, so it has no ages"
    columns.leave_out(np.isneginf(labels[:, 0]), reason, expected=True)
    return labels


def _prefer_groups(columns: SheetColumns, role: str, is_group: Callable[[str], bool]) -> None:
    """A column of numbers beside one of groups only labels them, unless it divides them."""
    place, sheet = columns.roles[role], columns.sheet
    if sheet.header[place] in columns.request.columns.values():
        return
    numbers = columns.cells.plain_numbers(place)[sheet.columns[place].codes][columns.kept]
    if np.isnan(numbers[~columns.cells.missing(place)[columns.kept]]).any():
        return
    for other, heading in enumerate(sheet.header):
        if other != place and heading_key(heading) in ROLES[role]:
            groups = sheet.columns[other].take(columns.kept)
            if any(map(is_group, groups.distinct())):
                pairs = np.unique(np.column_stack([groups.codes, numbers]), axis=0)
                steps = np.diff(pairs[:, 1])[np.diff(pairs[:, 0]) == 0]
                if not (len(steps) and (steps == 1).mean() > 0.5):
                    columns.roles[role] = other
                return


def _ends_by_steps(ages: Floats, other_starts: Floats) -> tuple[Floats, Floats] | None:
    """The groups that sorted ages such as 0, 1, 5, 10 start, or that 42, 47, 52 lie within."""
    steps = np.diff(ages[ages >= 5] if 1 in ages and 5 in ages else ages)
    if len(steps) < 2 or not np.isin(steps, (5, 10)).all():
        return None
    if (ages % 5 == 2).all() and (steps == 5).all():
        return ages - 2, ages + 3
    if (ages[ages > 1] % 5 != 0).any():
        return None
    last = ages[-1] + steps[-1]
    is_open = ages[-1] >= _USUALLY_OPEN and last not in other_starts
    return ages, np.append(ages[1:], math.inf if is_open else last)


def _widen_steps(columns: SheetColumns, labels: Floats, sources: Ints) -> None:
    """Single ages in steps of five or ten, in the file or in one source, stand for groups."""
    start, end, may_include = labels.T
    single, widened = columns.kept & (start == end) & (np.floor(start) == start), False
    single &= may_include == 1  # birth is a moment
    rows, others = np.flatnonzero(single), np.unique(start[columns.kept & ~single])
    everywhere = _ends_by_steps(np.unique(start[rows]), others) is not None
    rows = rows if everywhere else rows[np.argsort(sources[rows], kind="stable")]
    cuts = rows[:0] if everywhere else np.flatnonzero(np.diff(sources[rows])) + 1
    for series in np.split(rows, cuts):
        ages, positions = np.unique(start[series], return_inverse=True)
        if len(ages) > 2 and (groups := _ends_by_steps(ages, others)):
            example = ages[-2], groups[0][-2], groups[1][-2]
            start[series], end[series] = groups[0][positions], groups[1][positions]
            labels[series, 2], widened = False, True
    if widened:
        columns.findings.summary.append(
            "Ages in steps of five or ten are taken as groups: {:g} runs from age {:g} up to age "
            "{:g}. If they are single years, give --age-end inclusive.".format(*example)
        )


def _warn_of_codes(columns: SheetColumns, labels: Floats) -> None:
    ages = np.unique(labels[:, :2]).tolist()
    if len(ages) in _CODED_GROUPS and ages == list(range(1, len(ages) + 1)):
        columns.findings.warnings.append(
            f"The ages of {columns.sheet.path} run from 1 to {len(ages)}, and are read as years. "
            "If they are codes of five-year groups, write the groups instead, as in 0-4. If they "
            "are years, --age-end inclusive says so."
        )


def _open_the_oldest(columns: SheetColumns, start: Floats, end: Floats, sources: Ints) -> None:
    """A blank end is open if no group of its source starts later."""
    if (blank := columns.kept & np.isnan(end) & ~np.isnan(start)).any():
        oldest = np.full(sources.max() + 1, -math.inf)
        np.fmax.at(oldest, sources[columns.kept], start[columns.kept])
        end[blank & (start >= oldest[sources])] = math.inf


def _includes_end(start: Floats, end: Floats, sources: Ints) -> Bools:
    """Whether each group's end is its last whole year: 15-19 beside 20-24, not 15-20 beside 20-25.

    The evidence is, in this order: three groups that follow each other in the file; the groups of
    the row's source; a shape such as 15-19; and the groups of the whole file.
    """
    # Each vote is 1 for inclusive, and -1 for exclusive.
    wide = end > start
    follows = (np.diff(sources) == 0) & (start[1:] > start[:-1])
    gaps = start[1:] - end[:-1]
    links = np.where(follows, (gaps == 1).astype(int) - (gaps == 0), 0)
    chains = np.where(links[1:] == links[:-1], links[1:], 0)
    chained = np.zeros(len(start), int)
    for shift in range(min(3, len(start))):
        chained[shift : shift + len(chains)] += chains

    groups = group_ids(sources, start, end)
    first = first_rows(groups)
    starts, ends = (sources * 1000.0 + start)[first], (sources * 1000.0 + end)[first]
    touching = wide[first] & np.isin(ends, starts[wide[first]])
    votes = (np.isin(ends + 1, starts) & ~touching).astype(int) - touching
    by_source = np.bincount(sources[first], votes, sources.max(initial=0) + 1)[sources]

    lower, upper = start[wide], end[wide]
    touching = np.isin(upper, lower) & (upper % 5 != 4) | ((lower % 5 == 0) & (upper % 5 == 0))
    apart = ~touching & ((upper % 5 == 4) | np.isin(upper + 1, lower))
    verdict = np.full(len(start), 1 if apart.sum() >= touching.sum() else -1)
    for vote in (wide & (start % 5 == 0) & (end % 5 == 4), by_source, chained):
        verdict = np.where(vote != 0, vote, verdict)
    return (verdict > 0) | (end == _OPEN_END - 1)  # 99 stands for the end of life


def _note_ends(columns: SheetColumns, start: Floats, end: Floats, inclusive: Bools) -> None:
    if len(start) and (start == end).all() and inclusive.all():
        columns.notes.append("An age is a whole year: 40 runs from age 40 up to age 41.")
        return
    for taken, other in ((True, "exclusive"), (False, "inclusive")):
        if len(rows := np.flatnonzero(inclusive == taken)):
            row = rows[np.argmax((end > start)[rows])]
            which = (
                "An age" if len(rows) == len(start) else f"In {counted(len(rows), 'row')}, an age"
            )
            columns.notes.append(
                f"{which} group's end is {'' if taken else 'not '}taken as inclusive: "
                f"{start[row]:g}-{end[row]:g} runs from age {start[row]:g} up to age "
                f"{end[row] + taken:g}. If that is wrong, give --age-end {other}."
            )


def _pair(columns: SheetColumns, *choices: tuple[str, str]) -> tuple[int, int, bool] | None:
    """The columns of the start and the end, and whether they have dismod_at's names."""
    starts, ends = (
        [r for r in roles if r in columns.roles] for roles in zip(*choices, strict=True)
    )
    if not (starts and ends):
        return None
    return columns.roles[starts[0]], columns.roles[ends[0]], ends[0] == choices[0][1]


def _leave_out_unsound(columns: SheetColumns, what: str, start: Floats, end: Floats) -> None:
    columns.leave_out(np.isnan(start) | np.isnan(end), f"its {what} is missing")
    columns.leave_out(start > end, f"its first {what} is above its last")


def _put_at_birth(columns: SheetColumns, labels: Floats, births: Bools) -> None:
    """A birth prevalence is of exact age 0, whether its age is 0, under 1, all ages or blank."""
    start, end, _ = labels.T
    later = births & columns.kept & ((start > 0) | ((end > 1) & (end < _OPEN_END - 1)))
    if (rows := births & columns.kept & ~later).any():
        labels[rows] = 0.0
        columns.notes.append("A prevalence at birth is of exact age 0.")
    columns.warn(
        later,
        "a prevalence at birth has a later age, and is read as prevalence at that age. If it is "
        "of newborns, as when the age is the mother's, write `at birth` for the age.",
    )


def _labels_of_rows(
    columns: SheetColumns, sources: Ints, stated: bool, births: Bools
) -> tuple[Floats, bool]:
    """And whether the ends are exact, as dismod_at's are."""
    if pair := _pair(columns, ("age_lower", "age_upper"), ("age_start", "age_end")):
        starts, labels = _age_labels(columns, pair[0]), _age_labels(columns, pair[1])
        labels[:, 0] = starts[:, 0]
        labels[np.isinf(starts[:, 1]) & np.isnan(labels[:, 1]), 1] = math.inf  # 85+ and a blank
        labels[columns.cells.worded(pair[0], is_birth) & np.isnan(labels[:, 1])] = 0.0
        _put_at_birth(columns, labels, births)
        _open_the_oldest(columns, labels[:, 0], labels[:, 1], sources)
        return labels, pair[2]
    if "age" in columns.roles:
        _prefer_groups(columns, "age", age_groups.is_age_group)
        labels = _age_labels(columns, columns.roles["age"])
        _put_at_birth(columns, labels, births)
        if not stated:
            _widen_steps(columns, labels, sources)
            _warn_of_codes(columns, labels[columns.kept])
        return labels, False
    if births.any() and births[columns.kept].all():
        _put_at_birth(columns, labels := np.zeros((len(births), 3)), births)
        return labels, True

    def fits(heading: str, ages: Floats) -> bool:
        return heading[:1] == "a" and 0 <= ages.min() <= ages.max() <= OLDEST

    guess = columns.spare(fits)
    mends = [Mend("columns", guess, "age")] if guess and not SHORT_TIMES.search(guess) else []
    columns.lacks("the ages", "age", ", or age_start=NAME and age_end=NAME", *mends)
    return np.zeros((len(columns.sheet), 3)), True


def read_ages(
    columns: SheetColumns, sources: Ints, age_end: str | None, births: Bools
) -> tuple[Floats, Floats]:
    """`sources` is the same for rows of one study, whose groups are written in one way. `births`
    are the rows whose measure is prevalence at birth."""
    labels, exact = _labels_of_rows(columns, sources, age_end is not None, births)
    start, end, may_include = labels.T
    _leave_out_unsound(columns, "age", start, end)
    columns.leave_out(start < 0, "its age is negative")
    with np.errstate(invalid="ignore"):
        whole: Bools = columns.kept & (may_include == 1) & (end % 1 == 0)
        whole &= (start % 1 == 0) | ((start < 1) & (end > 1))  # as in 6 months to 4 years
        nearly = (end % 1 >= 0.99) & (not exact)
    if (first_year := (start == 0) & (end == 1)).any():  # beside 1-4, it is that year alone
        whole &= ~(first_year & ((start == 1) & (end > 1)).any())
    if age_end or exact:
        inclusive = np.full(whole.sum(), age_end == "inclusive")
    else:
        inclusive = _includes_end(start[whole], end[whole], sources[whole])
    _note_ends(columns, start[whole], end[whole], inclusive)
    if (np.isinf(end) & columns.kept).any():
        columns.notes.append(f"An open age group, such as 80+, ends at {_OPEN_END:g}.")
    end = np.where(nearly, np.ceil(end), end)
    end[whole] += inclusive
    return start.copy(), np.where(np.isinf(end), np.clip(start + 5, _OPEN_END, OLDEST), end)


def _year_spans(columns: SheetColumns, place: int, exact: bool) -> Floats:
    def parse(row: int, text: str) -> tuple[float, float]:
        text = unicodedata.normalize("NFKC", text)
        years = YEAR_SPAN.fullmatch(text)
        if years and len(years[2]) == 4:
            return float(years[1]), float(years[2])
        if years and (length := (int(years[2]) - int(years[1])) % 100) <= 30:
            return float(years[1]), float(years[1]) + length
        numeric = re.fullmatch(r"-?[0-9][0-9.,\s]*([eE][+-]?[0-9]+)?", text)
        year = columns.number(row, place, text, count=True) if numeric else math.nan
        if not (numeric and (exact or 1000 <= year < 3000)):
            columns.refuse_cell(row, place, "Give a year such as 2015, or years such as 2010-2015.")
        return year, year

    columns.use(place)
    columns.leave_out(columns.cells.worded(place, _is_total), "it is a total", expected=True)
    return columns.parsed(place, parse, columns.blanks(place, 2))


def _without_years(columns: SheetColumns) -> Floats:
    given = columns.request.year
    year = _NO_YEAR if given is None else given
    note = f"No column gives years, so every row is put at {year:g}."
    if {"time_lower", "time_upper", "year_start", "year_end"} & columns.roles.keys():
        columns.lacks("one end of the years", "year_start", " and year_end=NAME, or year=NAME")
    elif given is not None:
        columns.notes.append(note)
    elif guess := columns.spare(lambda _, years: years.min() >= 1900 and years.max() <= 2100):
        mend = Mend("columns", guess, "year")
        hint = InputError(f"{note} If they are in {guess}, give {mend}.")
        columns.findings.hints.append(Problem(hint, [mend]))
    else:
        columns.findings.summary.append(f"{note} Give the year with --year.")
    return np.full(len(columns.sheet), year)


def read_years(columns: SheetColumns) -> tuple[Floats, Floats]:
    if pair := _pair(columns, ("time_lower", "time_upper"), ("year_start", "year_end")):
        exact = pair[2]
        start, end = (_year_spans(columns, pair[k], exact)[:, k] for k in (0, 1))
    elif "year" in columns.roles:
        _prefer_groups(columns, "year", lambda text: bool(YEAR_SPAN.fullmatch(text)))
        exact = plain(columns.sheet.header[columns.roles["year"]]) == "time"
        start, end = _year_spans(columns, columns.roles["year"], exact).T
    else:
        years = _without_years(columns)
        return years, years
    if (year := columns.request.year) is not None:
        start, end = (np.where(np.isnan(start), year, limit) for limit in (start, end))
    _leave_out_unsound(columns, "year", start, end)
    if exact:
        return start, end
    columns.notes.append("A year is a whole calendar year: 2010-2012 runs up to the start of 2013.")
    return start, end + ((end % 1 == 0) & (start % 1 == 0))
