"""The value of `C="scale"`."""

import numpy as np

from .._geometry.space import Space
from .._measures.packed import Measures


def default_C(measures: Measures, space: Space) -> float:
    """Return `C="scale"`: a tenth of the diameter, or twice the spacing if larger.

    Both are measured on the locations that hold mass. If there are fewer than two such
    locations, the whole support is used. If that has fewer than two as well, C is 1.
    """
    occupied = measures.locations[measures.occupied_sites()]
    for locations in (occupied, measures.locations):
        distinct = np.unique(locations, axis=0)
        C = max(space.diameter(distinct) / 10, 2 * space.median_spacing(distinct))
        if C > 0:
            return C
    return 1.0
