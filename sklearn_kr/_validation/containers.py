"""Taking the masses out of a collection, and putting others in their place."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.types import Floats, Ints
from .._measures.measure import Measure
from .._measures.numbers import as_table
from .._measures.packed import offsets_of
from .._measures.tables import column_names, holds_tables, ndim_of, reader_of
from .forms import check_cells, check_clouds, check_totals, cloud_list, holds_clouds


class Unpacked(NamedTuple):
    """Valid masses, of which sample `i` has `masses[indptr[i]:indptr[i + 1]]`."""

    masses: Floats  # possibly the caller's memory
    indptr: Ints
    n_bins: int  # 0 for point clouds
    repack: Callable[[Floats], Any]  # gives a collection like the original


def _like(X: Any, values: Any) -> Any:
    """Return `values` in a container like `X`, if that has labels to keep."""
    reader = reader_of(X)
    is_list = isinstance(X, list | tuple) or (ndim_of(X) == 1 and np.ndim(values) > 1)
    if is_list and isinstance(values, np.ndarray) and holds_tables(X):
        values = [_like(old, new) for old, new in zip(X, values, strict=True)]
    # Only pandas holds objects, such as clouds, without changing them.
    if reader is None or (isinstance(values, list) and not hasattr(X, "iloc")):
        return values
    return reader.like(X, values)


def _unpack_clouds(X: Any, name: str) -> Unpacked:
    masses = [own for _, own in check_clouds(X, name)]
    indptr = offsets_of([len(own) for own in masses])

    def repack(new: Floats) -> Any:
        parts = zip(cloud_list(X), np.split(new, indptr[1:-1]), strict=True)
        clouds = [Measure(old.points, own)._named(old._names) for old, own in parts]
        is_array = isinstance(X, np.ndarray)
        return np.array(clouds, dtype=object) if is_array else _like(X, clouds)

    return Unpacked(np.concatenate(masses), indptr, 0, repack)


def unpack(X: Any, name: str, clip: bool, has_new_bins: bool) -> Unpacked:
    """Check a collection without a support; with `clip`, negative masses become 0."""
    if holds_clouds(X):
        return _unpack_clouds(X, name)
    if reader := reader_of(X):  # Both the masses and `repack` need the table.
        X = reader.gathered(X, name)
    table = as_table(X, name)
    rows = check_cells(table, name, table.shape[1:], clip, column_names(X))
    check_totals(X, rows, name, has_new_bins)
    n_samples, n_bins = rows.shape

    def repack_sparse(new: Floats) -> Any:
        result = sparse.csr_array((new, rows.indices, rows.indptr), rows.shape)
        return type(X)(result.reshape(X.shape)) if table is X else _like(X, result)

    if sparse.issparse(rows):
        return Unpacked(rows.data, rows.indptr, n_bins, repack_sparse)
    indptr = n_bins * np.arange(n_samples + 1)
    return Unpacked(
        rows.ravel(), indptr, n_bins, lambda new: _like(X, new.reshape(table.shape))
    )
