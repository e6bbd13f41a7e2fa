"""k-means for many samples, a batch at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from .._clustering.assignment import nearest_centers
from .._clustering.centers import draw_seeds
from .._clustering.progress import SILENT, FitProgress
from .._clustering.runs import Settings, best_of_runs
from .._clustering.summary import Stream, Summary, absorb, solve_stream, start_stream
from .._common.arguments import check_C_or_rule, check_count
from .._common.dask.partitions import is_partitioned
from .._common.execution import inner_bars, progress_bar
from .._common.public import public
from .._common.types import Floats, Ints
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
from .dask_fit import Passes, labelled_like
from .storage import restore_measures, store_measures

# Until its last batch, `fit` solves to this many times `tol`.
_INTERIM_FACTOR = 10


def _batches(indices: Ints, size: int) -> list[Ints]:
    return [np.sort(indices[k : k + size]) for k in range(0, len(indices), size)]


@public
class KRMiniBatchKMeans(KRClusterer):
    """Cluster many histograms or point clouds, a batch at a time.

    Each cluster keeps a weighted random sample of all that it has been assigned, and
    its centre is the KR barycenter of that summary. Whenever a quarter of a summary is
    new, Lloyd's loop runs on the summaries. So memory is set by `batch_size` and
    `summary_size`, and most samples cost only the search for their nearest centre.

    Parameters
    ----------
    n_clusters : int, "auto" or sequence of int, default=8
        The number of clusters, or the candidates among which the best silhouette
        chooses; "auto" is 1 to 25. See :func:`~sklearn_kr.metrics.silhouette`.
    init : {"k-means++", "random"}, array-like or list of Measure, default="k-means++"
        How a run starts. "k-means++" picks a few samples for each cluster, and finds
        the first clusters from the KR distances to those. "random" draws samples as
        the first centres. Or give `n_clusters` centres in the form of `X`.
    n_init : int or "auto", default=1
        The number of runs from different starts; the least inertia wins. Samples that
        have a coarse form are compared in that form, where each run may try several.
        Given centres are run once. "auto" is 3 for `init="random"`, and else 1.
    max_iter : int, default=100
        The most rounds of Lloyd's loop in one run, those on coarse samples included.
    tol : float, default=1e-3
        As in :class:`KRKMeans`, for each run on the summaries.
    batch_size : int, default=1024
        The number of samples that `fit` reads at a time.
    summary_size : int, default=256
        The number of samples kept for each cluster. More give better centres.
    C : float, "auto" or "scale", default="auto"
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses. "auto" is
        :func:`select_C` on the training data, doubled until every centre keeps a
        quarter of its samples' median mass. "scale" is the larger of a tenth of the
        data's diameter and twice its median spacing.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates, and "columns"
        takes them from the labels of a table. If the bins have names, labelled data is
        matched to them.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    random_state : int, RandomState or None, default=None
        Seeds the random draws. An integer gives the same result on every call.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows the samples, and how far the present step has come.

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

    def _open(
        self, X: Any, size: int, sample_weight: Any
    ) -> tuple[Callable[..., Measures], Floats, Transport]:
        """Check all of `X`; return a reader of rows, their weights and a transport."""
        if not is_sliceable(X) or X.shape[0] <= size:
            samples, weights, transport = self._weighted_fit_input(X, sample_weight)
            return samples.take, weights, transport
        weights = check_sample_weight(sample_weight, X.shape[0])
        # Fit the support and `C="scale"` on a single histogram that has mass wherever X
        # has. That gives the same result as all of X.
        occupied = check_in_batches(X, size, grid_shape(self.support), weights > 0)
        if self.C == np.inf:
            totals = np.asarray(X.reshape(X.shape[0], -1).sum(axis=1))
            refuse_empty(self.C, totals.ravel(), "X")
        space = self._fit_input(occupied)[1].space

        def read(rows: Ints) -> Measures:
            return self._new_input(X[rows])[0]

        if self.C == "auto":
            self._choose_C(read, weights, space)
        return read, weights, self._transport(space)

    def _step(
        self,
        transport: Transport,
        stream: Stream | None,
        samples: Measures,
        weights: Floats,
        settings: Settings,
        assigned: tuple[Ints, Floats] | None = None,
        progress: FitProgress = SILENT,
    ) -> Stream:
        """Update the stream with a batch of samples, whose weights are all positive.

        `assigned` holds their nearest centres and costs, if those are known already.
        """
        size = check_count(self.summary_size, "summary_size")
        self.n_steps_: int = 1 if stream is None else self.n_steps_ + 1
        rng = np.random.RandomState([self._seed_, self.n_steps_])
        if stream is None:
            found = best_of_runs(transport, samples, weights, settings, rng, progress)
            return start_stream(samples, weights, found, size, rng)
        assigned = assigned or nearest_centers(transport, samples, stream.centers)
        return absorb(
            transport, stream, samples, weights, assigned, settings, size, rng, progress
        )

    def _keep(self, stream: Stream) -> None:
        self._samples_ = store_measures(stream.summary.samples)
        self._summary_ = stream.summary.arrays
        self.n_iter_ = stream.n_iter

    def _fit_partitions(self, X: Any, size: int, sample_weight: Any) -> Self:
        """Fit histograms that stay on Dask."""
        summary_size = check_count(self.summary_size, "summary_size")
        most = np.max(check_candidates(self.n_clusters, self.init, AUTO))
        # Bad options are refused before a pass.
        self._settings(1)
        check_C_or_rule(self.C, self._rules_for_C)
        rng = check_random_state(self.random_state)
        seed = draw_seeds(rng, 1)[0]
        passes = Passes(X, sample_weight, grid_shape(self.support), size, seed)
        with progress_bar("KRMiniBatchKMeans", 3, "pass") as bar:
            drawn = passes.draw(max(size, 3 * int(most)))
            bar.update()
            # This one histogram has the labels, the support and the scale of X.
            occupied, transport = self._fit_input(
                labelled_like(X, drawn.occupied[None])
            )
            batch = Measures.from_histograms(drawn.rows, occupied.locations)
            refuse_empty(self.C, batch.totals, "X")
            if self.C == "auto":
                self._choose_C(batch.take, drawn.weights, transport.space)
            transport, self._seed_ = self._transport(transport.space), seed
            transport = self._prepare(transport, batch.take, drawn.weights)
            settings = self._first_settings(batch, transport.space)
            interim = replace(settings, tol=_INTERIM_FACTOR * settings.tol)
            progress = FitProgress(bar, is_whole_fit=False)
            first = batch, drawn.weights, interim, None, progress
            stream = self._step(transport, None, *first)
            summary = passes.summarise(transport, stream.centers, summary_size)
            # Each worker has sent its own copy of the bins. Use the client's.
            samples = replace(summary.samples, locations=batch.locations)
            stream = replace(stream, summary=replace(summary, samples=samples))
            bar.update()
            stream = solve_stream(transport, stream, settings, rng, progress)
            labels, inertia = passes.label(transport, stream.centers)
            bar.update()
        self.n_steps_ = math.ceil(len(labels) / size)
        self._keep(stream)
        centers, summary = stream.centers, stream.summary
        served = np.array([inertia]), np.ones(1)
        self._set_result(centers, transport.space, labels, served, summary)
        self._warn_if_degenerate(
            centers, summary.labels, samples.totals, summary.weights
        )
        self._warn_if_stopped_short(stream.last_run, settings)
        return self

    @atomic
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the clusters in one shuffled pass, and label the samples in another.

        An array, memory-mapped or not, or a CSR matrix is read a batch at a time. A
        Dask array or data frame stays where its partitions lie, and is read three
        times.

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
        if is_partitioned(X) and not holds_clouds(X):
            return self._fit_partitions(X, size, sample_weight)
        read, weights, transport = self._open(X, size, sample_weight)
        n_samples = len(weights)
        rng = check_random_state(self.random_state)
        self._seed_ = draw_seeds(rng, 1)[0]
        transport = self._prepare(transport, read, weights)
        # The centres start from the first batch, so it needs a few samples for each.
        first = max(size, 3 * self.n_clusters_)
        some = read(np.arange(min(first, n_samples)))
        settings = self._first_settings(some, transport.space)
        order = rng.permutation(np.flatnonzero(weights))
        interim = settings
        if len(order) > first:
            interim = replace(settings, tol=_INTERIM_FACTOR * settings.tol)
        labels = np.zeros(n_samples, dtype=np.int64)
        costs, totals = np.zeros((2, n_samples))
        total = len(order) + n_samples
        with progress_bar("KRMiniBatchKMeans", total, "sample") as bar:
            stream = None
            progress = FitProgress(bar, is_whole_fit=False)
            for rows in [np.sort(order[:first]), *_batches(order[first:], size)]:
                batch = read(rows), weights[rows]
                stream = self._step(transport, stream, *batch, interim, None, progress)
                bar.update(len(rows))
            assert stream is not None
            if interim is not settings:
                stream = solve_stream(transport, stream, settings, rng, progress)
            centers = stream.centers
            for rows in _batches(np.arange(n_samples), size):
                part = read(rows)
                labels[rows], costs[rows] = nearest_centers(transport, part, centers)
                totals[rows] = part.totals
                bar.update(len(rows))
        self._keep(stream)
        self._set_result(centers, transport.space, labels, (costs, weights))
        self._warn_if_degenerate(centers, labels[order], totals[order], weights[order])
        self._warn_if_stopped_short(stream.last_run, settings)
        return self

    @atomic
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Take in one batch.

        The first needs at least `n_clusters` samples. It decides `C` and `n_clusters`,
        if they are to be chosen.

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
        if hasattr(self, "cluster_centers_"):
            samples, centers, transport = self._with_centers(X)
            weights = check_sample_weight(sample_weight, len(samples), X)
            settings = self._settings(len(centers))
            kept = restore_measures(self._samples_, samples.locations)
            old = Stream(centers, Summary(kept, *self._summary_), self.n_iter_)
            assigned = nearest_centers(transport, samples, centers)
            if not samples.shared and len(samples.sites):
                self._dimension_ = samples.locations.shape[1]
        else:
            samples, weights, transport = self._weighted_fit_input(X, sample_weight)
            old, assigned = None, None
            transport = self._prepare(transport, samples.take, weights)
            settings = self._first_settings(samples, transport.space)
            self._seed_ = draw_seeds(check_random_state(self.random_state), 1)[0]
        rows = np.flatnonzero(weights)
        known = assigned and (assigned[0][rows], assigned[1][rows])
        with inner_bars(False):
            stream = self._step(
                transport, old, samples.take(rows), weights[rows], settings, known
            )
        if old is None or assigned is None or stream.centers is not old.centers:
            assigned = nearest_centers(transport, samples, stream.centers)
        self._keep(stream)
        result = assigned[0], (assigned[1], weights), stream.summary
        self._set_result(stream.centers, transport.space, *result)
        self._warn_if_stopped_short(stream.last_run, settings)
        return self
