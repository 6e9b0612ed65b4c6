"""The words of `report` and `export`."""

from dismod_py.grammar.words import Command

COMMANDS: dict[str, Command] = {}
