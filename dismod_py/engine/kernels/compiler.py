"""How kernels are compiled."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from dismod_py.engine.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting, which is atomic and slow, is switched off.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _attach_cache(dispatcher: Any, cache: KernelCache) -> None:
    load_or_compile = dispatcher.compile

    def compile_and_unlock(signature: Any) -> Any:
        with global_compiler_lock, cache.locks:
            return load_or_compile(signature)

    dispatcher._cache, dispatcher.compile = cache, compile_and_unlock
    # Here numba would search every installed package for extensions, which no kernel uses.
    dispatcher._compilation_chain_init_hook = lambda: None


def kernel(function: Function) -> Function:
    """An entry point: called from Python, without the interpreter lock, and cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable: compile in each process
        _attach_cache(dispatcher, KernelCache(function))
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
        ours = compilation.data["dispatcher"].py_func.__module__.startswith("dismod_py.")
        if ours and self._first.acquire(blocking=False):
            self._announce()

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel turns out not to be in the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(announce)):
        yield
