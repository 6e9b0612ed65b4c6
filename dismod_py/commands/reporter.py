"""How a command talks to whoever runs it."""

from dismod_py.errors import Fault


class Reporter:
    """Says nothing. The command line and the Python calls each override what they need."""

    def note(self, text: str) -> None:
        """Progress, for a person who is watching."""

    def compiling(self, text: str) -> None:
        """The reason for a long wait."""
        self.note(text)

    def warning(self, fault: Fault, from_optimiser: bool, hushed: bool) -> None:
        """A warning that has been logged. `hushed`: warn_on_stderr asks not to print it."""
