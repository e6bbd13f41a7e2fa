"""Samples as vectors, for Euclidean methods, as a transformer."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._common.arguments import check_choice
from .._common.public import public
from .._common.types import Floats
from .._embedding.linear import Embedding
from .._embedding.reference import matching_mean, mean_measure, rough_barycenter
from .._measures.numbers import as_floats, check_finite
from .._measures.packed import Measures
from .._transport.engine import Transport
from .._validation.measures import check_reference
from .base import atomic
from .derived import derived
from .keeping import MassKeepingEstimator
from .partitioned import by_partition
from .storage import import_centers

_REFERENCES = ("mean", "barycenter")


@public
class KREmbedding(OneToOneFeatureMixin, TransformerMixin, MassKeepingEstimator):
    """Transform each sample into a vector, by one transport from a reference.

    Euclidean distances between the vectors approximate KR distances for `p=2`, so PCA,
    linear models and `KMeans` can follow, on any number of samples.

    For each atom of the reference, with `m` its matched mass, the vector has `sqrt(m)`
    times the atom's mean displacement. Then come `C / sqrt(2)` times the roots of the
    mass destroyed at each atom, and of the mass created in each bin. For point clouds,
    created mass is booked to the nearest atom. The support must have coordinates.

    Parameters
    ----------
    reference : {"mean", "barycenter"}, array-like or Measure, default="mean"
        The mean of the training samples, their barycenter to a gap of 1%, or one
        sample in the form of `X`. The mean of point clouds, or of histograms that each
        fill under a tenth of the bins in use, is merged into about as many atoms as a
        sample has. `C="auto"` is doubled while the mean or the barycenter would match
        much more of the samples' mass.
    C : float, "auto" or "scale", default="auto"
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses. "auto" is
        :func:`select_C` on the training data. "scale" is the larger of a tenth of its
        diameter and twice its median spacing.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns" or Grid, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    reference_ : ndarray of shape (n_bins,), or Measure
        The reference in use.
    C_ : float
        The value of `C` in use.
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    W. Wang, D. Slepčev, S. Basu, J. Ozolek and G. Rohde (2013). A linear optimal
    transportation framework for quantifying and visualizing variations in sets of
    images. International Journal of Computer Vision 101.

    Examples
    --------
    >>> from sklearn_kr import KREmbedding
    >>> embedding = KREmbedding([4, 0, 0], C=5).fit([[0, 0, 4]])
    >>> embedding.get_feature_names_out().tolist()
    ['shift0_x0', 'destroyed_x0', 'created_x0', 'created_x1', 'created_x2']
    >>> (vectors := embedding.transform([[0, 0, 4]]))
    array([[4., 0., 0., 0., 0.]])
    >>> embedding.inverse_transform(vectors / 2)  # half of the way
    array([[0., 4., 0.]])
    """

    def __init__(
        self,
        reference: Any = "mean",
        *,
        C: float | str = "auto",
        p: float = 2,
        support: Any = None,
        ground_metric: Any = "euclidean",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.reference = reference
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _named_reference(self, transport: Transport, samples: Measures) -> Measures:
        if self.reference == "mean" and self.C == "auto":
            reference, self.C_ = matching_mean(transport, samples)
            return reference
        if self.reference == "mean":
            return mean_measure(transport, samples)
        labels = np.zeros(len(samples), dtype=np.int64)
        weights = np.ones(len(samples))
        reference = rough_barycenter(transport, samples)
        while larger := self._transport_for_refit(
            transport, [reference], samples, labels, weights
        ):
            transport = larger
            reference = rough_barycenter(transport, samples)
        return reference

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the reference.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        is_named = isinstance(self.reference, str) or self.reference is None
        if is_named:
            check_choice(self.reference, "reference", _REFERENCES)
        samples, transport = self._fit_input(X)
        space = transport.space
        if not space.has_coordinates:
            raise ValueError(
                f"KREmbedding lists displacements, but a {type(self.support).__name__} "
                "has no coordinates. Use KRKernel or KRDistance."
            )
        if is_named:
            reference = self._named_reference(transport, samples)
        else:
            reference = check_reference(
                self.reference, self._layout(), samples, space, self.support
            )
        if not samples.shared:
            if len(reference.masses) == 0:
                raise ValueError(
                    "The reference has no mass, so clouds would have no features. "
                    "Give one with mass; an empty barycenter needs a larger C."
                )
            self._dimension_ = reference.locations.shape[1]
        self.reference_ = self._export([reference], space)[0]
        return self

    @atomic
    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Find the reference, and compute the vector of each sample.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            The vectors.
        """
        return self.fit(X).transform(X)

    def _embedding(self) -> Embedding:
        none, transport = self._no_input()
        read = partial(import_centers, [self.reference_], none, transport.space)
        (reference,) = derived(self, "reference", read, self.reference_, none)
        return Embedding(transport, reference)

    @by_partition
    def transform(self, X: Any) -> Floats:
        """Compute the vector of each sample.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            The vectors. `get_feature_names_out` says what each column holds.
        """
        samples = self._new_input(X)[0]
        return self._embedding().vectors(samples)

    def inverse_transform(self, X: Any) -> Any:
        """Compute the measure that each vector describes.

        Each atom of the reference moves as one, so a sample comes back exactly only if
        its plan splits no atom. Mass that lands between bins is shared among the
        nearest. Any vector is accepted: negative roots count as 0, an atom loses at
        most its mass, and none moves farther than `C`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features_out)
            Vectors, such as a mean of those from `transform`.

        Returns
        -------
        ndarray of shape (n_samples, n_bins), or list of Measure
            Samples in the form of the training data.
        """
        check_is_fitted(self)
        embedding, vectors = self._embedding(), as_floats(X, "X")
        if vectors.shape[1:] != (embedding.n_features,) or len(vectors) == 0:
            raise ValueError(
                f"X has shape {vectors.shape}, but this embedding has vectors of "
                f"{embedding.n_features} features. Give one in each row."
            )
        check_finite(vectors, "X")
        return self._export([embedding.measures(vectors)], embedding.transport.space)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Get the names of the features, such as "shift0_x5" or "created_x5".

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the bins of histograms; by default those seen in `fit`.

        Returns
        -------
        ndarray of str
            What each feature holds, and where: at a bin, or for point clouds at a
            numbered atom of `reference_`. The number after "shift" is the axis.
        """
        check_is_fitted(self)
        reference = self._embedding().reference
        if reference.shared:
            places = super().get_feature_names_out(input_features)
        else:
            places = [f"atom{k}" for k in range(len(reference.locations))]
        atoms = [places[site] for site in reference.sites]
        axes = range(reference.locations.shape[1])
        names = [f"shift{axis}_{atom}" for atom in atoms for axis in axes]
        names += [f"destroyed_{atom}" for atom in atoms]
        names += [f"created_{place}" for place in places]
        return np.array(names, dtype=object)
