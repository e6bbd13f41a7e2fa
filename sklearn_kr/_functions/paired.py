"""The distances between two collections, row by row."""

from typing import Any

import numpy as np

from .._common.arguments import check_C, check_p
from .._common.execution import executing
from .._common.types import Floats
from .._measures.tables import check_same_rows
from .._transport.engine import Transport
from .._validation.forms import refuse_empty
from .._validation.measures import check_two_collections


def paired_kr_distances(
    X: Any,
    Y: Any,
    *,
    C: float,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Floats:
    """Compute the exact KR distance from each `X[i]` to `Y[i]`.

    The distance is that of :func:`kr_distance`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    Y : like X
        As many other samples.
    C : float
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    ndarray of shape (n_samples,)
        The distances: the diagonal of :func:`pairwise_kr_distances`.

    Examples
    --------
    >>> from sklearn_kr import paired_kr_distances
    >>> paired_kr_distances([[1, 0, 0], [1, 0, 0]], [[0, 1, 0], [0, 0, 1]], C=5)
    array([1., 2.])
    """
    C = check_C(C)
    p = check_p(p)
    check_same_rows(X, Y, ("X", "Y"))
    first, second, space = check_two_collections(X, Y, support, ground_metric)
    if len(first) != len(second):
        raise ValueError(
            f"X has {len(first)} samples, but Y has {len(second)}. Give one sample of "
            "Y for each of X, or use pairwise_kr_distances."
        )
    refuse_empty(C, first.totals, "X")
    refuse_empty(C, second.totals, "Y")
    rows = np.arange(len(first))
    with executing(n_jobs, verbose):
        return Transport(space, C, p).distances(first, second, rows, rows)
