"""The twenty tables of a nine-table model: the user's, joined with what `init` supplied."""

import dataclasses

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.faults import Faults
from dismod_py.common.names import DENSITY_NAMES, RATE_NAMES, Density
from dismod_py.inputs.background import Background
from dismod_py.inputs.nine_tables.background_tables import with_place_values
from dismod_py.inputs.nine_tables.defaults.densities import standard_errors
from dismod_py.inputs.nine_tables.defaults.usable_rows import life_table_rows, usable_rows
from dismod_py.inputs.nine_tables.schema import OF_OMEGA, OF_STUDIES
from dismod_py.inputs.nine_tables.stored import knows_populations
from dismod_py.inputs.nine_tables.weights import WeightPoints, with_population_weights
from dismod_py.inputs.options import OptionTable
from dismod_py.inputs.place_covariates import OtherMortality
from dismod_py.inputs.population import interpolated
from dismod_py.inputs.tables import ONE_GROUP, InputTables, with_covariates
from dismod_py.storage.building import table_of, with_columns
from dismod_py.storage.schema import INPUTS
from dismod_py.storage.tables import Table

_ROW_TABLES = ("data", "avgint")


def _axis(name: str, stored: Table, needed: list[Floats], step: float | None = None) -> Table:
    """avgint and weight may change without `init`, so the stored values are extended as needed.

    A larger oldest age is a whole number of steps, which leaves the earlier steps where they were.
    """
    values, wanted = stored[name], np.concatenate(needed)
    if step is not None and wanted.max(initial=0.0) > values.max():
        wanted = np.append(wanted, max(np.ceil(wanted.max() / step) * step, wanted.max()))
    return table_of(INPUTS[name], **{name: np.append(values, np.setdiff1d(wanted, values))})


def _range(name: str, tables: dict[str, Table], stored: Table) -> Floats:
    ends = [tables[rows][f"{name}_{end}"] for rows in _ROW_TABLES for end in ("lower", "upper")]
    values = np.concatenate([stored[name], *ends])
    return np.array([values.min(), values.max()])


