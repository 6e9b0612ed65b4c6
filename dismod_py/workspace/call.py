"""Who runs a command, on which database."""

from contextlib import AbstractContextManager
from dataclasses import dataclass

from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session


@dataclass(frozen=True)
class Call:
    database: str
    reporter: Reporter
    threads: int | None = None
    implied_init: bool = True  # whether the tools may run `init` if it never ran

    def session(self, *words: str, create: bool = False) -> AbstractContextManager[Session]:
        return Session.open(self.database, words, self.reporter, self.threads, create)
