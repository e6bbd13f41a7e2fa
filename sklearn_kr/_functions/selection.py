"""The choice of C from the data, with its evidence."""

from dataclasses import dataclass
from typing import Any

from .._common.arguments import check_p
from .._common.execution import executing
from .._common.public import public
from .._common.types import Floats
from .._selection.auto import probed_samples, search_C
from .._validation.measures import check_measures

# The reported values of C reach up to this many halvings below the chosen one, and this
# many doublings above it.
_N_BELOW, _N_ABOVE = 3, 3


@public
@dataclass(frozen=True, eq=False)
class CSelection:
    """A choice of C, and a short grid around it.

    Attributes
    ----------
    C : float
        The choice: what `C="auto"` gives on the same data.
    Cs : ndarray of shape (n_Cs,)
        Up to seven values worth searching, with `C`, each twice the one before.
    scores : ndarray of shape (n_Cs,)
        The unmatched share at each, from 0 to 1. It is evidence, not a merit to be
        maximised: it falls as C grows.

    Examples
    --------
    >>> from sklearn_kr import select_C
    >>> select_C([[1, 0, 0], [0, 1, 0], [0, 0, 1]]).scores.round(3)
    array([1.   , 0.5  , 0.125])
    """

    C: float
    Cs: Floats
    scores: Floats


def select_C(
    X: Any,
    *,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
    n_jobs: int | None = None,
) -> CSelection:
    """Choose C from the data, without labels.

    Two samples cost at least `C**p / 2` times the difference of their totals, and at
    most `C**p` times the smaller total more. The *unmatched share* is how much of that
    range they use. Starting at the spacing of the bins or points, where nothing moves,
    C is doubled until the next doubling gains less, or the share has fallen enough: a
    little if the samples overlap, and by a third if they do not.

    It looks at a fixed sample of at most 128 pairs, and fewer if they are large, so the
    time does not grow with the number of samples. If no two samples differ in shape,
    the choice is that of `C="scale"`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie: by default at 0, 1, 2, ... on a line. An
        array of shape (n_bins,) or (n_bins, d) gives their coordinates, and "columns"
        takes them from the labels of a table. If the bins have names, labelled data is
        matched to them.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.

    Returns
    -------
    CSelection
        The choice `C`, a grid `Cs` for `GridSearchCV`, and the evidence `scores`.

    See Also
    --------
    sklearn_kr.plotting.plot_selection : Draws the evidence.

    Examples
    --------
    >>> from sklearn_kr import select_C
    >>> selection = select_C([[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    >>> selection.C, selection.Cs
    (2.0, array([1., 2., 4.]))
    """
    with executing(n_jobs):
        p = check_p(p)
        samples, space = check_measures(X, support, ground_metric)
        probes = samples.take(probed_samples(len(samples)))
        C, Cs, shares = search_C(probes, space, p, _N_ABOVE)
    kept = Cs >= C / 2**_N_BELOW
    return CSelection(C, Cs[kept], shares[kept])
