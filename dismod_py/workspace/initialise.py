"""`init`: list the variables and the kept data rows, and drop the results that are now stale."""

import dataclasses

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints, look_up
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import show
from dismod_py.inputs.nine_tables.schema import STORED
from dismod_py.inputs.read import Inputs
from dismod_py.storage.building import rows_of
from dismod_py.storage.schema import TABLES, quote
from dismod_py.storage.tables import Table
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace, stale

_RESULTS = (
    *("data_sim", "depend_var", "fit_data_subset", "fit_status", "fit_var", "hes_fixed"),
    *("hes_random", "ipopt_info", "mixed_info", "predict", "prior_sim", "sample", "trace_fixed"),
    *("truth_var", "sample_origin", "mcmc_status", "mcmc_var"),
)


def _table(name: str, **numbers: Floats) -> Table:
    return Table(TABLES[name], len(next(iter(numbers.values()))), numbers, {}, frozenset())


def var_table(inputs: Inputs) -> Table:
    model, variables = inputs.model, inputs.variables
    rate, child, multiplier, subgroup = map(
        variables.of_piece, ("rate", "child", "multiplier", "subgroup")
    )

    def of_multiplier(field: str) -> Ints:
        values = np.array([getattr(m, field) for m in model.multipliers], np.int64)
        return look_up(values, multiplier, NONE)

    node = look_up(model.children, child, model.parent_node)
    ids = {
        "smooth_id": variables.of_piece("smoothing"),
        "age_id": variables.age_ids,
        "time_id": variables.time_ids,
        "node_id": np.where((rate != NONE) & (multiplier == NONE), node, NONE),
        "rate_id": look_up(np.array([rate.rate_id for rate in model.rates]), rate, NONE),
        "integrand_id": of_multiplier("integrand_id"),
        "covariate_id": of_multiplier("covariate"),
        "mulcov_id": multiplier,
        "group_id": np.where(subgroup == NONE, of_multiplier("group"), NONE),
        "subgroup_id": subgroup,
    }
    types: list[str | None] = [variables.pieces[k].var_type for k in variables.piece.tolist()]
    table = _table("var", **{k: np.where(v == NONE, np.nan, v) for k, v in ids.items()})
    return dataclasses.replace(table, texts={"var_type": types})


def _data_subset(inputs: Inputs) -> Table:
    data, kept = inputs.tables["data"], inputs.data.ids
    copied = {name: data[name][kept] for name in ("density_id", "eta", "nu", "sample_size")}
    return _table("data_subset", data_id=kept.astype(float), hold_out=np.zeros(len(kept)), **copied)


def _bnd_mulcov(inputs: Inputs) -> Table:
    rows, largest = inputs.data, []
    for multiplier in inputs.model.multipliers:
        affected = (rows.integrand_id == multiplier.integrand_id) | (multiplier.rate is not None)
        largest.append(np.abs(rows.differences[affected, multiplier.covariate]).max(initial=0.0))
    return _table(
        "bnd_mulcov", max_mulcov=np.full(len(largest), np.nan), max_cov_diff=np.array(largest)
    )


def _store_supplied(workspace: Workspace) -> None:
    session, nine = workspace.session, workspace.inputs.tables.nine
    database = session.database

    def store() -> None:
        ours = database.has("supplied_source")
        if nine is None:
            for name in STORED if ours else ():  # the model has been given smoothings by hand
                database.drop(name)
            return
        for table in nine.supplied.values():
            columns = [table.schema.key, *(column.name for column in table.schema.columns)]
            if not ours and list(database.columns(table.name)) not in ([], columns):
                message = (
                    f"`init` needs the name {table.name} for a table of its own. Rename yours."
                )
                raise InputError(Fault(message, table.name))
            database.replace(table.schema, rows_of(table))
        lines = [f"- {message}" for message in nine.assumptions]
        if details := np.count_nonzero(nine.supplied["assumption"]["is_detail"] == 1):
            lines.insert(-details, "In detail:")
        session.reporter.output("\n".join(["init assumed:", *lines]))

    session.change(store)


def _initialise(workspace: Workspace, keep: set[str]) -> None:
    inputs, session = workspace.inputs, workspace.session
    _store_supplied(workspace)
    tables = [var_table(inputs), _data_subset(inputs), _bnd_mulcov(inputs)]
    for name in ("start_var", "scale_var"):
        tables.append(_table(name, **{f"{name}_value": inputs.variables.mean}))
    for table in tables:
        if table.name not in keep:
            workspace.write(table)
    for name in _RESULTS:
        if name not in keep:
            workspace.pending[name] = None
            session.drop(name)


def _check_var_table(workspace: Workspace) -> None:
    """Results are stored by position, so a changed layout would give them to other variables."""
    expected = var_table(workspace.inputs)
    columns = [name for name in expected.numbers if name != "smooth_id"]
    stored = workspace.read("var", *columns)
    if len(stored) != len(expected):
        raise stale(
            "var", f"it has {len(stored)} rows, but the model has {len(expected)} variables"
        )
    for name in columns:
        differs = (stored.ids(name) != expected.ids(name)) & (name not in stored.absent)
        if differs.any():
            row = int(differs.argmax())
            then, now = show(stored[name][row]), show(expected[name][row])
            raise stale("var", f"{name} is {then} in row {row}, but would now be {now}", row)


def require_initialised(workspace: Workspace) -> None:
    """Check that the tables of `init` exist, and still fit the input tables."""
    _check_var_table(workspace)
    for name in ("data_subset", "start_var", "scale_var", "bnd_mulcov"):
        workspace.require(name)


def ensure_initialised(workspace: Workspace) -> None:
    """Run `init` as part of this command if it never ran."""
    if workspace.has("var"):
        require_initialised(workspace)
        return
    count, keep = len(workspace.inputs.variables), set()
    for name in filter(workspace.has, ("start_var", "scale_var", "truth_var", "sample")):
        [(size,)] = workspace.session.database.execute(f"select count(*) from {quote(name)}")
        if size == count or (name == "sample" and size and count and size % count == 0):
            keep.add(name)
    _initialise(workspace, keep)


def run(session: Session) -> None:
    with session.reading():
        workspace = Workspace(session, afresh=True)
    _initialise(workspace, keep=set())
    inputs = workspace.inputs
    session.reporter.note(
        f"init: {len(inputs.variables)} variables; "
        f"{len(inputs.data)} of {len(inputs.tables['data'])} data rows kept"
    )
