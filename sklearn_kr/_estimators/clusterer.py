"""What the two k-means estimators share: their options, and all that follows a fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning

from .._clustering.assignment import nearest_centers
from .._clustering.lloyd import Clustering
from .._clustering.runs import Settings
from .._clustering.summary import Summary
from .._common.messages import warn_caller
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._selection.kept_mass import drained_centers
from .._selection.neighborhoods import Scored
from .._selection.separation import N_SEPARATED, separation
from .._selection.silhouette import (
    AUTO,
    choose_n_clusters,
    mean_silhouette,
    scored_samples,
)
from .._selection.temperature import cluster_temperature
from .._transport.engine import Transport
from .._validation.forms import check_sample_weight
from .._validation.options import check_candidates, check_init, check_settings
from .base import executed
from .partitioned import by_partition
from .several_centers import SeveralCentersEstimator


class KRClusterer(ClusterMixin, SeveralCentersEstimator):
    """The base of the estimators that have `cluster_centers_`."""

    n_clusters: Any
    init: Any
    n_init: Any
    max_iter: Any
    tol: Any

    # The runs of `n_init="auto"` with `init="random"`, as in scikit-learn.
    _n_random_starts = 10

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "C_" in state:  # Up to format 3, C was never raised.
            state = {"_scoring_C_": state["C_"], **state}
        super().__setstate__(state)

    @property
    def _centers(self) -> Any:
        return self.cluster_centers_

    def _settings(self, n_clusters: int) -> Settings:
        n_init = self.n_init
        if isinstance(n_init, str) and n_init == "auto":
            is_random = isinstance(self.init, str) and self.init == "random"
            n_init = self._n_random_starts if is_random else 1
        return check_settings(n_clusters, n_init, self.max_iter, self.tol)

    def _prepare(
        self, transport: Transport, read: Callable[..., Measures], weights: Floats
    ) -> Transport:
        """Set `n_clusters_`. `read(rows)` returns the samples in those rows."""
        # `C_` may yet be raised, by more for some numbers of clusters than for others.
        self._scoring_C_ = transport.C
        candidates = check_candidates(self.n_clusters, self.init, AUTO)
        if isinstance(candidates, int):
            self.n_clusters_ = candidates
            return transport
        self._settings(1)  # Bad options are refused before the search.
        scored = scored_samples(weights, candidates[-1])
        distances = transport.distance_matrix(read(scored.rows))
        choice = choose_n_clusters(distances, transport.p, scored, candidates)
        self.n_clusters_ = choice.n_clusters
        self.silhouettes_ = choice.silhouettes
        is_last = self.n_clusters_ == candidates[-1] and len(candidates) > 2
        if is_last and self.silhouettes_[self.n_clusters_] < 1:
            warn_caller(
                f"The best number of clusters, {self.n_clusters_}, is the last "
                "candidate, so more may be better still. To try them, pass "
                f"n_clusters=range(2, {4 * self.n_clusters_})."
            )
        return transport

    def _first_settings(self, samples: Measures, space: Space) -> Settings:
        """Return the settings with `init`, for the samples that a fit starts from."""
        settings, layout = self._settings(self.n_clusters_), self._layout()
        return check_init(self.init, settings, samples, layout, space, self.support)

    def _set_result(
        self,
        centers: list[Measures],
        space: Space,
        labels: Ints,
        served: tuple[Floats, Floats],
        summary: Summary | None = None,
    ) -> None:
        """Set the fitted attributes.

        `served` holds the costs and the weights that make up the inertia. If it does
        not list each training sample, the temperature is taken from the `summary`
        instead.
        """
        self.cluster_centers_, self.labels_ = self._export(centers, space), labels
        with np.errstate(over="ignore"):
            self.inertia_ = float(np.multiply(*served).sum())
        if not np.isfinite(self.inertia_):
            raise ValueError(
                "The inertia is too large for float64. Rescale sample_weight, the "
                "masses, or the coordinates and C."
            )
        seen = served if summary is None else (summary.costs, summary.weights)
        self._temperature_ = cluster_temperature(*seen)

    def _warn_if_degenerate(
        self, centers: list[Measures], labels: Ints, totals: Floats, weights: Floats
    ) -> None:
        """Warn if clusters are empty, or else if centres have lost their mass."""
        n_found = len(np.unique(labels))
        if n_found < len(centers):
            warn_caller(
                f"Only {n_found} of the {len(centers)} clusters have samples, because "
                "X has no more distinct samples than that. Ask for fewer clusters.",
                ConvergenceWarning,
            )
        else:
            self._warn_if_drained(centers, labels, totals, weights)

    def _warn_if_drained(
        self, centers: list[Measures], labels: Ints, totals: Floats, weights: Floats
    ) -> None:
        if drained := drained_centers(centers, labels, totals, weights):
            warn_caller(
                f"The centres of clusters {drained} keep under a quarter of their "
                f"samples' mass. {self._why_drained()}",
                ConvergenceWarning,
            )

    def _warn_if_stopped_short(
        self, run: Clustering | None, settings: Settings
    ) -> None:
        """Warn if this run ended before it reached `tol`."""
        name, tol = type(self).__name__, settings.tol
        if run is None or (run.settled and run.solved):
            return
        if not run.settled:
            problem = (
                f"{name} stopped after {run.n_iter} rounds, before reaching "
                f"tol={tol:g}. Raise max_iter or tol."
            )
        else:
            problem = f"Some centres of {name} stopped short of tol={tol:g}. Raise tol."
        warn_caller(problem, ConvergenceWarning)

    @by_partition
    def predict(self, X: Any) -> Ints:
        """Find the nearest centre of each sample; of equally near ones, the first.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples,)
            The number of each sample's cluster.
        """
        return self._nearest(X)[0]

    @by_partition
    def predict_proba(self, X: Any) -> Floats:
        """Compute how likely each sample is to belong to each cluster.

        It is a softmax of minus `KR**p` to the centres, whose largest entry is that of
        `predict`. The temperature comes from the spread of the training samples' costs
        to their own centres, as in a mixture of Gaussians. So it tells clear cases
        from borderline ones; to find outliers, use `score_samples`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The probabilities, which do not depend on the units of the data.
        """
        return self._probabilities(X)

    @executed
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the separation of the clusters that `predict` gives to `X`.

        Two samples cost at least `C**p / 2` times the difference of their totals, and
        at most `C**p` times the smaller total more. The *unmatched share* is how much
        of that range they use. With `a` a sample's share to its own cluster, and `b`
        that to the nearest other one, the score is `mean(b - a) / sqrt(mean(b))`.
        Unlike the inertia, it can be compared between values of `C`, and between
        numbers of clusters.

        It takes a fixed subset of 128 samples, or of eight for each cluster. A sample
        that is alone in its cluster adds nothing, and a single cluster scores 0. With
        `C="auto"` or `np.inf`, the shares are taken at the choice of :func:`select_C`,
        which is the same for any number of clusters.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples; equal by default. A weight above 1
            counts as that many repeats.

        Returns
        -------
        float
            The separation, at most 1; higher is better.
        """
        samples, centers, transport = self._with_centers(X)
        weights = check_sample_weight(sample_weight, len(samples), X)
        scored = Scored.draw(weights, N_SEPARATED, len(centers))
        some = samples.take(scored.rows)
        labels = nearest_centers(transport, some, centers)[0]
        return separation(replace(transport, C=self._scoring_C_), some, labels, scored)

    @executed
    def _silhouette(self, X: Any, sample_weight: Any) -> float:
        samples, centers, transport = self._with_centers(X)
        weights = check_sample_weight(sample_weight, len(samples), X)
        scored = scored_samples(weights, len(centers))
        some = samples.take(scored.rows)
        labels = nearest_centers(transport, some, centers)[0]
        return mean_silhouette(transport.distance_matrix(some), labels, scored)
