"""The base of the transformers with one output column for each training sample."""

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._measures.packed import Measures
from .base import KREstimator
from .derived import derived
from .storage import restore_measures, store_measures


class ToTrainingSamples(ClassNamePrefixFeaturesOutMixin, TransformerMixin, KREstimator):
    """The base of the transformers that keep their training samples."""

    def _keep(self, measures: Measures) -> None:
        self._samples_ = store_measures(measures)
        self.n_samples_fit_ = len(measures)

    @property
    def _n_features_out(self) -> int:
        return self.n_samples_fit_

    def _training(self, beside: Measures) -> Measures:
        """Return the training samples, to be compared with those `beside`."""

        def restore() -> Measures:
            return restore_measures(self._samples_, beside.locations)

        # Clouds without any point take their dimension from the others.
        if len(self._samples_["masses"]) == 0:
            return restore()
        return derived(self, "samples", restore, self._samples_)
