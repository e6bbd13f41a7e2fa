"""The public centroid set."""

from typing import Any

import numpy as np

from .._barycenter.categories import each_category
from .._barycenter.free.centroids import distinct_centers, list_tuples
from .._common.arguments import check_C, check_p
from .._geometry.coordinates.categorical import CategoricalSpace
from .._measures.packed import number_rows
from .._validation.measures import check_measures


def centroid_set(
    X: Any,
    *,
    C: float | None,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
) -> Any:
    """List the points on which a barycenter of equally weighted samples can have mass.

    Take one point `x_l` from each of `L` out of `J` samples, with `L >= J / 2`. The
    full centroid set holds a centre `y = argmin sum d(x_l, y)**p` of each such choice.
    The restricted set keeps those with::

        d(x_l, y) <= C    and    sum d(x_l, y)**p <= C**p * (L - J / 2)

    Both grow exponentially with `J`, so this is for a few small samples.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_bins) or list of Measure
        Histograms on `support`, or point clouds.
    C : float or None
        The farthest that mass moves, in the units of the ground distance. None gives
        the full set.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    ground_metric : {"euclidean", "cityblock", "chebyshev"} or Axes, default="euclidean"
        The distance between coordinates.

    Returns
    -------
    ndarray of shape (n_points, d)
        The distinct points. On a `Tree` or a `DistanceMatrix`, centres are chosen among
        the bins, and the result holds their indices, with shape (n_points,).

    Raises
    ------
    ValueError
        If more than `4e6 / J` choices of points would have to be listed, or fewer where
        a centre is neither a mean nor a median.

    See Also
    --------
    kr_barycenter : With `method="exact"`, the optimal masses on this set.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr import Measure, centroid_set
    >>> X = [Measure([0]), Measure([1]), Measure([8])]
    >>> centroid_set(X, C=None).ravel()
    array([0.5, 3. , 4. , 4.5])
    >>> centroid_set(X, C=2).ravel()
    array([0.5])
    """
    C, p = np.inf if C is None else check_C(C), check_p(p)
    measures, space = check_measures(X, support, ground_metric)
    weights = np.full(len(measures), 1 / len(measures))
    if isinstance(space, CategoricalSpace):
        parts = [
            space.placed(
                distinct_centers(list_tuples(own, weights, space.inner, C, p)), example
            )
            for example, own in each_category(space, measures)
        ]
        centers = number_rows(np.concatenate([measures.locations[:0], *parts]))[0]
    else:
        centers = distinct_centers(list_tuples(measures, weights, space, C, p))
    if space.has_coordinates:
        return space.coordinates(centers)
    return np.flatnonzero(np.isin(measures.locations[:, 0], centers))
