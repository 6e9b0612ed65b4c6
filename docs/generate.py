"""Write the reference pages that come from the code."""

from pathlib import Path

from dismod_py.cli import help_text
from dismod_py.command_table.catalogue import COMMANDS

if __name__ == "__main__":
    page = Path(__file__).parent / "reference/commands.md"
    page.write_text(help_text.reference(COMMANDS), encoding="utf-8", newline="\n")
