"""Running tasks through joblib, with progress and prompt cancellation."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

_Result = TypeVar("_Result")

_running = threading.local()


class _Cancellation:
    """A flag that worker threads share. Processes get a copy, and joblib ends them."""

    requested = False


def checkpoint() -> None:
    """End this worker thread's task if its caller was interrupted or has failed."""
    cancellation = getattr(_running, "cancellation", None)
    if cancellation is not None and cancellation.requested:
        raise CancelledError


def _run_task(
    cancellation: _Cancellation, function: Callable[..., _Result], *arguments: Any
) -> _Result:
    outer = getattr(_running, "cancellation", None)
    _running.cancellation = cancellation
    try:
        checkpoint()
        return function(*arguments)
    finally:
        _running.cancellation = outer


def count_workers(n_jobs: int | None) -> int:
    """Return how many workers to use, leaving room for an enclosing joblib loop."""
    if getattr(_running, "cancellation", None) is not None:
        return 1
    backend, configured = get_active_backend(prefer="threads")
    if n_jobs is None and configured == 1:
        return 1
    wanted = int(effective_n_jobs(n_jobs))
    if backend.nesting_level and getattr(backend, "uses_threads", False):
        # joblib tells each worker process its share of the cores through this variable.
        share = os.environ.get("OMP_NUM_THREADS", "")
        return max(1, min(wanted, int(share) if share.isdigit() else 1))
    return wanted


def run_tasks(
    function: Callable[..., _Result],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
) -> Iterator[_Result]:
    """Yield `function(*task)` for each task, in order.

    Tasks are drawn lazily, and run on threads unless `joblib.parallel_config` names
    another backend. Calls from inside a task run serially.
    """
    n_workers = count_workers(n_jobs)
    if n_workers == 1:
        for task in tasks:
            checkpoint()
            yield function(*task)
        return
    cancellation = _Cancellation()
    calls = (delayed(_run_task)(cancellation, function, *task) for task in tasks)
    # Memory-mapped arguments would be read-only, a new type for every kernel.
    options = {"prefer": "threads", "batch_size": 1, "max_nbytes": None}
    if getattr(get_active_backend()[0], "supports_return_generator", False):
        options["return_as"] = "generator"
    try:
        yield from Parallel(n_workers, **options)(calls)
    finally:
        cancellation.requested = True


class _NoBar:
    """Stands in for a hidden tqdm bar, which takes a lock and starts a thread."""

    def update(self, n: float = 1) -> None:
        """Do nothing."""

    def set_postfix(self, **figures: Any) -> None:
        """Do nothing."""

    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *exception: object) -> None:
        """Let any exception through."""


def progress_bar(verbose: int, description: str, total: int | None, unit: str) -> Any:
    """Return a context manager with tqdm's `update` and `set_postfix`."""
    if not verbose:
        return _NoBar()
    from tqdm.auto import tqdm

    return tqdm(desc=description, total=total, unit=unit)
