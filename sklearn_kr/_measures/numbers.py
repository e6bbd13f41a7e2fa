"""Turning the arrays that people hold into clean float64, or saying why not."""

import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
from scipy import sparse

from .._common.arguments import refuse_units
from .._common.dask.partitions import gather, is_partitioned
from .._common.messages import brief
from .._common.types import Floats
from .advice import cloud_advice
from .finite import check_finite, describe_cell, locator
from .labels import NUMBER, is_one_sample
from .tables import PLAIN_TYPES, column_names, holds_tables, reader_of, refuse_foreign

# A negative mass this small beside the largest one looks like subtraction noise.
_NOISE_RATIO = 1e-2

_FILL_MISSING = "Fill them in (0 means no mass) or drop the samples that have them."

_IN_SECONDS = "/ np.timedelta64(1, 's')"
_FROM_START = f"- start) {_IN_SECONDS}, with the same start for all samples"

# Types that people give as positions. For each, what a message calls such values, and
# the code that converts them to numbers.
_CONVERSIONS = {
    "datetime64": ("dates", f"(np.asarray(t) {_FROM_START}"),
    "date": ("dates", f"(pd.to_datetime(t) {_FROM_START}"),
    "timedelta64": ("durations", f"np.asarray(t) {_IN_SECONDS}"),
    "timedelta": ("durations", f"pd.to_timedelta(t) {_IN_SECONDS}"),
    "time": ("times of day", "[3600 * x.hour + 60 * x.minute + x.second for x in t]"),
    "Period": ("periods", f"(pd.PeriodIndex(t).to_timestamp() {_FROM_START}"),
    "Interval": ("intervals", "their centres, pd.IntervalIndex(t).mid"),
}


# What makes an object an array to numpy.
_ARRAY_MARKS = "__array__", "__array_interface__", "__array_struct__", "__float__"


def _cells(values: Any, name: str) -> Any:
    """Return the cells of a table, or of a list of rows; other values as they are."""
    if isinstance(values, list | tuple):
        if values and all(map(sparse.issparse, values)):
            return _stack_rows(values, name)
        if not holds_tables(values):
            return values
        return [_dense(_cells(row, name)) for row in values]
    if reader := reader_of(values):
        return reader.cells(values, name)
    if type(values) not in PLAIN_TYPES and is_partitioned(values):
        return gather(values, name)
    return values


def _stack_rows(rows: Sequence[Any], name: str) -> Any:
    """Return sparse histograms as one sparse matrix."""
    if any(
        row.shape not in (rows[0].shape[-1:], (1, rows[0].shape[-1])) for row in rows
    ):
        raise ValueError(
            f"{name} holds sparse matrices that are not rows of one length. Flatten "
            "each, with .reshape(1, -1), and give all the same bins."
        )
    return sparse.vstack([sparse.coo_array(row).reshape(1, -1) for row in rows], "csr")


def _dense(cells: Any) -> Any:
    if sparse.issparse(cells):
        return cells.astype(np.float64, copy=True).toarray()
    return cells


def _refuse_unknown(values: Any, name: str) -> None:
    """Refuse an object that is no array, before numpy walks through it."""
    kind = type(values)
    if kind in PLAIN_TYPES or sparse.issparse(values) or reader_of(values):
        return
    refuse_foreign(values, name)
    is_array = any(hasattr(values, mark) for mark in _ARRAY_MARKS)
    if not (is_array or isinstance(values, Sequence | Number | Mapping | memoryview)):
        fix = "Pass an array, a list or a data frame."
        if kind.__name__ == "Measure":
            fix = "Pass only its points or its masses."
        raise TypeError(f"{name} is a {kind.__name__}, not an array of numbers. {fix}")


def _text_advice(name: str, text: str, is_all_numbers: bool) -> str:
    if is_all_numbers and name == "support":
        return 'If these are the labels of the columns, pass support="columns".'
    if is_all_numbers:
        return "Convert them, as with .astype(float)."
    if re.fullmatch(r"-?[0-9. ]+,[0-9][0-9,.]*", text):
        return "Read the file with decimal=',' or thousands=',', whichever it means."
    if re.search(r"[0-9][;\t]", text):
        return "If the file has other separators than commas, read it with sep=."
    return (
        "Correct it, or drop text columns such as labels. If a title or a row of units "
        "is in its file, read that with skiprows=."
    )


