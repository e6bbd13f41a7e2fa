"""Bins that are known only by their distances."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._common.public import frozen_copy, public
from .._common.types import Floats
from .._measures.numbers import as_floats, check_finite
from .._numerics.tolerances import NOISE
from .space import Space, Support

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


@public
class DistanceMatrix(Support):
    """Bins that lie anywhere, with given distances between them.

    The distances need not obey the triangle inequality. Results are then still the
    optimum of the transport problem, but the KR distance is not a metric either.

    Parameters
    ----------
    D : array-like of shape (n_bins, n_bins)
        Finite, non-negative, symmetric distances with a zero diagonal. They are
        copied. Asymmetry within a relative 1e-12 is rounding, and is averaged out.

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
                "dense matrix; for a graph, scipy.sparse.csgraph.shortest_path(D)."
            )
        D = as_floats(D, "D")
        if D.ndim != 2 or D.shape[0] != D.shape[1] or D.size == 0:
            raise ValueError(
                f"D must be a square matrix; got shape {D.shape}. Expand the condensed "
                "output of pdist with scipy.spatial.distance.squareform."
            )
        check_finite(D, "D")
        _refuse_entry(D, D < 0, "Distances cannot be negative", "Correct or clip it.")
        _refuse_entry(
            D,
            np.diag(D.diagonal() != 0),
            "The diagonal of D must be zero",
            "Pass distances, not similarities, or use np.fill_diagonal(D, 0).",
        )
        _refuse_entry(
            D,
            np.abs(D - D.T) > NOISE * D,
            "D must be symmetric",
            "If the difference is noise, pass (D + D.T) / 2.",
        )
        self._set(D=frozen_copy((D + D.T) / 2))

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

    def _resolve(self, ground_metric: Any) -> tuple[Space, Floats]:
        self._refuse_ground_metric(ground_metric)
        rows = np.arange(self.n_bins, dtype=np.float64).reshape(-1, 1)
        return MatrixSpace(self.D, self._is_metric), rows

    def _arguments(self) -> tuple[Any, ...]:
        return (self.D,)

    def __repr__(self) -> str:
        return f"DistanceMatrix({self.n_bins} bins)"
