"""The rows that are predicted for a job."""

from dataclasses import replace

import numpy as np

from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, Job
from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.names import Integrand, Rate
from dismod_py.engine.model.structure import Model, Rows, point_rows

_OF_RATE = {
    Rate.iota: Integrand.Sincidence,
    Rate.rho: Integrand.remission,
    Rate.chi: Integrand.mtexcess,
    Rate.omega: Integrand.mtother,
}
_AGES_OF_PREVALENCE = 11


def _on_grids(model: Model) -> tuple[Model, Rows]:
    """The rates and prevalence, at the ages and times of the rates' grids."""
    listed = {rate: model.rates[rate].parent_smoothing for rate in Rate}
    grids = [model.smoothings[smoothing].grid for smoothing in listed.values() if smoothing != NONE]
    integrands = [integrand for rate, integrand in _OF_RATE.items() if listed[rate] != NONE]
    ages = np.unique(np.concatenate([np.zeros(0), *(grid.ages for grid in grids)]))
    times = np.unique(np.concatenate([np.zeros(0), *(grid.times for grid in grids)]))
    if len(ages) < _AGES_OF_PREVALENCE // 2:
        ages = np.linspace(model.age_grid[0], model.age_grid[-1], _AGES_OF_PREVALENCE)
    age, time = (axis.ravel() for axis in np.meshgrid(ages, times, indexing="ij"))
    covariates = np.zeros(len(model.references)), np.full(len(model.references), NONE)
    wanted = [*integrands, Integrand.prevalence]
    model, rows = point_rows(model, wanted, age, time, model.parent_node, NONE, *covariates)
    return model, replace(rows, ids=np.full(len(rows), NONE))


def most_rows(study: CascadeInputs) -> int:
    """No job predicts more rows than this."""
    nodes = np.where(study.avgint.node == NONE, study.model.parent_node, study.avgint.node)
    return max(int(np.bincount(nodes).max(initial=0)), len(_on_grids(study.model)[1]))


def _covariate_weights(study: CascadeInputs, node: int, differences: Floats) -> Ints:
    table, weights = study.functions, np.full(differences.shape, NONE)
    for row in np.flatnonzero(table.node == node).tolist():
        matching = np.ones(len(weights), bool)
        if table.splitting != NONE:
            wanted = table.split_value[row] - study.model.references[table.splitting]
            matching = differences[:, table.splitting] == wanted
        weights[matching, table.covariate[row]] = table.weight[row]
    return weights


def rows_to_predict(study: CascadeInputs, job: Job) -> tuple[Model, Rows]:
    """The node's avgint rows; else those of the nearest node above that has some; else a grid.

    A split job takes those of its value or, if there are none, gives the unsplit ones its value.
    The rows belong to the model that is returned, which has the database's own variables.
    """
    model, avgint, difference = study.model, study.avgint, study.split_difference(job)
    nodes = np.where(avgint.node == NONE, model.parent_node, avgint.node)
    choices = [np.ones(len(avgint), bool)]
    if difference is not None:
        of_row = avgint.differences[:, study.split]
        choices = [of_row == difference, of_row == 0]
    candidates = (
        choice & (nodes == n) for n in study.path_to(job.node)[::-1] for choice in choices
    )
    chosen = next((rows for rows in candidates if rows.any()), None)
    model, rows = _on_grids(model) if chosen is None else (model, avgint.take(chosen))
    differences = rows.differences.copy()
    if difference is not None:
        differences[:, study.split] = difference
    return model, replace(
        rows,
        node=np.full(len(rows), job.node),
        child=np.full(len(rows), NONE),
        differences=differences,
        covariate_weights=_covariate_weights(study, job.node, differences),
    )
