"""`csv2db`: a small model of one node, from a file of settings and a file of measurements."""

import sqlite3
from itertools import product
from pathlib import Path
from typing import Any

from dismod_py.common.errors import InputError, StorageError, UsageError
from dismod_py.common.names import INTEGRAND_NAMES, RATE_NAMES
from dismod_py.files.read_csv import Sheet, key_of, read_sheet
from dismod_py.storage.connection import drafting
from dismod_py.storage.create import create_database

_NUMBERS = ("age_lower", "age_upper", "time_lower", "time_upper", "meas_value", "meas_std")
_INTEGRANDS = (*(name for name in INTEGRAND_NAMES if name != "relrisk"), "relrisk")
_RATE_INTEGRANDS = {"iota": "Sincidence", "rho": "remission", "chi": "mtexcess", "omega": "mtother"}
_PLACE = {"node": "no_name", "subgroup": "world", "weight": "constant"}


def _rates(sheet: Sheet) -> list[str]:
    rows = [row for row in range(len(sheet)) if key_of(sheet.text(row, "name")) == "non_zero_rates"]
    if not rows:
        raise InputError(
            f"{sheet.path} has no row named non_zero_rates. Add it, with omega in its value."
        )
    words = sheet.text(rows[-1], "value").split()
    rates = [sheet.choice(rows[-1], "value", RATE_NAMES, word) for word in words]
    if "omega" not in rates:
        sheet.reject(rows[-1], "value", "non_zero_rates must include omega. Add it.")
    return list(dict.fromkeys(rates))


def _measurements(sheet: Sheet) -> tuple[list[dict[str, Any]], dict[tuple[float, float], float]]:
    """The data rows, and omega by (age, time) from the mtother rows."""
    data, omega = [], {}
    for row in range(len(sheet)):
        name, held_out = sheet.choice(row, "integrand", _INTEGRANDS), sheet.number(row, "hold_out")
        numbers = {column: sheet.number(row, column) for column in _NUMBERS}
        if held_out not in (0, 1):
            sheet.reject(row, "hold_out", "Give 0 or 1.")
        if name in ("mtall", "mtother") and not held_out:
            sheet.reject(row, "hold_out", f"omega is held constant, so an {name} row needs 1.")
        if name != "mtother":
            data.append({"integrand": name, "hold_out": held_out, "density": "gaussian"} | numbers)
            continue
        for axis in ("age", "time"):
            if numbers[f"{axis}_lower"] != numbers[f"{axis}_upper"]:
                sheet.reject(row, f"{axis}_upper", f"An mtother row is a point: give {axis}_lower.")
        point = numbers["age_lower"], numbers["time_lower"]
        if point in omega:
            sheet.reject(
                row, "age_lower", "An earlier mtother row has this age and time. Keep one."
            )
        omega[point] = numbers["meas_value"]
    if not omega:
        raise InputError(
            f"{sheet.path} has no mtother row. Add them: they give omega and the grid."
        )
    return data, omega


def _axis(
    grid: list[float], data: list[dict[str, Any]], name: str
) -> tuple[list[float], list[int]]:
    """The values of the age or time table, and the positions of the grid's."""
    limits = [*grid, *(row[f"{name}_{end}"] for row in data for end in ("lower", "upper"))]
    values = sorted({*grid, min(limits), max(limits)})
    return values, [values.index(value) for value in grid]


def run(database: str, configure_csv: str, measure_csv: str) -> None:
    for name in (configure_csv, measure_csv):
        if not str(name).lower().endswith(".csv"):
            raise UsageError(
                f"{name} does not end in .csv. Give the two CSV files after the database."
            )
    rates = _rates(read_sheet(configure_csv, ("name", "value")))
    data, omega = _measurements(read_sheet(measure_csv, ("integrand", *_NUMBERS, "hold_out")))
    ages, times = (sorted(set(values)) for values in zip(*omega, strict=True))
    if missing := set(product(ages, times)) - omega.keys():
        age, time = min(missing)
        raise InputError(
            f"{measure_csv} has no mtother row at age {age:g} and time {time:g}. "
            "Add it: those rows must cover a rectangle."
        )
    (age_list, age_ids), (time_list, time_ids) = (
        _axis(ages, data, "age"),
        _axis(times, data, "time"),
    )

    def smoothing(rate: str) -> dict[str, Any]:
        def priors(age: float, time: float) -> tuple[float | str, str, str]:
            return omega[age, time] if rate == "omega" else "uniform01", "uniform", "uniform"

        own_ages = age_ids[:1] if rate == "pini" else age_ids
        return {"name": rate, "age_id": own_ages, "time_id": time_ids, "fun": priors}

    predicted = [*(_RATE_INTEGRANDS[rate] for rate in rates if rate != "pini"), "prevalence"]
    signs = ["pos" if rate in rates else "zero" for rate in ("iota", "rho")]
    tables: dict[str, Any] = {
        "integrand_table": [{"name": name} for name in _INTEGRANDS],
        "node_table": [{"name": "no_name", "parent": ""}],
        "subgroup_table": [{"subgroup": "world", "group": "world"}],
        "weight_table": [
            {"name": "constant", "age_id": [0], "time_id": [0], "fun": lambda *_: 1.0}
        ],
        "avgint_table": [
            dict(zip(_NUMBERS, (age, age, time, time), strict=False), integrand=name, **_PLACE)
            for name, age, time in product(predicted, ages, times)
        ],
        "data_table": [row | _PLACE for row in data],
        "prior_table": [
            {"name": "uniform01", "density": "uniform", "lower": 1e-10, "upper": 1.0, "mean": 0.01},
            {"name": "uniform", "density": "uniform", "mean": 0.0},
        ],
        "smooth_table": [smoothing(rate) for rate in rates],
        "rate_table": [{"name": rate, "parent_smooth": rate} for rate in rates],
        "option_table": [
            {"name": "parent_node_name", "value": "no_name"},
            {"name": "rate_case", "value": f"iota_{signs[0]}_rho_{signs[1]}"},
        ],
    }
    try:
        with drafting(Path(database)) as draft:
            create_database(draft, age_list, time_list, **tables)
    except (OSError, sqlite3.Error) as error:
        raise StorageError(
            f"{database} cannot be written: {error}. Check its folder, and the free space."
        ) from error
