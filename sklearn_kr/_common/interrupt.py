"""Keeping Ctrl-C working during a long call into another library."""

import atexit
import ctypes
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from .cancellation import checkpoint

_Result = TypeVar("_Result")

_POLL_SECONDS = 0.1

_unfinished: set[Future[Any]] = set()


@atexit.register
def _park_abandoned_calls() -> None:
    """Make a call that returns while Python shuts down wait, instead of aborting it.

    Python ends such a thread with `pthread_exit`. On Linux that unwinds its stack,
    which HiGHS's C++ forbids, so `std::terminate` is called. With `pause` as its
    handler, the thread sleeps until the process ends, as it does from Python 3.14 on.
    Joining the thread instead could hold up the exit for hours.
    """
    if _unfinished and sys.platform == "linux":
        with suppress(OSError, AttributeError):
            set_terminate = ctypes.CDLL("libstdc++.so.6")["_ZSt13set_terminatePFvvE"]
            set_terminate(ctypes.CDLL(None).pause)


def interruptible(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Return `function(*arguments)`, for a compiled function that releases the GIL.

    It runs on a daemon thread while the caller waits, so an interrupt ends the wait at
    once. The abandoned call runs on until it finishes or the process exits.
    """
    future: Future[_Result] = Future()
    _unfinished.add(future)
    future.add_done_callback(_unfinished.discard)

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([future], _POLL_SECONDS).done:
        checkpoint()
    return future.result()
