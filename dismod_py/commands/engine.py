"""Loads the compiled kernels, once a command has found its input sound."""

from collections.abc import Iterator
from contextlib import contextmanager

from dismod_py.commands.session import Session
from dismod_py.estimate.workers import Workers

_COMPILING = "Compiling the kernels for this machine. This takes under a minute, and happens once."


@contextmanager
def start_engine(session: Session) -> Iterator[Workers]:
    from dismod_py.kernels.compiler import on_first_compilation

    with (
        on_first_compilation(lambda: session.reporter.compiling(_COMPILING)),
        Workers(session.threads) as workers,
    ):
        yield workers
