"""The `dismodpy` program: words in, library calls, errors out."""

import os
import sys
from collections.abc import Sequence

from dismod_py import __version__
from dismod_py.commands.reporter import Reporter
from dismod_py.commands.session import Session
from dismod_py.errors import DismodError, Fault, UsageError, choose_from
from dismod_py.grammar import COMMANDS, split_commands

FLAGS = {
    "--threads N": "use N threads (default: one for each core); results do not depend on it",
    "--quiet": "show no progress, even at a terminal",
    "--version": "print the version",
    "--help": "print this text",
}
_INTERRUPTED = 130


class _Terminal(Reporter):
    def __init__(self, quiet: bool) -> None:
        self._live = not quiet and sys.stderr is not None and sys.stderr.isatty()

    def note(self, text: str) -> None:
        if self._live:
            print(text, file=sys.stderr, flush=True)

    def warning(self, fault: Fault, from_optimiser: bool, hushed: bool) -> None:
        if not hushed:
            print(f"dismodpy warning: {fault}", file=sys.stderr)


def _help() -> str:
    lines = ["Usage: dismodpy [FLAGS] DATABASE COMMAND [+ COMMAND ...]", "", "Commands:"]
    for name, command in COMMANDS.items():
        for form, purpose in command.forms.items():
            lines += [f"  {name} {form}".rstrip(), f"      {purpose}"]
    lines += ["", "Flags:", *(f"  {flag:13}{purpose}" for flag, purpose in FLAGS.items())]
    return "\n".join([*lines, "", "Example: dismodpy model.db fit both + predict fit_var"])


def _threads(word: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 6 and int(word) > 0):
        raise UsageError(f"--threads is {word!r}. Give a whole number from 1 to 99999.")
    return int(word)


def _run(words: list[str]) -> None:
    threads, quiet = None, False
    while words and words[0].startswith("-"):
        flag, has_value, value = words.pop(0).partition("=")
        if flag in ("--help", "-h", "--version"):
            print(f"dismodpy-{__version__}" if flag == "--version" else _help())
            return
        if flag == "--threads":
            threads = _threads(value if has_value or not words else words.pop(0))
        elif flag == "--quiet":
            quiet = True
        else:
            flags = [known.split()[0] for known in FLAGS]
            raise UsageError(f"There is no flag {flag!r}. {choose_from(flag, flags)}")
    if len(words) < 2:
        raise UsageError(f"Give a database and a command.\n{_help()}")
    # BLAS would start a thread for each core as it loads, only to be told to use one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for command in split_commands(words[1:]):
        with Session.open(words[0], command, _Terminal(quiet), threads) as session:
            COMMANDS[command[0]].run(session, command[1:])


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        _run(list(sys.argv[1:] if arguments is None else arguments))
    except DismodError as error:
        for fault in error.faults:
            print(f"dismodpy error: {fault}", file=sys.stderr)
        return 1
    except MemoryError:
        remedy = "Raise ode_step_size, or use fewer rows, variables or samples."
        print(f"dismodpy error: There is not enough memory. {remedy}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("dismodpy error: Interrupted. The unfinished command wrote nothing.", file=sys.stderr)
        return _INTERRUPTED
    return 0
