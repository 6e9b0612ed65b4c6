"""Writes each of the files."""

from dismod_py.commands.db2csv.row_files import data_columns, predict_columns
from dismod_py.commands.db2csv.stored_results import CsvColumns, StoredResults, significant
from dismod_py.commands.db2csv.variable_file import variable_columns
from dismod_py.files.write import write_csv
from dismod_py.inputs.options import DEFAULTS
from dismod_py.storage.schema import TABLES
from dismod_py.workspace.workspace import Workspace


def _option_columns(workspace: Workspace) -> CsvColumns:
    inputs = workspace.inputs
    stored = inputs.tables["option"].texts["option_value"]
    values = DEFAULTS | {
        name: stored[row] or "" for name, row in inputs.tables.options.rows.items()
    }
    values["parent_node_name"] = inputs.tables["node"].names[inputs.model.parent_node]
    return [("option_name", list(values)), ("option_value", list(values.values()))]


def _copied_columns(results: StoredResults, name: str) -> CsvColumns:
    columns: CsvColumns = []
    for column in TABLES[name].columns:
        cells = results.stored(name, column.name)
        if name == "trace_fixed" and column.type == "real":
            # These cells are as stored, unchecked, so one may hold text.
            texts = [str(c) if isinstance(c, str | bytes) else significant([c])[0] for c in cells]
            columns.append((column.name.replace("regularization", "reg"), texts))
        else:
            columns.append((column.name, cells))
    return columns


def run(workspace: Workspace) -> None:
    with workspace.session.reading():
        results = StoredResults(workspace)
        files = {
            "option": _option_columns(workspace),
            "variable": variable_columns(results),
            "data": data_columns(results),
        }
        if "var" in workspace.pending:  # this command ran `init`
            files["age_avg"] = [("age", workspace.inputs.model.age_grid.tolist())]
        else:
            workspace.require("age_avg")
        if workspace.has("predict"):
            files["predict"] = predict_columns(results)
        for name in ("log", "age_avg", "hes_fixed", "hes_random", "trace_fixed", "mixed_info"):
            if name not in files and workspace.has(name):
                files[name] = _copied_columns(results, name)
    for name, columns in files.items():
        write_csv(workspace.session.database.path.with_name(f"{name}.csv"), columns)
