"""How a command talks to whoever runs it."""

import io
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import TypeVar

from dismod_py.common.errors import Fault

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0  # a step without a count shows nothing if it is over by then
_REFRESH_SECONDS = 0.2


@dataclass(eq=False)
class _Step:
    what: str
    total: int | None
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    def advance(self, count: int) -> None:
        self.done += count

    def line(self) -> str:
        from tqdm import tqdm

        seconds, width = time.monotonic() - self.began, shutil.get_terminal_size().columns - 1
        if self.total is None:
            return f"{self.what}: {tqdm.format_interval(seconds)}"[:width]
        return tqdm.format_meter(self.done, self.total, seconds, width, self.what, ascii=True)


class _StatusLine:
    """The last line of stderr, which a thread keeps rewriting with the innermost running step."""

    def __init__(self) -> None:
        self._steps: list[_Step] = []
        self._lock, self._width, self._last_message = threading.RLock(), 0, 0.0

    def _write(self, text: str, end: str = "") -> None:
        if text or self._width:
            with suppress(OSError, ValueError):  # a terminal that has gone does not stop the work
                print(f"\r{'':{self._width}}\r{text}", end=end, file=sys.stderr, flush=True)
        self._width = 0 if end else len(text)

    @contextmanager
    def cleared(self) -> Iterator[None]:
        """For printing something else."""
        with self._lock:
            self._write("")
            self._last_message = time.monotonic()
            yield

    def _keep_showing(self, ended: threading.Event) -> None:
        while not ended.wait(_REFRESH_SECONDS):
            with self._lock:
                steps = self._steps
                if steps and time.monotonic() > (
                    max(steps[0].began, self._last_message) + _QUIET_SECONDS
                ):
                    self._write(steps[-1].line())

    @contextmanager
    def showing(self, step: _Step) -> Iterator[None]:
        ended = threading.Event()
        with self._lock:
            if not self._steps:
                threading.Thread(target=self._keep_showing, args=[ended], daemon=True).start()
            self._steps.append(step)
        try:
            yield
        finally:
            with self._lock:
                ended.set()
                self._steps.remove(step)
                if step.total is None:
                    self._write("")
                else:
                    self._write(step.line(), end="\n")


class Reporter:
    """Progress on stderr if `live`. The command line and the Python calls each add warnings."""

    def __init__(self, live: bool = False) -> None:
        self._live, self._status = live, _StatusLine()

    def note(self, text: str) -> None:
        if self._live:
            with self._status.cleared():
                print(text, file=sys.stderr, flush=True)

    def output(self, text: str) -> None:
        """Print on stdout, whatever letters it lacks. A reader that has gone does not stop us."""
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        try:
            with self._status.cleared():
                print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
        except OSError:
            sys.stdout = io.StringIO()

    def summary(self, text: str) -> None:
        """How a command ended. The program prints it even where it shows no progress."""
        self.note(text)

    def clear_for_printing(self) -> AbstractContextManager[None]:
        return self._status.cleared()

    @contextmanager
    def progress(self, what: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Show that a step is running: as a bar if it has a `total`, else by its elapsed time.

        Yields a function that takes how many more of the total are done. Steps may be nested.
        """
        step = _Step(what, total)
        with self._status.showing(step) if self._live else nullcontext():
            yield step.advance

    def counting(self, items: Iterable[Item], total: int, what: str) -> Iterator[Item]:
        """The items, with a progress bar."""
        with self.progress(what, total) as advance:
            for item in items:
                yield item
                advance(1)

    def waiting(self, text: str) -> None:
        """The reason for a long wait."""
        self.note(text)

    def announce(self, text: str) -> None:
        """Shown even where progress is not: a wait that only the user can end."""
        with self._status.cleared():
            print(f"dismodpy: {text}", file=sys.stderr, flush=True)

    def warning(self, fault: Fault, from_optimiser: bool, hushed: bool) -> None:
        """A warning that has been logged. `hushed`: warn_on_stderr asks not to print it."""
