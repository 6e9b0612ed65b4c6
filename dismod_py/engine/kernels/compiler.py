"""How kernels are compiled and cached."""

import hashlib
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from dismod_py.common import arrays, names

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting, which is atomic and slow, is switched off.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_PATIENCE_SECONDS = 300


def _fingerprint() -> str:
    folder = Path(__file__).parent
    sources = [
        *sorted(folder.glob("*.py")),
        Path(names.__file__),
        Path(arrays.__file__),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


_FINGERPRINT = _fingerprint()


class _QuickCache(FunctionCache):
    """Loads machine code without first importing numba's whole library, which takes half a second.

    numba does that for the sake of code that calls its run-time support, and kernels do not.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # whatever went wrong, numba's own way deals with it
            return self._load_overload(signature, context)
        return super().load_overload(signature, context)


def _one_process_at_a_time(dispatcher: Any, name: str) -> Callable[[Any], Any]:
    """Processes that start together wait for the first to compile, and then load its result."""
    compile_or_load, folder = dispatcher.compile, Path(dispatcher._cache.cache_path)

    def compile_once(signature: Any) -> Any:
        with ExitStack() as stack:
            if not any(folder.glob(f"*{name}*.nbc")):
                from filelock import FileLock

                with suppress(OSError, NotImplementedError):  # a time-out too: compile regardless
                    stack.enter_context(FileLock(folder / f"{name}.lock", _PATIENCE_SECONDS))
            return compile_or_load(signature)

    return compile_once


def kernel(function: Function) -> Function:
    """An entry point: called from Python, without the interpreter lock, and cached on disk."""
    # numba checks only the file that holds the function. The name of the cache file therefore
    # carries a digest of all the files that it may call into.
    function.__qualname__ += f"_{_FINGERPRINT}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable: compile in each process
        dispatcher._cache = _QuickCache(function)
        dispatcher.compile = _one_process_at_a_time(dispatcher, function.__qualname__)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """A function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A routine from the innermost loops, whose vectors must stay in registers."""
    compile_it = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(Function, compile_it(function))


class _FirstCompilation(event.Listener):
    _first = threading.Lock()  # taken once in a process

    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce

    def on_start(self, compilation: Any) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and self._first.acquire(blocking=False):
            self._announce()

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel turns out not to be in the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(announce)):
        yield
