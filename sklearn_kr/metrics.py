"""Scores for `scoring=` in scikit-learn's searches."""

from typing import Any

from sklearn.pipeline import Pipeline

from ._estimators.clusterer import KRClusterer

__all__ = ["shape_explained"]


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
    while isinstance(model, Pipeline):
        X = model[:-1].transform(X) if len(model) > 1 else X
        model = model[-1]
    if not isinstance(model, KRClusterer):
        raise TypeError(
            "model must be a KRKMeans, a KRMiniBatchKMeans, or a Pipeline that ends in "
            f"one; got a {type(model).__name__}. Of a search, pass best_estimator_."
        )
    return model._shape_explained(X, sample_weight)
