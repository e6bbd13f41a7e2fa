"""Running calls on the Dask cluster that `joblib.parallel_config` names.

The calls go straight to the cluster's client. joblib's own backend would wait forever
for a task that the scheduler has given up on, and would lose large arguments when a
worker dies.
"""

import queue
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple
from uuid import uuid4

from joblib.parallel import get_active_backend

from ..messages import warn_caller
from ..pickles import loads, pickled_result
from .parcels import Parcel, Shipments

# The most calls in flight for each worker thread. The number is high because an
# adaptive cluster grows only if it sees several seconds of work for each thread.
_CALLS_PER_THREAD = 128

# Once the calls' arguments take this much, only two calls a thread are kept in flight.
_BYTES_PER_THREAD = 2**25

# A wait without an end cannot be interrupted on Windows.
_POLL_SECONDS = 0.1

# The list of workers is read again after this many seconds.
_CENSUS_SECONDS = 0.5

# Dask warns of a task of over 10 MB, and advises to scatter its data. But what is left
# in a task, such as a solver's state, is needed by that task alone.
_NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "1 TB"}


def is_on_worker() -> bool:
    """Tell whether this code runs in a task of a Dask worker."""
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def active_backend() -> Any:
    """Return joblib's active backend if it is Dask's, or else None."""
    if "distributed" not in sys.modules:
        return None
    backend = get_active_backend()[0]
    client = getattr(backend, "client", None)
    return backend if isinstance(client, sys.modules["distributed"].Client) else None


def count_threads(backend: Any) -> int:
    """Return the threads of the cluster, but at least two, since it may yet grow."""
    return max(sum(backend.client.nthreads().values()), 2)


def _await_workers(client: Any, seconds: float | None) -> dict[str, int]:
    """Wait until the cluster has a worker, and return the threads of each worker.

    An adaptive cluster starts a worker only when it has a task, so one is submitted.
    """
    while not (threads := client.nthreads()):
        advice = (
            "Start a worker, or give an adaptive cluster more time with "
            "parallel_config(backend='dask', wait_for_workers_timeout=<seconds>)."
        )
        if seconds == 0:
            raise RuntimeError(f"The Dask cluster has no worker. {advice}")
        try:
            client.submit(int, pure=False).result(seconds)
        except TimeoutError:
            problem = f"The Dask cluster had no worker after {seconds:g} seconds."
            raise TimeoutError(f"{problem} {advice}") from None
    return dict(threads)


def _call(task: Parcel, *shared: Parcel) -> bytes:
    """Make a call on a worker, and pickle its result without the shared objects."""
    import cloudpickle

    others = dict(zip(task.inside, shared, strict=True))
    opened = {name: own.open(others) for name, own in others.items()}
    return pickled_result(task.open(others), opened, cloudpickle.Pickler)


class _Call(NamedTuple):
    position: int
    parcel: Parcel
    original: Any  # keeps the shared objects alive
    worker: str = ""
    n_losses: int = 0


