"""The value of `C="auto"` in unmixing: a share of the width of the axis.

Pure components say nothing of how far their peaks shift in a mixture. The distances
between them would be a poor guide too: C would change with the library, and would be
large enough to book an impurity to its nearest compound.
"""

import numpy as np

from .._geometry.space import Space, probe_rows
from .._measures.packed import Measures, number_rows
from .scale import default_C

# This share was chosen on the NMR and X-ray mixtures of the benchmarks.
_SHARE_OF_WIDTH = 1 / 24

# On few bins, or in many dimensions, that share would not reach the next location.
_LEAST_SPACINGS = 4

# Smaller clouds are lists of peaks, whose spacing says nothing of the resolution.
_DENSE_CLOUD = 64

# The width and the spacing are measured on about this many locations.
_MOST_LOCATIONS = 2**15


def axis_C(components: Measures, space: Space) -> float:
    """Return C from all bins of the support, or from the points of clouds."""
    if len(x := components.locations) == 0:
        return default_C(components, space)
    rows = np.r_[probe_rows(len(x), _MOST_LOCATIONS), x.argmin(0), x.argmax(0)]
    width = space.diameter(number_rows(x[rows])[0])
    C = _SHARE_OF_WIDTH * width
    if components.shared or np.median(components.sizes) >= _DENSE_CLOUD:
        spacing = space.median_spacing(number_rows(x[:_MOST_LOCATIONS])[0])
        C = max(C, min(_LEAST_SPACINGS * spacing, width))
    return C or default_C(components, space)
