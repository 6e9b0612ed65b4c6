"""The measurements of one sheet: its layout, then its rows, columns and units."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.common.errors import InputError, UsageError, choose_from
from dismod_py.common.names import DENSITY_NAMES, RATE_NAMES
from dismod_py.files import gbd
from dismod_py.files.read_csv import Sheet, key_of
from dismod_py.files.text_column import TextColumn, group_ids
from dismod_py.importing import covariates as covariate_columns
from dismod_py.importing import doubts, measurements, selection, spans
from dismod_py.importing.cells import SheetCells
from dismod_py.importing.columns import (
    Reason,
    SheetColumns,
    column_named,
    role_and_name,
    role_named,
    roles_by_heading,
)
from dismod_py.importing.covariates import Covariate
from dismod_py.importing.headings import nested_places, with_unusual_headings
from dismod_py.importing.places import RowPlaces, read_places
from dismod_py.importing.problems import Findings, Mend
from dismod_py.importing.readers.dismod_mr import DismodMr, is_dismod_mr, other_data_type
from dismod_py.importing.readers.gbd_results import GbdResults, StackedSheets, refuse_changes
from dismod_py.importing.readers.layout import Layout, MeasureColumns
from dismod_py.importing.readers.reshaping import reshaped
from dismod_py.importing.readers.wide import Wide, measure_columns, values_named_by_measure
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import (
    DURATION,
    MEASURE_WORDS,
    RATE_HEADINGS,
    ROLE_OF,
    UNCOMPUTED,
    heading_key,
    measure_of,
    plain,
    without_unit,
)

_VALUE_ROLES = ("mean", "standard_error", "lower", "upper", "cases", "sample_size")


@dataclass(frozen=True)
class SheetRows:
    """What one reading of a sheet gives. Arrays have an entry for each row of the sheet, but those
    of `data`, which have the rows that are kept."""

    files: TextColumn
    lines: Ints
    measure: str  # that of all rows, if a row of the sheet has several
    kept: Bools
    reasons: list[Reason]
    reason_of_row: Ints
    places: RowPlaces
    sexes: Floats | None
    years: Floats  # the middle of each row's
    data: dict[str, Floats | TextColumn]
    covariates: list[Covariate]  # with values also in rows that have nothing else
    uncertainty: dict[str, int]  # the number of rows that have it from each source
    population: gbd.GbdRows | None


def known_layout(sheet: Sheet, request: Request) -> Layout:
    if gbd.is_gbd(sheet):
        return GbdResults(sheet)
    refuse_changes(sheet)
    if is_dismod_mr(sheet):
        return DismodMr(sheet)
    if not len(sheet):
        return Layout(sheet)
    has_values = any({"mean", "cases"} & {*of} for of in _flagged_roles(sheet, request).values())
    named = [*request.columns, *request.columns.values(), *request.nodes, *request.where]
    return Layout(reshaped(sheet, [*named, *_covariate_headings(request)], has_values))


def _covariate_headings(request: Request) -> list[str]:
    return [entry.partition(":")[0] for entry in request.covariates]


def check_flags(sheets: Sequence[Sheet], request: Request, findings: Findings) -> None:
    """Some file must have each column that a flag names."""
    names = [role_and_name(*pair)[1] for pair in request.columns.items()]
    names += [*request.nodes, *_covariate_headings(request), *filter(None, [request.study])]
    for name in names:
        if all(column_named(sheet, name) is None for sheet in sheets):
            files = " and ".join(str(sheet.path) for sheet in sheets)
            remedy = choose_from(name, (text for sheet in sheets for text in sheet.header if text))
            findings.refuse(UsageError(f"{files} has no column {name!r}. {remedy}"))
    selection.check_where(sheets, request, findings)


def _flagged_roles(sheet: Sheet, request: Request) -> dict[str, dict[str, int]]:
    """By measure, or under "" for all."""
    flagged: dict[str, dict[str, int]] = {"": {}}
    for word, name in (role_and_name(*pair) for pair in request.columns.items()):
        measure, role = role_named(word)
        if (place := column_named(sheet, name)) is not None:
            flagged.setdefault(measure, {})[role] = place
    return flagged


def _parts(
    layout: Layout, flagged: dict[str, dict[str, int]], claimed: set[int], request: Request
) -> list[MeasureColumns] | None:
    """The columns of each measure, unless a column says what each row measures."""
    sheet, given = layout.sheet, flagged[""]
    if by_flags := [MeasureColumns(m, given | roles) for m, roles in flagged.items() if m]:
        return by_flags
    roles = (ROLE_OF.get(heading_key(h)) for k, h in enumerate(sheet.header) if k not in claimed)
    if "measure" in given or "measure" in roles:
        return None
    words = measurements.flagged_measures(request.measures)
    of_file = (words.get(plain(name)) for name in (sheet.path.name, sheet.path.stem, ""))
    values = {role: place for role, place in given.items() if role in _VALUE_ROLES}
    parts = measure_columns(sheet, claimed, values, next(filter(None, of_file), ""))
    renamed = {measure_of(word): name for word, name in words.items() if word}
    parts.sort(key=lambda part: ["", *MEASURE_WORDS].index(part.measure))
    return [MeasureColumns(renamed.get(p.measure, p.measure), p.roles) for p in parts]


def _roles_of(
    cells: SheetCells, part: MeasureColumns, common: dict[str, int], claimed: set[int]
) -> dict[str, int]:
    if part.measure:
        return {role: k for role, k in common.items() if role not in _VALUE_ROLES} | dict(
            part.roles
        )
    roles = dict(common)
    if "mean" not in roles and not {"cases", "sample_size"} <= roles.keys():
        keys = [heading_key(without_unit(heading)) for heading in cells.sheet.header]
        rates = [k for k, key in enumerate(keys) if key in RATE_HEADINGS and k not in claimed]
        roles |= {"mean": rates[0]} if len(rates) == 1 else {}
    if "measure" in roles and not {"cases", "sample_size"} <= roles.keys():
        roles = values_named_by_measure(cells.sheet, roles, claimed) | roles
    return roles


def _likelihood(columns: SheetColumns) -> dict[str, Floats | TextColumn]:
    """dismod_at's optional columns."""
    cells: dict[str, Floats | TextColumn] = {
        role: columns.numbers(columns.take(role, optional=True)) for role in ("eta", "nu")
    }
    place = columns.take("hold_out")
    cells["hold_out"] = held = np.nan_to_num(columns.numbers(place, truths=True))
    if place is not None:
        columns.reject(~np.isin(held, (0, 1)), place, "Give 0 or 1.")
    if (place := columns.roles.get("density")) is not None:
        names = columns.texts(place).respelled(key_of)
        # A column of that name may also hold numbers of people per square kilometre.
        if names.isin(DENSITY_NAMES).any():
            columns.use(place)
            for name in set(names.distinct()) - {"", *DENSITY_NAMES[1:]}:
                columns.reject(names.isin([name]), place, choose_from(name, DENSITY_NAMES[1:]))
            cells["density_name"] = names
    return cells


