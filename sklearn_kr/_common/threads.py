"""Running steps of about a millisecond on several threads.

joblib is too slow for such steps, since it takes ten milliseconds to hand one over.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

from .cancellation import Cancellation, checkpoint
from .execution import held_by_call
from .parallel import count_threads_here

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class _Pool(ThreadPoolExecutor):
    def close(self) -> None:
        self.shutdown()


def on_threads(
    function: Callable[[_Item], _Result],
    items: Sequence[_Item],
    n_threads: int | None = None,
) -> list[_Result]:
    """Return `function(item)` for each item. The calls may write to shared arrays.

    The caller's thread works too. A caller that knows how many threads it may use can
    pass `n_threads`, which saves looking that up.
    """
    if len(items) > 1 and n_threads is None:
        n_threads = count_threads_here()
    results: dict[int, _Result] = {}
    waiting, cancellation = iter(range(len(items))), Cancellation()

    def work() -> None:
        for k in waiting:
            checkpoint()
            results[k] = function(items[k])

    def work_as_task() -> None:
        with cancellation.watched():
            work()

    if not n_threads or (n_others := min(n_threads, len(items)) - 1) < 1:
        work()
    else:
        with held_by_call((_Pool, n_threads), partial(_Pool, n_threads - 1)) as pool:
            others = [pool.submit(work_as_task) for _ in range(n_others)]
            try:
                work_as_task()
                for other in others:
                    other.result()
            except BaseException:
                cancellation.requested = True
                wait(others)
                raise
    return [results[k] for k in range(len(items))]
