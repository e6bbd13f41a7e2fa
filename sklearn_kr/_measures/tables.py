"""The one reader of the containers that carry labels.

A container is known by its package and class, in `_READERS`, or else by the protocol
of histograms or by narwhals. So no library of tables is imported until the user has
passed one of its objects.
"""

import re
import sys
from collections.abc import Sequence
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from .._common.arguments import refuse_units
from .._common.dask.partitions import gather, is_partitioned
from .._common.messages import brief
from .labels import SAVED_ROWS, Axis, Labels, clash, labelled_axis


class Reader:
    """How the containers of one type are read.

    This base class reads any frame or series that narwhals knows.
    """

    #: Whether scikit-learn knows the names of its features.
    is_frame = True

    #: Whether any number of its axes may be those of bins, as in an image.
    is_array = False

    def ndim(self, table: Any) -> int:
        """Return the number of axes."""
        return len(table.shape)

    def axis(self, table: Any, number: int) -> Axis:
        """Return the labels along one axis."""
        return labelled_axis(self.columns(table)) if number == 1 else Axis()

    def columns(self, table: Any) -> list[Any]:
        """Return the labels of a table's columns, as they are."""
        return list(self._frame(table).columns)

    def gathered(self, table: Any, name: str) -> Any:
        """Return the table in this process's memory, computing it if it is lazy."""
        return table

    def cells(self, table: Any, name: str) -> Any:
        """Return an array or sparse matrix, with None or NaN for missing values.

        Only columns of numbers are converted. Others become Python objects, since a
        library would turn dates or codes into numbers without a word.
        """
        import narwhals.stable.v2 as nw

        frame = self._frame(table)
        if self.ndim(table) == 1:
            is_number = _is_number(frame.dtype)
            return frame.cast(nw.Float64).to_numpy() if is_number else frame.to_list()
        kinds = set(frame.schema.values())
        if kinds and all(map(_is_number, kinds)):
            if kinds & {nw.Int128(), nw.UInt128()}:  # numpy has no such integers
                frame = frame.select(nw.all().cast(nw.Float64))
            return frame.to_numpy()
        cells = np.empty(frame.shape, dtype=object)
        for k, column in enumerate(frame.iter_columns()):
            cells[:, k] = np.fromiter(column.to_list(), object, len(column))
        return cells

    def like(self, table: Any, cells: Any) -> Any:
        """Return `cells` in a container of the same type and labels as `table`."""
        import narwhals.stable.v2 as nw

        if self.ndim(table) == 1:
            return cells
        frame = self._frame(table)
        columns = dict(zip(frame.columns, np.ascontiguousarray(cells.T), strict=True))
        return nw.from_dict(columns, backend=frame.implementation).to_native()

    def _frame(self, table: Any) -> Any:
        import narwhals.stable.v2 as nw

        return nw.from_native(table, eager_only=True, allow_series=True)


def _is_number(dtype: Any) -> bool:
    return bool(dtype.is_integer() or dtype.is_float())


class _Arrow(Reader):
    def ndim(self, table: Any) -> int:
        return 2 if hasattr(table, "column_names") else 1

    def columns(self, table: Any) -> list[Any]:
        return list(table.column_names)

    def cells(self, table: Any, name: str) -> Any:
        stored = table.schema.pandas_metadata if self.ndim(table) == 2 else None
        for index in (stored or {}).get("index_columns", ()):
            if index in table.column_names:
                raise ValueError(
                    f"The column {brief(index)} of {name} holds the row labels of a "
                    f"pandas frame, not data. Pass {name}.to_pandas(), or drop it."
                )
        return super().cells(table, name)

    def like(self, table: Any, cells: Any) -> Any:
        if self.ndim(table) == 1:
            return cells
        return type(table).from_arrays(list(cells.T), names=table.column_names)

    def _frame(self, table: Any) -> Any:
        # narwhals takes no batches or plain arrays, and no repeated names.
        arrow = sys.modules["pyarrow"]
        if self.ndim(table) == 1:
            return super()._frame(arrow.table([table], ["0"])["0"])
        names = list(map(str, range(table.num_columns)))
        return super()._frame(arrow.table(table.columns, names))


