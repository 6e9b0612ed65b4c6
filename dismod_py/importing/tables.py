"""The nine tables of a sheet."""

import itertools
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import InputError, UsageError, choose_from
from dismod_py.common.names import DENSITY_NAMES, RATE_NAMES
from dismod_py.files.read_csv import Sheet, key_of
from dismod_py.importing import beside, measurements, places, spans
from dismod_py.importing import covariates as covariate_columns
from dismod_py.importing.columns import Columns
from dismod_py.importing.covariates import Covariate
from dismod_py.importing.request import ImportResult, Request
from dismod_py.importing.vocabulary import is_missing, plain
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY, STOCKS
from dismod_py.inputs.nine_tables.schema import NINE

Cells = dict[str, Any]
"""A table's columns by name."""

_SHOWN_BY = {
    "iota": (*MEASURED_BY["iota"], *STOCKS, "mtspecific"),
    "rho": MEASURED_BY["rho"],
    "chi": (*MEASURED_BY["chi"], "mtspecific"),
    "omega": MEASURED_BY["omega"],
}
_PREDICTED = {"iota": "Sincidence", "rho": "remission", "chi": "mtexcess"}
_MOST_PREDICTIONS = 50_000
_AT_BIRTH = 0.5  # of the usual prevalence


def _refuse_several_causes(columns: Columns) -> None:
    if (place := columns.roles.get("cause")) is not None:
        causes = columns.parsed(place, lambda row, text: key_of(text), "")
        first = next(filter(None, causes), "")
        for row in (row for row, cause in enumerate(causes) if cause not in ("", first)):
            if "allcause" not in (plain(first)[:8], plain(causes[row])[:8]):
                remedy = (
                    "Earlier rows have another, and a model is of one disease. Import one alone."
                )
                columns.reject(row, place, remedy)
            remedy = "Give those rows the measure mtall and an empty cause, or remove them."
            columns.reject(row, place, f"Some rows are of all causes. {remedy}")


def _likelihood(columns: Columns) -> Cells:
    """dismod_at's optional columns."""
    found: Cells = {}
    for role in ("hold_out", "eta", "nu"):
        found[role] = columns.numbers(columns.take(role))
    found["hold_out"] = np.nan_to_num(found["hold_out"])
    for row in np.flatnonzero(~np.isin(found["hold_out"], (0, 1)))[:1]:
        columns.reject(row, columns.roles["hold_out"], "Give 0 or 1.")
    place = columns.roles.get("density")
    # A column of that name may also hold numbers of people per square kilometre.
    if place is not None and any(key_of(c) in DENSITY_NAMES for c in columns.sheet.cells(place)):
        heading = columns.sheet.header[place]
        columns.used.add(place)
        found["density_name"] = columns.parsed(
            place, lambda row, text: columns.sheet.choice(row, heading, DENSITY_NAMES[1:]), None
        )
    return found


def _present_at_birth(data: Cells) -> bool:
    """Whether infants have too much of a lasting condition to have come by it since birth."""
    measures, value = data["integrand_name"], data["meas_value"]
    stocks = np.isin(measures, ("prevalence", "withC"))
    young = stocks & (data["age_lower"] == 0) & (data["age_upper"] <= 5)
    if (young & (data["age_upper"] == 0) & (value > 0)).any():
        return True
    lasting = young.any() and "remission" not in measures
    return bool(lasting and np.median(value[young]) > _AT_BIRTH * np.median(value[stocks]))


def _rates(data: Cells, covariates: list[Covariate], assumed: list[str]) -> list[str]:
    """People who have a condition may die of it, so prevalence brings chi in."""
    present = set(data["integrand_name"])
    found = {rate for rate, shown in _SHOWN_BY.items() if present.intersection(shown)}
    found |= {"chi"} if present.intersection(STOCKS) else set()
    found |= {"pini"} if _present_at_birth(data) and "rho" not in assumed else set()
    found |= set(assumed)
    found |= {target for own in covariates for target in own.targets}
    return [rate for rate in RATE_NAMES if rate in found]


def _sex(values: Floats, measures: Any) -> Covariate:
    """It acts on each rate whose rows differ in sex."""
    differing = [r for r, own in _SHOWN_BY.items() if len(set(values[np.isin(measures, own)])) > 1]
    return Covariate("sex", values, tuple(differing))


