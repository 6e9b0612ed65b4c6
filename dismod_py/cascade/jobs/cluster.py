"""Jobs on a running dask cluster."""

import logging
import pickle
import pkgutil
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, Job
from dismod_py.cascade.jobs.job import Outcome, run_job
from dismod_py.cascade.jobs.pools import lost
from dismod_py.common.arrays import Floats
from dismod_py.common.errors import DismodError, UsageError
from dismod_py.common.version import __version__

CONNECT_SECONDS = 10
_SAME_VERSION = "Install the same version of dismodpy everywhere, and start the workers again."


class _Delivery(distributed.WorkerPlugin):
    """Brings the study to each worker once, also to one that joins later."""

    def __init__(self, study: CascadeInputs) -> None:
        self.name, self.version = f"dismodpy-{uuid.uuid4().hex}", __version__
        self._pickled = pickle.dumps(study)

    def setup(self, worker: Any) -> None:
        if self.version == __version__:
            self.study: CascadeInputs = pickle.loads(self._pickled)
        # Jobs share a process here, and the end of one must not give another more BLAS threads.
        threadpool_limits(1, "blas")


def _run(delivery: str, job: Job, handed: Floats | None) -> Outcome:
    worker = distributed.get_worker()
    plugin = worker.plugins[delivery]
    if plugin.version != __version__:
        raise _other_version(worker.address, __version__, plugin.version)
    return run_job(plugin.study, job, handed)


def _other_version(worker: str, its_version: object, our_version: str) -> UsageError:
    has = f"dismodpy {its_version}" if isinstance(its_version, str) else "no dismodpy"
    return UsageError(
        f"The worker at {worker} has {has}, but this is {our_version}. {_SAME_VERSION}"
    )


def connect(address: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UsageError(
            f"No dask scheduler answers at {address!r}: {error}. Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://host:8786."
        ) from None


def check_workers(client: Any, address: str, say: Callable[[str], None]) -> None:
    """Wait for a worker, and refuse any that has another version of the package."""
    # A function of the standard library, so that a worker without the package can answer.
    ask = pkgutil.resolve_name, "dismod_py:__version__"
    if not client.nthreads():
        say(f"The scheduler at {address} has no workers yet. Waiting for one.")
        client.wait_for_workers(1)
    for worker, version in client.run(*ask, on_error="return").items():
        if version != __version__:
            raise _other_version(worker, version, __version__)


class ClusterPool:
    def __init__(self, study: CascadeInputs, address: str, say: Callable[[str], None]) -> None:
        self._study, self._address, self._delivery = study, address, _Delivery(study)
        self._jobs: dict[str, Job] = {}
        self._client = connect(address)
        try:
            with self._explained():
                check_workers(self._client, address, say)
                self._client.register_plugin(self._delivery)
        except BaseException:
            self._client.close()
            raise
        # Its tracebacks would bury our own word on a lost scheduler.
        self._log = logging.getLogger("distributed.client")
        self._log.addFilter(self._hush)
        self._futures = distributed.as_completed(loop=self._client.loop)

    def _hush(self, record: logging.LogRecord) -> bool:
        return record.exc_info is None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
            raise DismodError(
                f"The scheduler at {self._address} was lost: {error}. The finished nodes are kept: "
                "start it, and run the command again."
            ) from None

    def submit(self, job: Job, handed: Floats | None) -> None:
        name = self._delivery.name
        key = f"{name}-{job.job_id}"
        self._jobs[key] = job
        with self._explained(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Upper levels go first, since more jobs wait for them.
            self._futures.add(
                self._client.submit(_run, name, job, handed, key=key, priority=-job.level)
            )

    def outcomes(self) -> Iterator[tuple[Job, Outcome]]:
        with self._explained():
            for future in self._futures:
                job = self._jobs.pop(future.key)
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    raise lost(self._study, job) from None
                future.release()
                yield job, outcome

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError, ValueError):
                self._client.unregister_worker_plugin(self._delivery.name)
        self._client.close()
        self._log.removeFilter(self._hush)
