"""What the Python calls share: checks of arguments, and warnings in place of printed text."""

import operator
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from dismod_py.common.errors import ConvergenceWarning, DismodWarning, Fault, UsageError
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session

DatabasePath = str | os.PathLike[str]


class Caller(Reporter):
    def __init__(self, progress: bool) -> None:
        super().__init__(live=progress)
        self.warnings: list[DismodWarning] = []

    def waiting(self, text: str) -> None:
        self.announce(text)

    def warning(self, fault: Fault, from_optimiser: bool, hushed: bool) -> None:
        if not hushed:
            self.warnings.append((ConvergenceWarning if from_optimiser else DismodWarning)(fault))


def checked_count(name: str, value: int, least: int = 0) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise UsageError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return operator.index(value)


def optional_count(name: str, value: int | None, least: int = 0) -> int | None:
    return None if value is None else checked_count(name, value, least)


def checked_threads(threads: int | None) -> int | None:
    return optional_count("threads", threads, 1)


@contextmanager
def logged_session(
    database: DatabasePath,
    *words: object,
    threads: int | None = None,
    progress: bool = False,
    create: bool = False,
) -> Iterator[Session]:
    caller = Caller(progress)
    typed = [str(word) for word in words if word is not None]
    with Session.open(database, typed, caller, checked_threads(threads), create) as session:
        yield session
    for warning in caller.warnings:
        warnings.warn(warning, stacklevel=4)
