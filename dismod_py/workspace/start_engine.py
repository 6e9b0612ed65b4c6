"""Loads the compiled kernels, once a command has found its input sound."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dismod_py.common.numbers import parse_threads
from dismod_py.engine.threads import Workers
from dismod_py.inputs.options import Options
from dismod_py.workspace.interrupt import heeding_interrupts
from dismod_py.workspace.reporter import Reporter

if TYPE_CHECKING:
    from dismod_py.engine.fitting.outer import Settings

_COMPILING = "Compiling the kernels for this machine. This takes under a minute, and happens once."


def _threads_from_environment() -> int | None:
    text = os.environ.get("DISMODPY_THREADS")
    return parse_threads("DISMODPY_THREADS", text) if text else None


def solver_settings(options: Options, barrier: float | None = None) -> "Settings":
    from dismod_py.engine.fitting.outer import Settings

    return Settings(
        options.tolerance_fixed,
        options.tolerance_random,
        options.max_num_iter_fixed,
        options.max_num_iter_random,
        options.limited_memory_max_history_fixed,
        barrier,
    )


@contextmanager
def start_engine(reporter: Reporter, threads: int | None) -> Iterator[Workers]:
    with heeding_interrupts():
        from dismod_py.engine.kernels.compiler import on_first_compilation

        with (
            on_first_compilation(lambda: reporter.waiting(_COMPILING)),
            Workers(threads or _threads_from_environment()) as workers,
        ):
            yield workers
