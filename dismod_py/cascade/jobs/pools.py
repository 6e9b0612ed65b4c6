"""Where jobs run: in this process, in others on this machine, or on a dask cluster."""

import os
import signal
import threading
import traceback
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection, wait
from queue import SimpleQueue
from typing import Protocol

from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, Job
from dismod_py.cascade.jobs.job import Outcome, run_job
from dismod_py.common.arrays import Floats
from dismod_py.common.errors import DismodError

_MAX_LOSSES = 3
_MOST_ON_WINDOWS = 61  # it can wait for only so many pipes at once

Task = tuple[Job, Floats | None]  # with what its parent hands down


class Pool(Protocol):
    def submit(self, job: Job, handed: Floats | None) -> None: ...

    def outcomes(self) -> Iterator[tuple[Job, Outcome]]:
        """As jobs end, those that are submitted meanwhile included, until none is left."""

    def close(self) -> None: ...


def lost(study: CascadeInputs, job: Job) -> DismodError:
    return DismodError(
        f"The workers that ran the node {study.names[job.node]!r} kept dying. If they lack memory, "
        "use fewer of them, or --max-rows. The finished nodes are kept: run the command again."
    )


def _serve(study: CascadeInputs, client: Connection) -> None:
    """A worker's life. It ends when the pipe closes, which every system sees to if the client is
    killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the client, which stops the rest
    tasks: SimpleQueue[Task] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(client.recv())
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        reply: Outcome | Exception
        try:
            reply = run_job(study, *tasks.get())
        except Exception as error:
            error.add_note(f"In a worker: {traceback.format_exc()}")
            reply = error
        with suppress(OSError):
            client.send(reply)


class _Worker:
    """A process with a pipe of its own, so that its death at any moment harms no other.

    The executors of loky and of Python share one pipe. loky's also needs psutil or pgrep to stop
    its workers. Its processes serve here, since they do not run the user's script a second time.
    """

    def __init__(self, study: CascadeInputs) -> None:
        from loky.backend.process import LokyProcess

        self.tasks: deque[Task] = deque()
        self.pipe, other_end = Pipe()
        self._process = LokyProcess(
            target=_serve, args=(study, other_end), daemon=True, env={"OPENBLAS_NUM_THREADS": "1"}
        )
        with other_end:
            self._process.start()

    def give(self, task: Task) -> None:
        self.tasks.append(task)
        with suppress(OSError):  # if it has died, the wait for its reply finds that out
            self.pipe.send(task)

    def stop(self) -> None:
        self._process.terminate()
        self._process.join()
        self.pipe.close()


class LocalPool:
    """Small fits spend their time in Python, so they need processes rather than threads.

    The root runs in this process, on all the threads, while the others start.
    """

    def __init__(self, study: CascadeInputs, cores: int, jobs: int) -> None:
        self._study, self._cores = study, cores
        self._waiting: deque[Task] = deque()
        self._losses: Counter[int] = Counter()
        size = min(cores, jobs - 1, _MOST_ON_WINDOWS if os.name == "nt" else cores)
        self._workers = [_Worker(study) for _ in range(size if size > 1 else 0)]

    def submit(self, job: Job, handed: Floats | None) -> None:
        self._waiting.append((job, handed))

    def _hand_out(self) -> None:
        """While jobs are plenty, each worker has its next one ready, and never waits for us."""
        while self._waiting:
            worker = min(self._workers, key=lambda worker: len(worker.tasks))
            if len(worker.tasks) >= (2 if len(self._waiting) > len(self._workers) else 1):
                return
            worker.give(self._waiting.pop())

    def _replace(self, dead: _Worker) -> None:
        job = dead.tasks[0][0]
        self._losses[job.job_id] += 1
        if self._losses[job.job_id] > _MAX_LOSSES:
            raise lost(self._study, job)
        self._waiting.extend(dead.tasks)
        dead.stop()
        self._workers[self._workers.index(dead)] = _Worker(self._study)

    def outcomes(self) -> Iterator[tuple[Job, Outcome]]:
        while self._waiting or any(worker.tasks for worker in self._workers):
            if not self._workers or (self._waiting and self._waiting[0][0].job_id == 0):
                job, handed = self._waiting.pop()
                yield job, run_job(self._study, job, handed, self._cores)
                continue
            self._hand_out()
            busy = [worker for worker in self._workers if worker.tasks]
            ready = wait([worker.pipe for worker in busy], 0.5)
            for worker in (worker for worker in busy if worker.pipe in ready):
                try:
                    reply = worker.pipe.recv()
                except (EOFError, OSError):
                    self._replace(worker)
                    continue
                if isinstance(reply, Exception):
                    raise reply
                yield worker.tasks.popleft()[0], reply

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
