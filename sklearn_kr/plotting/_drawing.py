"""The colours, axes and marks that all pictures share."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from .._common.types import Floats, Ints
from .._measures.labels import Axis
from .._measures.positions import read_positions
from ._samples import SPREAD, Group, Sample, heaviest

BLUE, ORANGE, VERMILION, GREEN = "#0072B2", "#E69F00", "#D55E00", "#009E73"
GREY, LIGHT_GREY = "#999999", "#CCCCCC"

#: The most bins of a tree or matrix that are shown by name.
MOST_NAMES = 15

#: More marks than this are rasterised even in a PDF, which would otherwise be huge.
MOST_VECTORS = 5000

# Fewer filled bins than this are too few for a curve.
_FEWEST_FOR_CURVE = 8

# The stems of samples are cut off at this many times the highest of the centres.
_TALLEST = 1.5

# The most labels of bins along a line.
_MOST_TICKS = 8

# The most characters in one.
_LONGEST_LABEL = 32


def axes_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def short_label(label: Any) -> str:
    """Return a label as text that fits beside an axis, and is not read as a formula."""
    text = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[:10]}\N{HORIZONTAL ELLIPSIS}{text[11 - _LONGEST_LABEL :]}"
    return text.replace("$", r"\$")


def label_axes(ax: Axes, sample: Sample) -> None:
    """Name the axes, and give a plane its true shape if its axes are alike."""
    names, x = sample.names, sample.points[:, 0]
    if len(names) == 2:
        ax.set(xlabel=names[0], ylabel=names[1])
        has_names = names not in (("x", "y"), ("column", "row"))
        spans = np.ptp(sample.points, axis=0) if len(x) else np.ones(2)
        # Named axes of very different lengths are likely to have different units.
        if not has_names or sample.image or spans.max() <= 4 * spans.min():
            ax.set_aspect("equal")
        if names[1] == "row":
            ax.yaxis.set_inverted(True)
        return
    ax.set(xlabel=names[0], ylabel="mass")
    if sample.are_bins and len(x) >= _FEWEST_FOR_CURVE and (np.diff(x) < 0).all():
        ax.xaxis.set_inverted(True)  # as NMR spectra are
    found = read_positions(Axis(sample.labels))
    if sample.labels and not (found and found.form == "#" and not found.doubt):
        shown = np.argsort(x)[:: math.ceil(len(x) / _MOST_TICKS)]
        ticks = [short_label(sample.labels[k]) for k in shown]
        ax.set_xticks(x[shown], ticks, rotation=30, ha="right")


def add_legend(ax: Axes, **options: Any) -> None:
    """Explain the marks, with all of them opaque and of one size."""
    for handle in ax.legend(frameon=False, **options).legend_handles:
        even_out(handle)


def even_out(handle: Any) -> None:
    """Give a mark in a legend a size and a colour that can be seen."""
    if hasattr(handle, "set_sizes"):
        handle.set_sizes([40])
        handle.set_alpha(1)
    elif hasattr(handle, "set_marker"):
        handle.set(linewidth=1.5, alpha=1)


def is_named(sample: Sample) -> bool:
    """Tell whether the bins have names and no coordinates."""
    return bool(sample.labels) and not sample.axes


def is_dense(*samples: Sample) -> bool:
    """Tell whether most filled bins of these histograms have a filled neighbour."""
    if not all(own.are_bins and len(own.axes) == 1 for own in samples):
        return False
    filled = [own.masses[np.argsort(own.points[:, 0])] > 0 for own in samples]
    n_filled = sum(map(np.count_nonzero, filled))
    n_pairs = sum(np.count_nonzero(own[1:] & own[:-1]) for own in filled)
    return bool(n_filled >= _FEWEST_FOR_CURVE * len(samples) and 2 * n_pairs > n_filled)


def leading_bins(importance: Floats) -> Ints:
    """Return the few bins that matter most, in descending order."""
    order = np.argsort(-importance, stable=True)[:MOST_NAMES]
    return order if importance.size <= MOST_NAMES else order[importance[order] > 0]


def name_rows(ax: Axes, labels: Any, n_all: int) -> None:
    """Name the rows of a bar chart from the top, and say how many are left out."""
    ax.set_yticks(range(len(labels)), list(map(short_label, labels)))
    shown = f"{len(labels)} of {n_all:,} bins" if len(labels) < n_all else ""
    ax.set(ylim=(max(len(labels), 1) - 0.4, -0.6), xlabel="mass", ylabel=shown)


def extent(sample: Sample) -> tuple[float, float, float, float]:
    """Return the edges of an image, as `imshow` takes them."""
    assert sample.image is not None
    down, across = sample.image.spacing
    (left, high), (right, low) = sample.points[[0, -1]]
    return left - across / 2, right + across / 2, low + down / 2, high - down / 2


def largest_area(n_atoms: Any) -> float:
    """Return the heaviest disc's area in square points. It shrinks with more atoms."""
    return float(np.clip(1200 / max(n_atoms, 1), 6, 120))


