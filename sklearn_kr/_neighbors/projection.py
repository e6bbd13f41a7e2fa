"""Few axes for the vectors of an index, if they keep each sample's neighbours.

Images differ along a few smooth patterns, and their search is much quicker on those
axes. Peak lists differ in rare peaks, which a projection would lose.
"""

import math
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.utils.extmath import randomized_svd

from .._common.types import Floats

# The numbers of axes that are tried.
_SIZES = (64, 256, 1024)

# Vectors with a smaller share of non-zero entries are quick to search as they are.
_DENSE = 0.03

# Beyond the first size, a vector is not worth more axes for each non-zero entry.
_AXES_PER_ENTRY = 2

# The share of the samples that the axes do not see, and are tested on.
_HELD_OUT = 0.1

# A projection is faithful if the share `_FAITHFUL` of each test sample's `_NEAREST`
# stays among its `_CANDIDATES`.
_FAITHFUL = 0.98
_NEAREST = 5
_CANDIDATES = 10


def _nearest(queries: Any, others: Any, count: int) -> Any:
    """Mark the `count` nearest of the others for each query, and all that tie."""
    squares = euclidean_distances(queries, others, squared=True)
    return squares <= np.sort(squares)[:, :count].max(axis=1, keepdims=True)


def faithful_axes(vectors: Any) -> Floats | None:
    """Return a column for each axis, or None if the sparse vectors should stay so."""
    n_samples, width = vectors.shape
    if width <= _SIZES[0]:
        return np.eye(width)
    if vectors.nnz <= _DENSE * n_samples * width or n_samples <= _SIZES[0]:
        return None
    n_held_out = math.ceil(_HELD_OUT * n_samples)
    queries, others = vectors[:n_held_out], vectors[n_held_out:]
    is_near = _nearest(queries, others, _NEAREST)
    for n_axes in _SIZES:
        if n_axes > max(_AXES_PER_ENTRY * vectors.nnz / n_samples, _SIZES[0]):
            return None
        if n_axes >= width:
            return np.eye(width)
        axes = randomized_svd(others, n_axes, n_iter=2, random_state=0)[2].T
        is_found = _nearest(queries @ axes, others @ axes, _CANDIDATES)
        if is_found[is_near].mean() >= _FAITHFUL:
            break
    return np.ascontiguousarray(axes)
