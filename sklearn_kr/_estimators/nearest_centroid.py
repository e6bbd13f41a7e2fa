"""Classification by the nearest class barycenter."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state

from .._clustering.centers import Cluster, Effort, draw_seeds, solve_centers
from .._common.arguments import check_number
from .._common.execution import progress_bar
from .._common.messages import warn_caller
from .._common.public import public
from .._common.types import Floats
from .._measures.packed import Measures
from .._selection.kept_mass import drained_centers
from .._selection.temperature import class_temperature
from .._transport.engine import Transport
from .._validation.classes import check_classes
from .base import atomic
from .partitioned import by_partition
from .several_centers import SeveralCentersEstimator


def _centroids(
    transport: Transport, samples: Measures, classes: list[Cluster], tol: float
) -> tuple[list[Measures], bool]:
    """Return the centroid of each class, and whether all have reached `tol`."""
    centers = {}
    is_solved = True
    with progress_bar("Centroids", len(classes), "class") as bar:
        for j, solution in solve_centers(transport, samples, classes, Effort(tol)):
            centers[j] = solution.center
            is_solved &= solution.converged
            bar.update()
    return [centers[j] for j in range(len(classes))], is_solved


@public
class KRNearestCentroid(ClassifierMixin, SeveralCentersEstimator):
    """Classify histograms or point clouds by the nearest class barycenter.

    With labels at hand, its cross-validated accuracy is a quick way to choose `C`.
    `transform` gives the distances to the centroids, in the order of `classes_`.

    Parameters
    ----------
    tol : float, default=1e-3
        A centroid is done when solving it further is estimated to lower its cost by
        less than this share. For a proof, call :func:`kr_barycenter` on the class.
    C : float, "auto" or "scale", default="auto"
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses. "auto" is
        :func:`select_C` on the training data, doubled while a centre loses much of its
        mass. Each then keeps at least a quarter of its samples' median, if any `C`
        allows that. "scale" is the larger of a tenth of the data's diameter and twice
        its median spacing.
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
    random_state : int, RandomState or None, default=None
        Seeds the random draws. An integer gives the same result on every call.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    centroids_ : ndarray of shape (n_classes, n_bins), or list of Measure
        The barycenter of each class: a histogram in the order of the columns of `X`, or
        a point cloud.
    classes_ : ndarray of shape (n_classes,)
        The labels that have samples of positive weight, sorted.
    C_ : float
        The value of `C` in use.
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr import KRNearestCentroid
    >>> X, y = [[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]], ["early", "late"]
    >>> KRNearestCentroid(C=3).fit(X, y).predict([[0, 1, 0, 0, 0]]).tolist()
    ['early']
    """

    _center_title = "centroid"

    def __init__(
        self,
        *,
        tol: float = 1e-3,
        C: float | str = "auto",
        p: float = 2,
        support: Any = None,
        ground_metric: Any = "euclidean",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.tol = tol
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Compute the barycenter of each class.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : array-like of shape (n_samples,)
            The class of each sample.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples; equal by default.

        Returns
        -------
        self
            The fitted estimator.
        """
        samples, weights, transport = self._weighted_fit_input(X, sample_weight)
        y, tol = check_classes(y, len(samples), X), check_number(self.tol, "tol")
        self.classes_ = np.unique(y[weights > 0])
        kept = np.flatnonzero(weights)
        samples = samples.take(kept) if len(kept) < len(samples) else samples
        labels = np.searchsorted(self.classes_, y[kept])
        weights = weights[kept]
        seeds = draw_seeds(check_random_state(self.random_state), len(self.classes_))
        classes = [
            Cluster(np.flatnonzero(labels == j), weights[labels == j], seed)
            for j, seed in enumerate(seeds)
        ]
        centers, is_solved = _centroids(transport, samples, classes, tol)
        while larger := self._transport_for_refit(
            transport, centers, samples, labels, weights
        ):
            transport = larger
            centers, is_solved = _centroids(transport, samples, classes, tol)
        self.centroids_ = self._export(centers, transport.space)
        self._temperature_ = class_temperature(
            transport,
            samples,
            labels,
            weights,
            Measures.concatenate(centers),
        )
        if drained := drained_centers(centers, labels, samples.totals, weights):
            warn_caller(
                f"The centroids of classes {self.classes_[drained].tolist()} keep "
                f"under a quarter of their samples' mass. {self._why_drained()}",
                ConvergenceWarning,
            )
        if not is_solved:
            warn_caller(
                f"Some centroids stopped short of tol={tol:g}. Raise tol.",
                ConvergenceWarning,
            )
        return self

    @property
    def _centers(self) -> Any:
        return self.centroids_

    @by_partition
    def predict(self, X: Any) -> Any:
        """Find the class of the nearest centroid; of equally near ones, the first.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples,)
            The class of each sample.
        """
        labels = self._nearest(X)[0]
        return self.classes_[labels]

    @by_partition
    def predict_proba(self, X: Any) -> Floats:
        """Compute how likely each sample is to belong to each class.

        It is a softmax of minus `KR**p` to the centroids, whose largest entry is that
        of `predict`. The temperature has the least log loss on the training data, after
        a correction for each sample's pull on its own centroid.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, which do not depend on the units of the data.
        """
        return self._probabilities(X)

    @by_partition
    def decision_function(self, X: Any) -> Floats:
        """Compute how near each sample is to each centroid, as minus `KR**p`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, n_classes), or (n_samples,) for two classes
            The score of each class. For two classes it is that of `classes_[1]` minus
            that of `classes_[0]`, so it is positive where the second is predicted.
        """
        costs = self._costs(X)
        return costs[:, 0] - costs[:, 1] if costs.shape[1] == 2 else -costs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # The checks' accuracy is that on Gaussian blobs, which are not histograms.
        tags.classifier_tags.poor_score = True
        return tags
