"""The ground space that each value of `ground_metric` names."""

from typing import Any

from ..._common.messages import brief
from ..space import Space
from .axes import Axes
from .cosine import CosineSpace
from .custom import CustomSpace
from .norm import NORM_ORDERS, NormSpace
from .sphere import SphereSpace

# Spaces keep no state, so one serves all calls.
_NAMED = {name: NormSpace(name) for name in NORM_ORDERS} | {
    "cosine": CosineSpace(),
    "haversine": SphereSpace(),
}


def coordinate_space(ground_metric: Any) -> Space:
    """Return the space in which `ground_metric` measures coordinates."""
    if isinstance(ground_metric, str) and ground_metric in _NAMED:
        return _NAMED[ground_metric]
    if isinstance(ground_metric, Axes):
        return ground_metric._rules().space()
    if callable(ground_metric) and ground_metric is not Axes:
        return CustomSpace(ground_metric)
    raise ValueError(
        f"ground_metric must be one of {', '.join(map(repr, _NAMED))}, an Axes(...), "
        f"or a callable (x, y) -> distance matrix; got {brief(ground_metric)}. For "
        "distances that you already have, pass support=DistanceMatrix(D)."
    )
