"""Rows that take no part in a fit or a prediction, and rows that take part twice."""

from collections.abc import Iterator

import numpy as np

from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.arrays import NONE, Bools, Ints
from dismod_py.engine.model.row_terms import equal_groups
from dismod_py.engine.model.structure import Measurements
from dismod_py.inputs.read import Inputs
from dismod_py.inputs.rules.rows import covariate_values

_Reason = tuple[Bools, str, str]  # the rows, why they are left out, and how to bring them in


def _exclusions(inputs: Inputs, name: str, kept: Ints) -> Iterator[_Reason]:
    tables, table = inputs.tables, inputs.tables[name]
    excluded, node = ~np.isin(np.arange(len(table)), kept), table.ids("node_id")
    yield excluded & (node == NONE), "node_id is null", "give a node_id"

    names = tables["node"].names
    outside = excluded & (node != NONE) & (inputs.node_children[node] < NONE)
    places = first_few(np.unique(node[outside]), lambda k: repr(names[k]))
    yield (
        outside,
        f"the node ({places}) is outside the parent node {names[inputs.model.parent_node]!r}",
        "correct node_id or node.parent, or choose a parent node further up",
    )
    covariates = tables["covariate"]
    distances = np.abs(covariate_values(tables, table) - inputs.model.references)
    for j, covariate in enumerate(covariates.names):
        reference, most = covariates["reference"][j], covariates["max_difference"][j]
        column = covariate if tables.nine else f"x_{j}"
        yield (
            excluded & (distances[:, j] > most),
            f"the covariate {covariate!r} is further than its max_difference, {most:g}, from its "
            f"reference, {reference:g}",
            f"correct {column}, or raise max_difference in the covariate table",
        )


def _hold_outs(inputs: Inputs, data: Measurements) -> Iterator[_Reason]:
    table = inputs.tables["data"]
    held = np.isin(np.arange(len(table)), data.rows.ids[data.held_out])
    marked = table["hold_out"] > 0
    yield held & marked, "data.hold_out is 1", "set hold_out to 0"
    listed = np.isin(inputs.tables["integrand"].names, inputs.options.hold_out_integrand)
    by_name = listed[table.ids("integrand_id")]
    yield (
        held & by_name,
        f"the option hold_out_integrand is {' '.join(inputs.options.hold_out_integrand)!r}",
        "take the integrand out of that option",
    )
    yield (
        held & ~marked & ~by_name,
        "data_subset.hold_out is 1, as the `hold_out` command leaves it",
        "run `hold_out` with a larger MAX_FIT, or `init`",
    )


def left_out(inputs: Inputs, data: Measurements) -> Iterator[Finding]:
    """One finding for each reason. A row may have several."""
    reasons = {
        ("data", "the fit"): [
            *_exclusions(inputs, "data", data.rows.ids),
            *_hold_outs(inputs, data),
        ],
        ("avgint", "predictions"): list(_exclusions(inputs, "avgint", inputs.avgint.ids)),
    }
    for (name, what), found in reasons.items():
        for rows, why, remedy in found:
            if len(ids := inputs.tables.own_ids(name, np.flatnonzero(rows))):
                message = (
                    f"{len(ids)} of {counted(len(rows), f'{name} row')} left out of {what}, "
                    f"because {why}: {name}_id {first_few(ids)}."
                )
                yield about("left_out", name, ids, message, f"If that is not meant, {remedy}.")
    if data.held_out.all():
        message = "No data row takes part in the fit, so its result is the priors' alone."
        remedy = "Add data rows, or bring in those that are left out."
        yield Finding("left_out", message, remedy, "data")


def duplicates(inputs: Inputs, used: Measurements) -> Iterator[Finding]:
    """Rows that agree on what was measured, where and when, on the value, and on its precision."""
    table, rows = inputs.tables["data"], used.rows
    columns = ["meas_value", "meas_std", "sample_size", "integrand_id", "node_id", "subgroup_id"]
    columns += ["weight_id", "age_lower", "age_upper", "time_lower", "time_upper"]
    keys = [np.nan_to_num(table[column][rows.ids], nan=NONE) for column in columns]
    groups = equal_groups([*keys, *rows.differences.T])
    own_ids = inputs.tables.own_ids("data", rows.ids)
    copies = sorted(own_ids[group].tolist() for group in groups if len(group) > 1)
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
