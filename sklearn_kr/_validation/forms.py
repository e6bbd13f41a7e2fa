"""Telling the two input forms apart, and checking each, with its weights."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._common.messages import row_number, rows_from
from .._common.types import Bools, Floats
from .._measures.advice import cloud_advice
from .._measures.labels import refusal
from .._measures.measure import Measure
from .._measures.numbers import as_floats, as_table, check_finite, check_masses, locator
from .._measures.tables import (
    axis_of,
    check_same_rows,
    column_names,
    ndim_of,
    reader_of,
)
from .headers import DROP, find_total


def _is_one_column(X: Any) -> bool:
    """Tell whether `X` is a frame of one column, as `set_output` makes of a list."""
    return len(column_names(X) or ()) == 1 and hasattr(X, "__array__")


def cloud_list(X: Any) -> list[Any]:
    """Return the samples of a collection that `holds_clouds`."""
    if isinstance(X, Measure):
        return [X]
    return list(np.asarray(X).ravel() if getattr(X, "shape", ())[1:] == (1,) else X)


def holds_clouds(X: Any) -> bool:
    """Tell whether `X` is meant as a collection of `Measure` objects."""
    if isinstance(X, Measure):
        return True
    if _is_one_column(X):
        X = np.asarray(X)
    is_pair = type(X) is tuple and list(map(type, X[:3])) == [list, list]
    if is_pair and holds_clouds(X[0]) and not holds_clouds(X[1]):
        raise TypeError(
            "This is the pair that measures_from_frame returns. Unpack it, as "
            "clouds, keys = measures_from_frame(...), and pass clouds."
        )
    if not isinstance(X, list | tuple):
        if isinstance(X, np.ndarray) and X.dtype != object:
            return False
        if str(getattr(X, "dtype", "")).lower() != "object":
            return False
        X = np.asarray(X).ravel()
    return any(isinstance(sample, Measure) for sample in X)


def check_fitted_form(X: Any, fitted_on_clouds: bool, estimator: str) -> None:
    """Refuse `X` unless it has the form of the data that `estimator` was fitted on."""
    forms = "histograms", "point clouds (a list of Measure)"
    if holds_clouds(X) != fitted_on_clouds:
        raise ValueError(
            f"{estimator} was fitted on {forms[fitted_on_clouds]}, but X does not hold "
            f"{forms[fitted_on_clouds]}. Pass X in that form, or fit on "
            f"{forms[not fitted_on_clouds]}."
        )


def check_clouds(X: Any, name: str) -> list[tuple[Floats, Floats]]:
    """Return the points and masses of each `Measure`, all of one dimension."""
    if isinstance(X, Measure):
        raise ValueError(f"{name} is a single Measure; pass a list of them: [{name}].")
    samples = cloud_list(X)
    for index, sample in enumerate(samples):
        if not isinstance(sample, Measure):
            raise ValueError(
                f"{name}[{index}] is a {type(sample).__name__}, but other samples are "
                "Measure objects. Pass a flat list with one Measure for each sample."
            )
    filled = [index for index, sample in enumerate(samples) if len(sample.points)]
    dimension = samples[filled[0] if filled else 0].points.shape[1]
    for index in filled:
        if samples[index].points.shape[1] != dimension:
            raise ValueError(
                f"The point clouds have mixed dimensions: {name}[{filled[0]}] is "
                f"{dimension}-D and {name}[{index}] is "
                f"{samples[index].points.shape[1]}-D. Give every Measure the same "
                "number of coordinates, with points of shape (n, d)."
            )
    return [(s.points.reshape(len(s.masses), dimension), s.masses) for s in samples]


def _clipped(masses: Floats) -> Floats:
    """Return a copy with 0 for each negative mass that is finite."""
    return np.where((masses < 0) & np.isfinite(masses), 0.0, masses)


def _canonical_rows(X: Any, name: str, clip: bool, columns: list[Any] | None) -> Any:
    """Copy any sparse format to CSR with sorted, distinct, non-zero entries."""
    entries = X.tocoo(copy=True)
    # Duplicates are summed as floats, since small integer types would wrap.
    masses = as_floats(entries.data, name)
    rows = sparse.csr_array((masses, (entries.row, entries.col)), shape=X.shape)
    rows.sum_duplicates()
    if clip:
        rows.data = _clipped(rows.data)
    rows.eliminate_zeros()

    def locate(entry: int) -> str:
        row = np.searchsorted(rows.indptr, entry, side="right") - 1
        return locator(rows.shape, columns)(
            int(row) * rows.shape[1] + int(rows.indices[entry])
        )

    check_masses(rows.data, name, locate, is_sparse=True)
    return rows


def _flatten_stack(X: Any, name: str, grid_shape: tuple[int, ...] | None) -> Any:
    """Return `X` with one row a sample, or explain why its shape is unclear."""
    shape = X.shape
    if len(shape) == 2:
        return X
    if len(shape) < 2:
        row = f"{name}.reshape(1, -1)" if sparse.issparse(X) else f"[{name}]"
        raise ValueError(
            f"Expected a 2D array of shape (n_samples, n_bins), but {name} has shape "
            f"{shape}. Reshape your data if it is a single histogram: pass {row}."
        )
    if shape[2:] == (1,) and shape[1:] != grid_shape:
        raise ValueError(
            f"{name} has shape {shape}, so each sample is a column. If they are "
            f"histograms, flatten them first: np.reshape({name}, {shape[:2]}). If they "
            f"list positions, pass [Measure(points) for points in {name}]."
        )
    if grid_shape is None:
        raise ValueError(
            f"{name} has shape {shape}, which could be a stack of images or a stack of "
            f"point clouds. For images: `support = Grid({shape[1:]})`. "
            + cloud_advice(np.broadcast_to(0, shape[1:]), name)
        )
    if shape[1:] != grid_shape:
        raise ValueError(
            f"{name} is a stack of arrays of shape {shape[1:]}, but the support is a "
            f"Grid of shape {grid_shape}. Pass support=Grid({shape[1:]})."
        )
    return X.reshape((shape[0], int(np.prod(grid_shape))))


def check_histograms(
    X: Any, name: str, grid_shape: tuple[int, ...] | None, has_new_bins: bool = True
) -> Any:
    """Return valid masses with one row a sample, as a dense or canonical CSR array."""
    rows = check_cells(as_table(X, name), name, grid_shape, False, column_names(X))
    check_totals(X, rows, name, has_new_bins)
    return rows


def _labels_along(table: Any, axis: int) -> Any:
    return axis_of(table, axis).labels


def check_totals(X: Any, rows: Any, name: str, has_new_bins: bool = True) -> None:
    """Refuse a row or column of totals. Bins that are not new were checked before."""
    problem = "LABEL in {X} is the sum of the others, and no sample or bin. So "
    is_table = ndim_of(X) == 2
    if is_table and (total := find_total(rows.sum(1), partial(_labels_along, X, 0))):
        problem += "drop it: `{X} = {X}.drop(index=LABEL)`."
        raise refusal(problem.replace("LABEL", repr(total)), name)
    is_list = type(X) in (list, tuple) and ndim_of(X[0]) == 1
    if has_new_bins and (is_table or is_list):
        labels = partial(_labels_along, *((X, 1) if is_table else (X[0], 0)))
        if total := find_total(rows.sum(0), labels):
            raise refusal((problem + DROP).replace("LABEL", repr(total)), name)


def check_cells(
    cells: Any,
    name: str,
    grid_shape: tuple[int, ...] | None,
    clip: bool,
    columns: list[Any] | None,
) -> Any:
    """Do as `check_histograms`, for a table that has been read."""
    rows = _flatten_stack(cells, name, grid_shape)
    for count, kind in zip(rows.shape, ("sample", "feature"), strict=True):
        if count == 0:
            raise ValueError(
                f"Found array with 0 {kind}(s) (shape={rows.shape}) while a minimum of "
                f"1 is required. Give {name} at least one histogram and one bin."
                + " Has its file only a header?"
                * bool(columns)
            )
    if sparse.issparse(rows):
        return _canonical_rows(rows, name, clip, columns)
    rows = _clipped(rows) if clip else rows
    check_masses(rows, name, locator(rows.shape, columns))
    return rows


def is_sliceable(X: Any) -> bool:
    """Tell whether `X` holds histograms whose rows can be read without a full copy."""
    if sparse.issparse(X):
        return X.format == "csr" and X.ndim == 2
    return isinstance(X, np.ndarray) and X.ndim >= 2 and X.dtype.kind in "biuf"


def check_in_batches(
    X: Any, size: int, grid_shape: tuple[int, ...] | None, is_counted: Bools
) -> Floats:
    """Check histograms a batch at a time, and return one row that sums them up.

    That row has mass in each bin where a row marked in `is_counted` has mass.
    """
    counts = 0.0
    for start in range(0, X.shape[0], size):
        with rows_from(start):
            rows = check_histograms(X[start : start + size], "X", grid_shape)
        counts = counts + (rows[is_counted[start : start + size]] > 0).sum(axis=0)
    return np.reshape(counts, (1, -1))


def as_one_sample(sample: Any, name: str, grid_shape: tuple[int, ...] | None) -> Any:
    """Wrap one measure or histogram as a collection of one, with its labels."""
    if isinstance(sample, Measure):
        return [sample]
    if holds_clouds(sample):
        raise ValueError(
            f"{name} must be one measure, not a collection of them. For many, use "
            "pairwise_kr_distances."
        )
    masses = sample if sparse.issparse(sample) else as_floats(sample, name)
    shape = masses.shape
    is_row = len(shape) == 2 and shape[0] == 1
    reader = reader_of(sample)
    axes = range(len(shape) if reader and reader.is_array else 0)
    is_image = not all(axis_of(sample, k).is_default for k in axes)
    if len(shape) == 1 or shape == grid_shape or is_row or is_image:
        if ndim_of(sample):
            return sample if is_row else [sample]
        return masses.reshape((1, int(np.prod(shape))))
    if shape[1:] == (1,):
        flat = "squeeze" if hasattr(type(sample), "iloc") else "ravel"
        flat = f"{name}.{flat}()" if hasattr(sample, flat) else f"np.ravel({name})"
        raise ValueError(
            f"{name} has shape {shape}, which is a column. If it is a histogram, "
            f"flatten it first: {flat}. Only if it lists the positions of points, pass "
            f"Measure({name})."
        )
    if grid_shape is not None or not shape:
        raise ValueError(
            f"{name} has shape {shape}, but must be one histogram: a flat array, or an "
            f"array of the shape of its Grid (here {grid_shape}). For many histograms, "
            "use pairwise_kr_distances."
        )
    raise ValueError(
        f"{name} has shape {shape}. For many histograms, use pairwise_kr_distances. "
        f"For an image: `support = Grid({shape})`. "
        + cloud_advice(np.broadcast_to(0, shape), name)
    )


def check_sample_weight(sample_weight: Any, n_samples: int, X: Any = None) -> Floats:
    """Return a new array with a non-negative, unnormalised weight for each of `X`."""
    if sample_weight is None:
        return np.ones(n_samples)
    check_same_rows(X, sample_weight, ("X", "sample_weight"))
    weights = as_floats(sample_weight, "sample_weight")
    if weights.ndim == 0:
        weights = np.full(n_samples, weights)
    if weights.shape != (n_samples,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but there are {n_samples} "
            "samples. Give one weight for each sample."
        )
    check_finite(weights, "sample_weight")
    if weights.min() < 0:
        raise ValueError(
            f"Negative values in data passed as sample_weight: sample "
            f"{weights.argmin()} has {weights.min():g}. Use 0 to leave a sample out."
        )
    if not weights.any():
        raise ValueError(
            "Every sample_weight is zero. Give at least one sample a positive weight."
        )
    return weights.copy()


def refuse_empty(
    C: Any, totals: Floats, name: str, weights: Floats | None = None
) -> None:
    """At an infinite C, refuse an empty sample among samples that have mass.

    Samples with a weight of 0 are ignored.
    """
    if C != np.inf:
        return
    is_counted = np.ones(len(totals), bool) if weights is None else weights > 0
    is_empty = is_counted & (totals == 0)
    if is_empty.any() and totals[is_counted].any():
        row = row_number(int(is_empty.argmax()))
        raise ValueError(
            f"C=inf needs equal total masses, but row {row} of {name} is empty, which "
            "no scaling mends. Drop that sample, or use a finite C."
        )
