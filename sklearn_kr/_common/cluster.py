"""Running calls on the Dask cluster that `joblib.parallel_config` names.

They go straight to its client. joblib's own backend would wait forever for a task that
the scheduler has given up on, and would lose large arguments with a worker's death.
"""

import queue
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any
from uuid import uuid4

from .allocator import reusing_memory
from .constants import pack, unpack

# Calls in flight for each worker thread, so that none waits for the caller.
_CALLS_PER_WORKER = 2

# A wait without an end cannot be interrupted on Windows.
_POLL_SECONDS = 0.1

# Dask warns of a task of over 10 MB, and advises to scatter its data. But what is left
# in a task, such as a solver's state, is needed by that task alone.
_NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "1 TB"}


def _call(packed: bytes) -> Any:
    with reusing_memory():
        return unpack(packed)()


def run_on_cluster(
    calls: Iterable[Callable[[], Any]], backend: Any, n_workers: int
) -> Iterator[Any]:
    """Yield the result of each call, in order. The first failure raises at once."""
    import dask

    client, waiting = backend.client, enumerate(calls)
    running: dict[Any, int] = {}  # the position of each future's call
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    results: dict[int, Any] = {}
    n_yielded = 0
    try:
        while True:
            room = _CALLS_PER_WORKER * n_workers - len(running)
            for position, call in islice(waiting, room):
                options = backend.submit_kwargs | {"key": f"sklearn_kr-{uuid4().hex}"}
                with dask.config.set(_NO_SIZE_WARNING):
                    future = client.submit(_call, pack(call, client), **options)
                running[future] = position
                future.add_done_callback(ended.put)
            while n_yielded in results:
                yield results.pop(n_yielded)
                n_yielded += 1
            if not running:
                return
            with suppress(queue.Empty):
                future = ended.get(timeout=_POLL_SECONDS)
                results[running[future]] = future.result()
                del running[future]
                future.release()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
