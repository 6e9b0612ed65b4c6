"""Warnings of what a sheet says in places that are not read."""

import re
from collections.abc import Sequence

from dismod_py.common.faults import show
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.problems import Mend
from dismod_py.importing.vocabulary import TRUTHS, heading_key, plain, sex_named_in

_FIELDWORK = re.compile(
    r"(years?|period|dates?)of(the)?(datacollection|study|survey|fieldwork)"
    r"|(datacollection|study|survey|fieldwork)(years?|period)"
)
_KEPT_IF = {"include": 1.0, "included": 1.0, "exclude": 0.0, "excluded": 0.0, "outlier": 0.0}
_MOST_WORDS = 12  # of a heading within a table


def _of_marks(columns: SheetColumns, place: int, wanted: float) -> None:
    def truth(text: str) -> float | None:
        return (TRUTHS | {"1": 1.0, "x": 1.0, "0": 0.0}).get(plain(text.removesuffix(".0")))

    marks, heading = columns.texts(place), columns.sheet.header[place]
    if (rows := marks.map(lambda text: truth(text) == 1 - wanted, bool)).any():
        others = [text for text in marks.distinct() if truth(text) == wanted]
        remedy = f"pick the others with {Mend('where', others[0], heading)}" if others else ""
        columns.warn(
            rows,
            f"{heading} is {show(marks[int(rows.argmax())])}, but these rows are imported. If they "
            f"do not belong, {remedy or 'delete them'}.",
        )


def warn_of_unused(columns: SheetColumns, unused: Sequence[int]) -> None:
    header, year = columns.sheet.header, columns.roles.get("year")
    is_bare = year is not None and year in columns.used and plain(header[year]) == "year"
    is_bare &= "year" not in map(plain, columns.request.columns)
    for place in unused:
        key = heading_key(header[place])
        if key in _KEPT_IF:
            _of_marks(columns, place, _KEPT_IF[key])
        elif is_bare and _FIELDWORK.fullmatch(key) and columns.cells.has_numbers(place):
            columns.findings.warnings.append(
                f"{columns.sheet.path} has both a year and {header[place]}, and the year is used. "
                f"If it is that of publication, give {Mend('columns', header[place], 'year')}."
            )


def warn_of_gbd_incidence(columns: SheetColumns, measures: TextColumn) -> None:
    """A download that has lost some of its columns is no longer known for one."""
    has_its_values = all(map(columns.sheet.has, ("val", "upper", "lower")))
    if has_its_values and (columns.kept & measures.isin(["Sincidence"])).any():
        key = "incidence" if "measure" in columns.roles else ""
        if key not in map(plain, columns.request.measures) or not key:
            columns.findings.warnings.append(
                f"{columns.sheet.path} has the columns val, upper and lower, as GBD's results do. "
                "Its incidence is read as that among people without the condition. If it is GBD's, "
                f"which is among everyone, give {Mend('measures', 'Tincidence', key)}."
            )


def warn_of_sex_in_words(columns: SheetColumns) -> None:
    """For a sheet without a column of sex, whose title, name or subheadings speak of one."""
    subheadings = (text for text in columns.footnotes if len(text.split()) <= _MOST_WORDS)
    if said := next(
        filter(sex_named_in, [columns.sheet.name, columns.sheet.title, *subheadings]), ""
    ):
        columns.findings.warnings.append(
            f"{columns.sheet.path} says {show(said)}, but it has no column for sex, so every row "
            "is taken to be of both sexes. If that is wrong, add a column sex."
        )