def _add_unmeasured(
    columns: SheetColumns, rows: Bools, entries: Sequence[str], into: "SheetRows"
) -> None:
    """A row without a measurement may still give a place's covariates, unless it is a note."""

    def aside() -> SheetColumns:
        others = SheetColumns(columns.cells, columns.roles, columns.request, Findings())
        others.kept = rows
        return others

    rows = rows & np.array(list(map(bool, into.places.routes)))[into.places.of_row]
    for role in {"mean", "cases"} & columns.roles.keys():
        rows &= columns.cells.missing(columns.roles[role])
    if not rows.any() or not any(set(c.targets) & set(RATE_NAMES) for c in into.covariates):
        return
    into.years[rows] = np.mean(spans.read_years(aside()), axis=0)[rows]
    if into.sexes is not None and (sexes := covariate_columns.read_sex(aside())) is not None:
        into.sexes[rows] = sexes[rows]
    unmeasured = covariate_columns.read_covariates(aside(), entries)
    for covariate, more in zip(into.covariates, unmeasured, strict=True):
        covariate.values[rows] = more.values[rows]


def _note_columns(columns: SheetColumns, measure: str, unused: Sequence[int]) -> None:
    """If other measures have columns too, those of this `measure` are listed apart."""
    header = columns.sheet.header
    listed: dict[str, list[str]] = {}
    for role, place in columns.roles.items():
        if place in columns.used:
            of = f" of {MEASURE_WORDS[measure]}" if measure and role in _VALUE_ROLES else ""
            same = plain(header[place]) == plain(role)
            listed.setdefault(of, []).append(header[place] + ("" if same else f" (as {role})"))
    columns.notes += [f"Columns{of}: {', '.join(listed[of])}." for of in sorted(listed)]
    if idle := [header[k] or "(no heading)" for k in unused if k != columns.roles.get("metric")]:
        columns.notes.append(f"Kept, but not used: {', '.join(idle)}.")


