"""Every command by its name, in the order in which the help lists them."""

from dismod_py.command_table import (
    cascade_commands,
    estimate_commands,
    fit_commands,
    import_commands,
    mslt_commands,
    result_commands,
    tool_commands,
)
from dismod_py.command_table.entry import Command, Group

_ALL = [
    *import_commands.COMMANDS,
    *estimate_commands.COMMANDS,
    *result_commands.COMMANDS,
    *fit_commands.COMMANDS,
    *cascade_commands.COMMANDS,
    *mslt_commands.COMMANDS,
    *tool_commands.COMMANDS,
]

COMMANDS: dict[str, Command] = {
    command.name: command for group in Group for command in _ALL if command.group is group
}
