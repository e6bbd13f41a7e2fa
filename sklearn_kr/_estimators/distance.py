"""Distances to the training samples, as a transformer."""

from typing import Any, Self

from .._common.public import public
from .._common.types import Floats
from .base import atomic
from .partitioned import by_partition
from .to_training import ToTrainingSamples


@public
class KRDistance(ToTrainingSamples):
    """Transform samples into their exact KR distances to the training samples.

    Put it before any step with `metric="precomputed"`. The distance is that of
    :func:`kr_distance`.

    Parameters
    ----------
    C : float, "auto" or "scale", default="auto"
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses. "auto" is
        :func:`select_C` on the training data. "scale" is the larger of a tenth of its
        diameter and twice its median spacing.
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

    Attributes
    ----------
    n_samples_fit_ : int
        The number of training samples, and so of output columns.
    C_ : float
        The value of `C` in use.
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    See Also
    --------
    KRNeighborsTransformer : Only the nearest samples, in much less time.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr import KRDistance
    >>> KRDistance(C=5).fit([[1, 0, 0], [0, 1, 0]]).transform([[0, 0, 1]])
    array([[2., 1.]])
    """

    def __init__(
        self,
        *,
        C: float | str = "auto",
        p: float = 2,
        support: Any = None,
        ground_metric: Any = "euclidean",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep a copy of the training samples.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._keep(self._fit_input(X)[0])
        return self

    @atomic
    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit, and compute the distances within `X` at half the work of `transform`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_samples, n_samples)
            The distances: exactly symmetric, with a diagonal of exactly 0.
        """
        measures, transport = self._fit_input(X)
        self._keep(measures)
        return transport.distance_matrix(measures)

    @by_partition
    def transform(self, X: Any) -> Floats:
        """Compute the distance from each sample to each training sample.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, n_samples_fit_)
            The distances.
        """
        measures, transport = self._new_input(X)
        return transport.distance_matrix(measures, self._training(measures))
