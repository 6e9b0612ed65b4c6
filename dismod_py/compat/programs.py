"""The programs `dismod_at`, `dismod-at` and `dismodat.py`."""

import sys
from pathlib import Path

from dismod_py.cli import program as cli
from dismod_py.command_table import tool_commands
from dismod_py.workspace.reporter import Reporter

_VERSION = "dismod_at-2026.7.2"


def dismod_at() -> int:
    return cli.run_program(cli.Program("dismod_at", _VERSION, summarises=False), sys.argv[1:])


def main() -> int:
    """Run the tool that sys.argv names, as the program `dismod-at` does.

    The tools are db2csv, csv2db, perturb, modify and the plots. A failure is a SystemExit.

    Returns:
        The exit status, 0.

    Example:
        >>> dismod_py.init("example.db")
        >>> import sys
        >>> sys.argv = ["dismod-at", "example.db", "db2csv"]
        >>> dismod_py.main()
        dismod-at: OK
        0
    """
    words = sys.argv[1:]
    tools = {command.name: command for command in tool_commands.COMMANDS}
    program = cli.Program(
        "dismod_at", _VERSION, tools, joins=False, implied_init=False, summarises=False
    )
    status = cli.run_program(program, words)
    if status:
        sys.exit(status)
    if len(words) > 1:
        Reporter().output(f"{Path(sys.argv[0]).name}: OK")
    return 0


def dismodat_py() -> None:
    main()
    if len(sys.argv) > 2:
        Reporter().output("dismodat.py: OK")
