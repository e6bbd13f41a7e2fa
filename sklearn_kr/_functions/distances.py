"""The public functions on two measures, or on all pairs."""

from typing import Any

from .._common.arguments import (
    check_C,
    check_choice,
    check_p,
)
from .._common.execution import executing
from .._common.types import Floats
from .._transport.dispatch import LIFT
from .._transport.engine import Transport
from .._validation.forms import refuse_empty
from .._validation.measures import (
    check_measures,
    check_two_collections,
    check_two_measures,
)
from .._validation.pairs import check_pair
from .._validation.places import places_of_pair
from .plans import End, KRPlan, make_plans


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
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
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
    is_lift = check_choice(solver, "solver", ("auto", "lift")) == "lift"
    X, Y, space = check_pair(mu, nu, support, ground_metric)
    return Transport(space, C, p, LIFT if is_lift else ()).distance(X, Y)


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
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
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
    places = places_of_pair(mu, nu, X, Y, support)
    ends = [End(own, where) for own, where in zip((X, Y), places, strict=True)]
    transport = Transport(space, C, p)
    return make_plans(transport, ends[:1], ends[1:], support, ground_metric)[0]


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
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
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
