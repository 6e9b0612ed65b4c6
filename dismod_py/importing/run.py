"""`import`: a new model of nine tables from a sheet of measurements."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.common.errors import Fault, InputError, UsageError
from dismod_py.files.read_csv import Sheet
from dismod_py.importing.columns import header_score
from dismod_py.importing.request import ImportResult, Request
from dismod_py.importing.sources import read_source
from dismod_py.importing.tables import Cells, tables_of
from dismod_py.inputs.nine_tables.schema import BACKGROUND, NINE
from dismod_py.inputs.read import read_inputs
from dismod_py.storage import log
from dismod_py.storage.building import new_database, refuse_existing, sql_type
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import Column, Schema
from dismod_py.workspace.printing import print_names
from dismod_py.workspace.reporter import Reporter


def _check(request: Request) -> None:
    if request.age_end not in (None, "inclusive", "exclusive"):
        raise UsageError(f"--age-end is {request.age_end!r}. Give inclusive or exclusive.")
    for number in request.per.values():
        if not 0 < number < math.inf:
            raise UsageError(f"--per is {number:g}. Give a number above 0, such as 100000.")
    if request.year is not None and not math.isfinite(request.year):
        raise UsageError(f"--year is {request.year}. Give a year, such as 2015.")


def _write(database: Database, template: Schema, given: Cells) -> None:
    """With every column of the template, so that the optional ones are there to be filled in."""
    cells = {k: own.tolist() if isinstance(own, np.ndarray) else own for k, own in given.items()}
    size = len(next(iter(cells.values()), ()))
    known = {column.name: column for column in template.columns}
    if "parent" in known:
        known["parent"] = dataclasses.replace(known["parent"], type="integer")
    added = {name: Column(name, sql_type(own), "") for name, own in cells.items()}
    columns = (*known.values(), *(own for name, own in added.items() if name not in known))
    rows = zip(range(size), *(cells.get(c.name, [None] * size) for c in columns), strict=True)
    database.replace(Schema(template.name, "", columns), rows)


def _in_the_sheet(error: InputError, sheet: Sheet, result: ImportResult) -> InputError:
    """A fault of the data table, told by its line, since that table will never be seen."""
    lines = [line for line in map(sheet.line, range(len(sheet))) if line not in result.left_out]
    fault = error.faults[0]
    if fault.table != "data" or fault.row is None:
        return InputError(f"{sheet.path} makes no valid model. {fault.message}")
    message = fault.message.removeprefix("data.").replace(f" in row {fault.row}.", ".")
    return InputError(f"{sheet.path}, line {lines[fault.row]}: {message}")


def run(
    database: Path, source: Any, request: Request, words: Sequence[str], reporter: Reporter
) -> ImportResult:
    """`source` is a path or a data frame, and `words` are for the log."""
    _check(request)
    both_exist = isinstance(source, Path) and source.exists() and database.exists()
    if both_exist and source.samefile(database):
        raise UsageError(f"{database} is the file to import. Name the new database first.")
    refuse_existing(database, request.overwrite)
    sheet = read_source(source, request.sheet, header_score(request))
    tables, result = tables_of(sheet, request)
    with new_database(database, request.overwrite) as new:
        for name, template in (NINE | BACKGROUND).items():
            _write(new, template, tables.get(name, {}))
        try:
            read_inputs(new)
        except InputError as error:
            raise _in_the_sheet(error, sheet, result) from None
        for stage in ("begin", "end"):
            log.append(new, "command", Fault(" ".join([stage, *words])))
    print_names(reporter, str(result))
    return result
