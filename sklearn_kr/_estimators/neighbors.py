"""The graph of nearest samples, as a transformer."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from .._common.arguments import check_choice, check_count, check_number
from .._common.public import public
from .._common.types import Floats, Ints
from .._geometry.space import probe_rows
from .._measures.packed import Measures
from .._neighbors.allowed import check_allowed
from .._neighbors.cells import KeptCells
from .._neighbors.index import Index, approximate_neighbors, build_index
from .._neighbors.points import PointIndex, are_sparse
from .._neighbors.search import Neighbors, by_size, find_neighbors
from .._neighbors.shortlist import by_shortlist
from .._numerics.tolerances import COST_ACCURACY
from .._transport.engine import Transport
from .base import atomic, executed
from .derived import derived
from .partitioned import by_partition
from .to_training import ToTrainingSamples

# The transport, the queries and the training samples.
Operands = tuple[Transport, Measures, Measures]

# `recall` looks at no more queries than this.
_RECALL_QUERIES = 100


def _padded(found: Neighbors, k: int) -> tuple[Floats, Ints]:
    """Return `k` distances and indices for each query, padded with inf and -1."""
    is_found = np.arange(k) < np.diff(found.indptr)[:, None]
    distances = np.full(is_found.shape, np.inf)
    indices = np.full(is_found.shape, -1)
    distances[is_found] = found.distances
    indices[is_found] = found.indices
    return distances, indices


def _of_others(found: Neighbors, k: int) -> tuple[Floats, Ints]:
    """Return the `k` neighbours of each training sample, less the sample itself."""
    distances, indices = _padded(found, k)
    others = indices != np.arange(len(indices))[:, None]
    # Earlier duplicates may have crowded a sample out of its own row.
    others[others.all(axis=1), -1] = False
    return distances[others].reshape(-1, k - 1), indices[others].reshape(-1, k - 1)


@public
class KRNeighborsTransformer(ToTrainingSamples):
    """Transform samples into the sparse graph of their nearest training samples.

    Put it before a step that takes a sparse graph with `metric="precomputed"`, such as
    `KNeighborsClassifier`, `DBSCAN`, `Isomap` or `TSNE`. By default the graph is exact,
    yet most pairs are never solved: lower bounds prove that they are too far apart.
    Sparse samples, such as peak lists at a small C, are found through an index over
    their points. Of samples at equal distances, the earlier ones come first. The
    distance is that of :func:`kr_distance`.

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
    n_candidates : int, default=None
        If given, a Euclidean index proposes this many neighbours for each sample, and
        only those are solved. The distances are exact, but a true neighbour may be
        missed; :meth:`recall` tells how often. Start from five times `n_neighbors`.
        It pays from a few thousand samples on, where the exact search grows slow.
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
        n_candidates: int | None = None,
        C: float | str = "auto",
        p: float = 2,
        support: Any = None,
        ground_metric: Any = "euclidean",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.radius = radius
        self.n_candidates = n_candidates
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"n_candidates": None, **state})  # formats 1 and 2 lack it

    def _candidates(self, n_neighbors: int) -> int | None:
        """Return the checked `n_candidates`, for a search of so many neighbours."""
        if self.n_candidates is None:
            return None
        if (
            n_candidates := check_count(self.n_candidates, "n_candidates")
        ) < n_neighbors:
            raise ValueError(
                f"n_candidates={n_candidates} is less than n_neighbors={n_neighbors}, "
                "so there would be too few to choose from. Raise n_candidates."
            )
        return n_candidates

    def _points(self) -> PointIndex | None:
        """Return the index over the training samples' points, if they are sparse."""

        def build() -> PointIndex | None:
            transport, training, _ = self._own_operands()
            is_sparse = are_sparse(transport.space, transport.C, training)
            return PointIndex(transport.space, training) if is_sparse else None

        return derived(self, "points", build, self._samples_, self.C_)

    def _exact_search(
        self, operands: Operands, k: int, radius: float = np.inf, allowed: Any = None
    ) -> Neighbors:
        """Find the `k` nearest samples, of those that are `allowed`."""
        index = self._points()
        if index is None and allowed is None:
            keep = partial(KeptCells, operands[2])
            cells = derived(self, "cells", keep, self._samples_, self.C_)
            method = partial(by_size, kept_cells=cells)
        else:
            method = partial(by_shortlist, index=index, allowed=allowed)
        return find_neighbors(*operands, k, radius, method)

    def _search(
        self, operands: Operands, n_neighbors: int, k: int, radius: float = np.inf
    ) -> Neighbors:
        """Find the `k` nearest samples.

        `k` may exceed `n_neighbors`, as when each query counts as its own neighbour.
        """
        n_candidates = self._candidates(n_neighbors)
        if n_candidates is None or n_candidates >= self.n_samples_fit_:
            return self._exact_search(operands, k, radius)
        if not hasattr(self, "_index_"):
            raise ValueError(
                "This KRNeighborsTransformer was fitted without n_candidates, so it "
                "has no index. Fit it again."
            )
        n_candidates = max(n_candidates, min(k, n_neighbors + 1))
        index = Index(**self._index_)
        return approximate_neighbors(*operands, index, n_candidates, k, radius)

    def _graph_options(self) -> tuple[int, str, float | None]:
        n_neighbors = check_count(self.n_neighbors, "n_neighbors")
        mode = check_choice(self.mode, "mode", ("distance", "connectivity"))
        if self.radius is None:
            return n_neighbors, mode, None
        return n_neighbors, mode, check_number(self.radius, "radius", allow_inf=True)

    def _operands(self, X: Any) -> Operands:
        """Return the operands of a search for the neighbours of `X`."""
        measures, transport = self._new_input(X)
        return transport, measures, self._training(measures)

    def _own_operands(self) -> Operands:
        """Return the operands of a search among the training samples themselves."""
        check_is_fitted(self)
        none, transport = self._no_input()
        training = self._training(none)
        return transport, training, training

    def _count(self, n_neighbors: int, with_self: bool) -> int:
        """Return how many samples to find, and refuse more than were fitted."""
        if n_neighbors + with_self > self.n_samples_fit_:
            raise ValueError(
                f"n_neighbors={n_neighbors} needs {n_neighbors + with_self} training "
                f"samples{', counting each sample itself' if with_self else ''}, but "
                f"n_samples={self.n_samples_fit_}. Lower n_neighbors."
            )
        return n_neighbors + with_self

    def _graph(self, operands: Operands) -> Any:
        n_neighbors, mode, radius = self._graph_options()
        if radius is None:
            k, radius = self._count(n_neighbors, mode == "distance"), np.inf
        else:
            k = self.n_samples_fit_
        least = n_neighbors if self.radius is None else 1
        found = self._search(operands, least, k, radius)
        values = found.distances if mode == "distance" else np.ones(len(found.indices))
        shape = (len(found.indptr) - 1, self.n_samples_fit_)
        # This type narrows the indices to the 32 bits that scikit-learn needs.
        graph = sparse.csr_matrix((values, found.indices, found.indptr), shape)
        wants_array = get_config().get("sparse_interface") == "sparray"
        return sparse.csr_array(graph) if wants_array else graph

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep a copy of the training samples, and index them for the search.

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
        n_neighbors, _, radius = self._graph_options()
        n_candidates = self._candidates(n_neighbors if radius is None else 1)
        samples, transport = self._fit_input(X)
        self._keep(samples)
        if n_candidates is None:
            self._points()
        else:
            self._index_ = build_index(transport, samples)._asdict()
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

    @by_partition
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
        *,
        allowed: Any = None,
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
        allowed : boolean array or sparse matrix of shape (n_samples, n_samples_fit_), \
