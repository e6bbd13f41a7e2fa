"""Running tasks through joblib, with prompt cancellation."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .cancellation import Cancellation, checkpoint, is_in_task
from .cluster import run_on_cluster
from .constants import is_on_workers
from .constants import sent_once as sent_once
from .execution import current_n_jobs
from .pickles import dumps, loads

_Result = TypeVar("_Result")


class _Part(NamedTuple):
    """An argument that is yet to be cut from a constant."""

    whole: Any
    cut: Callable[..., Any]
    arguments: tuple[Any, ...]


def part_of(whole: Any, cut: Callable[..., Any], *arguments: Any) -> Any:
    """Stand for `cut(whole, *arguments)`, as one of a task's own arguments.

    On Dask, if `whole` is inside `sent_once`, the worker cuts the part from its copy.
    Otherwise it is cut here, so that a process is sent no more than it needs::

        with sent_once(samples):
            tasks = ((part_of(samples, Measures.take, rows), gap) for rows in blocks)
            results = list(run_tasks(solve, tasks))

    Only `run_tasks` may be given the result, and not inside another object.
    """
    if _dask_backend() is None or _on_dask_worker():
        return cut(whole, *arguments)
    return _Part(whole, cut, arguments)


def _cut_parts(task: tuple[Any, ...], client: Any = None) -> tuple[Any, ...]:
    """Cut out a task's parts, but for those that the workers of `client` can cut."""
    return tuple(
        item.cut(item.whole, *item.arguments)
        if isinstance(item, _Part)
        and (client is None or not is_on_workers(item.whole, client))
        else item
        for item in task
    )


def _run_task(
    function: Callable[..., Any],
    task: tuple[Any, ...],
    kept: Sequence[Any],
    config: dict[str, Any],
    cancellation: Cancellation,
) -> Any:
    """Make a call on a worker. If anything is `kept`, pickle the result without it."""
    with cancellation.watched(), config_context(**config):
        result = function(*_cut_parts(task))
    numbers = {id(part): k for k, part in enumerate(kept)}
    return dumps(result, lambda part: numbers.get(id(part))) if kept else result


def _on_dask_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def _dask_backend() -> Any:
    """Return joblib's active backend if it is Dask's, or else None."""
    if "distributed" not in sys.modules:
        return None
    backend = get_active_backend()[0]
    client = getattr(backend, "client", None)
    return backend if isinstance(client, sys.modules["distributed"].Client) else None


def _shares_memory() -> bool:
    return bool(getattr(get_active_backend(prefer="threads")[0], "uses_threads", False))


def count_workers(n_jobs: int | None = None) -> int:
    """Return how many workers to use, leaving room for an enclosing joblib loop.

    By default `n_jobs` is that of the public call.
    """
    n_jobs = n_jobs or current_n_jobs()
    if n_jobs == 1 or is_in_task():
        return 1
    backend, configured = get_active_backend()
    if n_jobs is None:
        n_jobs = configured or backend.default_n_jobs
    if n_jobs == 1 or _on_dask_worker():
        return 1
    if _shares_memory():
        wanted = n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)
    else:
        wanted = int(effective_n_jobs(n_jobs))
    if not backend.nesting_level:
        return wanted
    # joblib tells each worker process its share of the cores through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    is_process = threading.current_thread() is threading.main_thread()
    return max(1, min(wanted, int(share))) if is_process and share.isdigit() else 1


def run_tasks(
    function: Callable[..., _Result],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None = None,
    kept: Sequence[Any] = (),
) -> Iterator[_Result]:
    """Yield `function(*task)` for each task, in order.

    Tasks are drawn lazily, and run on threads unless `joblib.parallel_config` names
    another backend. A lone task runs in the caller, and may share out work of its own.
    Calls from a worker's task run serially. See `sent_once` for large arguments.
    `kept` lists those that results refer to: another process does not send them back.
    """
    n_workers = count_workers(n_jobs)
    if n_workers > 1:
        # Handing a task over takes 10 ms or more, which a lone task cannot win back.
        tasks = iter(tasks)
        first = list(islice(tasks, 2))
        tasks, n_workers = chain(first, tasks), n_workers if len(first) > 1 else 1
    if n_workers == 1:
        for task in tasks:
            checkpoint()
            yield function(*_cut_parts(task))
        return
    kept, cancellation = () if _shares_memory() else kept, Cancellation()
    context, dask = (kept, get_config(), cancellation), _dask_backend()
    if dask is not None:
        tasks = (_cut_parts(task, dask.client) for task in tasks)
    calls = (partial(_run_task, function, task, *context) for task in tasks)
    # Memory-mapped arguments would be read-only, a new type for every kernel.
    options = {"prefer": "threads", "batch_size": 1, "max_nbytes": None}
    if getattr(get_active_backend()[0], "supports_return_generator", False):
        options["return_as"] = "generator"
    try:
        if dask is None:
            # scikit-learn's `delayed` would reset the warning filters of all threads.
            results = Parallel(n_workers, **options)(delayed(call)() for call in calls)
        else:
            results = run_on_cluster(calls, dask, n_workers)
        yield from (loads(r, kept.__getitem__) for r in results) if kept else results
    finally:
        cancellation.requested = True
