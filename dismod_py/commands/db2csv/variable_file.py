"""variable.csv: each variable with its results and its priors."""

import numpy as np

from dismod_py.commands.db2csv.stored_results import CsvColumns, StoredResults, significant, whole
from dismod_py.common.arrays import NONE, Floats, Ints, look_up
from dismod_py.common.names import DENSITY_NAMES, PRIOR_KINDS, STUDENT_DENSITIES, Density
from dismod_py.storage.tables import Table
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import var_table

_DEPENDS = ("none", "prior", "data", "both")


def _stored_priors(results: StoredResults, var: Table) -> Ints:
    """(variable, PriorKind), including those at the last age or time, which the model ignores."""
    grid = results.inputs.tables["smooth_grid"]
    keys = ("smooth_id", "age_id", "time_id")
    row_of = {key: row for row, key in enumerate(zip(*map(grid.ids, keys), strict=True))}
    rows = np.array(
        [row_of.get(key, NONE) for key in zip(*map(var.ids, keys), strict=True)], np.int64
    )
    stored = np.column_stack([look_up(grid.ids(f"{k}_prior_id"), rows, NONE) for k in PRIOR_KINDS])
    return np.where(rows[:, None] == NONE, results.inputs.variables.priors, stored)


def _prior_columns(results: StoredResults, var: Table) -> CsvColumns:
    inputs, table = results.inputs, results.inputs.tables["prior"]
    columns: CsvColumns = []
    for kind, ids in enumerate(_stored_priors(results, var).T):
        shown = {
            k: look_up(table[k], ids, np.nan)
            for k in ("lower", "upper", "mean", "std", "eta", "nu")
        }
        density = look_up(inputs.model.priors.density, ids, NONE)
        names = np.array([*DENSITY_NAMES, ""])[density]
        shows_eta = np.char.startswith(names, "log_")
        if kind == 0:
            shows_eta |= ~inputs.variables.random
            for name in ("lower", "upper", "mean"):
                shown[name][ids == NONE] = inputs.variables.mean[ids == NONE]
        shown["std"][density == Density.uniform] = np.nan
        shown["eta"][~shows_eta] = shown["nu"][~np.isin(density, STUDENT_DENSITIES)] = np.nan
        simulated = results.simulated
        shown["sim"] = np.full(len(ids), np.nan) if simulated is None else simulated[1][:, kind]
        order, suffix = ("lower", "upper", "mean", "sim", "std", "eta", "nu"), "vat"[kind]
        columns += [(f"{name}_{suffix}", significant(shown[name])) for name in order]
        columns.append((f"density_{suffix}", names.tolist()))
    return columns


def _bound_columns(results: StoredResults, var: Table) -> CsvColumns:
    inputs, bounds = results.inputs, likelihood.bnd_mulcov(results.workspace)
    multiplier, child = var.ids("mulcov_id"), inputs.variables.of_piece("child")
    row = inputs.tables.options.rows.get("bound_random")
    option = "" if row is None else inputs.tables["option"].texts["option_value"][row] or ""
    informed = inputs.data.child[~likelihood.held_out(inputs, results.subset)]
    of_random = np.where((child == NONE) | np.isin(child, informed), option, "0")
    of_fixed = significant(look_up(bounds["max_mulcov"], multiplier, np.nan))
    return [
        ("m_diff", significant(look_up(bounds["max_cov_diff"], multiplier, np.nan))),
        ("bound", np.where(inputs.variables.random, of_random, of_fixed).tolist()),
    ]


def _result_columns(results: StoredResults) -> CsvColumns:
    workspace, nothing = results.workspace, np.full(len(results.inputs.variables), np.nan)

    def of(table: str, column: str) -> Floats:
        return workspace.vector(table, column) if workspace.has(table) else nothing

    def rounded(values: Floats) -> list[float | None]:
        return [None if np.isnan(value) else float(f"{value:.3g}") for value in values]

    depend = whole(2 * of("depend_var", "data_depend") + of("depend_var", "prior_depend"))
    samples = workspace.samples() if workspace.has("sample") else np.zeros((0, 0))
    tables = {
        "fit_value": "fit_var",
        "start": "start_var",
        "scale": "scale_var",
        "truth": "truth_var",
    }
    return [
        ("depend", [None if flags is None else _DEPENDS[flags % 4] for flags in depend]),
        *((name, significant(of(table, f"{table}_value"))) for name, table in tables.items()),
        ("sam_avg", rounded(samples.mean(axis=0) if len(samples) else nothing)),
        ("sam_std", rounded(samples.std(axis=0, ddof=1) if len(samples) > 1 else nothing)),
        *(
            (f"{prefix[:3]}_{kind}", significant(of("fit_var", f"{prefix}_{kind}")))
            for prefix in ("residual", "lagrange")
            for kind in PRIOR_KINDS
        ),
    ]


def variable_columns(results: StoredResults) -> CsvColumns:
    inputs, var = results.inputs, var_table(results.inputs)
    groups = np.searchsorted(inputs.model.subgroup_groups, var.ids("group_id"))
    groups[~var.given("group_id")] = NONE
    own_multipliers = inputs.tables.own_ids("mulcov", var.ids("mulcov_id"))
    return [
        ("var_id", range(len(var))),
        ("var_type", var.texts["var_type"]),
        ("s_id", whole(var["smooth_id"])),
        ("m_id", [None if k == NONE else k for k in own_multipliers.tolist()]),
        *_bound_columns(results, var),
        *(
            (axis, significant(look_up(inputs.tables[axis][axis], var.ids(f"{axis}_id"), np.nan)))
            for axis in ("age", "time")
        ),
        *(
            (t, results.names(t, var.ids(f"{t}_id")))
            for t in ("rate", "integrand", "covariate", "node")
        ),
        ("group", results.names("subgroup", groups, "group_name")),
        ("subgroup", results.names("subgroup", var.ids("subgroup_id"))),
        ("fixed", np.where(inputs.variables.random, "false", "true").tolist()),
        *_result_columns(results),
        *_prior_columns(results, var),
    ]
