"""`hold_out`, `data_density` and `bnd_mulcov`: they adjust the tables of `init` for later fits."""

import dataclasses
import math
import re

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.common.errors import Fault, UsageError, choose_from
from dismod_py.common.names import INTEGRAND_NAMES, LOG_DENSITIES, STUDENT_DENSITIES, Density
from dismod_py.inputs.read import Inputs
from dismod_py.storage.tables import Table
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace


def _open(session: Session) -> tuple[Workspace, Table]:
    with session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        return workspace, likelihood.data_subset(workspace)


def _with(table: Table, **columns: Floats) -> Table:
    return dataclasses.replace(table, numbers=table.numbers | columns)


def _id_of(inputs: Inputs, table: str, name: str) -> int:
    names = inputs.tables[table].names
    if name not in names:
        message = f"The {table} table has no {name!r}. {choose_from(name, names)}"
        raise UsageError(Fault(message, table))
    return names.index(name)


def _keep_within(lists: list[Ints], budget: int, rng: np.random.Generator) -> list[Ints]:
    """Share a budget of rows among lists, shortest first, so that what one leaves the rest get."""
    kept = []
    for done, rows in enumerate(sorted(lists, key=len)):
        waiting = len(lists) - done
        quota = -(-budget // waiting)
        quota = budget if quota + waiting > budget else quota
        kept.append(rows if len(rows) <= quota else rng.choice(rows, quota, replace=False))
        budget -= len(kept[-1])
    return kept


def _lists(
    inputs: Inputs, candidates: Bools, balance: tuple[str, float, float] | None
) -> list[Ints]:
    """The candidates of each child and then of the parent, each split three ways by `balance`."""
    n_children, parts = len(inputs.model.children), 1 if balance is None else 3
    keys = parts * np.where(inputs.data.child == NONE, n_children, inputs.data.child)
    if balance is not None:
        name, first, second = balance
        x = inputs.tables["data"][f"x_{_id_of(inputs, 'covariate', name)}"][inputs.data.ids]
        keys += np.select([x == first, x == second], [1, 2], 0)
    rows = np.flatnonzero(candidates)
    counts = np.bincount(keys[rows], minlength=parts * (n_children + 1))
    return np.split(rows[np.argsort(keys[rows], kind="stable")], np.cumsum(counts)[:-1])


def hold_out(
    session: Session,
    integrand: str,
    max_fit: int,
    max_fit_parent: int | None,
    balance: tuple[str, float, float] | None,
) -> None:
    """`balance` is a covariate's name and two of its values."""
    if integrand not in INTEGRAND_NAMES and not re.fullmatch(r"mulcov_[0-9]+", integrand):
        remedy = choose_from(integrand, INTEGRAND_NAMES)
        raise UsageError(f"There is no integrand {integrand!r}. {remedy}")
    if min(max_fit, max_fit_parent or 0) < 0:
        raise UsageError(
            f"The limit on rows is {min(max_fit, max_fit_parent or 0)}. Give at least 0."
        )
    workspace, subset = _open(session)
    inputs, rng = workspace.inputs, workspace.generator()
    affected = np.isin(inputs.tables["integrand"].names, [integrand])[inputs.data.integrand_id]
    candidates = affected & (inputs.tables["data"]["hold_out"][inputs.data.ids] == 0)
    lists = _lists(inputs, candidates, balance)
    if max_fit_parent is None:
        kept = _keep_within(lists, max_fit, rng)
    else:
        parent = -1 if balance is None else -3
        kept = _keep_within(lists[:parent], max_fit, rng)
        kept += _keep_within(lists[parent:], max_fit_parent, rng)
    held = np.where(affected, candidates, subset["hold_out"])
    held[np.concatenate(kept)] = 0
    workspace.write(_with(subset, hold_out=held))
    session.reporter.note(f"hold_out: {sum(map(len, kept))} of {candidates.sum()} rows stay in")


def restore_densities(session: Session) -> None:
    workspace, subset = _open(session)
    data, kept = workspace.inputs.tables["data"], workspace.inputs.data.ids
    columns = {name: data[name][kept] for name in ("density_id", "eta", "nu", "sample_size")}
    workspace.write(_with(subset, **columns))


def data_density(
    session: Session, integrand: str, density: str, eta_factor: float | None, nu: float | None
) -> None:
    workspace, subset = _open(session)
    inputs, data = workspace.inputs, workspace.inputs.tables["data"]
    integrand_id, density_id = (
        _id_of(inputs, "integrand", integrand),
        _id_of(inputs, "density", density),
    )
    kind, eta = Density[density], math.nan
    if kind in (Density.uniform, Density.binomial):
        raise UsageError(f"Data cannot be given the {density} density. Choose another.")
    if kind not in STUDENT_DENSITIES:
        nu = math.nan
    elif nu is None or not 2 < nu < math.inf:
        raise UsageError(f"{density} needs a nu above 2. Give one as the last argument.")
    if kind in LOG_DENSITIES:
        if eta_factor is None or not 0 <= eta_factor < math.inf:
            raise UsageError(f"{density} needs an eta_factor of at least 0. Give one.")
        values = data["meas_value"][data["integrand_id"] == integrand_id]
        with np.errstate(over="ignore"):
            eta = eta_factor * float(np.median(values)) if len(values) else 0.0
        if not math.isfinite(eta):
            message = f"eta_factor times the median {integrand} overflows. Make either smaller."
            raise UsageError(Fault(message, "data", column="meas_value"))
    affected = inputs.data.integrand_id == integrand_id
    affected &= inputs.densities[data.ids("density_id")[inputs.data.ids]] != Density.binomial
    changes = {"density_id": density_id, "eta": eta, "nu": nu}
    workspace.write(
        _with(subset, **{k: np.where(affected, v, subset[k]) for k, v in changes.items()})
    )


def bnd_mulcov(session: Session, max_abs_effect: float, covariate: str | None) -> None:
    if not max_abs_effect >= 0:
        raise UsageError(f"max_abs_effect is {max_abs_effect:g}. Give at least 0, or inf.")
    with session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        table = likelihood.bnd_mulcov(workspace)
    multipliers = workspace.inputs.model.multipliers
    affected = np.array([m.kind != "meas_noise" for m in multipliers], bool)
    if covariate is not None:
        chosen = _id_of(workspace.inputs, "covariate", covariate)
        affected &= np.array([m.covariate == chosen for m in multipliers], bool)
    with np.errstate(all="ignore"):
        bounds = max_abs_effect / table["max_cov_diff"]
    bounds = np.where(affected, np.where(np.isfinite(bounds), bounds, np.nan), table["max_mulcov"])
    # dismod_at writes the two columns in this order here, and in the other order in `init`.
    schema = dataclasses.replace(table.schema, columns=table.schema.columns[::-1])
    workspace.write(dataclasses.replace(_with(table, max_mulcov=bounds), schema=schema))
