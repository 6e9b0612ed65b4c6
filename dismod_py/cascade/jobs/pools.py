"""Where jobs run: in this process, in others on this machine, or on a dask cluster."""

import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol

from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, Job
from dismod_py.cascade.jobs.job import Outcome, run_job
from dismod_py.common.arrays import Floats
from dismod_py.common.errors import DismodError

_MAX_LOSSES = 3
_study: CascadeInputs  # in a worker process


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


def _receive(study: CascadeInputs, client: int) -> None:
    """Starts a worker, which must not outlive a client that is killed."""
    global _study
    _study = study
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the client, which stops the rest

    def watch() -> None:
        while os.getppid() == client:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _run(job: Job, handed: Floats | None) -> Outcome:
    return run_job(_study, job, handed)


class LocalPool:
    """Small fits spend their time in Python, so they need processes rather than threads.

    The root runs in this process, on all the threads, while the others start.
    """

    def __init__(self, study: CascadeInputs, cores: int, jobs: int) -> None:
        self._study, self._cores, self._size = study, cores, min(cores, jobs - 1)
        self._waiting: deque[tuple[Job, Floats | None]] = deque()
        self._running: dict[Future[Outcome], tuple[Job, Floats | None]] = {}
        self._losses: Counter[int] = Counter()
        self._executor = self._start() if self._size > 1 else None

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor

        executor = ProcessPoolExecutor(
            self._size,
            initializer=_receive,
            initargs=(self._study, os.getpid()),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
        executor.submit(os.getpid)  # which is what starts the processes
        return executor

    def submit(self, job: Job, handed: Floats | None) -> None:
        self._waiting.append((job, handed))

    def _recover(self) -> None:
        """One worker's death breaks the executor. What was running starts again in a new one."""
        for job, handed in self._running.values():
            self._losses[job.job_id] += 1
            if self._losses[job.job_id] > _MAX_LOSSES:
                raise lost(self._study, job)
            self._waiting.appendleft((job, handed))
        self._running.clear()
        self.close()
        self._executor = self._start()

    def outcomes(self) -> Iterator[tuple[Job, Outcome]]:
        while self._waiting or self._running:
            if self._executor is None or (self._waiting and self._waiting[0][0].job_id == 0):
                job, handed = self._waiting.pop()
                yield job, run_job(self._study, job, handed, self._cores)
                continue
            try:
                while self._waiting and len(self._running) < 2 * self._size:
                    future = self._executor.submit(_run, *self._waiting[-1])
                    self._running[future] = self._waiting.pop()
                for future in wait(self._running, 0.5, FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield self._running.pop(future)[0], outcome
            except BrokenProcessPool:
                self._recover()

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
