"""The picture of a plan: what it shows is read here, and drawn in `_plan_styles.py`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._common.types import Floats
from .._functions.plans import SIDES, KRPlan, Story
from .._geometry.coordinates.norm import short_offsets
from .._measures.packed import group_sums
from .._validation.places import Places
from ._drawing import add_legend, axes_or_new
from ._plan_styles import Moves, Side, draw_bars, draw_clouds, draw_images, draw_mirror
from ._samples import read_one, view

# Along a categorical axis, each side is drawn this far from its category.
_APART = 0.15


def _read_side(
    story: Story | None, k: int, given: Any, support: Any
) -> tuple[Places, Floats]:
    """Return the places and masses of one side, as given or as the plan knows them."""
    if story is None:
        if given is None:
            raise ValueError(
                "This KRPlan does not know its two measures, because it was built by "
                "hand or stored by an earlier release. Pass mu and nu as well."
            )
        return read_one(given, support, SIDES[k])
    places, masses = story.places[k], story.masses[k]
    if given is None and (support is None or not places.are_bins):
        return places, masses
    if support is None and places.are_bins and places.grid is not None:
        support = places.grid
    read = read_one(masses if given is None else given, support, SIDES[k])
    is_same = support is None and len(read[1]) == len(masses)
    return (places, masses) if is_same else read


def _read_plan(
    plan: KRPlan, mu: Any, nu: Any, support: Any, coordinates: Any
) -> tuple[Side, Side, Moves]:
    """Return the two measures, and the moves that go some distance."""
    story, entries = plan._story(), plan.plan.tocoo()
    found = [_read_side(story, k, own, support) for k, own in enumerate((mu, nu))]
    if plan.plan.shape != (sizes := tuple(len(masses) for _, masses in found)):
        raise ValueError(
            f"The plan has shape {plan.plan.shape}, but mu and nu have {sizes[0]} and "
            f"{sizes[1]} points. Pass them as they were passed to kr_plan."
        )
    # Both measures are drawn on the axes of one of them. Prefer one that is not empty,
    # and then one on a grid.
    lead = max(found, key=lambda own: (len(own[1]) > 0, own[0].grid is not None))
    seen = view(*lead, coordinates, "the plan")
    samples = []
    for places, masses in found:
        own = view(places, masses, seen.axes or None, "the plan")
        samples.append(own._replace(names=seen.names))
    starts, ends = samples[0].points[entries.row], samples[1].points[entries.col]
    periods, goes = np.full(starts.shape[1], np.inf), (starts != ends).any(axis=1)
    costs: list[Floats | None] = [None, None]
    if story is not None and story.lengths is not None:
        goes, costs = story.lengths > 0, [plan.table(side)["cost"] for side in SIDES]
        is_as_solved = all(
            np.array_equal(own[0].points, known.points)  # type: ignore[arg-type]
            for own, known in zip(found, story.places, strict=True)
        )
        if is_as_solved and seen.axes and entries.nnz:
            periods = story.periods[list(seen.axes)]
        if is_as_solved and len(seen.axes) == 2 and not seen.image:
            # Within a category, the two sides would hide each other.
            apart = _APART * story.categorical[list(seen.axes)]
            samples = [
                own._replace(points=own.points + sign * apart)
                for own, sign in zip(samples, (1, -1), strict=True)
            ]
            starts, ends = starts + apart, ends - apart
    sides = []
    for k, unmatched in enumerate((plan.destroyed, plan.created)):
        stayed, moved = (
            group_sums(entries.coords[k][own], entries.data[own], sizes[k])
            for own in (~goes, goes)
        )
        title = (story.titles if story else SIDES)[k]
        sides.append(Side(samples[k], stayed, moved, unmatched, costs[k], title))
    starts, ends = starts[goes], ends[goes]
    offsets = short_offsets(starts, ends, periods)
    laps = np.round((ends - starts - offsets) / periods)
    jumps = laps * np.where(np.isfinite(periods), periods, 0.0)
    return sides[0], sides[1], Moves(starts, offsets, jumps, entries.data[goes])


def plot_plan(
    plan: KRPlan,
    mu: Any = None,
    nu: Any = None,
    *,
    support: Any = None,
    legend: bool = True,
    coordinates: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a transport plan, with the mass that it destroys and creates.

    - On a line, `mu` points up and `nu` points down. Colours tell which mass stayed,
      moved, was destroyed or was created, and lines between the two show the moves.
    - Between images, colours show the mass destroyed and created, and arrows the moves.
    - Between other planar measures, a line's width is the mass that moves along it.
    - On a `Tree` or `DistanceMatrix`, bars show the bins that cost most.

    On lines and images, neighbouring moves are merged if there are many.

    Parameters
    ----------
    plan : KRPlan
        The result of :func:`~sklearn_kr.kr_plan`, or of an estimator's `explain`.
    mu, nu : array-like of shape (n_bins,) or Measure, default=None
        The measures that it was computed for; by default as the plan knows them.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where to draw the bins of histograms; by default as the plan knows them.
    legend : bool, default=True
        Whether to explain the marks beside the axes.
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
    >>> from sklearn_kr import Measure, kr_plan
    >>> from sklearn_kr.plotting import plot_plan
    >>> mu, nu = Measure([[0, 0], [5, 5]]), Measure([[1, 0]])
    >>> ax = plot_plan(kr_plan(mu, nu, C=2))
    >>> ax.get_legend_handles_labels()[1]
    ['moved', 'mu', 'nu', 'destroyed', 'created']
    """
    if not isinstance(plan, KRPlan):
        raise TypeError(
            "plan must be the result of kr_plan, or one item of that of explain; got a "
            f"{type(plan).__name__}."
        )
    first, second, moves = _read_plan(plan, mu, nu, support, coordinates)
    is_line, image = len(first.sample.axes) == 1, first.sample.image
    ax = axes_or_new(ax, (9, 4.2) if is_line else None)
    if not first.sample.axes:
        draw_bars(ax, first, second)
    elif is_line:
        draw_mirror(ax, first, second, moves)
    elif image is not None and image == second.sample.image:
        draw_images(ax, first, second, moves)
    else:
        draw_clouds(ax, first, second, moves)
    if legend and ax.get_legend_handles_labels()[0]:
        add_legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
