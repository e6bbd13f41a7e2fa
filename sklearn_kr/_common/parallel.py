"""Running tasks through joblib or on Dask, with prompt cancellation."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .cancellation import Cancellation, checkpoint, is_in_task
from .dask.parcels import Shipments
from .dask.tasks import active_backend, count_threads, is_on_worker, run_on_cluster
from .execution import current_n_jobs, held_by_call
from .pickles import loads, pickled_result

_Result = TypeVar("_Result")


class _Part(NamedTuple):
    """An argument that is yet to be cut from a larger object."""

    whole: Any
    cut: Callable[..., Any]
    arguments: tuple[Any, ...]


def part_of(whole: Any, cut: Callable[..., Any], *arguments: Any) -> Any:
    """Stand for `cut(whole, *arguments)`, as one of a task's own arguments.

    A Dask worker that has been sent the `whole` cuts the part from its copy. Otherwise
    the caller cuts it, so that a process is sent no more than it needs.
    """
    return _Part(whole, cut, arguments)


def _cut_parts(task: tuple[Any, ...], is_sent: Any = None) -> tuple[Any, ...]:
    """Replace each `part_of` in a task by the part itself.

    A part is left for the worker to cut if `is_sent` says that it has the whole.
    """
    return tuple(
        item.cut(item.whole, *item.arguments)
        if isinstance(item, _Part) and not (is_sent and is_sent(item.whole))
        else item
        for item in task
    )


def _run_task(
    function: Callable[..., Any],
    task: tuple[Any, ...],
    config: dict[str, Any],
    cancellation: Cancellation,
) -> Any:
    with cancellation.watched(), config_context(**config):
        return function(*_cut_parts(task))


def _shares_memory() -> bool:
    return bool(getattr(get_active_backend(prefer="threads")[0], "uses_threads", False))


def count_cores(n_jobs: int) -> int:
    """Return how many cores `n_jobs` asks for: -1 is all of them, -2 all but one."""
    return n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)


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
    if n_jobs == 1 or is_on_worker():
        return 1
    if (dask := active_backend()) is not None:
        wanted = count_threads(dask)
    elif _shares_memory():
        wanted = count_cores(n_jobs)
    else:
        wanted = int(effective_n_jobs(n_jobs))
    if not backend.nesting_level:
        return wanted
    # joblib tells each worker process its share of the cores through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    is_process = threading.current_thread() is threading.main_thread()
    return max(1, min(wanted, int(share))) if is_process and share.isdigit() else 1


def count_threads_here() -> int:
    """Return how many of the public call's workers are threads of this process."""
    n_workers = count_workers()
    is_here = n_workers > 1 and active_backend() is None and _shares_memory()
    return n_workers if is_here else 1


def _run_by_joblib(
    bind: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    n_workers: int,
    shared: Sequence[Any],
) -> Iterator[Any]:
    # Turn off memory mapping. It makes arrays read-only, and numba would compile every
    # kernel again for that type.
    options = {"prefer": "threads", "batch_size": 1, "max_nbytes": None}
    if getattr(get_active_backend()[0], "supports_return_generator", False):
        options["return_as"] = "generator"

    def for_process(task: tuple[Any, ...]) -> Any:
        wholes = {id(item.whole) for item in task if isinstance(item, _Part)}
        held = {k: own for k, own in enumerate(shared) if id(own) not in wholes}
        return partial(pickled_result, bind(_cut_parts(task)), held)

    is_apart = bool(shared) and not _shares_memory()
    calls = (for_process(t) if is_apart else bind(_cut_parts(t)) for t in tasks)
    # scikit-learn's `delayed` would reset the warning filters of all threads.
    results = Parallel(n_workers, **options)(delayed(call)() for call in calls)
    return (loads(own, shared.__getitem__) for own in results) if is_apart else results


def run_tasks(
    function: Callable[..., _Result],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None = None,
    shared: Sequence[Any] = (),
) -> Iterator[_Result]:
    """Yield `function(*task)` for each task, in order.

    Tasks are drawn lazily, and run on threads unless `joblib.parallel_config` names
    another backend. A lone task runs in the caller, and may share out work of its own.
    Calls from a worker's task run serially.

    `shared` lists large objects that many tasks contain, at any depth, or take a
    `part_of`. They must not change. No result carries a copy of one back, and a Dask
    cluster gets each only once in a public call::

        tasks = ((space, part_of(samples, Measures.take, rows)) for rows in blocks)
        results = list(run_tasks(solve, tasks, shared=[space, samples]))
    """
    n_workers = count_workers(n_jobs)
    if n_workers > 1:
        # Handing a task over takes time, which a lone task cannot win back.
        tasks = iter(tasks)
        first = list(islice(tasks, 2))
        tasks, n_workers = chain(first, tasks), n_workers if len(first) > 1 else 1
    if n_workers == 1:
        for task in tasks:
            checkpoint()
            yield function(*_cut_parts(task))
        return
    config, cancellation, dask = get_config(), Cancellation(), active_backend()

    def bind(task: tuple[Any, ...]) -> Callable[[], Any]:
        return partial(_run_task, function, task, config, cancellation)

    try:
        if dask is None:
            yield from _run_by_joblib(bind, tasks, n_workers, shared)
            return
        with held_by_call(dask.client, partial(Shipments, dask.client)) as shipments:
            shipments.share(shared)
            calls = (bind(_cut_parts(task, shipments.name_of)) for task in tasks)
            name = getattr(function, "__name__", "task").strip("_")
            yield from run_on_cluster(calls, dask, shipments, name)
    finally:
        cancellation.requested = True
