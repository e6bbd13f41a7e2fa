"""Similarities to the training samples, as a transformer."""

from typing import Any, Self

import numpy as np

from .._common.arguments import check_number
from .._common.memory import require_memory
from .._common.public import public
from .._common.types import Floats
from .._numerics.tolerances import EPS
from .base import atomic
from .partitioned import by_partition
from .to_training import ToTrainingSamples

# The matrix, its eigenvectors, and LAPACK's workspace of two more.
_BYTES_PER_PAIR = 40


def _negative_axes(similarities: Floats) -> Floats:
    """Return the eigenvectors whose eigenvalues are negative beyond rounding."""
    values, axes = np.linalg.eigh(similarities)
    is_negative = values < -len(values) * EPS * values[-1]
    # Take each entry from the other samples' entries, by the eigenvector's equation.
    # Rounding would otherwise swamp the tiny similarities of an outlier.
    between = similarities - np.eye(len(values))
    return between @ axes[:, is_negative] / (values[is_negative] - 1)


@public
class KRKernel(ToTrainingSamples):
    """Transform samples into `exp(-gamma * KR**p)` to each training sample.

    Put it before any step with `kernel="precomputed"` or `affinity="precomputed"`.
    Such steps need a positive semi-definite matrix, which that formula does not always
    give. So the negative eigenvalues of the training matrix are dropped, which is the
    least change that mends it, and new samples get the same projection.

    Parameters
    ----------
    gamma : float or "scale", default="scale"
        The rate at which similarity falls with the cost. "scale" is one over the mean
        of `KR**p` over the training pairs, or 1 if that mean is 0.
    C : float, "auto" or "scale", default="auto"
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses. "auto" is
        :func:`select_C` on the training data. "scale" is the larger of a tenth of its
        diameter and twice its median spacing.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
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

    Y. Chen, E. K. Garcia, M. R. Gupta, A. Rahimi and L. Cazzanti (2009).
    Similarity-based classification: concepts and algorithms. Journal of Machine
    Learning Research 10.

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "gamma_") and not hasattr(self, "_negative_axes_"):
            # Up to format 3, nothing was projected.
            self._negative_axes_ = np.zeros((self.n_samples_fit_, 0))

    def _fit(self, X: Any) -> Floats:
        """Fit, and return the similarities within `X` before their projection."""
        gamma = self.gamma
        if not isinstance(gamma, str):
            gamma = check_number(gamma, "gamma", strict=True)
        elif gamma != "scale":
            raise ValueError(f"gamma must be 'scale' or a number; got gamma={gamma!r}.")
        samples, transport = self._fit_input(X)
        n = len(samples)
        require_memory(
            _BYTES_PER_PAIR * n**2,
            f"The kernel of {n:,} training samples",
            "Fit on fewer samples, or use KREmbedding with a linear model.",
        )
        costs = transport.cost_matrix(samples)
        if gamma == "scale":
            gamma = n * (n - 1) / costs.sum() if costs.any() else 1.0
        self.gamma_ = float(gamma)
        self._keep(samples)
        similarities = self._similarities(costs)
        self._negative_axes_ = _negative_axes(similarities)
        return similarities

    def _projected(self, similarities: Floats) -> Floats:
        """Remove from each row what lies along the negative axes, in place."""
        similarities -= similarities @ self._negative_axes_ @ self._negative_axes_.T
        return similarities

    def _similarities(self, costs: Floats) -> Floats:
        """Turn a new matrix of costs into the kernel, in place."""
        with np.errstate(over="ignore"):
            costs *= -self.gamma_
        return np.exp(costs, out=costs)

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep a copy of the training samples, and find the projection from all pairs.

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
        """Fit, and return the kernel within `X` without solving it again.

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
            The similarities: exactly symmetric, and positive semi-definite.
        """
        kernel = self._projected(self._fit(X))
        return (kernel + kernel.T) / 2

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
            The similarities, from 0 to 1 but for the projection.
        """
        samples, transport = self._new_input(X)
        costs = transport.cost_matrix(samples, self._training(samples))
        return self._projected(self._similarities(costs))
