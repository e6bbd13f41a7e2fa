"""k-means for many samples, a batch at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from .._clustering.centers import draw_seeds
from .._clustering.progress import SILENT, FitProgress
from .._clustering.runs import Settings
from .._clustering.stream import Learner, Rows, Source, Stream, first_batch_size
from .._clustering.summary import Summary
from .._common.arguments import check_C_or_rule, check_count
from .._common.dask.partitions import is_partitioned
from .._common.execution import inner_bars, progress_bar
from .._common.public import public
from .._common.types import Ints
from .._measures.packed import Measures
from .._selection.silhouette import AUTO
from .._transport.engine import Transport
from .._validation.forms import (
    check_in_batches,
    check_sample_weight,
    holds_clouds,
    is_sliceable,
    refuse_empty,
)
from .._validation.measures import grid_shape
from .._validation.options import check_candidates
from .base import atomic
from .clusterer import KRClusterer
from .dask_fit import Partitions
from .storage import restore_measures, store_measures

# On Dask, `C="auto"` is chosen from a draw of at least this many samples.
_SAMPLES_FOR_C = 2048


@public
class KRMiniBatchKMeans(KRClusterer):
    """Cluster many histograms or point clouds, a batch at a time.

    Each cluster keeps a weighted random sample of all that it has been assigned, and
    its centre is the KR barycenter of that summary. Badly served samples are kept more
    often, so that a rare cluster is found. `partial_fit` solves the centres again
    whenever a quarter of a summary's weight or cost is new, and sooner for a small
    cluster. So memory is set by `batch_size` and `summary_size`, and most samples cost
    only the search for their nearest centre.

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
        The number of runs from different starts on the first batch, which are compared
        as in :class:`KRKMeans`. "auto" is 3 for `init="random"`, and else 1.
    max_iter : int, default=100
        The most rounds of Lloyd's loop in one run, those on draws and on coarse
        samples included.
    tol : float, default=1e-3
        As in :class:`KRKMeans`, with each cluster's summary in place of the cluster.
    batch_size : int, default=1024
        The number of samples that `fit` reads at a time.
    summary_size : int, default=256
        The number of samples kept for each cluster. The centre of a larger cluster
        costs it about the share `1 / summary_size` more than the best centre would.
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
        1 shows the rounds of `fit`, and how far the present step has come.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_bins), or list of Measure
        The centres: histograms in the order of the columns of `X`, or point clouds.
    labels_ : ndarray of shape (n_samples,)
        The nearest centre of each sample in the last call of `fit` or `partial_fit`.
    inertia_ : float
        The weighted sum of `KR ** p` from those samples to their centres.
    n_clusters_ : int
        The number of clusters in use. Among candidates, 1 is chosen unless the best
        silhouette beats those of samples that have the same spread but no clusters.
    silhouettes_ : dict
        The silhouette of each candidate that has enough distinct samples; only after a
        choice. Each is that of a quick clustering of the scored samples, so it may
        differ a little from the silhouette of a whole fit.
    n_iter_ : int
        The number of rounds of Lloyd's loop so far.
    n_steps_ : int
        The number of batches so far.
    C_ : float
        The value of `C` in use.
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    See Also
    --------
    KRKMeans : For data that fits in memory; its centres are solved to `tol`.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    N. Duffield, C. Lund and M. Thorup (2007). Priority sampling for estimation of
    arbitrary subset sums. Journal of the ACM 54.

    Examples
    --------
    >>> from sklearn_kr import KRMiniBatchKMeans
    >>> model = KRMiniBatchKMeans(2, C=3, random_state=0)
    >>> for batch in ([[2, 0, 0, 0, 0], [0, 0, 0, 0, 1]], [[0, 2, 0, 0, 0]]):
    ...     model = model.partial_fit(batch)
    >>> sorted(model.cluster_centers_.sum(axis=1).round(1).tolist())
    [1.0, 2.0]
    """

    _n_random_starts = 3

    def __init__(
        self,
        n_clusters: int | str | Sequence[int] = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = 1,
        max_iter: int = 100,
        tol: float = 1e-3,
        batch_size: int = 1024,
        summary_size: int = 256,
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
        self.batch_size = batch_size
        self.summary_size = summary_size
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _open_rows(
        self, X: Any, sample_weight: Any, size: int, seed: int
    ) -> tuple[Source, Transport]:
        """Check `X` and set `C_`, for samples that are read a batch at a time."""
        if not is_sliceable(X) or X.shape[0] <= size:
            samples, weights, transport = self._weighted_fit_input(X, sample_weight)
            return Rows(samples.take, weights, size, seed), transport
        weights = check_sample_weight(sample_weight, X.shape[0])
        occupied = check_in_batches(X, size, grid_shape(self.support), weights > 0)
        if self.C == np.inf:
            totals = np.asarray(X.reshape(X.shape[0], -1).sum(axis=1))
            refuse_empty(self.C, totals.ravel(), "X")
        # One histogram with mass wherever X has gives the same support and scale as X.
        space = self._fit_input(occupied)[1].space

        def read(rows: Ints) -> Measures:
            return self._new_input(X[rows])[0]

        if self.C == "auto":
            self._choose_C(read, weights, space)
        return Rows(read, weights, size, seed), self._transport(space)

    def _open_partitions(
        self, X: Any, sample_weight: Any, size: int, seed: int
    ) -> tuple[Source, Transport]:
        """Check `X` and set `C_`, for histograms that stay on Dask."""
        C = check_C_or_rule(self.C, self._rules_for_C)
        most = int(np.max(check_candidates(self.n_clusters, self.init, AUTO)))
        # One sample beyond the first batch shows that there are more.
        n_drawn = first_batch_size(size, most) + 1
        if C == "auto":
            n_drawn = max(n_drawn, _SAMPLES_FOR_C)
        shape = grid_shape(self.support)
        source = Partitions(X, sample_weight, shape, C, size, n_drawn, seed)
        occupied, transport = self._fit_input(source.occupied)
        source.locations = occupied.locations
        if C == "auto":
            self._choose_C(source.read, source.weights, transport.space)
        return source, self._transport(transport.space)

    def _learner(
        self, transport: Transport, settings: Settings, step: int, progress: FitProgress
    ) -> Learner:
        size = check_count(self.summary_size, "summary_size")
        rng = np.random.RandomState([self._seed_, step])
        return Learner(transport, settings, size, rng, progress)

    def _transport_for_stream(
        self, transport: Transport, stream: Stream
    ) -> Transport | None:
        """Raise `C_` if a stream's centres were just solved, and need a larger one."""
        if stream.last_run is None:
            return None
        kept = stream.summary
        return self._transport_for_refit(
            transport, stream.centers, kept.samples, kept.labels, kept.weights
        )

    def _begin(
        self, source: Source, transport: Transport, progress: FitProgress
    ) -> tuple[Learner, Stream]:
        """Choose the number of clusters, and cluster the first source."""
        transport = self._prepare(transport, source.read, source.weights)
        some = source.read(np.arange(min(self.n_clusters_, len(source.weights))))
        settings = self._first_settings(some, transport.space)
        while True:
            learner = self._learner(transport, settings, 1, progress)
            for stream in learner.begin(source):
                if larger := self._transport_for_stream(transport, stream):
                    break
            else:
                return learner, stream
            transport = larger

    def _finish(self, source: Source, learner: Learner, stream: Stream) -> None:
        """Label the samples of the source, and keep the stream."""
        labels, inertia = source.label(
            learner.transport, stream.centers, learner.progress
        )
        self._samples_ = store_measures(stream.summary.samples)
        self._summary_ = stream.summary.arrays
        self.n_iter_ = stream.n_iter
        self._set_result(
            stream.centers,
            learner.transport.space,
            labels.astype(np.int64),
            (np.array([inertia]), np.ones(1)),
            stream.summary,
        )
        self._warn_if_stopped_short(stream.last_run, learner.settings)

    @atomic
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the clusters in three passes over the samples.

        The first draws a random batch, from which the centres start. The second
        summarises each cluster, and is repeated if it shows a cluster that the batch
        had missed. The third labels the samples. An array, memory-mapped or not, or a
        CSR matrix is read a batch at a time. A Dask array or data frame stays where its
        partitions lie.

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
        size = check_count(self.batch_size, "batch_size")
        # Bad options are refused before a pass.
        check_count(self.summary_size, "summary_size")
        self._settings(1)
        [seed] = draw_seeds(check_random_state(self.random_state), 1)
        is_on_dask = is_partitioned(X) and not holds_clouds(X)
        open_source = self._open_partitions if is_on_dask else self._open_rows
        with progress_bar("KRMiniBatchKMeans", None, "round") as bar:
            source, transport = open_source(X, sample_weight, size, seed)
            self._seed_ = seed
            progress = FitProgress(bar, shows_solves=False)
            learner, stream = self._begin(source, transport, progress)
            self._finish(source, learner, stream)
        self.n_steps_ = math.ceil(len(self.labels_) / size)
        kept = stream.summary
        self._warn_if_degenerate(
            stream.centers, kept.labels, kept.samples.totals, kept.weights
        )
        return self

    @atomic
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Take in one batch.

        The first needs at least `n_clusters` samples. It decides `C` and `n_clusters`,
        if they are to be chosen. A later batch raises such a `C_` if the centres would
        otherwise lose their mass.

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
        take_in = self._go_on if hasattr(self, "cluster_centers_") else self._start
        with inner_bars(False):
            stream = take_in(X, sample_weight)
        if stream.last_run is not None:
            kept = stream.summary
            self._warn_if_drained(
                stream.centers, kept.labels, kept.samples.totals, kept.weights
            )
        return self

    def _start(self, X: Any, sample_weight: Any) -> Stream:
        """Begin a stream with its first batch."""
        samples, weights, transport = self._weighted_fit_input(X, sample_weight)
        [self._seed_] = draw_seeds(check_random_state(self.random_state), 1)
        self.n_steps_ = 1
        source = Rows(samples.take, weights, len(samples), self._seed_)
        learner, stream = self._begin(source, transport, SILENT)
        self._finish(source, learner, stream)
        return stream

    def _go_on(self, X: Any, sample_weight: Any) -> Stream:
        """Take a further batch into the stream that the estimator has kept."""
        samples, centers, transport = self._with_centers(X)
        weights = check_sample_weight(sample_weight, len(samples), X)
        if not samples.shared and len(samples.sites):
            self._dimension_ = samples.locations.shape[1]
        kept = restore_measures(self._samples_, samples.locations)
        stream = Stream(centers, Summary(kept, *self._summary_), self.n_iter_)
        self.n_steps_ += 1
        settings = self._settings(len(centers))
        learner = self._learner(transport, settings, self.n_steps_, SILENT)
        source = Rows(samples.take, weights, len(samples), self._seed_)
        stream = learner.absorb(source, stream)
        while larger := self._transport_for_stream(learner.transport, stream):
            learner = replace(learner, transport=larger)
            stream = learner.solved(stream, stream.summary, reseed=True)
        self._finish(source, learner, stream)
        return stream
