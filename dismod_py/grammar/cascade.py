"""The words of `cascade`."""

from dismod_py.grammar.words import Command

COMMANDS: dict[str, Command] = {}
