"""Turning the arrays that people hold into clean float64, or saying why not."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .._common.messages import brief
from .._common.types import Floats
from .labels import column_names, is_labelled

# Squares of coordinates and sums of masses must stay finite.
LARGEST_VALUE = 1e150

# A negative mass this small beside the largest one looks like subtraction noise.
_NOISE_RATIO = 1e-2

_FILL_MISSING = "Fill them in (0 means no mass) or drop the samples that have them."

_IN_SECONDS = "/ np.timedelta64(1, 's')"
_FROM_START = f"- start) {_IN_SECONDS}, with the same start for all samples"

# What people give as positions, by the name of its type, and how it becomes numbers.
_CONVERSIONS = {
    "datetime64": ("dates", f"(np.asarray(t) {_FROM_START}"),
    "date": ("dates", f"(pd.to_datetime(t) {_FROM_START}"),
    "timedelta64": ("durations", f"np.asarray(t) {_IN_SECONDS}"),
    "timedelta": ("durations", f"pd.to_timedelta(t) {_IN_SECONDS}"),
    "time": ("times of day", "[3600 * x.hour + 60 * x.minute + x.second for x in t]"),
    "Period": ("periods", f"(pd.PeriodIndex(t).to_timestamp() {_FROM_START}"),
    "Interval": ("intervals", "their centres, pd.IntervalIndex(t).mid"),
}


def _unwrap(values: Any) -> Any:
    """Return a table, a column or a list of them with NaN for its missing values."""
    kind = type(values)
    if isinstance(values, list | tuple):
        has_tables = any(map(is_labelled, set(map(type, values))))
        return [_unwrap(part) for part in values] if has_tables else values
    if kind is np.ndarray or hasattr(kind, "to_pylist"):  # Arrow converts by itself
        return values
    if hasattr(kind, "iloc"):
        kinds = values.dtypes if values.ndim == 2 else [values.dtype]
        if all(dtype.kind in "biuf" for dtype in kinds):
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        return values.astype(object).where(values.notna(), np.nan).to_numpy()
    return values.to_numpy() if hasattr(kind, "to_numpy") else values


def _refuse_non_numbers(array: Any, name: str, columns: list[Any] | None) -> None:
    """Name the first entry that is text, a time or an interval, with its conversion."""
    kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    refused = {
        kind: base.__name__
        for kind in kinds
        for base in reversed(kind.__mro__)
        if base in (str, bytes) or base.__name__ in _CONVERSIONS
    }
    if not refused:
        return
    for index, value in np.ndenumerate(array):
        if (found := refused.get(type(value))) is None:
            continue
        where = f" in column {brief(columns[index[-1]])}" if columns else ""
        if found not in _CONVERSIONS:
            raise ValueError(
                f"{name} holds text{where} ({brief(str(value))}), not numbers. Drop "
                "text columns such as labels, or convert them to numbers first."
            )
        things, conversion = _CONVERSIONS[found]
        raise ValueError(
            f"{name} holds {things}{where} ({type(value).__name__}). Convert them to "
            f"numbers in the unit of C{', such as seconds' * (found != 'Interval')}: "
            f"{conversion}."
        )


def _not_a_number(array: Any, name: str, error: Exception) -> TypeError:
    """Return the error for an array of objects that cannot all be made floats."""
    odd = next((v for v in array.flat if not (v is None or hasattr(v, "__float__"))), 0)
    kind = type(odd).__name__
    if kind in ("NAType", "NaTType"):
        return TypeError(f"{name} holds a missing value ({odd}). {_FILL_MISSING}")
    if kind == "Measure":
        fix = "Pass only the column or list that holds the Measure objects."
    elif array.ndim:
        fix = "Replace it with a number."
    elif isinstance(odd, Mapping):
        fix = f"To keep its keys as labels, pass pd.Series({name})."
    else:
        fix = "Pass an array, a list or a data frame."
    verb = "holds" if array.ndim else "is"
    return TypeError(f"{name} {verb} a {kind}, not a number ({error}). {fix}")


def _refuse_unready_table(table: Any, name: str) -> None:
    """Refuse a query that has not run, and pandas' row labels as a column of Arrow."""
    kind = type(table)
    if hasattr(kind, "collect"):
        raise ValueError(f"{name} is a lazy {kind.__name__}. Pass {name}.collect().")
    if hasattr(kind, "column_names"):
        for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
            if index in table.column_names:
                raise ValueError(
                    f"The column {brief(index)} of {name} holds the row labels of a "
                    f"pandas frame, not data. Pass {name}.to_pandas(), or drop it."
                )


def _has_masked(values: Any) -> bool:
    parts = values if isinstance(values, list | tuple) else [values]
    return any(isinstance(v, np.ma.MaskedArray) and np.ma.is_masked(v) for v in parts)


def as_floats(values: Any, name: str) -> Floats:
    """Return `values` as a float64 array, which may share memory with the input."""
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return values.astype(np.float64, copy=False)
    if _has_masked(values):
        raise ValueError(
            f"{name} has masked entries, whose values are unknown. Fill them in, for "
            "example with .filled(0) if they hold no mass."
        )
    _refuse_unready_table(values, name)
    if sparse.issparse(values):
        values = values.astype(np.float64, copy=True).toarray()
    try:
        array = np.asarray(_unwrap(values))
        if array.dtype == object and array.ndim == 1:
            array = np.asarray(_unwrap(array.tolist()))  # each element may be a row
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of different lengths. Histograms need one value for each "
            "bin; for point clouds, pass a list of Measure(points, masses)."
        ) from error
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: pass real numbers as {name}.")
    if array.dtype.names:
        raise ValueError(
            f"{name} is a structured array. Pass pd.DataFrame({name}), which keeps the "
            "names of its fields."
        )
    if array.dtype.kind not in "biuf":
        _refuse_non_numbers(array, name, column_names(values))
    try:
        return array.astype(np.float64, copy=False)
    except TypeError as error:
        raise _not_a_number(array, name, error) from error
    except ValueError as error:
        raise ValueError(
            f"{name} has entries that are sequences, not numbers. If one column holds "
            "the histograms, pass np.stack of that column."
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
    masses: Floats,
    name: str,
    locate: Callable[[int], str] | None = None,
    is_sparse: bool = False,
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
    clip = f"{name}.maximum(0)" if is_sparse else f"np.clip({name}, 0, None)"
    raise ValueError(
        f"Negative values in data passed as {name}: masses must be non-negative, but "
        f"the one at {where} is {value:g}. {fix} with {clip}"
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
