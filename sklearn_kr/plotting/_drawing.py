"""The colours, axes and marks that all pictures share."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from ._samples import Sample

BLUE, ORANGE, VERMILION, GREY = "#0072B2", "#E69F00", "#D55E00", "#999999"


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def label_axes(ax: Axes, names: tuple[str, ...]) -> None:
    """Name the axes, and give a plane its true shape."""
    if len(names) == 1:
        ax.set(xlabel=names[0], ylabel="mass")
        return
    ax.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    if names[1] == "row":
        ax.yaxis.set_inverted(True)


def largest_area(n_atoms: Any) -> float:
    """Return the square points for the heaviest disc: less, the more there are."""
    return float(np.clip(1200 / max(n_atoms, 1), 6, 120))


def draw(
    ax: Axes, sample: Sample, color: Any, label: str | None, top: float, area: float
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
    label_axes(ax, sample.names)
