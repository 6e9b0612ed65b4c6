"""Keeps Ctrl-C from being lost."""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_DELAY_SECONDS = 0.02  # by when the finaliser has returned


def _follows_interrupt(error: BaseException | None, since: BaseException | None) -> bool:
    if error is None or error is since:
        return False
    return isinstance(error, KeyboardInterrupt) or _follows_interrupt(error.__context__, since)


@contextmanager
def heeding_interrupts() -> Iterator[None]:
    """Python drops an exception that is raised in a finaliser or in a callback from C, and many of
    those run while libraries load. An interrupt that lands in one is therefore sent again. One
    that a library turns into an error of its own is turned back."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous, handling, timers = sys.unraisablehook, sys.exception(), []

    def send_again(dropped: "sys.UnraisableHookArgs") -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            timers.append(threading.Timer(_DELAY_SECONDS, _thread.interrupt_main))
            timers[-1].start()
        else:
            previous(dropped)

    sys.unraisablehook = send_again
    try:
        yield
    except Exception as error:
        if _follows_interrupt(error, since=handling):
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = previous
        for timer in timers:
            timer.cancel()
    if timers:
        raise KeyboardInterrupt
