"""The `dismodpy` program: words in, library calls, errors out."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise

from dismod_py.cli import help_text
from dismod_py.command_table import grammar
from dismod_py.command_table.catalogue import COMMANDS
from dismod_py.command_table.entry import Command
from dismod_py.common.errors import DismodError, Fault, UsageError, choose_from
from dismod_py.common.numbers import parse_threads
from dismod_py.common.version import __version__
from dismod_py.storage.location import database_file
from dismod_py.workspace.interrupt import heeding_interrupts
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Call

_HELP = ("--help", "-h")
_INTERRUPTED = 130


@dataclass(frozen=True)
class Program:
    """The name that the program runs under, and what goes with it."""

    name: str
    version: str
    commands: Mapping[str, Command] = field(default_factory=lambda: COMMANDS)
    joins: bool = True
    implied_init: bool = True
    summarises: bool = True  # dismod_at's clients expect a fit to print nothing

    def say(self, kind: str, message: object) -> None:
        print(f"{self.name} {kind}: {message}", file=sys.stderr)


class _Terminal(Reporter):
    def __init__(self, program: Program, quiet: bool) -> None:
        super().__init__(live=not quiet and sys.stderr is not None and sys.stderr.isatty())
        self._program, self._quiet = program, quiet

    def summary(self, text: str) -> None:
        if self._program.summarises and not self._quiet:
            self.output(text)
        else:
            self.note(text)

    def warning(self, fault: Fault, from_optimiser: bool, hushed: bool) -> None:
        if not hushed:
            with self.clear_for_printing():
                self._program.say("warning", fault)


@dataclass
class _Flags:
    """The program's own flags, wherever on the line they stood."""

    threads: int | None = None
    quiet: bool = False

    def take(self, words: list[str], position: int) -> bool:
        """Remove such a flag from this position, with its value. Says whether there was one."""
        flag, has_value, value = words[position].partition("=")
        if flag not in (help_text.THREADS.name, help_text.QUIET.name):
            return False
        del words[position]
        if flag == help_text.QUIET.name:
            self.quiet = True
        else:
            follows = not has_value and position < len(words)
            self.threads = parse_threads(flag, words.pop(position) if follows else value)
        return True

    def take_leading(self, words: list[str]) -> None:
        while words and self.take(words, 0):
            pass


def _cut_at_plus(program: Program, words: Sequence[str]) -> list[list[str]]:
    commands: list[list[str]] = [[]]
    for word in words:
        if word == "+" and program.joins:
            commands.append([])
        else:
            commands[-1].append(word)
    return commands


def _end_of_free_text(program: Program, words: Sequence[str]) -> int:
    """Up to this position, a word that looks like one of the program's flags is an argument."""
    if (command := grammar.named_by(words, program.commands)) is None:
        return 0
    first = len(command.name.split())
    ends = [first + k + 1 for k, argument in enumerate(command.arguments) if argument.free_text]
    return max(ends, default=0)


def _asks_for_help(program: Program, words: Sequence[str]) -> bool:
    command = grammar.named_by(words, program.commands)
    if command is not None and words[-1] == "--help" and " ".join(words[:-1]) == command.name:
        return True
    if words[-1:] == ["-h"] and " ".join(words[:-1]) in ("", *program.commands):
        return True
    first = _end_of_free_text(program, words)
    # After a flag, -h can be its value.
    pairs = pairwise(["", *words[first:]])
    return any(word == "--help" or (word == "-h" and before[:2] != "--") for before, word in pairs)


def _help(program: Program, words: Sequence[str]) -> str:
    """About the command that `words` begin with, and its relatives; or else about the program."""
    commands = program.commands
    if " ".join(words[:2]) in commands and len(words) > 1:
        meant = [commands[" ".join(words[:2])]]
    else:
        meant = [command for name, command in commands.items() if name.split()[0] in words[:1]]
    explanations = [help_text.explanation(program.name, command) for command in meant]
    return "\n\n\n".join(explanations) or help_text.overview(program.name, commands, program.joins)


def _wanted_help(program: Program, words: list[str]) -> str | None:
    """The line may begin with a database, or go straight to the command."""
    first_words = {name.split()[0] for name in program.commands}
    has_database = words[0] not in first_words or not first_words.isdisjoint(words[1:2])
    for command in _cut_at_plus(program, words[1:] if has_database else words):
        _Flags().take_leading(command)
        if _asks_for_help(program, command):
            return _help(program, command)
    return None


def _is_no_command(program: Program, word: str) -> bool:
    return word[:1] != "-" and all(word != name.split()[0] for name in program.commands)


def _parse(program: Program, words: list[str], flags: _Flags) -> grammar.Typed:
    flags.take_leading(words)
    position = _end_of_free_text(program, words)
    while position < len(words):
        if not flags.take(words, position):
            position += 1
    return grammar.Typed.parse(words, program.commands)


def _run(program: Program, words: list[str]) -> None:
    flags, show = _Flags(), Reporter().output
    while words and words[0].startswith("-"):
        flag = words[0].partition("=")[0]
        if flag in (*_HELP, "--version"):
            show(program.version if flag == "--version" else _help(program, words[1:]))
            return
        if not flags.take(words, 0):
            known = [known.name for known in help_text.PROGRAM_FLAGS]
            raise UsageError(f"There is no flag {flag!r}. {choose_from(flag, known)}")
    if words and (text := _wanted_help(program, words)):
        show(text)
        return
    if len(words) < 2:
        raise UsageError(f"Give a database and a command.\n{_help(program, [])}")
    if grammar.named_by(words, program.commands) and _is_no_command(program, words[1]):
        raise UsageError(f"The database comes first, as in `{program.name} model.db {words[0]}`.")
    # Every command's words are checked before the first one runs.
    line = [_parse(program, command, flags) for command in _cut_at_plus(program, words[1:])]
    # BLAS would start a thread for each core as it loads, only to be told to use one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    database, terminal = database_file(words[0]), _Terminal(program, flags.quiet)
    for typed in line:
        call = Call(database, terminal, flags.threads, program.implied_init, typed.words)
        result = typed.command.execute(call, typed.values)
        if typed.command.says:
            terminal.output(typed.command.says(result))


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Looking for cycles among numba's objects, at start and exit, is a fifth of a small fit."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def run_program(program: Program, words: Sequence[str]) -> int:
    """Returns the exit status."""
    try:
        with _rare_collections(), heeding_interrupts():
            _run(program, list(words))
    except DismodError as error:
        for fault in error.faults:
            program.say("error", fault)
        return 1
    except MemoryError:
        remedy = "Raise ode_step_size, or use fewer rows, variables or samples."
        program.say("error", f"There is not enough memory. {remedy}")
        return 1
    except KeyboardInterrupt as interrupt:
        kept = str(interrupt) or "Any unfinished command wrote nothing."
        program.say("error", f"Interrupted. {kept}")
        return _INTERRUPTED
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    program = Program("dismodpy", f"dismodpy-{__version__}")
    return run_program(program, sys.argv[1:] if arguments is None else arguments)