def _note_larger_places(columns: SheetColumns) -> None:
    if len(levels := nested_places(columns.cells, columns.roles["node"])) > 1:
        columns.findings.summary.append(
            f"Each {levels[-1]} lies within one {levels[-2]}. To let neighbours inform each other, "
            f"give {Mend('nodes', ','.join(levels))}."
        )


def _files(sheet: Sheet) -> TextColumn:
    if isinstance(sheet, StackedSheets):
        return sheet.files
    return TextColumn.coded([str(sheet.path)], np.zeros(len(sheet)))


def _read_part(
    columns: SheetColumns, layout: Layout, measure: str, others: set[int], several: bool
) -> SheetRows:
    """`others` are the columns of the sheet's other measures, and there may be `several` files."""
    request, sheet = columns.request, columns.sheet
    selection.pick_rows(columns, layout.keeps_all_causes)
    picked, picking = columns.kept, set(columns.used)
    selection.leave_out_notes(columns)
    measures = measurements.read_measures(columns, layout, measure, several)
    measures = selection.keep_one_cause(columns, measures, layout.keeps_all_causes)
    layout.leave_out_rows(columns)
    places = read_places(columns, request.nodes or layout.nodes)
    if not (request.nodes or layout.nodes) and places.levels:
        _note_larger_places(columns)
    first_year, last_year = spans.read_years(columns)
    sexes = covariate_columns.read_sex(columns)
    by_sex = np.zeros(len(sheet)) if sexes is None else sexes
    studies = TextColumn.coded([layout.study or ""], np.zeros(len(sheet)))
    if (study := covariate_columns.study_column(columns)) is not None:
        studies = covariate_columns.read_studies(columns, study)
    unnamed = studies.isin([""])
    sources = group_ids(studies.codes, places.of_row * unnamed, np.nan_to_num(first_year) * unnamed)
    births = measurements.birth_prevalences(columns, measures)
    youngest, oldest = spans.read_ages(columns, sources, request.age_end or layout.age_end, births)
    measurements.warn_of_incidence_at_birth(columns, measures)
    data = _likelihood(columns)
    if (doubtful := layout.doubtful_rows(columns)) is not None:
        data["hold_out"] = np.where(doubtful, 1.0, np.asarray(data["hold_out"]))
    alike = [places.of_row, (2 * by_sex + 1).astype(int), sources]
    values, ways = measurements.read_values(
        columns, layout, measures, (youngest + oldest) / 2, last_year - first_year, alike
    )
    measures = measures.respelled(lambda name: "remission" if name == DURATION else name)
    entries = request.covariates or layout.covariates(columns, measures)
    covariates = covariate_columns.read_covariates(columns, entries)
    data |= values | {"age_lower": youngest, "age_upper": oldest}
    data |= {"time_lower": first_year, "time_upper": last_year, "integrand_name": measures}
    data |= {"study": studies} if study is not None or layout.study else {}

    unused = [
        place
        for place, heading in enumerate(sheet.header)
        if place not in columns.used | others
        and (heading or not columns.cells.missing(place).all())
    ]
    series: list[Any] = [measures.codes, sources, places.of_row, first_year, last_year]
    series += [covariate.values for covariate in covariates]
    if values and any(role.startswith("age") for role in columns.roles):
        selection.leave_out_sums(columns, series, by_sex, data)
        if layout.study is None:
            selection.note_overlaps(columns, series, by_sex, data)
        groups = group_ids(*(key[columns.kept] for key in (*series, by_sex, youngest, oldest)))
        pooled = [place for place in unused if place not in columns.roles.values()]
        selection.warn_of_pooling(columns, groups, pooled)
        selection.handle_duplicates(columns, groups, values["meas_value"][columns.kept])
    doubts.warn_of_unused(columns, unused)
    doubts.warn_of_gbd_incidence(columns, measures)
    if sexes is None:
        doubts.warn_of_sex_in_words(columns)
    _note_columns(columns, measure if layout.has_several_measures else "", unused)

    kept = columns.kept
    data = {k: v.take(kept) if isinstance(v, TextColumn) else v[kept] for k, v in data.items()}
    also = (picking - set(columns.roles.values())) | ({study} if study is not None else set())
    for covariate in covariates:
        covariate.values[~kept] = np.nan
    rows = SheetRows(
        files=_files(sheet),
        lines=sheet.lines,
        measure=measure if layout.has_several_measures else "",
        kept=kept,
        reasons=list(columns.reasons),
        reason_of_row=np.where(kept, NONE, columns.reason_of_row),
        places=places,
        sexes=sexes,
        years=(first_year + last_year) / 2,
        data=data | covariate_columns.kept_columns(columns, sorted({*unused, *also})),
        covariates=covariates,
        uncertainty={way: int((having & kept).sum()) for way, having in ways.items()},
        population=None,
    )
    _add_unmeasured(columns, picked & ~kept, entries, rows)
    return rows


