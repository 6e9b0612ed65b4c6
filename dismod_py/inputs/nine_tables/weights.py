"""Weights, from one row for each grid point, from weight_grid, or from the population."""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.inputs.background import Background
from dismod_py.inputs.nine_tables.schema import NINE
from dismod_py.inputs.nine_tables.written import Names, UserFaults, Written, as_id
from dismod_py.inputs.population import BOTH, SEX_WORDS, runs_of
from dismod_py.storage.building import with_columns
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import INPUTS
from dismod_py.storage.tables import Table, check_references, read_table

_AGE_STEP = 5.0
_MOST_YEARS = 8


@dataclass(frozen=True)
class WeightPoints:
    names: Names
    owner: Ints
    age: Floats
    time: Floats  # NaN: constant in time
    value: Floats
    added: tuple[str, ...] = ()  # the names of the populations that follow the user's weights

    @property
    def labels(self) -> list[str | None]:
        taken = set(self.names.names)
        listed = [name or None for name in self.names.names]
        return [*listed, *(None if name in taken else name for name in self.added)]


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
    ids = [number for _, number in pairs if number is not None]
    numbered = len(pairs) == len(set(ids)) == len(names)
    for row in np.flatnonzero(age < 0).tolist():
        faults.cell("weight", row, "age", age[row], "Give an age of at least 0.")
    for row in np.flatnonzero(value <= 0).tolist():
        faults.cell("weight", row, "weight", value[row], "Give a weight above 0.")
    owner = np.array(list(map({n: k for k, n in enumerate(names)}.get, owners)), np.int64)
    faults.raise_any()
    for index, label in enumerate(names):
        _check_rectangle(label, np.flatnonzero(owner == index), age, time, faults)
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


def weighed_by_population(rows: Table, background: Background, has_weights: bool) -> Bools:
    """The rows that give no weight. The standard population is too rough a guess for those of a
    few years of age, and does not overrule a user who weights rows by hand."""
    widths = rows["age_upper"] - rows["age_lower"]
    open_rows = ~rows.given("weight_id") & rows.given("node_id")
    if background.population.is_standard:
        return open_rows & (widths > _AGE_STEP) & (not has_weights)
    return open_rows & (widths > 1)


def _weight_times(years: Floats, limits: Floats) -> Floats:
    """Which years are kept does not depend on the limits, so avgint cannot change the fit."""
    if len(years) > _MOST_YEARS:
        years = np.unique([years[0], *(np.arange(years[0] // 5 + 1, years[-1] / 5) * 5), years[-1]])
    return np.unique(np.clip(years + 0.5, *limits)) if len(years) else limits[:1]


def with_population_weights(
    tables: dict[str, Table],
    given: WeightPoints,
    background: Background,
    oldest: float,
    span: Floats,
) -> tuple[dict[str, Table], WeightPoints]:
    """data and avgint, with a weight for each node and sex. `span` has the first and last time."""
    population, names, first = background.population, tables["node"].names, len(given.labels)
    owners: dict[tuple[int, float], int] = {}
    weighted = {}
    for name in ("data", "avgint"):
        table, ids = tables[name], tables[name]["weight_id"].copy()
        rows = np.flatnonzero(weighed_by_population(table, background, first > 0))
        nodes, sexes = table.ids("node_id")[rows], background.sexes(table)[rows]
        if population.is_standard:
            nodes[:] = NONE
        sexes = np.where(np.isin(sexes, list(SEX_WORDS)) & population.by_sex, sexes, BOTH)
        for run in runs_of(nodes, sexes):
            key = int(nodes[run[0]]), float(sexes[run[0]])
            ids[rows[run]] = owners.setdefault(key, first + len(owners))
        weighted[name] = with_columns(table, weight_id=ids)
    ages = np.arange(0.0, oldest + 1e-9, _AGE_STEP)
    times = _weight_times(population.years, span)
    values = [population.density(node, sex, ages, times).ravel() for node, sex in owners]
    return weighted, WeightPoints(
        given.names,
        np.append(given.owner, np.repeat(list(owners.values()), ages.size * times.size)).astype(
            int
        ),
        np.append(given.age, np.tile(np.repeat(ages, len(times)), len(owners))),
        np.append(given.time, np.tile(times, len(ages) * len(owners))),
        np.concatenate([given.value, *values]),
        tuple(
            "standard population" if node == NONE else f"{names[node]}, {SEX_WORDS[sex]}"
            for node, sex in owners
        ),
    )
