"""The table of commands in words: for --help, and as the manual's command reference."""

import textwrap
from collections.abc import Iterable, Mapping

from dismod_py.command_table.entry import COUNT, Argument, Command, Flag, Group, switch

THREADS = Flag(
    "--threads N",
    "use N threads; results do not depend on it",
    COUNT,
    otherwise="the environment variable `DISMODPY_THREADS`, or one for each core",
)
QUIET = switch("--quiet", "show no progress, and no summary of a fit")
PROGRAM_FLAGS = (
    THREADS,
    QUIET,
    switch("--version", "print the version"),
    switch("--help", "print this text; after a command, explain that command"),
)
_WIDTH = 100
_WIDEST_COLUMN = 28


def _default(parameter: Argument | Flag) -> str:
    if isinstance(parameter, Argument) and not parameter.optional:
        return "required"
    if parameter.otherwise:
        return parameter.otherwise
    if parameter.default is False:
        return "off"
    return "none" if parameter.default in (None, ()) else str(parameter.default)


def _sentence(summary: str) -> str:
    return f"{summary[0].upper()}{summary[1:]}."


def _wrapped(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text.replace("`", ""),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _two_columns(rows: Iterable[tuple[str, str]], width: int) -> list[str]:
    lines, margin = [], " " * (width + 4)
    for left, right in rows:
        if len(left) > width:
            lines += [f"  {left}", _wrapped(right, margin, margin)]
        else:
            lines.append(_wrapped(right, f"  {left:{width}}  ", margin))
    return lines


def _described(parameters: Iterable[Argument | Flag]) -> list[str]:
    rows = [
        (
            p.usage,
            p.meaning if _default(p) == "required" else f"{p.meaning} (default: {_default(p)})",
        )
        for p in parameters
    ]
    return _two_columns(rows, min(max(len(usage) for usage, _ in rows), _WIDEST_COLUMN))


def overview(program: str, commands: Mapping[str, Command], joins: bool) -> str:
    lines = [f"Usage: {program} [FLAGS] DATABASE COMMAND{' [+ COMMAND ...]' if joins else ''}"]
    width = max(map(len, commands))
    for group in Group:
        if rows := [(c.name, c.summary) for c in commands.values() if c.group is group]:
            lines += ["", f"{group.value}:", *_two_columns(rows, width)]
    flags = _two_columns(((flag.usage, flag.meaning) for flag in PROGRAM_FLAGS), width)
    hint = f"`{program} COMMAND --help` gives a command's arguments and flags, and an example."
    return "\n".join([*lines, "", "Flags:", *flags, "", hint])


def explanation(program: str, command: Command) -> str:
    arguments = [argument.synopsis for argument in command.arguments]
    usage = [program, "DATABASE", command.name, *arguments, "[FLAGS]"]
    lines = [_wrapped(" ".join(usage), "Usage: ", "    ")]
    for paragraph in f"{_sentence(command.summary)} {command.details}".split("\n\n"):
        lines += ["", _wrapped(paragraph)]
    if command.arguments:
        lines += ["", "Arguments:", *_described(command.arguments)]
    lines += ["", "Flags:", *_described([*command.flags, THREADS, QUIET])]
    lines += ["", "Example:", f"  {program} {command.example}"]
    if command.manual:
        lines += ["", f"The manual says more in docs/{command.manual}."]
    return "\n".join(lines)


def _markdown_table(heading: str, parameters: Iterable[Argument | Flag]) -> str:
    rows = []
    for parameter in parameters:
        # A code span cannot hold the bar of a table.
        usage = " or ".join(f"`{part}`" for part in parameter.usage.split("|"))
        rows.append(f"| {usage} | {parameter.meaning} | {_default(parameter)} |")
    return "\n".join([f"| {heading} | Meaning | Default |", "|---|---|---|", *rows])


def _markdown_section(command: Command) -> list[str]:
    more = f" [The manual says more.](../{command.manual})" if command.manual else ""
    blocks = [
        f"### {command.name}",
        f"    {command.synopsis}",
        f"{_sentence(command.summary)} {command.details}".strip() + more,
    ]
    if command.parameters:
        blocks.append(_markdown_table("Argument", command.parameters))
    return [*blocks, f"Example: `dismodpy {command.example}`"]


def reference(commands: Mapping[str, Command]) -> str:
    """The page docs/reference/commands.md."""
    blocks = [
        "# Commands",
        "<!-- Generated from the table of commands by `python dev.py docs`; do not edit. -->",
        "    dismodpy [FLAGS] DATABASE COMMAND [+ COMMAND ...]",
        "`+` joins commands in one process. Each is logged and saved by itself, and the first "
        "[error](errors.md) stops the rest. The flags below go before the database or after a "
        "command, and apply to the whole line. In the place of free text, such as an option's "
        "value or a title, they are taken as that text. Progress goes to standard error, and only "
        "when that is a terminal.",
        _markdown_table("Flag", PROGRAM_FLAGS),
    ]
    for group in Group:
        blocks.append(f"## {group.value}")
        for command in commands.values():
            if command.group is group:
                blocks += _markdown_section(command)
    return "\n\n".join(blocks) + "\n"
