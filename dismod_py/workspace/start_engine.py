"""Loads the compiled kernels, once a command has found its input sound."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from dismod_py.common.numbers import parse_threads
from dismod_py.engine.threads import Workers
from dismod_py.workspace.interrupt import heeding_interrupts
from dismod_py.workspace.reporter import Reporter

_COMPILING = "Compiling the kernels for this machine. This takes about a minute, and happens once."


def _threads_from_environment() -> int | None:
    text = os.environ.get("DISMODPY_THREADS")
    return parse_threads("DISMODPY_THREADS", text) if text else None


@contextmanager
def start_engine(reporter: Reporter, threads: int | None) -> Iterator[Workers]:
    with heeding_interrupts():
        from dismod_py.engine.kernels.compiler import on_first_compilation

        with (
            on_first_compilation(lambda: reporter.waiting(_COMPILING)),
            Workers(threads or _threads_from_environment()) as workers,
        ):
            yield workers
