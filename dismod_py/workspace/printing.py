"""Text that holds users' names, for a stream that may not have their letters."""

import sys

from dismod_py.workspace.reporter import Reporter


def print_names(reporter: Reporter, text: str) -> None:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    reporter.output(text.encode(encoding, "backslashreplace").decode(encoding))
