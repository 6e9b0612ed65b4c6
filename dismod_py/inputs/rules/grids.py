"""Ages, times, priors, and the grids of smoothings and weights."""

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import NONE, Bools, Ints, look_up, near, starts
from dismod_py.common.faults import Faults
from dismod_py.common.names import (
    CENSORED_DENSITIES,
    LOG_DENSITIES,
    PRIOR_KINDS,
    STUDENT_DENSITIES,
    Density,
    PriorKind,
)
from dismod_py.engine.model.structure import Grid, Priors, Smoothing, Weighting
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.tables import Table


def check_axis(table: Table, faults: Faults) -> None:
    if not len(table) and faults.clean(table.name):
        faults.add(f"The {table.name} table is empty. Add the {table.name}s.", table.name)


def check_steps(inputs: InputTables, faults: Faults) -> None:
    """The age range, and the options that divide it."""
    ages, options = inputs["age"]["age"], inputs.options
    youngest, oldest = float(ages.min()), float(ages.max())
    if near(youngest, oldest):
        remedy = "That is both the smallest and the largest age. Add a second age."
        inputs["age"].reject(faults, np.array([len(ages) - 1]), "age", remedy)
    if not all(youngest < age < oldest for age in options.values.age_avg_split):
        options.reject(
            "age_avg_split", f"Give ages between {youngest:g} and {oldest:g}, not at them."
        )
    lengths = [oldest - youngest]
    for rows in (inputs["data"], inputs["avgint"]):
        lengths.append(np.nanmax(rows["time_upper"] - rows["time_lower"], initial=0.0))
    if max(lengths) > limits.ODE_STEPS.most * options.values.ode_step_size:
        span = "the ages" if max(lengths) == lengths[0] else "the times of a data or avgint row"
        remedy = (
            f"The steps over {span}, which span {max(lengths):g}, are beyond {limits.ODE_STEPS}. "
            f"Give a step of at least {max(lengths) / limits.ODE_STEPS.most:g}."
        )
        options.reject("ode_step_size", remedy)
    if len(options.values.age_avg_split) > limits.ODE_STEPS.most:
        options.reject("age_avg_split", f"Its ages are beyond {limits.ODE_STEPS}. Give fewer.")


def check_density_parameters(table: Table, density: Ints, faults: Faults) -> None:
    wrong = np.isin(density, LOG_DENSITIES) & ~(table["eta"] >= 0)
    table.reject(faults, wrong, "eta", "A log density needs an eta of at least 0.")
    wrong = np.isin(density, STUDENT_DENSITIES) & ~((table["nu"] > 2) & np.isfinite(table["nu"]))
    table.reject(faults, wrong, "nu", "Student's t needs a finite nu above 2.")


def priors(table: Table, densities: Ints, faults: Faults) -> Priors:
    density = look_up(densities, table.ids("density_id"), NONE)
    lower = np.where(table.given("lower"), table["lower"], -np.inf)
    upper = np.where(table.given("upper"), table["upper"], np.inf)
    mean, std = table["mean"], table["std"]
    wrong = density == Density.binomial
    table.reject(
        faults, wrong, "density_id", "That is binomial, which only data can be. Change it."
    )
    table.reject(faults, lower > upper, "lower", "It must not be above upper.")
    wrong = ((mean < lower) | (mean > upper)) & (lower <= upper)
    table.reject(faults, wrong, "mean", "Give a mean between lower and upper.")
    wrong = (density > Density.binomial) & ~((std > 0) & np.isfinite(std))
    table.reject(faults, wrong, "std", "Give a finite std above 0, or use the uniform density.")
    check_density_parameters(table, density, faults)
    apart = lower < upper
    lower[apart & (lower < -limits.UNBOUNDED)] = -np.inf
    upper[apart & (upper > limits.UNBOUNDED)] = np.inf
    return Priors(lower, upper, mean, std, density, table["eta"], table["nu"])


