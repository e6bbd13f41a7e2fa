"""What all estimators share: reading the data, atomic fits, and the stored form.

Fitted attributes, private ones too, end in an underscore and hold only plain arrays,
scalars and public classes. Only `fit` writes them, so threads can share an estimator.
"""

import functools
import sys
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Self, TypeVar, cast

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._common.arguments import RULES_FOR_C, check_C_or_rule, check_p
from .._common.dask.partitions import is_partitioned
from .._common.execution import executing
from .._common.types import Floats
from .._geometry.coordinates.axes import Axes
from .._geometry.space import Space, Support
from .._measures.numbers import as_points
from .._measures.packed import Measures
from .._measures.tables import column_names, reader_of
from .._selection.auto import auto_C
from .._selection.scale import default_C
from .._transport.engine import Transport
from .._validation.forms import check_fitted_form, check_sample_weight, refuse_empty
from .._validation.labels import (
    Layout,
    bin_labels,
    histogram_axes,
    read_layout,
)
from .._validation.measures import check_beside, empty_collection, pack_measures
from .derived import derived, hand_over
from .storage import (
    export_centers,
    layout_of_columns,
    restore_layout,
    store_layout,
    upgrade_layout,
)

# Raise this when fitted state changes, and convert older states in `__setstate__`.
# Format 2 stores the requests of `set_fit_request` and its relatives as plain data. It
# keeps labels of any type in `_layout_`, where format 1 kept numbers in `_columns_`.
# Format 3 replaces the strength of labels by the flag `is_default`. It adds
# `n_clusters_`, and the `_temperature_` of `predict_proba`, which cannot be derived
# from older states.
# Format 4 keeps in `_support_` the positions that labels gave without a `support`.
# Older states have None there, and so go on placing their bins at 0, 1, 2.
FORMAT_VERSION = 4

# What messages call the data of `fit`, and that of later calls.
TRAINING_AND_NEW = "the training data", "X"

# Given this input, `transform` returns an empty table. Its type tells which container
# `set_output` asks for.
PROBE = object()

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _execution(estimator: Any) -> Any:
    """Return a context with an estimator's `n_jobs` and `verbose`, if it has them."""
    return executing(getattr(estimator, "n_jobs", 1), getattr(estimator, "verbose", 0))


def _with_row_labels(method: Any, estimator: Any, X: Any, result: Any) -> Any:
    """Add the row labels of a Dask frame, which `set_output` would not look for."""
    if not (method.__name__.endswith("transform") and is_partitioned(X)):
        return result
    if not (hasattr(X, "index") and isinstance(result, np.ndarray)):
        return result
    wanted = estimator.transform(PROBE)
    if not hasattr(wanted, "iloc"):
        return result
    return type(wanted)(result, X.index.compute(), wanted.columns)


def executed(method: _Method) -> _Method:
    """Run a method with its estimator's `n_jobs` and `verbose`."""

    @functools.wraps(method)
    def run(self: Any, *args: Any, **kwargs: Any) -> Any:
        X = args[0] if args else kwargs.get("X")
        if X is PROBE:
            return np.zeros((0, len(self.get_feature_names_out())))
        with _execution(self):
            return _with_row_labels(method, self, X, method(self, *args, **kwargs))

    return cast(_Method, run)


def atomic(method: _Method) -> _Method:
    """Run a fitting method as `executed` does, on a copy that is adopted on success.

    The copy is shallow, so the method must rebind attributes, not write into them.
    """

    @functools.wraps(method)
    def run(self: Any, *args: Any, **kwargs: Any) -> Any:
        draft = object.__new__(type(self))
        draft.__dict__.update(self.__dict__)
        with _execution(self):
            result = method(draft, *args, **kwargs)
        self.__dict__ = draft.__dict__
        hand_over(draft, self)
        if result is draft:
            return self
        return _with_row_labels(method, self, args[0] if args else kwargs["X"], result)

    return cast(_Method, run)


def _plain_requests(state: dict[str, Any]) -> dict[str, Any]:
    """Replace scikit-learn's record of requested metadata, whose class is private."""
    state = dict(state)
    if "_metadata_request" in state:
        methods = vars(state.pop("_metadata_request"))
        state["_requested_metadata"] = {
            method: dict(record.requests)
            for method, record in methods.items()
            if hasattr(type(record), "requests") and record.requests
        }
    return state


