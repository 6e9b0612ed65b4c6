"""`export`: a row for each estimate, with names, the fit, and its spread over the draws."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.cascade.results import CascadeResults
from dismod_py.cascade.store import damaged
from dismod_py.common.arrays import NONE, Floats, Records, look_up
from dismod_py.common.errors import Fault, InputError
from dismod_py.engine.model.points import point_rows
from dismod_py.engine.threads import Workers
from dismod_py.estimates import curves, places
from dismod_py.estimates.cascaded import warn_of_gaps
from dismod_py.estimates.fitted import Drawn, Fitted
from dismod_py.estimates.grid import DETAILS, grid_of
from dismod_py.files.write import checked_ending, write_csv
from dismod_py.workspace import labels
from dismod_py.workspace.last_fit import OUTDATED
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace

Columns = dict[str, Records]
_OWN_COLUMNS = ("avgint_id", *curves.STATISTICS, "draws", "draws_from", "status", "split_value")
_FEWEST_STORED = 20
_GRID_ROWS = 100_000  # a coarser grid is taken, if there is one, to stay below this


def _with_statistics(names: Columns, found: Floats, number: int, source: str) -> Columns:
    columns = names | dict(zip(curves.STATISTICS, found, strict=True))
    draws = np.where(np.isnan(columns["mean"]), 0, number)
    return columns | {"draws": draws, "draws_from": np.full(len(draws), source, object)}


def _of_avgint(drawn: Drawn, workers: Workers) -> Columns:
    inputs = drawn.inputs
    found = curves.statistics(inputs, inputs.model, inputs.avgint, drawn.values, workers)
    names = {"avgint_id": labels.avgint_ids(inputs)} | labels.of_avgint(inputs, _OWN_COLUMNS)
    return _with_statistics(names, found, drawn.number, drawn.source)


def _of_grid(session: Session, drawn: Drawn, workers: Workers) -> Columns:
    inputs, sexes, parts = drawn.inputs, drawn.sexes, []
    nodes = [node for node in places.top_down(inputs)[0] if drawn.standing_for(node) == node]
    strata = list(product(nodes, sexes.values))
    grids = [grid_of(inputs, detail) for detail in DETAILS[1:]]
    grid = next((grid for grid in grids if len(strata) * grid.size <= _GRID_ROWS), grids[-1])
    ages, times = (axis.ravel() for axis in np.meshgrid(grid.ages, grid.times, indexing="ij"))
    measures = np.repeat(np.array([m.name for m in grid.measures], object), len(ages))
    for node, sex in session.reporter.counting(strata, len(strata), "estimates"):
        covariates = curves.covariates_at(inputs, grid, sexes, node, sex)
        if covariates is None or (vectors := drawn.vectors(node, sex)) is None:
            continue
        found = curves.surfaces(inputs, grid, node, covariates, vectors, workers)
        place = node, vectors.child, *covariates
        _, rows = point_rows(inputs.model, grid.measures, ages, times, *place)
        values = list(np.tile(covariates[0], (len(grid.measures), 1)).T)
        names = labels.of_rows(inputs, measures, vars(rows), values, _OWN_COLUMNS)
        parts.append(_with_statistics(names, np.hstack(list(found)), drawn.number, drawn.source))
    if not parts:
        message = "rate_eff_cov lacks the splitting covariate's reference. Add rows to avgint."
        raise InputError(Fault(message, "avgint"))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    undefined = np.isnan(columns["mean" if drawn.number else "fit"])
    if names_undefined := ", ".join(dict.fromkeys(columns["integrand"][undefined])):
        message = f"Some cells of {names_undefined} are empty: the fit or a draw gives no value."
        session.warn(Fault(message))
    return columns


def _of_cascade(results: CascadeResults) -> Columns:
    """Call this inside `Session.reading`. A job may have taken the avgint rows of a node above."""
    inputs, table = results.workspace.inputs, results.predictions()
    avgint, ids, size = inputs.tables["avgint"], table.ids("avgint_id"), len(table)
    statuses = {job.job_id: job.status for job in results.jobs.values()}
    jobs, nodes = table.ids("cascade_job_id").tolist(), table.ids("node_id")
    known = (ids < len(avgint)) & (nodes >= 0) & (nodes < len(inputs.tables["node"]))
    if not known.all() or not statuses.keys() >= set(jobs):
        raise damaged(table.name, "a row names a job, node or avgint row that does not exist")
    covariates = [look_up(avgint[f"x_{j}"], ids, x) for j, x in enumerate(inputs.model.references)]
    if results.split is not None:
        whole = covariates[results.split]
        covariates[results.split] = np.where(
            table.given("split_value"), table["split_value"], whole
        )
    cells = {
        "node": nodes,
        "subgroup": look_up(avgint.ids("subgroup_id"), ids, 0),
        "weight": look_up(avgint.ids("weight_id"), ids, NONE),
    }
    integrands = np.array(table.texts["integrand_name"], object)
    names = labels.of_rows(inputs, integrands, cells | table.numbers, covariates, _OWN_COLUMNS)
    if size and (ids != NONE).all():
        names = {"avgint_id": inputs.tables.own_ids("avgint", ids)} | names
    found = np.array([table[name] for name in ("avg_integrand", *curves.STATISTICS[1:])])
    columns = _with_statistics(names, found, results.run.recipe.draws, "stored by cascade")
    split = {} if results.split is None else {"split_value": table["split_value"]}
    return columns | {"status": np.array([statuses[job] for job in jobs], object)} | split


def _of_fit(session: Session, fitted: Fitted) -> Columns:
    if fitted.failure is not None:
        session.warn(Fault(f"{fitted.failure} Do not use these estimates until it converges."))
    with start_engine(session.reporter, session.threads) as workers:
        if fitted.is_outdated(workers):
            session.warn(Fault(f"{OUTDATED} Run `fit` again before using these estimates."))
        drawn = fitted.drawn(workers, _FEWEST_STORED)
        if len(drawn.inputs.avgint):
            return _of_avgint(drawn, workers)
        return _of_grid(session, drawn, workers)


def _cells(column: Records) -> list[Any]:
    return [None if cell != cell else cell for cell in column.tolist()]


def _write(file: str, ending: str, columns: Columns) -> None:
    cells = [(name, _cells(column)) for name, column in columns.items()]
    if ending == ".csv":
        write_csv(Path(file), cells)
    else:
        from dismod_py.files.workbook import write_workbook

        write_workbook(Path(file), "estimates", cells)


def run(session: Session, file: str | None) -> Columns:
    ending = "" if file is None else checked_ending(file, (".csv", ".xlsx"))
    with session.reading():
        if session.database.has("mslt_summary") and not session.database.has("node"):
            raise InputError(
                "There is no fit to export. The life table's results are in the mslt_summary "
                "table, and `report` draws them."
            )
        workspace = Workspace(session)
        if cascade := CascadeResults.read(workspace):
            warn_of_gaps(cascade)
            columns = _of_cascade(cascade)
        else:
            fitted = Fitted.read(workspace)
    if not cascade:
        columns = _of_fit(session, fitted)
    if file is not None:
        _write(file, ending, columns)
    sources = "; ".join(dict.fromkeys(columns["draws_from"]))
    session.reporter.note(f"export: {len(columns['fit'])} estimates. Draws: {sources}")
    return columns
