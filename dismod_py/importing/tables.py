"""The nine tables of the measurements, and the few sentences that sum them up."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import UsageError, choose_from
from dismod_py.common.names import RATE_NAMES
from dismod_py.files.text_column import TextColumn
from dismod_py.importing import assumptions
from dismod_py.importing.beside import read_beside
from dismod_py.importing.covariates import Covariate
from dismod_py.importing.measured import Measured
from dismod_py.importing.places import ROOT, Tree
from dismod_py.importing.problems import Findings, counted
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import MEASURE_WORDS, PROPORTIONS, RATIOS
from dismod_py.inputs.assumed_rates import AssumedRate
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY
from dismod_py.inputs.nine_tables.schema import NINE

Cells = dict[str, Any]
"""A table's columns by name."""

_SHOWN_BY = {
    "iota": (*MEASURED_BY["iota"], *PROPORTIONS, "mtspecific"),
    "rho": MEASURED_BY["rho"],
    "chi": (*MEASURED_BY["chi"], "mtspecific"),
    "omega": MEASURED_BY["omega"],
}
_PREDICTED = {"iota": "Sincidence", "rho": "remission", "chi": "mtexcess"}
_WORDS = MEASURE_WORDS | {"pini": "prevalence at birth", "omega": MEASURE_WORDS["mtother"]}
_WORDS |= {rate: MEASURE_WORDS[measure] for rate, measure in _PREDICTED.items()}
_MOST_PREDICTIONS = 50_000
_FEW_PLACES = 9
_AT_BIRTH = 0.5  # of the usual prevalence


def _listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def _found_at_birth(measured: Measured) -> bool:
    at_birth = (measured.numbers("age_upper") == 0) & (measured.numbers("meas_value") > 0)
    return bool((at_birth & measured.measures.isin(("prevalence", "withC"))).any())


def _common_in_infants(measured: Measured) -> bool:
    """Whether infants have too much of a lasting condition to have come by it since birth."""
    value, lower, upper = map(measured.numbers, ("meas_value", "age_lower", "age_upper"))
    stocks = measured.measures.isin(("prevalence", "withC"))
    young = stocks & (lower == 0) & (upper <= 5)
    lasting = young.any() and not measured.measures.isin(["remission"]).any()
    return bool(lasting and np.median(value[young]) > _AT_BIRTH * np.median(value[stocks]))


def _rates(measured: Measured, covariates: list[Covariate], assumed: list[str]) -> list[str]:
    """People who have a condition may die of it, so prevalence brings chi in."""
    present = set(measured.measures.distinct())
    rates = {rate for rate, shown in _SHOWN_BY.items() if present.intersection(shown)}
    rates |= {"chi"} if present.intersection(PROPORTIONS) else set()
    if _found_at_birth(measured) or (_common_in_infants(measured) and "rho" not in assumed):
        rates.add("pini")
    rates |= {*assumed, *(target for covariate in covariates for target in covariate.targets)}
    return [rate for rate in RATE_NAMES if rate in rates]


def _sex(values: Floats, measures: TextColumn) -> Covariate:
    """It acts on each rate whose rows differ in sex."""
    shown = {rate: values[measures.isin(names)] for rate, names in _SHOWN_BY.items()}
    return Covariate("sex", values, tuple(r for r in shown if len(shown[r]) and np.ptp(shown[r])))


def _reference(covariate: Covariate) -> float:
    given = covariate.values[~np.isnan(covariate.values)]
    if len(given) and np.ptp(given) == 0:
        return float(given[0])
    if covariate.name == "sex" or np.isin(given, (0, 1)).all():
        return 0.0
    return float(f"{given.mean():.4g}")


def _note_covariate(covariate: Covariate, reference: float) -> str:
    rates = [_WORDS[target] for target in covariate.targets if target in RATE_NAMES]
    measures = [_WORDS[target] for target in covariate.targets if target not in RATE_NAMES]
    if measures:
        rates.append(f"how {_listed(measures)} {'are' if measures[1:] else 'is'} measured")
    acts = f"acts on {_listed(rates) or 'no rate'}"
    if covariate.name == "sex":
        return f"Sex is stored as -0.5 for female, 0.5 for male and 0 for both. It {acts}."
    note = f"The covariate {covariate.name} {acts}, with the reference {reference:g}."
    if blank := int(np.isnan(covariate.values).sum()):
        note += (
            f" Its place's value, or the reference, stands in for it in {counted(blank, 'row')}."
        )
    return note