def _grids(
    tables: dict[str, Table], points: WeightPoints, supplied: dict[str, Table], step: float
) -> dict[str, Table]:
    """The tables age, time, weight and weight_grid."""
    grids, ids, counts = {}, {}, {}
    times = np.nan_to_num(points.time, nan=supplied["supplied_time"]["time"][0])
    for name, values in (("age", points.age), ("time", times)):
        stored = supplied[f"supplied_{name}"]
        limits = [
            np.array([rows[f"{name}_lower"].min(), rows[f"{name}_upper"].max()])
            for rows in (tables["data"], tables["avgint"])
            if len(rows)
        ]
        beyond = [
            ends[(ends < stored[name].min()) | (ends > stored[name].max())] for ends in limits
        ]
        grids[name] = _axis(name, stored, [values, *beyond], step if name == "age" else None)
        rows = {value: row for row, value in enumerate(grids[name][name].tolist())}
        ids[f"{name}_id"] = np.array([rows[value] for value in values.tolist()], np.int64)
        pairs = np.unique(points.owner * len(grids[name]) + ids[f"{name}_id"])
        counts[f"n_{name}"] = np.bincount(pairs // len(grids[name]), minlength=len(points.labels))
    return grids | {
        "weight": table_of(INPUTS["weight"], weight_name=points.labels, **counts),
        "weight_grid": table_of(
            INPUTS["weight_grid"], weight_id=points.owner, weight=points.value, **ids
        ),
    }


def _options(given: Table, supplied: Table) -> Table:
    """The user's rows, then the supplied ones that they leave open."""
    names, values = given.names, list(given.texts["option_value"])
    for name, value in zip(
        supplied.texts["option_name"], supplied.texts["option_value"], strict=True
    ):
        if (name := name or "") not in names:
            if not (name == "parent_node_name" and "parent_node_id" in names):
                names.append(name)
                values.append(value)
        elif name == "rate_case" and (values[names.index(name)] or "").startswith("iota_"):
            values[names.index(name)] = value  # these only restate which rates are zero
    return table_of(INPUTS["option"], option_name=names, option_value=values)


def _parent_omega(supplied: dict[str, Table], ages: Floats, times: Floats) -> Floats:
    """At each pair of an age and a time. The rate is held, so its grid has constants."""
    grid = supplied["supplied_smooth_grid"]
    smoothing = supplied["supplied_rate"].ids("parent_smooth_id")[RATE_NAMES.index("omega")]
    points = np.flatnonzero(grid.ids("smooth_id") == smoothing)
    age_knots, time_knots = (
        np.unique(supplied[f"supplied_{axis}"][axis][grid.ids(f"{axis}_id")[points]])
        for axis in ("age", "time")
    )
    values = grid["const_value"][points].reshape(len(age_knots), len(time_knots))
    shares = interpolated(times, time_knots, np.eye(len(time_knots)))
    return (interpolated(ages, age_knots, values) * shares).sum(axis=1)


def _other_mortality(
    user: InputTables, parent: int, background: Background, supplied: dict[str, Table], j: int
) -> OtherMortality:
    errors = standard_errors(user["data"], user["integrand"])
    rows = life_table_rows(user, parent, usable_rows(user, parent, errors))
    # Mortality from all causes stands in only where that from other causes is not given.
    exact = np.isin(rows.node, rows.of("mtother").node)
    rows = rows.take((~exact | (rows.integrand == "mtother")) & (rows.value > 0))
    ratios = rows.value / np.maximum(_parent_omega(supplied, rows.age, rows.time), 1e-12)
    sexes, parents = background.sexes(user["data"])[rows.ids], user["node"].ids("parent")
    return OtherMortality(j, parents, rows.node, sexes, rows.age, rows.time, np.log(ratios))


def _with_supplied_covariates(
    user: InputTables, parent: int, background: Background, supplied: dict[str, Table]
) -> tuple[dict[str, Table], Background]:
    """One carries the effects of studies, being 1 in each data row. One is each place's omega."""
    added, given = supplied["supplied_covariate"], user["covariate"]
    if not len(added):
        return {}, background
    purposes = {purpose: len(given) + k for k, purpose in enumerate(added.texts["purpose"])}
    tables = {
        "covariate": table_of(
            given.schema,
            covariate_name=given.names + added.texts["covariate_name"],
            reference=np.append(given["reference"], np.zeros(len(added))),
            max_difference=np.append(given["max_difference"], np.full(len(added), np.nan)),
        )
    }
    omega = None
    if OF_OMEGA in purposes:
        omega = _other_mortality(user, parent, background, supplied, purposes[OF_OMEGA])
    covariates = background.place_covariates.extended(tables["covariate"]["reference"], omega)
    of_studies = purposes.get(OF_STUDIES, NONE)
    background = dataclasses.replace(
        background, place_covariates=covariates, study_covariate=of_studies
    )
    for name in _ROW_TABLES:
        columns = dict(user[name].numbers)
        if name == "data" and of_studies != NONE:
            columns[f"x_{of_studies}"] = np.ones(len(user[name]))
        schema = with_covariates(INPUTS[name], len(tables["covariate"]))
        tables[name] = with_place_values(table_of(schema, **columns), background)
    if of_studies != NONE:
        names = supplied["supplied_subgroup"].texts["subgroup_name"]
        tables["subgroup"] = table_of(
            INPUTS["subgroup"],
            subgroup_name=names,
            group_id=[0] * len(names),
            group_name=[ONE_GROUP] * len(names),
        )
    return tables, background


def _multipliers(given: Table, stored: Table, integrands: Table, supplied: Table) -> Table:
    """The user's, then those that `init` added. An integrand's row may have moved since."""
    columns = {name: np.append(given[name], stored[name][len(given) :]) for name in given.numbers}
    columns |= {name: stored[name] for name in ("group_smooth_id", "subgroup_smooth_id")}
    added = stored.texts["mulcov_type"][len(given) :]
    for row in np.flatnonzero(stored.given("subgroup_smooth_id")).tolist():
        name = supplied.names[stored.ids("subgroup_smooth_id")[row]].removeprefix("studies_")
        names = integrands.names
        columns["integrand_id"][row] = names.index(name) if name in names else 0
    return table_of(INPUTS["mulcov"], mulcov_type=given.texts["mulcov_type"] + added, **columns)


def _with_likelihood(tables: dict[str, Table], supplied: dict[str, Table]) -> dict[str, Table]:
    integrands, stored = tables["integrand"], supplied["supplied_integrand"]
    shares = dict(zip(stored.texts["integrand_name"], stored["minimum_meas_cv"], strict=True))
    defaults = [shares.get(name, 0.0) for name in integrands.names]
    chosen = np.where(integrands.given("minimum_meas_cv"), integrands["minimum_meas_cv"], defaults)
    integrands = with_columns(integrands, minimum_meas_cv=chosen)
    columns = dict(supplied["supplied_data"].numbers)
    studies = columns.pop("subgroup_id")
    columns["subgroup_id"] = np.where(np.isnan(studies), tables["data"]["subgroup_id"], studies)
    data = with_columns(tables["data"], **columns)
    counted = data["density_id"] == Density.binomial
    errors = np.where(counted, data["meas_std"], standard_errors(data, integrands))
    return {"integrand": integrands, "data": with_columns(data, meas_std=errors)}


def twenty_tables(
    user: InputTables,
    parent: int,
    background: Background,
    weights: WeightPoints,
    supplied: dict[str, Table],
    faults: Faults,
) -> tuple[InputTables, Background]:
    """The background that is returned knows the covariates that were supplied."""
    tables = user.tables | {name: table_of(INPUTS[name]) for name in ("nslist", "nslist_pair")}
    for name in ("prior", "smooth", "smooth_grid", "rate"):
        tables[name] = dataclasses.replace(supplied[f"supplied_{name}"], schema=INPUTS[name])
    tables["density"] = table_of(INPUTS["density"], density_name=DENSITY_NAMES)
    tables["mulcov"] = _multipliers(
        user["mulcov"], supplied["supplied_mulcov"], user["integrand"], tables["smooth"]
    )
    if knows_populations(supplied):
        extended, background = _with_supplied_covariates(user, parent, background, supplied)
        tables |= extended
        ages, times = (_range(a, tables, supplied[f"supplied_{a}"]) for a in ("age", "time"))
        weighted, weights = with_population_weights(tables, weights, background, ages[1], times)
        tables |= weighted
    tables |= _with_likelihood(tables, supplied)
    option = tables["option"] = _options(tables["option"], supplied["supplied_option"])
    options = OptionTable(option.names, option.texts["option_value"], faults)
    tables |= _grids(tables, weights, supplied, options.values.ode_step_size)
    ordered = {name: tables[name] for name in INPUTS}
    return InputTables(ordered, {}, options, frozenset()), background
