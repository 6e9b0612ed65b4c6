"""Runs the program in real processes, to which things happen at chosen moments.

Each process is forked from a server that has loaded the libraries, so it starts in milliseconds.
A moment is a count of SQL statements, an iteration or a file size, and so does not depend on speed.
The processes run in a locale of ASCII alone, for files and for the console.
"""

import importlib
import io
import itertools
import json
import os
import signal
import sqlite3
import subprocess
import sys
import traceback
from contextlib import contextmanager, nullcontext, redirect_stderr
from functools import partial
from pathlib import Path

from dismod_py.cli.program import main
from dismod_py.engine.fitting.fit import Fitter
from dismod_py.storage import connection

_ENVIRONMENT = {
    "PYTHONPATH": str(Path(__file__).parents[1]),
    "OPENBLAS_NUM_THREADS": "1",
    "DISMODPY_THREADS": "1",
    "LC_ALL": "C",
    "PYTHONUTF8": "0",
    "PYTHONIOENCODING": "",
}


class Launcher:
    def __init__(self, folder, warm_up):
        """`warm_up` are lines that are run in `folder`, and load all that the later ones need."""
        self._folder, self._count = folder, 0
        self._server = subprocess.Popen(
            [sys.executable, __file__, *warm_up],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | _ENVIRONMENT,
            start_new_session=True,
        )

    def close(self):
        os.killpg(self._server.pid, signal.SIGKILL)  # with any child that a failed test left
        self._server.communicate()

    def _ask(self, **request):
        print(json.dumps(request), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def start(self, folder, line, **mishaps):
        """See `_child` for the mishaps."""
        self._count += 1
        notes = self._folder / f"process-{self._count}"
        pid = self._ask(folder=str(folder), line=line, notes=str(notes), **mishaps)
        return Process(self._ask, pid, notes)

    def run(self, folder, line, **mishaps):
        return self.start(folder, line, **mishaps).wait()


class Process:
    def __init__(self, ask, pid, notes):
        self._ask, self.pid, self._notes = ask, pid, notes

    def wait(self):
        """Until it ends, or pauses. `status` is then the exit status, or minus the signal."""
        self.status = self._ask(wait=self.pid)
        return self

    def resume(self, *signals):
        for number in (*signals, signal.SIGCONT):
            os.kill(self.pid, number)
        return self

    @property
    def printed(self):
        return self._notes.with_suffix(".err").read_text()

    @property
    def statements(self):
        """The first word of each statement that was begun."""
        return self._notes.with_suffix(".sql").read_text().split()

    @property
    def iterations(self):
        return len(self._notes.with_suffix(".fit").read_text())


@contextmanager
def _filling_disk(room, fatal):
    """Yields the function that fills it. What is printed on stderr meanwhile is written after."""
    import resource  # which Windows lacks

    usual, printed = resource.getrlimit(resource.RLIMIT_FSIZE), io.StringIO()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL if fatal else signal.SIG_IGN)
    sys.dont_write_bytecode = True
    try:
        with redirect_stderr(printed):
            yield partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, usual[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        print(printed.getvalue(), end="", file=sys.stderr, flush=True)


def _watch_statements(record, signals, after_commit):
    count = itertools.count()

    class Watched(sqlite3.Connection):
        def execute(self, statement, *parameters):
            if signals and statement == "begin exclusive":
                # As with a large result, changes then reach the file before the commit.
                super().execute("pragma cache_size = 1")
            print(statement.split()[0], file=record)
            if number := signals.get(next(count)):
                signal.raise_signal(number)
            cursor = super().execute(statement, *parameters)
            if statement == "commit" and after_commit:
                after_commit()
            return cursor

        def commit(self):
            if self.in_transaction:
                self.execute("commit")

    sqlite3.connect = partial(sqlite3.connect, factory=Watched)


def on_each_iteration(action, patch=setattr):
    """Have every fit call `action` too, with each row of its trace."""
    fit = Fitter.fit

    def watched(fitter, start, scale, watch=lambda row: None):
        return fit(fitter, start, scale, lambda row: (action(row), watch(row)))

    patch(Fitter, "fit", watched)


def _watch_iterations(notes, pause):
    record = notes.with_suffix(".fit").open("wb", buffering=0)

    def count_and_pause(row):
        record.write(b".")
        if pause and record.tell() == 2:
            os.kill(os.getpid(), signal.SIGSTOP)

    on_each_iteration(count_and_pause)


def _child(
    folder, line, notes, signals=(), pause=False, room=None, logged=True, fatal=False, patience=60
):
    """`signals` are pairs: the index of a statement, and a signal that comes before it. `pause`
    stops a fit in its second iteration. No file can be written beyond `room` bytes, though if the
    command is `logged` it may write its `begin` row first; if `fatal`, the attempt kills the
    process. `patience` is the number of seconds to wait for a lock."""
    notes = Path(notes)
    os.dup2(os.open(notes.with_suffix(".err"), os.O_WRONLY | os.O_CREAT), 2)
    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.alarm(300)  # so that no test hangs
    connection.LOCK_WAIT_SECONDS = patience
    with _filling_disk(room, fatal) if room else nullcontext() as fill_disk:
        record = io.StringIO() if room else notes.with_suffix(".sql").open("w", buffering=1)
        _watch_statements(record, dict(signals), fill_disk)
        _watch_iterations(notes, pause)
        if room and not logged:
            fill_disk()
        return main(line.split())


def _serve():
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    for line in sys.argv[1:]:
        main(line.split())
    # A fork would lack the threads that these start once they are used.
    for library in ("nutpie.compiled_pyfunc", "pyarrow.parquet"):
        importlib.import_module(library)
    for request in map(json.loads, sys.stdin):
        if "wait" in request:
            status = os.waitpid(request["wait"], os.WUNTRACED)[1]
            reply = "paused" if os.WIFSTOPPED(status) else os.waitstatus_to_exitcode(status)
        elif not (reply := os.fork()):
            try:
                os._exit(_child(**request))
            finally:
                traceback.print_exc()
                os._exit(70)
        print(json.dumps(reply), file=replies)


if __name__ == "__main__":
    _serve()
