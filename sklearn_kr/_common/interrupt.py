"""Keeping Ctrl-C working during a long call into another library."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from .cancellation import checkpoint

_Result = TypeVar("_Result")

_POLL_SECONDS = 0.1


def interruptible(
    function: Callable[..., _Result],
    *arguments: Any,
    cancel: Callable[[], None] | None = None,
) -> _Result:
    """Return `function(*arguments)`, for a compiled function that releases the GIL.

    It runs on a thread of its own while the caller waits. An interrupt calls `cancel`,
    and waits for the function to return. Without `cancel` the call is abandoned, and
    runs on until it finishes or the process exits.
    """
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=cancel is None)
    try:
        thread.start()
        while not wait([future], _POLL_SECONDS).done:
            checkpoint()
    except BaseException:
        if cancel is not None:
            cancel()
            if thread.is_alive():
                thread.join()
        raise
    return future.result()
