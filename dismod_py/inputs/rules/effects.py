"""Integrands, rates, their child effects, and covariate multipliers."""

import re

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Ints, look_up
from dismod_py.common.errors import choose_from
from dismod_py.common.faults import Faults
from dismod_py.common.names import (
    INTEGRAND_NAMES,
    LAPLACE_DENSITIES,
    MULCOV_TYPES,
    PRIOR_KINDS,
    Integrand,
    Rate,
)
from dismod_py.engine.model.structure import Multiplier, Priors, RateModel
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.tables import Table

_ONE_AGE = "pini is the prevalence at birth, so give it a smoothing with n_age = 1."
_FIRST_AGE = f"Only its value at the smallest age acts on pini. {_ONE_AGE}"


def codes(table: Table, column: str, known: tuple[str, ...], faults: Faults) -> Ints:
    """The position in `known` of each row's name."""
    positions = np.full(len(table), NONE)
    for row, name in enumerate(table.texts[column]):
        if name in known:
            positions[row] = known.index(name)
        else:
            faults.cell(table.name, row, column, name, choose_from(name or "", known))
    return positions


def integrands(inputs: InputTables, faults: Faults) -> tuple[Ints, Ints]:
    """Each integrand row's Integrand, and the N of those that are named mulcov_N."""
    table = inputs["integrand"]
    kinds, multipliers = np.full((2, len(table)), NONE)
    for row, name in enumerate(table.names):
        remedy = None
        if name in INTEGRAND_NAMES:
            kinds[row] = Integrand[name]
            if Integrand[name].needs_ode and inputs.options.values.rate_case == "no_ode":
                remedy = "That needs the ODE. Remove the row, or change rate_case from no_ode."
        elif match := re.fullmatch(r"mulcov_([0-9]{1,9})", name):
            kinds[row], multipliers[row] = Integrand.mulcov, int(match[1])
            if multipliers[row] >= len(inputs["mulcov"]):
                remedy = "The number must be a mulcov_id. Correct it, or remove the row."
        else:
            remedy = choose_from(name, [*INTEGRAND_NAMES, "mulcov_0"])
        if remedy:
            faults.cell("integrand", row, "integrand_name", name, remedy)
    least = table["minimum_meas_cv"]
    remedy = "It is used as it is, but a proportion of meas_value is meant: 20% is 0.2."
    table.warn_of(faults, (least < 0) | (least > 1), "minimum_meas_cv", remedy)
    return kinds, multipliers


def _has_ages(inputs: InputTables, table: Table, column: str) -> Bools:
    """Whether each row's smoothing has more than one age."""
    return np.asarray(look_up(inputs["smooth"]["n_age"], table.ids(column), 1) > 1)


def covariates_on_rates(table: Table) -> Ints:
    """Of the rows of mulcov."""
    on_rate = np.array([kind == "rate_value" for kind in table.texts["mulcov_type"]], bool)
    return table.ids("covariate_id")[on_rate]


def _check_random_priors(
    inputs: InputTables, priors: Priors, smoothings: Ints, table: Table, column: str, faults: Faults
) -> None:
    """Random effects need smooth, unbounded priors. `smoothings` is by row of `table`."""
    points = inputs["smooth_grid"]
    unfit = np.isfinite(priors.lower) | np.isfinite(priors.upper)
    unfit |= np.isin(priors.density, LAPLACE_DENSITIES)
    for kind in PRIOR_KINDS:
        wrong = unfit & (priors.lower != priors.upper) if kind == "value" else unfit
        prior_ids, owners = points.ids(f"{kind}_prior_id"), points.ids("smooth_id")
        culprits = np.flatnonzero(look_up(wrong, prior_ids, False) & (owners != NONE))
        for row in np.flatnonzero(np.isin(smoothings, owners[culprits])):
            point = culprits[owners[culprits] == smoothings[row]][0]
            remedy = (
                f"That smoothing is for random effects, but its {kind}_prior_id in smooth_grid row "
                f"{point} is prior {prior_ids[point]}, which has a limit or a Laplace density. "
                "Use a prior with neither; the option bound_random limits random effects."
            )
            table.reject(faults, np.array([row]), column, remedy)


def _listed_smoothings(inputs: InputTables, nslist: int, children: Ints, faults: Faults) -> Ints:
    pairs, names = inputs["nslist_pair"], inputs["node"].names
    child_of = {node: child for child, node in enumerate(children.tolist())}
    nodes, smoothings = pairs.ids("node_id"), pairs.ids("smooth_id")
    by_child = np.full(len(children), NONE)
    for row in np.flatnonzero(pairs.ids("nslist_id") == nslist).tolist():
        node = int(nodes[row])
        if node not in child_of:
            remedy = f"{names[node]!r} is not a child of the parent node. Remove the row."
            faults.cell("nslist_pair", row, "node_id", node, remedy)
        elif by_child[child_of[node]] != NONE:
            remedy = f"{names[node]!r} is in this list already. Remove one of its rows."
            faults.cell("nslist_pair", row, "node_id", node, remedy)
        else:
            by_child[child_of[node]] = smoothings[row]
    if (by_child == NONE).any():
        node = children[by_child == NONE][0]
        remedy = f"It lacks the child {names[node]!r}. Add node_id {node} to it in nslist_pair."
        faults.cell("nslist", nslist, "nslist_id", nslist, remedy)
    return by_child


