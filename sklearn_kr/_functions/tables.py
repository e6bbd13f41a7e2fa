"""The columns of a table that say where each row is."""

from typing import Any

import numpy as np

from .._measures.measure import coordinate_columns
from .._validation.places import Places


def place_columns(places: Places, n_places: int) -> list[tuple[Any, Any]]:
    """Return the labels, if there are any, and the coordinates or else the numbers."""
    labels = np.fromiter(places.labels, object, len(places.labels))
    if len(kinds := set(map(type, places.labels))) == 1 and kinds != {tuple}:
        labels = np.array(places.labels)
    named = [("label", labels)] if places.labels else []
    if places.points is None:
        return [*named, ("bin", np.arange(n_places))]
    is_line = places.points.shape[1] == 1
    names = places.names or ("position",) * is_line
    return [*named, *coordinate_columns(places.points, names)]
