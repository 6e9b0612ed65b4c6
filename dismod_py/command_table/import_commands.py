"""`import` and `expand`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dismod_py.command_table.entry import (
    FILE,
    FILE_OR_FRAME,
    NAMES,
    NUMBER,
    WORDS,
    Access,
    Argument,
    Command,
    Flag,
    Group,
    Kind,
    switch,
)
from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import require_number
from dismod_py.workspace.session import Call, Session

if TYPE_CHECKING:
    from dismod_py.importing.request import ImportResult


def _read_pairs(what: str, words: Sequence[str]) -> dict[str, str]:
    """KEY=VALUE, or a VALUE with an empty key."""
    return {key.strip(): value.strip() for key, _, value in (w.rpartition("=") for w in words)}


def _write_pairs(pairs: Mapping[str, Any]) -> list[str]:
    return [f"{key}={value}" if key else str(value) for key, value in pairs.items()]


def _read_columns(what: str, words: Sequence[str]) -> dict[str, str]:
    columns = _read_pairs(what, [p for word in words for p in re.split(r",(?=[^,=]*=)", word)])
    if "" in columns:
        raise UsageError(f"--column is {columns['']!r}. Give ROLE=NAME, as in mean=estimate.")
    return columns


def _read_where(what: str, words: Sequence[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for word in words:
        column, equals, value = word.partition("=")
        if not (equals and column.strip()):
            raise UsageError(f"--where is {word!r}. Give COLUMN=VALUE, as in cause=Asthma.")
        where.setdefault(column.strip(), []).append(value.strip())
    return where


def _checked_where(name: str, given: Any) -> dict[str, list[str]]:
    if not isinstance(given, Mapping):
        words = given if isinstance(given, list | tuple) else [given]
        return _read_where(name, list(map(str, words)))
    where = {}
    for column, values in given.items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        where[str(column)] = list(map(str, values if several else [values]))
    return where


def _write_where(where: Mapping[str, Sequence[str]]) -> list[str]:
    return [f"{column}={value}" for column, values in where.items() for value in values]


def _read_divisors(what: str, words: Sequence[str]) -> dict[str, float]:
    return {
        measure: require_number("number after --per", re.sub(r"[,_ ](?=000)", "", text))
        for measure, text in _read_pairs(what, words).items()
    }


def _write_several(given: Any) -> list[str]:
    several = given if isinstance(given, list | tuple) else [given]
    return [word for one in several for word in FILE_OR_FRAME.write(one)]


def _write_assumptions(given: Any) -> list[str]:
    if not isinstance(given, Mapping):
        return _write_several(given)
    return [f"{key}={','.join(_write_several(numbers))}" for key, numbers in given.items()]


_SEVERAL = Kind(WORDS.read, write=_write_several)


def _import(call: Call, sources: Sequence[Any], **flags: Any) -> "ImportResult":
    from dismod_py.importing import run
    from dismod_py.importing.request import Request

    request = Request(**{name: value for name, value in flags.items() if value is not None})
    sources = [Path(source) if isinstance(source, str) else source for source in sources]
    return run.run(Path(call.database), sources, request, call.words, call.reporter)


def _expand(session: Session, full: str, overwrite: bool) -> None:
    from dismod_py.commands import expand

    expand.run(session, full, overwrite)


COMMANDS = [
    Command(
        name="import",
        group=Group.EVERYDAY,
        summary="make a new model from files of measurements",
        details="Creates DATABASE, and prints what it imported and how it read the files. "
        "GBD downloads, and the files of DisMod-MR and disbayes, need no flags.",
        arguments=[
            Argument(
                "FILE ...",
                "sources",
                "CSV, Excel, OpenDocument, Stata, R or Parquet files of measurements",
                _SEVERAL,
            )
        ],
        flags=[
            Flag(
                "--nodes A,B",
                "the columns of places, from the largest down. A common root, `All`, is added",
                NAMES,
                otherwise="found by their headings",
            ),
            Flag(
                "--where COLUMN=VALUE",
                "only the rows with this value, as in `cause=Asthma`. Given again for the same "
                "column it adds a value, and for another column a condition",
                Kind(_read_where, _checked_where, _write_where),
            ),
            Flag(
                "--covariates X,Y",
                "columns that act on incidence. `X:chi` acts on that rate instead, and "
                "`X:prevalence` on how that measure is measured",
                NAMES,
            ),
            Flag(
                "--study COLUMN",
                "the column that is the same in all rows of one source",
                otherwise="a column study, nid or citation",
            ),
            Flag(
                "--population FILE",
                "people by place, sex, age group and year. They weight each row's ages and sexes, "
                "and their places join the tree. It may be given once for each sex",
                _SEVERAL,
                otherwise="the WHO's standard population",
            ),
            Flag(
                "--place-covariates FILE",
                "covariates by place, and perhaps by year and sex. Each acts on incidence, unless "
                "its heading names another rate, as in `NAME:chi`",
                _SEVERAL,
            ),
            Flag(
                "--assume MEASURE=VALUE[,LOWER,UPPER]",
                "a rate known from elsewhere, with its 95% range, as in `remission=0.1`, "
                '`duration=0.08` (in years) or `"excess mortality=0.01,0.005,0.02"`. '
                "`onset=40` says that the disease does not start before age 40",
                Kind(WORDS.read, write=_write_assumptions),
            ),
            Flag(
                "--column ROLE=NAME",
                "the column for a role, as in `mean=estimate`; or for that of one measure, as in "
                "`incidence_cases=X`",
                Kind(_read_columns, write=_write_pairs),
                otherwise="found by its heading",
                python_name="columns",
            ),
            Flag(
                "--measure [WORD=]MEASURE",
                "the measure of all rows, if no column gives it. `WORD=MEASURE` explains a word "
                "of the file, and `FILE=MEASURE` gives that of one file",
                Kind(_read_pairs, write=_write_pairs),
                python_name="measures",
            ),
            Flag(
                "--per [MEASURE=]N",
                "values are per N, as in `100000`. `MEASURE=N` says so of one measure",
                Kind(_read_divisors, write=_write_pairs),
                otherwise="per person",
            ),
            switch(
                "--percent",
                "values are in percent. With `--per` as well, this applies to proportions such as "
                "prevalence, and `--per` to rates",
            ),
            Flag(
                "--relative-error X",
                "the standard error, over the value, of rows that give no uncertainty, as in `0.1`",
                NUMBER,
            ),
            switch("--drop-duplicates", "leave out rows that repeat another in every column"),
            Flag(
                "--age-end inclusive|exclusive",
                "`15-19` runs up to age 20 if inclusive, and up to 19 if exclusive",
                otherwise="judged from the file",
            ),
            Flag("--year YEAR", "the year of rows that give none", NUMBER),
            Flag(
                "--sheet NAME",
                "the sheet of a workbook, or the object of an R file, if several hold data",
            ),
            switch("--overwrite", "replace DATABASE if it exists"),
        ],
        example="model.db import studies.csv --nodes region,country",
        manual="how-to/import.md",
        access=Access.ITSELF,
        run=_import,
    ),
    Command(
        name="expand",
        group=Group.MODEL,
        summary="write a model of nine tables as dismod_at's twenty",
        details="The new database holds every prior that `init` chose, for you to edit.",
        arguments=[Argument("FULL.db", "full", "the database to write", FILE)],
        flags=[switch("--overwrite", "replace FULL.db if it exists")],
        example="model.db expand full.db",
        manual="how-to/nine-tables.md",
        access=Access.READS,
        run=_expand,
    ),
]
