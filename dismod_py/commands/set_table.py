"""`set avgint data`, and `set` of start_var, scale_var and truth_var."""

from contextlib import closing
from typing import TYPE_CHECKING

from dismod_py.common.errors import Fault, InputError, UsageError, choose_from
from dismod_py.inputs.tables import other_database_path
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import Schema, copied_schema, quote
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dismod_py.inputs.nine_tables.written import Written

TARGETS = ("start_var", "scale_var", "truth_var")
SOURCES = ("prior_mean", "fit_var", *TARGETS, "sample")


def set_var(session: Session, target: str, source: str, sample_index: int | None) -> None:
    if target not in TARGETS:
        choices = ("option", "avgint", *TARGETS)
        raise UsageError(f"`set` cannot write {target!r}. {choose_from(target, choices)}")
    if source not in SOURCES:
        raise UsageError(f"`set` cannot read {source!r}. {choose_from(source, SOURCES)}")
    if source == target:
        raise UsageError(f"{target} cannot be set from itself. Name another source.")
    if source == "sample" and sample_index is None:
        raise UsageError(f"Say which sample to copy, as in `set {target} sample 0`.")
    with session.reading():
        workspace = Workspace(session, averages=False)
        if source == "prior_mean":
            values = workspace.inputs.variables.mean
        elif source != "sample" or sample_index is None:
            values = workspace.vector(source)
        else:
            samples = workspace.samples()
            if not 0 <= sample_index < len(samples):
                message = (
                    f"The sample index is {sample_index}, but there are {len(samples)} samples. "
                    "Give an index below that number, counting from 0."
                )
                raise UsageError(Fault(message, "sample"))
            values = samples[sample_index]
    session.replace(target, values.tolist())


def _copy_of_data(database: Database) -> tuple[Schema, list[tuple[object, ...]]]:
    declared = database.columns("data")
    if not declared:
        raise InputError(Fault("There is no data table to copy. Add it.", "data"))
    schema = copied_schema("avgint", declared, without=("data_id", "avgint_id"))
    selected = ", ".join(["data_id + 0", *(quote(column.name) for column in schema.columns)])
    return schema, database.execute(f"select {selected} from data order by 1")


def _copy_of_written(data: "Written") -> tuple[Schema, list[tuple[object, ...]]]:
    schema = copied_schema("avgint", data.types, without=("data_id", "avgint_id"))
    return schema, list(zip(data.ids, *(data.cells[c.name] for c in schema.columns), strict=True))


def set_avgint(session: Session) -> None:
    with session.reading():
        inputs = Workspace(session, averages=False, afresh=True).inputs
        if "avgint" in inputs.tables.shared:
            message = "avgint is read from other_database. Take it out of other_input_table first."
            raise InputError(
                Fault(message, "option", inputs.tables.options.rows["other_input_table"])
            )
        if inputs.tables.nine is not None:
            schema, rows = _copy_of_written(inputs.tables.nine.written["data"])
        elif session.database.has("data") or "data" not in inputs.tables.shared:
            schema, rows = _copy_of_data(session.database)
        else:
            path = other_database_path(session.database, inputs.options)
            with closing(Database(path, read_only=True)) as other, other.reading():
                schema, rows = _copy_of_data(other)
    session.change(lambda: session.database.replace(schema, rows))
