"""Pictures of measures, plans, barycenters, cluster centres and paths.

Measures on a line are drawn as stems, histograms on a 2-D `Grid` as images, and other
planar measures as discs whose area is their mass. Bins without coordinates, as on a
`Tree`, are drawn on a line by their number. The colours are Okabe and Ito's, which stay
distinct under colour blindness.

Every function draws on the axes it is given, or on a new figure, and returns the axes.
This module needs the `plot` extra.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._barycenter.result import BarycenterPath, BarycenterResult
from ._common.arguments import check_number
from ._common.types import Floats
from ._geometry.door import check_measures
from ._geometry.grid import Grid
from ._measures.inputs import as_one_sample, holds_clouds
from ._measures.measure import Measure
from ._transport.functions import KRPlan

try:
    from matplotlib import pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap
except ImportError as error:
    raise ImportError(
        "sklearn_kr.plotting needs matplotlib. Install sklearn-kr with its extra "
        "'plot', or run: pip install matplotlib"
    ) from error

__all__ = [
    "plot_barycenter",
    "plot_cluster_centers",
    "plot_measure",
    "plot_path",
    "plot_plan",
]

_BLUE, _ORANGE, _VERMILION, _GREY = "#0072B2", "#E69F00", "#D55E00", "#999999"

_MARKS: dict[str, dict[str, Any]] = {
    "mu": {"color": _BLUE, "lw": 0},
    "nu": {"color": _ORANGE, "lw": 0, "marker": "s", "alpha": 0.8},
    "destroyed": {"color": "black", "lw": 1, "marker": "x"},
    "created": {"color": "black", "lw": 1, "marker": "+"},
}


class _Sample(NamedTuple):
    """A measure with its points in the order (across, up), empty bins included."""

    points: Floats
    masses: Floats
    names: tuple[str, ...]
    image: Grid | None


def _image_grid(support: Any) -> Grid | None:
    return support if isinstance(support, Grid) and len(support.shape) == 2 else None


def _oriented(points: Floats, masses: Floats, support: Any, name: str) -> _Sample:
    if points.shape[1] > 2:
        raise ValueError(
            f"Only lines and planes can be drawn, but {name} is {points.shape[1]}-D. "
            "Pass two of its coordinates: Measure(points[:, :2], masses)."
        )
    if points.shape[1] == 1:
        return _Sample(points, masses, ("position",), None)
    if image := _image_grid(support):
        return _Sample(points[:, ::-1], masses, ("column", "row"), image)
    return _Sample(points, masses, ("x", "y"), None)


def _read_all(X: Any, support: Any, name: str) -> _Sample:
    """Return the sum of a collection, with every bin or point in its given order."""
    measures, space = check_measures(X, support, "euclidean", name)
    masses = measures.to_sparse().sum(axis=0)
    if not space.has_coordinates:
        return _Sample(
            np.arange(len(masses), dtype=float)[:, None], masses, ("bin",), None
        )
    return _oriented(space.coordinates(measures.locations), masses, support, name)


def _read(mu: Any, support: Any, name: str) -> _Sample:
    if isinstance(mu, Measure):
        return _oriented(mu.points, mu.masses, support, name)._replace(image=None)
    shape = support.shape if isinstance(support, Grid) else None
    return _read_all(as_one_sample(mu, name, shape), support, name)


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _label(ax: Axes, names: tuple[str, ...]) -> None:
    if len(names) == 1:
        ax.set(xlabel=names[0], ylabel="mass")
        return
    ax.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    if names[1] == "row":
        ax.yaxis.set_inverted(True)


def _largest_area(n_atoms: Any) -> float:
    """Return the square points for the heaviest disc: less, the more there are."""
    return float(np.clip(1200 / max(n_atoms, 1), 6, 120))


def _draw(
    ax: Axes, sample: _Sample, color: Any, label: str | None, top: float, area: float
) -> None:
    """Draw a measure so that the mass `top` has full colour, or a disc of `area`."""
    held = sample.masses > 0
    points, masses = sample.points[held], sample.masses[held]
    if sample.image is not None:
        down, across = sample.image.spacing
        (left, high), (right, low) = sample.points[[0, -1]]
        ax.imshow(
            sample.masses.reshape(sample.image.shape),
            cmap=LinearSegmentedColormap.from_list("mass", ["white", color]),
            vmin=0,
            vmax=top,
            extent=(
                left - across / 2,
                right + across / 2,
                low + down / 2,
                high - down / 2,
            ),
            origin="upper",
            interpolation="nearest",
            label=label,
        )
    elif points.shape[1] == 1:
        stems = ax.vlines(points[:, 0], 0, masses, color=color, label=label or "")
        stems.sticky_edges.y.append(0)
        ax.update_datalim(np.insert(sample.points, 1, top, axis=1))
        ax.autoscale_view()
    else:
        x, y = points.T
        ax.scatter(x, y, masses / top * area, color=color, lw=0, label=label)
    _label(ax, sample.names)


def _heaviest(*samples: _Sample) -> float:
    return float(max(sample.masses.max(initial=0) for sample in samples)) or 1.0


def plot_measure(
    mu: Any,
    *,
    support: Any = None,
    color: Any = _BLUE,
    label: str | None = None,
    max_mass: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one histogram or point cloud.

    Parameters
    ----------
    mu : array-like of shape (n_bins,) or Measure
        A histogram on `support`, or a point cloud in one or two dimensions.
    support : array-like, Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates.
    color : matplotlib colour, default="#0072B2"
        The colour of the mass.
    label : str, default=None
        The name of the measure in a legend.
    max_mass : float, default=None
        The mass of a pixel in full colour, a disc of full size or a stem of full
        height; by default the largest. Give several pictures one value to compare them.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn_kr.plotting import plot_measure
    >>> plot_measure([0, 2, 1, 0]).get_ylabel()
    'mass'
    """
    sample = _read(mu, support, "mu")
    if max_mass is None:
        top = _heaviest(sample)
    else:
        top = check_number(max_mass, "max_mass", strict=True)
    ax = _axes(ax)
    _draw(
        ax, sample, color, label, top, _largest_area(round(sample.masses.sum() / top))
    )
    return ax


