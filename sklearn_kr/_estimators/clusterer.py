"""What the two k-means estimators share: their options, and all that follows a fit."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from .._barycenter.problem import Problem
from .._clustering.assignment import nearest_centers
from .._clustering.lloyd import Clustering
from .._clustering.runs import Settings
from .._clustering.scores import drained_centers, shape_explained
from .._clustering.summary import Summary
from .._common.messages import warn_caller
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._selection.separation import separation
from .._selection.silhouette import (
    AUTO,
    mean_silhouette,
    score_candidates,
    scored_samples,
)
from .._selection.temperature import cluster_temperature
from .._transport.engine import Transport
from .._validation.forms import check_sample_weight
from .._validation.options import check_candidates, check_init, check_settings
from .base import executed
from .centered import CenteredEstimator
from .partitioned import by_partition
from .storage import import_centers


class KRClusterer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, CenteredEstimator
):
    """The base of the estimators that have `cluster_centers_`."""

    n_clusters: Any
    init: Any
    n_init: Any
    max_iter: Any
    tol: Any

    # The runs of `n_init="auto"` with `init="random"`, as in scikit-learn.
    _n_random_starts = 10

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _settings(self, n_clusters: int) -> Settings:
        n_init = self.n_init
        if isinstance(n_init, str) and n_init == "auto":
            is_random = isinstance(self.init, str) and self.init == "random"
            n_init = self._n_random_starts if is_random else 1
        return check_settings(n_clusters, n_init, self.max_iter, self.tol)

    def _prepare(
        self, transport: Transport, read: Callable[..., Measures], weights: Floats
    ) -> Transport:
        """Set `n_clusters_`, and return the transport to cluster with.

        `read(rows)` returns the samples in those rows.
        """
        self._choose_n_clusters(transport, read, weights)
        return transport

    def _choose_n_clusters(
        self, transport: Transport, read: Callable[..., Measures], weights: Floats
    ) -> None:
        """Set `n_clusters_`. `read(rows)` returns the samples in those rows."""
        candidates = check_candidates(self.n_clusters, self.init, AUTO)
        if isinstance(candidates, int):
            self.n_clusters_ = candidates
            return
        self._settings(1)  # Bad options are refused before the search.
        rows, stand_for = scored_samples(weights, max(candidates))
        distances = transport.distance_matrix(read(rows))
        scores = score_candidates(distances, stand_for, candidates)
        # With too few distinct samples, no candidate has a score.
        only = 1 if candidates is AUTO else min(candidates)
        self.silhouettes_ = scores or {only: 0.0}
        self.n_clusters_ = max(self.silhouettes_, key=self.silhouettes_.__getitem__)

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
        """Warn if clusters are empty or centres have lost their mass."""
        n_found = len(np.unique(labels))
        if n_found < len(centers):
            problem = (
                f"Only {n_found} of the {len(centers)} clusters have samples, because "
                "X has no more distinct samples than that. Ask for fewer clusters."
            )
        elif drained := drained_centers(centers, labels, totals, weights):
            problem = (
                f"The centres of clusters {drained} have lost nearly all their mass: "
                f"C={self.C_:g} is too small for their samples to be matched. Use a "
                "larger C, or more clusters."
            )
        else:
            return
        warn_caller(problem, ConvergenceWarning)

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

    def _with_centers(self, X: Any) -> tuple[Measures, list[Measures], Transport]:
        samples, transport = self._new_input(X)
        centers = import_centers(self.cluster_centers_, samples, transport.space)
        return samples, centers, transport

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
        samples, centers, transport = self._with_centers(X)
        return nearest_centers(transport, samples, centers)[0]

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

    @by_partition
    def score_samples(self, X: Any) -> Floats:
        """Compute how typical each sample is: the lower, the more of an outlier.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples,)
            The negative KR distance to the nearest centre.
        """
        samples, centers, transport = self._with_centers(X)
        return 0.0 - nearest_centers(transport, samples, centers)[1] ** (
            1 / transport.p
        )

    @by_partition
    def transform(self, X: Any) -> Floats:
        """Compute the KR distance from each sample to each centre.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The distances, not their p-th powers.
        """
        samples, centers, transport = self._with_centers(X)
        return transport.distance_matrix(samples, Measures.concatenate(centers))

    @executed
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the separation of the clusters that `predict` gives to `X`.

        Two samples cost at least `C**p / 2` times the difference of their totals, and
        at most `C**p` times the smaller total more. The *unmatched share* is how much
        of that range they use. With `total` its mean over all pairs, and `within` that
        over the pairs in one cluster, the score is `(total - within) / sqrt(total)`.
        Unlike the inertia, it can be compared between values of `C`.

        Each mean is over a fixed sample of at most about 4,000 pairs. The score is 0 if
        no two samples with mass share a cluster, and at an infinite `C`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples; equal by default. A pair counts by the
            product of its weights.

        Returns
        -------
        float
            The separation, at most 1; higher is better.
        """
        samples, centers, transport = self._with_centers(X)
        weights = check_sample_weight(sample_weight, len(samples), X)
        labels = nearest_centers(transport, samples, centers)[0]
        return separation(transport, samples, labels, weights)

    @executed
    def _shape_explained(self, X: Any, sample_weight: Any) -> float:
        samples, centers, transport = self._with_centers(X)
        weights = check_sample_weight(sample_weight, len(samples), X)
        return shape_explained(Problem.of(samples, weights, transport), centers)

    @executed
    def _silhouette(self, X: Any, sample_weight: Any) -> float:
        samples, centers, transport = self._with_centers(X)
        weights = check_sample_weight(sample_weight, len(samples), X)
        rows, stand_for = scored_samples(weights, len(centers))
        labels = nearest_centers(transport, samples, centers, rows)[0]
        distances = transport.distance_matrix(samples.take(rows))
        return mean_silhouette(distances, labels, stand_for)