def _refuse_non_numbers(array: Any, name: str, columns: list[Any] | None) -> None:
    """Refuse a cell that is text, a time or an interval, and say how to convert it.

    One stray word turns a whole column into text. So the error quotes a cell that does
    not spell a number, if there is one.
    """
    kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    refused = {
        kind: base.__name__
        for kind in kinds
        for base in reversed(kind.__mro__)
        if base in (str, bytes) or base.__name__ in _CONVERSIONS
    }
    if not refused:
        return

    def odd_cells() -> Any:
        return (cell for cell in np.ndenumerate(array) if type(cell[1]) in refused)

    worst = (cell for cell in odd_cells() if not NUMBER.fullmatch(str(cell[1]).strip()))
    found = next(worst, None)
    index, value = found or next(odd_cells())
    where = f" at {describe_cell(index, columns)}" if index else ""
    if (kind := refused[type(value)]) not in _CONVERSIONS:
        advice = _text_advice(name, str(value), found is None)
        raise ValueError(
            f"{name} holds text{where} ({brief(str(value))}), not numbers. {advice}"
        )
    things, conversion = _CONVERSIONS[kind]
    raise ValueError(
        f"{name} holds {things} ({type(value).__name__} {value}){where}. Convert them "
        f"to numbers in the unit of C{', such as seconds' * (kind != 'Interval')}: "
        f"{conversion}."
    )


def _not_a_number(array: Any, name: str, error: Exception) -> TypeError:
    """Return the error for an array of objects that cannot all be made floats."""
    odd = next((v for v in array.flat if not (v is None or hasattr(v, "__float__"))), 0)
    kind = type(odd).__name__
    refuse_foreign(odd, f"{name}[i]")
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


def _refuse_extras(values: Any, name: str) -> None:
    """Refuse masks and units, which numpy would drop, in an array or in its parts."""
    refuse_units(values, name)
    parts = values if isinstance(values, list | tuple) else [values]
    for part in {type(own): own for own in parts}.values():
        refuse_units(part, f"{name}[i]")
        if isinstance(part, list | tuple) and part:
            refuse_units(part[0], f"{name}[i][j]")
    if any(isinstance(v, np.ma.MaskedArray) and np.ma.is_masked(v) for v in parts):
        raise ValueError(
            f"{name} has masked entries, whose values are unknown. Fill them in, for "
            "example with .filled(0) if they hold no mass."
        )


def as_floats(values: Any, name: str) -> Floats:
    """Return `values` as a float64 array, which may share memory with the input."""
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return values.astype(np.float64, copy=False)
    return _dense(as_table(values, name))


def as_table(values: Any, name: str) -> Any:
    """Do as `as_floats`, but leave sparse values as a sparse matrix."""
    _refuse_extras(values, name)
    _refuse_unknown(values, name)
    if sparse.issparse(cells := _cells(values, name)):
        return cells
    try:
        array = np.asarray(cells)
        if array.dtype == object and array.ndim == 1 and array.size:
            _refuse_extras(rows := array.tolist(), name)  # each may be a row
            if sparse.issparse(cells := _cells(rows, name)):
                return cells
            array = np.asarray(cells)
    except ValueError as error:
        if "inhomogeneous" not in str(error):
            raise
        advice = cloud_advice(cells if is_one_sample(name) else cells[0], name)
        raise ValueError(
            f"{name} has rows of different lengths. {advice or 'Give all one length.'}"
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
    value, where = masses.flat[lowest], (locate or locator(masses.shape, None))(lowest)
    clip = f"{name}.maximum(0)" if is_sparse else f"np.clip({name}, 0, None)"
    clip += ", or with MassScaler(clip=True)" * (name == "X")
    if not (masses % 1).any() and np.ptp(masses[masses < 0]) == 0:
        fix = "If it is the code of a missing count, fill it in or drop the sample"
    elif -value <= _NOISE_RATIO * masses.max():
        fix = "It is tiny, as left by rounding or baseline subtraction: clip it"
        fix += f" with {clip}"
    else:
        fix = f"Undo any centring or standardising, or clip it with {clip}"
    advice = "" if is_sparse else cloud_advice([0], name)
    raise ValueError(
        f"Negative values in data passed as {name}: masses must be non-negative, but "
        f"the one at {where} is {value:g}. {fix}. {advice}".rstrip()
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
    check_finite(array, name, locator(array.shape, column_names(points)))
    return array
