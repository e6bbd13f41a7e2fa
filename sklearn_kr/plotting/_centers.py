"""Pictures of barycenters, cluster centres and paths along C."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._functions.results import BarycenterPath, BarycenterResult
from .._geometry.coordinates.grid import Grid
from .._measures.measure import Measure
from .._validation.forms import holds_clouds
from ._drawing import (
    BLUE,
    GREY,
    VERMILION,
    axes_or_new,
    draw,
    largest_area,
)
from ._samples import Sample, heaviest, read, read_all, read_fitted


def _read_barycenter(measure: Measure | None, histogram: Any, support: Any) -> Sample:
    """Return the barycenter as a histogram if it lies on the bins of `support`."""
    if measure is None:
        return read(histogram, None, "the barycenter")._replace(names=("bin",))
    atoms = read(measure, support, "the barycenter")
    if isinstance(support, Grid) and np.size(histogram) == support.n_bins:
        bins = read(histogram, support, "the barycenter")
        if np.array_equal(bins.points[bins.masses > 0], atoms.points):
            return bins
    return atoms


def plot_barycenter(
    barycenter: Any, X: Any = None, *, support: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw a barycenter, over the samples that it sums up.

    Parameters
    ----------
    barycenter : BarycenterResult or fitted KRBarycenter
        The barycenter.
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Samples to draw behind it in grey: every point of point clouds, or the mean of
        histograms, which on an image is an outline. By default there are none.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of the histograms lie; by default as the estimator has it.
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
    fitted = None
    if isinstance(barycenter, BarycenterResult):
        measure, histogram = barycenter.measure, barycenter.histogram
    elif hasattr(barycenter, "barycenter_support"):
        check_is_fitted(barycenter)
        measure, histogram = barycenter.barycenter_, barycenter.histogram_
        if support is None and hasattr(barycenter, "n_features_in_"):
            fitted = barycenter
        support = barycenter._support_ if support is None else support
    else:
        raise TypeError(
            "barycenter must be a BarycenterResult or a fitted KRBarycenter; got a "
            f"{type(barycenter).__name__}. Draw anything else with plot_measure."
        )
    center = _read_barycenter(measure, histogram, support)
    if X is None:
        samples = None
    elif fitted is None or holds_clouds(X):
        samples = read_all(X, support, "X")
    else:
        samples = read_fitted(fitted, X, "X")
    ax = axes_or_new(ax)
    if samples is not None:
        _draw_behind(ax, samples, X)
    area = largest_area(np.count_nonzero(center.masses))
    draw(ax, center, VERMILION, "barycenter", heaviest(center), area)
    return ax


def _draw_behind(ax: Axes, total: Sample, X: Any) -> None:
    """Draw the sum of the samples `X` faintly."""
    top = heaviest(total)
    if total.image is not None and min(total.image.shape) > 1:
        fields = (*total.points.T, total.masses)
        across, up, masses = (field.reshape(total.image.shape) for field in fields)
        if masses.min() < top / 4:
            ax.contour(across, up, masses, [top / 4], colors=GREY, linewidths=1)
    elif total.points.shape[1] == 1 and not holds_clouds(X):
        mean = total._replace(masses=total.masses / np.shape(X)[0])
        draw(ax, mean, GREY, "samples", heaviest(mean), 0)
    else:
        n_atoms = max(1, int(np.count_nonzero(total.masses)))
        grey, area = (GREY, np.clip(1500 / n_atoms, 0.03, 0.6)), largest_area(n_atoms)
        draw(ax, total._replace(image=None), grey, "samples", top, area / 4)


def plot_cluster_centers(estimator: Any, *, axes: Any = None) -> Any:
    """Draw each centre of a clustering, or each centroid of a classifier, to one scale.

    Parameters
    ----------
    estimator : fitted KRKMeans, KRMiniBatchKMeans or KRNearestCentroid
        The estimator.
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
    'cluster 0'
    """
    check_is_fitted(estimator)
    if hasattr(estimator, "centroids_"):
        centers = estimator.centroids_
        titles = [f"class {name}" for name in estimator.classes_]
    elif hasattr(estimator, "cluster_centers_"):
        centers = estimator.cluster_centers_
        titles = [f"cluster {k}" for k in range(len(centers))]
    else:
        raise TypeError(
            f"A {type(estimator).__name__} has no centres. Pass the clusterer itself: "
            "for a search, its best_estimator_; for a pipeline, its last step."
        )
    samples = [
        read(center, None, "a centre")
        if isinstance(center, Measure)
        else read_fitted(estimator, center[None], "a centre")
        for center in centers
    ]
    is_new = axes is None
    axes = _panels(len(samples), len(samples[0].names)) if is_new else np.ravel(axes)
    if len(axes) != len(samples):
        raise ValueError(
            f"There are {len(samples)} centres, but {len(axes)} axes. Give one each."
        )
    top = heaviest(*samples)
    area = largest_area(max(np.count_nonzero(sample.masses) for sample in samples))
    for ax, sample, title in zip(axes, samples, titles, strict=True):
        draw(ax, sample, BLUE, None, top, area)
        ax.set_title(title)
        if is_new:
            ax.label_outer()
    return axes


def _panels(n: int, dimension: int) -> Any:
    """Return `n` axes with shared limits: wide ones for lines, square for planes."""
    across, (width, height) = (5, (1.9, 2.1)) if dimension == 2 else (1, (7, 1.3))
    across = min(across, n)
    down = math.ceil(n / across)
    axes = plt.subplots(
        down,
        across,
        figsize=(across * width + 0.5, down * height + 0.5),
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="constrained",
    )[1].ravel()
    for spare in axes[n:]:
        spare.remove()
    return axes[:n]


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
    return ax
