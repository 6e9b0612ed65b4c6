"""`cascade job`: one job's priors and data as an ordinary database."""

import os
from pathlib import Path

import numpy as np

from dismod_py.cascade import store
from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, Job
from dismod_py.cascade.jobs.node_model import rows_of, with_passed_priors
from dismod_py.cascade.read_inputs import model_digest, node_named, read_study, run_digest
from dismod_py.cascade.run import stored_handing_down
from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import Fault, InputError, UsageError
from dismod_py.common.names import DENSITY_NAMES, PRIOR_KINDS, RATE_NAMES, Density
from dismod_py.engine.model.structure import Model
from dismod_py.inputs.read import Inputs
from dismod_py.storage.building import table_of, with_columns, write_model
from dismod_py.storage.connection import drafting
from dismod_py.storage.schema import INPUTS
from dismod_py.storage.tables import Table
from dismod_py.workspace import initialise, likelihood
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace

_NOT_COPIED = (
    *("parent_node_id", "parent_node_name", "other_database", "other_input_table"),
    *("data_extra_columns", "avgint_extra_columns"),
)
_ZERO_SUMS = ("zero_sum_child_rate", "zero_sum_mulcov_group")


def _ids(values: Ints | list[int]) -> Floats:
    return np.where(np.asarray(values) == NONE, np.nan, values)


def _with_names(table: Table, count: int) -> list[str | None]:
    """The rows that are added have no name."""
    return [*table.texts[f"{table.name}_name"], *[None] * (count - len(table))]


def _prior_tables(inputs: Inputs, model: Model) -> dict[str, Table]:
    """Densities are numbered anew, so that those of the added priors are among them."""
    priors, smoothings = vars(model.priors).copy(), model.smoothings
    priors["density_id"] = priors.pop("density")
    for name in ("lower", "upper"):
        priors[name] = np.where(np.isfinite(priors[name]), priors[name], np.nan)
    mulstds = np.array([smoothing.mulstd_priors for smoothing in smoothings]).reshape(-1, 3)

    def joined(field: str) -> Ints:
        return np.concatenate([getattr(smoothing, field) for smoothing in smoothings])

    return {
        "density": table_of(INPUTS["density"], density_name=DENSITY_NAMES),
        "prior": table_of(
            INPUTS["prior"],
            prior_name=_with_names(inputs.tables["prior"], len(model.priors.mean)),
            **priors,
        ),
        "smooth": table_of(
            INPUTS["smooth"],
            smooth_name=_with_names(inputs.tables["smooth"], len(smoothings)),
            n_age=[len(smoothing.grid.ages) for smoothing in smoothings],
            n_time=[len(smoothing.grid.times) for smoothing in smoothings],
            **{
                f"mulstd_{kind}_prior_id": _ids(mulstds[:, k]) for k, kind in enumerate(PRIOR_KINDS)
            },
        ),
        "smooth_grid": table_of(
            INPUTS["smooth_grid"],
            smooth_id=np.repeat(np.arange(len(smoothings)), [s.grid.size for s in smoothings]),
            age_id=joined("age_ids"),
            time_id=joined("time_ids"),
            const_value=joined("constants"),
            **{
                f"{kind}_prior_id": _ids(joined("priors")[:, k])
                for k, kind in enumerate(PRIOR_KINDS)
            },
        ),
    }


def _effect_tables(inputs: Inputs, model: Model) -> dict[str, Table]:
    tables = inputs.tables
    rates = [model.rates[RATE_NAMES.index(name)] for name in tables["rate"].names]
    rate = with_columns(tables["rate"], parent_smooth_id=_ids([r.parent_smoothing for r in rates]))
    groups = _ids([multiplier.group_smoothing for multiplier in model.multipliers])
    changed = {"rate": rate, "mulcov": with_columns(tables["mulcov"], group_smooth_id=groups)}
    if model.parent_node != inputs.model.parent_node:
        # Below the root, all children of a node have the same smoothing.
        common = _ids([r.child_smoothings.max(initial=NONE) for r in rates])
        changed["rate"] = with_columns(
            rate, child_smooth_id=common, child_nslist_id=common * np.nan
        )
        changed |= {name: table_of(INPUTS[name]) for name in ("nslist", "nslist_pair")}
    return changed


