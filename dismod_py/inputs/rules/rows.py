"""The rows of data and avgint, and their covariates."""

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints, look_up
from dismod_py.common.errors import choose_from
from dismod_py.common.faults import Faults
from dismod_py.common.names import Density, Integrand
from dismod_py.inputs.rules.grids import check_density_parameters
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.tables import Table


def check_rectangles(inputs: InputTables, table: Table, faults: Faults) -> None:
    for axis in ("age", "time"):
        lower, upper = f"{axis}_lower", f"{axis}_upper"
        if faults.clean(axis):
            least, most = inputs[axis][axis].min(), inputs[axis][axis].max()
            remedy = (
                f"The {axis} table runs from {least:.15g} to {most:.15g}. "
                f"Correct the row, or add such {'an age' if axis == 'age' else 'a time'} to it."
            )
            for column in (lower, upper):
                table.reject(
                    faults, (table[column] < least) | (table[column] > most), column, remedy
                )
        table.reject(faults, table[lower] > table[upper], lower, f"It must not be above {upper}.")


def check_densities(table: Table, density: Ints, faults: Faults) -> None:
    """The columns that data and data_subset share."""
    table.reject(faults, ~np.isin(table["hold_out"], (0, 1)), "hold_out", "Give 0 or 1.")
    wrong = density == Density.uniform
    table.reject(
        faults, wrong, "density_id", "That is uniform, which only a prior can be. Change it."
    )
    check_density_parameters(table, density, faults)
    wrong = (density == Density.binomial) & ~(table["sample_size"] > 0)
    table.reject(faults, wrong, "sample_size", "A binomial row needs a sample_size of at least 1.")


def standard_deviations(inputs: InputTables) -> Floats:
    data = inputs["data"]
    share = look_up(inputs["integrand"]["minimum_meas_cv"], data.ids("integrand_id"), np.nan)
    return np.fmax(data["meas_std"], share * np.abs(data["meas_value"]))


def check_data(inputs: InputTables, densities: Ints, faults: Faults) -> None:
    data = inputs["data"]
    density = look_up(densities, data.ids("density_id"), NONE)
    check_densities(data, density, faults)
    wrong = (density == Density.binomial) & data.given("meas_std")
    data.reject(faults, wrong, "meas_std", "A binomial row has none. Make it null.")
    wrong = (density > Density.binomial) & (
        (data["meas_std"] <= 0) | (standard_deviations(inputs) <= 0)
    )
    remedy = "Give a standard deviation above 0, or null if minimum_meas_cv gives one."
    data.reject(faults, wrong, "meas_std", remedy)


def covariate_values(inputs: InputTables, table: Table) -> Floats:
    """(row, covariate), with the reference for a null."""
    references = inputs["covariate"]["reference"]
    values = np.empty((len(table), len(references)))
    for j, reference in enumerate(references):
        values[:, j] = np.where(table.given(f"x_{j}"), table[f"x_{j}"], reference)
    return values


def within_max_difference(inputs: InputTables, differences: Floats) -> Bools:
    too_far = np.abs(differences) > inputs["covariate"]["max_difference"]
    return np.asarray(~too_far.any(axis=1))


def _splitting_covariate(inputs: InputTables) -> int:
    name, names = inputs.options.values.splitting_covariate, inputs["covariate"].names
    if name is None:
        return NONE
    if name not in names:
        remedy = f"There is no such covariate. {choose_from(name, names)}"
        inputs.options.reject("splitting_covariate", remedy)
        return NONE
    if names.count(name) > 1:
        inputs.options.reject("splitting_covariate", "Several covariates have that name.")
    if not len(inputs["rate_eff_cov"]):
        inputs.options.reject("splitting_covariate", "rate_eff_cov is empty, so make it null.")
    return names.index(name)


def covariate_weights(inputs: InputTables, integrands: Ints, faults: Faults) -> dict[str, Ints]:
    """For data and avgint, the weighting that rate_eff_cov gives each (row, covariate)."""
    table, splitting = inputs["rate_eff_cov"], _splitting_covariate(inputs)
    users = {name: inputs[name] for name in ("data", "avgint")}
    shape = len(inputs["covariate"])
    by_table = {name: np.full((len(rows), shape), NONE) for name, rows in users.items()}
    if not len(table) or not faults.clean("option"):
        return by_table
    covariates = table.ids("covariate_id")
    remedy = "That is the splitting covariate, which cannot vary. Remove the row."
    table.reject(faults, covariates == splitting, "covariate_id", remedy)

    splits, listed = (
        {name: np.zeros(len(rows)) for name, rows in users.items()},
        np.zeros(len(table)),
    )
    needed = np.zeros(1)
    if splitting != NONE:
        splits = {
            name: covariate_values(inputs, rows)[:, splitting] for name, rows in users.items()
        }
        listed, matters = table["split_value"], []
        for name, rows in users.items():
            ode = integrands[rows.ids("integrand_id")] >= Integrand.susceptible
            matters.append(splits[name][ode | rows.given(f"x_{splitting}")])
        needed = np.unique(np.concatenate(matters))

    for covariate in np.unique(covariates[covariates != splitting]).tolist():
        for split in needed.tolist():
            chosen = np.flatnonzero((covariates == covariate) & (listed == split))
            nodes = table.ids("node_id")[chosen]
            uses = np.bincount(nodes, minlength=len(inputs["node"]))
            if (uses != 1).any():
                node = int(np.argmax(uses != 1))
                where = f"covariate_id {covariate} and node_id {node}"
                where += f" with split_value {split:g}" if splitting != NONE else ""
                message = f"rate_eff_cov has {uses[node]} rows for {where}. Give exactly one."
                row = int(chosen[nodes == node][1]) if uses[node] else None
                faults.add(message, "rate_eff_cov", row, "node_id")
            weights = np.full(len(inputs["node"]), NONE)
            weights[nodes] = table.ids("weight_id")[chosen]
            for name, rows in users.items():
                of_split = splits[name] == split
                by_table[name][of_split, covariate] = look_up(
                    weights, rows.ids("node_id")[of_split], NONE
                )
    return by_table
