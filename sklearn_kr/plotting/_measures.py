"""Pictures of one measure, and of a plan between two."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._common.arguments import check_number
from .._functions.distances import KRPlan
from ._drawing import (
    BLUE,
    GREY,
    ORANGE,
    axes_or_new,
    draw,
    label_axes,
    largest_area,
)
from ._samples import heaviest, read

_MARKS: dict[str, dict[str, Any]] = {
    "mu": {"color": BLUE, "lw": 0},
    "nu": {"color": ORANGE, "lw": 0, "marker": "s", "alpha": 0.8},
    "destroyed": {"color": "black", "lw": 1, "marker": "x"},
    "created": {"color": "black", "lw": 1, "marker": "+"},
}


def plot_measure(
    mu: Any,
    *,
    support: Any = None,
    color: Any = BLUE,
    label: str | None = None,
    max_mass: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one histogram or point cloud.

    Parameters
    ----------
    mu : array-like of shape (n_bins,) or Measure
        A histogram on `support`, or a point cloud in one or two dimensions.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates, and "columns"
        takes them from the labels of a table. If the bins have names, labelled data is
        matched to them.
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
    sample = read(mu, support, "mu")
    if max_mass is None:
        top = heaviest(sample)
    else:
        top = check_number(max_mass, "max_mass", strict=True)
    ax = axes_or_new(ax)
    draw(ax, sample, color, label, top, largest_area(round(sample.masses.sum() / top)))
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
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates, and "columns"
        takes them from the labels of a table. If the bins have names, labelled data is
        matched to them.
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
    first, second = read(mu, support, "mu"), read(nu, support, "nu")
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
    top = heaviest(first, second)
    area = largest_area(np.count_nonzero(first.masses))
    ax, moves = axes_or_new(ax), plan.plan.tocoo()
    lines = LineCollection(
        list(np.stack([x[moves.row], y[moves.col]], axis=1)),
        linewidths=moves.data / top * math.sqrt(area) / 4 if moves.nnz else 1,
        colors=GREY,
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
    label_axes(ax, names)
    if len(names) == 1:
        ax.set(ylabel="", ylim=(-0.3, 1.3), yticks=[0, 1], yticklabels=["nu", "mu"])
    if legend:
        shown = ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        for handle in shown.legend_handles[-4:]:
            handle.set_sizes([40])  # type: ignore[union-attr]
    return ax
