"""The picture of a choice of C."""

from matplotlib.axes import Axes

from .._functions.selection import CSelection
from ._drawing import BLUE, VERMILION, axes_or_new


def plot_selection(selection: CSelection, *, ax: Axes | None = None) -> Axes:
    """Draw the unmatched share against C, and mark the choice.

    Parameters
    ----------
    selection : CSelection
        The result of :func:`~sklearn_kr.select_C`.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn_kr import select_C
    >>> from sklearn_kr.plotting import plot_selection
    >>> ax = plot_selection(select_C([[1, 0, 0], [0, 1, 0], [0, 0, 1]]))
    >>> ax.get_legend_handles_labels()[1]
    ['chosen: C = 2']
    """
    if not isinstance(selection, CSelection):
        raise TypeError(
            f"selection must come from select_C; got a {type(selection).__name__}."
        )
    ax, C, Cs = axes_or_new(ax), selection.C, selection.Cs
    ax.plot(Cs, selection.scores, "o-", color=BLUE, ms=4)
    ax.axvline(C, color=VERMILION, linestyle="--", label=f"chosen: C = {C:.3g}")
    ax.set(xscale="log", xlabel="C", ylabel="unmatched share", ylim=(0, None))
    ax.set_xticks(Cs, [f"{value:.3g}" for value in Cs])
    ax.minorticks_off()
    ax.legend()
    return ax
