"""Refusing values that cannot be computed with, and saying where they are."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common.messages import brief, row_number
from .._common.types import Floats

# Squares of coordinates and sums of masses must stay finite.
LARGEST_VALUE = 1e150


def describe_cell(index: Any, columns: list[Any] | None) -> str:
    """Describe the place of a cell, for a message."""
    index = (*map(row_number, index[:1]), *map(int, index[1:]))
    if columns and len(index) == 2:
        return f"row {index[0]}, column {brief(columns[index[1]])}"
    return f"index [{', '.join(map(str, index))}]"


def locator(shape: tuple[int, ...], columns: list[Any] | None) -> Callable[[int], str]:
    """Return a function that describes the place of a flat index, for a message."""
    return lambda flat: describe_cell(np.unravel_index(flat, shape), columns)


def check_finite(
    array: Floats,
    name: str,
    locate: Callable[[int], str] | None = None,
    fix: str = "Fill them in or drop them.",
) -> None:
    """Refuse NaN, infinite and huge values. `locate` describes a flat index."""
    if array.size == 0 or -LARGEST_VALUE <= array.min() <= array.max() <= LARGEST_VALUE:
        return
    first = int(np.argmax(~(np.abs(array) <= LARGEST_VALUE)))
    value, where = array.flat[first], (locate or locator(array.shape, None))(first)
    if np.isnan(value):
        raise ValueError(f"{name} contains NaN or missing values, at {where}. {fix}")
    if np.isinf(value):
        raise ValueError(
            f"{name} contains infinity, at {where}. Every value must be finite: "
            "replace it or drop it."
        )
    raise ValueError(
        f"{name} contains {value:g}, at {where}, which is too large to compute with in "
        f"float64. Use a unit in which values are below {LARGEST_VALUE:g}."
    )
