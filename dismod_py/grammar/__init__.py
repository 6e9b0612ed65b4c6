"""The commands' words: how many each takes, and what they mean."""

from dismod_py.grammar import cascade, check, core, mslt, reports, sheets

COMMANDS = {
    **sheets.COMMANDS,
    **core.COMMANDS,
    **check.COMMANDS,
    **reports.COMMANDS,
    **cascade.COMMANDS,
    **mslt.COMMANDS,
}
