"""How a command talks to whoever runs it."""

import io
import sys
from collections.abc import Iterable
from typing import TypeVar

from dismod_py.common.errors import Fault

Item = TypeVar("Item")


class Reporter:
    """Progress on stderr if `live`. The command line and the Python calls each add warnings."""

    def __init__(self, live: bool = False) -> None:
        self._live = live

    def note(self, text: str) -> None:
        if self._live:
            print(text, file=sys.stderr, flush=True)

    def output(self, text: str) -> None:
        """What an option asks to have on stdout. A reader that has gone does not stop the work."""
        try:
            print(text, flush=True)
        except OSError:
            sys.stdout = io.StringIO()

    def counting(self, items: Iterable[Item], total: int, what: str) -> Iterable[Item]:
        """The items, with a progress bar."""
        if not self._live:
            return items
        from tqdm import tqdm

        return tqdm(items, what, total, file=sys.stderr)

    def waiting(self, text: str) -> None:
        """The reason for a long wait."""
        self.note(text)

    def announce(self, text: str) -> None:
        """Shown even where progress is not: a wait that only the user can end."""
        print(f"dismodpy: {text}", file=sys.stderr, flush=True)

    def warning(self, fault: Fault, from_optimiser: bool, hushed: bool) -> None:
        """A warning that has been logged. `hushed`: warn_on_stderr asks not to print it."""
