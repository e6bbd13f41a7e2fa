"""k-means with KR barycenters as centres."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from .._clustering.assignment import nearest_centers
from .._clustering.progress import FitProgress
from .._clustering.runs import Clustering, Settings, best_of_runs
from .._common.execution import progress_bar
from .._common.public import public
from .._common.types import Floats
from .._measures.packed import Measures
from .._transport.engine import Transport
from .base import atomic
from .clusterer import KRClusterer


@public
class KRKMeans(KRClusterer):
    """Cluster histograms or point clouds around their KR barycenters.

    It seeks the centres with the least inertia::

        sum_i sample_weight[i] * min_j KR(X[i], center[j]) ** p

    by Lloyd's loop, in which the inertia never rises. Centres of histograms lie on
    their support; those of point clouds lie anywhere. A cluster that falls empty starts
    again from the sample that is served worst.

    The first labels are found on few samples, and on a coarse form of those with many
    bins or points. Each centre is then solved on samples from its own cluster: all of
    them, or about `1 / tol` of a larger one. A centre that does little good may move to
    badly served samples, so that rare clusters are found too. `labels_` and `inertia_`
    are always exact for the centres returned.

    Parameters
    ----------
    n_clusters : int, "auto" or sequence of int, default=8
        The number of clusters, or the candidates among which the best silhouette
        chooses; "auto" is 1 to 25, and gives 1 if the samples show no clusters. See
        :func:`~sklearn_kr.metrics.silhouette`.
    init : {"k-means++", "random"}, array-like or list of Measure, default="k-means++"
        How a run starts. "k-means++" picks a few samples for each cluster, and finds
        the first clusters from the KR distances to those. "random" draws samples as
        the first centres. Or give `n_clusters` centres in the form of `X`.
    n_init : int or "auto", default=1
        The number of runs from different starts; the least inertia wins. They are
        compared on a few hundred samples for each cluster, in their coarse form if they
        have one, where each run may try several starts. Given centres are run once.
        "auto" is 10 for `init="random"`, and else 1.
    max_iter : int, default=100
        The most rounds of Lloyd's loop in one run, those on draws and on coarse
        samples included.
    tol : float, default=1e-3
        How much more each centre may cost its own cluster than the best centre would,
        as a share of that cost. It limits each of three losses: from ending the solve
        early, from solving on a draw of the cluster, and from the last changes of
        labels. So a centre is mostly within `tol`, and at worst about `3 * tol` off.
        The losses are estimated; for a proof, call :func:`kr_barycenter` on the
        cluster. Centres of point clouds come from a quick local search, and are
        usually within 2% of that function's.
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
        1 shows the rounds, and how far the present step has come.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_bins), or list of Measure
        The centres: histograms in the order of the columns of `X`, or point clouds.
    labels_ : ndarray of shape (n_samples,)
        The nearest centre of each training sample.
    inertia_ : float
        The weighted sum of `KR ** p` from the training samples to their centres.
    n_clusters_ : int
        The number of clusters in use. Among candidates, 1 is chosen unless the best
        silhouette beats those of samples that have the same spread but no clusters.
    silhouettes_ : dict
        The silhouette of each candidate that has enough distinct samples; only after a
        choice. Each is that of a quick clustering of the scored samples, so it may
        differ a little from the silhouette of a whole fit.
    n_iter_ : int
        The number of rounds in the best run.
    C_ : float
        The value of `C` in use.
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    See Also
    --------
    KRMiniBatchKMeans : For data that comes in batches, or does not fit in memory.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    D. Arthur and S. Vassilvitskii (2007). k-means++: the advantages of careful seeding.
    ACM-SIAM Symposium on Discrete Algorithms.

    V. de Silva and J. B. Tenenbaum (2004). Sparse multidimensional scaling using
    landmark points. Technical report, Stanford University.

    C. Elkan (2003). Using the triangle inequality to accelerate k-means. International
    Conference on Machine Learning.

    Examples
    --------
    >>> from sklearn_kr import KRKMeans
    >>> X = [[2, 0, 0, 0, 0, 0], [0, 2, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1]]
    >>> labels = KRKMeans(2, C=3, random_state=0).fit_predict(X)
    >>> (labels == labels[0]).tolist()
    [True, True, False]
    """

    def __init__(
        self,
        n_clusters: int | str | Sequence[int] = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = 1,
        max_iter: int = 100,
        tol: float = 1e-3,
        C: float | str = "auto",
        p: float = 2,
        support: Any = None,
        ground_metric: Any = "euclidean",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _cluster(
        self,
        transport: Transport,
        samples: Measures,
        weights: Floats,
        settings: Settings,
    ) -> tuple[Clustering, Transport]:
        """Cluster the samples, and again with the same draws if `C_` is raised."""
        rng = check_random_state(self.random_state)
        unused = deepcopy(rng)
        with progress_bar("KRKMeans", None, "round") as bar:
            progress = FitProgress(bar)
            while True:
                found = best_of_runs(
                    transport, samples, weights, settings, rng, progress
                )
                larger = self._transport_for_refit(
                    transport, found.centers, samples, found.labels, weights
                )
                if larger is None:
                    return found, transport
                transport = larger
                rng = deepcopy(unused)

    @atomic
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples; equal by default.

        Returns
        -------
        self
            The fitted estimator.
        """
        samples, weights, transport = self._weighted_fit_input(X, sample_weight)
        transport = self._prepare(transport, samples.take, weights)
        settings = self._first_settings(samples, transport.space)
        kept = np.flatnonzero(weights)
        left_out = np.flatnonzero(weights == 0)
        counted = samples.take(kept) if len(left_out) else samples
        found, transport = self._cluster(transport, counted, weights[kept], settings)
        labels = np.zeros(len(samples), dtype=np.int64)
        costs = np.zeros(len(samples))
        labels[kept] = found.labels
        costs[kept] = found.costs
        if len(left_out):
            others = samples.take(left_out)
            labels[left_out] = nearest_centers(transport, others, found.centers)[0]
        self._set_result(found.centers, transport.space, labels, (costs, weights))
        self.n_iter_ = found.n_iter
        self._warn_if_degenerate(
            found.centers, found.labels, counted.totals, weights[kept]
        )
        self._warn_if_stopped_short(found, settings)
        return self