class _Pandas(Reader):
    """pandas needs its own reader: narwhals misses indexes and sparse columns.

    narwhals also refuses repeated labels.
    """

    def axis(self, table: Any, number: int) -> Axis:
        index = table.axes[number]
        # Labels 0, 1, 2, ... are not default ones if the index has a name, or comes
        # from `value_counts`.
        is_counted = table.ndim == 1 and table.name in ("count", "proportion")
        axis = labelled_axis(index, index.name if isinstance(index.name, str) else None)
        is_default = axis.is_default and index.name is None and not is_counted
        if table.ndim == 1 and index.dtype.kind in "iu":
            # The index of a column of a table may be left from the table's rows.
            is_made = (
                isinstance(table.name, str) or type(index).__name__ == "RangeIndex"
            )
            is_numbered = is_made and index.name is None and not is_counted
            axis = axis._replace(hint="numbered" * is_numbered)
        return axis._replace(is_default=is_default)

    def columns(self, table: Any) -> list[Any]:
        return list(table.columns)

    def cells(self, table: Any, name: str) -> Any:
        kinds = set(table.dtypes) if table.ndim == 2 else {table.dtype}
        if not all(dtype.kind in "biuf" for dtype in kinds):
            return table.astype(object).where(table.notna(), np.nan).to_numpy()
        is_sparse = all(getattr(dtype, "fill_value", 1) == 0 for dtype in kinds)
        if is_sparse and kinds and table.ndim == 2:
            floats = type(next(iter(kinds)))(np.float64, 0.0)
            return (table if len(kinds) == 1 else table.astype(floats)).sparse.to_coo()
        return table.to_numpy(dtype=np.float64, na_value=np.nan)

    def like(self, table: Any, cells: Any) -> Any:
        if table.ndim == 1:
            return type(table)(list(cells), index=table.index, name=table.name)
        if not sparse.issparse(cells):
            return type(table)(cells, index=table.index, columns=table.columns)
        new = type(table).sparse.from_spmatrix(cells, table.index, table.columns)
        return new.fillna(0.0)  # Some releases of pandas fill with NaN.


class _Dask(_Pandas):
    """Frames and series, whose row labels have to be computed."""

    is_frame = False

    def ndim(self, table: Any) -> int:
        return int(table.ndim)

    def axis(self, table: Any, number: int) -> Axis:
        return labelled_axis(table.columns if number else table.index.compute())

    def gathered(self, table: Any, name: str) -> Any:
        return gather(table, name) if table.ndim == 2 else table.compute()

    def cells(self, table: Any, name: str) -> Any:
        return super().cells(self.gathered(table, name), name)

    def like(self, table: Any, cells: Any) -> Any:
        return super().like(table.compute(), cells)


class _XArray(Reader):
    is_frame = False
    is_array = True

    def axis(self, table: Any, number: int) -> Axis:
        name, indexes = table.dims[number], getattr(table, "indexes", {})
        axis = labelled_axis(indexes.get(name, range(table.shape[number])), str(name))
        return axis._replace(hint="") if name in indexes and axis.is_default else axis

    def cells(self, table: Any, name: str) -> Any:
        refuse_units(table.data, f"{name}.data")
        return table.to_numpy()

    def like(self, table: Any, cells: Any) -> Any:
        new = table.copy(data=cells)
        new.encoding = {}  # It may say to save the values as scaled integers.
        return new


class _Histogram(Reader):
    """Objects with `values()` and `axes`, as of boost-histogram, hist and uproot."""

    is_frame = False
    is_array = True

    def ndim(self, table: Any) -> int:
        return len(table.axes)

    def axis(self, table: Any, number: int) -> Axis:
        axis = table.axes[number]
        bins = [axis[k] for k in range(len(axis))]
        if not axis.traits.discrete:
            bins = [f"[{float(low)}, {float(high)})" for low, high in bins]
        name, hint = getattr(axis, "name", None), "circular" * axis.traits.circular
        return Axis(labelled_axis(bins).labels, False, name or None, hint)

    def cells(self, table: Any, name: str) -> Any:
        return table.values()

    def like(self, table: Any, cells: Any) -> Any:
        return SimpleNamespace(axes=tuple(table.axes), values=cells.view)


class _AnnData(Reader):
    is_frame = False

    def axis(self, table: Any, number: int) -> Axis:
        labels = (table.obs_names, table.var_names)[number]
        # AnnData's default labels are the texts "0", "1", "2", ...
        is_default = list(labels) == list(map(str, range(len(labels))))
        return Axis(tuple(labels), is_default, hint="numbered" * is_default)

    def columns(self, table: Any) -> list[Any]:
        return list(table.var_names)

    def cells(self, table: Any, name: str) -> Any:
        if table.X is None:
            raise ValueError(f"{name}.X is empty. Pass {name}.to_df(layer).")
        if is_partitioned(table.X):
            return gather(table.X, name)
        return table.X[:] if table.isbacked else table.X

    def like(self, table: Any, cells: Any) -> Any:
        return type(table)(cells, table.obs.copy(), table.var.copy())


_READERS: dict[str, Reader] = {
    "pandas.DataFrame": _Pandas(),
    "pandas.Series": _Pandas(),
    "pyarrow.Table": _Arrow(),
    "pyarrow.RecordBatch": _Arrow(),
    "pyarrow.ChunkedArray": _Arrow(),
    "pyarrow.Array": _Arrow(),
    "dask.DataFrame": _Dask(),
    "dask.Series": _Dask(),
    "xarray.DataArray": _XArray(),
    "xarray.Variable": _XArray(),
    "anndata.AnnData": _AnnData(),
}