class Scale(NamedTuple):
    """What the measures in one picture share, so that they can be compared."""

    top: float  # the mass that has full colour, full height or the largest disc
    area: float  # of that disc
    is_curve: bool
    rows: Ints  # the named bins that are shown

    @classmethod
    def of(cls, *samples: Sample) -> "Scale":
        """Return a scale for these measures, with the named bins that differ most."""
        rows: Ints = np.zeros(0, np.int64)
        if is_named(samples[0]):
            masses = np.array([own.masses for own in samples])
            spread = np.ptp(masses, axis=0)
            rows = leading_bins(spread if spread.any() else masses[0])
        area = largest_area(max(np.count_nonzero(own.masses) for own in samples))
        return cls(heaviest(*samples), area, is_dense(*samples), rows)


def draw(ax: Axes, sample: Sample, color: Any, label: str | None, scale: Scale) -> None:
    """Draw a measure as bars, an image, a curve, stems or discs."""
    held, top = sample.masses > 0, scale.top
    points, masses = sample.points[held], sample.masses[held]
    style: Any = {
        "color": color,
        "label": label,
        "rasterized": len(masses) > MOST_VECTORS,
    }
    if is_named(sample):
        ax.barh(range(len(scale.rows)), sample.masses[scale.rows], 0.7, **style)
        name_rows(ax, [sample.labels[k] for k in scale.rows], len(sample.masses))
        ax.update_datalim([(top, 0)])
        return
    if sample.image is not None:
        ax.imshow(
            sample.masses.reshape(sample.image.shape),
            cmap=LinearSegmentedColormap.from_list("mass", ["white", color]),
            vmin=0,
            vmax=top,
            extent=extent(sample),
            origin="upper",
            interpolation="nearest",
            label=label,
        )
    elif points.shape[1] == 1:
        marks: Any
        if scale.is_curve:
            order = np.argsort(sample.points[:, 0], stable=True)
            x, y = sample.points[order, 0], sample.masses[order]
            width = 1.5 if len(x) < 500 else 0.8
            [marks] = ax.plot(x, y, color=color, label=label, lw=width)
        else:
            marks = ax.vlines(points[:, 0], 0, masses, **style | {"label": label or ""})
        marks.sticky_edges.y.append(0)
        for height in (0, top):
            ax.update_datalim(np.insert(sample.points, 1, height, axis=1))
        ax.autoscale_view()
    else:
        x, y = points.T
        ax.scatter(x, y, masses / top * scale.area, lw=0, **style)
    label_axes(ax, sample)


def draw_behind(ax: Axes, members: Group, center: Sample, scale: Scale) -> None:
    """Draw the samples of a centre in grey: their spread, outline or points."""
    whole, spread = members
    label = f"middle {SPREAD[1] - SPREAD[0]:.0%} of samples"
    if not whole.masses.any():
        return
    if spread is not None and is_named(center) and whole.labels == center.labels:
        low, high = spread[:, scale.rows]
        ax.hlines(range(len(low)), low, high, GREY, lw=1.5, zorder=3, label=label)
    elif whole.image is not None and min(whole.image.shape) > 1:
        fields = (*whole.points.T, whole.masses)
        across, up, masses = (field.reshape(whole.image.shape) for field in fields)
        if masses.min() < (level := masses.max() / 4):
            ax.contour(across, up, masses, [level], colors=GREY, linewidths=1)
            ax.plot([], [], color=GREY, lw=1, label="outline of the samples' mean")
    elif is_named(center):
        return
    elif spread is not None and whole.points.shape[1] == 1 and whole.are_bins:
        order = np.argsort(whole.points[:, 0], stable=True)
        x, (low, high) = whole.points[order, 0], spread[:, order]
        style: Any = {"color": LIGHT_GREY, "rasterized": len(x) > MOST_VECTORS}
        if is_dense(whole):
            ax.fill_between(x, low, high, lw=0.5, label=label, **style)
        else:
            mean = whole._replace(labels=())
            draw(ax, mean, GREY, "samples", Scale.of(mean))
    else:
        own = Scale.of(whole)
        alpha = np.clip(1500 / np.count_nonzero(whole.masses), 0.03, 0.6)
        faint = own._replace(area=own.area / 4)
        draw(ax, whole._replace(image=None), (GREY, alpha), "samples", faint)
        if whole.points.shape[1] == 1 and own.top > _TALLEST * scale.top:
            ax.set_ylim(0, _TALLEST * scale.top)
