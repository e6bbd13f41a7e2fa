"""The public barycenters whose marginals are penalised by relative entropy."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._barycenter.methods import Options
from .._barycenter.problem import Solution
from .._barycenter.scaling.hellinger import (
    Model,
    gaussian_model,
    hellinger_model,
    solve_hellinger,
)
from .._common.arguments import check_number
from .._common.execution import executing
from .._geometry.space import Space
from .._validation.forms import check_sample_weight
from .._validation.labels import Layout, read_layout
from .._validation.measures import pack_measures
from .._validation.options import check_options
from .results import BarycenterResult, to_result


def _solve(
    make_model: Callable[[float], Model],
    X: Any,
    sample_weight: Any,
    support: Any,
    ground_metric: Any,
    barycenter_support: Any,
    **given: Any,
) -> tuple[Solution, Space, Options, Layout]:
    """Check the input and solve; `make_model` takes the extent of the data."""
    layout = read_layout(X, support)
    measures, space = pack_measures(X, layout, support, ground_metric)
    weights = check_sample_weight(sample_weight, len(measures), X)
    given.update(method="scaling", barycenter_support=barycenter_support)
    options = check_options(measures, space, support, layout, **given)
    assert options.candidates is not None
    span = (
        space.span(measures.locations, options.candidates) if len(measures.sites) else 0
    )
    model = make_model(span or 1.0)
    return (
        solve_hellinger(measures, weights, space, model, options),
        space,
        options,
        layout,
    )


def ghk_barycenter(
    X: Any,
    sample_weight: Any = None,
    *,
    lam: float,
    support: Any = None,
    reg: float | None = None,
    ground_metric: Any = "euclidean",
    barycenter_support: Any = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BarycenterResult:
    """Approximate the Gaussian Hellinger-Kantorovich barycenter on a fixed support.

    It is the measure `b` with the least weighted mean, over the samples `mu`, of::

        min over plans of  sum d(x, y)**2 * plan(x, y)
                           + lam * KL(row sums | b) + lam * KL(column sums | mu)

    where `KL(r | s) = sum r * log(r / s) - r + s`. Mass moves over any distance.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each sample; equal by default.
    lam : float
        The weight of the penalty on the marginals, in units of squared distance.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    reg : float, default=None
        The strength of the smoothing, in the units of `lam`. By default it blurs over
        about one bin, and less if `lam` is small.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    barycenter_support : array-like, Grid or Tree, default=None
        Where the barycenter may have mass; by default the histograms' own bins. Give a
        `Grid` or coordinates. On a `Tree` or `DistanceMatrix`, give the indices of some
        bins, or the same tree with other `nodes`.
    tol : float, default=1e-3
        The relative error of the marginals at which to stop.
    max_iter : int, default=None
        The limit on iterations: 20,000 by default.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    BarycenterResult
        The barycenter. Its `objective` is the cost of the plans found, without their
        entropy, so the optimum on this support lies between it and `lower_bound`.

    References
    ----------
    M. Liero, A. Mielke and G. Savaré (2018). Optimal entropy-transport problems and a
    new Hellinger-Kantorovich distance between positive measures. Inventiones
    Mathematicae 211.

    L. Chizat, G. Peyré, B. Schmitzer and F.-X. Vialard (2018). Scaling algorithms for
    unbalanced optimal transport problems. Mathematics of Computation 87.

    Examples
    --------
    >>> from sklearn_kr import ghk_barycenter
    >>> result = ghk_barycenter([[1, 0, 0], [0, 0, 1]], lam=10, reg=1e-3)
    >>> result.histogram.round(2)
    array([0. , 0.9, 0. ])
    """
    lam = check_number(lam, "lam", strict=True)
    options = {"reg": reg, "tol": tol, "max_iter": max_iter}
    data = X, sample_weight, support, ground_metric, barycenter_support
    with executing(n_jobs, verbose):
        return to_result(*_solve(partial(gaussian_model, lam), *data, **options))


def hk_barycenter(
    X: Any,
    sample_weight: Any = None,
    *,
    sigma: float,
    support: Any = None,
    reg: float | None = None,
    ground_metric: Any = "euclidean",
    barycenter_support: Any = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BarycenterResult:
    """Approximate the Hellinger-Kantorovich barycenter on a fixed support.

    It is the measure `b` with the least weighted mean, over the samples `mu`, of::

        min over plans of  sum -log(cos(d(x, y) * pi / (2 * sigma))**2) * plan(x, y)
                           + KL(row sums | b) + KL(column sums | mu)

    where `KL(r | s) = sum r * log(r / s) - r + s`, and the cost is infinite from
    `d = sigma` on.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each sample; equal by default.
    sigma : float
        The farthest that mass moves, in the units of the ground distance.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    reg : float, default=None
        The strength of the smoothing, a pure number. By default it blurs over about one
        bin, and less if `sigma` is only a few bins.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    barycenter_support : array-like, Grid or Tree, default=None
        Where the barycenter may have mass; by default the histograms' own bins. Give a
        `Grid` or coordinates. On a `Tree` or `DistanceMatrix`, give the indices of some
        bins, or the same tree with other `nodes`.
    tol : float, default=1e-3
        The relative error of the marginals at which to stop.
    max_iter : int, default=None
        The limit on iterations: 20,000 by default.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    BarycenterResult
        The barycenter. Its `objective` is the cost of the plans found, without their
        entropy, so the optimum on this support lies between it and `lower_bound`.

    References
    ----------
    M. Liero, A. Mielke and G. Savaré (2018). Optimal entropy-transport problems and a
    new Hellinger-Kantorovich distance between positive measures. Inventiones
    Mathematicae 211.

    L. Chizat, G. Peyré, B. Schmitzer and F.-X. Vialard (2018). Scaling algorithms for
    unbalanced optimal transport problems. Mathematics of Computation 87.

    Examples
    --------
    >>> from sklearn_kr import hk_barycenter
    >>> result = hk_barycenter([[1, 0, 0], [0, 0, 1]], sigma=3, reg=1e-4)
    >>> result.histogram.round(2)
    array([0.  , 0.75, 0.  ])
    """
    sigma = check_number(sigma, "sigma", strict=True)
    options = {"reg": reg, "tol": tol, "max_iter": max_iter}
    data = X, sample_weight, support, ground_metric, barycenter_support
    with executing(n_jobs, verbose):
        return to_result(*_solve(partial(hellinger_model, sigma), *data, **options))
