"""Methods whose rows are independent, on data that lives on Dask."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._common.dask.partitions import is_partitioned, map_partitions, partitions
from .._common.messages import holding_warnings, warn_caller
from .base import executed

_Method = TypeVar("_Method", bound=Callable[..., Any])

# The undecorated methods, by name. A task carries only the name, because pickling the
# function itself would look it up on its class, and find the decorated one.
_BARE: dict[str, Callable[..., Any]] = {}


def _on_partition(shared: tuple[Any, str], part: Any) -> Any:
    model, name = shared
    with holding_warnings() as held:
        return _BARE[name](model, part) if part.shape[0] else None, held


def by_partition(method: _Method) -> _Method:
    """Decorate a method of `X` as `executed` does, and run it by Dask partition."""
    name = f"{method.__module__}.{method.__qualname__}"
    _BARE[name] = method

    @functools.wraps(method)
    def run(self: Any, X: Any) -> Any:
        if not is_partitioned(X):
            return method(self, X)
        check_is_fitted(self)
        rows = [(part,) for part in partitions(X)]
        found = list(map_partitions(_on_partition, rows, (self, name)))
        for warning in dict.fromkeys(own for _, held in found for own in held):
            warn_caller(*warning)
        if not (parts := [own for own, _ in found if own is not None]):
            raise ValueError("X has no rows. Give it at least one sample.")
        if sparse.issparse(parts[0]):
            return type(parts[0])(sparse.vstack(parts, format="csr"))
        return np.concatenate(parts)

    return cast(_Method, executed(run))