def _reference(own: Covariate) -> float:
    given = own.values[~np.isnan(own.values)]
    if len(set(given)) == 1:
        return float(given[0])
    if own.name == "sex" or np.isin(given, (0, 1)).all():
        return 0.0
    return float(f"{given.mean():.4g}")


def _covariate_tables(columns: Columns, covariates: list[Covariate], measures: Any) -> Cells:
    references = list(map(_reference, covariates))
    mulcov = [(own.name, target) for own in covariates for target in own.targets]
    for own, reference in zip(covariates, references, strict=True):
        for target in own.targets:
            if target not in (*RATE_NAMES, *measures):
                remedy = choose_from(target, [*RATE_NAMES, *np.unique(measures).tolist()])
                raise UsageError(f"No row measures {target}, so {own.name} has no effect. {remedy}")
        blank = int(np.isnan(own.values).sum())
        columns.notes.append(
            f"The covariate {own.name} acts on {' and '.join(own.targets) or 'nothing'}, "
            f"with the reference {reference:g}."
            + f" {blank} rows give none, and take their place's value or the reference."
            * (blank > 0)
        )
    return {
        "covariate": {"covariate_name": [own.name for own in covariates], "reference": references},
        "mulcov": {
            "mulcov_type": ["rate_value" if t in RATE_NAMES else "meas_value" for _, t in mulcov],
            "rate_name": [t if t in RATE_NAMES else None for _, t in mulcov],
            "integrand_name": [None if t in RATE_NAMES else t for _, t in mulcov],
            "covariate_name": [name for name, _ in mulcov],
        },
    }


