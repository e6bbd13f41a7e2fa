"""Pictures of the choice of C, and of the number of clusters."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from .._estimators.centered import last_step
from .._estimators.clusterer import KRClusterer
from .._functions.selection import CSelection
from ._drawing import BLUE, VERMILION, axes_or_new


def _draw_silhouettes(model: KRClusterer, ax: Axes | None) -> Axes:
    check_is_fitted(model)
    if not hasattr(model, "silhouettes_"):
        raise ValueError(
            f"This {type(model).__name__} did not choose its number of clusters. Fit "
            'it with n_clusters="auto", or with a sequence of candidates.'
        )
    ax, scores, k = axes_or_new(ax), model.silhouettes_, model.n_clusters_
    ax.plot(list(scores), list(scores.values()), "o-", color=BLUE, ms=4)
    ax.axvline(k, color=VERMILION, linestyle="--", label=f"chosen: {k}")
    # Start the axis at 0, so that a flat curve looks flat.
    ax.update_datalim([(k, 0)])
    ax.autoscale_view()
    ax.set(xlabel="number of clusters", ylabel="silhouette")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    return ax


def plot_selection(selection: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the curve behind a choice of C or of the number of clusters, and mark it.

    Parameters
    ----------
    selection : CSelection, or a fitted k-means estimator or a Pipeline that ends in one
        The result of :func:`~sklearn_kr.select_C`, for the unmatched shares of random
        and of near pairs, whose gap decides. Or an estimator that chose `n_clusters`,
        for the silhouette of each number.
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
    ['random pairs', 'nearest neighbours', 'chosen: C = 2']
    """
    selection = last_step(selection)[0]
    if isinstance(selection, KRClusterer):
        return _draw_silhouettes(selection, ax)
    if not isinstance(selection, CSelection):
        raise TypeError(
            "selection must come from select_C, or be a fitted KRKMeans or "
            f"KRMiniBatchKMeans; got a {type(selection).__name__}."
        )
    ax, C, Cs = axes_or_new(ax), selection.C, selection.Cs
    ax.plot(Cs, selection.scores, "o-", color=BLUE, ms=4, label="random pairs")
    if (near := selection.near_scores) is not None:
        ax.plot(Cs, near, "s-", color="black", ms=4, label="nearest neighbours")
        ax.fill_between(Cs, near, selection.scores, color=BLUE, alpha=0.12, lw=0)
    ax.axvline(C, color=VERMILION, linestyle="--", label=f"chosen: C = {C:.3g}")
    ax.set(xscale="log", xlabel="C", ylabel="unmatched share", ylim=(0, None))
    ax.set_xticks(Cs, [f"{value:.3g}" for value in Cs])
    ax.minorticks_off()
    ax.legend()
    return ax
