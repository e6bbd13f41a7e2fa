"""What the two k-means estimators share: their options, and all that follows a fit."""

from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from .._barycenter.problem import Problem
from .._clustering.assignment import nearest_centers
from .._clustering.lloyd import Clustering
from .._clustering.runs import Settings
from .._clustering.scores import drained_centers, shape_explained
from .._common.messages import warn_caller
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._selection.separation import separation
from .._transport.engine import Transport
from .._validation.forms import check_sample_weight
from .._validation.options import check_init, check_settings
from .base import KREstimator, executed
from .storage import import_centers


class KRClusterer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, KREstimator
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

    def _settings(self) -> Settings:
        n_init = self.n_init
        if isinstance(n_init, str) and n_init == "auto":
            is_random = isinstance(self.init, str) and self.init == "random"
            n_init = self._n_random_starts if is_random else 1
        return check_settings(self.n_clusters, n_init, self.max_iter, self.tol)

    def _first_settings(self, samples: Measures, space: Space) -> Settings:
        """Return the settings with `init`, for the samples that a fit starts from."""
        settings, layout = self._settings(), self._layout()
        return check_init(self.init, settings, samples, layout, space, self.support)

    def _set_result(
        self,
        centers: list[Measures],
        space: Space,
        assigned: tuple[Ints, Floats],
        weights: Floats,
    ) -> None:
        self.cluster_centers_ = self._export(centers, space)
        self.labels_, costs = assigned
        with np.errstate(over="ignore"):
            self.inertia_ = float((weights * costs).sum())
        if not np.isfinite(self.inertia_):
            raise ValueError(
                "The inertia is too large for float64. Rescale sample_weight, the "
                "masses, or the coordinates and C."
            )

    def _warn_if_degenerate(
        self, centers: list[Measures], labels: Ints, totals: Floats, weights: Floats
    ) -> None:
        """Name the cause if the clusters of these samples are not worth having."""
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
        """Say so if this run did not keep the promise of `tol`."""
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
        """Return new samples, the centres, and the transport between them."""
        samples, transport = self._new_input(X)
        centers = import_centers(self.cluster_centers_, samples, transport.space)
        return samples, centers, transport

    @executed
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

    @executed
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
