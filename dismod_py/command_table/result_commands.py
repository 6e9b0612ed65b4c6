"""The commands that show results, and change nothing."""

from typing import TYPE_CHECKING, Any

from dismod_py.command_table.entry import (
    FILE,
    FILE_OR_FRAME,
    NUMBERS,
    Access,
    Argument,
    Command,
    Flag,
    Group,
    Kind,
)
from dismod_py.workspace.session import Session

if TYPE_CHECKING:
    from dismod_py.checks.run import Checked


def _check(session: Session, **values: Any) -> "Checked":
    from dismod_py.checks import run

    return run.run(session, **values)


def _report(session: Session, **values: Any) -> None:
    from dismod_py.report import report

    report.run(session, **values)


def _export(session: Session, **values: Any) -> Any:
    from dismod_py.report import export

    return export.run(session, **values)


def _files(given: Any) -> list[str]:
    several = given if isinstance(given, list | tuple) else [given]
    return [word for file in several for word in FILE_OR_FRAME.write(file)]


def _burden(session: Session, **values: Any) -> Any:
    from dismod_py.report import burden

    return burden.run(session, **values)


SOURCE = Flag(
    "--from estimate|cascade|fit",
    "the command whose results are used",
    otherwise="the first of these that has current results",
    python_name="source",
)
_TABLE = Argument(
    "FILE",
    "file",
    "a `.csv` or `.xlsx` file",
    Kind(FILE.read, lambda name, file: None if file is None else FILE.check(name, file)),
)
_DRAWS = Flag("--draws FILE", "also write every draw, to a `.csv` or `.parquet` file", FILE)

COMMANDS = [
    Command(
        name="check",
        group=Group.EVERYDAY,
        summary="look for likely mistakes in the data and in the fit",
        details="Validates the database, and prints each finding with its remedy, the gravest "
        "first. It writes nothing, not even to the log.",
        flags=[SOURCE],
        example="model.db check",
        manual="how-to/checking.md",
        access=Access.READS,
        run=_check,
        says=str,
    ),
    Command(
        name="report",
        group=Group.EVERYDAY,
        summary="write one web page of the results, with intervals",
        details="The page works offline, and shows the curves beside the data.",
        arguments=[Argument("FILE.html", "file", "the page to write", FILE)],
        flags=[SOURCE],
        example="model.db report model.html",
        manual="how-to/report.md",
        access=Access.READS,
        run=_report,
    ),
    Command(
        name="export",
        group=Group.EVERYDAY,
        summary="write the rates and prevalence by place, sex, age and year",
        details="Each row has a mean, a median and a 95% interval. With `--years` or `--ages`, the "
        "rows are that grid for every place and sex. Without either, they are those of the avgint "
        "table.",
        arguments=[_TABLE],
        flags=[
            Flag(
                "--years Y,...",
                "calendar years; 2015 runs from the start of 2015 to the start of 2016",
                NUMBERS,
                otherwise="with `--ages`, the data's last year",
            ),
            Flag(
                "--ages EDGE,...",
                "the edges of the age groups; 0,5,10 gives 0 to 4 and 5 to 9",
                NUMBERS,
                otherwise="with `--years`, every five years up to 100",
            ),
            _DRAWS,
            SOURCE,
        ],
        example="model.db export estimates.csv --years 2000,2015 --ages 0,15,50,70,100",
        manual="how-to/report.md",
        access=Access.READS,
        run=_export,
    ),
    Command(
        name="burden",
        group=Group.EVERYDAY,
        summary="write numbers of cases and deaths, totals and age-standardised rates",
        details="The table has the layout of the GBD Results Tool: measure, location, sex, age, "
        "metric, year, val, lower and upper. Totals over places, sexes and ages are formed within "
        "each draw. `val` is the mean, so that parts add up.",
        arguments=[_TABLE],
        flags=[
            Flag(
                "--years Y,...",
                "calendar years. With two or more, the percent change since the first is added",
                NUMBERS,
                otherwise="the data's last year",
            ),
            Flag(
                "--ages EDGE,...",
                "where the age groups start; the last is open, so 0,15,65 ends with 65+",
                NUMBERS,
                otherwise="0-4 to 95+",
            ),
            Flag(
                "--population FILE",
                "people by place, sex, age group and year; repeat it for several files",
                Kind(lambda _, words: list(words), write=_files),
                otherwise="the database's own",
            ),
            Flag(
                "--standard who|esp|segi|FILE",
                "the standard population: the WHO's, the European of 2013, Segi's, or a file with "
                "the columns age and weight",
                FILE_OR_FRAME,
                default="who",
            ),
            Flag(
                "--disability-weight WEIGHT",
                "adds YLDs. A number; or one with its 95% limits, as in 0.2,0.13,0.28; or a file "
                "with the columns weight and, if you like, age, sex, lower and upper",
                FILE_OR_FRAME,
            ),
            Flag(
                "--life-expectancy FILE",
                "adds YLLs and, with a disability weight, DALYs. The columns are age, "
                "life_expectancy and, if you like, sex",
                FILE_OR_FRAME,
            ),
            _DRAWS,
            SOURCE,
        ],
        example="model.db burden burden.xlsx --years 1990,2020 --disability-weight 0.2",
        manual="how-to/burden.md",
        access=Access.READS,
        run=_burden,
    ),
]
