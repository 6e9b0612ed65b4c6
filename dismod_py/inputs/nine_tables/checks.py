"""What must hold of the user's tables before defaults can be chosen from them."""

import numpy as np

from dismod_py.common.arrays import NONE, look_up
from dismod_py.common.names import LAPLACE_DENSITIES, LOG_DENSITIES, MULCOV_TYPES, Density
from dismod_py.inputs.nine_tables.defaults.densities import standard_errors
from dismod_py.inputs.nine_tables.defaults.settings import OLDEST, parse_knots, parse_trend
from dismod_py.inputs.nine_tables.written import UserFaults
from dismod_py.inputs.options import OptionTable
from dismod_py.inputs.rules import effects, places
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.tables import Table

_PROPORTIONS = ("prevalence", "susceptible", "withC")


def _parent_node(inputs: InputTables, faults: UserFaults) -> int:
    options, nodes = inputs.options, inputs["node"]
    if options.values.parent_node_id is not None:
        if faults.written["node"].ids != list(range(len(nodes))):
            remedy = "node_id does not run 0, 1, 2, ..., so give parent_node_name in its place."
            options.reject("parent_node_id", remedy)
            return NONE
    elif options.values.parent_node_name is None:
        roots = np.flatnonzero(~nodes.given("parent"))
        if len(roots) == 1:
            return int(roots[0])
        listed = ", ".join(repr(nodes.names[root]) for root in roots[:3])
        remedy = (
            f"The node table has {len(roots)} roots, such as {listed}. "
            "Set it to the node to fit, or give the roots a common parent."
        )
        options.reject("parent_node_name", remedy)
        return NONE
    return places.parent_node(inputs)


def _check_rectangles(table: Table, faults: UserFaults) -> None:
    for column in ("age_lower", "age_upper"):
        wrong = (table[column] < 0) | (table[column] > OLDEST)
        table.reject(faults, wrong, column, f"Give an age in years, from 0 to {OLDEST:g}.")
    for axis in ("age", "time"):
        lower, upper = f"{axis}_lower", f"{axis}_upper"
        table.reject(faults, table[lower] > table[upper], lower, f"It must not be above {upper}.")


def _check_data(inputs: InputTables, parent: int, faults: UserFaults) -> None:
    data, integrands = inputs["data"], inputs["integrand"]
    value, density = data["meas_value"], data["density_id"]
    counted = (density == Density.binomial) | (np.isnan(density) & ~data.given("meas_std"))
    counted &= data.given("sample_size")
    wrong = (value < 0) & (np.isnan(density) | counted | np.isin(density, LOG_DENSITIES))
    wrong &= ~(value + data["eta"] > 0)
    data.reject(faults, wrong, "meas_value", "Give at least 0, or the gaussian density.")
    is_proportion = np.isin(integrands.names, _PROPORTIONS)[data.ids("integrand_id")]
    wrong = (value > 1) & ((is_proportion & np.isnan(density)) | (density == Density.binomial))
    remedy = "Give a proportion from 0 to 1, not a percentage or a count."
    data.reject(faults, wrong & (data["hold_out"] == 0), "meas_value", remedy)
    data.reject(faults, counted & (data["sample_size"] < 1), "sample_size", "Give at least 1.")
    if faults.clean("data"):
        wrong = ~(standard_errors(data, integrands) > 0) & (density != Density.binomial)
        remedy = "Give a standard error above 0, or null and a sample_size."
        data.reject(faults, wrong, "meas_std", remedy)
    _, children = places.child_of_each_node(inputs["node"], parent)
    wrong = (look_up(children, data.ids("node_id"), NONE) >= 0) & np.isin(
        density, LAPLACE_DENSITIES
    )
    remedy = "That is a Laplace density, which a row under a child node cannot have. Use students."
    data.reject(faults, wrong, "density_id", remedy)


def _check_rates(table: Table, faults: UserFaults) -> None:
    for column in table.numbers:
        table.reject(faults, table[column] < 0, column, "Give at least 0, or null.")
    table.reject(faults, table["lower"] > table["upper"], "lower", "It must not be above upper.")
    table.reject(faults, table["zero_before"] >= OLDEST, "zero_before", "Give an age in years.")
    pini = np.isin(table.names, ["pini"])
    for column in ("lower", "upper"):
        table.reject(
            faults, pini & (table[column] > 1), column, "pini is a proportion: give 0 to 1."
        )
    ageless = "pini is the prevalence at birth, so it has no ages. Make it null."
    table.reject(faults, pini & table.given("zero_before"), "zero_before", ageless)
    for row in range(len(table)):
        for column in ("age_knots", "time_knots", "age_trend"):
            text = table.texts[column][row]
            try:
                if text and pini[row] and column.startswith("age") and text != "0":
                    raise ValueError(ageless)
                if column == "age_trend":
                    parse_trend(text)
                else:
                    parse_knots(text, ages=column == "age_knots")
            except ValueError as error:
                faults.cell("rate", row, column, text, str(error))


def _check_avgint(inputs: InputTables, faults: UserFaults) -> None:
    rows = inputs["avgint"]
    placeless = np.array([name.startswith("mulcov_") for name in inputs["integrand"].names], bool)
    wrong = ~rows.given("node_id") & ~placeless[rows.ids("integrand_id")]
    rows.reject(faults, wrong, "node_id", "Give the node.")


def checked_tables(tables: dict[str, Table], faults: UserFaults) -> tuple[InputTables, int]:
    """The user's tables with their options, and the parent node."""
    option = tables["option"]
    options = OptionTable(option.names, option.texts["option_value"], faults)
    inputs = InputTables(tables, {}, options, frozenset())
    places.check_no_cycle(tables["node"], faults)
    faults.raise_any()
    parent = _parent_node(inputs, faults)
    effects.integrands(inputs, faults)
    least = tables["integrand"]["minimum_meas_cv"]
    tables["integrand"].reject(faults, (least < 0) | (least > 1), "minimum_meas_cv", "Give 0 to 1.")
    effects.codes(tables["mulcov"], "mulcov_type", MULCOV_TYPES, faults)
    _check_rates(tables["rate"], faults)
    for name in ("data", "avgint"):
        _check_rectangles(tables[name], faults)
    tables["age"].reject(faults, tables["age"]["age"] < 0, "age", "Give an age of at least 0.")
    _check_avgint(inputs, faults)
    if parent != NONE:
        _check_data(inputs, parent, faults)
    faults.raise_any()
    return inputs, parent
