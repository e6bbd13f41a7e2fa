"""Samples, centres and labels as estimators keep them: plain data, public classes."""

from typing import Any

import numpy as np

from .._common.types import Floats
from .._geometry.space import Space
from .._measures.labels import Axis, Labels, labelled_axis
from .._measures.packed import Measures
from .._validation.labels import Layout
from .._validation.measures import pack_clouds, unpack_clouds

StoredMeasures = dict[str, Any]


def _narrowest(values: Any) -> Any:
    """Return a copy of non-negative values in the smallest type that holds them."""
    for dtype in (np.uint8, np.uint16, np.uint32, np.float32):
        with np.errstate(all="ignore"):
            narrow = values.astype(dtype)
        if np.array_equal(narrow, values):
            return narrow
    return values.copy()


def store_measures(measures: Measures) -> StoredMeasures:
    """Return the atoms of `measures` without loss, and without their support."""
    stored = {"indptr": measures.indptr.copy(), "masses": _narrowest(measures.masses)}
    if measures.shared:
        return {**stored, "bins": _narrowest(measures.sites)}
    return {**stored, "points": measures.locations[measures.sites]}


def restore_measures(stored: StoredMeasures, locations: Floats) -> Measures:
    """Undo `store_measures`; `locations` are those of the data to compare them with."""
    indptr = np.array(stored["indptr"], dtype=np.int64)
    masses = np.array(stored["masses"], dtype=np.float64)
    if "bins" in stored:
        sites = np.array(stored["bins"], dtype=np.int64)
        return Measures(indptr, sites, masses, locations, True)
    points = np.array(stored["points"], order="C") if len(masses) else locations[:0]
    return Measures(indptr, np.arange(len(masses)), masses, points, False)


def store_layout(layout: Layout) -> dict[str, Any]:
    """Return the labels of a collection as plain data."""
    stored = layout._asdict()
    del stored["points"]  # An estimator keeps them as its support.
    fields = "labels", "is_default", "name"
    axes = [{key: getattr(axis, key) for key in fields} for axis in layout.axes]
    return {**stored, "axes": axes}


def restore_layout(stored: dict[str, Any]) -> Layout:
    """Undo `store_layout`."""
    axes = tuple(Axis(**axis) for axis in stored["axes"])
    return Layout(**stored)._replace(axes=axes)


def upgrade_layout(stored: dict[str, Any]) -> dict[str, Any]:
    """Convert a layout of format 2, where default labels had the `strength` 0."""
    axes = [
        Axis(own["labels"], not own["strength"], own["name"]) for own in stored["axes"]
    ]
    return store_layout(Layout(**stored)._replace(axes=tuple(axes)))


def layout_of_columns(numeric: Any, text: Any) -> Layout:
    """Return the layout of an estimator that was stored with only its column labels."""
    labels = text if numeric is None else numeric
    return Layout() if labels is None else Layout((Axis(), labelled_axis(labels)))


def export_centers(centers: list[Measures], space: Space, names: Labels) -> Any:
    """Return centres as the user sees them: rows of masses, or `Measure` objects."""
    joined = Measures.concatenate(centers)
    return (
        joined.to_sparse().toarray()
        if joined.shared
        else unpack_clouds(joined, space, names)
    )


def import_centers(centers: Any, beside: Measures, space: Space) -> list[Measures]:
    """Undo `export_centers`, in the form of the data `beside`."""
    if beside.shared:
        joined = Measures.from_histograms(np.asarray(centers), beside.locations)
    else:
        joined = pack_clouds(centers, space, "the centres", beside)
    return [joined.take([j]) for j in range(len(joined))]
