"""The `dismodpy` program: words in, library calls, errors out."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from dismod_py.cli.commands import COMMANDS
from dismod_py.cli.parser import Command, split_commands
from dismod_py.common.errors import DismodError, Fault, UsageError, choose_from
from dismod_py.common.numbers import parse_threads
from dismod_py.common.version import __version__
from dismod_py.workspace.call import Call
from dismod_py.workspace.interrupt import heeding_interrupts
from dismod_py.workspace.reporter import Reporter

FLAGS = {
    "--threads N": "use N threads (default: one for each core); results do not depend on it",
    "--quiet": "show no progress, even at a terminal",
    "--version": "print the version",
    "--help": "print this text",
}
_INTERRUPTED = 130


@dataclass(frozen=True)
class Program:
    """The name that the program runs under, and what goes with it."""

    name: str
    version: str
    commands: Mapping[str, Command] = field(default_factory=lambda: COMMANDS)
    joins: bool = True
    implied_init: bool = True

    def say(self, kind: str, message: object) -> None:
        print(f"{self.name} {kind}: {message}", file=sys.stderr)


class _Terminal(Reporter):
    def __init__(self, program: Program, quiet: bool) -> None:
        super().__init__(live=not quiet and sys.stderr is not None and sys.stderr.isatty())
        self._program = program

    def warning(self, fault: Fault, from_optimiser: bool, hushed: bool) -> None:
        if not hushed:
            self._program.say("warning", fault)


def _help(program: Program) -> str:
    usage = f"Usage: {program.name} [FLAGS] DATABASE COMMAND{' [+ COMMAND ...]' * program.joins}"
    lines = [usage, "", "Commands:"]
    for name, command in program.commands.items():
        for form, purpose in command.forms.items():
            lines += [f"  {name} {form}".rstrip(), f"      {purpose}"]
    return "\n".join(
        [*lines, "", "Flags:", *(f"  {f:13}{purpose}" for f, purpose in FLAGS.items())]
    )


def _run(program: Program, words: list[str]) -> None:
    threads, quiet = None, False
    while words and words[0].startswith("-"):
        flag, has_value, value = words.pop(0).partition("=")
        if flag in ("--help", "-h", "--version"):
            print(program.version if flag == "--version" else _help(program))
            return
        if flag == "--threads":
            threads = parse_threads(flag, value if has_value or not words else words.pop(0))
        elif flag == "--quiet":
            quiet = True
        else:
            flags = [known.split()[0] for known in FLAGS]
            raise UsageError(f"There is no flag {flag!r}. {choose_from(flag, flags)}")
    if len(words) < 2:
        raise UsageError(f"Give a database and a command.\n{_help(program)}")
    # BLAS would start a thread for each core as it loads, only to be told to use one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    call = Call(words[0], _Terminal(program, quiet), threads, program.implied_init)
    for command in split_commands(words[1:], program.commands, program.joins):
        program.commands[command[0]].run(call, command)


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
