"""The picture of a comparison: the groups, and the places at which they differ."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba

from .._common.arguments import check_number
from .._common.types import Bools, Floats
from .._functions.comparison import GroupComparison
from .._validation.places import Places
from ._drawing import (
    BLUE,
    GREEN,
    GREY,
    LIGHT_GREY,
    MOST_NAMES,
    ORANGE,
    VERMILION,
    Scale,
    add_legend,
    axes_or_new,
    draw,
    extent,
    label_axes,
    name_rows,
    short_label,
)
from ._samples import Sample, view

# The colours of the groups. Those of the two kinds of difference are not among them.
_COLORS = BLUE, ORANGE, "#CC79A7", "#56B4E9", "black", GREY

# An image has at most this many arrows along each axis.
_MOST_ARROWS = 16

# Pixels under this share of the heaviest are too faint to carry an arrow.
_FAINT = 0.05

# The area of the heaviest disc, in square points.
_LARGEST_DISC = 150


class _Findings(NamedTuple):
    """What is drawn. The arrays cover all places, also those without mass."""

    groups: list[Sample]
    labels: list[str]
    colors: list[Any]
    masses: Floats  # smoothed, with a row for each group
    shifts: Floats  # along the axes that are drawn
    p_mass: Floats
    mass_differs: Bools
    has_moved: Bools

    @property
    def mean(self) -> Sample:
        """The mean of the groups."""
        masses = np.mean([own.masses for own in self.groups], axis=0)
        return self.groups[0]._replace(masses=masses)

    def leaders(self) -> Iterator[tuple[Bools, str, Any]]:
        """Yield where the mass differs and a group has most, its label and colour."""
        leaders = self.masses.argmax(axis=0)
        for k, label in enumerate(self.labels):
            if (own := self.mass_differs & (leaders == k)).any():
                yield own, f"most mass in {label}", self.colors[k]


def _read(result: GroupComparison, alpha: float, coordinates: Any) -> _Findings:
    details = result._details
    places = Places(**details["places"])

    def everywhere(values: Floats, elsewhere: float = 0.0) -> Floats:
        spread = np.full((details["n_places"], *values.shape[1:]), elsewhere)
        spread[details["atoms"]] = values
        return spread

    if coordinates is None and result.shifts is not None and result.shifts.shape[2] > 2:
        coordinates = 0, 1
    means = map(everywhere, details["means"])
    groups = [view(places, own, coordinates, "the comparison") for own in means]
    shifts = np.zeros((len(groups), details["n_places"], 0))
    has_moved = np.zeros(details["n_places"], dtype=bool)
    if result.shifts is not None and result.p_shift is not None:
        shifts = np.array([*map(everywhere, result.shifts[..., groups[0].axes])])
        has_moved = everywhere(result.p_shift, np.inf) <= alpha
    p_mass = everywhere(result.p_mass, np.inf)
    return _Findings(
        groups,
        [short_label(group) for group in result.groups.tolist()],
        [_COLORS[k % len(_COLORS)] for k in range(len(groups))],
        everywhere(result.masses.T).T,
        shifts,
        p_mass,
        p_mass <= alpha,
        has_moved,
    )


def _draw_line(ax: Axes, found: _Findings) -> None:
    """Draw each group's mean, and a strip below for each kind of difference."""
    scale = Scale.of(*found.groups)
    for group, label, color in zip(*found[:3], strict=True):
        draw(ax, group, (color, 0.85), label, scale)
    x = found.mean.points[:, 0]
    kinds = (
        (found.mass_differs, "mass differs", VERMILION),
        (found.has_moved, "moved", GREEN),
    )
    for k, (is_marked, label, color) in enumerate(kinds):
        if is_marked.any():
            y = np.full(is_marked.sum(), -0.04 * (k + 1) * scale.top)
            ax.scatter(x[is_marked], y, 16, color, marker="s", lw=0, label=label)
    ax.set_ylim(-0.12 * scale.top, 1.05 * scale.top)


def _draw_bars(ax: Axes, found: _Findings) -> None:
    """Draw the bins with the least p-values, and mark those that differ."""
    n_places = len(found.p_mass)
    spread = np.ptp(found.masses, axis=0)
    rows = np.lexsort((-spread, found.p_mass))[:MOST_NAMES]
    height = 0.8 / len(found.groups)
    for k, (label, color) in enumerate(zip(found.labels, found.colors, strict=True)):
        y = np.arange(len(rows)) - 0.4 + (k + 0.5) * height
        ax.barh(y, found.masses[k, rows], height, color=color, label=label)
    names = found.mean.labels or range(n_places)
    name_rows(ax, [names[k] for k in rows], n_places)
    if len(marked := np.flatnonzero(found.mass_differs[rows])):
        ends = found.masses[:, rows[marked]].max(axis=0)
        beside = ends + 0.03 * found.masses[:, rows].max()
        ax.scatter(beside, marked, 50, VERMILION, marker="*", label="mass differs")


