"""The words of `mslt`."""

from collections.abc import Container, Sequence
from typing import TYPE_CHECKING

from dismod_py.cli.parser import Command, flags_of
from dismod_py.common.errors import UsageError, choose_from
from dismod_py.common.numbers import require_number
from dismod_py.workspace.call import Call

if TYPE_CHECKING:
    from dismod_py.life_table.link import Link

_FORMS = {
    "load FOLDER": "read a life table's inputs from CSV files",
    "link NAME FIT.db --disability-rate RATE [--node NODE] [--year YEAR] [--sex SEX:X=VALUE,...]": (
        "take a chronic disease from a fitted model; repeat --sex for each sex"
    ),
    "run SCENARIO.toml": "find the health that interventions gain",
    "plot FILE": "draw the results, as PNG, PDF or SVG",
}
_LINK_FLAGS = ("--disability-rate", "--node", "--year", "--sex")


def _counts(words: Sequence[str]) -> Container[int]:
    actions = [form.split()[0] for form in _FORMS]
    if words and words[0] not in actions:
        raise UsageError(f"There is no command `mslt {words[0]}`. {choose_from(words[0], actions)}")
    return range(3, 10**6) if words and words[0] == "link" else [2]


def _link(words: Sequence[str]) -> "Link":
    from dismod_py.life_table.link import Link

    name, fit, *rest = words
    given = flags_of(rest, _LINK_FLAGS)
    flags = {flag: values[-1] for flag, values in given.items()}
    covariates: dict[str, dict[str, float]] = {}
    for value in given.get("--sex", []):
        sex, _, settings = value.partition(":")
        pairs = (setting.partition("=") for setting in settings.split(",") if setting)
        covariates.setdefault(sex, {}).update(
            (k, require_number(f"value of {k}", v)) for k, _, v in pairs
        )
    if "--disability-rate" not in flags:
        raise UsageError(
            "A fit says nothing of disability. Give it for each case, as in --disability-rate 0.1."
        )
    year = require_number("year", flags["--year"]) if "--year" in flags else None
    disability = require_number("disability rate", flags["--disability-rate"])
    return Link(name, fit, disability, flags.get("--node"), year, covariates)


def _run(call: Call, words: Sequence[str]) -> None:
    _, action, *arguments = words
    with call.session(*words, create=action in ("load", "link")) as session:
        if action == "load":
            from dismod_py.life_table import load

            load.run(session, arguments[0])
        elif action == "link":
            from dismod_py.life_table import link

            link.run(session, _link(arguments))
        elif action == "plot":
            from dismod_py.life_table import plot

            plot.run(session, arguments[0])
        else:
            from dismod_py.life_table import run as command

            gains = command.gains_in_words(*command.run(session, arguments[0]))
    if action == "run":
        call.reporter.output(gains)


COMMANDS = {"mslt": Command(_FORMS, _counts, _run)}
