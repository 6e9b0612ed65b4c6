"""Weights, from one row for each grid point or from the usual weight and weight_grid tables."""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.inputs.nine_tables.schema import NINE
from dismod_py.inputs.nine_tables.written import Names, UserFaults, Written, as_id
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import INPUTS
from dismod_py.storage.tables import Table, check_references, read_table


@dataclass(frozen=True)
class WeightPoints:
    names: Names
    owner: Ints
    age: Floats
    time: Floats  # NaN: constant in time
    value: Floats


def _from_grid(database: Database, axes: dict[str, Table], faults: UserFaults) -> WeightPoints:
    weights = read_table(database, INPUTS["weight"], faults)
    grid = read_table(database, INPUTS["weight_grid"], faults)
    check_references(grid, {"weight": len(weights)} | {k: len(t) for k, t in axes.items()}, faults)
    faults.raise_any()
    age, time = (axes[axis][axis][grid.ids(f"{axis}_id")] for axis in ("age", "time"))
    names = Names("weight", weights.names, range(len(weights)))
    return WeightPoints(names, grid.ids("weight_id"), age, time, grid["weight"])


def _from_rows(written: Written, faults: UserFaults) -> WeightPoints:
    name, *columns = NINE["weight"].columns
    owners = [text or "" for text in written.texts(name, "name")]
    age, time, value = map(written.numbers, columns)
    names = list(dict.fromkeys(owners))
    # weight_id may number the weights, or only the rows.
    key = written.find("weight_id")
    pairs = dict.fromkeys(zip(owners, map(as_id, written.cells[key]), strict=True)) if key else {}
    ids = [own for _, own in pairs if own is not None]
    numbered = len(pairs) == len(set(ids)) == len(names)
    for row in np.flatnonzero(age < 0).tolist():
        faults.cell("weight", row, "age", age[row], "Give an age of at least 0.")
    for row in np.flatnonzero(value <= 0).tolist():
        faults.cell("weight", row, "weight", value[row], "Give a weight above 0.")
    owner = np.array(list(map({n: k for k, n in enumerate(names)}.get, owners)), np.int64)
    faults.raise_any()
    for index, own in enumerate(names):
        _check_rectangle(own, np.flatnonzero(owner == index), age, time, faults)
    return WeightPoints(Names("weight", names, ids if numbered else None), owner, age, time, value)


def _check_rectangle(name: str, rows: Ints, age: Floats, time: Floats, faults: UserFaults) -> None:
    timeless = np.isnan(time[rows])
    if timeless.any() and not timeless.all():
        remedy = f"Give a time in all rows of {name!r}, or in none."
        faults.cell("weight", int(rows[timeless][0]), "time", None, remedy)
        return
    times, seen = np.nan_to_num(time), set()
    for row in rows.tolist():
        if (age[row], times[row]) in seen:
            remedy = f"An earlier row of {name!r} has this age and time. Keep one."
            faults.cell("weight", row, "age", age[row], remedy)
        seen.add((age[row], times[row]))
    points = ((a, t) for a in np.unique(age[rows]) for t in np.unique(times[rows]))
    if missing := next((point for point in points if point not in seen), None):
        message = (
            f"The weight table has no row for {name!r} at age {missing[0]:g} and time "
            f"{missing[1]:g}. Add it: a weight's ages and times form a full rectangle."
        )
        faults.add(message, "weight")


def read_weights(database: Database, axes: dict[str, Table], faults: UserFaults) -> WeightPoints:
    written = faults.written["weight"] = Written(database, "weight", faults, keyed=False)
    if database.has("weight_grid") and not written.has("age"):
        faults.written["weight_grid"] = Written(database, "weight_grid", faults)
        written.taken.update(written.types)
        return _from_grid(database, axes, faults)
    if len(written) and not written.has("age"):
        message = (
            "The weight table has no column age. With no weight_grid table, give it the columns "
            "weight_name, age, time and weight, and a row for each grid point."
        )
        faults.add(message, "weight", column="age")
        faults.raise_any()
    return _from_rows(written, faults)
