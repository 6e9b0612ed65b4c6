"""Columns that say what variables and predictions are, with names in place of ids."""

from collections.abc import Container, Mapping, Sequence

import numpy as np

from dismod_py.common.arrays import Floats, Ints, Records, look_up
from dismod_py.inputs.read import Inputs
from dismod_py.inputs.tables import InputTables
from dismod_py.workspace.initialise import var_table


def _named(names: Sequence[str | None], ids: Ints) -> Records:
    return np.array([*names, None], object)[ids]


def _from_table(tables: InputTables, table: str, ids: Ints) -> Records:
    """Nine tables that `init` has not completed have no weight or subgroup table."""
    if table not in tables.tables:
        return np.full(len(ids), None, object)
    return _named(tables[table].texts[f"{table}_name"], ids)


def of_rows(
    tables: InputTables,
    integrands: Records,
    rows: Mapping[str, Records],
    covariates: Sequence[Floats],
    taken: Container[str],
) -> dict[str, Records]:
    """`rows` has the fields of Rows. A covariate whose name is in use gets x_ in front."""
    columns = {"integrand": integrands}
    for name in ("node", "subgroup", "weight"):
        columns[name] = _from_table(tables, name, rows[name])
    for name in ("age_lower", "age_upper", "time_lower", "time_upper"):
        columns[name] = rows[name]
    for name, values in zip(tables["covariate"].names, covariates, strict=True):
        while name in columns or name in taken:
            name = f"x_{name}"
        columns[name] = values
    return columns


def avgint_ids(inputs: Inputs) -> Ints:
    """Of the kept rows, as the avgint table has them."""
    return inputs.tables.own_ids("avgint", inputs.avgint.ids)


def of_avgint(inputs: Inputs, taken: Container[str]) -> dict[str, Records]:
    """For the kept avgint rows."""
    table, rows = inputs.tables["avgint"], inputs.avgint
    covariates = [table[f"x_{j}"][rows.ids] for j in range(len(inputs.model.references))]
    integrands = _from_table(inputs.tables, "integrand", rows.integrand_id)
    return of_rows(inputs.tables, integrands, vars(rows), covariates, taken)


def group_names(inputs: Inputs) -> list[str | None]:
    """By group_id."""
    _, first = np.unique(inputs.model.subgroup_groups, return_index=True)
    return [inputs.tables["subgroup"].texts["group_name"][row] for row in first]


def of_variables(inputs: Inputs) -> dict[str, Records]:
    table = var_table(inputs)
    columns = {"var_type": np.array(table.texts["var_type"], object)}
    for name in ("rate", "node", "integrand", "covariate"):
        columns[name] = _from_table(inputs.tables, name, table.ids(f"{name}_id"))
    columns["group_name"] = _named(group_names(inputs), table.ids("group_id"))
    for name in ("subgroup", "smooth"):
        columns[name] = _from_table(inputs.tables, name, table.ids(f"{name}_id"))
    for axis in ("age", "time"):
        columns[axis] = look_up(inputs.tables[axis][axis], table.ids(f"{axis}_id"), np.nan)
    # A child's variable of type "rate" is the log of a ratio, and must not be read as a rate.
    return columns | {"random_effect": inputs.variables.random.astype(int)}
