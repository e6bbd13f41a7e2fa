"""The coordinates of the cells in an AnnData, which may be sparse or on disk."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._common.memory import require_memory
from .._common.messages import brief
from .._common.types import Floats, Ints
from .._measures.finite import check_finite, describe_cell
from .._measures.labels import Labels, plain_labels
from .._measures.numbers import as_floats
from .._measures.tables import coordinate_names


def _variables(adata: Any, coords: list[Any]) -> Ints:
    """Return the column of `X` that holds each of these variables."""
    found = [np.flatnonzero(adata.var_names == name) for name in coords]
    for name, columns in zip(coords, found, strict=True):
        if len(columns) != 1:
            raise ValueError(
                f"The AnnData has {len(columns) or 'no'} variables named {name!r}. "
                f"coords must be one key of obsm, {brief(list(adata.obsm))}, or some "
                f"of the variables, {brief(adata.var_names.tolist())}."
            )
    return np.concatenate(found)


def _require_memory(n_cells: int, n_axes: int) -> None:
    require_memory(
        8 * n_cells * n_axes,
        f"A table of {n_cells:,} cells with {n_axes:,} coordinates",
        'Use fewer coordinates, such as coords="X_pca".',
    )


def _coordinates(adata: Any, coords: list[Any]) -> tuple[Any, Labels, str]:
    """Return a matrix with a row for each cell, its columns' names, and its own."""
    if len(coords) == 1 and (key := coords[0]) in adata.obsm:
        if key in adata.var_names:
            raise ValueError(
                f"{key!r} is both a key of obsm and a variable. Rename one of them."
            )
        matrix = adata.obsm[key]
        _require_memory(adata.n_obs, np.prod(matrix.shape[1:], dtype=int))
        return matrix, coordinate_names(matrix), f"obsm[{key!r}]"
    # A file gives its columns only in ascending order.
    columns, order = np.unique(_variables(adata, coords), return_inverse=True)
    if (X := adata.X) is None:
        raise ValueError("The AnnData has no X. Give a key of obsm as coords.")
    _require_memory(adata.n_obs, len(coords))
    return X[:, columns][:, order], plain_labels(coords), "X"


def read_cells(
    adata: Any, coords: list[Any]
) -> tuple[Callable[[Ints], Floats], Labels]:
    """Return a function from some cells to their coordinates, and the names of those.

    Only those cells are converted, so that there is never a copy of all in float64.
    """
    matrix, names, title = _coordinates(adata, coords)
    if hasattr(matrix, "compute"):
        matrix = matrix.compute()
    matrix = matrix.tocsr() if sparse.issparse(matrix) else np.asarray(matrix)

    def read(rows: Ints) -> Floats:
        points = as_floats(matrix[rows], title).reshape(len(rows), -1)

        def locate(flat: int) -> str:
            row, column = divmod(flat, points.shape[1])
            return describe_cell((rows[row], column), list(names))

        check_finite(points, title, locate)
        return points

    return read, names
