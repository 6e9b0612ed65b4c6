"""Runs the program in real processes, to which things happen at chosen moments.

Each process is forked from a server that has loaded the libraries, so it starts in milliseconds.
A moment is a count of SQL statements, an iteration or a file size, and so does not depend on speed.
"""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import traceback
from functools import partial
from pathlib import Path

from dismod_py.cli.program import main
from dismod_py.engine.fitting.fit import Fitter
from dismod_py.storage import connection


class Launcher:
    def __init__(self, folder, warm_up):
        """`warm_up` are the words of commands that load all that the later ones need."""
        self._folder, self._count = folder, 0
        root = str(Path(__file__).parents[1])
        self._server = subprocess.Popen(
            [sys.executable, __file__, *map(str, warm_up)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ
            | {"PYTHONPATH": root, "OPENBLAS_NUM_THREADS": "1", "DISMODPY_THREADS": "1"},
            start_new_session=True,
        )

    def close(self):
        os.killpg(self._server.pid, signal.SIGKILL)  # with any child that a failed test left
        self._server.communicate()

    def _ask(self, **request):
        print(json.dumps(request), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def start(self, path, line, **mishaps):
        """See `_child` for the mishaps."""
        self._count += 1
        notes = self._folder / f"process-{self._count}"
        pid = self._ask(path=str(path), line=line, notes=str(notes), **mishaps)
        return Process(self._ask, pid, notes)

    def run(self, path, line, **mishaps):
        return self.start(path, line, **mishaps).wait()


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


def _fill_disk(room, fatal):
    import resource  # which Windows lacks

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL if fatal else signal.SIG_IGN)


def _watch_statements(notes, signal_at, room, fatal):
    record, seen = notes.with_suffix(".sql").open("w", buffering=1), []

    class Watched(sqlite3.Connection):
        def execute(self, statement, *parameters):
            if signal_at and statement == "begin exclusive":
                # As with a large result, changes then reach the file before the commit.
                super().execute("pragma cache_size = 1")
            if room and seen.count("begin exclusive") == 1 and statement == "begin exclusive":
                _fill_disk(room, fatal)
            seen.append(statement)
            print(statement.split()[0], file=record)
            if signal_at and len(seen) - 1 == signal_at[1]:
                signal.raise_signal(signal_at[0])
            return super().execute(statement, *parameters)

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


def _child(path, line, notes, signal_at=None, pause=False, room=None, fatal=False, patience=60):
    """`signal_at` is a signal, and the index of the statement before which it comes. `pause` stops
    a fit in its second iteration. Once the results are being written, no file can be written
    beyond `room` bytes, and if `fatal` the attempt kills the process. `patience` is the number of
    seconds to wait for a lock."""
    notes = Path(notes)
    os.dup2(os.open(notes.with_suffix(".err"), os.O_WRONLY | os.O_CREAT), 2)
    os.chdir(Path(path).parent)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.alarm(300)  # so that no test hangs
    _watch_statements(notes, signal_at, room, fatal)
    _watch_iterations(notes, pause)
    connection.LOCK_WAIT_SECONDS = patience
    sys.argv[1:] = [path, *line.split()]
    return main()


def _serve():
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    main(sys.argv[1:])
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