def _data_table(inputs: Inputs, study: CascadeInputs, job: Job) -> Table:
    """With the densities that `data_density` set, and every row that the job left out held out."""
    table, data = inputs.tables["data"], study.data
    columns = {name: table[name].copy() for name in ("eta", "nu", "sample_size")}
    for name, column in columns.items():
        column[data.rows.ids] = getattr(data, name)
    density = np.append(inputs.densities, Density.gaussian)[table.ids("density_id")]
    density[data.rows.ids] = data.density
    held_out = ~np.isin(np.arange(len(table)), rows_of(study, job).rows.ids)
    return with_columns(table, density_id=density, hold_out=held_out, **columns)


def _option_table(inputs: Inputs, model: Model, parent: str) -> Table:
    table = inputs.tables["option"]
    dropped: tuple[str, ...] = _NOT_COPIED
    if not (model.zero_sum_rates or model.zero_sum_groups):
        dropped = (*dropped, *_ZERO_SUMS)
    options = dict(zip(table.names, table.texts["option_value"], strict=True))
    options = {name: value for name, value in options.items() if name not in dropped}
    options["parent_node_name"] = parent
    return table_of(table.schema, option_name=list(options), option_value=list(options.values()))


def _job_of(study: CascadeInputs, node: str, split_value: float | None) -> Job:
    node_id = node_named(study, node)
    by_split_value = {job.split_value: job for job in study.jobs() if job.node == node_id}
    if split_value not in by_split_value:
        choices = (
            f"give --split-value {v:g}" if v is not None else "give no split value"
            for v in by_split_value
        )
        raise UsageError(
            f"The node {node!r} has no such job. For one that it has, {' or '.join(choices)}."
        )
    return by_split_value[split_value]


def run(
    database: str | os.PathLike[str],
    reporter: Reporter,
    node: str,
    file: str | os.PathLike[str],
    split_value: float | None,
) -> None:
    """The file is initialised, so that `fit both` repeats the job's fit."""
    if os.path.lexists(file):
        raise UsageError(f"{file} exists already. Give another name, or delete it first.")
    with Session.read_only(database, reporter) as session:
        with session.reading():
            workspace = Workspace(session)
            inputs, stored = workspace.inputs, store.stored_run(session.database)
            if stored is None or stored.model_digest != model_digest(workspace):
                message = "No cascade has run on these input tables. Run `cascade` first."
                raise InputError(Fault(message, "cascade_run"))
            try:
                study = read_study(workspace, stored.recipe)
            except UsageError as error:  # these choices were accepted when the cascade ran
                raise store.damaged("cascade_run", "its choices are not valid") from error
            finished = store.stored_statuses(session.database)
            bounds = likelihood.bnd_mulcov(workspace)
        if stored.run_digest != run_digest(study):
            message = (
                "The start, the optimiser's options or dismodpy's version "
                "have changed since `cascade` ran, so the job may differ from the one that ran."
            )
            session.warn(Fault(message))
        job, handed = _job_of(study, node, split_value), None
        if job.parent != NONE:
            if job.parent not in finished:
                raise UsageError(f"The cascade has not reached {node!r}. Run `cascade` to its end.")
            handed = stored_handing_down(session, study, study.jobs()[job.parent])(job)
    model = with_passed_priors(study, job, handed)
    tables = inputs.tables.tables | _prior_tables(inputs, model) | _effect_tables(inputs, model)
    tables |= {
        "data": _data_table(inputs, study, job),
        "option": _option_table(inputs, model, node),
    }
    with drafting(Path(file)) as draft:
        write_model(draft, tables, overwrite=True)
        with Session.open(draft, ["init"], Reporter()) as session:
            initialise.run(session)
            session.replace(
                "bnd_mulcov", bounds["max_mulcov"].tolist(), bounds["max_cov_diff"].tolist()
            )
            if job.parent == NONE:
                session.replace("start_var", study.start.tolist())
                session.replace("scale_var", study.scale.tolist())