def _avgint(data: Cells, tree: places.Tree, rates: list[str], sexes: list[float]) -> Cells:
    """The root and its children by sex, five-year age group and every fifth year."""
    integrands = [_PREDICTED[rate] for rate in rates if rate in _PREDICTED]
    integrands += ["prevalence"] * ("iota" in rates and ("chi" in rates or "rho" in rates))
    integrands += ["mtspecific"] * ("mtspecific" in data["integrand_name"])
    integrands = integrands or sorted(set(data["integrand_name"]))
    nodes = [name for name, parent in zip(tree.names, tree.parents, strict=True) if not parent]
    youngest, oldest = data["age_lower"].min(), data["age_upper"].max()
    edges = [0.0, 1.0, *np.arange(5.0, max(min(oldest, 100.0), youngest + 1) + 5, 5.0).tolist()]
    ages = [pair for pair in itertools.pairwise(edges) if pair[1] > youngest]
    first = np.floor(data["time_lower"].min())
    last = np.floor(np.maximum(data["time_upper"] - 1e-6, data["time_lower"]).max())
    size = len(integrands) * len(nodes) * len(ages) * max(len(sexes), 1)
    for step in (5, 10, 20, 10**9):
        count = int(min((last - first) // step, 10**5)) + 1
        years = np.unique([first, last, *(np.ceil(first / step) + np.arange(count)) * step])
        years = years[years <= last]
        if size * len(years) <= _MOST_PREDICTIONS:
            break
    width = float((data["time_upper"] > data["time_lower"]).any())
    grid = itertools.product(integrands, nodes, sexes or [np.nan], years.tolist(), ages)
    rows = [(*row, year, year + width, *age) for *row, year, age in grid]
    names = ["integrand_name", "node_name", "sex"]
    names += ["time_lower", "time_upper", "age_lower", "age_upper"]
    found = dict(zip(names, zip(*rows, strict=True), strict=True))
    return {name: cells for name, cells in found.items() if sexes or name != "sex"}


def _refuse_if_empty(columns: Columns) -> None:
    if not columns.kept.any():
        first_rows: dict[str, int] = {}
        for row, reason in sorted(columns.reasons.items()):
            first_rows.setdefault(reason, row)
        listed = [f"line {columns.sheet.line(row)}: {own}" for own, row in first_rows.items()]
        why = f"Each is left out ({'; '.join(listed[:5])})" if listed else "It has only a header"
        raise InputError(f"{columns.sheet.path} has no row that can be imported. {why}.")


def _note_columns(columns: Columns, extras: Cells) -> None:
    header = columns.sheet.header
    roles = [(role, header[k]) for role, k in columns.roles.items() if k in columns.used]
    listed = [own if plain(own) == plain(role) else f"{own} (as {role})" for role, own in roles]
    columns.notes.insert(0, f"Columns: {', '.join(listed)}.")
    if extras:
        columns.notes.insert(1, f"Kept, but not used: {', '.join(extras)}.")


def tables_of(sheet: Sheet, request: Request) -> tuple[dict[str, Cells], ImportResult]:
    columns = Columns(sheet, request)
    rows = zip(*map(sheet.cells, range(len(sheet.header))), strict=True)
    for row, cells in enumerate(rows):
        if list(cells) == sheet.header:
            columns.leave_out_row(row, "it repeats the header")
        elif len(list(itertools.islice(itertools.filterfalse(is_missing, cells), 3))) < 3:
            columns.leave_out_row(row, "it has two cells at most, as a note has")
            columns.footnotes += filter(None, cells)
    measures = measurements.read_measures(columns, request)
    _refuse_several_causes(columns)
    data: Cells = {"integrand_name": measures}
    data["age_lower"], data["age_upper"] = spans.read_ages(columns, request)
    data["time_lower"], data["time_upper"] = spans.read_years(columns, request)
    root, routes = places.read_tree(columns, request)
    sexes = covariate_columns.read_sex(columns)
    data |= _likelihood(columns) | measurements.read_values(columns, request, measures)
    _refuse_if_empty(columns)
    covariates = covariate_columns.read_covariates(columns, request)
    study = beside.study_column(columns, request)
    extras = covariate_columns.unused_columns(columns)  # the study's column too, as it always was
    of_study = "" if study is None else "c_" + covariate_columns.sql_name(sheet.header[study])
    _note_columns(columns, {name: own for name, own in extras.items() if name != of_study})
    known = beside.read_beside(columns, request, root, routes, data, sexes, covariates)

    kept = columns.kept
    data = {name: np.asarray(cells)[kept] for name, cells in data.items()}
    if "density_name" in data:
        data["meas_std"][(data["density_name"] == "binomial") & (data["sample_size"] > 0)] = np.nan
    measures = data["integrand_name"]
    tree = known.tree
    if study is not None:
        data["study"] = beside.read_studies(columns, study)
    data["node_name"] = [tree.names[node] for node in tree.of_row]
    covariates = [Covariate(own.name, own.values[kept], own.targets) for own in covariates]
    covariates[:0] = [] if sexes is None else [_sex(sexes[kept], measures)]
    for own in known.covariates:  # a file's covariate may also be a column of the sheet
        covariates = [
            Covariate(c.name, c.values, tuple(dict.fromkeys(c.targets + own.targets)))
            if c.name == own.name
            else c
            for c in covariates
        ]
    of_files = [own for own in known.covariates if own.name not in [c.name for c in covariates]]
    rates = _rates(data, covariates + of_files, known.rates)
    avgint = _avgint(data, tree, rates, [] if sexes is None else np.unique(sexes[kept]).tolist())
    reserved = {column.name for column in NINE["data"].columns}
    reserved |= {n.removesuffix("_name") + end for n in reserved for end in ("", "_id")}
    for j, own in enumerate(covariates):
        plainly = own.name not in (*reserved, "data_id", "avgint_id", "subgroup", *extras)
        data[name := own.name if plainly else f"x_{j}"] = own.values
        avgint.setdefault(name, np.full(len(avgint["node_name"]), np.nan))
    data |= {name: list(itertools.compress(cells, kept)) for name, cells in extras.items()}
    tables: dict[str, Cells] = {
        **_covariate_tables(columns, covariates + of_files, measures),
        **known.tables,
        "node": {"node_name": tree.names, "parent": tree.parents},
        "rate": {"rate_name": rates},
        "integrand": {"integrand_name": sorted({*measures.tolist(), *avgint["integrand_name"]})},
        "data": data,
        "avgint": avgint,
    }
    columns.notes.append(
        f"The model has {len(tree.names)} nodes and the rates {', '.join(rates)}; the others are "
        f"zero unless you add them to the rate table. avgint has {len(avgint['node_name'])} rows."
    )
    left_out = {sheet.line(row): reason for row, reason in sorted(columns.reasons.items())}
    return tables, ImportResult(rows=int(kept.sum()), left_out=left_out, notes=tuple(columns.notes))
