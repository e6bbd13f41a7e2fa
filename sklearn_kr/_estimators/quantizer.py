"""Large point clouds on a few points that they all share, as a step of a pipeline."""

from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin, clone
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from .._cohorts.bins import draw_pool, learn_bins
from .._cohorts.quantize import assign_points, count_in_bins
from .._common.arguments import check_count
from .._common.public import public
from .._common.types import Floats, Ints
from .._geometry.coordinates.axes import Axes
from .._geometry.coordinates.metrics import coordinate_space
from .._geometry.space import Space
from .._measures.measure import Measure
from .._validation.forms import check_clouds, holds_clouds
from .._validation.labels import check_same_coordinates, cloud_coordinates
from .._validation.measures import check_latitude_first
from .base import TRAINING_AND_NEW, MeasureEstimator, atomic, executed

_Clouds = list[tuple[Floats, Floats]]


def _check_clouds(X: Any) -> _Clouds:
    if not holds_clouds(X):
        raise ValueError(
            "MeasureQuantizer needs point clouds: a list with one Measure for each "
            "sample, as measures_from_frame returns. Histograms already share bins."
        )
    return check_clouds(X, "X")


@public
class MeasureQuantizer(TransformerMixin, MeasureEstimator):
    """Move the mass of point clouds to a few points that they all share.

    Between large clouds in many dimensions, most of the cost is sampling noise, which
    depends on the number of points. Shared points remove that noise, and make every
    later step quick. They are found by k-means, on a bounded sample in which each cloud
    counts equally. A population that is far from all others gets a point of its own,
    down to 1 in 1,000 of the mass.

    Parameters
    ----------
    n_bins : int, default=100
        The number of shared points. There are fewer if the clouds have fewer.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`. No
        mass moves between categories. A callable has no means, so the shared points
        are then some of the clouds' own.
    random_state : int, RandomState or None, default=None
        Seeds the random draws. An integer gives the same result on every call.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    points_ : ndarray of shape (n_bins, d)
        The shared points.

    Examples
    --------
    >>> from sklearn_kr import Measure, MeasureQuantizer
    >>> clouds = [Measure([0, 1, 10]), Measure([9, 11, 10])]
    >>> quantizer = MeasureQuantizer(2, random_state=0).fit(clouds)
    >>> quantizer.points_.round(1)
    array([[ 0.5],
           [10. ]])
    >>> quantizer.histograms(clouds)
    array([[2., 1.],
           [0., 3.]])
    """

    def __init__(
        self,
        n_bins: int = 100,
        *,
        ground_metric: Any = "euclidean",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_bins = n_bins
        self.ground_metric = ground_metric
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the shared points, in the lexical order of their coordinates.

        Parameters
        ----------
        X : list of Measure
            The point clouds.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        n_bins = check_count(self.n_bins, "n_bins")
        space = coordinate_space(self.ground_metric)
        rng = check_random_state(self.random_state)
        clouds = _check_clouds(X)
        names = cloud_coordinates(X, "X")
        check_latitude_first(names, space, "X")
        if not any(masses.any() for _, masses in clouds):
            raise ValueError("Every cloud in X is empty. Give at least one mass.")
        pool = draw_pool(clouds, space, n_bins, rng)
        n_categories = space.categories(pool.locations).max() + 1
        if n_categories > n_bins:
            raise ValueError(
                f"X has {n_categories} categories, and each needs a bin, but "
                f"n_bins={n_bins}. Raise n_bins."
            )
        points = space.coordinates(learn_bins(space, pool, n_bins, rng))
        self.points_ = points[np.lexsort(points.T[::-1])]
        self._names_ = names
        metric = self.ground_metric
        self._ground_metric_ = clone(metric) if isinstance(metric, Axes) else metric
        return self

    def _new_input(self, X: Any) -> tuple[Space, Floats, _Clouds]:
        """Check `X`, and return the space, the bins in it, and the clouds."""
        check_is_fitted(self)
        clouds = _check_clouds(X)
        names = cloud_coordinates(X, "X")
        check_same_coordinates(self._names_, names, TRAINING_AND_NEW)
        dimension = self.points_.shape[1]
        given = clouds[0][0].shape[1]
        if given != dimension and any(len(masses) for _, masses in clouds):
            raise ValueError(
                f"X is {given}-D, but the training data is {dimension}-D. Give every "
                "measure the same number of coordinates."
            )
        space = coordinate_space(self._ground_metric_)
        check_latitude_first(names, space, "X")
        return space, space.locate(self.points_, "points_"), clouds

    def transform(self, X: Any) -> list[Measure]:
        """Move each cloud's mass to its nearest shared points.

        Parameters
        ----------
        X : list of Measure
            The point clouds.

        Returns
        -------
        list of Measure
            Clouds with the same totals and names of coordinates. Each has those of
            `points_` at which it has mass.
        """
        return [
            Measure(self.points_[masses > 0], masses[masses > 0])._named(self._names_)
            for masses in self.histograms(X)
        ]

    @executed
    def histograms(self, X: Any) -> Floats:
        """Do as `transform`, but return an array, for `support=points_` or other tools.

        Parameters
        ----------
        X : list of Measure
            The point clouds.

        Returns
        -------
        ndarray of shape (n_samples, n_bins)
            The mass of each cloud at each of `points_`.
        """
        return count_in_bins(*self._new_input(X))

    @executed
    def assign(self, X: Any) -> list[Ints]:
        """Find the nearest shared point of every point.

        Parameters
        ----------
        X : list of Measure
            The point clouds.

        Returns
        -------
        list of ndarray
            For each cloud, the row of `points_` that each of its points goes to. It is
            -1 for a point whose category has no shared point.
        """
        return list(assign_points(*self._new_input(X)))

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept a pipeline's choice of container. The output stays a list of clouds.

        Parameters
        ----------
        transform : str, default=None
            Ignored.

        Returns
        -------
        self
            The estimator.
        """
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.sparse = False
        return tags
