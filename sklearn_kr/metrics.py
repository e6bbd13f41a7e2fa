"""Scores for `scoring=` in scikit-learn's searches."""

from typing import Any

from ._estimators.centered import last_step
from ._estimators.clusterer import KRClusterer

__all__ = ["shape_explained", "silhouette"]


def _clusterer(model: Any, X: Any) -> tuple[KRClusterer, Any]:
    """Return the clusterer at the end of a model, and `X` as it gets there."""
    if not isinstance(last := last_step(model)[0], KRClusterer):
        raise TypeError(
            "model must be a KRKMeans, a KRMiniBatchKMeans, or a Pipeline that ends in "
            f"one; got a {type(last).__name__}. Of a search, pass best_estimator_."
        )
    return last_step(model, X)


def silhouette(
    model: Any, X: Any, y: Any = None, *, sample_weight: Any = None
) -> float:
    """Compute the mean silhouette, in the KR distance, of the clusters given to `X`.

    With `a` a sample's mean distance to the rest of its cluster, and `b` that to the
    nearest other cluster, its silhouette is `(b - a) / max(a, b)`. It is 0 for a sample
    that is alone in its cluster, and if there is only one cluster.

    Use it to compare numbers of clusters at one `C`. To compare values of `C`, use
    :meth:`sklearn_kr.KRKMeans.score`.

    Of more than 400 samples it takes a fixed random subset, which grows from 200 to
    1,000 with their number. With many clusters, it has eight samples for each.

    Parameters
    ----------
    model : fitted KRKMeans or KRMiniBatchKMeans, or a Pipeline that ends in one
        The clustering.
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Samples in the same form as the training data.
    y : None
        Ignored.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the samples in every mean; equal by default.

    Returns
    -------
    float
        The silhouette, from -1 to 1; higher is better.

    References
    ----------
    P. J. Rousseeuw (1987). Silhouettes: a graphical aid to the interpretation and
    validation of cluster analysis. Journal of Computational and Applied Mathematics 20.

    Examples
    --------
    >>> from sklearn_kr import KRKMeans
    >>> from sklearn_kr.metrics import silhouette
    >>> X = [[1, 0, 0], [1, 0, 0], [0, 0, 1], [0, 0, 1]]
    >>> silhouette(KRKMeans(2, C=4, random_state=0).fit(X), X)
    1.0
    """
    clusterer, X = _clusterer(model, X)
    return clusterer._silhouette(X, sample_weight)


def shape_explained(
    model: Any, X: Any, y: Any = None, *, sample_weight: Any = None
) -> float:
    """Compute the share of the variation in shape that a clustering's centres explain.

    The *excess* of a cost is what remains after the part that the difference in total
    mass forces. The score is `1 - within / total`, where `within` sums the excess from
    each sample to its centre, and `total` that to the barycenter of all of `X`.

    If `within` is the larger, the score is `total / within - 1`. If `total` is 0, as
    when `C` is so small that the barycenter is empty, it is -1. On normalised samples
    it favours the largest `C`, so choose `C` by :meth:`sklearn_kr.KRKMeans.score`.

    Parameters
    ----------
    model : fitted KRKMeans or KRMiniBatchKMeans, or a Pipeline that ends in one
        The clustering.
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Samples in the same form as the training data.
    y : None
        Ignored.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the samples; equal by default.

    Returns
    -------
    float
        The shape explained, from -1 to 1; higher is better.

    Examples
    --------
    >>> from sklearn_kr import KRKMeans
    >>> from sklearn_kr.metrics import shape_explained
    >>> X = [[1, 0, 0], [1, 0, 0], [0, 0, 1], [0, 0, 1]]
    >>> shape_explained(KRKMeans(2, C=4, random_state=0).fit(X), X)
    1.0
    """
    clusterer, X = _clusterer(model, X)
    return clusterer._shape_explained(X, sample_weight)
