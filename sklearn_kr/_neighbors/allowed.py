"""The caller's mask of the pairs that may be neighbours."""

from typing import Any

import numpy as np
from scipy import sparse


def check_allowed(allowed: Any, shape: tuple[int, int], with_self: bool) -> Any:
    """Return a new boolean CSR array that stores each allowed pair once.

    Unless `with_self`, the diagonal is left out.
    """
    if not sparse.issparse(allowed):
        allowed = np.asarray(allowed)
    if allowed.shape != shape:
        raise ValueError(
            f"allowed has the shape {allowed.shape}, but needs {shape}: a row for each "
            "query, and a column for each training sample."
        )
    if allowed.dtype != bool:
        values = allowed.tocoo().data if sparse.issparse(allowed) else allowed
        if values.dtype.kind not in "iuf" or not np.isin(values, (0, 1)).all():
            raise ValueError(
                f"allowed must hold True or False, but has other values of the type "
                f"{allowed.dtype}. Pass a comparison, such as gaps < tolerance."
            )
    if sparse.issparse(allowed):
        rows, cols = allowed.nonzero()
    else:
        rows, cols = np.divmod(np.flatnonzero(allowed), shape[1])
    kept = (rows != cols) | with_self
    pairs = rows[kept], cols[kept]
    return sparse.csr_array((np.ones(len(pairs[0]), dtype=bool), pairs), shape)