def _draw_arrows(ax: Axes, found: _Findings, is_drawn: Bools) -> None:
    """Draw arrows from where the first group has the mass to where the others do."""
    starts = (found.mean.points + found.shifts[0])[is_drawn]
    for k in range(1, len(found.groups)) if is_drawn.any() else ():
        moves = (found.shifts[k] - found.shifts[0])[is_drawn]
        ax.quiver(
            *starts.T,
            *moves.T,
            color=GREEN if len(found.groups) == 2 else found.colors[k],
            angles="xy",
            scale_units="xy",
            scale=1,
            width=0.004,
            label=f"moved, {found.labels[0]} to {found.labels[k]}",
        )


def _draw_image(ax: Axes, found: _Findings) -> None:
    """Tint the mean image where the mass differs, and add arrows where it has moved."""
    mean = found.mean
    assert mean.image is not None
    shape = mean.image.shape
    draw(ax, mean, GREY, None, Scale.of(mean))
    for own, label, color in found.leaders():
        shades = [to_rgba(color, 0.15), to_rgba(color, 1.0)]
        ax.imshow(
            np.where(own, mean.masses, np.nan).reshape(shape),
            cmap=LinearSegmentedColormap.from_list("leader", shades),
            vmin=0,
            vmax=mean.masses.max(),
            extent=extent(mean),
            origin="upper",
            interpolation="nearest",
        )
        ax.scatter([], [], color=color, marker="s", label=label)
    step = int(np.ceil(max(shape) / _MOST_ARROWS))
    is_sampled = (np.indices(shape) % step == 0).all(axis=0).ravel()
    is_visible = mean.masses >= _FAINT * mean.masses[found.has_moved].max(initial=0)
    _draw_arrows(ax, found, found.has_moved & is_sampled & is_visible)


def _draw_plane(ax: Axes, found: _Findings) -> None:
    mean = found.mean
    sizes = _LARGEST_DISC * np.sqrt(mean.masses / mean.masses.max())
    sizes *= min(1, np.sqrt(50 / len(sizes)))
    x, y = mean.points[~found.mass_differs].T
    ax.scatter(x, y, sizes[~found.mass_differs], LIGHT_GREY, lw=0, label="all samples")
    for own, label, color in found.leaders():
        x, y = mean.points[own].T
        ax.scatter(x, y, sizes[own], color=color, lw=0, label=label)
    _draw_arrows(ax, found, found.has_moved)
    label_axes(ax, mean)


def plot_comparison(
    result: GroupComparison,
    *,
    alpha: float = 0.05,
    legend: bool = True,
    coordinates: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the groups of a comparison, and mark the places that differ, by kind.

    - On a line, each group's mean is drawn. Two strips below show where the mass
      differs, and where it has moved.
    - On images and clouds, the mean of the groups is grey. Where the mass differs, it
      has the colour of the group with most. Arrows show how it has moved.
    - On a `Tree` or `DistanceMatrix`, bars show the bins with the least p-values.

    Parameters
    ----------
    result : GroupComparison
        The result of :func:`~sklearn_kr.compare_groups`.
    alpha : float, default=0.05
        Places are marked if their adjusted p-value is at most this.
    legend : bool, default=True
        Whether to explain the marks beside the axes.
    coordinates : sequence of one or two int or str, default=None
        The coordinates to draw, by number or name, in the order (across, up); by
        default the first two.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn_kr import compare_groups
    >>> from sklearn_kr.plotting import plot_comparison
    >>> X = [[1, 0, 0, 0, 0, 1]] * 6 + [[1, 0, 0, 0, 0, 3]] * 6
    >>> found = compare_groups(X, ["low"] * 6 + ["high"] * 6, C=2, random_state=0)
    >>> plot_comparison(found).get_legend_handles_labels()[1]
    ['high', 'low', 'mass differs']
    """
    if not isinstance(result, GroupComparison):
        raise TypeError(
            f"result must come from compare_groups; got a {type(result).__name__}."
        )
    found = _read(result, check_number(alpha, "alpha"), coordinates)
    n_axes = len(found.mean.axes)
    ax = axes_or_new(ax, (9, 3.6) if n_axes == 1 else None)
    if n_axes == 0:
        _draw_bars(ax, found)
    elif n_axes == 1:
        _draw_line(ax, found)
    elif found.mean.image is not None:
        _draw_image(ax, found)
    else:
        _draw_plane(ax, found)
    if legend and ax.get_legend_handles_labels()[0]:
        add_legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