def plot_plan(
    plan: KRPlan,
    mu: Any,
    nu: Any,
    *,
    support: Any = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a transport plan, with the mass that it destroys and creates.

    A line's width is the mass that moves along it. On a line, `mu` is drawn above `nu`.

    Parameters
    ----------
    plan : KRPlan
        The result of :func:`~sklearn_kr.kr_plan`.
    mu, nu : array-like of shape (n_bins,) or Measure
        The measures that it was computed for.
    support : array-like, Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates.
    legend : bool, default=True
        Whether to explain the marks beside the axes.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn_kr import Measure, kr_plan
    >>> from sklearn_kr.plotting import plot_plan
    >>> mu, nu = Measure([[0, 0], [5, 5]]), Measure([[1, 0]])
    >>> ax = plot_plan(kr_plan(mu, nu, C=2), mu, nu)
    >>> ax.get_legend_handles_labels()[1]
    ['moved', 'mu', 'nu', 'destroyed', 'created']
    """
    if not isinstance(plan, KRPlan):
        raise TypeError(
            f"plan must be the result of kr_plan; got a {type(plan).__name__}."
        )
    first, second = _read(mu, support, "mu"), _read(nu, support, "nu")
    if plan.plan.shape != (len(first.masses), len(second.masses)):
        raise ValueError(
            f"The plan has shape {plan.plan.shape}, but mu and nu have "
            f"{len(first.masses)} and {len(second.masses)} points. Pass them as they "
            "were passed to kr_plan."
        )
    # An empty cloud says nothing of the dimension.
    names = (first if len(first.masses) else second).names
    x, y = (
        np.column_stack([s.points, np.full(len(s.points), height)])[:, :2].reshape(
            -1, 2
        )
        for s, height in ((first, 1.0), (second, 0.0))
    )
    top = _heaviest(first, second)
    area = _largest_area(np.count_nonzero(first.masses))
    ax, moves = _axes(ax), plan.plan.tocoo()
    lines = LineCollection(
        list(np.stack([x[moves.row], y[moves.col]], axis=1)),
        linewidths=moves.data / top * math.sqrt(area) / 4 if moves.nnz else 1,
        colors=_GREY,
        label="moved",
        zorder=0.9,
    )
    ax.add_collection(lines)
    for points, masses, label in (
        (x, first.masses, "mu"),
        (y, second.masses, "nu"),
        (x, plan.destroyed, "destroyed"),
        (y, plan.created, "created"),
    ):
        across, up = points[masses > 0].T
        ax.scatter(
            across, up, masses[masses > 0] / top * area, label=label, **_MARKS[label]
        )
    _label(ax, names)
    if len(names) == 1:
        ax.set(ylabel="", ylim=(-0.3, 1.3), yticks=[0, 1], yticklabels=["nu", "mu"])
    if legend:
        shown = ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        for handle in shown.legend_handles[-4:]:
            handle.set_sizes([40])  # type: ignore[union-attr]
    return ax


def _read_barycenter(measure: Measure | None, histogram: Any, support: Any) -> _Sample:
    """Return the barycenter as a histogram if it lies on the bins of `support`."""
    if measure is None:
        return _read(histogram, None, "the barycenter")._replace(names=("bin",))
    atoms = _read(measure, support, "the barycenter")
    if isinstance(support, Grid) and np.size(histogram) == support.n_bins:
        bins = _read(histogram, support, "the barycenter")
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
    support : array-like, Grid, Tree or DistanceMatrix, default=None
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
    if isinstance(barycenter, BarycenterResult):
        measure, histogram = barycenter.measure, barycenter.histogram
    elif hasattr(barycenter, "barycenter_support"):
        check_is_fitted(barycenter)
        measure, histogram = barycenter.barycenter_, barycenter.histogram_
        support = barycenter.support if support is None else support
    else:
        raise TypeError(
            "barycenter must be a BarycenterResult or a fitted KRBarycenter; got a "
            f"{type(barycenter).__name__}. Draw anything else with plot_measure."
        )
    center = _read_barycenter(measure, histogram, support)
    samples = None if X is None else _read_all(X, support, "X")
    ax = _axes(ax)
    if samples is not None:
        _draw_behind(ax, samples, X)
    area = _largest_area(np.count_nonzero(center.masses))
    _draw(ax, center, _VERMILION, "barycenter", _heaviest(center), area)
    return ax


def _draw_behind(ax: Axes, total: _Sample, X: Any) -> None:
    """Draw the sum of the samples `X` faintly."""
    top = _heaviest(total)
    if total.image is not None and min(total.image.shape) > 1:
        fields = (*total.points.T, total.masses)
        across, up, masses = (field.reshape(total.image.shape) for field in fields)
        if masses.min() < top / 4:
            ax.contour(across, up, masses, [top / 4], colors=_GREY, linewidths=1)
    elif total.points.shape[1] == 1 and not holds_clouds(X):
        mean = total._replace(masses=total.masses / np.shape(X)[0])
        _draw(ax, mean, _GREY, "samples", _heaviest(mean), 0)
    else:
        n_atoms = max(1, int(np.count_nonzero(total.masses)))
        grey, area = (_GREY, np.clip(1500 / n_atoms, 0.03, 0.6)), _largest_area(n_atoms)
        _draw(ax, total._replace(image=None), grey, "samples", top, area / 4)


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
    samples = [_read(center, estimator.support, "a centre") for center in centers]
    is_new = axes is None
    axes = _panels(len(samples), len(samples[0].names)) if is_new else np.ravel(axes)
    if len(axes) != len(samples):
        raise ValueError(f"There are {len(samples)} centres, but {len(axes)} axes.")
    top = _heaviest(*samples)
    area = _largest_area(max(np.count_nonzero(sample.masses) for sample in samples))
    for ax, sample, title in zip(axes, samples, titles, strict=True):
        _draw(ax, sample, _BLUE, None, top, area)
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
    color: Any = _BLUE,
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
    ax, order = _axes(ax), np.argsort(path.Cs)
    ax.plot(path.Cs[order], path.masses[order], "o-", color=color, label=label, ms=4)
    ax.set(xlabel="C", ylabel="mass of the barycenter")
    return ax