# Objects that are refused, and what to pass instead.
_CONVERSIONS = {
    "polars.LazyFrame": "{}.collect()",
    "xarray.Dataset": "one of its variables, as {}[name]",
    "biom.Table": "{}.to_dataframe().T.fillna(0), which has the samples as rows",
    "skbio.DistanceMatrix": "DistanceMatrix({}.to_data_frame()) as the support",
    "skbio.TreeNode": "Tree.from_newick(str({})) as the support",
    "dendropy.Tree": "Tree.from_newick({}.as_string('newick')) as the support",
    "matchms.Fragments": "Measure({0}.mz, {0}.intensities)",
    "matchms.Spectrum": "Measure({0}.peaks.mz, {0}.peaks.intensities)",
}

#: Types that carry no labels, and skip every other test.
PLAIN_TYPES = frozenset({np.ndarray, list, tuple, float, int, np.float64, type(None)})


@lru_cache(maxsize=256)
def _known_as(kind: type) -> str | None:
    """Return the key under which a type, or one of its bases, is listed."""
    keys = (f"{own.__module__.split('.')[0]}.{own.__name__}" for own in kind.__mro__)
    return next((key for key in keys if key in _READERS or key in _CONVERSIONS), None)


def reader_of(values: Any) -> Reader | None:
    """Return the reader of a container that can carry labels, and otherwise None."""
    kind: type = type(values)
    if kind in PLAIN_TYPES:
        return None
    if (key := _known_as(kind)) is not None:
        return _READERS.get(key)
    if hasattr(values, "axes") and callable(getattr(values, "values", None)):
        return _Histogram()
    if not hasattr(kind, "shape"):
        return None
    from narwhals.dependencies import is_into_dataframe, is_into_series

    return Reader() if is_into_dataframe(values) or is_into_series(values) else None


def holds_tables(values: Sequence[Any]) -> bool:
    """Tell whether any of these objects can carry labels."""
    examples = {type(own): own for own in values}
    return any(map(reader_of, examples.values()))


def refuse_foreign(values: Any, name: str) -> None:
    """Refuse an object of another library, with the line that converts it."""
    kind: type = type(values)
    if (key := _known_as(kind)) in _CONVERSIONS:
        is_lazy = key == "polars.LazyFrame"
        raise (ValueError if is_lazy else TypeError)(
            f"{name} is a {'lazy ' * is_lazy}{key}, which is not read as it is. Pass "
            f"{_CONVERSIONS[key].format(name)}."
        )


def ndim_of(values: Any) -> int:
    """Return the number of axes of a container that can carry labels, or else 0."""
    reader = reader_of(values)
    return reader.ndim(values) if reader else 0


def axis_of(values: Any, number: int) -> Axis:
    """Return the labels along one axis of any container, which may have none."""
    reader = reader_of(values)
    if reader is None or number >= reader.ndim(values):
        return Axis()
    return reader.axis(values, number)


def column_names(table: Any) -> list[Any] | None:
    """Return the column names of a table, or None for anything else."""
    reader = reader_of(table)
    if reader is None or reader.ndim(table) != 2 or reader.is_array:
        return None
    return reader.columns(table)


def coordinate_names(points: Any) -> Labels:
    """Return the names of the columns of a table of points, if they say anything."""
    axis = axis_of(points, 1)
    for label in axis.labels[:1] + axis.labels[-1:]:
        if type(label) is str and re.fullmatch(SAVED_ROWS, label):
            raise ValueError(
                f"The column {label!r} looks like saved row labels, and no "
                "coordinate. Read the file with index_col=0, or drop that column."
            )
    return () if axis.is_default else axis.labels


def row_names(table: Any) -> Labels:
    """Return the names of the rows.

    In pandas, an integer index without a name only numbers the rows, so it gives none.
    """
    axis = axis_of(table, 0)
    if axis.is_default:
        return ()
    if not isinstance(reader_of(table), _Pandas):
        return axis.labels
    is_numbered = table.index.name is None and table.index.dtype.kind in "iu"
    return () if is_numbered else axis.labels


def check_same_rows(one: Any, other: Any, names: tuple[str, str]) -> None:
    """Refuse two arguments that label the same rows in different orders."""
    if not (reader_of(one) and reader_of(other)):
        return
    found = clash(axis_of(one, 0).labels, axis_of(other, 0).labels, names)
    if found and found.is_reordering:
        first, second = names
        raise ValueError(
            f"The rows of {first} and {second} are in different orders: {found.where}. "
            f"To pair them by label: `{second} = {second}.loc[np.asarray({first}.index)"
            f"]`. To pair them as they stand: `{second} = np.asarray({second})`."
        )