def read_rows(
    layout: Layout, cells: SheetCells, request: Request, findings: Findings, several: bool
) -> list[SheetRows]:
    """One reading for each measure that has columns of its own; or else one in all."""
    sheet = layout.sheet
    if not len(sheet):
        raise InputError(f"{sheet.path} has only a header. Give it rows of measurements.")
    if UNCOMPUTED in sheet.header:
        findings.refuse(
            f"{sheet.path} has a heading that is a formula without a stored value. Open the file "
            "in a spreadsheet program, let it calculate, and save it."
        )
    flagged = _flagged_roles(sheet, request)
    flagged[""] = {**layout.roles, **flagged[""]}
    headings = [name for name in _covariate_headings(request) if ROLE_OF.get(plain(name)) != "sex"]
    named = (column_named(sheet, name) for name in (*(request.nodes or layout.nodes), *headings))
    claimed = {k for roles in flagged.values() for k in roles.values()}
    claimed |= {place for place in named if place is not None}
    if not any(request.measures) and (place := other_data_type(sheet)) is not None:
        claimed.add(place)
    parts = _parts(layout, flagged, claimed, request) or [MeasureColumns()]
    if type(layout) is Layout:
        layout = Wide(sheet, parts)
    of_measures = {place for part in parts for place in part.roles.values()}
    several_measures = of_measures if len(parts) > 1 else set()
    common = roles_by_heading(cells, flagged[""], claimed | several_measures, findings)
    if layout.description:
        findings.summary.append(f"{sheet.path} is {layout.description}.")
    findings.notes += sheet.notes
    findings.warnings += sheet.warnings
    settled = [*flagged[""], *(["year"] if request.year is not None else [])]
    settled += ["node"] if request.nodes or layout.nodes else []
    roles_of_parts = [
        with_unusual_headings(
            cells, _roles_of(cells, part, common, claimed), claimed | of_measures, settled
        )
        for part in parts
    ]
    if len(parts) > 1:
        of_measures |= {
            k for roles in roles_of_parts for r, k in roles.items() if r in _VALUE_ROLES
        }
    readings = []
    for part, roles in zip(parts, roles_of_parts, strict=True):
        columns = SheetColumns(cells, roles, request, findings)
        readings.append(_read_part(columns, layout, part.measure, of_measures, several))
    return [dataclasses.replace(readings[0], population=layout.population()), *readings[1:]]
