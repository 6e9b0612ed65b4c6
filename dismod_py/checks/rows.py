"""Rows that take no part in a fit or a prediction, and rows that take part twice."""

from collections.abc import Iterator

import numpy as np

from dismod_py.checks.checked_data import CheckedData
from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.arrays import NONE, Bools, Ints, look_up
from dismod_py.engine.model.row_terms import equal_groups
from dismod_py.inputs.read import Inputs
from dismod_py.inputs.rules.places import OUTSIDE, child_of_each_node
from dismod_py.inputs.rules.rows import covariate_values

_Reason = tuple[Bools, str, str]  # the rows, why they are left out, and how to bring them in


def _exclusions(data: CheckedData, name: str, excluded: Bools) -> Iterator[_Reason]:
    tables, table = data.tables, data.tables[name]
    node, names = table.ids("node_id"), tables["node"].names
    yield excluded & (node == NONE), "node_id is null", "give a node_id"

    children = child_of_each_node(tables["node"], data.root)[1]
    outside = excluded & (look_up(children, node, NONE) == OUTSIDE)
    places = first_few(np.unique(node[outside]), lambda k: repr(names[k]))
    yield (
        outside,
        f"the node ({places}) is outside the parent node {names[data.root]!r}",
        "correct node_id or node.parent, or choose a parent node further up",
    )
    covariates = tables["covariate"]
    distances = np.abs(covariate_values(tables, table) - covariates["reference"])
    for j, covariate in enumerate(covariates.names):
        reference, most = covariates["reference"][j], covariates["max_difference"][j]
        column = covariate if data.has_nine_tables else f"x_{j}"
        yield (
            excluded & (distances[:, j] > most),
            f"the covariate {covariate!r} is further than its max_difference, {most:g}, from its "
            f"reference, {reference:g}",
            f"correct {column}, or raise max_difference in the covariate table",
        )


def _hold_outs(data: CheckedData, otherwise: str, remedy: str) -> Iterator[_Reason]:
    """The last reason is for the rows that the user has not marked."""
    table, held = data.tables["data"], data.kept & ~data.used
    marked, listed = table["hold_out"] > 0, data.tables.options.values.hold_out_integrand
    yield held & marked, "data.hold_out is 1", "set hold_out to 0"
    by_name = np.isin(data.tables["integrand"].names, listed)[table.ids("integrand_id")]
    yield (
        held & by_name,
        f"the option hold_out_integrand is {' '.join(listed)!r}",
        "take the integrand out of that option",
    )
    yield held & ~marked & ~by_name, otherwise, remedy


def _left_out(name: str, all_ids: Ints, what: str, reasons: list[_Reason]) -> Iterator[Finding]:
    """One finding for each reason. A row may have several."""
    for rows, why, remedy in reasons:
        if len(ids := all_ids[rows]):
            message = (
                f"{len(ids):,} of {counted(len(rows), f'{name} row')} left out of {what}, "
                f"because {why}: {name}_id {first_few(ids)}."
            )
            yield about("left_out", name, ids, message, f"If that is not meant, {remedy}.")


def left_out_of_fit(data: CheckedData, inputs: Inputs) -> Iterator[Finding]:
    by_command = _hold_outs(
        data,
        "data_subset.hold_out is 1, as the `hold_out` command leaves it",
        "run `hold_out` with a larger MAX_FIT, or `init`",
    )
    reasons = [*_exclusions(data, "data", ~data.kept), *by_command]
    yield from _left_out("data", data.ids, "the fit", reasons)
    wanted = np.arange(len(inputs.tables["avgint"]))
    reasons = list(_exclusions(data, "avgint", ~np.isin(wanted, inputs.avgint.ids)))
    yield from _left_out("avgint", inputs.tables.own_ids("avgint", wanted), "predictions", reasons)
    if not data.used.any():
        message = "No data row takes part in the fit, so its result is the priors' alone."
        remedy = "Add data rows, or bring in those that are left out."
        yield Finding("left_out", message, remedy, "data")


def left_out_of_estimate(data: CheckedData) -> Iterator[Finding]:
    by_model = _hold_outs(
        data,
        "they measure a rate that is assumed or zero, or are zeros that other rows contradict",
        "leave out the assumption, add the rate to the rate table, or correct the zeros",
    )
    reasons = [*_exclusions(data, "data", ~data.kept), *by_model]
    return _left_out("data", data.ids, "the estimate", reasons)


def _beyond_chance(data: CheckedData, groups: list[Ints]) -> list[Ints]:
    """Two studies may find the same small count. That is a copy only if most of one is copied."""
    if not (groups and data.background.has_studies):
        return groups
    studies = data.background.studies[data.rows.ids]
    sizes = np.bincount(studies)
    is_copy = 2 * np.bincount(studies[np.concatenate(groups)], minlength=len(sizes)) > sizes
    return [g for g in groups if len(set(studies[g])) < len(g) or is_copy[studies[g]].any()]


def duplicates(data: CheckedData) -> Iterator[Finding]:
    """Rows that agree on what was measured, where and when, on the value, and on its precision."""
    table, rows = data.tables["data"], data.rows
    columns = ["meas_value", "meas_std", "sample_size", "integrand_id", "node_id", "weight_id"]
    columns += ["age_lower", "age_upper", "time_lower", "time_upper"]
    # Among nine tables the subgroups may be studies, and two of them may report the same survey.
    if data.background.study_covariate == NONE:
        columns.append("subgroup_id")
    keys = [np.nan_to_num(table[column][rows.ids], nan=NONE) for column in columns]
    groups = [group for group in equal_groups([*keys, *rows.differences.T]) if len(group) > 1]
    copies = sorted(data.ids[rows.ids[group]].tolist() for group in _beyond_chance(data, groups))
    if copies:
        named = first_few(copies, lambda ids: first_few(ids, gap=" = "), "; ")
        message = (
            f"{counted(len(copies), 'measurement')} entered more than once, with the same "
            f"integrand, node, ages, times, covariates, value and uncertainty: data_id {named}."
        )
        remedy = (
            "Each copy counts as new evidence, which narrows the intervals. Keep one row of each "
            "set, and remove the others or set their hold_out to 1."
        )
        yield about("duplicate", "data", (k for ids in copies for k in ids), message, remedy)
