"""The base of the estimators that have a centre for each cluster or class."""

from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._clustering.assignment import nearest_of_packed
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._selection.temperature import probabilities
from .._transport.engine import Transport
from .._validation.measures import pack_clouds
from .centered import CenteredEstimator
from .derived import derived
from .partitioned import by_partition


class SeveralCentersEstimator(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, CenteredEstimator
):
    """Compares new samples with the fitted centres."""

    _temperature_: float

    @property
    def _centers(self) -> Any:
        """The centres, as the user sees them."""
        raise NotImplementedError

    @property
    def _n_features_out(self) -> int:
        return len(self._centers)

    def _with_packed_centers(self, X: Any) -> tuple[Measures, Measures, Transport]:
        """Return new samples, all centres in one collection, and their transport."""
        samples, transport = self._new_input(X)
        centers = self._centers
        if samples.shared:
            # Rows are quick to pack, and the user may have written into them.
            packed = Measures.from_histograms(np.asarray(centers), samples.locations)
            return samples, packed, transport

        def pack() -> Measures:
            return pack_clouds(centers, transport.space, "the centres", samples)

        dimension = samples.locations[:1].size  # 0 if the samples have no points
        packed = derived(self, "centers", pack, dimension, len(centers), *centers)
        return samples, packed, transport

    def _with_centers(self, X: Any) -> tuple[Measures, list[Measures], Transport]:
        samples, centers, transport = self._with_packed_centers(X)
        return samples, [centers.take([j]) for j in range(len(centers))], transport

    def _nearest(self, X: Any) -> tuple[Ints, Floats]:
        """Return the nearest centre of each sample, and the cost to it."""
        samples, centers, transport = self._with_packed_centers(X)
        return nearest_of_packed(transport, samples, centers)

    def _costs(self, X: Any) -> Floats:
        """Return the cost from each sample (row) to each centre."""
        samples, centers, transport = self._with_packed_centers(X)
        return transport.cost_matrix(samples, centers)

    def _probabilities(self, X: Any) -> Floats:
        costs = self._costs(X)
        if not hasattr(self, "_temperature_"):
            raise ValueError(
                f"This {type(self).__name__} was stored by an earlier release, without "
                "the temperature that predict_proba needs. Fit it again."
            )
        return probabilities(costs, self._temperature_)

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
        return 0.0 - self._nearest(X)[1] ** (1 / self._p_)

    @by_partition
    def transform(self, X: Any) -> Floats:
        """Compute the KR distance from each sample to each centre.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, n_centers)
            The distances, not their p-th powers.
        """
        samples, centers, transport = self._with_packed_centers(X)
        return transport.distance_matrix(samples, centers)