default=None
            Which training samples may be neighbours of each sample; by default all.
            The search among them is exact, whatever `n_candidates` is.

        Returns
        -------
        distances : ndarray of shape (n_samples, n_neighbors)
            The distances, ascending in each row. Only if `return_distance` is true.
        indices : ndarray of shape (n_samples, n_neighbors)
            The positions of the neighbours in the training data. If too few are
            `allowed`, a missing neighbour has the index -1 and an infinite distance.
        """
        operands = self._own_operands() if X is None else self._operands(X)
        wanted = self.n_neighbors if n_neighbors is None else n_neighbors
        wanted = check_count(wanted, "n_neighbors")
        k = self._count(wanted, X is None)
        if allowed is not None:
            shape = len(operands[1]), self.n_samples_fit_
            mask = check_allowed(allowed, shape, with_self=X is not None)
            found = self._exact_search(operands, wanted, allowed=mask)
            distances, indices = _padded(found, wanted)
        elif X is None:
            distances, indices = _of_others(self._search(operands, wanted, k), k)
        else:
            distances, indices = _padded(self._search(operands, wanted, k), k)
        return (distances, indices) if return_distance else indices

    @executed
    def recall(self, X: Any = None) -> float:
        """Estimate the share of the true neighbours that `n_candidates` finds.

        It compares with the exact search on at most 100 samples of `X`, always the
        same ones. A sample that is as near as a true neighbour counts as one.

        Parameters
        ----------
        X : like the training data, default=None
            The samples. By default they are the training samples, and none is then
            its own neighbour.

        Returns
        -------
        float
            The share of the `n_neighbors` nearest, or of all within `radius` if that
            is set, from 0 to 1. It is 1 for the exact search.
        """
        transport, queries, training = (
            self._own_operands() if X is None else self._operands(X)
        )
        n_neighbors, _, radius = self._graph_options()
        if self.n_candidates is None:
            return 1.0
        if radius is None:
            k, radius = self._count(n_neighbors, X is None), np.inf
        else:
            n_neighbors, k = 1, self.n_samples_fit_
        queries = queries.take(probe_rows(len(queries), _RECALL_QUERIES))
        true = self._exact_search((transport, queries, training), k, radius)
        found = self._search((transport, queries, training), n_neighbors, k, radius)
        n_found, n_own = len(found.indices), len(queries) if X is None else 0
        if self.radius is None:
            farthest = true.distances.reshape(-1, k)[:, -1:] * (1 + 2 * COST_ACCURACY)
            n_found = int((found.distances.reshape(-1, k) <= farthest).sum())
        n_true = len(true.indices) - n_own
        return max(n_found - n_own, 0) / n_true if n_true else 1.0
