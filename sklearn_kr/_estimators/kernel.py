"""Similarities to the training samples, as a transformer."""

from typing import Any, Self

import numpy as np

from .._common.arguments import check_number
from .._common.execution import inner_bars
from .._common.public import public
from .._common.types import Floats
from .._measures.packed import Measures
from .._selection.unmatched import shuffled, some_pairs
from .._transport.engine import Transport
from .base import atomic
from .partitioned import by_partition
from .to_training import ToTrainingSamples

# `gamma="scale"` takes a mean over as many pairs as there are samples, within these
# limits.
_LEAST_PAIRS, _MOST_PAIRS = 45, 1000


@public
class KRKernel(ToTrainingSamples):
    """Transform samples into `exp(-gamma * KR**p)` to each training sample.

    Put it before a step with `kernel="precomputed"` or `affinity="precomputed"`. The
    matrix need not be positive definite. `SVC` and spectral clustering accept that;
    methods that factor it, such as `KernelRidge`, may need a larger `gamma` or more
    regularisation.

    Parameters
    ----------
    gamma : float or "scale", default="scale"
        The rate at which similarity falls with the cost. "scale" is one over the mean
        of `KR**p` on a fixed sample of training pairs, or 1 if that mean is 0.
    C : float, "auto" or "scale", default="auto"
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses. "auto" is
        :func:`select_C` on the training data. "scale" is the larger of a tenth of its
        diameter and twice its median spacing.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates, and "columns"
        takes them from the labels of a table. If the bins have names, labelled data is
        matched to them.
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
    gamma_ : float
        The value of `gamma` in use.
    n_samples_fit_ : int
        The number of training samples, and so of output columns.
    C_ : float
        The value of `C` in use.
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    See Also
    --------
    KRDistance : The distances themselves.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr import KRKernel
    >>> KRKernel(0.5, C=5).fit([[1, 0, 0], [0, 0, 1]]).transform([[1, 0, 0]]).round(3)
    array([[1.   , 0.135]])
    """

    def __init__(
        self,
        gamma: float | str = "scale",
        *,
        C: float | str = "auto",
        p: float = 2,
        support: Any = None,
        ground_metric: Any = "euclidean",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.gamma = gamma
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit(self, X: Any) -> tuple[Measures, Transport]:
        gamma = self.gamma
        if not isinstance(gamma, str):
            gamma = check_number(gamma, "gamma", strict=True)
        elif gamma != "scale":
            raise ValueError(f"gamma must be 'scale' or a number; got gamma={gamma!r}.")
        samples, transport = self._fit_input(X)
        if gamma == "scale":
            n_pairs = min(max(len(samples), _LEAST_PAIRS), _MOST_PAIRS)
            rows, cols, _ = some_pairs(shuffled(len(samples)), n_pairs)
            with inner_bars(False):
                costs = transport.costs(samples, samples, rows, cols)
            gamma = 1 / costs.mean() if costs.any() else 1.0
        self.gamma_ = float(gamma)
        self._keep(samples)
        return samples, transport

    def _similarities(self, costs: Floats) -> Floats:
        """Turn a new matrix of costs into the kernel, in place."""
        with np.errstate(over="ignore"):
            costs *= -self.gamma_
        return np.exp(costs, out=costs)

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep a copy of the training samples, and choose `gamma`.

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
        self._fit(X)
        return self

    @atomic
    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit, and compute the kernel within `X` at half the work of `transform`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_samples, n_samples)
            The similarities: exactly symmetric, with a diagonal of exactly 1.
        """
        samples, transport = self._fit(X)
        return self._similarities(transport.cost_matrix(samples))

    @by_partition
    def transform(self, X: Any) -> Floats:
        """Compute the similarity of each sample to each training sample.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, n_samples_fit_)
            The similarities, from 0 to 1.
        """
        samples, transport = self._new_input(X)
        return self._similarities(
            transport.cost_matrix(samples, self._training(samples))
        )
