"""Turning the arrays that people hold into clean float64, or saying why not."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._common.types import Floats

# Squares of coordinates and sums of masses must stay finite.
LARGEST_VALUE = 1e150

# A negative mass this small beside the largest one looks like subtraction noise.
_NOISE_RATIO = 1e-2

_FILL_MISSING = "Fill them in (0 means no mass) or drop the samples that have them."


def column_names(table: Any) -> list[Any] | None:
    """Return the column names of a data frame, or None for anything else."""
    return list(table.columns) if hasattr(table, "columns") else None


def _unwrap(values: Any) -> Any:
    """Return a pandas or polars object as an array, with NaN for missing values."""
    if hasattr(values, "iloc"):
        kinds = values.dtypes if values.ndim == 2 else [values.dtype]
        if all(dtype.kind in "biuf" for dtype in kinds):
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        return values.astype(object).where(values.notna(), np.nan).to_numpy()
    return values.to_numpy() if hasattr(values, "to_numpy") else values


def _refuse_text(array: Any, name: str, columns: list[Any] | None) -> None:
    for index, value in np.ndenumerate(array):
        if isinstance(value, str | bytes):
            where = f" in column {columns[index[-1]]!r}" if columns else ""
            raise ValueError(
                f"{name} holds text{where} ({str(value)!r}), not numbers. Drop text "
                "columns such as labels, or convert them to numbers first."
            )


def _has_masked(values: Any) -> bool:
    parts = values if isinstance(values, list | tuple) else [values]
    return any(isinstance(v, np.ma.MaskedArray) and np.ma.is_masked(v) for v in parts)


def as_floats(values: Any, name: str) -> Floats:
    """Return `values` as a float64 array, which may share memory with the input."""
    if _has_masked(values):
        raise ValueError(
            f"{name} has masked entries, whose values are unknown. Fill them in, for "
            "example with .filled(0) if they hold no mass."
        )
    if sparse.issparse(values):
        values = values.astype(np.float64, copy=True).toarray()
    try:
        array = np.asarray(_unwrap(values))
        if array.dtype == object and array.ndim == 1:
            array = np.asarray(array.tolist())  # It may hold one row in each element.
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of different lengths. Histograms need one value for each "
            "bin; for point clouds, pass a list of Measure(points, masses)."
        ) from error
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: pass real numbers as {name}.")
    if array.dtype.kind in "mM":
        raise ValueError(
            f"{name} holds dates or durations. Convert them to numbers in the unit of "
            "C, for example with (t - t[0]) / np.timedelta64(1, 's')."
        )
    if array.dtype.kind in "OSUT":
        _refuse_text(array, name, column_names(values))
    try:
        return array.astype(np.float64, copy=False)
    except TypeError as error:
        raise TypeError(
            f"{name} holds a missing value or something else that is not a number "
            f"({error}). Replace it with a number."
        ) from error


def _locator(array: Floats) -> Callable[[int], str]:
    def locate(flat: int) -> str:
        index = ", ".join(map(str, np.unravel_index(flat, array.shape)))
        return f"index [{index}]"

    return locate


def check_finite(
    array: Floats,
    name: str,
    locate: Callable[[int], str] | None = None,
    fix: str = "Fill them in or drop them.",
) -> None:
    """Refuse NaN, infinite and huge values; `locate` words a flat index."""
    if array.size == 0 or -LARGEST_VALUE <= array.min() <= array.max() <= LARGEST_VALUE:
        return
    first = int(np.argmax(~(np.abs(array) <= LARGEST_VALUE)))
    value, where = array.flat[first], (locate or _locator(array))(first)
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


def check_masses(
    masses: Floats, name: str, locate: Callable[[int], str] | None = None
) -> None:
    """Refuse masses that are negative or not finite."""
    check_finite(masses, name, locate, _FILL_MISSING)
    if masses.size == 0 or masses.min() >= 0:
        return
    lowest = int(np.argmin(masses))
    value, where = masses.flat[lowest], (locate or _locator(masses))(lowest)
    if -value <= _NOISE_RATIO * masses.max():
        fix = "It is tiny, as left by rounding or baseline subtraction: clip it"
    else:
        fix = "Undo any centring or standardising, or clip it"
    raise ValueError(
        f"Negative values in data passed as {name}: masses must be non-negative, but "
        f"the one at {where} is {value:g}. {fix} with np.clip({name}, 0, None)"
        f"{', or with MassScaler(clip=True)' * (name == 'X')}."
    )


def as_points(points: Any, name: str) -> Floats:
    """Return finite coordinates as an `(n, d)` array; a flat array lies on a line."""
    array = as_floats(points, name)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(
            f"{name} must have shape (n, d), or (n,) on a line; got shape "
            f"{array.shape}. Give one row of coordinates for each point."
        )
    check_finite(array, name)
    return array
