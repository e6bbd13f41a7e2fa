"""The public functions that find the barycenter of many measures."""

from typing import Any

import numpy as np

from .._barycenter.bracket import Bracket
from .._barycenter.methods import solve_barycenter
from .._barycenter.problem import Problem, Solution
from .._common.arguments import check_C, check_p
from .._common.execution import executing, progress_bar
from .._common.messages import brief
from .._transport.engine import Transport
from .._validation.forms import check_sample_weight, refuse_empty
from .._validation.labels import read_layout
from .._validation.measures import pack_measures
from .._validation.options import check_options
from .results import BarycenterPath, BarycenterResult, to_result


def kr_barycenter(
    X: Any,
    sample_weight: Any = None,
    method: str = "auto",
    *,
    C: float,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
    barycenter_support: Any = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    reg: float | None = None,
    n_init: int | str = 1,
    certify: bool = False,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BarycenterResult:
    """Compute the Kantorovich-Rubinstein barycenter of histograms or point clouds.

    It is the non-negative measure `b`, of any total mass, with the least::

        sum w[i] * kr_distance(b, X[i]) ** p

    where the weights `w` are scaled to a sum of 1.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each sample; equal by default.
    method : {"auto", "fixed", "free", "exact", "multiscale", "scaling"}, default="auto"
        "fixed" finds masses on `barycenter_support`, and "multiscale" does so from
        coarse to fine on a `Grid`. "scaling" is their smooth, entropic approximation.
        "free" finds positions too. "exact" proves optimality, on small inputs only.
        "auto" is "fixed" if there is a support, and otherwise "free".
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
    barycenter_support : array-like, Grid or Tree, default=None
        Where the barycenter may have mass; by default the histograms' own bins. Give a
        `Grid` or coordinates. On a `Tree` or `DistanceMatrix`, give the indices of some
        bins, or the same tree with other `nodes`.
    tol : float, default=1e-3
        The relative gap between the objective and its lower bound at which to stop.
        For "scaling" it is the relative error of the marginals.
    max_iter : int, default=None
        The limit on iterations: by default 100 for "free", and otherwise 20,000.
    reg : float, default=None
        The strength of the smoothing of "scaling", in the units of `C ** p`. By default
        it blurs over about one bin, and less if C is only a few bins.
    n_init : int or "auto", default=1
        The number of starts of "free". The best result is kept. "auto" is 1, as it is
        for the seeded starts of k-means.
    certify : bool, default=False
        Whether "free" works toward a gap of `tol` over all of space, which takes
        longer. Otherwise its lower bound is a cheap one.
    random_state : int, RandomState or None, default=None
        Seeds the starts of "free".
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    BarycenterResult
        The barycenter, its exact objective, and a proven lower bound on the optimum.

    Warns
    -----
    ConvergenceWarning
        If the method stops at `max_iter`.

    See Also
    --------
    KRBarycenter : The same as an estimator.
    kr_barycenter_path : Faster for several values of C.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    L. Chizat, G. Peyré, B. Schmitzer and F.-X. Vialard (2018). Scaling algorithms for
    unbalanced optimal transport problems. Mathematics of Computation 87.

    Examples
    --------
    >>> from sklearn_kr import kr_barycenter
    >>> peaks = [[2, 0, 0, 0, 0], [0, 0, 2, 0, 0], [0, 2, 0, 0, 9]]
    >>> kr_barycenter(peaks, C=2.5).histogram.round(1)
    array([0., 2., 0., 0., 0.])
    """
    C, p = check_C(C), check_p(p)
    layout = read_layout(X, support)
    measures, space = pack_measures(X, layout, support, ground_metric)
    weights = check_sample_weight(sample_weight, len(measures), X)
    options = check_options(
        measures,
        space,
        support,
        layout,
        method=method,
        barycenter_support=barycenter_support,
        tol=tol,
        max_iter=max_iter,
        reg=reg,
        n_init=n_init,
        certify=certify,
        random_state=random_state,
    )
    refuse_empty(C, measures.totals, "X", weights)
    problem = Problem.of(measures, weights, Transport(space, C, p))
    with executing(n_jobs, verbose):
        return to_result(solve_barycenter(problem, options), space, options, layout)


def kr_barycenter_path(
    X: Any,
    Cs: Any,
    sample_weight: Any = None,
    method: str = "auto",
    *,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
    barycenter_support: Any = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    reg: float | None = None,
    n_init: int | str = 1,
    certify: bool = False,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BarycenterPath:
    """Compute the barycenter for each of several values of C.

    They are solved from the smallest C up, each starting from the last.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    Cs : array-like of shape (n_Cs,)
        The values of C, in any order.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each sample; equal by default.
    method : {"auto", "fixed", "free", "exact", "multiscale", "scaling"}, default="auto"
        The method, as in :func:`kr_barycenter`.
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
    barycenter_support : array-like, Grid or Tree, default=None
        Where the barycenter may have mass; by default the histograms' own bins. Give a
        `Grid` or coordinates. On a `Tree` or `DistanceMatrix`, give the indices of some
        bins, or the same tree with other `nodes`.
    tol : float, default=1e-3
        The relative gap between the objective and its lower bound at which to stop.
        For "scaling" it is the relative error of the marginals.
    max_iter : int, default=None
        The limit on iterations: by default 100 for "free", and otherwise 20,000.
    reg : float, default=None
        The strength of the smoothing of "scaling", in the units of `C ** p`. By default
        it blurs over about one bin, and less if C is only a few bins.
    n_init : int or "auto", default=1
        The number of starts of "free". The best result is kept. "auto" is 1, as it is
        for the seeded starts of k-means.
    certify : bool, default=False
        Whether "free" works toward a gap of `tol` over all of space, which takes
        longer. Otherwise its lower bound is a cheap one.
    random_state : int, RandomState or None, default=None
        Seeds the starts of "free".
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    BarycenterPath
        The barycenters with their masses, objectives and lower bounds, in the order of
        `Cs`.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kr import kr_barycenter_path
    >>> peaks = np.eye(9)[[0, 4, 8]]
    >>> kr_barycenter_path(peaks, [1, 10]).masses.round(2)
    array([0., 1.])
    """
    if np.ndim(Cs) != 1 or len(Cs) == 0:
        raise ValueError(
            f"Cs must be a list of at least one value; got Cs={brief(Cs)}."
        )
    Cs, p = np.array([check_C(C) for C in Cs]), check_p(p)
    layout = read_layout(X, support)
    measures, space = pack_measures(X, layout, support, ground_metric)
    weights = check_sample_weight(sample_weight, len(measures), X)
    options = check_options(
        measures,
        space,
        support,
        layout,
        method=method,
        barycenter_support=barycenter_support,
        tol=tol,
        max_iter=max_iter,
        reg=reg,
        n_init=n_init,
        certify=certify,
        random_state=random_state,
    )
    refuse_empty(Cs.max(), measures.totals, "X", weights)
    distinct = np.unique(Cs).tolist()
    problems = [Problem.of(measures, weights, Transport(space, C, p)) for C in distinct]
    results, masses = [], []
    last: Solution | None = None
    with (
        executing(n_jobs, verbose),
        progress_bar("KR barycenters", len(distinct), "C") as bar,
    ):
        for problem in problems:
            found = solve_barycenter(problem, options, last)
            if last is not None and np.isfinite(problem.transport.C):
                # The optimum does not fall as C grows, so earlier bounds still hold.
                bracket = Bracket.of(problem, found)
                bracket.raise_bound(last.lower_bound)
                found = bracket.solution(found.n_iter, found.reason, found.state)
            last = found
            results.append(to_result(found, space, options, layout))
            masses.append(found.center.totals[0])
            bar.update()
    places = np.searchsorted(distinct, Cs)
    barycenters = [results[k] for k in places]
    return BarycenterPath(
        Cs=Cs,
        barycenters=barycenters,
        masses=np.array(masses)[places],
        objectives=np.array([result.objective for result in barycenters]),
        lower_bounds=np.array([result.lower_bound for result in barycenters]),
    )
