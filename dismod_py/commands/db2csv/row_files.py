"""data.csv and predict.csv."""

import numpy as np

from dismod_py.commands.db2csv.stored_results import CsvColumns, StoredResults, significant, whole
from dismod_py.common.arrays import NONE, Floats, Ints, look_up
from dismod_py.common.names import LOG_DENSITIES, Density
from dismod_py.inputs.rules.rows import standard_deviations
from dismod_py.workspace.workspace import stale

_LIMITS = {
    "age_lo": "age_lower",
    "age_up": "age_upper",
    "time_lo": "time_lower",
    "time_up": "time_upper",
}
_LARGEST_EXPONENT = 709.78


def _extra_columns(results: StoredResults, table: str, ids: Ints) -> CsvColumns:
    names = getattr(results.inputs.options, f"{table}_extra_columns")
    return [(name, np.array(results.stored(table, name), object)[ids].tolist()) for name in names]


def _name_columns(results: StoredResults, table: str, ids: Ints, *names: str) -> CsvColumns:
    rows, columns = results.inputs.tables[table], []
    for name in names:
        owner = "subgroup" if name == "group" else name
        columns.append((name, results.names(owner, rows.ids(f"{owner}_id")[ids], f"{name}_name")))
    return list(columns)


def _covariate_columns(results: StoredResults, table: str, ids: Ints) -> CsvColumns:
    inputs, columns = results.inputs, []
    for j, name in enumerate(inputs.tables["covariate"].names):
        differences = inputs.tables[table][f"x_{j}"] - inputs.model.references[j]
        texts = np.array([text or "0.0" for text in significant(differences)], object)
        columns.append((name, texts[ids].tolist()))
    return list(columns)


def _sigma(
    results: StoredResults, density: Ints, value: Floats, mean: Floats, residual: Floats
) -> Floats:
    """The standard deviation that the fit used, worked back from its residuals."""
    eta, is_log = results.subset["eta"], np.isin(density, LOG_DENSITIES)
    with np.errstate(all="ignore"):
        scale = np.where(is_log, np.log(value + eta) - np.log(mean + eta), value - mean) / residual
        sigma = np.where(is_log, np.expm1(scale) * (value + eta), scale)
    known = (residual != 0) & (scale >= 0) & (scale <= _LARGEST_EXPONENT)
    return np.where(known & (not results.fitted_simulation), sigma, np.nan)


def data_columns(results: StoredResults) -> CsvColumns:
    inputs, subset = results.inputs, results.subset
    rows, table, ids = inputs.data, inputs.tables["data"], inputs.data.ids
    mean = residual = np.full(len(ids), np.nan)
    if results.fitted:
        fit = results.workspace.fit_to_data()
        mean, residual = fit["avg_integrand"], fit["weighted_residual"]
    density, value = (
        look_up(inputs.densities, subset.ids("density_id"), NONE),
        table["meas_value"][ids],
    )
    printed = np.array([float(text or "nan") for text in significant(mean)])
    with np.errstate(all="ignore"):
        of_binomial = np.sqrt(printed / subset["sample_size"])
    binomial = density == Density.binomial
    numbers = {
        "meas_std": np.where(binomial, of_binomial, table["meas_std"][ids]),
        "meas_stdcv": np.where(binomial, of_binomial, standard_deviations(inputs.tables)[ids]),
        "meas_sigma": _sigma(results, density, value, mean, residual),
        "meas_value": value,
        "avgint": mean,
        "residual": residual,
    }
    if results.simulated is not None:
        numbers["sim_value"] = results.simulated[0]
    return [
        ("data_id", inputs.tables.own_ids("data", ids).tolist()),
        *_extra_columns(results, "data", ids),
        ("child", results.names("node", look_up(inputs.model.children, rows.child, NONE))),
        *_name_columns(results, "data", ids, "node", "group", "subgroup", "integrand", "weight"),
        *((name, significant(getattr(rows, column))) for name, column in _LIMITS.items()),
        ("d_out", whole(table["hold_out"][ids])),
        ("s_out", whole(subset["hold_out"])),
        ("density", results.names("density", subset.ids("density_id"))),
        *((name, significant(subset[name])) for name in ("eta", "nu")),
        ("ss", whole(subset["sample_size"])),
        *((name, significant(values)) for name, values in numbers.items()),
        *_covariate_columns(results, "data", ids),
    ]


def predict_columns(results: StoredResults) -> CsvColumns:
    predict, avgint = results.workspace.read("predict"), results.inputs.tables["avgint"]
    ids = predict.ids("avgint_id")
    if ((ids < 0) | (ids >= len(avgint))).any():
        raise stale("predict", f"it has an avgint_id that is none of avgint's {len(avgint)} rows")
    return [
        ("avgint_id", results.inputs.tables.own_ids("avgint", ids).tolist()),
        *_extra_columns(results, "avgint", ids),
        ("s_index", whole(predict["sample_index"])),
        ("avgint", significant(predict["avg_integrand"])),
        *((name, avgint[column][ids].tolist()) for name, column in _LIMITS.items()),
        *_name_columns(results, "avgint", ids, "integrand", "weight", "node", "group", "subgroup"),
        *_covariate_columns(results, "avgint", ids),
    ]
