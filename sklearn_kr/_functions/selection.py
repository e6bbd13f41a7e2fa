"""The choice of C from the data, with its evidence."""

from dataclasses import dataclass
from typing import Any

from .._common.arguments import check_p
from .._common.execution import executing
from .._common.public import public
from .._common.types import Floats
from .._selection.auto import search_C
from .._validation.forms import check_sample_weight
from .._validation.measures import check_measures

# The reported values of C reach this many doublings to each side of the chosen one.
_N_AROUND = 3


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
        The unmatched share of random pairs at each, from 0 to 1. It is evidence, not a
        merit to be maximised: it falls as C grows.
    near_scores : ndarray of shape (n_Cs,) or None
        The same for pairs of nearest neighbours. It is None in a selection that was
        stored without them.

    Examples
    --------
    >>> from sklearn_kr import select_C
    >>> select_C([[1, 0, 0], [0, 1, 0], [0, 0, 1]]).scores.round(3)
    array([1.   , 0.5  , 0.125])
    """

    C: float
    Cs: Floats
    scores: Floats
    near_scores: Floats | None = None


def select_C(
    X: Any,
    *,
    sample_weight: Any = None,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
    n_jobs: int | None = None,
    verbose: int = 0,
) -> CSelection:
    """Choose C from the data, without labels.

    The *unmatched share* of two samples is 0 if they have the same shape, and 1 if they
    have no mass within C of each other. A good C makes it much lower for a sample and
    its nearest neighbour than for a random pair. C doubles from the spacing of the bins
    or points, and the choice is the first value above the spacing at which that gap is
    95% of its largest.

    It looks at 32 samples and a bounded number of partners, and thins large samples,
    so its time hardly grows with the data. Repeats of a sample are not its neighbours.
    If all pairs are alike, as with two samples, the choice is the first C that halves
    their share. If no two samples differ in shape, it is that of `C="scale"`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the samples; equal by default.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    CSelection
        The choice `C`, a grid `Cs` for `GridSearchCV`, and the evidence.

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
    with executing(n_jobs, verbose):
        p = check_p(p)
        samples, space = check_measures(X, support, ground_metric)
        weights = check_sample_weight(sample_weight, len(samples), X)
        Cs, random, near, C = search_C(samples.take, weights, space, p, _N_AROUND)
    kept = (Cs >= C / 2**_N_AROUND) & (Cs <= C * 2**_N_AROUND)
    return CSelection(C, Cs[kept], random[kept], near[kept])
