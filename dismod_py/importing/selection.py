"""Which rows belong: --where, one cause, notes, repeats, and rows that are only seemingly alike."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.errors import InputError, UsageError, choose_from, some_of
from dismod_py.common.faults import show
from dismod_py.common.numbers import parse_number
from dismod_py.files.gbd import is_all_causes
from dismod_py.files.read_csv import Sheet, key_of
from dismod_py.files.text_column import TextColumn, first_rows, group_ids
from dismod_py.importing.columns import SheetColumns, column_named
from dismod_py.importing.problems import Findings, Mend, Problem, counted, some_lines
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import ROLE_OF, TRUTHS, heading_key, plain
from dismod_py.inputs.nine_tables.defaults.densities import LIFE_TABLE

_FEWEST_CELLS = 3  # of a row that is no note
_MOST_CATEGORIES = 30
_MOST_CODES = 12
_KINDS_OF_DISEASE = re.compile(
    r"(stage|severity|grade|subtype|disease|condition|cancer|cancersite|outcome|sequela|rei)(name)?"
)
_PEOPLE_WITHIN, _CASES_WITHIN = 0.01, 0.05  # how nearly the parts of a total add up to it


def leave_out_notes(columns: SheetColumns) -> None:
    sheet = columns.sheet
    repeats, filled = np.ones(len(sheet), bool), np.zeros(len(sheet), np.int32)
    for place, (heading, column) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        repeats &= (column.texts == heading)[column.codes] | (place >= columns.sheet.width)
        filled += ~columns.cells.missing(place) & (place < columns.sheet.width)
    columns.leave_out(repeats, "it repeats the header", expected=True)
    notes = columns.kept & (filled < min(_FEWEST_CELLS, sum(map(bool, sheet.header))))
    columns.leave_out(notes, "it has two cells at most, as a note has", expected=True)
    columns.footnotes += [t for column in sheet.columns for t in column.take(notes).distinct() if t]


def _where_columns(sheet: Sheet, name: str) -> list[int]:
    """`cause` also means cause_name and cause_id, and `year` whatever column has that role."""
    if (place := column_named(sheet, name)) is not None:
        return [place]
    keys = list(map(heading_key, sheet.header))
    endings = [k for k, key in enumerate(keys) if key in (f"{plain(name)}name", f"{plain(name)}id")]
    role = ROLE_OF.get(plain(name), "")
    return endings or [k for k, key in enumerate(keys) if ROLE_OF.get(key) == role][:1]


def _value_key(text: str) -> str | float:
    number = parse_number(text.replace(",", "."))
    return key_of(text) if number is None else number


def _holding(column: TextColumn, values: Sequence[str]) -> Bools:
    keys = set(map(_value_key, values))
    return column.map(lambda text: _value_key(text) in keys, bool)


def check_where(sheets: Sequence[Sheet], request: Request, findings: Findings) -> None:
    """Some file must have each column and each value."""
    files = " and ".join(str(sheet.path) for sheet in sheets)
    for name, values in request.where.items():
        columns = [sheet.columns[k] for sheet in sheets for k in _where_columns(sheet, name)]
        if not columns:
            remedy = choose_from(name, (h for sheet in sheets for h in sheet.header if h))
            findings.refuse(UsageError(f"{files} has no column {name!r} for --where. {remedy}"))
        for value in values if columns else ():
            if not any(_holding(column, [value]).any() for column in columns):
                texts = [text for column in columns for text in column.distinct()[:5000] if text]
                message = f"{files} has no row whose {name} is {value!r}."
                findings.refuse(UsageError(f"{message} {choose_from(value, texts)}"))


def pick_rows(columns: SheetColumns, keeps_all_causes: bool) -> None:
    """A row must have, in each column of --where, one of the values that it gives."""
    for name, values in columns.request.where.items():
        if places := _where_columns(columns.sheet, name):
            picked = np.zeros(len(columns.sheet), bool)
            for column in places:
                columns.use(column)
                picked |= _holding(columns.sheet.columns[column], values)
            is_cause = re.fullmatch("cause(name|id)?", plain(name)) and "cause" in columns.roles
            if keeps_all_causes and is_cause:
                picked |= columns.texts(columns.roles["cause"]).map(is_all_causes, bool)
            columns.leave_out(~picked, f"--where picks another {name}", expected=True)
    if (place := columns.take("ignore")) is not None:
        marks = columns.texts(place)
        marked = marks.map(lambda text: TRUTHS.get(plain(text), _value_key(text) not in ("", 0)))
        columns.leave_out(marked != 0, "it is marked in the column ignore", expected=True)
    if (place := columns.roles.get("metric")) is not None:
        metrics = columns.texts(place).respelled(plain)
        for metric, what in (
            ("number", "a number of people"),
            ("percent", "a percentage of all causes"),
        ):
            columns.leave_out(metrics.isin([metric]), f"its metric is {what}, not a rate", True)


def keep_one_cause(columns: SheetColumns, measures: TextColumn, modelled: bool) -> TextColumn:
    """The measures, in which deaths of all causes are all-cause mortality.

    If the rows are `modelled` estimates, those of all causes are never of one disease.
    """
    if (place := columns.roles.get("cause")) is None:
        return measures
    causes = columns.texts(place)
    everything, heading = causes.map(is_all_causes, bool), columns.sheet.header[place]
    names = list({key_of(name): name for name in causes.take(~everything).distinct()}.values())
    names = [name for name in names if name]
    picked = [
        value
        for name, values in columns.request.where.items()
        for value in values
        if place in _where_columns(columns.sheet, name)
    ]
    if len(names) > 1 and len(picked) < 2:
        columns.findings.refuse(
            f"{columns.sheet.path} has the causes {some_of(list(map(show, names)), len(names))}, "
            f"and a model is of one disease. Pick one with {Mend('where', 'NAME', heading)}.",
            Mend("where", names[0], heading),
        )
        columns.leave_out(~everything & ~_holding(causes, [names[0], ""]), "it has another cause")
    deaths = everything & measures.isin(["mtspecific"])
    if names or modelled:
        reason = "it is of all causes, of which only deaths are used"
        columns.leave_out(everything & ~deaths & ~measures.isin(LIFE_TABLE), reason, expected=True)
    texts = [*measures.texts.tolist(), "mtall"]
    return TextColumn.coded(texts, np.where(deaths, len(texts) - 1, measures.codes)).respelled(str)


def _varies(groups: Ints, codes: Ints) -> Bools:
    """For each group, whether its rows differ in the codes."""
    return np.bincount(groups, codes != codes[first_rows(groups)[groups]]) > 0


def handle_duplicates(columns: SheetColumns, alike: Ints, values: Floats) -> None:
    """Rows that repeat an earlier one in every column. `alike` and `values` are of kept rows."""
    rows, groups = np.flatnonzero(columns.kept), group_ids(alike, values)
    rows = rows[np.bincount(groups)[groups] > 1]
    if not len(rows):
        return
    # Row numbers, as R and pandas write them, do not make two rows differ.
    numbering = ("", "index", "unnamed0", "row", "x")
    cells = zip(columns.sheet.header, columns.sheet.columns, strict=True)
    texts = [c.texts[c.codes[rows]].tolist() for h, c in cells if plain(h) not in numbering]
    groups = group_ids(
        groups[np.bincount(groups)[groups] > 1], *(TextColumn.of(t).codes for t in texts)
    )
    repeats = np.zeros(len(columns.sheet), bool)
    repeats[np.delete(rows, first_rows(groups))] = True
    if columns.request.drop_duplicates:
        columns.leave_out(repeats, "it repeats an earlier row", expected=True)
    elif repeats.any():
        lines = columns.sheet.lines[repeats].tolist()
        warning = InputError(
            f"{columns.sheet.path} repeats {counted(len(lines), 'row')} in every column "
            f"({some_lines(lines)}). Each counts as a new measurement, which narrows the "
            "intervals. If they are copies, give --drop-duplicates."
        )
        columns.findings.hints.append(Problem(warning, [Mend("drop_duplicates")]))


def _adds_up(counts: Floats, sums: Floats) -> Bools:
    """Rows have the people and the cases."""
    near = np.abs(counts - sums) <= counts * [_PEOPLE_WITHIN, _CASES_WITHIN]
    return near[:, 0] & near[:, 1]


def _sums_over_ages(series: Ints, lower: Floats, upper: Floats, counts: Floats) -> Bools:
    starts, ends = series * 1000.0 + lower, series * 1000.0 + upper
    order = np.lexsort((-ends, starts))
    starts, ends, counts = starts[order], ends[order], counts[order]
    # In this order, a row contains another if any later row ends no later than it does.
    wide = np.append(np.minimum.accumulate(ends[::-1])[::-1][1:], np.inf) <= ends
    running = np.vstack([[0, 0], np.cumsum(counts[~wide], axis=0)])
    first = np.searchsorted(starts[~wide], starts[wide])
    last = np.searchsorted(ends[~wide], ends[wide], side="right")
    totals = np.zeros(len(series), bool)
    totals[order[wide]] = (last - first > 1) & _adds_up(
        counts[wide], running[last] - running[first]
    )
    return totals


def _sums_over_sexes(groups: Ints, sexes: Floats, counts: Floats) -> Bools:
    females, males = (np.bincount(groups, sexes == sex)[groups] for sex in (-0.5, 0.5))
    sums = np.column_stack([np.bincount(groups, each * (sexes != 0)) for each in counts.T])
    return (
        (sexes == 0) & (females == 1) & (males == 1) & _adds_up(counts, sums[groups].astype(float))
    )


def leave_out_sums(
    columns: SheetColumns, series: list[Any], sexes: Floats, data: Mapping[str, Any]
) -> None:
    """Rows whose people and cases are the sums of other rows', which would count them twice.

    Rows that are equal in all of `series` differ only in age or sex.
    """
    rows = np.flatnonzero(columns.kept & (data["sample_size"] > 0) & (data["hold_out"] == 0))
    if not len(rows):
        return
    lower, upper, people = (data[name][rows] for name in ("age_lower", "age_upper", "sample_size"))
    counts = np.column_stack([people, people * data["meas_value"][rows]])
    ids, sexes = group_ids(*(key[rows] for key in series)), sexes[rows]
    totals = _sums_over_ages(group_ids(ids, sexes), lower, upper, counts)
    totals |= _sums_over_sexes(group_ids(ids, lower, upper), sexes, counts)
    summed = np.zeros(len(columns.sheet), bool)
    summed[rows[totals]] = True
    columns.leave_out(summed, "it is the sum of finer ages or of the two sexes", expected=True)


def note_overlaps(
    columns: SheetColumns, series: list[Any], sexes: Floats, data: Mapping[str, Any]
) -> None:
    """Of rows that finer ones cover. Without counts, they may be of other people."""
    rows = np.flatnonzero(columns.kept & np.isnan(data["sample_size"]) & (data["hold_out"] == 0))
    if not len(rows):
        return
    lower, upper = data["age_lower"][rows], data["age_upper"][rows]
    ids, sexes = group_ids(*(key[rows] for key in series)), sexes[rows]
    widths, halves = (np.column_stack([n, n]) for n in (upper - lower, 2.0 - (sexes != 0)))
    covered = _sums_over_ages(group_ids(ids, sexes), lower, upper, widths) & (upper > lower)
    covered |= _sums_over_sexes(group_ids(ids, lower, upper), sexes, halves)
    if lines := columns.sheet.lines[rows[covered]].tolist():
        columns.findings.summary.append(
            f"Finer ages or the two sexes cover {counted(len(lines), 'row')} of "
            f"{columns.sheet.path} ({some_lines(lines)}). If those are totals, their people count "
            "twice: delete them, or give them a 1 in a column ignore."
        )


def warn_of_pooling(columns: SheetColumns, alike: Ints, unused: Sequence[int]) -> None:
    """Of an unused column of few values, such as a stage, that tells apart `alike` rows."""
    telling: list[tuple[bool, int, TextColumn]] = []
    for place in unused if len(alike) > alike.max(initial=0) + 1 else ():
        column = columns.sheet.columns[place].take(columns.kept)
        if np.count_nonzero(np.bincount(column.codes)) > 4 * _MOST_CATEGORIES:
            continue
        column = columns.texts(place).take(columns.kept).respelled(lambda t: " ".join(t.split()))
        keys = column.respelled(lambda text: str(_value_key(text)))
        numbers = [_value_key(text) for text in column.distinct() if text]
        coded = all(isinstance(number, float) for number in numbers)
        few = len(keys.distinct()) <= (_MOST_CODES if coded else _MOST_CATEGORIES)
        if coded:
            few &= len(numbers) <= len(alike) / 2 and not any(float(n) % 1 for n in numbers)
        if few and _varies(alike, keys.codes.astype(int)).any():
            telling.append((coded, place, column))
    told: list[Ints] = []
    for _, place, column in sorted(telling, key=lambda entry: entry[:2]):
        codes = column.codes.astype(int)
        if any(not _varies(group_ids(alike, other), codes).any() for other in told):
            continue  # as stage_id says no more than stage
        told.append(codes)
        heading, values = columns.sheet.header[place], [show(t) for t in column.distinct() if t]
        warning = (
            f"The column {heading} of {columns.sheet.path} is not used, but it tells apart rows "
            f"that are otherwise alike: {some_of(values, len(values))}. They are pooled as one "
            f"disease. If they are different things, pick one with "
            f"{Mend('where', 'VALUE', heading)}; if they are different studies, give "
            f"{Mend('study', heading)}."
        )
        if _KINDS_OF_DISEASE.fullmatch(heading_key(heading)):
            mend = Mend("where", next(filter(None, column.distinct())), heading)
            columns.findings.hints.append(Problem(InputError(warning), [mend]))
        else:
            columns.findings.warnings.append(warning)
