"""What estimators with centres share: plans from the centres to the samples."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._clustering.assignment import nearest_centers
from .._common.types import Ints
from .._functions.plans import End, KRPlan, make_plans
from .._measures.packed import Measures
from .._transport.engine import Transport
from .._validation.places import center_places, sample_places
from .base import KREstimator, executed
from .keeping import MassKeepingEstimator


def last_step(model: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the end of a pipeline, or the model itself, and `X` as it gets there."""
    while isinstance(model, Pipeline):
        # A slice of the pipeline would seem unfitted if it ended in a stateless step.
        for _, step in model.steps[:-1] if X is not None else []:
            X = X if step is None or step == "passthrough" else step.transform(X)
        model = model[-1]
    return model, X


class ExplainingEstimator(KREstimator):
    """The base of the estimators that give plans from fitted measures to samples."""

    def _ends(self, X: Any, samples: Measures) -> list[End]:
        """Return each sample of `X` as one end of a plan. `samples` is `X`, packed."""
        found = sample_places(X, samples, self._layout(), self._support_)
        return [End(*own) for own in found]

    def _ends_beside(
        self, centers: Iterable[Measures], sample: End, transport: Transport
    ) -> list[End]:
        """Return fitted measures as ends of plans, labelled like the `sample`."""
        space = transport.space
        return [End(own, center_places(own, *sample, space)) for own in centers]

    def _plans(
        self, transport: Transport, sources: list[End], targets: list[End], titles: Any
    ) -> list[KRPlan]:
        ground = self._support_, self._ground_metric_
        return make_plans(transport, sources, targets, *ground, titles)


class CenteredEstimator(MassKeepingEstimator, ExplainingEstimator):
    """The base of the estimators that have one or several centres."""

    # What pictures call a centre.
    _center_title = "centre"

    def _with_centers(self, X: Any) -> tuple[Measures, list[Measures], Transport]:
        """Return new samples, the centres, and the transport between them."""
        raise NotImplementedError

    @executed
    def explain(self, X: Any) -> list[KRPlan]:
        """Show how each sample differs from its nearest centre.

        Read a result with :meth:`KRPlan.table`, or draw it with
        :func:`~sklearn_kr.plotting.plot_plan`. Its cost is unique, but another plan may
        have the same cost.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        list of KRPlan
            For each sample, an optimal plan from the centre (`mu`) to the sample
            (`nu`). Bins are in the order of the training data.
        """
        samples, centers, transport = self._with_centers(X)
        labels: Ints = np.zeros(len(samples), dtype=np.int64)
        if len(centers) > 1:
            labels = nearest_centers(transport, samples, centers)[0]
        targets = self._ends(X, samples)
        ends = self._ends_beside(centers, targets[0], transport)
        sources = [ends[j] for j in labels]
        return self._plans(transport, sources, targets, (self._center_title, "sample"))