def _covariate_tables(covariates: list[Covariate], measures: list[str], notes: list[str]) -> Cells:
    references = list(map(_reference, covariates))
    mulcov = [(covariate.name, target) for covariate in covariates for target in covariate.targets]
    for name, target in mulcov:
        if target not in (*RATE_NAMES, *measures):
            remedy = choose_from(target, [*RATE_NAMES, *sorted(measures)])
            raise UsageError(f"No row measures {target}, so {name} has no effect. {remedy}")
    notes += map(_note_covariate, covariates, references)
    return {
        "covariate": {"covariate_name": [c.name for c in covariates], "reference": references},
        "mulcov": {
            "mulcov_type": ["rate_value" if t in RATE_NAMES else "meas_value" for _, t in mulcov],
            "rate_name": [t if t in RATE_NAMES else None for _, t in mulcov],
            "integrand_name": [None if t in RATE_NAMES else t for _, t in mulcov],
            "covariate_name": [name for name, _ in mulcov],
        },
    }


def _avgint(measured: Measured, tree: Tree, rates: list[str]) -> Cells:
    """The root and its children by sex, five-year age group and every fifth year."""
    measures = measured.measures.distinct()
    integrands = [_PREDICTED[rate] for rate in rates if rate in _PREDICTED]
    if "iota" in rates and ("chi" in rates or "rho" in rates):
        integrands.append("prevalence")
    if "mtspecific" in measures:
        integrands.append("mtspecific")
    integrands = integrands or sorted(measures)
    sexes = [] if measured.sexes is None else np.unique(measured.sexes[measured.kept]).tolist()
    nodes = [name for name, parent in zip(tree.names, tree.parents, strict=True) if not parent]
    youngest, oldest = measured.numbers("age_lower").min(), measured.numbers("age_upper").max()
    edges = [0.0, 1.0, *np.arange(5.0, max(min(oldest, 100.0), youngest + 1) + 5, 5.0).tolist()]
    ages = [pair for pair in itertools.pairwise(edges) if pair[1] > youngest]
    starts, ends = measured.numbers("time_lower"), measured.numbers("time_upper")
    first, last = np.floor(starts.min()), np.floor(np.maximum(ends - 1e-6, starts).max())
    size = len(integrands) * len(nodes) * len(ages) * max(len(sexes), 1)
    for step in (5, 10, 20, 10**9):
        count = int(min((last - first) // step, 10**5)) + 1
        years = np.unique([first, last, *(np.ceil(first / step) + np.arange(count)) * step])
        years = years[years <= last]
        if size * len(years) <= _MOST_PREDICTIONS:
            break
    width = float((ends > starts).any())
    grid = itertools.product(integrands, nodes, sexes or [np.nan], years.tolist(), ages)
    rows = [(*row, year, year + width, *age) for *row, year, age in grid]
    names = ["integrand_name", "node_name", "sex"]
    names += ["time_lower", "time_upper", "age_lower", "age_upper"]
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    return {name: cells for name, cells in columns.items() if sexes or name != "sex"}


def _sum_up_measures(measured: Measured) -> list[str]:
    """The range of the values shows a wrong unit at a glance."""
    lines = []
    for name in sorted(measured.measures.distinct()):
        rows = measured.measures.isin([name])
        values, youngest, oldest, first, last = (
            measured.numbers(column)[rows]
            for column in ("meas_value", "age_lower", "age_upper", "time_lower", "time_upper")
        )
        unit = "as a proportion" if name in PROPORTIONS else "per person-year"
        ends = math.floor(first.min()), math.floor(np.maximum(last - 1e-6, first).max())
        words = _WORDS[name].capitalize() + (f" ({name})" if _WORDS[name] != name else "")
        lines.append(
            f"{words}: {counted(len(values), 'row')}, from {values.min():.3g} to "
            f"{values.max():.3g} {'as a ratio' if name in RATIOS else unit}, at ages "
            f"{youngest.min():.3g} to {oldest.max():.3g}, in "
            f"{' to '.join(map(str, dict.fromkeys(ends)))}."
        )
    return lines


def _sum_up_sources(measured: Measured, tree: Tree, nodes: Any) -> list[str]:
    root, levels = tree.names[0], measured.places.levels
    if not levels:
        lines = [f"Places: no column gives any, so all rows are of {root!r}."]
    elif len(tree.names) == 1:
        also = "" if root == ROOT else f" In flags, {ROOT} names it too."
        lines = [f"Places: all rows are of {root!r}.{also}"]
    else:
        within = " within ".join([*reversed(levels), repr(root)])
        places = [tree.names[node] for node in np.unique(nodes).tolist()]
        named = f": {_listed(places)}" if len(places) <= _FEW_PLACES else ""
        lines = [f"Places: {len(places)} with data, as {within}{named}."]
    studies = measured.data.get("study")
    if isinstance(studies, TextColumn) and len(names := set(studies.distinct()) - {""}) > 1:
        lines.append(f"Studies: {len(names):,}.")
        if blank := int(studies.isin([""]).sum()):
            lines[-1] += (
                f" None is named in {counted(blank, 'row')}; those of one place, years and measure "
                "count as one."
            )
    return lines


def _note_model(
    rates: list[str], assumed: Mapping[AssumedRate, object], findings: Findings
) -> None:
    findings.notes.append(f"The model's rates are {_listed([_WORDS[rate] for rate in rates])}.")
    if "iota" in rates and "rho" not in {*rates, *(rate.rate for rate in assumed)}:
        findings.summary.append(
            "No row measures remission. If people recover, give --assume remission=RATE or "
            "--assume duration=YEARS."
        )


def tables_of(measured: Measured, request: Request, findings: Findings) -> dict[str, Cells]:
    stated = assumptions.Assumptions()
    with findings.collecting():
        stated = assumptions.read_assumptions(request.assume)
    assumed, onset = stated.rates, stated.onset
    layouts, findings.summary = findings.summary, []
    beside = read_beside(measured, request, findings)
    kept, measures, tree = measured.kept, measured.measures, beside.tree
    data: Cells = measured.data | {"node_name": TextColumn.coded(tree.names, beside.nodes)}
    if "density_name" in data:
        data["meas_std"][data["density_name"].isin(["binomial"]) & (data["sample_size"] > 0)] = (
            np.nan
        )

    # A file's covariate may also be a column of the sheet.
    of_files = {covariate.name: covariate for covariate in beside.covariates}
    covariates = [] if measured.sexes is None else [_sex(measured.sexes[kept], measures)]
    for column in measured.covariates:
        more = of_files.pop(column.name).targets if column.name in of_files else ()
        targets = tuple(dict.fromkeys(column.targets + more))
        covariates.append(Covariate(column.name, column.values[kept], targets))
    everything = [*covariates, *of_files.values()]
    rates = _rates(measured, everything, [rate.rate for rate in assumed if rate.upper > 0])
    avgint = _avgint(measured, tree, rates)
    reserved = {column.name for column in NINE["data"].columns}
    reserved |= {n.removesuffix("_name") + end for n in reserved for end in ("", "_id")}
    reserved |= {"data_id", "avgint_id", "subgroup", *data}
    for j, covariate in enumerate(covariates):
        name = f"x_{j}" if covariate.name in reserved else covariate.name
        data[name] = covariate.values
        avgint.setdefault(name, np.full(len(avgint["node_name"]), np.nan))
    findings.summary[:0] = [
        *_sum_up_measures(measured),
        *_sum_up_sources(measured, tree, beside.nodes),
        *layouts,
    ]
    if onset:
        with findings.collecting():
            assumptions.check_onset(onset, measured, stated, rates)
        findings.summary.append(f"Assumed: incidence is 0 up to age {onset:g}.")
    findings.summary += [assumptions.note_assumption(rate, measures) for rate in assumed]
    incidence = measures.isin(MEASURED_BY["iota"]).any() or any(r.rate == "iota" for r in assumed)
    if _found_at_birth(measured) and not (incidence or onset):
        findings.summary.append(
            "Rows give prevalence at birth, and none gives incidence. If the condition is "
            "congenital, so that nobody gets it later, give --assume incidence=0."
        )
    _note_model(rates, assumed, findings)
    return {
        **_covariate_tables(everything, measures.distinct(), findings.notes),
        **beside.tables,
        "assumed_rate": assumptions.assumption_table(assumed),
        "node": {"node_name": tree.names, "parent": tree.parents},
        "rate": {
            "rate_name": rates,
            "zero_before": [onset if rate == "iota" else None for rate in rates],
        },
        "integrand": {"integrand_name": sorted({*measures.distinct(), *avgint["integrand_name"]})},
        "data": dict(sorted(data.items(), key=lambda column: column[0].startswith("c_"))),
        "avgint": avgint,
    }
