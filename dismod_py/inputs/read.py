"""From the input tables to a model, with every rule checked on the way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dismod_py.common.arrays import NONE, Ints, look_up
from dismod_py.common.errors import Fault
from dismod_py.common.faults import Faults
from dismod_py.common.names import (
    DENSITY_NAMES,
    MULCOV_TYPES,
    RATE_NAMES,
    Integrand,
    NoiseEffect,
    Rate,
)
from dismod_py.engine.model.structure import Model, Rows, Smoothing, Weighting, age_grid
from dismod_py.engine.model.variables import Variables, lay_out
from dismod_py.inputs.background import Background, plain_background
from dismod_py.inputs.nine_tables.schema import has_nine_tables
from dismod_py.inputs.options import Options
from dismod_py.inputs.rules import effects, grids, places, rows
from dismod_py.inputs.tables import InputTables, read_input_tables
from dismod_py.storage.connection import Database


@dataclass(frozen=True)
class Inputs:
    tables: InputTables
    options: Options
    model: Model
    variables: Variables
    densities: Ints  # the Density of each density_id
    node_children: Ints  # see places.child_of_each_node
    data: Rows  # the kept rows, with compress_interval applied
    avgint: Rows  # the kept rows
    assumptions: tuple[str, ...] = ()  # what `init` assumed for a model of nine tables
    warnings: tuple[Fault, ...] = ()

    @cached_property
    def background(self) -> Background:
        nine = self.tables.nine
        return nine.background if nine else plain_background(self.tables.tables)


def _kept_rows(
    tables: InputTables, name: str, model: Model, node_children: Ints, covariate_weights: Ints
) -> Rows:
    table = tables[name]
    child = look_up(node_children, table.ids("node_id"), places.OUTSIDE)
    differences = rows.covariate_values(tables, table) - model.references
    kept = child != places.OUTSIDE
    if name == "avgint":
        kept |= np.array(model.integrands, np.int64)[table.ids("integrand_id")] == Integrand.mulcov
    limits = []
    widths = tables.options.values.compress_interval if name == "data" else (0.0, 0.0)
    for axis, width in zip(("age", "time"), widths, strict=True):
        lower, upper = table[f"{axis}_lower"], table[f"{axis}_upper"]
        narrow, middle = upper - lower <= width, (lower + upper) / 2.0
        limits += [np.where(narrow, middle, lower), np.where(narrow, middle, upper)]
    return Rows(
        ids=np.arange(len(table)),
        integrand_id=table.ids("integrand_id"),
        node=table.ids("node_id"),
        child=np.maximum(child, NONE),
        subgroup=table.ids("subgroup_id"),
        weight=table.ids("weight_id"),
        age_lower=limits[0],
        age_upper=limits[1],
        time_lower=limits[2],
        time_upper=limits[3],
        differences=differences,
        covariate_weights=covariate_weights,
    ).take(kept & rows.within_max_difference(tables, differences))


def _read_tables(database: Database, afresh: bool, uses_data: bool) -> tuple[InputTables, Faults]:
    if has_nine_tables(database):
        from dismod_py.inputs.nine_tables.model import read_nine_tables

        return read_nine_tables(database, afresh or not database.has("var"), uses_data)
    faults = Faults()
    return read_input_tables(database, faults), faults


def read_inputs(
    database: Database, averages: bool = True, afresh: bool = False, uses_data: bool = True
) -> Inputs:
    """Call this inside a transaction. Raises an InputError with all the faults that it can find.

    Without `averages`, the age grid is neither checked nor made. Nine tables are completed by
    what `init` stored; or by new defaults, if it never ran or `afresh` asks for them. An edit to
    them since `init` is an error, unless it is to the data and the caller never `uses_data`.
    """
    tables, faults = _read_tables(database, afresh, uses_data)
    options = tables.options.values
    densities = effects.codes(tables["density"], "density_name", DENSITY_NAMES, faults)
    rate_kinds = effects.codes(tables["rate"], "rate_name", RATE_NAMES, faults)
    mulcov_types = effects.codes(tables["mulcov"], "mulcov_type", MULCOV_TYPES, faults)
    integrands, integrand_multipliers = effects.integrands(tables, faults)
    for axis in ("age", "time"):
        grids.check_axis(tables[axis], faults)
    if averages and faults.clean("age"):
        grids.check_steps(tables, faults)
    covariates = tables["covariate"]
    wrong = covariates["max_difference"] < 0
    covariates.reject(faults, wrong, "max_difference", "Give at least 0, or null for no limit.")
    places.check_no_cycle(tables["node"], faults)
    places.check_subgroups(tables["subgroup"], faults)
    parent = places.parent_node(tables)
    zero_sum_groups = places.zero_sum_groups(tables)
    priors = grids.priors(tables["prior"], densities, faults)
    smoothings: tuple[Smoothing, ...] = ()
    weightings: tuple[Weighting, ...] = ()
    gridded = faults.clean("age", "time", "smooth", "smooth_grid")
    grids.check_smooth_grid(tables, priors, faults)
    if gridded:
        smoothings = grids.smoothings(tables, faults)
    if faults.clean("age", "time", "weight", "weight_grid"):
        weightings = grids.weightings(tables, faults)
    multipliers = effects.multipliers(tables, mulcov_types, rate_kinds, integrands, priors, faults)
    for name in ("data", "avgint"):
        rows.check_rectangles(tables, tables[name], faults)
    rows.check_data(tables, densities, faults)
    faults.raise_any()

    # The remaining rules need the tree and sound rows.
    children, node_children = places.child_of_each_node(tables["node"], parent)
    rates = effects.rates(tables, rate_kinds, priors, children, faults)
    weights = rows.covariate_weights(tables, integrands, faults)
    faults.raise_any()

    ages = tables["age"]["age"]
    steps = ages.min(), ages.max(), options.ode_step_size, options.age_avg_split
    model = Model(
        age_grid=age_grid(*steps) if averages else np.zeros(0),
        step=options.ode_step_size,
        trapezoidal=options.rate_case == "trapezoidal",
        noise_effect=NoiseEffect[options.meas_noise_effect],
        integrands=tuple(map(Integrand, integrands.tolist())),
        integrand_multipliers=tuple(integrand_multipliers.tolist()),
        parent_node=parent,
        children=children,
        subgroup_groups=tables["subgroup"].ids("group_id"),
        references=covariates["reference"],
        priors=priors,
        smoothings=smoothings,
        weightings=weightings,
        rates=rates,
        multipliers=multipliers,
        bound_random=options.bound_random,
        zero_sum_rates=frozenset(Rate[name] for name in options.zero_sum_child_rate),
        zero_sum_groups=zero_sum_groups,
    )
    data, avgint = (
        _kept_rows(tables, name, model, node_children, weights[name]) for name in ("data", "avgint")
    )
    variables, assumed = lay_out(model), tables.nine.assumptions if tables.nine else ()
    warnings = tuple(faults.warnings)
    return Inputs(
        tables, options, model, variables, densities, node_children, data, avgint, assumed, warnings
    )
