"""From a database to what its jobs share, and the digests that tell whether that has changed."""

import hashlib
from dataclasses import astuple

import numpy as np

from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, CascadeOptions, CovariateFunctions
from dismod_py.common.arrays import NONE
from dismod_py.common.errors import UsageError, choose_from
from dismod_py.common.version import __version__
from dismod_py.inputs.read import Inputs
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.random_sets import check_count
from dismod_py.workspace.workspace import Workspace

MIN_DRAWS = 20
MAX_SPLIT_VALUES = 20
MAX_WIDEN = 1000
# These two lists are part of the format: stored digests must be found again by later releases.
_TABLES = (
    *("age", "time", "integrand", "density", "covariate", "node", "subgroup", "prior", "weight"),
    *("weight_grid", "smooth", "smooth_grid", "nslist", "nslist_pair", "rate", "mulcov", "avgint"),
    *("data", "rate_eff_cov"),
)
_OPTIONS = (
    *("age_avg_split", "bound_random", "compress_interval", "hold_out_integrand", "ode_step_size"),
    *("meas_noise_effect", "parent_node_id", "parent_node_name", "rate_case"),
    *("splitting_covariate", "zero_sum_child_rate", "zero_sum_mulcov_group"),
)


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            # NaN and zero each have more than one pattern of bits.
            numbers = np.nan_to_num(part.astype("<f8") + 0.0, nan=-1.5e308)
            digest.update(b"%d:" % numbers.size + numbers.tobytes())
        else:
            digest.update(ascii(part).encode())
    return digest.hexdigest()


def model_digest(workspace: Workspace) -> str:
    """Of all that a fit's optimum depends on. Call this inside `Session.reading`."""
    ensure_initialised(workspace)
    inputs, data = workspace.inputs, likelihood.measurements(workspace)
    parts: list[object] = [getattr(inputs.options, name) for name in _OPTIONS]
    parts += [data.held_out, data.density, data.eta, data.nu, data.sample_size]
    parts.append(likelihood.multiplier_bounds(workspace))
    for name in ("node", "avgint"):
        parts.append(inputs.tables.own_ids(name, np.arange(len(inputs.tables[name]))))
    for table in (inputs.tables[name] for name in _TABLES):
        for _, column in sorted({**table.numbers, **table.texts}.items()):
            parts.append(column)
    return _digest(*parts)


def run_digest(study: CascadeInputs) -> str:
    choices = astuple(study.recipe), astuple(study.settings), study.seed, __version__
    return _digest(study.start, study.scale, *choices)


def _check_recipe(recipe: CascadeOptions, variables: int) -> None:
    if not 1 <= recipe.widen <= MAX_WIDEN:
        remedy = f"Give a number of at least 1, and at most {MAX_WIDEN}."
        raise UsageError(f"The widening factor is {recipe.widen:g}. {remedy}")
    if recipe.draws < MIN_DRAWS:
        raise UsageError(f"The number of draws is {recipe.draws}. Give at least {MIN_DRAWS}.")
    check_count("The number of draws", recipe.draws, variables)
    for what, value, least in [
        ("The largest number of rows", recipe.max_rows, 1),
        ("The level to freeze below", recipe.freeze_below, 0),
        ("The level to split from", recipe.split_level, 0),
    ]:
        if value is not None and not least <= value < 2**31:
            raise UsageError(f"{what} is {value}. Give a whole number from {least} to {2**31 - 1}.")


def _covariate(inputs: Inputs, name: str | None) -> int:
    names = inputs.tables["covariate"].names
    if name is not None and name not in names:
        raise UsageError(f"There is no covariate {name!r}. {choose_from(name, names)}")
    return NONE if name is None else names.index(name)


def node_named(study: CascadeInputs, name: str) -> int:
    under = study.branches(study.model.parent_node)[0]
    names = [known for known, inside in zip(study.names, under, strict=True) if inside]
    if name not in names:
        remedy = choose_from(name, names)
        raise UsageError(f"There is no node {name!r} at or under the parent node. {remedy}")
    return study.names.index(name)


def read_study(workspace: Workspace, recipe: CascadeOptions) -> CascadeInputs:
    """Call this inside `Session.reading`."""
    inputs = workspace.inputs
    _check_recipe(recipe, len(inputs.variables))
    ensure_initialised(workspace)
    table, nodes = inputs.tables["rate_eff_cov"], inputs.tables["node"]
    splitting = _covariate(inputs, inputs.options.splitting_covariate) if len(table) else NONE
    study = CascadeInputs(
        model=inputs.model,
        variables=inputs.variables,
        data=likelihood.fit_problem(workspace).data,
        avgint=inputs.avgint,
        max_mulcov=likelihood.multiplier_bounds(workspace),
        start=workspace.vector("start_var"),
        scale=workspace.vector("scale_var"),
        settings=likelihood.solver_settings(inputs.options),
        seed=inputs.options.random_seed,
        parents=nodes.ids("parent"),
        names=nodes.names,
        functions=CovariateFunctions(
            table.ids("node_id"),
            table.ids("covariate_id"),
            table["split_value"],
            table.ids("weight_id"),
            splitting,
        ),
        recipe=recipe,
        split=_covariate(inputs, recipe.split),
    )
    if recipe.split is not None and not 2 <= len(study.split_values) <= MAX_SPLIT_VALUES:
        raise UsageError(
            f"The covariate {recipe.split!r} has {len(study.split_values)} different values in the "
            f"data. Split by one that has from 2 to {MAX_SPLIT_VALUES}, such as sex."
        )
    return study
