"""Keeping Ctrl-C working during a long call into another library."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from .parallel import checkpoint

_Result = TypeVar("_Result")

_POLL_SECONDS = 0.1


def interruptible(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Return `function(*arguments)`, for a compiled function that releases the GIL.

    It runs on a daemon thread while the caller waits, so an interrupt ends the wait at
    once. The abandoned call runs on until it finishes or the process exits.
    """
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([future], _POLL_SECONDS).done:
        checkpoint()
    return future.result()