def _rectangles(inputs: InputTables, owner: str, faults: Faults) -> list[tuple[Grid, Ints]]:
    """For each row of `owner`, its grid, and the rows of `owner`_grid in the grid's order."""
    owners, points = inputs[owner], inputs[f"{owner}_grid"]
    ids = points.ids(f"{owner}_id")
    age, time = (
        inputs["age"]["age"][points.ids("age_id")],
        inputs["time"]["time"][points.ids("time_id")],
    )
    order = np.lexsort((time, age, ids))[np.count_nonzero(ids == NONE) :]
    first = starts(np.bincount(ids[order], minlength=len(owners)))
    rectangles = []
    for index in range(len(owners)):
        rows = order[first[index] : first[index + 1]]
        grid = Grid(np.unique(age[rows]), np.unique(time[rows]))
        rectangles.append((grid, rows))
        counts = {"n_age": len(grid.ages), "n_time": len(grid.times)}
        for column, count in counts.items():
            if owners[column][index] != count or not count:
                remedy = f"Its rows in {points.name} have {count} distinct {column[2:]}s. "
                remedy += "Make the two agree." if count else "Add its grid points."
                faults.cell(owner, index, column, owners[column][index], remedy)
        place = np.searchsorted(grid.ages, age[rows]) * len(grid.times)
        uses = np.bincount(place + np.searchsorted(grid.times, time[rows]), minlength=grid.size)
        if (uses != 1).any():
            point = int(np.argmax(uses != 1))
            i, j = divmod(point, len(grid.times))
            message = (
                f"{points.name} has {uses[point]} rows with {owner}_id {index} whose age_id and "
                f"time_id give age {grid.ages[i]:g} and time {grid.times[j]:g}. "
                "Give each point of the rectangle exactly one."
            )
            faults.add(message, points.name)
    return rectangles


def check_smooth_grid(inputs: InputTables, table: Priors, faults: Faults) -> None:
    points = inputs["smooth_grid"]
    if not len(inputs["smooth"]) and faults.clean("smooth"):
        faults.add("The smooth table is empty. Add a smoothing for each rate.", "smooth")
    wrong = points.given("value_prior_id") == points.given("const_value")
    remedy = "Give exactly one of value_prior_id and const_value."
    points.reject(faults, wrong, "value_prior_id", remedy)
    for column in ("dage_prior_id", "dtime_prior_id"):
        wrong = np.isin(look_up(table.density, points.ids(column), NONE), CENSORED_DENSITIES)
        points.reject(faults, wrong, column, "A difference cannot be censored. Use another prior.")


def smoothings(inputs: InputTables, faults: Faults) -> tuple[Smoothing, ...]:
    points, table = inputs["smooth_grid"], inputs["smooth"]
    prior_ids = np.column_stack([points.ids(f"{kind}_prior_id") for kind in PRIOR_KINDS])
    mulstds = np.column_stack([table.ids(f"mulstd_{kind}_prior_id") for kind in PRIOR_KINDS])
    age_ids, time_ids = points.ids("age_id"), points.ids("time_id")
    by_id = []
    for (grid, rows), mulstd in zip(_rectangles(inputs, "smooth", faults), mulstds, strict=True):
        of_grid, n_time = prior_ids[rows], max(len(grid.times), 1)
        of_grid[-n_time:, PriorKind.dage] = of_grid[n_time - 1 :: n_time, PriorKind.dtime] = NONE
        constants = points["const_value"][rows]
        by_id.append(Smoothing(grid, age_ids[rows], time_ids[rows], of_grid, constants, mulstd))
    return tuple(by_id)


def weightings(inputs: InputTables, faults: Faults) -> tuple[Weighting, ...]:
    points = inputs["weight_grid"]
    used = np.concatenate([inputs[name].ids("weight_id") for name in ("data", "avgint")])
    wrong: Bools = np.isin(points.ids("weight_id"), used) & (points["weight"] <= 0)
    points.reject(faults, wrong, "weight", "A weight that averages use must be above 0.")
    rectangles = _rectangles(inputs, "weight", faults)
    return tuple(Weighting(grid, points["weight"][rows]) for grid, rows in rectangles)
