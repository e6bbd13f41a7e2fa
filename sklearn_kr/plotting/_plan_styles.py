"""The four ways to draw a plan: on a line, between images or clouds, and by names."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._common.types import Floats
from .._measures.packed import group_sums, number_rows
from ._drawing import (
    BLUE,
    GREEN,
    GREY,
    LIGHT_GREY,
    MOST_VECTORS,
    ORANGE,
    VERMILION,
    extent,
    is_dense,
    label_axes,
    largest_area,
    leading_bins,
    name_rows,
)
from ._samples import Sample, heaviest

_COLORS = {"stayed": GREY, "moved": BLUE, "destroyed": VERMILION, "created": GREEN}

# Moves are merged within this many cells along a line,
_LINE_CELLS = 60

# or along each side of an image.
_IMAGE_CELLS = 18

# A merged move is not drawn if it has less than this share of the heaviest one's mass.
_FAINTEST = 0.03

# The gap between the halves of a mirror plot, as a share of the highest mass.
_GAP = 0.16

# More bins than this are too narrow to be seen without an edge.
_MOST_STEPS = 500


class Side(NamedTuple):
    """One measure of a plan, with what becomes of the mass in each bin."""

    sample: Sample
    stayed: Floats
    moved: Floats
    unmatched: Floats
    costs: Floats | None
    title: str


class Moves(NamedTuple):
    """Masses that move from `starts` by `offsets`.

    For a move that wraps around, `jumps` holds the periods that lead to the other edge.
    """

    starts: Floats
    offsets: Floats
    jumps: Floats
    masses: Floats

    def thinned(self, points: Floats, n_cells: int) -> "Moves":
        """Merge the moves that start in the same cell, if there are too many."""
        if len(self.masses) <= n_cells:
            return self
        width = np.ptp(points, axis=0).max() / n_cells or 1.0
        keys = [(self.starts - points.min(axis=0)) // width, self.jumps]
        # On a line, keep leftward and rightward moves apart.
        keys += [np.sign(self.offsets)] * (points.shape[1] == 1)
        cells, numbers = number_rows(np.hstack(keys))
        masses = group_sums(numbers, self.masses, len(cells))
        shares, kept = self.masses / masses[numbers], masses >= _FAINTEST * masses.max()
        starts, offsets, jumps = (
            group_sums(numbers, own * shares[:, None], len(cells))[kept]
            for own in self[:3]
        )
        return Moves(starts, offsets, jumps, masses[kept])

    def pieces(self) -> tuple[Floats, Floats, Floats]:
        """Return starts, ends and masses. A move that wraps is listed at both edges."""
        wraps = self.jumps.any(axis=1)
        starts = np.vstack([self.starts, (self.starts + self.jumps)[wraps]])
        offsets = np.vstack([self.offsets, self.offsets[wraps]])
        return starts, starts + offsets, np.append(self.masses, self.masses[wraps])


def _layers(side: Side, is_first: bool) -> list[tuple[str, Floats, Floats]]:
    """Return the name, the base and the height of each part of a stack."""
    last = "destroyed" if is_first else "created"
    return [
        ("stayed", np.zeros(len(side.stayed)), side.stayed),
        ("moved", side.stayed, side.moved),
        (last, side.stayed + side.moved, side.unmatched),
    ]


def _first_use(ax: Axes, label: str) -> str:
    """Return a label for the legend, unless it is there already."""
    return f"_{label}" if label in ax.get_legend_handles_labels()[1] else label


def _draw_stack(ax: Axes, side: Side, sign: int, gap: float, is_curve: bool) -> None:
    """Draw one half of a mirror plot."""
    order = np.argsort(side.sample.points[:, 0], stable=True)
    x = side.sample.points[order, 0]
    for name, base, height in _layers(side, sign > 0):
        if not (held := height[order] > 0).any():
            continue
        low, high = (sign * (gap + own[order]) for own in (base, base + height))
        style: Any = {"color": _COLORS[name], "label": _first_use(ax, name)}
        style["rasterized"] = len(x) > MOST_VECTORS
        if not is_curve:
            width = float(np.clip(150 / np.count_nonzero(side.sample.masses), 1, 3))
            ax.vlines(x[held], low[held], high[held], lw=width, **style)
        elif len(x) > _MOST_STEPS:
            ax.fill_between(x, low, high, held, lw=0.4, **style)
        else:
            ends = 1.5 * x[[0, -1]] - 0.5 * x[[1, -2]]
            edges = np.r_[ends[0], (x[1:] + x[:-1]) / 2, ends[1]]
            low, high = (np.append(own, own[-1]) for own in (low, high))
            ax.fill_between(edges, low, high, step="post", lw=0, **style)


def draw_mirror(ax: Axes, first: Side, second: Side, moves: Moves) -> None:
    """Draw the first measure upward, the second downward, and the moves between."""
    top = heaviest(first.sample, second.sample)
    is_curve = is_dense(first.sample) or is_dense(second.sample)
    is_curve &= first.sample.are_bins and second.sample.are_bins
    gap, points = _GAP * top / 2, np.vstack([first.sample.points, second.sample.points])
    for side, sign in ((first, 1), (second, -1)):
        _draw_stack(ax, side, sign, gap, is_curve and len(side.stayed) > 1)
        ax.axhline(sign * gap, color="black", lw=0.5)
        place = 0.5 + 0.46 * sign
        ax.text(0.015, place, side.title, transform=ax.transAxes, va="center")
    starts, ends, masses = moves.thinned(points, _LINE_CELLS).pieces()
    segments = np.stack([np.insert(starts, 1, gap, 1), np.insert(ends, 1, -gap, 1)], 1)
    widths = 0.3 + 1.5 * masses / masses.max(initial=0) if len(masses) else 1
    lines = LineCollection(list(segments), colors=BLUE, lw=widths, label="_moves")
    ax.add_collection(lines, autolim=False)
    ax.update_datalim(np.insert(points, 1, 0, axis=1))
    ax.margins(x=0.02)
    ax.autoscale_view()
    label_axes(ax, max(first.sample, second.sample, key=lambda own: len(own.masses)))
    ticks = np.asarray(MaxNLocator(4).tick_values(0, top))
    ticks = ticks[(ticks >= 0) & (ticks <= 1.1 * top)]
    names = [f"{tick:g}" for tick in ticks]
    ax.set_yticks([*(gap + ticks), *(-gap - ticks)], names * 2)
    ax.set_ylim(-gap - 1.14 * top, gap + 1.14 * top)


def draw_images(ax: Axes, first: Side, second: Side, moves: Moves) -> None:
    """Tint the pixels by the mass destroyed and created, under a field of arrows."""
    sample, top = first.sample, heaviest(first.sample, second.sample)
    assert sample.image is not None
    matched = (first.stayed + first.moved + second.stayed + second.moved) / 2
    tints = np.ones((len(matched), 3))
    for name, color, masses in (
        ("matched", LIGHT_GREY, matched),
        ("destroyed", VERMILION, first.unmatched),
        ("created", GREEN, second.unmatched),
    ):
        strength = masses[:, None] / top
        tints = tints * (1 - strength) + strength * to_rgb(color)
        ax.fill_between([], [], color=color, label=name)
    pixels = tints.clip(0, 1).reshape(*sample.image.shape, 3)
    ax.imshow(pixels, extent=extent(sample), origin="upper", interpolation="nearest")
    starts, ends, masses = moves.thinned(sample.points, _IMAGE_CELLS).pieces()
    if len(masses):
        ax.autoscale(False)
        strength = 0.25 + 0.75 * np.sqrt(masses / masses.max())
        colors = np.column_stack([np.tile(to_rgb(BLUE), (len(masses), 1)), strength])
        style: Any = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.005}
        ax.quiver(*starts.T, *(ends - starts).T, color=colors, **style)
        ax.plot([], [], color=BLUE, marker=">", ms=5, label="moved")
    label_axes(ax, sample)


def draw_clouds(ax: Axes, first: Side, second: Side, moves: Moves) -> None:
    """Draw both measures as marks, with a line for each move."""
    top = heaviest(first.sample, second.sample)
    area = largest_area(np.count_nonzero(first.sample.masses))
    starts, ends, masses = moves.pieces()
    lines = LineCollection(
        list(np.stack([starts, ends], axis=1)),
        linewidths=masses / top * math.sqrt(area) / 4 if len(masses) else 1,
        colors=GREY,
        label="moved",
        zorder=0.9,
        rasterized=len(masses) > MOST_VECTORS,
    )
    ax.add_collection(lines, autolim=False)
    marks: list[tuple[Side, Floats, str, dict[str, Any]]] = [
        (first, first.sample.masses, first.title, {"color": BLUE, "lw": 0}),
        (
            second,
            second.sample.masses,
            second.title,
            {"color": ORANGE, "lw": 0, "marker": "s", "alpha": 0.8},
        ),
        (first, first.unmatched, "destroyed", {"color": "k", "lw": 1, "marker": "x"}),
        (second, second.unmatched, "created", {"color": "k", "lw": 1, "marker": "+"}),
    ]
    for side, masses, label, style in marks:
        across, up = side.sample.points[masses > 0].T
        style["rasterized"] = len(across) > MOST_VECTORS
        ax.scatter(across, up, masses[masses > 0] / top * area, label=label, **style)
    label_axes(ax, max(first.sample, second.sample, key=lambda own: len(own.masses)))


def draw_bars(ax: Axes, first: Side, second: Side) -> None:
    """Draw the bins that cost most: the first measure leftward, the second right."""
    # The two sides may have different bins. Equal labels on one side stay apart.
    numbers: dict[tuple[Any, int], int] = {}
    places = []
    for side in (first, second):
        seen: dict[Any, int] = {}
        own = []
        for k, label in enumerate(side.sample.labels or [None] * len(side.stayed)):
            label = f"bin {k}" if label is None else label
            seen[label] = seen.get(label, 0) + 1
            own.append(numbers.setdefault((label, seen[label]), len(numbers)))
        places.append(np.array(own))
    importance = np.zeros(len(numbers))
    for side, where in zip((first, second), places, strict=True):
        changed = side.moved + side.unmatched
        importance[where] += changed if side.costs is None else side.costs
    rows, keys = leading_bins(importance), list(numbers)
    for side, where, sign in zip((first, second), places, (-1, 1), strict=True):
        for name, *parts in _layers(side, sign < 0):
            base, height = (np.bincount(where, own, len(keys))[rows] for own in parts)
            if height.any():
                style: Any = {"color": _COLORS[name], "label": _first_use(ax, name)}
                ax.barh(range(len(rows)), sign * height, 0.7, sign * base, **style)
        ax.set_title(side.title, loc="left" if sign < 0 else "right", size="medium")
    name_rows(ax, [keys[row][0] for row in rows], len(keys))
    reach = 1.05 * np.abs(ax.get_xlim()).max()
    ax.set_xlim(-reach, reach)
    ax.axvline(0, color="black", lw=0.5)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
    ax.xaxis.set_major_locator(MaxNLocator(5, symmetric=True))
