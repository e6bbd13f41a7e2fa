"""Pictures of measures, plans, centres, paths, choices of C and comparisons.

Dense histograms on a line are drawn as curves, and other measures on a line as stems.
Histograms on a 2-D `Grid` are images, and other planar measures are discs whose area is
their mass. Of a `Tree` or `DistanceMatrix`, bars show the named bins that matter most.
The colours are Okabe and Ito's, which stay distinct under colour blindness.

Every function draws on the axes it is given, or on a new figure, and returns the axes.
This module needs the `plot` extra.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "sklearn_kr.plotting needs matplotlib. Install sklearn-kr with its extra "
        "'plot', or run: pip install matplotlib"
    ) from error

from ._centers import plot_barycenter, plot_cluster_centers, plot_path
from ._comparison import plot_comparison
from ._measures import plot_measure
from ._plans import plot_plan
from ._selection import plot_selection

__all__ = [
    "plot_barycenter",
    "plot_cluster_centers",
    "plot_comparison",
    "plot_measure",
    "plot_path",
    "plot_plan",
    "plot_selection",
]
