"""A ground metric that treats each axis in its own way."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from ..._common.arguments import check_choice, check_flag, check_number
from ..._common.public import public
from ..._common.types import Bools, Floats
from ..space import Space
from .categorical import CategoricalSpace
from .norm import NORM_ORDERS, NormSpace


class AxisRules(NamedTuple):
    """The checked arguments of `Axes`.

    The arrays have an entry for each axis, or a single one that applies to all axes.
    """

    scale: Floats
    period: Floats  # in the axis's own units; infinite if it does not wrap
    categorical: Bools
    metric: str

    def space(self, origin: Floats | None = None) -> Space:
        """Return the ground space, whose coordinates count from `origin`."""
        rest = ~self.categorical
        if not rest.any():
            return CategoricalSpace(NormSpace(self.metric), self.categorical)
        scale, period = self.scale[rest], self.period[rest]
        inner = NormSpace(
            self.metric,
            None if origin is None else origin[rest],
            period * scale if np.isfinite(period).any() else None,
            scale,
        )
        return inner if rest.all() else CategoricalSpace(inner, self.categorical)


def _listed(values: Any, name: str) -> list[Any]:
    """Return one value, or one for each axis, as a list."""
    array = np.asarray(values, dtype=object)
    if array.ndim > 1 or array.size == 0:
        raise ValueError(
            f"{name} must be one value, or a flat list with one for each axis; got "
            f"shape {array.shape}."
        )
    return array.ravel().tolist()


def _check_period(period: Any) -> float:
    if period is None:
        return np.inf
    return check_number(period, "period", strict=True, allow_inf=True)


@public
class Axes(BaseEstimator):
    """A `ground_metric` whose axes may be scaled, periodic or categorical.

    It is as fast as the named metrics, and works in every function and estimator. A
    search can set its arguments, as in `{"ground_metric__scale": [[1, 1], [1, 5]]}`.

    Parameters
    ----------
    scale : float or sequence of float, default=1.0
        The positive factor of differences, for all axes or for each. `C` is a distance
        after scaling.
    period : float or sequence of float or None, default=None
        The length after which an axis wraps around, in its own units before scaling,
        for all axes or for each. None does not wrap.
    categorical : bool or sequence of bool, default=False
        Whether an axis only names a category, such as a neuron or a colour channel,
        for all axes or for each. No mass moves between its values, whatever `C`, and
        its `scale` and `period` have no effect. `C=np.inf` then needs equal masses in
        each category.
    metric : {"euclidean", "cityblock", "chebyshev"}, default="euclidean"
        How the scaled differences add up to a distance.

    Examples
    --------
    Spikes as (time, neuron): the first moves by 3, and the second cannot change neuron.

    >>> from sklearn_kr import Axes, Measure, kr_distance
    >>> one, other = Measure([[10, 0], [40, 1]]), Measure([[13, 0], [40, 2]])
    >>> neurons = Axes(categorical=[False, True])
    >>> kr_distance(one, other, C=20, p=1, ground_metric=neurons)
    23.0
    >>> degrees = Axes(period=360)
    >>> kr_distance(Measure([350]), Measure([10]), C=90, ground_metric=degrees)
    20.0
    """

    def __init__(
        self,
        *,
        scale: Any = 1.0,
        period: Any = None,
        categorical: Any = False,
        metric: str = "euclidean",
    ) -> None:
        self.scale = scale
        self.period = period
        self.categorical = categorical
        self.metric = metric
        self._rules()

    def _rules(self) -> AxisRules:
        """Check the arguments, which `set_params` may have changed."""
        scale, period, categorical = (
            _listed(getattr(self, name), name) for name in AxisRules._fields[:3]
        )
        n_axes = max(len(scale), len(period), len(categorical))
        if not {len(scale), len(period), len(categorical)} <= {1, n_axes}:
            raise ValueError(
                f"scale, period and categorical have {len(scale)}, {len(period)} and "
                f"{len(categorical)} values. Give each one value, or one for each axis."
            )
        checked: tuple[list[Any], ...] = (
            [check_number(value, "scale", strict=True) for value in scale],
            [_check_period(value) for value in period],
            [check_flag(value, "categorical") for value in categorical],
        )
        first, second, third = (np.array(c * (n_axes // len(c))) for c in checked)
        metric = check_choice(self.metric, "metric", NORM_ORDERS)
        return AxisRules(first, second, third, metric)

    def _values(self) -> tuple[Any, ...]:
        return tuple(tuple(_listed(value, "")) for value in self.get_params().values())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Axes):
            return NotImplemented
        return self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())
