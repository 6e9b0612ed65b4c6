"""The words of `import` and `expand`."""

import re
from collections.abc import Sequence
from pathlib import Path

from dismod_py.cli.parser import Command, flags_of, one_form
from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import require_number
from dismod_py.workspace.call import Call
from dismod_py.workspace.session import Session

_IMPORT_FLAGS = (
    *("--nodes", "--covariates", "--column", "--measure"),
    *("--per", "--age-end", "--year", "--sheet"),
)
_IMPORT_FORM = (
    "FILE [--nodes A,B] [--covariates X,Y] [--column ROLE=NAME] [--measure [WORD=]MEASURE] "
    "[--per [MEASURE=]N] [--percent] [--age-end inclusive|exclusive] [--year YEAR] [--sheet NAME] "
    "[--overwrite]"
)


def _file_and_flags(words: Sequence[str]) -> tuple[str, Sequence[str]]:
    command, file, *flags = words
    if file.startswith("--"):
        raise UsageError(f"`{command}` needs a file before its flags, but {file} comes first.")
    return file, flags


def _listed(values: Sequence[str]) -> list[str]:
    return [word.strip() for value in values for word in value.split(",") if word.strip()]


def _pairs(values: Sequence[str]) -> dict[str, str]:
    """KEY=VALUE, or a VALUE with an empty key."""
    return {key.strip(): own.strip() for key, _, own in (v.rpartition("=") for v in values)}


def _import(call: Call, words: Sequence[str]) -> None:
    from dismod_py.importing import run
    from dismod_py.importing.request import Request

    file, rest = _file_and_flags(words)
    flags = flags_of(rest, _IMPORT_FLAGS, ("--percent", "--overwrite"))
    last = {flag: values[-1] for flag, values in flags.items()}
    pairs = [re.split(r",(?=[^,=]*=)", value) for value in flags.get("--column", [])]
    columns = _pairs([pair for several in pairs for pair in several])
    if "" in columns:
        raise UsageError(f"--column is {columns['']!r}. Give ROLE=NAME, as in mean=estimate.")
    per = {
        measure: require_number("number after --per", re.sub(r"[,_ ](?=000)", "", text))
        for measure, text in _pairs(flags.get("--per", [])).items()
    }
    request = Request(
        nodes=_listed(flags.get("--nodes", [])),
        covariates=_listed(flags.get("--covariates", [])),
        columns=columns,
        measures=_pairs(flags.get("--measure", [])),
        per=per,
        percent="--percent" in flags,
        age_end=last.get("--age-end"),
        year=require_number("year", last["--year"]) if "--year" in last else None,
        sheet=last.get("--sheet"),
        overwrite="--overwrite" in flags,
    )
    run.run(Path(call.database), Path(file), request, words, call.reporter)


def _expand(call: Call, words: Sequence[str]) -> None:
    from dismod_py.commands import expand

    file, flags = _file_and_flags(words)
    overwrite = bool(flags_of(flags, (), ("--overwrite",)))
    with Session.read_only(call.database, call.reporter) as session:
        expand.run(session, file, overwrite)


COMMANDS: dict[str, Command] = {
    "import": one_form(
        _IMPORT_FORM, "make a new model from a CSV or Excel file", range(1, 10**6), _import
    ),
    "expand": one_form(
        "FULL.db [--overwrite]", "write a model of nine tables as twenty", (1, 2), _expand
    ),
}
