"""Regular grids: images, volumes, hours of the day."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.arguments import check_count
from ..._common.memory import require_memory
from ..._common.messages import brief
from ..._common.public import public
from ..._common.types import Floats, Ints
from ..._measures.numbers import as_floats, check_finite
from ..space import Space, Support
from .axes import Axes, AxisRules
from .metrics import coordinate_space
from .norm import NormSpace

# Up to this many bins, a grid keeps their locations for later calls.
_SMALL_GRID = 2**14


def _per_axis(values: Any, name: str, n_axes: int) -> tuple[float, ...]:
    array = as_floats(values, name)
    if array.shape not in ((), (n_axes,)):
        raise ValueError(
            f"{name} must be one value, or one for each of the {n_axes} axes; got "
            f"shape {array.shape}. For unevenly spaced bins, pass their coordinates as "
            "the support."
        )
    array = np.broadcast_to(array, n_axes)
    check_finite(array, name)
    return tuple(array.tolist())


@public
class Grid(Support):
    """A regular grid of bins in C order, in any dimension.

    With this support, `X` may have one flat row for each sample or be a stack of shape
    `(n_samples, *shape)`.

    Parameters
    ----------
    shape : int or tuple of int
        The number of bins along each axis.
    spacing : float or sequence of float, default=1.0
        The distance between neighbouring bins, for all axes or for each.
    origin : float or sequence of float, default=0.0
        The coordinates of the first bin, for all axes or for each.
    periodic : bool or sequence of bool, default=False
        Whether an axis wraps around, so that its last bin is next to its first.

    Attributes
    ----------
    shape, spacing, origin, periodic : tuple
        The arguments, with one entry for each axis.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kr import Grid, kr_distance
    >>> hours = Grid(24, periodic=True)
    >>> kr_distance(np.eye(24)[23], np.eye(24)[1], C=6, support=hours)
    2.0
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    periodic: tuple[bool, ...]

    def __init__(
        self,
        shape: int | Sequence[int],
        spacing: float | Sequence[float] = 1.0,
        origin: float | Sequence[float] = 0.0,
        periodic: bool | Sequence[bool] = False,
    ) -> None:
        lengths = list(shape) if np.iterable(shape) else [shape]
        if not lengths:
            raise ValueError("shape must have at least one axis; got shape=().")
        steps = _per_axis(spacing, "spacing", len(lengths))
        if min(steps) <= 0:
            raise ValueError(f"spacing must be positive; got spacing={brief(spacing)}.")
        wraps = _per_axis(periodic, "periodic", len(lengths))
        if not set(wraps) <= {0, 1}:
            raise ValueError(
                f"periodic must be True or False; got periodic={brief(periodic)}. The "
                "period of an axis is its number of bins times its spacing."
            )
        self._set(
            shape=tuple(check_count(n, "shape") for n in lengths),
            spacing=steps,
            origin=_per_axis(origin, "origin", len(lengths)),
            periodic=tuple(map(bool, wraps)),
        )

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return math.prod(self.shape)

    @property
    def points(self) -> Floats:
        """The coordinates of the bins, of shape `(n_bins, len(shape))`."""
        return self._offsets() + self.origin

    def _offsets(self) -> Floats:
        n_axes = len(self.shape)
        require_memory(8 * n_axes * self.n_bins, repr(self), "Use a coarser grid.")
        offsets = np.empty((*self.shape, n_axes))
        for axis, index in enumerate(np.indices(self.shape, sparse=True)):
            offsets[..., axis] = index * self.spacing[axis]
        return offsets.reshape(-1, n_axes)

    def _rules(self, axes: Axes) -> AxisRules:
        """Return the rules of `axes` for each axis, with this grid's periods."""
        given, n_axes = axes._rules(), len(self.shape)
        NormSpace.check_axes(np.zeros((1, n_axes)), "the Grid", len(given.scale))
        scale, period = np.full(n_axes, given.scale), np.full(n_axes, given.period)
        lengths = np.multiply(self.shape, self.spacing)
        if (self.periodic & np.isfinite(period) & ~np.isclose(period, lengths)).any():
            raise ValueError(
                f"{self!r} wraps at {lengths.tolist()}, but ground_metric has "
                f"period={axes.period!r}. Give the period in only one of them."
            )
        period = np.where(self.periodic, lengths, period)
        return AxisRules(
            scale, period, np.full(n_axes, given.categorical), given.metric
        )

    @cached_property
    def _resolved(self) -> dict[str, tuple[Space, Floats]]:
        """What `_resolve` has given for each named metric, if the grid is small."""
        return {}

    def _resolve(
        self, ground_metric: Any, bins: Ints | None = None
    ) -> tuple[Space, Floats]:
        if bins is not None:
            indices = np.column_stack(np.unravel_index(bins, self.shape))
            return self._locate(ground_metric, indices * np.array(self.spacing))
        if not isinstance(ground_metric, str) or self.n_bins > _SMALL_GRID:
            return self._locate(ground_metric, self._offsets())
        if ground_metric not in self._resolved:
            self._resolved[ground_metric] = self._locate(ground_metric, self._offsets())
        space, locations = self._resolved[ground_metric]
        return space, locations.copy()

    def _locate(self, ground_metric: Any, offsets: Floats) -> tuple[Space, Floats]:
        """Return the space, and the locations at these offsets from the origin."""
        space = coordinate_space(ground_metric)
        if isinstance(space, NormSpace) and not isinstance(ground_metric, Axes):
            ground_metric = Axes(metric=ground_metric)
        if isinstance(ground_metric, Axes):
            rules, origin = self._rules(ground_metric), np.array(self.origin)
            # Keep the origin out of the points, since adding it would round them. Only
            # categorical axes need it, as their values are compared as they are.
            points = offsets + origin * rules.categorical
            return rules.space(origin), rules.space().locate(points, "the Grid")
        if any(self.periodic):
            raise ValueError(
                f"A periodic Grid cannot wrap ground_metric={brief(ground_metric)}. "
                "Use 'euclidean', 'cityblock', 'chebyshev' or Axes, or set "
                "periodic=False."
            )
        return space, space.locate(offsets + self.origin, "the Grid")

    def _arguments(self) -> tuple[Any, ...]:
        return self.shape, self.spacing, self.origin, self.periodic

    def __repr__(self) -> str:
        parts = [repr(self.shape)]
        for name, default in (("spacing", 1.0), ("origin", 0.0), ("periodic", False)):
            values = getattr(self, name)
            if set(values) != {default}:
                parts.append(f"{name}={values[0] if len(set(values)) == 1 else values}")
        return f"Grid({', '.join(parts)})"
