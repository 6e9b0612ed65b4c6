"""What a command is, and the readers of its words."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass

from dismod_py.common.errors import UsageError, choose_from
from dismod_py.common.numbers import require_number
from dismod_py.workspace.call import Call
from dismod_py.workspace.session import Session


@dataclass(frozen=True)
class Command:
    forms: dict[str, str]  # each form's arguments, and what it does
    counts: Callable[[Sequence[str]], Container[int]]  # the allowed numbers of arguments
    run: Callable[[Call, Sequence[str]], object]  # gets the command's name and its arguments


def logged(run: Callable[[Session, Sequence[str]], None]) -> Callable[[Call, Sequence[str]], None]:
    """The arguments are read inside the session, so that a wrong one is logged."""

    def in_session(call: Call, words: Sequence[str]) -> None:
        with call.session(*words) as session:
            run(session, words[1:])

    return in_session


def whole_number(what: str, word: str) -> int:
    number = require_number(what, word)
    if not number.is_integer():
        raise UsageError(f"The {what} is {word!r}. Give a whole number.")
    return int(number)


def one_form(
    form: str, purpose: str, counts: Container[int], run: Callable[[Call, Sequence[str]], object]
) -> Command:
    return Command({form: purpose}, lambda _: counts, run)


def flags_of(
    words: Sequence[str], valued: Sequence[str], switches: Sequence[str] = ()
) -> dict[str, list[str]]:
    """Each flag that is given, with a value for each time. A switch's value is empty."""
    found: dict[str, list[str]] = {}
    rest = list(words)
    while rest:
        flag, joined, value = rest.pop(0).partition("=")
        if flag not in (*valued, *switches):
            raise UsageError(f"{flag!r} is no flag here. {choose_from(flag, [*valued, *switches])}")
        if flag in switches and joined:
            raise UsageError(f"{flag} takes no value. Leave out ={value}.")
        if flag in valued and not joined:
            if not rest or rest[0].startswith("--"):
                raise UsageError(f"{flag} is a flag with a value. Write the value after it.")
            value = rest.pop(0)
        found.setdefault(flag, []).append(value)
    return found


def split_commands(
    words: Sequence[str], known: Mapping[str, Command], joins: bool = True
) -> list[list[str]]:
    """Cut at each "+", and check every command's name and length before any of them runs."""
    commands: list[list[str]] = [[]]
    for word in words:
        if word == "+" and joins:
            commands.append([])
        else:
            commands[-1].append(word)
    for command in commands:
        if not command:
            raise UsageError("A command is missing. --help lists them.")
        name, *arguments = command
        if name.startswith("--"):
            raise UsageError(f"{name} is no command. Flags go before the database's name.")
        if name not in known:
            remedy = choose_from(name, known)
            raise UsageError(f"There is no command {name!r}. {remedy}\nUsage: see --help.")
        if len(arguments) not in known[name].counts(arguments):
            forms = "".join(f"\n  DATABASE {name} {form}" for form in known[name].forms)
            raise UsageError(f"`{' '.join(command)}` has the wrong number of words. Usage:{forms}")
    return commands
