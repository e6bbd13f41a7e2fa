"""Clipping, powers and normalising of masses, as a step of a pipeline."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._common.arguments import check_flag, check_number
from .._common.public import public
from .._common.types import Floats
from .._measures.numbers import as_floats
from .._measures.rescaling import rescaled
from .._measures.tables import column_names
from .._validation.containers import Unpacked, unpack
from .._validation.forms import check_fitted_form, cloud_list, holds_clouds
from .._validation.headers import check_headers
from .._validation.labels import (
    Layout,
    bin_labels,
    check_same_axes,
    histogram_axes,
    read_layout,
)
from .base import PROBE, TRAINING_AND_NEW, MeasureEstimator, atomic


@public
class MassScaler(OneToOneFeatureMixin, TransformerMixin, MeasureEstimator):
    """Clip negative masses, raise masses to a power, and scale samples to a total of 1.

    These choices often matter as much as `C`, and as a step of a pipeline they can be
    searched with it. Each sample is treated by itself, and an empty one stays empty.

    Parameters
    ----------
    power : float, default=1.0
        The exponent of each positive mass, at least 0. With 0.5, tall peaks count for
        less; with 0, only presence counts. Repeated points are not merged first.
    normalize : bool, default=True
        Whether to divide each sample by its total mass, after the power.
    clip : bool, default=False
        Whether negative masses, as left by subtracting a baseline, become 0. Otherwise
        they are an error.

    Attributes
    ----------
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    Examples
    --------
    >>> from sklearn_kr import MassScaler, Measure
    >>> MassScaler(power=0.5, clip=True).fit_transform([[9, 1, -0.1], [0, 0, 0]])
    array([[0.75, 0.25, 0.  ],
           [0.  , 0.  , 0.  ]])
    >>> MassScaler().fit_transform([Measure([[0, 0], [3, 4]])])
    [Measure(2 points in 2-D, mass=1)]
    """

    def __init__(
        self, *, power: float = 1.0, normalize: bool = True, clip: bool = False
    ) -> None:
        self.power = power
        self.normalize = normalize
        self.clip = clip

    def _new_masses(self, given: Unpacked) -> Floats:
        power = check_number(self.power, "power")
        normalize = check_flag(self.normalize, "normalize")
        return rescaled(given.masses, given.indptr, power, normalize)

    def _unpack(self, X: Any, has_new_bins: bool) -> Unpacked:
        return unpack(X, "X", check_flag(self.clip, "clip"), has_new_bins)

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the arguments and `X`, and record its form.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms, which may be a stack of images or volumes, or point clouds.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._forget()
        # The labels are only kept. It is the next step that knows where the bins lie.
        is_cloud = holds_clouds(X)
        self._keep_layout(
            read_layout(X, None) if is_cloud else Layout(histogram_axes(X, "X"))
        )
        check_headers(bin_labels(self._layout().axes), "X", has_words=True)
        given = self._unpack(X, has_new_bins=True)
        self._new_masses(given)
        self._has_clouds_ = holds_clouds(X)
        if not self._has_clouds_:
            self._check_features(X, given.n_bins, reset=True)
        return self

    def transform(self, X: Any) -> Any:
        """Scale the masses of each sample.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray, sparse matrix, data frame or list of Measure
            New samples in the form and shape of `X`, with masses of float64. Tables
            and labelled arrays keep their labels, and point clouds their points.
        """
        check_is_fitted(self)
        if X is PROBE:
            return np.zeros((0, len(self.get_feature_names_out())))
        check_fitted_form(X, self._has_clouds_, type(self).__name__)
        has_names = self._check_feature_names(X)
        fitted = self._layout().axes
        check_same_axes(fitted, histogram_axes(X, "X"), TRAINING_AND_NEW)
        given = self._unpack(X, has_new_bins=False)
        if not (self._has_clouds_ or has_names):
            self._check_features(X, given.n_bins, reset=False)
        scaled = given.repack(self._new_masses(given))
        if not isinstance(scaled, np.ndarray) or scaled.ndim != 2:
            # `set_output` can only wrap an array, or a frame of the library it makes.
            wanted = type(self.transform(PROBE))
            is_ready = type(scaled) is wanted or sparse.issparse(scaled)
            if wanted is not np.ndarray and not is_ready:
                return self._as_rows(scaled, wanted)
        # If `fit` saw no feature names, scikit-learn expects none in the output.
        has_text = any(isinstance(label, str) for label in column_names(X) or ())
        is_bare = has_text and not (fitted or self._has_clouds_)
        return as_floats(scaled, "X") if is_bare else scaled

    def _as_rows(self, scaled: Any, wanted: type) -> Any:
        """Return a result as the flat table that `set_output` can wrap."""
        if not self._has_clouds_:
            rows = as_floats(scaled, "X")
            return rows.reshape(len(rows), -1)
        if "pandas" not in wanted.__module__:
            raise ValueError(
                "Only a pandas frame can hold the clouds that MassScaler returns. "
                "Call .set_output(transform='default') or 'pandas' on this step."
            )
        return np.array(cloud_list(scaled), dtype=object)[:, None]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Get the names of the bins; for point clouds, that of their one column.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the bins of histograms; by default those seen in `fit`.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        if self._has_clouds_:
            return np.array(["measure"], dtype=object)
        if input_features is None and (labels := bin_labels(self._layout().axes)):
            # Pass on labels that are not text too, since the next step may need them.
            return np.array([str(label) for label in labels], dtype=object)
        return super().get_feature_names_out(input_features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = not self.clip
        return tags
