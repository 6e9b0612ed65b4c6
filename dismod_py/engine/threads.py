"""Threads for the kernels. How work is cut up never depends on their number, so results do not."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self, TypeVar

from threadpoolctl import threadpool_limits

Job = TypeVar("Job")
Result = TypeVar("Result")


def _quota_of(group: Path) -> float:
    """In cores, from the files of cgroup version 2 or version 1. "max" and -1 mean none."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


def _cpu_quota(root: Path) -> float:
    """The tightest quota of this process's control groups and of the groups above them."""
    mount, groups = root / "sys/fs/cgroup", [("", "/"), ("cpu", "/")]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups.append((controllers, name))
    # A container sees its own group at the top of the mount, whatever name it is listed under.
    return min(
        _quota_of(mount / controllers / level)
        for controllers, name in groups
        for level in [Path(name.lstrip("/")), *Path(name.lstrip("/")).parents]
    )


def available_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or fewer under a container's CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return math.ceil(min(cores, _cpu_quota(root)))


class Workers:
    """Use as a context manager. Inside it BLAS has one thread, so that the two do not compete."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or available_cores()
        self._pool = ThreadPoolExecutor(self.threads)
        self._stack = ExitStack()
        self.stopping = threading.Event()
        """Set on the way out, so that a long job can give up."""
        self._rehearsed: set[object] = set()

    def __enter__(self) -> Self:
        self._stack.enter_context(threadpool_limits(1, "blas"))
        self._stack.callback(self._pool.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *exception: object) -> None:
        self.stopping.set()
        self._stack.close()

    def map(
        self, function: Callable[[Job], Result], jobs: Sequence[Job], rehearsal: Job | None = None
    ) -> Iterator[Result]:
        """Results in the order of the jobs. Only a few wait at a time, since they can be large.

        `rehearsal` is an empty job. It runs in this thread, where Ctrl-C can stop a compilation.
        """
        if self.threads == 1 or len(jobs) == 1:
            yield from map(function, jobs)
            return
        if rehearsal is not None and function.__code__ not in self._rehearsed:
            self._rehearsed.add(function.__code__)
            function(rehearsal)
        pending: deque[Future[Result]] = deque()
        for job in jobs:
            pending.append(self._pool.submit(function, job))
            if len(pending) > 2 * self.threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
