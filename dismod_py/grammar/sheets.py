"""The words of `import` and `expand`."""

from dismod_py.grammar.words import Command

COMMANDS: dict[str, Command] = {}
