"""The public functions on two measures, or on all pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._common.arguments import (
    check_C,
    check_choice,
    check_p,
)
from .._common.execution import executing
from .._common.public import public
from .._common.types import Floats
from .._measures.packed import Measures
from .._transport.engine import Transport
from .._validation.forms import refuse_empty
from .._validation.measures import (
    check_measures,
    check_two_collections,
    check_two_measures,
)
from .._validation.pairs import check_pair


@public
@dataclass(frozen=True, eq=False)
class KRPlan:
    """An optimal transport plan, with the potentials that prove it optimal.

    Rows follow the bins or points of `mu`, and columns those of `nu`. Bins of a `Grid`
    are numbered in C order.

    Attributes
    ----------
    distance : float
        The KR distance.
    cost : float
        The optimal cost, `distance ** p`.
    plan : scipy.sparse.csr_array of shape (n, m)
        The mass moved from each point of `mu` to each point of `nu`.
    destroyed : ndarray of shape (n,)
        The mass of `mu` that is not moved.
    created : ndarray of shape (m,)
        The mass of `nu` that does not come from `mu`.
    potentials : tuple of two ndarrays, of shapes (n,) and (m,)
        The dual pair `(f, g)`, with `f, g <= C**p / 2`, `f[i] + g[j] <= d(i, j)**p`
        and `f @ mu + g @ nu == cost`. At a point without mass the potential is
        feasible, but not the largest feasible one.

    Examples
    --------
    >>> from sklearn_kr import kr_plan
    >>> result = kr_plan([3, 0], [0, 1], C=2)
    >>> result.cost, result.destroyed
    (5.0, array([2., 0.]))
    """

    distance: float
    cost: float
    plan: Any
    destroyed: Floats
    created: Floats
    potentials: tuple[Floats, Floats]


def kr_distance(
    mu: Any,
    nu: Any,
    solver: str = "auto",
    *,
    C: float,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
) -> float:
    """Compute the exact Kantorovich-Rubinstein distance between two measures.

    It is the p-th root of the least value of::

        sum d(x, y)**p * plan(x, y) + C**p / 2 * (destroyed + created)

    over plans that take at most `mu` from each point and bring at most `nu` to each.
    What is left of `mu` is destroyed, and what is missing of `nu` is created.

    Parameters
    ----------
    mu, nu : array-like of shape (n_bins,) or Measure
        Two histograms on `support`, or point clouds. On a `Grid`, a histogram may have
        the grid's shape.
    solver : {"auto", "lift"}, default="auto"
        "auto" picks the fastest exact method. "lift" is the paper's dense problem,
        solved by POT: slow, and useful as a cross-check. Where POT's rounding would
        spoil the ninth digit, "lift" returns the result of "auto".
    C : float
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses.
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

    Returns
    -------
    float
        The distance, not its p-th power.

    See Also
    --------
    kr_plan : The optimal plan too.
    pairwise_kr_distances : Much faster for many pairs.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr import Measure, kr_distance
    >>> kr_distance([1, 0, 0], [0, 0, 1], C=5)
    2.0
    >>> kr_distance(Measure([[0, 0]]), Measure([[3, 4]]), C=1)  # too far to move
    1.0
    """
    C, p = check_C(C), check_p(p)
    dense_lift = check_choice(solver, "solver", ("auto", "lift")) == "lift"
    X, Y, space = check_pair(mu, nu, support, ground_metric)
    return Transport(space, C, p, dense_lift).distance(X, Y)


def _on_all_sites(measure: Measures, values: Floats, elsewhere: float = 0.0) -> Floats:
    spread = np.full(len(measure.locations), elsewhere)
    spread[measure.sites] = values
    return spread


def kr_plan(
    mu: Any,
    nu: Any,
    *,
    C: float,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
) -> KRPlan:
    """Compute an optimal plan between two measures, and its dual potentials.

    The problem is that of :func:`kr_distance`.

    Parameters
    ----------
    mu, nu : array-like of shape (n_bins,) or Measure
        Two histograms on `support`, or point clouds. On a `Grid`, a histogram may have
        the grid's shape.
    C : float
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses.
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

    Returns
    -------
    KRPlan
        The plan, the mass destroyed and created, the cost and the potentials.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr import kr_plan
    >>> result = kr_plan([2, 0, 0], [0, 1, 0], C=3)
    >>> result.plan.toarray()[0]
    array([0., 1., 0.])
    >>> result.destroyed
    array([1., 0., 0.])
    """
    C, p = check_C(C), check_p(p)
    X, Y, space = check_two_measures(mu, nu, support, ground_metric)
    found = Transport(space, C, p).plan(X, Y, 0, 0)
    plan = sparse.csr_array(
        (found.masses, (X.sites[found.sources], Y.sites[found.targets])),
        shape=(len(X.locations), len(Y.locations)),
    )
    # An empty site is feasible at minus the other side's largest potential.
    f = _on_all_sites(X, found.f, 0.0 - found.g.max(initial=0.0))
    g = _on_all_sites(Y, found.g, 0.0 - found.f.max(initial=0.0))
    return KRPlan(
        distance=found.sums.item() ** (1 / p),
        cost=found.sums.item(),
        plan=plan,
        destroyed=_on_all_sites(X, found.destroyed),
        created=_on_all_sites(Y, found.created),
        potentials=(f, g),
    )


def pairwise_kr_distances(
    X: Any,
    Y: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    *,
    C: float,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
) -> Floats:
    """Compute the exact KR distance between every sample of `X` and of `Y`.

    The distance is that of :func:`kr_distance`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    Y : like X, default=None
        The other samples. By default `X` is compared with itself, at half the work:
        the result is then exactly symmetric, with a diagonal of exactly 0.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.
    C : float
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses.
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

    Returns
    -------
    ndarray of shape (n_samples_X, n_samples_Y)
        The distances.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr import pairwise_kr_distances
    >>> pairwise_kr_distances([[1, 0, 0], [0, 1, 0], [0, 0, 1]], C=1.5, p=1)
    array([[0. , 1. , 1.5],
           [1. , 0. , 1. ],
           [1.5, 1. , 0. ]])
    """
    C, p = check_C(C), check_p(p)
    if Y is None:
        (first, space), second = check_measures(X, support, ground_metric), None
    else:
        first, second, space = check_two_collections(X, Y, support, ground_metric)
    for name, own in (("X", first), ("Y", second or first)):
        refuse_empty(C, own.totals, name)
    with executing(n_jobs, verbose):
        return Transport(space, C, p).distance_matrix(first, second)