class _Run:
    """The calls that are in flight."""

    def __init__(self, backend: Any, shipments: Shipments, name: str) -> None:
        self._backend, self._shipments, self._name = backend, shipments, name
        self._threads = _await_workers(backend.client, backend.wait_for_workers_timeout)
        self._census = time.monotonic()
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._loads: Counter[str] = Counter()
        self._bytes = 0
        self.calls: dict[Any, _Call] = {}  # by their futures

    def has_room(self) -> bool:
        """Tell whether another call should be submitted."""
        n_threads = sum(self._threads.values())
        is_light = self._bytes < _BYTES_PER_THREAD * n_threads
        return len(self.calls) < (_CALLS_PER_THREAD if is_light else 2) * n_threads

    def _is_census_due(self) -> bool:
        return time.monotonic() > self._census + _CENSUS_SECONDS

    def _take_census(self) -> None:
        """Read the list of workers. If it is empty, wait for a worker.

        Like Dask, it waits without end, since a batch system may take long to replace
        a worker. But a local cluster drops one that keeps dying, so the user is told.
        """
        client, seconds = self._backend.client, self._backend.wait_for_workers_timeout
        try:
            self._threads = _await_workers(client, seconds or _CENSUS_SECONDS)
        except TimeoutError:
            warn_caller(
                "The Dask cluster has lost all its workers, so this call is waiting. "
                "Start a worker, or interrupt the call. The workers' logs tell why "
                "they ended; a common cause is too little memory."
            )
            self._threads = _await_workers(client, None)
        self._census = time.monotonic()

    def _cancel_stranded(self) -> None:
        """Cancel the calls that wait for a dead worker, so that they are sent again.

        Dask moves the calls of a dead worker to another one. But if there is none at
        that moment, it does not give them to a worker that comes later.
        """
        client, alive = self._backend.client, self._threads
        orphans = [f for f, call in self.calls.items() if call.worker not in alive]
        if orphans:
            moved = set().union(*client.processing().values())
            client.cancel([f for f in orphans if f.key not in moved and not f.done()])

    def submit(self, call: _Call) -> None:
        """Give a call to the least busy worker.

        Left to itself, the scheduler would prefer a worker that holds the shared
        objects.
        """
        import dask

        client = self._backend.client
        if call.n_losses or self._is_census_due():
            self._take_census()
        worker = min(self._threads, key=lambda w: self._loads[w] / self._threads[w])
        options = {"key": f"sklearn_kr.{self._name}-{uuid4().hex}"}
        options |= self._backend.submit_kwargs
        if not {"workers", "resources"} & set(options):
            options |= {"workers": worker, "allow_other_workers": True}  # type: ignore[dict-item]
        try:
            shared = [self._shipments.future(name) for name in call.parcel.inside]
            with dask.config.set(_NO_SIZE_WARNING):
                future = client.submit(_call, call.parcel, *shared, **options)
        except (OSError, CancelledError):  # A worker has died during the transfer.
            self._retry(call._replace(worker=worker))
            return
        self.calls[future] = call._replace(worker=worker)
        self._loads[worker] += 1
        self._bytes += call.parcel.__sizeof__()
        future.add_done_callback(self._ended.put)

    def _retry(self, call: _Call) -> None:
        """Submit a call again after a worker's death, as often as Dask would."""
        import dask
        from distributed import KilledWorker

        allowed = dask.config.get("distributed.scheduler.allowed-failures")
        if call.n_losses > allowed:
            last: Any = SimpleNamespace(address=call.worker)
            raise KilledWorker(self._name, last, allowed)
        self.submit(call._replace(n_losses=call.n_losses + 1))

    def collect(self, results: dict[int, Any]) -> None:
        """Wait a moment for a call to end, and enter its result."""
        try:
            future = self._ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            if self._is_census_due():
                self._take_census()
                self._cancel_stranded()
            return
        call = self.calls.pop(future)
        self._loads[call.worker] -= 1
        self._bytes -= call.parcel.__sizeof__()
        try:
            results[call.position] = loads(future.result(), self._shipments.value)
        except CancelledError:
            # A call is sent again only if it can have lost its objects or its worker.
            if not call.parcel.inside and call.worker in self._threads:
                raise
            self._retry(call)
        finally:
            future.release()


def run_on_cluster(
    calls: Iterable[Callable[[], Any]], backend: Any, shipments: Shipments, name: str
) -> Iterator[Any]:
    """Yield the result of each call, in order. The first failure raises at once."""
    run, waiting = _Run(backend, shipments, name), enumerate(calls)
    results: dict[int, Any] = {}
    n_yielded = 0
    try:
        while True:
            with suppress(StopIteration):
                while run.has_room():
                    position, call = next(waiting)
                    run.submit(_Call(position, shipments.pack(call), call))
            while n_yielded in results:
                yield results.pop(n_yielded)
                n_yielded += 1
            if not run.calls:
                return
            run.collect(results)
    finally:
        if run.calls and backend.client.status == "running":
            backend.client.cancel(list(run.calls))
