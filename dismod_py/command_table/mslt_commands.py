"""The commands of the life table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dismod_py.command_table.entry import (
    FILE,
    NUMBER,
    TEXT,
    Access,
    Argument,
    Command,
    Flag,
    Group,
    Kind,
)
from dismod_py.command_table.result_commands import SOURCE
from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import parse_number, require_number
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session

_ANY_NUMBER = Kind(NUMBER.read)
_NUMBER_OR_FILE = Kind(
    lambda _, words: words[-1] if (number := parse_number(words[-1])) is None else number
)
_SCENARIO = Kind(TEXT.read, write=lambda source: [source] if isinstance(source, str) else [])


def _read_sexes(what: str, words: Sequence[str]) -> dict[str, dict[str, float]]:
    covariates: dict[str, dict[str, float]] = {}
    for word in words:
        sex, _, settings = word.partition(":")
        pairs = (setting.partition("=") for setting in settings.split(",") if setting)
        covariates.setdefault(sex, {}).update(
            (name, require_number(f"value of {name}", value)) for name, _, value in pairs
        )
    return covariates


def _write_sexes(covariates: Mapping[str, Mapping[str, float]]) -> list[str]:
    return [
        f"{sex}:" + ",".join(f"{name}={value}" for name, value in values.items())
        for sex, values in covariates.items()
    ]


class _Unheard(Reporter):
    def output(self, text: str) -> None:
        """How `import` read rows that the user did not write is of no use to them."""


def _import_disease(database: Path, rows: Any, assumed: Mapping[str, float]) -> None:
    from dismod_py.importing import run
    from dismod_py.importing.request import Request

    run.run(database, [rows], Request(assume=assumed), ["import"], _Unheard())


def _load(session: Session, folder: str, location: str | None, year: float | None) -> None:
    if Path(folder).is_dir() and (location is not None or year is not None):
        raise UsageError(f"--location and --year are for a GBD download, but {folder} is a folder.")
    if Path(folder).is_file() or location is not None:
        from dismod_py.life_table.load_gbd import load_download

        session.reporter.summary(load_download(session, folder, location, year, _import_disease))
    else:
        from dismod_py.life_table.load import load_folder

        load_folder(session, folder)


def _link(session: Session, covariates: Any, **values: Any) -> None:
    from dismod_py.life_table import link

    if values["disability_rate"] is None:
        raise UsageError(
            "A fit says nothing of disability. Give it for each case, as in --disability-rate 0.1."
        )
    request = link.Link(covariates=covariates or {}, **values)
    session.reporter.summary(link.link_disease(session, request))


def _run(session: Session, scenario: str | Mapping[str, Any]) -> Any:
    from dismod_py.life_table import gains

    return gains.run(session, scenario)


def _gains(result: Any) -> str:
    from dismod_py.life_table import gains

    return gains.gains_in_words(*result)


def _plot(session: Session, file: str) -> None:
    from dismod_py.life_table import figure

    figure.plot(session, file)


COMMANDS = [
    Command(
        name="mslt load",
        group=Group.LIFE_TABLE,
        summary="read a life table's inputs",
        details="Replaces the inputs, and drops the results of an earlier run. A folder keeps "
        "the linked diseases, unless it has one of that name; one without cohorts.csv and "
        "all_cause.csv also keeps the population and the acute diseases. A GBD download gives "
        "cohorts, all-cause rates and, by `estimate`, each disease's rates. The database is "
        "created if need be, and may also hold a disease model.",
        arguments=[
            Argument("FOLDER|GBD.csv", "folder", "a folder of CSV files, or a download", FILE)
        ],
        flags=[
            Flag("--location NAME", "the download's place; needed if it has several"),
            Flag("--year YEAR", "the download's year", NUMBER, otherwise="its last"),
        ],
        example="life.db mslt load population",
        manual="how-to/life-table.md",
        access=Access.CREATES,
        run=_load,
    ),
    Command(
        name="mslt link",
        group=Group.LIFE_TABLE,
        summary="take a chronic disease from a fitted model",
        details="Takes the means of incidence, remission, case fatality and prevalence over each "
        "year of age, with their draws, and drops the results of an earlier run. The first "
        "subgroup is used, and no `meas_value` multiplier.",
        arguments=[
            Argument("NAME", "name", "the disease's name in the life table"),
            Argument("FIT.db", "fit", "the fitted model, which is only read", FILE),
        ],
        flags=[
            Flag(
                "--disability-rate RATE|FILE",
                "the disability of each case, which is needed: a number, or a CSV file of age, "
                "disability_rate and perhaps sex",
                _NUMBER_OR_FILE,
            ),
            Flag("--node NODE", "the place", otherwise="the parent node"),
            Flag("--year YEAR", "the time", _ANY_NUMBER, otherwise="the last year with data"),
            Flag(
                "--sex SEX:X=VALUE,...",
                "the covariates of one sex; repeat it for each. `--sex female` alone links a "
                "disease of women",
                Kind(_read_sexes, write=_write_sexes),
                otherwise="the model's own sexes, if it codes them as `import` does",
                python_name="covariates",
            ),
            SOURCE,
        ],
        example="life.db mslt link diabetes model.db --disability-rate 0.07 --year 2020",
        manual="how-to/life-table.md",
        access=Access.CREATES,
        run=_link,
    ),
    Command(
        name="mslt run",
        group=Group.LIFE_TABLE,
        summary="find the health that interventions gain",
        details="Writes the result tables, and prints the gains.",
        arguments=[Argument("SCENARIO.toml", "scenario", "the interventions", _SCENARIO)],
        example="life.db mslt run scenario.toml",
        manual="reference/life-table-reference.md",
        run=_run,
        says=_gains,
    ),
    Command(
        name="mslt plot",
        group=Group.LIFE_TABLE,
        summary="draw the results of the last run",
        details="Shows survival, HALYs gained, cases and deaths averted, costs, acceptability, "
        "attributable fractions and prevalence, with intervals where there are draws.",
        arguments=[Argument("FILE", "file", "a `.png`, `.pdf` or `.svg` file", FILE)],
        example="life.db mslt plot gains.png",
        manual="how-to/life-table.md",
        run=_plot,
    ),
]
