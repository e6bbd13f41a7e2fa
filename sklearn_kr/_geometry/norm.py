"""Coordinates under the Euclidean, city-block or Chebyshev norm, possibly periodic."""

import numpy as np
from scipy.spatial.distance import cdist

from .._common.types import Floats
from .space import Space

NORM_ORDERS = {"euclidean": 2.0, "cityblock": 1.0, "chebyshev": np.inf}


class NormSpace(Space):
    """A normed space, or a torus along the axes that have a finite period.

    Locations are coordinates less `origin`, so that a grid far from zero loses no
    digits, and lie in `[0, period)` along periodic axes.
    """

    def __init__(
        self, metric: str, origin: Floats | None = None, periods: Floats | None = None
    ) -> None:
        self.metric = metric
        self.order = NORM_ORDERS[metric]
        self.origin = origin
        #: None when no axis wraps; otherwise infinite for the axes that do not.
        self.periods = periods

    def locate(self, points: Floats, name: str) -> Floats:
        """Shift coordinates by the origin and wrap them."""
        locations = np.array(points, order="C")
        if self.origin is not None:
            locations -= self.origin
        if self.periods is not None:
            wraps = np.isfinite(self.periods)
            locations[:, wraps] %= self.periods[wraps]
        return locations

    def coordinates(self, locations: Floats) -> Floats:
        """Add the origin back."""
        return locations if self.origin is None else locations + self.origin

    def _lengths(self, differences: Floats) -> Floats:
        gaps = np.abs(differences)
        if self.periods is not None:
            gaps = np.minimum(gaps, self.periods - gaps)
        return np.linalg.norm(gaps, ord=self.order, axis=-1)

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances."""
        if self.periods is None:
            return cdist(x, y, self.metric)
        return self._lengths(x[:, None] - y[None])

    def paired_distances(self, x: Floats, y: Floats) -> Floats:
        """Return the distance from each `x[i]` to `y[i]`."""
        return self._lengths(x - y)

    def span(self, x: Floats, y: Floats) -> float:
        """Return the largest distance between the two bounding boxes."""
        gaps = np.maximum(x.max(axis=0) - y.min(axis=0), y.max(axis=0) - x.min(axis=0))
        if self.periods is not None:
            gaps = np.minimum(gaps, self.periods / 2)
        return float(np.linalg.norm(gaps, ord=self.order))
