"""Work on a Dask array or data frame, where its partitions lie.

Dask's active scheduler runs it: the present client, or else local threads.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context, get_config

from ..execution import executing, progress_bar
from ..memory import require_memory
from ..messages import rows_from
from .tasks import is_on_worker

# Partial results are merged on the workers, this many at a time.
_FAN_IN = 4

# Each gathered value is held four times: as it came, as a float, and as the index and
# the mass of an atom.
_BYTES_PER_VALUE = 32


def is_partitioned(X: Any) -> bool:
    """Tell whether `X` is a Dask array or data frame with a row for each sample."""
    is_dask = "dask" in sys.modules and sys.modules["dask"].is_dask_collection(X)
    return is_dask and hasattr(X, "to_delayed") and getattr(X, "ndim", 0) >= 2


def _is_sparse(X: Any) -> bool:
    """Tell whether the blocks of a Dask array are sparse."""
    return hasattr(type(X._meta), "nnz")


def partitions(X: Any) -> list[Any]:
    """Return the delayed blocks of whole rows."""
    if not hasattr(X, "chunks"):
        return list(X.to_delayed())
    if math.prod(X.numblocks[1:]) > 1:
        rows = {} if math.isnan(X.shape[0]) or _is_sparse(X) else {0: "auto"}
        X = X.rechunk(rows | dict.fromkeys(range(1, X.ndim), -1))
    return list(X.to_delayed().ravel())


def _count_rows(part: Any) -> int:
    return int(part.shape[0])


def partition_lengths(parts: Sequence[Any]) -> list[int]:
    """Compute the number of rows in each of the `partitions`."""
    import dask

    return list(dask.compute(*map(dask.delayed(_count_rows), parts)))


def _count_values(X: Any) -> int:
    """Return the number of values that a Dask collection stores."""
    import dask

    if _is_sparse(X):
        return int(sum(dask.compute(*(block.nnz for block in X.to_delayed().flat))))
    n_rows = X.shape[0]
    if not isinstance(n_rows, int | np.integer):
        n_rows = sum(partition_lengths(partitions(X)))
    return int(n_rows) * math.prod(X.shape[1:])


def gather(X: Any, name: str) -> Any:
    """Compute a Dask collection, or raise `MemoryError` if it would not fit here."""
    import dask

    require_memory(
        _BYTES_PER_VALUE * _count_values(X),
        f"Gathering {name} from Dask",
        "KRMiniBatchKMeans.fit, and predict and transform of the KR estimators, leave "
        f"the partitions where they lie. For anything else, take a subset of {name}.",
    )
    if sparse.issparse(X._meta):
        return sparse.block_array(dask.compute(*X.to_delayed().tolist()), format="csr")
    return X.compute()


def _run(
    function: Callable[..., Any], config: Any, number: int, start: int, *given: Any
) -> Any:
    """Work on one partition, serially and in the caller's configuration."""
    try:
        with config_context(**config), executing(1), rows_from(start):
            return function(*given)
    except (TypeError, ValueError) as error:
        vars(error)["partition"] = number
        raise


def _tasks(
    function: Callable[..., Any],
    rows: Sequence[Sequence[Any]],
    shared: Any,
    start: int = 0,
) -> list[Any]:
    import dask

    given = dask.delayed(shared, traverse=False)
    run = dask.delayed(_run)
    config = get_config()
    return [run(function, config, k, start, given, *own) for k, own in enumerate(rows)]


@contextmanager
def _numbering_rows(
    function: Callable[..., Any], rows: Sequence[Sequence[Any]], shared: Any
) -> Iterator[None]:
    """Make the error of a partition count the rows from the start of the data.

    The lengths of a frame's partitions are unknown. So they are counted only after a
    failure, and the task that failed is repeated.
    """
    try:
        yield
    except (TypeError, ValueError) as error:
        if number := vars(error).get("partition"):
            start = sum(partition_lengths([own[0] for own in rows[:number]]))
            try:
                _tasks(function, [rows[number]], shared, start)[0].compute()
            except (TypeError, ValueError) as renumbered:
                raise renumbered from None
        raise


def _computed(tasks: list[Any]) -> Iterator[Any]:
    import dask

    with suppress(KeyError, ValueError):
        client = sys.modules["distributed"].default_client()
        # A task that waits for futures keeps its thread, which they may need. In
        # `dask.compute` it gives the thread up.
        if dask.base.get_scheduler() == client.get and not is_on_worker():
            return (future.result() for future in client.compute(tasks))
    return iter(dask.compute(*tasks))


def map_partitions(
    function: Callable[..., Any], rows: Sequence[Sequence[Any]], shared: Any
) -> Iterator[Any]:
    """Yield `function(shared, *row)` for each row. Its first item is a partition."""
    with (
        progress_bar("Partitions", len(rows), "partition") as bar,
        _numbering_rows(function, rows, shared),
    ):
        for result in _computed(_tasks(function, rows, shared)):
            bar.update()
            yield result


def reduce_partitions(
    function: Callable[..., Any],
    merge: Callable[..., Any],
    rows: Sequence[Sequence[Any]],
    shared: Any,
) -> Any:
    """Do as `map_partitions`, but return only what `merge(*results)` makes of them."""
    import dask

    level = _tasks(function, rows, shared)
    while len(level) > 1:
        groups = (level[k : k + _FAN_IN] for k in range(0, len(level), _FAN_IN))
        level = [dask.delayed(merge)(*group) for group in groups]
    with _numbering_rows(function, rows, shared):
        return level[0].compute()
