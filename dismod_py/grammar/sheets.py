"""The words of `import` and `expand`."""

from collections.abc import Sequence

from dismod_py.commands.call import Call
from dismod_py.commands.session import Session
from dismod_py.errors import UsageError
from dismod_py.grammar.words import Command, flags_of, one_form


def _file_and_flags(words: Sequence[str]) -> tuple[str, Sequence[str]]:
    command, file, *flags = words
    if file.startswith("--"):
        raise UsageError(f"`{command}` needs a file before its flags, but {file} comes first.")
    return file, flags


def _expand(call: Call, words: Sequence[str]) -> None:
    from dismod_py.commands import expand

    file, flags = _file_and_flags(words)
    overwrite = bool(flags_of(flags, (), ("--overwrite",)))
    with Session.read_only(call.database, call.reporter) as session:
        expand.run(session, file, overwrite)


COMMANDS: dict[str, Command] = {
    "expand": one_form(
        "FULL.db [--overwrite]", "write a model of nine tables as twenty", (1, 2), _expand
    ),
}
