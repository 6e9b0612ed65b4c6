"""Reads the fit problem: the input tables with data_subset, the bounds and the simulated sets."""

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import NONE, Bools, Floats, look_up
from dismod_py.common.errors import Fault, UsageError
from dismod_py.common.faults import Faults
from dismod_py.common.names import LAPLACE_DENSITIES, LOG_DENSITIES, PRIOR_KINDS, Density
from dismod_py.engine.fitting.problem import FitProblem, Settings
from dismod_py.engine.model.structure import Measurements
from dismod_py.engine.model.variables import describe
from dismod_py.inputs.options import Options
from dismod_py.inputs.read import Inputs
from dismod_py.inputs.rules import rows
from dismod_py.storage.tables import Table, check_references
from dismod_py.workspace.workspace import Workspace, stale


def simulated_sets(workspace: Workspace) -> tuple[Floats, Floats]:
    """Measurements by (set, row), and prior means by (set, variable, PriorKind)."""
    n_rows, n_variables = len(workspace.inputs.data), len(workspace.inputs.variables)
    values = workspace.read("data_sim", "data_sim_value")["data_sim_value"]
    columns = [f"prior_sim_{kind}" for kind in PRIOR_KINDS]
    means = workspace.read("prior_sim", *columns)
    sets, rest = divmod(len(means), max(n_variables, 1))
    if not n_variables:
        sets = len(values) // max(n_rows, 1)
    if rest:
        finding = f"its {len(means)} rows are no multiple of {n_variables} variables"
        raise stale("prior_sim", finding)
    if len(values) != sets * n_rows:
        raise stale("data_sim", f"it has {len(values)} rows, not {sets} sets of {n_rows}")
    stacked = np.column_stack([means[column] for column in columns])
    return values.reshape(sets, n_rows), stacked.reshape(sets, n_variables, 3)


def simulated_set(workspace: Workspace, index: int) -> tuple[Floats, Floats]:
    values, means = simulated_sets(workspace)
    if not 0 <= index < len(values):
        message = (
            f"The simulate index is {index}, but there are {len(values)} simulated sets. "
            "Give an index below that number, counting from 0."
        )
        raise UsageError(Fault(message, "data_sim"))
    return values[index], means[index]


def _check_for_fitting(inputs: Inputs, data: Measurements, faults: Faults) -> None:
    """Rules that only matter to a likelihood, so that `init` and `predict` do not apply them."""
    table = inputs.tables["data"]
    under_child = look_up(inputs.node_children, table.ids("node_id"), NONE) >= 0
    wrong = under_child & np.isin(inputs.densities[table.ids("density_id")], LAPLACE_DENSITIES)
    remedy = "That is a Laplace density, which a row under a child cannot have. Use students."
    table.reject(faults, wrong, "density_id", remedy)

    def reject(wrong: Bools, column: str, remedy: str) -> None:
        table.reject(faults, data.rows.ids[wrong & ~data.held_out], column, remedy)

    binomial = data.density == Density.binomial
    wrong = binomial & ((data.value < 0) | (data.value > 1))
    reject(wrong, "meas_value", "A binomial row gives the count over sample_size, from 0 to 1.")
    is_log = np.isin(data.density, LOG_DENSITIES)
    remedy = "A log density needs meas_value + eta above 0. Raise eta."
    reject(is_log & (data.value + data.eta <= 0), "meas_value", remedy)
    remedy = "Its value in data_sim, plus eta, is not above 0. Simulate from another truth_var."
    reject(is_log & (data.value + data.eta > 0) & (data.observed + data.eta <= 0), "eta", remedy)
    reject(~binomial & ~(data.std > 0), "meas_std", "Give a standard deviation above 0.")


def check_scales(inputs: Inputs) -> None:
    """For commands that work on log(value + eta)."""
    variables, faults = inputs.variables, Faults()
    for index in np.flatnonzero(variables.lower + variables.eta <= 0).tolist():
        remedy = (
            f"With an eta, {describe(inputs.model, variables, index)} is fitted as "
            f"log(value + eta), but its lower limit is {variables.lower[index]:g}. "
            "Make lower + eta above 0, or eta null."
        )
        inputs.tables["prior"].reject(faults, variables.priors[index, :1], "eta", remedy)
    faults.raise_any()


def data_subset(workspace: Workspace) -> Table:
    subset, kept = workspace.read("data_subset"), workspace.inputs.data.ids
    if not np.array_equal(subset.ids("data_id"), kept):
        odd = np.setxor1d(subset.ids("data_id"), kept)
        finding = f"they disagree on keeping data row {odd[0]}" if len(odd) else "its order differs"
        raise stale("data_subset", finding)
    return subset


def held_out(inputs: Inputs, subset: Table) -> Bools:
    by_name = np.isin(inputs.tables["integrand"].names, inputs.options.hold_out_integrand)
    marked = inputs.tables["data"]["hold_out"][inputs.data.ids] + subset["hold_out"] > 0
    return marked | by_name[inputs.data.integrand_id]


def measurements(workspace: Workspace, simulated: Floats | None = None) -> Measurements:
    inputs, subset = workspace.inputs, data_subset(workspace)
    kept, table = inputs.data.ids, inputs.tables["data"]
    faults = Faults()
    check_references(subset, {"density": len(inputs.densities)}, faults)
    density = look_up(inputs.densities, subset.ids("density_id"), NONE)
    rows.check_densities(subset, density, faults)
    faults.raise_any()
    data = Measurements(
        rows=inputs.data,
        value=table["meas_value"][kept],
        observed=table["meas_value"][kept] if simulated is None else simulated,
        std=rows.standard_deviations(inputs.tables)[kept],
        density=density,
        eta=subset["eta"],
        nu=subset["nu"],
        sample_size=subset["sample_size"],
        held_out=held_out(inputs, subset),
    )
    _check_for_fitting(inputs, data, faults)
    faults.raise_any()
    return data


def bnd_mulcov(workspace: Workspace, *columns: str) -> Table:
    table, count = workspace.read("bnd_mulcov", *columns), len(workspace.inputs.model.multipliers)
    if len(table) != count:
        raise stale("bnd_mulcov", f"it has {len(table)} rows, but mulcov has {count}")
    return table


def multiplier_bounds(workspace: Workspace) -> Floats:
    table = bnd_mulcov(workspace, "max_mulcov")
    faults = Faults()
    table.reject(faults, table["max_mulcov"] < 0, "max_mulcov", "Give at least 0, or null.")
    faults.raise_any()
    return np.where(table["max_mulcov"] <= limits.UNBOUNDED, table["max_mulcov"], np.inf)


def solver_settings(options: Options) -> Settings:
    return Settings(
        options.tolerance_fixed,
        options.tolerance_random,
        options.max_num_iter_fixed,
        options.max_num_iter_random,
        options.limited_memory_max_history_fixed,
    )


def fit_problem(
    workspace: Workspace, variables: str = "both", simulate_index: int | None = None
) -> FitProblem:
    """What `fit fixed` or `fit both` would work on. Call this inside `Session.reading`."""
    inputs, simulated, means = workspace.inputs, None, None
    if simulate_index is not None:
        simulated, means = simulated_set(workspace, simulate_index)
    data = measurements(workspace, simulated)
    check_scales(inputs)
    return FitProblem(
        inputs.model,
        inputs.variables,
        data,
        multiplier_bounds(workspace),
        solver_settings(inputs.options),
        random_effects=variables != "fixed",
        simulated_means=means,
    )
