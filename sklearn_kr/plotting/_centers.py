"""Pictures of barycenters, cluster centres and paths along C."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._common.types import Floats
from .._estimators.centered import last_step
from .._estimators.clusterer import KRClusterer
from .._functions.results import BarycenterPath, BarycenterResult
from .._geometry.coordinates.grid import Grid
from .._numerics.tolerances import ROUGH_NOISE
from .._validation.labels import NO_LABELS, is_columns
from .._validation.places import Places, bin_places, center_places
from ._drawing import (
    BLUE,
    VERMILION,
    Scale,
    add_legend,
    axes_or_new,
    draw,
    draw_behind,
    even_out,
    is_named,
)
from ._samples import (
    Sample,
    fitted_places,
    group,
    read_fitted,
    read_one,
    read_places,
    view,
)


def _read_barycenter(
    measure: Any, histogram: Any, bins: Places | None, support: Any
) -> tuple[Places, Floats]:
    """Return the places and masses of a barycenter, on these `bins` if it fits them."""
    if measure is None:
        is_on_bins = bins is not None and len(bins.labels) == len(histogram)
        return bins if bins and is_on_bins else Places(None), histogram
    places, masses = read_one(measure, support, "the barycenter")
    if bins is None or bins.points is None:
        return places, masses
    if histogram is not None and len(histogram) == len(bins.points):
        points = bins.points[histogram > 0]
        slack = ROUGH_NOISE * np.abs(points).max(initial=0)
        if points.size == 0 or np.abs(points - measure.points).max() <= slack:
            return bins, histogram
    return places._replace(names=places.names or bins.names), masses


def _fitted_barycenter(model: Any) -> tuple[Places, Floats]:
    """Return the barycenter of an estimator, on the bins of its data if possible."""
    none, transport = model._no_input()
    center = model._center_beside(none)
    if not (none.shared and center.shared):
        return read_one(model.barycenter_, model._support_, "the barycenter")
    places = center_places(center, none, fitted_places(model), transport.space)
    grid = model._support_ if isinstance(model._support_, Grid) else None
    return places._replace(grid=grid), model.histogram_


def plot_barycenter(
    barycenter: Any,
    X: Any = None,
    *,
    support: Any = None,
    coordinates: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a barycenter, over the samples that it sums up.

    Parameters
    ----------
    barycenter : BarycenterResult or fitted KRBarycenter, or a Pipeline that ends in one
        The barycenter.
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Samples to draw behind it in grey: every point of point clouds, the spread of
        histograms, or the outline of the mean image. By default there are none.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of the histograms lie; by default as the estimator has it.
    coordinates : sequence of one or two int or str, default=None
        The coordinates to draw, by number or name, in the order (across, up). It is
        needed in more than two dimensions.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn_kr import kr_barycenter
    >>> from sklearn_kr.plotting import plot_barycenter
    >>> X = [[1, 0, 0], [0, 0, 1]]
    >>> plot_barycenter(kr_barycenter(X, C=4), X).get_legend_handles_labels()[1]
    ['samples', 'barycenter']
    """
    barycenter, X = last_step(barycenter, X)
    if isinstance(barycenter, BarycenterResult):
        measure, histogram = barycenter.measure, barycenter.histogram
    elif hasattr(barycenter, "barycenter_support"):
        check_is_fitted(barycenter)
        measure, histogram = barycenter.barycenter_, barycenter.histogram_
    else:
        raise TypeError(
            "barycenter must be a BarycenterResult or a fitted KRBarycenter; got a "
            f"{type(barycenter).__name__}. Draw anything else with plot_measure."
        )
    if support is None and not isinstance(barycenter, BarycenterResult):
        samples = None if X is None else read_fitted(barycenter, X)
        found = _fitted_barycenter(barycenter)
    else:
        samples = None if X is None else read_places(X, support, "X")
        bins = samples[1] if samples and samples[0].shared else None
        # Without X, the order of named bins is not known.
        if bins is None and not (measure is None or histogram is None):
            given = None if is_columns(support) else support
            bins = bin_places(NO_LABELS, given, len(histogram))
        found = _read_barycenter(measure, histogram, bins, support)
    center = view(*found, coordinates, "the barycenter")
    members = samples and group(*samples, np.arange(len(samples[0])), coordinates)
    ax, scale = axes_or_new(ax), Scale.of(center)
    if members:
        draw_behind(ax, members, center, scale)
    draw(ax, center, VERMILION, "barycenter", scale)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        add_legend(ax)
    return ax


def _centers_and_titles(estimator: Any) -> tuple[Any, list[str]]:
    check_is_fitted(estimator)
    if hasattr(estimator, "centroids_"):
        return estimator.centroids_, [f"class {name}" for name in estimator.classes_]
    if not isinstance(estimator, KRClusterer):
        raise TypeError(
            f"A {type(estimator).__name__} has no centres to draw. Pass a KRKMeans, a "
            "KRMiniBatchKMeans or a KRNearestCentroid; of a search, best_estimator_."
        )
    centers = estimator.cluster_centers_
    return centers, [f"cluster {k}" for k in range(len(centers))]


