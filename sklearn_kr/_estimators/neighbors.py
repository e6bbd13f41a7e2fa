"""The exact graph of nearest samples, as a transformer."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from .._common.arguments import check_choice, check_count, check_number
from .._common.public import public
from .._measures.packed import Measures
from .._neighbors.search import find_neighbors
from .._transport.engine import Transport
from .base import atomic, executed
from .to_training import ToTrainingSamples


@public
class KRNeighborsTransformer(ToTrainingSamples):
    """Transform samples into the sparse graph of their nearest training samples.

    Put it before a step that takes a sparse graph with `metric="precomputed"`, such as
    `KNeighborsClassifier`, `DBSCAN`, `Isomap` or `TSNE`. The graph is exact, yet most
    pairs are never solved: lower bounds prove that they are too far apart. Of samples
    at equal distances, the earlier ones come first. The distance is that of
    :func:`kr_distance`.

    Parameters
    ----------
    n_neighbors : int, default=5
        The number of neighbours of each sample. A training sample is its own nearest,
        so `mode="distance"` keeps one more, as `KNeighborsTransformer` does.
    mode : {"distance", "connectivity"}, default="distance"
        Whether the graph holds distances or ones.
    radius : float, default=None
        If given, the graph holds every training sample at this KR distance or less,
        however many there are, as that of `RadiusNeighborsTransformer` does.
    C : float, "auto" or "scale", default="scale"
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses. "auto" is
        :func:`select_C` on the training data. "scale" is the larger of a tenth of its
        diameter and twice its median spacing, which is far too large for spectra.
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
    KRDistance : The distances to all training samples.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    M. Kusner, Y. Sun, N. Kolkin and K. Weinberger (2015). From word embeddings to
    document distances. International Conference on Machine Learning.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kr import KRNeighborsTransformer
    >>> spikes = np.eye(8)[[0, 1, 3, 7]]
    >>> KRNeighborsTransformer(1, C=5).fit_transform(spikes).toarray()
    array([[0., 1., 0., 0.],
           [1., 0., 0., 0.],
           [0., 2., 0., 0.],
           [0., 0., 4., 0.]])
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        mode: str = "distance",
        radius: float | None = None,
        C: float | str = "scale",
        p: float = 2,
        support: Any = None,
        ground_metric: Any = "euclidean",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.radius = radius
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _graph_options(self) -> tuple[int, str, float | None]:
        n_neighbors = check_count(self.n_neighbors, "n_neighbors")
        mode = check_choice(self.mode, "mode", ("distance", "connectivity"))
        if self.radius is None:
            return n_neighbors, mode, None
        return n_neighbors, mode, check_number(self.radius, "radius", allow_inf=True)

    def _operands(self, X: Any) -> tuple[Transport, Measures, Measures]:
        """Return what a search takes, to find the neighbours of `X`."""
        measures, transport = self._new_input(X)
        return transport, measures, self._training(measures)

    def _own_operands(self) -> tuple[Transport, Measures, Measures]:
        """Return the same for the neighbours of the training samples."""
        none, transport = self._no_input()
        training = self._training(none)
        return transport, training, training

    def _count(self, n_neighbors: int, with_self: bool) -> int:
        """Return how many samples to find, if there are that many."""
        if n_neighbors + with_self > self.n_samples_fit_:
            raise ValueError(
                f"n_neighbors={n_neighbors} needs {n_neighbors + with_self} training "
                f"samples{', counting each sample itself' if with_self else ''}, but "
                f"n_samples={self.n_samples_fit_}. Lower n_neighbors."
            )
        return n_neighbors + with_self

    def _graph(self, operands: tuple[Transport, Measures, Measures]) -> Any:
        n_neighbors, mode, radius = self._graph_options()
        if radius is None:
            k, radius = self._count(n_neighbors, mode == "distance"), np.inf
        else:
            k = self.n_samples_fit_
        found = find_neighbors(*operands, k, radius)
        values = found.distances if mode == "distance" else np.ones(len(found.indices))
        shape = (len(found.indptr) - 1, self.n_samples_fit_)
        # This type narrows the indices to the 32 bits that scikit-learn needs.
        graph = sparse.csr_matrix((values, found.indices, found.indptr), shape)
        wants_array = get_config().get("sparse_interface") == "sparray"
        return sparse.csr_array(graph) if wants_array else graph

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep a copy of the training samples.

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
        self._graph_options()
        self._keep(self._fit_input(X)[0])
        return self

    @atomic
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and compute the graph within `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : None
            Ignored.

        Returns
        -------
        sparse matrix of shape (n_samples, n_samples)
            The graph, as from :meth:`transform`.
        """
        return self.fit(X)._graph(self._own_operands())

    @executed
    def transform(self, X: Any) -> Any:
        """Compute the graph from each sample to its nearest training samples.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        sparse matrix of shape (n_samples, n_samples_fit_)
            The graph in CSR format, each row sorted by distance. Distances of 0 are
            stored.
        """
        return self._graph(self._operands(X))

    @executed
    def kneighbors(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> Any:
        """Find the nearest training samples of each sample, whatever `radius` is.

        Parameters
        ----------
        X : like the training data, default=None
            The samples. By default they are the training samples, and none is then
            its own neighbour.
        n_neighbors : int, default=None
            The number of neighbours; by default that of the estimator.
        return_distance : bool, default=True
            Whether to return the distances too.

        Returns
        -------
        distances : ndarray of shape (n_samples, n_neighbors)
            The distances, ascending in each row. Only if `return_distance` is true.
        indices : ndarray of shape (n_samples, n_neighbors)
            The positions of the neighbours in the training data.
        """
        check_is_fitted(self)
        wanted = self.n_neighbors if n_neighbors is None else n_neighbors
        k = self._count(check_count(wanted, "n_neighbors"), X is None)
        operands = self._own_operands() if X is None else self._operands(X)
        _, indices, distances = find_neighbors(*operands, k)
        distances, indices = distances.reshape(-1, k), indices.reshape(-1, k)
        if X is None:
            others = indices != np.arange(len(indices))[:, None]
            # Earlier duplicates may have crowded a sample out of its own row.
            others[others.all(axis=1), -1] = False
            distances = distances[others].reshape(-1, k - 1)
            indices = indices[others].reshape(-1, k - 1)
        return (distances, indices) if return_distance else indices
