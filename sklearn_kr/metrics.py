"""Scores for `scoring=` in scikit-learn's searches."""

from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from ._estimators.centered import last_step
from ._estimators.clusterer import KRClusterer

__all__ = ["silhouette"]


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

    It compares clusterings at one `C`. To compare values of `C` too, use
    :meth:`sklearn_kr.KRKMeans.score`. As a scorer, it takes the `sample_weight` of the
    search, with or without metadata routing.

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
        Non-negative weights of the samples; equal by default. A weight above 1 counts
        as that many repeats.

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


def _request_weights() -> MetadataRequest:
    request = MetadataRequest(owner="silhouette")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# A search asks a scorer for these: the first with metadata routing, and the second
# without it, if the scorer is one of several.
vars(silhouette).update(
    get_metadata_routing=_request_weights, _accept_sample_weight=lambda: True
)


def _removed_score(*_: Any, **__: Any) -> float:
    raise ValueError(
        "The score shape_explained is gone. Search again with scoring=None, or with "
        "scoring=sklearn_kr.metrics.silhouette."
    )


def __getattr__(name: str) -> Any:
    # A search that was stored in formats 2 or 3 may name this score, and must open.
    if name == "shape_explained":
        return _removed_score
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