class MeasureEstimator(BaseEstimator):
    """The base of every estimator: the names of its bins, and its stored form."""

    def _forget(self) -> None:
        """Remove what an earlier fit has set."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def _check_features(self, X: Any, n_bins: int, *, reset: bool) -> None:
        """Record or compare the number of bins, and their names if they are text."""
        labels, reader = column_names(X), reader_of(X)
        expects_names = not reset and hasattr(self, "feature_names_in_")
        if not (reset or labels or expects_names) and n_bins == self.n_features_in_:
            return  # scikit-learn's check would take as long as a small solve.
        if labels is None and expects_names:
            labels = list(bin_labels(histogram_axes(X, "X")))
        table = X if labels else np.empty((0, n_bins))
        if labels and not (reader and reader.is_frame and column_names(X)):
            # Other labelled containers depend on pandas, so it is already imported.
            table = sys.modules["pandas"].DataFrame(columns=labels)
        validate_data(self, table, reset=reset, skip_check_array=True)

    def _check_feature_names(self, X: Any) -> bool:
        """Compare a frame's column names with those of `fit`; return whether it could.

        Call this before checking the values. A frame that was reindexed by wrong names
        holds NaN, and the error should blame the names.
        """
        columns = column_names(X) if hasattr(self, "feature_names_in_") else None
        if columns:
            self._check_features(X, len(columns), reset=False)
        return bool(columns)

    def _keep_layout(self, layout: Layout) -> None:
        self._layout_ = store_layout(layout)

    def _layout(self) -> Layout:
        """Return what the labels of the training data said."""
        stored = self._layout_
        return derived(self, "layout", lambda: restore_layout(stored), stored)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.input_tags.sparse = True
        return tags

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # In scikit-learn 1.8, setting a request copies the estimator. Going through the
        # stored form, which sets the requests again, would never end.
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__ = deepcopy(self.__dict__, memo)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = _plain_requests(super().__getstate__())
        return {**state, "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _plain_requests(state)  # format 1 holds scikit-learn's record
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, but this "
                f"release of sklearn-kr reads formats up to {FORMAT_VERSION}. Upgrade "
                "sklearn-kr, or fit the estimator again."
            )
        if version == 2 and "_layout_" in state:
            state["_layout_"] = upgrade_layout(state["_layout_"])
        if "_layout_" not in state and ("C_" in state or "_has_clouds_" in state):
            columns = state.pop("_columns_", None), state.get("feature_names_in_")
            state["_layout_"] = store_layout(layout_of_columns(*columns))
        if "cluster_centers_" in state:
            state.setdefault("n_clusters_", len(state["cluster_centers_"]))
        requested = state.pop("_requested_metadata", {})
        super().__setstate__(state)
        with config_context(enable_metadata_routing=True):
            for method, requests in requested.items():
                getattr(self, f"set_{method}_request")(**requests)


class KREstimator(MeasureEstimator):
    """The base of the estimators that solve transport problems.

    A subclass stores the arguments below in its own `__init__`. It marks `fit` as
    `atomic`, and gets the training data from `_fit_input` or `_weighted_fit_input`. Its
    other methods are marked `executed`, and get their data from `_new_input`.
    """

    C: Any
    p: Any
    support: Any
    ground_metric: Any
    n_jobs: Any
    verbose: Any

    # Whether an infinite C requires all samples to have the same total mass.
    _needs_equal_totals = True
    _rules_for_C: tuple[str, ...] = RULES_FOR_C

    def _fit_input(self, X: Any) -> tuple[Measures, Transport]:
        """Do as `_weighted_fit_input`, for an estimator that takes no weights."""
        measures, _, transport = self._weighted_fit_input(X, None)
        return measures, transport

    def _weighted_fit_input(
        self, X: Any, sample_weight: Any
    ) -> tuple[Measures, Floats, Transport]:
        """Forget any earlier fit, check the shared parameters and `X`, and set `C_`.

        Samples without weight have no say in `C_`.
        """
        self._forget()
        C = check_C_or_rule(self.C, self._rules_for_C)
        self._p_ = check_p(self.p)
        layout = read_layout(X, self.support)
        measures, space = pack_measures(X, layout, self.support, self.ground_metric)
        self._keep_layout(layout)
        metric = self.ground_metric
        self._ground_metric_ = clone(metric) if isinstance(metric, Axes) else metric
        self._support_ = self.support
        if layout.points is not None:
            self._support_ = layout.points
        elif not (self.support is None or isinstance(self.support, Support)):
            self._support_ = as_points(self.support, "support").copy()
        if measures.shared:
            self._check_features(X, len(measures.locations), reset=True)
        else:
            # Empty clouds say nothing of the dimension.
            self._dimension_ = measures.locations.shape[1] if len(measures.sites) else 0
        weights = check_sample_weight(sample_weight, len(measures), X)
        if self._needs_equal_totals:
            refuse_empty(C, measures.totals, "X", weights)
        if not isinstance(C, str):
            self.C_ = float(C)
            return measures, weights, self._transport(space)
        if C == "scale":
            kept = measures if weights.all() else measures.take(np.flatnonzero(weights))
            self.C_ = default_C(kept, space)
        else:  # The search for "full" starts from the choice of "auto".
            self._choose_C(measures.take, weights, space)
        return measures, weights, self._transport(space)

    def _choose_C(
        self, read: Callable[..., Measures], weights: Floats, space: Space
    ) -> None:
        """Set `C_` as "auto" asks. `read(rows)` returns the samples in those rows."""
        self.C_ = auto_C(read, weights, space, self._p_)

    def _new_input(self, X: Any) -> tuple[Measures, Transport]:
        """Check `X` against the training data, and pack it in the same space."""
        check_is_fitted(self)
        has_clouds = not hasattr(self, "n_features_in_")
        check_fitted_form(X, has_clouds, type(self).__name__)
        has_names = self._check_feature_names(X)

        def check_bins(n_bins: int) -> None:
            if not has_names:
                self._check_features(X, n_bins, reset=False)

        none, transport = self._no_input()
        fitted = none, self._layout(), transport.space, self._support_
        samples = check_beside(X, TRAINING_AND_NEW, *fitted, check_bins)
        if self._needs_equal_totals:
            refuse_empty(self.C_, samples.totals, "X")
        return samples, transport

    def _no_input(self) -> tuple[Measures, Transport]:
        """Return no samples, in the form and space of the training data."""
        form = getattr(self, "n_features_in_", None), getattr(self, "_dimension_", 0)
        ground = self._support_, self._ground_metric_
        given = *ground, *form, self._layout().bins
        none, space = derived(self, "space", lambda: empty_collection(*given), *given)
        return none, self._transport(space)

    def _export(self, centers: list[Measures], space: Space) -> Any:
        """Return centres as the user sees them, with the names of the coordinates."""
        return export_centers(centers, space, self._layout().coordinates)

    def _transport(self, space: Space) -> Transport:
        return Transport(space, self.C_, self._p_)
