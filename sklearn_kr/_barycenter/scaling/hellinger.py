"""The two related barycenters whose marginals are penalised by relative entropy.

With `KL(r | s) = sum r log(r / s) - r + s`, the cost between `b` and `mu` is the least

    <cost, plan> + lam * KL(row sums | b) + lam * KL(column sums | mu).

For `f + g <= cost` and `sum_i w_i exp(-f_i / lam) <= 1`, no barycenter does better than
`lam * sum_i w_i <1 - exp(-g_i / lam), mu_i>` (Liero, Mielke and Savaré, 2018).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div, logsumexp

from ..._common.arguments import check_number, check_verbose
from ..._common.types import Floats
from ..._geometry.door import check_measures
from ..._geometry.space import Space
from ..._measures.numbers import check_sample_weight
from ..._measures.packed import Measures
from ..options import Options, check_options
from ..problem import Solution, dot
from ..result import BarycenterResult, to_result
from .gibbs import Gibbs
from .solver import LEAST_REG, Scaled, default_reg, run_scaling

# Smoothing below this share of the largest cost cannot be seen in a result.
_INVISIBLE_REG = 1e-6


@dataclass(frozen=True)
class _Entropy:
    """Marginals cost `lam` times their relative entropy."""

    lam: float

    def at_atoms(self, reached: Floats, reg: float) -> Floats:
        return np.where(reached > -np.inf, reached, 0.0) * -self.lam / (self.lam + reg)

    def at_candidates(
        self, reached: Floats, weights: Floats, reg: float
    ) -> tuple[Floats, Floats]:
        both = self.lam + reg
        level = both * logsumexp(reached / both + np.log(weights), axis=1)
        f = np.zeros(reached.shape)
        np.subtract(level[:, None], reached, out=f, where=reached > -np.inf)
        return f * (self.lam / both), level


class _Model(NamedTuple):
    """A cost and a penalty, in units of `scale` in which typical costs are about 1."""

    cost: Callable[[Floats], Floats]
    radius: float  # no mass moves this far
    power: float | None  # as in `Gibbs`
    length: float  # over short distances, the cost is `(d / length) ** 2`
    lam: float
    scale: float


def _bracket(
    gibbs: Gibbs,
    found: Scaled,
    masses: Floats,
    weights: Floats,
    shares: Floats,
    lam: float,
) -> tuple[float, float]:
    """Return the cost of the plans without their entropy, and a lower bound."""
    b, f, g, reg = found[:4]
    sent = masses * np.exp((g + gibbs.to_atoms(f, reg)) / reg)
    at_atoms = sent * gibbs.mean_costs(f, reg) + lam * kl_div(sent, masses)
    received = np.exp((f + gibbs.to_candidates(g + reg * np.log(masses), reg)) / reg)
    received[b == 0] = 0.0
    at_candidates = lam * kl_div(received, b[:, None]).sum(axis=0)
    objective = float(dot(at_atoms, shares) + dot(at_candidates, weights))
    # A soft maximum is never below the maximum, so these potentials are feasible.
    feasible = -gibbs.to_atoms(f, LEAST_REG * reg)
    with np.errstate(over="ignore"):
        bound = -lam * float(dot(np.expm1(-feasible / lam), shares * masses))
    return objective, min(max(bound, 0.0), objective)


def _solve(
    measures: Measures,
    weights: Floats,
    space: Space,
    candidates: Floats,
    model: _Model,
    options: Options,
    verbose: int,
) -> Solution:
    kept = np.flatnonzero(weights > 0)
    measures, weights = measures.take(kept), weights[kept] / weights.sum()
    if len(measures.masses) == 0:
        nothing = Measures.from_histograms(np.zeros((1, len(candidates))), candidates)
        return Solution(nothing, 0.0, 0.0, 0, True)
    if options.reg is None:
        reg = default_reg(space, candidates, model.length, 2, model.lam)
    else:
        reg = options.reg / model.scale
    first_reg = max(model.lam, 1.0)
    if LEAST_REG * first_reg > max(reg, _INVISIBLE_REG):
        raise ValueError(
            f"lam is over {1 / LEAST_REG:g} times reg, which float64 cannot resolve. "
            "Lower lam or raise reg."
        )
    regs = first_reg, max(reg, LEAST_REG * first_reg)
    mass_unit = float(measures.masses.max())
    data = measures.masses / mass_unit, weights, weights[measures.owners]
    gibbs = Gibbs(measures, candidates, space, model.cost, model.radius, model.power)
    found = run_scaling(
        gibbs, _Entropy(model.lam), *data, regs, options.tol, options.max_iter, verbose
    )
    objective, bound = (
        value * mass_unit * model.scale
        for value in _bracket(gibbs, found, *data, model.lam)
    )
    if not np.isfinite(objective):
        raise ValueError(
            "The objective is too large for float64. Rescale the masses or the "
            "coordinates."
        )
    center = Measures.from_histograms(found.b[None] * mass_unit, candidates)
    return Solution(center, objective, bound, found.n_iter, found.converged)


def _barycenter(
    X: Any,
    sample_weight: Any,
    support: Any,
    ground_metric: Any,
    verbose: Any,
    make_model: Callable[[float], _Model],
    **settings: Any,
) -> tuple[Solution, Space]:
    """Check the input and solve; `make_model` takes the extent of the data."""
    verbose = check_verbose(verbose)
    measures, space = check_measures(X, support, ground_metric)
    weights = check_sample_weight(sample_weight, len(measures))
    options = check_options(measures, space, support, method="scaling", **settings)
    candidates = options.candidates
    assert candidates is not None
    span = space.span(measures.locations, candidates) if len(measures.sites) else 0.0
    model = make_model(span or 1.0)
    return _solve(measures, weights, space, candidates, model, options, verbose), space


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
    support : array-like, Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates.
    reg : float, default=None
        The strength of the smoothing, in the units of `lam`. By default it blurs over
        about one bin, and less if `lam` is small.
    ground_metric : str or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "haversine", or a callable `(x, y) -> distance matrix`.
    barycenter_support : array-like, Grid or Tree, default=None
        Where the barycenter may have mass; by default the histograms' own bins. Give a
        `Grid` or coordinates. On a `Tree` or `DistanceMatrix`, give the indices of some
        bins, or the same tree with other `nodes`.
    tol : float, default=1e-3
        The relative error of the marginals at which to stop.
    max_iter : int, default=None
        The limit on iterations: 20,000 by default.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    BarycenterResult
        The barycenter. Its `objective` is the cost of the plans found, without their
        entropy, so the optimum on this support lies between it and `lower_bound`.

    Examples
    --------
    >>> from sklearn_kr import ghk_barycenter
    >>> result = ghk_barycenter([[1, 0, 0], [0, 0, 1]], lam=10, reg=1e-3)
    >>> result.histogram.round(2)
    array([0. , 0.9, 0. ])
    """
    lam = check_number(lam, "lam", strict=True)

    def make_model(span: float) -> _Model:
        length = min(span, np.sqrt(lam))
        scale = length * length
        return _Model(
            lambda d: (d / length) ** 2, np.inf, 2, length, lam / scale, scale
        )

    data = X, sample_weight, support, ground_metric, verbose
    settings = {"barycenter_support": barycenter_support, "max_iter": max_iter}
    return to_result(*_barycenter(*data, make_model, reg=reg, tol=tol, **settings))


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
    support : array-like, Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates.
    reg : float, default=None
        The strength of the smoothing, a pure number. By default it blurs over about one
        bin, and less if `sigma` is only a few bins.
    ground_metric : str or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "haversine", or a callable `(x, y) -> distance matrix`.
    barycenter_support : array-like, Grid or Tree, default=None
        Where the barycenter may have mass; by default the histograms' own bins. Give a
        `Grid` or coordinates. On a `Tree` or `DistanceMatrix`, give the indices of some
        bins, or the same tree with other `nodes`.
    tol : float, default=1e-3
        The relative error of the marginals at which to stop.
    max_iter : int, default=None
        The limit on iterations: 20,000 by default.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    BarycenterResult
        The barycenter. Its `objective` is the cost of the plans found, without their
        entropy, so the optimum on this support lies between it and `lower_bound`.

    Examples
    --------
    >>> from sklearn_kr import hk_barycenter
    >>> result = hk_barycenter([[1, 0, 0], [0, 0, 1]], sigma=3, reg=1e-4)
    >>> result.histogram.round(2)
    array([0.  , 0.75, 0.  ])
    """
    sigma = check_number(sigma, "sigma", strict=True)

    def make_model(span: float) -> _Model:
        length = sigma * 2 / np.pi
        return _Model(
            lambda d: np.log1p(np.tan(d / length) ** 2), sigma, None, length, 1.0, 1.0
        )

    data = X, sample_weight, support, ground_metric, verbose
    settings = {"barycenter_support": barycenter_support, "max_iter": max_iter}
    return to_result(*_barycenter(*data, make_model, reg=reg, tol=tol, **settings))
