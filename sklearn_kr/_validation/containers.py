"""Taking the masses out of a collection, and putting others in their place."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.types import Floats, Ints
from .._measures.measure import Measure
from .._measures.numbers import as_floats, column_names
from .._measures.packed import offsets_of
from .forms import check_clouds, check_histograms, cloud_list, holds_clouds


class Unpacked(NamedTuple):
    """Valid masses, of which sample `i` has `masses[indptr[i]:indptr[i + 1]]`."""

    masses: Floats  # possibly the caller's memory
    indptr: Ints
    n_bins: int  # 0 for point clouds
    repack: Callable[[Floats], Any]  # gives a collection like the original


def _like(X: Any, values: Any) -> Any:
    """Return `values` with the labels of `X`, if that is a pandas or polars object."""
    if hasattr(X, "iloc"):
        labels = {"columns": X.columns} if X.ndim == 2 else {"name": X.name}
        return type(X)(values, index=X.index, **labels)
    if hasattr(X, "with_columns") and isinstance(values, np.ndarray):
        return type(X)(values, schema=X.columns, orient="row")
    return values


def _unpack_clouds(X: Any, name: str) -> Unpacked:
    masses = [own for _, own in check_clouds(X, name)]
    indptr = offsets_of([len(own) for own in masses])

    def repack(new: Floats) -> Any:
        parts = zip(cloud_list(X), np.split(new, indptr[1:-1]), strict=True)
        clouds = [Measure(old.points, own) for old, own in parts]
        is_array = isinstance(X, np.ndarray)
        return np.array(clouds, dtype=object) if is_array else _like(X, clouds)

    return Unpacked(np.concatenate(masses), indptr, 0, repack)


def unpack(X: Any, name: str, clip: bool) -> Unpacked:
    """Check a collection without a support; with `clip`, negative masses become 0."""
    if holds_clouds(X):
        return _unpack_clouds(X, name)
    table = X if sparse.issparse(X) or column_names(X) else as_floats(X, name)
    rows = check_histograms(table, name, table.shape[1:], clip)
    n_samples, n_bins = rows.shape

    def repack_sparse(new: Floats) -> Any:
        result = sparse.csr_array((new, rows.indices, rows.indptr), rows.shape)
        return type(X)(result.reshape(X.shape))

    if sparse.issparse(rows):
        return Unpacked(rows.data, rows.indptr, n_bins, repack_sparse)
    indptr = n_bins * np.arange(n_samples + 1)
    return Unpacked(
        rows.ravel(), indptr, n_bins, lambda new: _like(X, new.reshape(table.shape))
    )
