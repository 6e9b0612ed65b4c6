"""Residuals that chance does not explain: single rows, and groups that lean one way.

Each threshold grows with the number of comparisons, so that a model that is right seldom has a
finding, however many rows it has.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dismod_py.checks.checked_data import CheckedData
from dismod_py.checks.finding import FALSE_ALARMS, Finding, about, counted, first_few, threshold
from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.names import (
    CENSORED_DENSITIES,
    NONSMOOTH_DENSITIES,
    STUDENT_DENSITIES,
    Density,
    Integrand,
)
from dismod_py.engine.model.row_terms import equal_groups
from dismod_py.engine.model.structure import Columns, Measurements
from dismod_py.estimates.grid import MEANINGS
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.estimates.strata import sexes_of

_HEAVY_TAILS = 1.75  # how much further out the threshold is for Laplace's and Student's densities
_CLIP = 3.0  # so that one wild row is not taken for a bias
_LEAST_BIAS = 0.25  # standard deviations; with many rows, a trifle would be significant
_LEAST_ROWS = 3
_BAND_YEARS = 10.0
_FEW_CASES = 10.0
_LEAST_STUDY_BIAS = math.log(1.25)
_DISAGREES = "It disagrees with the other measures, or with what is assumed of the rates."


@dataclass(frozen=True)
class _Residuals(Columns):
    positions: Ints  # in the data table
    averages: Floats
    residuals: Floats
    surprise: Floats  # the size of each, on about the scale of a standard normal number
    scores: Floats  # bounded, and with a mean of about zero if the model is right


def _named(measure: str) -> str:
    """In words and as the tables have it."""
    kind = Integrand.__members__.get(measure, Integrand.mulcov)
    words = MEANINGS[kind][0] if kind in MEANINGS else measure
    return words if words.lower() == measure else f"{words} ({measure})"


def _worst_rows(data: CheckedData, fit: _Residuals, remedy: str) -> Iterator[Finding]:
    worst = fit.take(fit.surprise > threshold(len(fit.surprise)))
    worst = worst.take(np.argsort(-np.abs(worst.residuals), kind="stable"))
    table, names, background = data.tables["data"], data.tables["integrand"].names, data.background

    def word(k: int) -> str:
        row = worst.positions[k]
        study = background.study_names[background.studies[row]][:60]
        place = data.tables["node"].names[table.ids("node_id")[row]][:60]
        source = f"study {study!r}" if background.has_studies else int(table["time_lower"][row])
        return (
            f"{data.ids[row]} ({worst.residuals[k]:+.1f}: {names[table.ids('integrand_id')[row]]} "
            f"{table['meas_value'][row]:.4g}, model {worst.averages[k]:.4g}, in {place}, {source})"
        )

    if count := len(worst.positions):
        message = (
            f"{count:,} of {counted(len(fit.positions), 'data row')} "
            f"{'is' if count == 1 else 'are'} further from the model than chance explains. The "
            f"worst, with the gap in standard errors: data_id {first_few(range(count), word)}."
        )
        yield about("large_residual", "data", data.ids[worst.positions], message, remedy)


class _Grouping(NamedTuple):
    by: str
    keys: list[Floats | Ints]  # by row
    name: Callable[[int], str]  # of the group that a row is in
    remedy: str


def _bands(data: CheckedData, axis: str, rows: Ints) -> _Grouping:
    remedy = (
        f"Give the rates more {axis}s in their grids, or loosen their d{axis} priors and limits."
    )
    if data.has_nine_tables:
        remedy = f"In the rate table, give more {axis}_knots, or a smaller {axis}_smoothness."
    table = data.tables["data"]
    middle = (table[f"{axis}_lower"][rows] + table[f"{axis}_upper"][rows]) / 2.0
    start = middle // _BAND_YEARS * _BAND_YEARS
    unit = "ages" if axis == "age" else "years"
    return _Grouping(
        axis, [start], lambda k: f"{unit} {start[k]:g} to {start[k] + _BAND_YEARS:g}", remedy
    )


def _groupings(data: CheckedData, rows: Ints) -> list[_Grouping]:
    table, names = data.tables["data"], data.tables["node"].names
    ages, node = _bands(data, "age", rows), table.ids("node_id")[rows]
    remedy = (
        "Give the rates child effects with wider priors, or add a covariate. In `fit both`, only "
        "the nodes directly under the parent node have effects; `cascade` gives each its own."
    )
    if data.has_nine_tables:
        remedy = "Use `estimate`, which gives each place its own effects, with child_std null."
    groupings = [
        ages,
        _bands(data, "time", rows),
        _Grouping("node", [node], lambda k: f"node {names[node[k]]!r}", remedy),
    ]
    sexes = sexes_of(data.tables, {"data": rows})
    if len(sexes.values) < 2:
        return groupings
    sex = np.nan_to_num(sexes.of_rows(table, rows), nan=np.inf)
    labels = dict(zip(sexes.values.tolist(), sexes.labels, strict=True)) | {np.inf: "mixed sex"}
    remedy = f"Give the rates a rate_value multiplier of {sexes.name}, with a wide prior."
    by_age = f"Give the multiplier of {sexes.name} several ages, or use `cascade --split`."
    if data.has_nine_tables:
        by_age = "Compare those rows with their sources, or fit each sex by itself."
    return [
        *groupings,
        _Grouping("sex", [sex], lambda k: labels[sex[k]].lower(), remedy),
        _Grouping(
            "sex and age",
            [sex, *ages.keys],
            lambda k: f"{labels[sex[k]].lower()} at {ages.name(k)}",
            by_age,
        ),
    ]


def _leaning(groups: list[Ints], scores: Floats, comparisons: int) -> list[Ints]:
    """The groups whose mean score is notable and beyond chance, the surest first.

    Scores that scatter more than they should, within the groups, raise the bar.
    """
    sizes = np.array([len(group) for group in groups])
    means = np.array([scores[group].mean() for group in groups])
    squares = sum(float(scores[group].var()) * len(group) for group in groups)
    spread = max(1.0, math.sqrt(squares / max((sizes - 1).sum(), 1)))
    z = np.abs(means) * np.sqrt(sizes) / spread
    leans = (z > threshold(comparisons)) & (np.abs(means) > _LEAST_BIAS) & (sizes >= _LEAST_ROWS)
    return [groups[k] for k in np.argsort(-z, kind="stable") if leans[k]]


def _centred(scores: Floats, groups: list[Ints]) -> Floats:
    centred = scores.copy()
    for group in groups:
        centred[group] -= scores[group].mean()
    return centred


def _bias(data: CheckedData, fit: _Residuals) -> Iterator[Finding]:
    """By measure; and within each, by what is left over for a group of its rows."""
    scores, ids = fit.scores, data.ids[fit.positions]
    integrand_id = data.tables["data"].ids("integrand_id")[fit.positions]
    measures, groupings = equal_groups([integrand_id]), _groupings(data, fit.positions)
    comparisons = [len(equal_groups([integrand_id, *grouping.keys])) for grouping in groupings]

    def lean(group: Ints) -> str:
        side, mean = "above" if scores[group].mean() > 0 else "below", fit.residuals[group].mean()
        return f"{side} the model (mean residual {mean:+.2f}, {len(group):,} rows)"

    for rows in measures:
        name, left = _named(data.tables["integrand"].names[integrand_id[rows[0]]]), scores
        if _leaning([rows], scores, len(measures)):
            message = f"{name} is biased: its data lie {lean(rows)}."
            remedy = (
                f"{_DISAGREES} Check its units and case definition, widen the rates' priors and "
                "limits, or add a meas_value multiplier."
            )
            yield about("residual_bias", "data", ids[rows], message, remedy)
            left = _centred(scores, [rows])
        for grouping, count in zip(groupings, comparisons, strict=True):
            keys = [key[rows] for key in grouping.keys]
            groups, remaining = [rows[group] for group in equal_groups(keys)], left
            for key in keys if len(keys) > 1 else ():  # what neither explains alone
                remaining = _centred(remaining, [rows[group] for group in equal_groups([key])])
            # A group that the model fits is not at fault for differing from its measure.
            leaning = [g for g in _leaning(groups, remaining, count) if _leaning([g], scores, 1)]
            if leaning:
                parts = [f"for {grouping.name(group[0])}, {lean(group)}" for group in leaning]
                listed = first_few(parts, gap="; ")
                message = f"{name} is biased by {grouping.by}. Its data lie, {listed}."
                biased = ids[np.concatenate(leaning)]
                yield about("residual_bias", "data", biased, message, grouping.remedy)


def _surprise(used: Measurements, averages: Floats, residuals: Floats) -> Floats:
    """One case where 0.01 are expected has a residual of 10, so a count goes by its deviance."""
    value = used.value
    deviance = np.where(value > 0, value * np.log(value / averages), 0.0)
    deviance += np.where(value < 1, (1 - value) * (np.log1p(-value) - np.log1p(-averages)), 0.0)
    root = np.fmin(np.sqrt(2.0 * used.sample_size * np.abs(deviance)), np.abs(residuals))
    sizes = np.where(used.density == Density.binomial, root, np.abs(residuals))
    heavy = np.isin(used.density, (*STUDENT_DENSITIES, *NONSMOOTH_DENSITIES))
    return np.where(heavy, sizes / _HEAVY_TAILS, sizes)


def _scores(used: Measurements, residuals: Floats) -> Floats:
    """A count is too skewed to clip on its own scale, and a censored row's residual is less than
    it would have been."""
    reach = np.where(used.density == Density.binomial, _CLIP**2, _CLIP)
    censored = np.isin(used.density, CENSORED_DENSITIES) & (used.value <= 0)
    # Below a limit r, a standard normal number has the mean -φ(r) / Φ(r).
    scores, normal = np.clip(residuals, -_CLIP, reach), NormalDist()
    scores[censored] = [-normal.pdf(r) / normal.cdf(r) for r in scores[censored].tolist()]
    return np.clip(scores, -reach, reach)


def of_fit(
    data: CheckedData, used: Measurements, averages: Floats, residuals: Floats
) -> Iterator[Finding]:
    """Of `fit` or `cascade`. The arrays are by row of `used`."""
    surprise, scores = _surprise(used, averages, residuals), _scores(used, residuals)
    fit = _Residuals(used.rows.ids, averages, residuals, surprise, scores)
    fit = fit.take(~np.isnan(residuals))
    remedy = (
        "Compare these rows with their sources. If they are right, their meas_std is too small "
        "or the model too stiff: set minimum_meas_cv, use students or log_students, or add "
        "grid points or covariates."
    )
    yield from _worst_rows(data, fit, remedy)
    yield from _bias(data, fit)


def _studies_to_one_side(data: CheckedData, positions: Ints, ratios: Floats) -> Iterator[Finding]:
    """Each study's own effect hides a gap between measures from the residuals. Student's test of
    those effects shows it."""
    from scipy.special import stdtrit

    table, studies = data.tables["data"], data.background.studies[positions]
    integrand_id, node = (table.ids(column)[positions] for column in ("integrand_id", "node_id"))
    measures = equal_groups([integrand_id])
    for rows in measures:
        series = equal_groups([studies[rows], node[rows]])
        effects = np.array([np.log(ratios[rows[group]]).mean() for group in series])
        if (count := len(effects)) < _LEAST_ROWS:
            continue
        chance = -stdtrit(count - 1, FALSE_ALARMS / 2 / len(measures))
        mean, error = effects.mean(), effects.std(ddof=1) / math.sqrt(count)
        if abs(mean) > max(_LEAST_STUDY_BIAS, chance * error):
            name = _named(data.tables["integrand"].names[integrand_id[rows[0]]])
            message = (
                f"{name} is biased: on average, its {count:,} studies find {math.exp(mean):.2g} "
                "times what the model gives."
            )
            remedy = f"{_DISAGREES} Check its units and case definition, and any --assume."
            yield about("residual_bias", "data", data.ids[positions[rows]], message, remedy)


def of_estimate(data: CheckedData, estimates: Hierarchical) -> Iterator[Finding]:
    """A row stands out from its study, or with it. Only the first kind of residual is independent
    of the other rows', so groups are judged by that."""
    from dismod_py.hierarchy.read_problem import problem_of

    rows, counts = estimates.results.rows, problem_of(estimates.results.user).rows
    counts = counts.take(np.argsort(counts.position))
    within, total = rows.residual, rows.total_residual
    # These are roots of deviances, whose mean is below zero where few cases are expected.
    expected = counts.size * rows.value * rows.study_ratio
    pearson = np.clip((counts.cases - expected) / np.sqrt(expected), -_CLIP, _CLIP**2)
    scores = np.where((expected < _FEW_CASES) & (expected > 0), pearson, within.clip(-_CLIP, _CLIP))
    larger = np.where(np.abs(total) > np.abs(within), total, within)
    remedy = (
        "Compare these rows with their sources. `estimate` gives them little weight, so if they "
        "are right, the estimates of their places are off."
    )
    fit = _Residuals(rows.position, rows.value, larger, np.abs(larger), scores)
    yield from _worst_rows(data, fit.take(rows.used), remedy)
    yield from _studies_to_one_side(data, rows.position[rows.used], rows.study_ratio[rows.used])
    yield from _bias(data, replace(fit, residuals=within).take(rows.used))
