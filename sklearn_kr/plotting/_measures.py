"""The picture of one measure."""

from typing import Any

from matplotlib.axes import Axes

from .._common.arguments import check_number
from ._drawing import BLUE, Scale, axes_or_new, draw, largest_area
from ._samples import read_one, view


def plot_measure(
    mu: Any,
    *,
    support: Any = None,
    color: Any = BLUE,
    label: str | None = None,
    max_mass: float | None = None,
    coordinates: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one histogram or point cloud.

    Parameters
    ----------
    mu : array-like of shape (n_bins,) or Measure
        A histogram on `support`, or a point cloud.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    color : matplotlib colour, default="#0072B2"
        The colour of the mass.
    label : str, default=None
        The name of the measure in a legend.
    max_mass : float, default=None
        The mass of a pixel in full colour, a disc of full size or a stem of full
        height; by default the largest. Give several pictures one value to compare them.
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
    >>> from sklearn_kr.plotting import plot_measure
    >>> plot_measure([0, 2, 1, 0]).get_ylabel()
    'mass'
    """
    sample = view(*read_one(mu, support, "mu"), coordinates, "mu")
    scale = Scale.of(sample)
    if max_mass is not None:
        scale = scale._replace(top=check_number(max_mass, "max_mass", strict=True))
    area = largest_area(round(sample.masses.sum() / scale.top))
    ax = axes_or_new(ax)
    draw(ax, sample, color, label, scale._replace(area=area))
    return ax
