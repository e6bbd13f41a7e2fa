"""Packing the two measures of a single distance quickly.

Trackers call once for each frame, and a document uses few words of its vocabulary. So
unlabelled arrays and clouds are packed directly, on the bins that hold mass. All other
input goes to `check_two_measures`. So does input that fails a check here, so that the
error messages are the same for every function.
"""

from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from .._common.types import Floats, Ints
from .._geometry.coordinates.grid import Grid
from .._geometry.coordinates.metrics import coordinate_space
from .._geometry.space import Space
from .._measures.finite import LARGEST_VALUE
from .._measures.measure import Measure
from .._measures.numbers import as_points
from .._measures.packed import Measures, extremes
from .measures import check_two_measures

# A support with more coordinates than this is located only where there is mass.
_SMALL_SUPPORT = 2**12

_checked_supports: WeakValueDictionary[int, Any] = WeakValueDictionary()

_Packed = tuple[Measures, Measures, Space]


def _cloud(cloud: Measure, space: Space, name: str) -> Measures:
    (sites,), locations = cloud.masses.nonzero(), space.locate(cloud.points, name)
    return Measures.single(sites, cloud.masses[sites], locations, False, cloud.mass)


def _atoms(
    sample: Any, shape: tuple[int, ...] | None
) -> tuple[Ints, Floats, int] | None:
    """Return the bins with mass, their valid masses, and the number of all bins."""
    if type(sample) is np.ndarray:
        if (
            sample.ndim != 1 and sample.shape != shape
        ) or sample.dtype.kind not in "biuf":
            return None
        row = sample.ravel()
        (sites,), n_bins = row.nonzero(), len(row)
        masses = row[sites]
    elif sparse.issparse(sample) and sample.format == "csr" and len(sample.indptr) == 2:
        if not sample.has_canonical_format or sample.dtype.kind not in "biuf":
            return None
        sites, n_bins = sample.indices[: sample.nnz].astype(np.int64), sample.shape[-1]
        masses = sample.data[: len(sites)].copy()
    else:
        return None
    masses = masses.astype(np.float64, copy=False)
    least, most = extremes(masses) if len(masses) else (0.0, 0.0)
    return (sites, masses, n_bins) if least > 0 and most <= LARGEST_VALUE else None


def _check_once(support: Any) -> None:
    """Check all of a large support, unless this array has passed before.

    The caller may change the array later. That does no harm, because the bins that hold
    mass are checked on every call.
    """
    if _checked_supports.get(id(support)) is not support:
        as_points(support, "support")
        _checked_supports[id(support)] = support


def _histograms(mu: Any, nu: Any, support: Any, ground_metric: Any) -> _Packed | None:
    shape = support.shape if type(support) is Grid else None
    first, second = _atoms(mu, shape), _atoms(nu, shape)
    if first is None or second is None or first[2] != second[2]:
        return None
    (i, a, n_bins), (j, b, _) = first, second
    if shape is not None and support.n_bins == n_bins:
        size = n_bins * len(shape)
    elif support is None:
        size = n_bins
    elif type(support) is np.ndarray and support.shape[:1] == (n_bins,):
        size = support.size
        if size >= n_bins**2:
            return None  # It may be a matrix of distances, which is refused.
    else:
        return None
    bins = None
    if size > _SMALL_SUPPORT and len(i) + len(j) < n_bins / 2:
        bins, numbers = np.unique(np.concatenate([i, j]), return_inverse=True)
        i, j = numbers[: len(i)], numbers[len(i) :]
    if shape is not None:
        space, locations = support._resolve(ground_metric, bins)
    else:
        if support is None:
            positions = np.arange(n_bins) if bins is None else bins
            points = positions.astype(float)[:, None]
        else:
            if bins is not None:
                _check_once(support)
            points = as_points(support if bins is None else support[bins], "support")
        space = coordinate_space(ground_metric)
        locations = space.locate(points, "support")
    X = Measures.single(i, a, locations, True, np.add.reduce(a))
    return X, Measures.single(j, b, locations, True, np.add.reduce(b)), space


def check_pair(mu: Any, nu: Any, support: Any, ground_metric: Any) -> _Packed:
    """Do as `check_two_measures`, but possibly leave out the bins without mass."""
    if type(mu) is Measure is type(nu):
        is_plain = support is None and not (mu._names or nu._names)
        if (
            is_plain
            and mu.points.shape[1] == nu.points.shape[1]
            and mu.mass
            and nu.mass
        ):
            space = coordinate_space(ground_metric)
            return _cloud(mu, space, "mu"), _cloud(nu, space, "nu"), space
    else:
        try:
            if packed := _histograms(mu, nu, support, ground_metric):
                return packed
        except ValueError:
            pass  # The full check below raises it again, with indices among all bins.
    return check_two_measures(mu, nu, support, ground_metric)