def rates(
    inputs: InputTables, kinds: Ints, priors: Priors, children: Ints, faults: Faults
) -> tuple[RateModel, ...]:
    table, pairs = inputs["rate"], inputs["nslist_pair"]
    common, lists = table.ids("child_smooth_id"), table.ids("child_nslist_id")
    wrong = (common != NONE) & (lists != NONE)
    table.reject(faults, wrong, "child_nslist_id", "Give it or child_smooth_id, not both.")
    wrong = np.isin(table.names, inputs.options.values.zero_sum_child_rate) & (lists != NONE)
    remedy = "A rate in zero_sum_child_rate needs one smoothing for all: use child_smooth_id."
    table.reject(faults, wrong, "child_nslist_id", remedy)
    pini = kinds == Rate.pini
    for column in ("parent_smooth_id", "child_smooth_id"):
        table.reject(faults, pini & _has_ages(inputs, table, column), column, _ONE_AGE)
    of_pini = np.isin(pairs.ids("nslist_id"), lists[pini])
    pairs.warn_of(faults, of_pini & _has_ages(inputs, pairs, "smooth_id"), "smooth_id", _FIRST_AGE)
    _check_random_priors(inputs, priors, common, table, "child_smooth_id", faults)
    listed = np.where(np.isin(pairs.ids("nslist_id"), lists), pairs.ids("smooth_id"), NONE)
    _check_random_priors(inputs, priors, listed, pairs, "smooth_id", faults)

    models = [RateModel(NONE, NONE, np.full(len(children), NONE))] * len(Rate)
    for row, kind in enumerate(kinds.tolist()):
        smoothings = np.full(len(children), common[row])
        if lists[row] != NONE:
            smoothings = _listed_smoothings(inputs, lists[row], children, faults)
        models[kind] = RateModel(row, int(table.ids("parent_smooth_id")[row]), smoothings)
    return tuple(models)


def multipliers(
    inputs: InputTables, types: Ints, rates: Ints, integrands: Ints, priors: Priors, faults: Faults
) -> tuple[Multiplier, ...]:
    """`rates` and `integrands` give the Rate and the Integrand of each row of those tables."""
    table = inputs["mulcov"]
    on_rate = types == MULCOV_TYPES.index("rate_value")
    on_integrand = ~on_rate & (types != NONE)
    rate = np.where(on_rate, look_up(rates, table.ids("rate_id"), NONE), NONE)
    integrand_id = np.where(on_rate, NONE, table.ids("integrand_id"))
    for column, needed, needless, what in [
        ("rate_id", on_rate, on_integrand, "rate_value"),
        ("integrand_id", on_integrand, on_rate, "meas_value or meas_noise"),
    ]:
        wrong = needed & ~table.given(column)
        table.reject(faults, wrong, column, f"A {what} multiplier needs one.")
        remedy = f"It is ignored, as only a {what} multiplier has one. Make it null."
        table.warn_of(faults, needless & table.given(column), column, remedy)
    wrong = look_up(integrands, integrand_id, NONE) == Integrand.mulcov
    table.reject(faults, wrong, "integrand_id", "That is a mulcov_N integrand. Choose another.")
    wrong = ~np.isin(table["group_id"], inputs["subgroup"]["group_id"])
    table.reject(faults, wrong, "group_id", "Give a group_id of the subgroup table.")
    column = "subgroup_smooth_id"
    wrong = (types == MULCOV_TYPES.index("meas_noise")) & table.given(column)
    table.reject(
        faults, wrong, column, "A meas_noise multiplier has no random effects. Make it null."
    )
    _check_random_priors(inputs, priors, table.ids(column), table, column, faults)
    for column in ("group_smooth_id", "subgroup_smooth_id"):
        wrong = (rate == Rate.pini) & _has_ages(inputs, table, column)
        table.warn_of(faults, wrong, column, _FIRST_AGE)

    names = ("covariate_id", "group_id", "group_smooth_id", "subgroup_smooth_id")
    columns = zip(types, rate, integrand_id, *map(table.ids, names), strict=True)
    terms = tuple(
        Multiplier(MULCOV_TYPES[kind], None if target == NONE else Rate(target), *map(int, ids))
        for kind, target, *ids in columns
    )
    first_use: dict[tuple[object, ...], int] = {}
    for row, multiplier in enumerate(terms if faults.clean("mulcov", "rate") else ()):
        key = multiplier.kind, multiplier.rate, multiplier.integrand_id, multiplier.covariate
        if multiplier.group_smoothing != NONE and first_use.setdefault(key, row) != row:
            remedy = f"Row {first_use[key]} has the same type, target and covariate. Keep one."
            faults.cell("mulcov", row, "covariate_id", multiplier.covariate, remedy)
    return terms
