"""The ground space that each value of `ground_metric` names."""

from typing import Any

from ..space import Space
from .custom import CustomSpace
from .norm import NORM_ORDERS, NormSpace
from .sphere import SphereSpace


def coordinate_space(ground_metric: Any) -> Space:
    """Return the space in which `ground_metric` measures coordinates."""
    if callable(ground_metric):
        return CustomSpace(ground_metric)
    if isinstance(ground_metric, str):
        if ground_metric in NORM_ORDERS:
            return NormSpace(ground_metric)
        if ground_metric == "haversine":
            return SphereSpace()
    raise ValueError(
        "ground_metric must be 'euclidean', 'cityblock', 'chebyshev', 'haversine' or a "
        f"callable (x, y) -> distance matrix; got ground_metric={ground_metric!r}. For "
        "distances that you already have, pass support=DistanceMatrix(D)."
    )
