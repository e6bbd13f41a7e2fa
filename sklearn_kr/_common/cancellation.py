"""Ending the tasks of worker threads whose caller was interrupted or has failed.

Kernels are compiled again whenever a module that they import changes, so this one
imports nothing of the package.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

_running = threading.local()


class Cancellation:
    """A flag that worker threads share. Processes get a copy, and joblib ends them."""

    requested = False

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Run a task in this thread, whose checkpoints then look at this flag."""
        outer, _running.cancellation = getattr(_running, "cancellation", None), self
        try:
            checkpoint()
            yield
        finally:
            _running.cancellation = outer


def is_in_task() -> bool:
    """Tell whether this thread is running a worker's task."""
    return getattr(_running, "cancellation", None) is not None


def checkpoint() -> None:
    """End this worker thread's task if its caller was interrupted or has failed."""
    cancellation = getattr(_running, "cancellation", None)
    if cancellation is not None and cancellation.requested:
        raise CancelledError