def plot_cluster_centers(
    estimator: Any, X: Any = None, *, coordinates: Any = None, axes: Any = None
) -> Any:
    """Draw each centre of a clustering, or each centroid of a classifier, to one scale.

    A title gives the size of a cluster in `X`, or else in `labels_`. Of the named bins
    of a `Tree` or `DistanceMatrix`, it shows those in which the centres differ most.

    Parameters
    ----------
    estimator : fitted KRKMeans, KRMiniBatchKMeans or KRNearestCentroid
        The estimator, or a Pipeline that ends in it.
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Samples to draw in grey behind their nearest centre, as in
        :func:`plot_barycenter`. By default there are none.
    coordinates : sequence of one or two int or str, default=None
        The coordinates to draw, by number or name, in the order (across, up). It is
        needed in more than two dimensions.
    axes : array-like of matplotlib.axes.Axes, default=None
        Where to draw, one for each centre; by default on a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, of shape (n_centers,)
        The axes.

    Examples
    --------
    >>> from sklearn_kr import KRKMeans
    >>> from sklearn_kr.plotting import plot_cluster_centers
    >>> fitted = KRKMeans(2, C=1, random_state=0).fit([[1, 0, 0], [0, 0, 1]])
    >>> plot_cluster_centers(fitted)[0].get_title()
    'cluster 0 (n = 1)'
    """
    estimator, X = last_step(estimator, X)
    centers, titles = _centers_and_titles(estimator)
    bins = fitted_places(estimator) if isinstance(centers, np.ndarray) else None
    found = [(bins, own) if bins else read_one(own, None, "") for own in centers]
    samples = [view(own[0], own[1], coordinates, "a centre") for own in found]
    labels, groups = getattr(estimator, "labels_", None), []
    if X is not None:
        labels, packed = estimator.predict(X), read_fitted(estimator, X)
        if hasattr(estimator, "classes_"):
            labels = np.searchsorted(estimator.classes_, labels)
        members = [np.flatnonzero(labels == k) for k in range(len(samples))]
        groups = [group(*packed, rows, coordinates) for rows in members]
    is_new, scale = axes is None, Scale.of(*samples)
    lead = max(samples, key=lambda own: len(own.masses))
    axes = _panels(len(samples), lead, len(scale.rows)) if is_new else np.ravel(axes)
    if len(axes) != len(samples):
        raise ValueError(
            f"There are {len(samples)} centres, but {len(axes)} axes. Give one each."
        )
    for k, (ax, sample) in enumerate(zip(axes, samples, strict=True)):
        if groups:
            draw_behind(ax, groups[k], sample, scale)
        if len(sample.masses):
            draw(ax, sample, BLUE, estimator._center_title, scale)
        size = "" if labels is None else f" (n = {np.count_nonzero(labels == k):,})"
        ax.set_title(titles[k] + size, fontsize="medium")
    if is_new:
        _tidy_panels(axes, has_legend=bool(groups))
    return axes


def _panels(n: int, like: Sample, n_rows: int) -> Any:
    """Return a grid of `n` axes with shared limits, of a shape that suits `like`."""
    across, margin = min(n, 5), 0.5
    width, height = (1.9, 2.1) if n > 3 else (3.0, 3.0)
    if is_named(like):
        height, margin = 0.6 + 0.17 * n_rows, 2.0
    elif len(like.names) == 1:
        across = min(math.ceil(n / 4), 4)
        width, height = (7, 4.2, 3.3, 2.8)[across - 1], 1.5
    down = math.ceil(n / across)
    across = math.ceil(n / down)
    axes = plt.subplots(
        down,
        across,
        figsize=(across * width + margin, down * height + 0.7),
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="compressed" if len(like.names) == 2 else "constrained",
    )[1].ravel()
    for spare in axes[n:]:
        spare.remove()
    return axes[:n]


def _tidy_panels(axes: Any, has_legend: bool) -> None:
    """Name only the outer axes of a grid, and explain the marks once."""
    across = axes[0].get_gridspec().ncols
    marks: dict[str, Any] = {}
    for k, ax in enumerate(axes):
        is_lowest = k + across >= len(axes)
        ax.tick_params(labelbottom=is_lowest)
        ax.set_xlabel(ax.get_xlabel() * is_lowest)
        ax.set_ylabel(ax.get_ylabel() * (k % across == 0))
        handles, labels = ax.get_legend_handles_labels()
        marks |= dict(zip(labels, handles, strict=True))
    if has_legend and marks:
        legend = axes[0].figure.legend(
            marks.values(), marks, loc="outside upper center", ncols=2, frameon=False
        )
        for handle in legend.legend_handles:
            even_out(handle)


def plot_path(
    path: BarycenterPath,
    *,
    color: Any = BLUE,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mass of the barycenter against C.

    To draw the barycenters themselves, pass each of `path.barycenters` to
    :func:`plot_barycenter`.

    Parameters
    ----------
    path : BarycenterPath
        The result of :func:`~sklearn_kr.kr_barycenter_path`.
    color : matplotlib colour, default="#0072B2"
        The colour of the curve.
    label : str, default=None
        The name of the curve in a legend.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn_kr import kr_barycenter_path
    >>> from sklearn_kr.plotting import plot_path
    >>> plot_path(kr_barycenter_path([[1, 0, 0], [0, 0, 1]], [1, 4])).get_xlabel()
    'C'
    """
    if not isinstance(path, BarycenterPath):
        raise TypeError(
            f"path must come from kr_barycenter_path; got a {type(path).__name__}."
        )
    ax, order = axes_or_new(ax), np.argsort(path.Cs)
    ax.plot(path.Cs[order], path.masses[order], "o-", color=color, label=label, ms=4)
    ax.set(xlabel="C", ylabel="mass of the barycenter")
    if len(ax.get_legend_handles_labels()[0]) > 1:
        add_legend(ax)
    return ax
