"""The base of the transformers with one output column for each training sample."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._measures.packed import Measures
from .._transport.engine import Transport
from .base import KREstimator
from .storage import restore_measures, store_measures

_Value = TypeVar("_Value")

# What has been derived from the training samples of each fit, by the `id` of one of
# their stored arrays. An entry is dropped with that array. It is kept outside the
# estimator, whose own state must be plain data and is written only by `fit`.
_DERIVED: dict[int, dict[str, Any]] = {}


class ToTrainingSamples(ClassNamePrefixFeaturesOutMixin, TransformerMixin, KREstimator):
    """The base of the transformers that keep their training samples."""

    def _keep(self, measures: Measures) -> None:
        self._samples_ = store_measures(measures)
        self.n_samples_fit_ = len(measures)

    @property
    def _n_features_out(self) -> int:
        return self.n_samples_fit_

    def _derived(self, name: str, derive: Callable[[], _Value]) -> _Value:
        """Return something that follows from the fitted state, and derive it only once.

        Threads that race each derive it, and all get the first one's result.
        """
        anchor = self._samples_["indptr"]
        if id(anchor) not in _DERIVED:
            weakref.finalize(anchor, _DERIVED.pop, id(anchor), None)
        known = _DERIVED.setdefault(id(anchor), {})
        value: _Value = (
            known[name] if name in known else known.setdefault(name, derive())
        )
        return value

    def _no_input(self) -> tuple[Measures, Transport]:
        none, transport = self._derived("no input", super()._no_input)
        return none, self._transport(transport.space)

    def _training(self, beside: Measures) -> Measures:
        """Return the training samples, to be compared with those `beside`."""

        def restore() -> Measures:
            return restore_measures(self._samples_, beside.locations)

        # Clouds without any point take their dimension from the others.
        is_empty = len(self._samples_["masses"]) == 0
        return restore() if is_empty else self._derived("samples", restore)
