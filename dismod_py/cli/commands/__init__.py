"""The commands' words: how many each takes, and what they mean."""

from dismod_py.cli.commands import cascade, check, core, mslt, reports, sheets

COMMANDS = {
    **sheets.COMMANDS,
    **core.COMMANDS,
    **check.COMMANDS,
    **reports.COMMANDS,
    **cascade.COMMANDS,
    **mslt.COMMANDS,
}
