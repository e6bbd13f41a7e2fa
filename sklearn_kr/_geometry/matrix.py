"""Bins that are known only by their distances."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._common.public import frozen_copy, public
from .._common.types import Floats, Ints
from .._measures.labels import Labels, clash
from .._measures.names import NameIndex
from .._measures.numbers import as_floats, check_finite
from .._measures.tables import axis_of, row_names
from .._numerics.tolerances import NOISE
from .named import NamedSupport
from .rounding import real_flaws
from .space import Space

# The triangle inequality takes cubic time to check; larger matrices go without the
# shortcuts that need it.
_LARGEST_CHECKED = 400


class MatrixSpace(Space):
    """Distances looked up in a table. A location is the number of a row."""

    has_coordinates = False

    def __init__(self, matrix: Floats, is_metric: bool) -> None:
        self.matrix = matrix
        self.is_metric = is_metric

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances."""
        return self.matrix[np.ix_(x[:, 0].astype(np.intp), y[:, 0].astype(np.intp))]

    def paired_distances(self, x: Floats, y: Floats) -> Floats:
        """Return the distance from each `x[i]` to `y[i]`."""
        return self.matrix[x[:, 0].astype(np.intp), y[:, 0].astype(np.intp)]


def _refuse_entry(D: Floats, bad: Any, rule: str, fix: str) -> None:
    if bad.any():
        i, j = np.unravel_index(np.argmax(bad), D.shape)
        mirror = f" and D[{j}, {i}] = {D[j, i]}" if D[i, j] != D[j, i] else ""
        raise ValueError(f"{rule}, but D[{i}, {j}] = {D[i, j]}{mirror}. {fix}")


def looks_like_distances(D: Floats) -> bool:
    """Tell whether a table of points would also pass as a matrix of distances."""
    if D.shape[0] != D.shape[1] or D.max() <= 0:
        return False
    return not any(flaw.any() for flaw in real_flaws(D))


def _names_and_rows(D: Any) -> tuple[Labels, Any]:
    """Return the names of a square table's bins, and its rows in the columns' order."""
    rows, columns = axis_of(D, 0), axis_of(D, 1)
    if columns.is_default:
        return row_names(D), slice(None)
    found = clash(rows.labels, columns.labels, ("the rows", "the columns"))
    if not found or rows.is_default:
        return columns.labels, slice(None)
    if not (found.overlaps if row_names(D) else found.is_reordering):
        return columns.labels, slice(None)
    index = NameIndex(rows.labels)
    order = [index.find(label) for label in columns.labels]
    if sorted(order) != list(range(len(order))):
        raise ValueError(
            f"The labels of D differ: {found.where}. Give its rows and columns the "
            "same ones."
        )
    return columns.labels, order


@public
class DistanceMatrix(NamedSupport):
    """Bins that lie anywhere, with given distances between them.

    The distances need not obey the triangle inequality. Results are then still the
    optimum of the transport problem, but the KR distance is not a metric either.

    Parameters
    ----------
    D : array-like of shape (n_bins, n_bins)
        Finite, non-negative, symmetric distances with a zero diagonal. They are
        copied, and departures of the size of rounding are removed. The labels of a
        data frame or DataArray name the bins, and labelled data is matched to them.

    Attributes
    ----------
    D : ndarray of shape (n_bins, n_bins)
        The distances, read-only.

    Examples
    --------
    >>> from sklearn_kr import DistanceMatrix, kr_distance
    >>> towns = DistanceMatrix([[0, 3, 9], [3, 0, 7], [9, 7, 0]])
    >>> kr_distance([1, 0, 0], [0, 1, 0], C=5, support=towns)
    3.0
    """

    D: Floats

    def __init__(self, D: ArrayLike) -> None:
        if sparse.issparse(D):
            raise ValueError(
                "D is sparse, so its missing entries would be distances of 0. Pass a "
                "dense matrix; for a graph, "
                "scipy.sparse.csgraph.shortest_path(D, directed=False)."
            )
        given, D = D, as_floats(D, "D")
        if D.ndim != 2 or D.shape[0] != D.shape[1] or D.size == 0:
            fix = "Give it one row and one column for each bin."
            if D.ndim == 1:
                fix = "Expand the output of pdist with scipy's squareform."
            raise ValueError(f"D must be a square matrix; got shape {D.shape}. {fix}")
        _refuse_entry(
            D,
            np.isposinf(D),
            "Distances must be finite",
            "Where no mass may move, give any distance above C.",
        )
        check_finite(D, "D")
        names, rows = _names_and_rows(given)
        D = D[rows]
        negative, diagonal, asymmetric = real_flaws(D)
        _refuse_entry(D, negative, "Distances cannot be negative", "Correct it.")
        _refuse_entry(
            D,
            diagonal,
            "The diagonal of D must be zero",
            "Pass distances; for similarities with a diagonal of 1, that is 1 - D.",
        )
        _refuse_entry(
            D,
            asymmetric,
            "D must be symmetric",
            "If only one triangle is filled, pass D + D.T; if the difference is noise, "
            "(D + D.T) / 2.",
        )
        D = np.maximum((D + D.T) / 2, 0)
        np.fill_diagonal(D, 0)
        self._set(D=frozen_copy(D), _names=names)

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return len(self.D)

    @cached_property
    def _is_metric(self) -> bool:
        if self.n_bins > _LARGEST_CHECKED:
            return False
        direct = self.D * (1 - NOISE)
        return all((direct <= via[:, None] + via).all() for via in self.D)

    @property
    def _space(self) -> MatrixSpace:
        return MatrixSpace(self.D, self._is_metric)

    @cached_property
    def _places(self) -> Ints:
        return np.arange(self.n_bins)

    def _arguments(self) -> tuple[Any, ...]:
        return (self.D,)

    def __repr__(self) -> str:
        return f"DistanceMatrix({self.n_bins} bins)"
