"""What all commands share: the log, and one all-or-nothing write at the end."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from dataclasses import dataclass
from typing import Any, NoReturn

from dismod_py.common.errors import DismodError, Fault, StorageError
from dismod_py.storage import log
from dismod_py.storage.connection import Database, created_if_missing
from dismod_py.storage.named_copies import NAMED_COPIES
from dismod_py.storage.schema import TABLES
from dismod_py.workspace.reporter import Reporter

_WAIT_TO_LOG_AN_ERROR = 2.0


class Session:
    """One run of one command. Changes are queued, and written together when it ends."""

    def __init__(self, database: Database, reporter: Reporter, threads: int | None) -> None:
        self.database, self.reporter, self.threads = database, reporter, threads
        self._changes: list[Callable[[], object]] = []
        self._guards: list[Callable[[], str | None]] = []
        self._warnings: list[tuple[Fault, bool, bool]] = []
        self._version: int | None = None
        self._begin_id = 0
        self._keep_changes = False
        self.resources = ExitStack()
        """Closed when the command has ended."""
        self.began = int(time.time())
        """The unix_time of the log's `begin` row."""

    @contextmanager
    def reading(self) -> Iterator[None]:
        with self.database.reading():
            self._version = self._version or self.database.version()
            yield

    def guard(self, changed: Callable[[], str | None]) -> None:
        """Refuse to write if `changed` names a table that is no longer as it was read."""
        self._guards.append(changed)

    def change(self, action: Callable[[], object]) -> None:
        self._changes.append(action)

    def drop(self, name: str) -> None:
        if name in NAMED_COPIES:
            self.change(lambda: NAMED_COPIES[name].empty(self.database))
        self.change(lambda: self.database.drop(name))

    def show_with_names(
        self, name: str, ids: Sequence[int], names: Mapping[str, Sequence[Any]]
    ) -> None:
        """Give a table that has just been queued its view."""
        self.change(lambda: NAMED_COPIES[name].create(self.database, ids, names))

    def replace_rows(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        """Each row starts with its id."""
        self.change(lambda: self.database.replace(TABLES[name], rows))

    def replace(self, name: str, *columns: Sequence[Any]) -> None:
        """The columns come in the schema's order, without the id."""
        self.replace_rows(name, zip(range(len(columns[0])), *columns, strict=True))

    def warn(self, fault: Fault, from_optimiser: bool = False, hushed: bool = False) -> None:
        self._warnings.append((fault, from_optimiser, hushed))

    @property
    def warnings(self) -> list[Fault]:
        return [fault for fault, _, _ in self._warnings]

    def keep_changes_despite(self, error: DismodError) -> NoReturn:
        """End with an error, but write what is queued."""
        self._keep_changes = True
        raise error

    def _begin(self, words: str) -> None:
        with self.database.writing():
            self._begin_id = log.append(
                self.database, "command", Fault(f"begin {words}"), self.began
            )

    def _refuse_if_overtaken(self) -> None:
        if self._version is None or self._version == self.database.version():
            return
        changed = next(filter(None, (guard() for guard in self._guards)), None)
        if changed or log.init_ended_after(self.database, self._begin_id):
            what = f"changed the {changed} table" if changed else "ran init"
            message = (
                f"Another process {what} while this command was running, so its result belongs "
                "to a different model and was not written. Run the command again."
            )
            raise StorageError(Fault(message, changed))

    def _log(self, message_type: str, last: Fault) -> None:
        for fault, _, _ in self._warnings:
            log.append(self.database, "warning", fault)
        log.append(self.database, message_type, last)

    def commit(self, change: Callable[[], object]) -> None:
        """Make one change now, in a transaction of its own, unless the model has changed."""
        with self.database.writing():
            self._refuse_if_overtaken()
            change()
            self._version = self.database.version()

    def _end(self, message_type: str, last: Fault) -> None:
        with self.database.writing():
            self._refuse_if_overtaken()
            for change in self._changes:
                change()
            self._log(message_type, last)

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, DismodError):
            fault = error.faults[0]
        else:
            fault = Fault("Interrupted." if isinstance(error, KeyboardInterrupt) else repr(error))
        if self._keep_changes:
            self._end("error", fault)
            return
        # The error may be that nothing can be written.
        with suppress(StorageError), self.database.writing(_WAIT_TO_LOG_AN_ERROR):
            self._log("error", fault)

    @classmethod
    @contextmanager
    def read_only(
        cls, path: str | os.PathLike[str], reporter: Reporter, threads: int | None = None
    ) -> Iterator["Session"]:
        """Nothing is logged, and queued changes are never made."""
        with closing(Database(path, read_only=True)) as database:
            session = cls(database, reporter, threads)
            try:
                yield session
            finally:
                session._close()

    def _close(self) -> None:
        self.resources.close()
        for warning in self._warnings:
            self.reporter.warning(*warning)

    @classmethod
    @contextmanager
    def open(
        cls,
        path: str | os.PathLike[str],
        words: Sequence[str],
        reporter: Reporter,
        threads: int | None = None,
        create: bool = False,
    ) -> Iterator["Session"]:
        """`words` are the command and its arguments, as the log should show them."""
        with (
            created_if_missing(path) if create else nullcontext(),
            closing(Database(path)) as database,
        ):
            session = cls(database, reporter, threads)
            session._begin(" ".join(words))
            try:
                yield session
                session._end("command", Fault(" ".join(["end", *words])))
            except BaseException as error:
                session._fail(error)
                raise
            finally:
                session._close()


@dataclass(frozen=True)
class Call:
    """Who runs a command, on which database."""

    database: str
    reporter: Reporter
    threads: int | None = None
    implied_init: bool = True  # whether the tools may run `init` if it never ran
    words: Sequence[str] = ()  # the command and its arguments, as the log should show them

    def session(self, *words: str, create: bool = False) -> AbstractContextManager[Session]:
        return Session.open(self.database, words, self.reporter, self.threads, create)
