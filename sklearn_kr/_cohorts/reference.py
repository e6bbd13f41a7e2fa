"""The reference and the C of a comparison. Neither may look at the groups."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._common.types import Floats, Ints
from .._embedding.reference import mean_on_bins
from .._geometry.space import Space, probe_rows
from .._measures.packed import Measures
from .._selection.auto import auto_C
from .._transport.engine import Transport
from .bins import draw_pool, learn_bins
from .nearest import NearestBin
from .quantize import count_in_bins

# In more dimensions than this, the cost between clouds is mostly sampling noise.
_FEW_AXES = 3

# The most atoms of the reference of clouds, in few dimensions and in many.
_MOST_ATOMS_IN_FEW = 500
_MOST_ATOMS_IN_MANY = 100

# Small clouds get this many atoms for each point that one of them has.
_ATOMS_PER_POINT = 10

# So many samples are matched with the reference to choose C.
_N_PROBES = 5

# Two steps of C make a doubling.
_STEP = 2**0.5

# At a tiny C nothing matches. So a doubling of C counts only if the unmatched share is
# at most this at its start,
_MOST_UNMATCHED = 0.3

# and has fallen to this part of what it was at first,
_FALLEN = 0.8

# or if it keeps this much of that share, as between features that do not drift.
_STILL = 0.97

# The first doubling that counts and keeps this much is taken.
_LEVEL = 0.9

# Below this share, the features have been joined.
_JOINED = 0.01


def shared_points(
    clouds: list[tuple[Floats, Floats]], space: Space, rng: np.random.RandomState
) -> tuple[Floats, Floats | None]:
    """Return the locations of the atoms, and the histograms of clouds that need them.

    Those are clouds with many points, or in many dimensions.
    """
    size = np.mean([np.count_nonzero(masses) for _, masses in clouds])
    has_many_axes = clouds[0][0].shape[1] > _FEW_AXES
    most = _MOST_ATOMS_IN_MANY if has_many_axes else _MOST_ATOMS_IN_FEW
    n_bins = int(min(np.ceil(_ATOMS_PER_POINT * size), most))
    bins = learn_bins(space, draw_pool(clouds, space, n_bins, rng), n_bins, rng)
    if has_many_axes or size > most:
        return bins, count_in_bins(space, bins, clouds)
    return bins, None


def pooled_mean(space: Space, samples: Measures, bins: Floats) -> tuple[Measures, Ints]:
    """Return the mean of the samples, with the mass of clouds at their nearest bins.

    The second result has, for each atom of the samples, the atom of the mean it joined.
    """
    sites = samples.sites
    if not samples.shared:
        sites = NearestBin(space, bins)(samples.locations[sites])
    mean = mean_on_bins(samples, sites, bins)
    return mean, np.searchsorted(mean.sites, sites)


def _shapes(samples: Measures) -> Measures:
    return replace(samples, masses=samples.masses / samples.totals[samples.owners])


def _unmatched_shares(
    reference: Measures, probes: Measures, space: Space, p: float
) -> Iterator[tuple[float, float]]:
    """Yield ever larger C, with the share that is left unmatched."""
    points = reference.atoms(0)[0]
    C = float(space.median_spacing(points)) or 1.0
    largest = 2 * max(space.diameter(points), C)
    while C <= largest:
        plan = Transport(space, C, p).plan(reference, probes, 0, np.arange(len(probes)))
        yield C, float(plan.created.sum()) / len(probes)
        C *= _STEP


def comparison_C(
    reference: Measures, samples: Measures, space: Space, p: float
) -> float:
    """Return a C that covers the shifts of a feature, but does not join two features.

    Below it, a peak that has moved would seem to have changed its mass. Above it, one
    that has grown would seem to have moved. In between lies the doubling of C over
    which the mass that the reference cannot match falls least.
    """
    if not space.has_coordinates:
        # No shifts are tested, so whatever mass moved would be lost to the test.
        return auto_C(samples.take, np.ones(len(samples)), space, p)
    filled = np.flatnonzero(samples.totals)
    probes = samples.take(filled[probe_rows(len(filled), _N_PROBES)])
    shares: list[float] = []
    flatness = {}
    for C, share in _unmatched_shares(_shapes(reference), _shapes(probes), space, p):
        before = shares[-2] if len(shares) > 1 else 1.0
        shares.append(share)
        kept = share / max(before, _JOINED)
        has_fallen = before <= _FALLEN * shares[0]
        if before <= _MOST_UNMATCHED and (has_fallen or kept >= _STILL):
            flatness[C] = kept
            if kept >= _LEVEL or share < _JOINED:
                break
    # If no doubling counts, the least C that matches what any C can.
    is_matched = np.array(shares) <= shares[-1] + _JOINED
    least = C / _STEP ** (len(shares) - 1 - is_matched.argmax())
    return float(max(flatness, key=flatness.__getitem__, default=least))
