"""Taking the masses out of a collection, and putting others in their place."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.types import Floats, Ints
from .._measures.labels import column_names, is_labelled
from .._measures.measure import Measure
from .._measures.numbers import as_floats
from .._measures.packed import offsets_of
from .forms import check_clouds, check_histograms, cloud_list, holds_clouds


class Unpacked(NamedTuple):
    """Valid masses, of which sample `i` has `masses[indptr[i]:indptr[i + 1]]`."""

    masses: Floats  # possibly the caller's memory
    indptr: Ints
    n_bins: int  # 0 for point clouds
    repack: Callable[[Floats], Any]  # gives a collection like the original


def _like(X: Any, values: Any) -> Any:
    """Return `values` in a container like `X`, if that has labels to keep."""
    kind = type(X)
    if hasattr(kind, "iloc"):
        if X.ndim == 1:
            rows = values if isinstance(values, list) else _like(list(X), values)
            return kind(list(rows), index=X.index, name=X.name)
        return kind(values, index=X.index, columns=X.columns)
    if not isinstance(values, np.ndarray):
        return values
    if hasattr(kind, "with_columns"):
        return kind(values, schema=X.columns, orient="row")
    if hasattr(kind, "from_arrays"):
        return kind.from_arrays(list(values.T), names=X.column_names)
    if hasattr(kind, "get_axis_num"):
        return X.copy(data=values)
    if isinstance(X, list | tuple) and any(is_labelled(type(row)) for row in X):
        return [_like_sample(old, new) for old, new in zip(X, values, strict=True)]
    return values


def _like_sample(sample: Any, masses: Floats) -> Any:
    if hasattr(type(sample), "iloc") and sample.ndim == 1:
        return type(sample)(masses, index=sample.index, name=sample.name)
    return _like(sample, masses)


def _unpack_clouds(X: Any, name: str) -> Unpacked:
    masses = [own for _, own in check_clouds(X, name)]
    indptr = offsets_of([len(own) for own in masses])

    def repack(new: Floats) -> Any:
        parts = zip(cloud_list(X), np.split(new, indptr[1:-1]), strict=True)
        clouds = [Measure(old.points, own)._named(old._names) for old, own in parts]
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
