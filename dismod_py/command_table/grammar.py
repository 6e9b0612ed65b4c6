"""From typed words to a command's values, and from Python's values back to words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from dismod_py.command_table.entry import Argument, Command, Flag
from dismod_py.common.errors import UsageError, choose_from

Placed = list[tuple[Argument, list[str]]]


def named_by(words: Sequence[str], commands: Mapping[str, Command]) -> Command | None:
    return commands.get(" ".join(words[:2])) or commands.get(" ".join(words[:1]))


def find(words: Sequence[str], commands: Mapping[str, Command]) -> Command:
    """The command that `words` begin with."""
    if not words:
        raise UsageError("A command is missing. --help lists them.")
    if (command := named_by(words, commands)) and " " not in words[0]:
        return command
    first = words[0]
    if actions := [name.split()[1] for name in commands if name.startswith(f"{first} ")]:
        remedy = choose_from("".join(words[1:2]), actions)
        raise UsageError(f"There is no command `{' '.join(words[:2])}`. {remedy}")
    if first.startswith("--"):
        raise UsageError(f"{first} is no command. A command's flags go after its name.")
    remedy = choose_from(first, (name.split()[0] for name in commands))
    raise UsageError(f"There is no command {first!r}. {remedy}\nUsage: see --help.")


def _split_flags(
    flags: Sequence[Flag], words: Sequence[str]
) -> tuple[list[str], dict[str, list[str]]]:
    """The other words, and each flag's values. A switch has an empty one for each time."""
    by_name = {flag.name: flag for flag in flags}
    others: list[str] = []
    given: dict[str, list[str]] = {}
    rest = list(words)
    while rest:
        word = rest.pop(0)
        if not (flags and word.startswith("--")):
            others.append(word)
            continue
        name, joined, value = word.partition("=")
        if name not in by_name:
            raise UsageError(f"{name!r} is no flag here. {choose_from(name, by_name)}")
        if by_name[name].is_switch and joined:
            raise UsageError(f"{name} takes no value. Leave out ={value}.")
        if not by_name[name].is_switch and not joined:
            if not rest or rest[0].startswith("--"):
                raise UsageError(f"{name} is a flag with a value. Write the value after it.")
            value = rest.pop(0)
        given.setdefault(name, []).append(value)
    return others, given


def _dealt(arguments: Sequence[Argument], words: Sequence[str]) -> Placed | None:
    """The words of each of these arguments, if the numbers agree."""
    spare = len(words) - sum(len(argument.slots) for argument in arguments)
    if spare < 0 or (spare and not any(argument.repeats for argument in arguments)):
        return None
    placed, start = [], 0
    for argument in arguments:
        end = start + len(argument.slots) + (spare if argument.repeats else 0)
        placed.append((argument, list(words[start:end])))
        start = end
    return placed


def _agreement(placed: Placed) -> int:
    return sum(
        1 if words[k] == literal else -1
        for argument, words in placed
        for k, literal in argument.literals.items()
    )


def _place(arguments: Sequence[Argument], words: Sequence[str]) -> Placed | None:
    """The number of words decides which optional arguments are there, and then the literals."""
    optional = [argument for argument in arguments if argument.optional]
    choices = (
        chosen for size in range(len(optional) + 1) for chosen in combinations(optional, size)
    )
    ways = (_dealt([a for a in arguments if not a.optional or a in c], words) for c in choices)
    return max((way for way in ways if way is not None), key=_agreement, default=None)


@dataclass(frozen=True)
class Typed:
    """A command as it was typed. Its flags are known and its words are of the right number."""

    command: Command
    words: Sequence[str]
    _arguments: Placed
    _flags: dict[str, list[str]]

    @staticmethod
    def parse(words: Sequence[str], commands: Mapping[str, Command]) -> "Typed":
        command = find(words, commands)
        others, flags = _split_flags(command.flags, words[len(command.name.split()) :])
        if (placed := _place(command.arguments, others)) is None:
            forms = (c for name, c in commands.items() if name.split()[0] == words[0])
            usage = "".join(f"\n  DATABASE {form.synopsis}" for form in forms)
            raise UsageError(f"`{' '.join(words)}` has the wrong number of words. Usage:{usage}")
        return Typed(command, words, placed, flags)

    def values(self) -> dict[str, Any]:
        values = {}
        for argument, words in self._arguments:
            for k, literal in argument.literals.items():
                if words[k] != literal:
                    raise UsageError(
                        f"`{self.command.name}` does not take {words[k]!r} there. Write {literal}."
                    )
            values[argument.keyword] = argument.kind.read(argument.keyword.replace("_", " "), words)
        for flag in self.command.flags:
            if flag.name in self._flags:
                values[flag.keyword] = flag.kind.read(
                    f"value of {flag.name}", self._flags[flag.name]
                )
        return values


def checked(command: Command, values: Mapping[str, Any]) -> dict[str, Any]:
    """A Python call's arguments, each checked by its kind. None stands for one that is left out."""
    parameters = {parameter.keyword: parameter for parameter in command.parameters}
    kept = {}
    for keyword, value in values.items():
        parameter = parameters[keyword]
        required = isinstance(parameter, Argument) and not parameter.optional
        if required or value is not None:
            kept[keyword] = parameter.kind.check(keyword, value)
    return kept


def spelled(command: Command, values: Mapping[str, Any]) -> list[str]:
    """The words that would have given these values."""
    words = command.name.split()
    for parameter in command.parameters:
        value = values.get(parameter.keyword)
        if value is None or (isinstance(value, int | float | str) and value == parameter.default):
            continue
        written = parameter.kind.write(value)
        if isinstance(parameter, Argument):
            words += [*parameter.literals.values(), *written]
        elif parameter.is_switch:
            words.append(parameter.name)
        else:
            words += [f"{parameter.name}={word}" for word in written]
    return words
