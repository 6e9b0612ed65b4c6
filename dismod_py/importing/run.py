"""`import`: a new model of nine tables from sheets of measurements.

A file goes through a reader for its format and one for its layout (readers/), then through
`sheet_rows`, which finds its columns and units; `measured` joins the files, and `tables` makes the
model. Where a flag would get past a problem, the files are read again with a guess at that flag. So
one run shows the problems behind the first, and the command that it proposes has been tried.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dismod_py.common.errors import Fault, UsageError
from dismod_py.files.read_csv import Sheet
from dismod_py.importing import sheet_rows
from dismod_py.importing.cells import SheetCells
from dismod_py.importing.columns import header_score
from dismod_py.importing.measured import LeftOut, Measured, joined, note_uncertainty
from dismod_py.importing.problems import Findings, Mend, Problem, refusal
from dismod_py.importing.readers.gbd_results import with_downloads_stacked
from dismod_py.importing.readers.layout import Layout
from dismod_py.importing.readers.source import read_source
from dismod_py.importing.request import ImportResult, Request
from dismod_py.importing.tables import Cells, tables_of
from dismod_py.importing.writing import write_tables
from dismod_py.storage import log
from dismod_py.storage.building import new_database, refuse_existing
from dismod_py.workspace.reporter import Reporter

_MOST_READINGS = 8


def _check(database: Path, sources: Sequence[Any], request: Request) -> None:
    if request.age_end not in (None, "inclusive", "exclusive"):
        raise UsageError(f"--age-end is {request.age_end!r}. Give inclusive or exclusive.")
    for number in request.per.values():
        if not 0 < number < math.inf:
            raise UsageError(f"--per is {number:g}. Give a number above 0, such as 100000.")
    if request.year is not None and not math.isfinite(request.year):
        raise UsageError(f"--year is {request.year}. Give a year, such as 2015.")
    if request.relative_error is not None and not 0 < request.relative_error <= 2:
        raise UsageError(
            f"--relative-error is {request.relative_error:g}. Give the standard error over the "
            "value, above 0 and up to 2, such as 0.1 for 10%."
        )
    files = [source for source in sources if isinstance(source, Path) and source.exists()]
    for position, file in enumerate(files):
        if database.exists() and file.samefile(database):
            raise UsageError(f"{database} is the file to import. Name the new database first.")
        if any(map(file.samefile, files[:position])):
            raise UsageError(f"{file} is named twice. Name each file once.")


@dataclass(frozen=True)
class _Model:
    tables: dict[str, Cells]
    measured: Measured
    left_out: LeftOut


class _Files:
    """Each is opened once, however often it is read."""

    def __init__(self, sources: Sequence[Any]) -> None:
        self._sources = sources
        self._sheets: dict[int, Sheet] = {}
        self._layouts: list[tuple[Layout, SheetCells]] = []

    def _open(self, request: Request, findings: Findings) -> None:
        for position, source in enumerate(self._sources):
            if position not in self._sheets:
                with findings.collecting():
                    score = header_score(request)
                    self._sheets[position] = read_source(source, request.sheet, score)
        if len(self._sheets) == len(self._sources):
            if request.sheet is not None and not any(s.name for s in self._sheets.values()):
                path = self._sheets[0].path
                raise UsageError(f"{path} is no workbook, so it has no sheets. Leave out --sheet.")
            sheets = with_downloads_stacked([self._sheets[k] for k in sorted(self._sheets)])
            layouts = (sheet_rows.known_layout(sheet, request) for sheet in sheets)
            self._layouts = [(layout, SheetCells(layout.sheet)) for layout in layouts]

    def read(self, request: Request, findings: Findings) -> _Model | None:
        if not self._layouts:
            self._open(request, findings)
        if not self._layouts:
            return None
        sheet_rows.check_flags([layout.sheet for layout, _ in self._layouts], request, findings)
        parts, several = [], len(self._layouts) > 1
        for layout, cells in self._layouts:
            with findings.collecting():
                parts += sheet_rows.read_rows(layout, cells, request, findings, several)
        if findings.problems:
            return None
        left_out = LeftOut(parts)
        left_out.refuse_if_all()
        findings.notes.append(note_uncertainty(parts))
        findings.warnings += left_out.warnings()
        measured = joined(parts)
        return _Model(tables_of(measured, request, findings), measured, left_out)


def _read(
    database: Path, sources: Sequence[Any], request: Request, words: Sequence[str]
) -> tuple[_Model, Findings]:
    files, mended, headers = _Files(sources), list[Problem](), list[str]()
    hints: list[Problem] = []
    for _ in range(_MOST_READINGS):
        findings, model = Findings(), None
        with findings.collecting(Mend("overwrite")):
            refuse_existing(database, request.overwrite)
        existing, findings.problems = findings.problems, []
        with findings.collecting():
            model = files.read(request, findings)
        problems, headers = existing + findings.problems, headers + findings.headers
        if model is not None and not problems and not mended:
            return model, findings
        # A problem that no flag mends may follow from one that a flag does, so it waits.
        tried = {(mend.field, mend.key) for problem in mended for mend in problem.mends}
        new = [
            problem
            for problem in problems + findings.hints
            if problem.mends and not tried & {(mend.field, mend.key) for mend in problem.mends}
        ]
        if not new:
            break
        mended += new
        hints += [problem for problem in new if problem in findings.hints]
        for mend in (mend for problem in new for mend in problem.mends):
            request = mend.applied(request)
    remaining = [Problem(problem.error) for problem in problems]
    remarks = [*headers, *(f"Also: {warning}" for warning in findings.warnings)]
    problems = [problem for problem in mended if problem not in hints] + remaining
    raise refusal(problems, hints, remarks, ["dismodpy", str(database), *words])


def run(
    database: Path,
    sources: Sequence[Any],
    request: Request,
    words: Sequence[str],
    reporter: Reporter,
) -> ImportResult:
    """`sources` are paths or data frames, and `words` are the command as it was typed."""
    _check(database, sources, request)
    model, findings = _read(database, sources, request, words)
    hints = [str(hint.error) for hint in findings.hints]
    warnings = [Fault(text) for text in dict.fromkeys(hints + findings.warnings)]
    with new_database(database, request.overwrite) as new:
        write_tables(new, model.tables, model.measured, model.left_out)
        log.append(new, "command", Fault(" ".join(["begin", *words])))
        for warning in warnings:
            log.append(new, "warning", warning)
        log.append(new, "command", Fault(" ".join(["end", *words])))
    summary = (*dict.fromkeys(findings.summary), *model.left_out.summary())
    findings.notes.sort(key=lambda note: not note.startswith(("Columns", "Kept")))
    if len(model.left_out.lines) > 1:
        findings.notes.append("The table import_left_out lists every row that was left out.")
    result = ImportResult(
        rows=int(model.measured.kept.sum()),
        left_out=model.left_out.by_line(),
        notes=tuple(dict.fromkeys(findings.summary + findings.notes)),
        summary=summary,
    )
    reporter.output(str(result))
    for warning in warnings:
        reporter.warning(warning, False, False)
    return result
