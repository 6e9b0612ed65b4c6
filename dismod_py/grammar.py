"""The commands' words: how many each takes, and what they mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dismod_py.commands.session import Session
from dismod_py.database.text import parse_number
from dismod_py.errors import UsageError, choose_from


@dataclass(frozen=True)
class Command:
    forms: dict[str, str]  # each form's arguments, and what it does
    counts: Callable[[Sequence[str]], Sequence[int]]  # the allowed numbers of arguments
    run: Callable[[Session, Sequence[str]], object]


def _number(what: str, word: str) -> float:
    number = parse_number(word)
    if number is None:
        raise UsageError(f"The {what} is {word!r}. Give a number.")
    return number


def _index(what: str, word: str) -> int:
    number = _number(what, word)
    if not number.is_integer():
        raise UsageError(f"The {what} is {word!r}. Give a whole number.")
    return int(number)


def _init(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import init

    init.run(session)


def _fit(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import fit

    variables, *rest = words
    warm = rest[-1:] == ["warm_start"]
    rest = rest[:-1] if warm else rest
    if len(rest) > 1 or (rest and parse_number(rest[0]) is None):
        raise UsageError(
            f"`fit` does not take {rest[-1]!r} there. Give a simulate index, warm_start, or both."
        )
    fit.run(session, variables, _index("simulate index", rest[0]) if rest else None, warm)


def _predict(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import predict

    source, *rest = words
    zero_meas_value = len(rest) % 2 == 1
    expected = {0: "fit_var"} if len(rest) > 1 else {}
    expected |= {len(rest) - 1: "zero_meas_value"} if zero_meas_value else {}
    for place, word in expected.items():
        if rest[place] != word:
            raise UsageError(f"`predict` does not take {rest[place]!r} there. Write {word}.")
    scale = _number("scale", rest[1]) if len(rest) > 1 else None
    predict.run(session, source, scale, zero_meas_value)


def _set(session: Session, words: Sequence[str]) -> None:
    if words[0] == "option":
        from dismod_py.commands import set_option

        set_option.run(session, words[1], words[2])
        return
    from dismod_py.commands import set_table

    if words[0] == "avgint":
        set_table.set_avgint(session)
    else:
        indexed = words[1] == "sample" and len(words) == 3
        index = _index("sample index", words[2]) if indexed else None
        set_table.set_var(session, words[0], words[1], index)


def _set_counts(words: Sequence[str]) -> Sequence[int]:
    return {"option": [3], "avgint": [2]}.get(words[0] if words else "", [2, 3])


COMMANDS = {
    "init": Command(
        {"": "list the variables and kept data rows; drop old results"}, lambda _: [0], _init
    ),
    "fit": Command(
        {"fixed|random|both [SIMULATE_INDEX] [warm_start]": "estimate the variables"},
        lambda _: [1, 2, 3],
        _fit,
    ),
    "predict": Command(
        {"fit_var|truth_var|sample [fit_var SCALE] [zero_meas_value]": "evaluate the avgint rows"},
        lambda _: [1, 2, 3, 4],
        _predict,
    ),
    "set": Command(
        {
            "option NAME VALUE": "set an option; an empty VALUE stores null",
            "avgint data": "replace avgint by a copy of data",
            "start_var|scale_var|truth_var SOURCE [SAMPLE_INDEX]": (
                "copy from prior_mean, fit_var, start_var, scale_var, truth_var or sample"
            ),
        },
        _set_counts,
        _set,
    ),
}


def split_commands(words: Sequence[str]) -> list[list[str]]:
    """Cut at each "+", and check every command's name and length before any of them runs."""
    commands: list[list[str]] = [[]]
    for word in words:
        if word == "+":
            commands.append([])
        else:
            commands[-1].append(word)
    for command in commands:
        if not command:
            raise UsageError("A command is missing. `dismodpy --help` lists them.")
        name, *arguments = command
        if name.startswith("--"):
            raise UsageError(f"{name} is no command. Flags go before the database's name.")
        if name not in COMMANDS:
            raise UsageError(f"There is no command {name!r}. {choose_from(name, COMMANDS)}")
        if len(arguments) not in COMMANDS[name].counts(arguments):
            forms = "".join(f"\n  dismodpy DATABASE {name} {form}" for form in COMMANDS[name].forms)
            raise UsageError(f"`{' '.join(command)}` has the wrong number of words. Use:{forms}")
    return commands
