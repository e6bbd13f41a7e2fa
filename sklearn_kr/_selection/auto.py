"""The value of `C="auto"`: the least C at which moving mass clearly helps.

When C is the spacing of the locations, nothing moves. Doubling C from there lowers the
unmatched share in two ways: first by forgiving small shifts between like features, and
later by matching unlike features. We choose the C at which the first effect peaks, so
that the next doubling gains less.

If the two effects overlap, there is no peak. We then choose the C at which the share
has fallen enough: by a little if the samples overlap from the start, and by a third if
they are disjoint.

Both rules need only a mean over pairs, at the values of C that are quickest to solve.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from .._common.execution import inner_bars, progress_bar
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._transport.engine import Transport
from .scale import default_C
from .unmatched import shuffled, some_pairs, unmatched_masses

# Let `s` be the first unmatched share. A peak counts only once the share is below
# `_LEVEL * s`, since an earlier peak may be noise. Without a peak, a fall by
# `_FALL * s**2` is enough. These values were fitted to the labelled sets of the
# benchmarks.
_LEVEL, _FALL = 0.9, 1 / 3

# Enough pairs are taken to hold about `_ATOMS` atoms on each side, within the two
# limits. Large samples need few pairs, since the share of one pair is already a mean
# over many atoms.
_ATOMS, _LEAST_PAIRS, _MOST_PAIRS = 32_000, 3, 128


def probed_samples(n_samples: int) -> Ints:
    """Return the samples that the choice may depend on, in the order to pass them."""
    return shuffled(n_samples)[: _MOST_PAIRS + 1]


def _choice(shares: list[float]) -> int | None:
    """Return the index of the chosen C, or None if more doublings are needed."""
    first, falls = shares[0], -np.diff(shares[-3:])
    if len(falls) == 2 and falls[1] < falls[0] and shares[-2] <= _LEVEL * first:
        return len(shares) - 2
    return len(shares) - 1 if shares[-1] < first - _FALL * first**2 else None


def _paired(probes: Measures) -> tuple[Measures, int]:
    """Return the samples with mass that are compared, and the number of pairs."""
    filled = np.flatnonzero(probes.sizes)
    n_pairs = int(_ATOMS / probes.sizes[filled].mean()) if len(filled) else 0
    n_pairs = min(max(n_pairs, _LEAST_PAIRS), _MOST_PAIRS)
    return probes.take(filled[: n_pairs + 1]), n_pairs


def _share(samples: Measures, n_pairs: int, transport: Transport) -> float:
    """Return the unmatched share of some pairs, or 0 if there are none."""
    if len(samples) < 2:
        return 0.0
    rows, cols, _ = some_pairs(np.arange(len(samples)), n_pairs)
    excess, matchable = unmatched_masses(transport, samples, rows, cols)
    return float(excess.sum() / matchable.sum())


def _doublings(
    probes: Measures, space: Space, p: float
) -> Iterator[tuple[float, float]]:
    """Yield C and the unmatched share, from the spacing to twice the diameter."""
    samples, n_pairs = _paired(probes)
    if len(samples) < 2:
        return
    locations = np.unique(samples.locations[samples.occupied_sites()], axis=0)
    C, diameter = space.median_spacing(locations), space.diameter(locations)
    while 0 < C < 4 * diameter:
        yield C, _share(samples, n_pairs, Transport(space, C, p))
        C *= 2


def search_C(
    probes: Measures, space: Space, p: float, n_beyond: int = 0
) -> tuple[float, Floats, Floats]:
    """Return the choice, the values tried, and their unmatched shares.

    `probes` are the `probed_samples`. The search goes on for `n_beyond` more doublings.
    Where no two samples differ in shape, the choice is that of `C="scale"`.
    """
    doublings, seen, chosen = _doublings(probes, space, p), [], None
    with progress_bar("Choosing C", None, "value") as bar, inner_bars(False):
        for C, share in doublings:
            seen.append((C, share))
            bar.update()
            if seen[0][1] == 0 or (chosen := _choice([s for _, s in seen])) is not None:
                break
        if not seen or seen[0][1] == 0:
            C = default_C(probes, space)
            share = _share(*_paired(probes), Transport(space, C, p))
            return C, np.array([C]), np.array([share])
        chosen = len(seen) - 1 if chosen is None else chosen
        seen += islice(doublings, max(chosen + 1 + n_beyond - len(seen), 0))
    Cs, shares = np.array(seen).T
    return float(Cs[chosen]), Cs, shares


def auto_C(
    read: Callable[..., Measures], weights: Floats, space: Space, p: float
) -> float:
    """Return `C="auto"`. `read(rows)` returns the samples in those rows."""
    counted = np.flatnonzero(weights)
    return search_C(read(counted[probed_samples(len(counted))]), space, p)[0]
