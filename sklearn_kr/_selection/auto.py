"""The value of `C="auto"`: the least C that tells near pairs from random ones.

At a small C, no two samples match. At a large C, all do. In between, a sample matches
its nearest neighbour much better than a random partner. The *gap* is the difference of
those two unmatched shares. C doubles from the spacing of the locations, and the choice
is the first value whose gap is nearly the largest.

The shares are those of the samples' shapes, since a light sample would match a part of
any heavy one. But neighbours are found with the masses as they are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._clustering.sampling import fixed_draw
from .._common.execution import inner_bars, progress_bar
from .._common.types import Floats, Ints
from .._geometry.space import Space, probe_rows
from .._measures.packed import Measures, number_rows
from .._numerics.tolerances import ROUGH_NOISE
from .._transport.engine import Transport
from .probes import Probes, draw_probes
from .scale import default_C
from .unmatched import some_pairs, unmatched_masses

# The share of the largest gap that is enough. It was chosen on the labelled sets of the
# benchmarks.
_ENOUGH = 0.95

# A gap that has fallen to this share of the largest is past its peak.
_PAST_PEAK = 0.75

# The samples whose neighbours are sought.
_N_QUERIES = 32

# The random pairs among the queries. Small samples are noisy, and get more.
_FEWEST_RANDOM_PAIRS = 64

# At each C, a query meets new samples with about this many atoms in all.
_ATOMS_MET = 2400

# The limits on the number of those samples.
_FEWEST_MET = 6
_MOST_MET = 128

# The spacing and the diameter are measured on this many atoms.
_SPACING_ATOMS = 8192
_DIAMETER_ATOMS = 512


class Evidence(NamedTuple):
    """The values of C that were tried, their mean unmatched shares, and the choice."""

    Cs: Floats
    random: Floats
    near: Floats
    C: float


class _Pairs:
    """Random pairs of the probes, and each query's nearest among those it has met.

    To solve all pairs at every C would take too long. So each C brings the queries some
    new samples, and a sample that was once the nearest stays a *contender*.
    """

    def __init__(self, probes: Probes, space: Space, p: float) -> None:
        self._space = space
        self._p = p
        self._shapes = probes.shapes
        self._samples = probes.samples
        n = len(probes.shapes)
        self._queries, self._weights = fixed_draw(probes.weights, _N_QUERIES)
        n_met = int(_ATOMS_MET / probes.shapes.sizes.mean())
        self._n_met = min(max(n_met, _FEWEST_MET), _MOST_MET)
        self._n_seen = 0
        self._is_contender = np.zeros((len(self._queries), n), dtype=bool)
        self._tables: dict[float, Floats] = {}  # of the distances solved at each C

    def _share(self, C: float, rows: Ints, cols: Ints, weights: Floats) -> float:
        transport = Transport(self._space, C, self._p)
        excess, matchable = unmatched_masses(transport, self._shapes, rows, cols)
        return float(np.average(excess / matchable, weights=weights))

    def random_share(self, C: float) -> float:
        """Return the mean unmatched share of random pairs."""
        n_pairs = max(2 * self._n_met, _FEWEST_RANDOM_PAIRS)
        one, other = some_pairs(np.arange(len(self._queries)), n_pairs)
        weights = self._weights[one] * self._weights[other]
        return self._share(C, self._queries[one], self._queries[other], weights)

    def near_share(self, C: float, meets_more: bool = False) -> float:
        """Return the mean unmatched share of each query and its nearest sample."""
        table = self._tables.setdefault(C, np.full(self._is_contender.shape, np.inf))
        is_due = self._is_contender & np.isinf(table)
        if meets_more:
            new = self._n_seen + np.arange(self._n_met)
            is_due[:, new % len(self._samples)] = True
            self._n_seen += self._n_met
        each = np.arange(len(self._queries))
        is_due[each, self._queries] = False
        rows, cols = np.nonzero(is_due)
        table[rows, cols] = Transport(self._space, C, self._p).distances(
            self._samples, self._samples, self._queries[rows], cols
        )
        # Of samples that differ only by rounding, the first is the nearest.
        nearest = (table <= (1 + ROUGH_NOISE) * table.min(axis=1)[:, None]).argmax(1)
        self._is_contender[each, nearest] = True
        return self._share(C, self._queries, nearest, self._weights)


def _doublings(shapes: Measures, space: Space) -> Floats:
    """Return the values of C from the spacing to over twice the diameter."""
    spread = shapes.sites[probe_rows(len(shapes.sites), _DIAMETER_ATOMS)]
    diameter = space.diameter(number_rows(shapes.locations[spread])[0])
    sites = np.union1d(shapes.sites[:_SPACING_ATOMS], spread)
    spacing = space.median_spacing(number_rows(shapes.locations[sites])[0])
    if spacing == 0:
        return np.zeros(0)
    n_values = np.log2(max(diameter, spacing)) - np.log2(spacing) + 2
    return np.ldexp(spacing, np.arange(np.ceil(n_values - ROUGH_NOISE), dtype=int))


def _has_gap(random: Floats, near: Floats) -> bool:
    return bool((random - near > ROUGH_NOISE * random).any())


def _is_settled(random: Floats, near: Floats, next_random: float) -> bool:
    """Tell whether no larger C could change the choice. Shares fall as C grows."""
    if len(random) < 2:
        return False
    is_halved = random[-1] <= random[0] / 2
    if not _has_gap(random, near):
        return bool(is_halved)
    gaps = (random - near)[1:]
    # A gap is at most the random share.
    is_out_of_reach = _ENOUGH * next_random < gaps.max()
    is_past_peak = is_halved and gaps[-1] < _PAST_PEAK * gaps.max()
    return bool(is_out_of_reach or is_past_peak)


def _choice(random: Floats, near: Floats) -> int:
    """Return the index of the chosen C. It is not 0, at which nothing moves."""
    if _has_gap(random, near):
        gaps = (random - near)[1:]
        return 1 + int(np.argmax(gaps >= min(_ENOUGH * gaps.max(), gaps.max())))
    # All pairs are alike, as with two samples. Let half of their difference match.
    return 1 + int(np.argmax(random[1:] <= max(random[0] / 2, random[-1])))


def search_C(
    read: Callable[..., Measures],
    weights: Floats,
    space: Space,
    p: float,
    n_beyond: int = 0,
) -> Evidence:
    """Choose C. `read(rows)` returns the samples in those rows.

    The evidence goes on for at least `n_beyond` doublings past the choice. Where no
    mass can move, the choice is that of `C="scale"`.
    """
    probes = draw_probes(read, weights)
    if len(probes.shapes) < 2:
        C = default_C(probes.shapes, space)
        return Evidence(np.array([C]), np.zeros(1), np.zeros(1), C)
    pairs = _Pairs(probes, space, p)
    if len(Cs := _doublings(probes.shapes, space)) == 0:
        C = default_C(probes.shapes, space)
        shares = [pairs.random_share(C)], [pairs.near_share(C, meets_more=True)]
        return Evidence(np.array([C]), np.array(shares[0]), np.array(shares[1]), C)
    random = np.zeros(0)
    near = np.zeros(0)
    with progress_bar("Choosing C", None, "value") as bar, inner_bars(False):
        for C in Cs.tolist():
            share = pairs.random_share(C)
            if _is_settled(random, near, share):
                break
            random = np.append(random, share)
            near = np.append(near, pairs.near_share(C, meets_more=True))
            bar.update()
        # The earlier values have not yet seen the later contenders.
        near[:-1] = [pairs.near_share(C) for C in Cs[: len(near) - 1].tolist()]
        chosen = _choice(random, near)
        for C in Cs[len(near) : chosen + 1 + n_beyond].tolist():
            random = np.append(random, pairs.random_share(C))
            near = np.append(near, pairs.near_share(C, meets_more=True))
    return Evidence(Cs[: len(near)], random, near, float(Cs[chosen]))


def auto_C(
    read: Callable[..., Measures], weights: Floats, space: Space, p: float
) -> float:
    """Return `C="auto"`. `read(rows)` returns the samples in those rows."""
    return search_C(read, weights, space, p).C
