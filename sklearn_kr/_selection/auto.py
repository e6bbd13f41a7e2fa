"""The value of `C="auto"`: the least C at which moving mass clearly helps.

At the spacing of the locations nothing moves. Doubling C from there lowers the
unmatched share, first by forgiving the small shifts between like features, and later
by matching unlike ones. The choice is where the first effect has set in. It needs only
a mean over pairs, at the values of C that are quickest to solve.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._common.execution import inner_bars, progress_bar
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._transport.engine import Transport
from .scale import default_C
from .unmatched import shuffled, some_pairs, unmatched_masses

#: The choice is the first C with at most this much of the share at the spacing.
CHOSEN_LEVEL = 0.85

# The pairs have about this many atoms a side in all, within these numbers of pairs. A
# large pair's share is itself a mean over many atoms, so it varies little.
_ATOMS, _LEAST_PAIRS, _MOST_PAIRS = 32_000, 3, 128


class _Evidence(NamedTuple):
    """The unmatched share at one C."""

    C: float
    share: float
    is_enough: bool


def probed_samples(n_samples: int) -> Ints:
    """Return the samples that the choice may depend on, in the order to pass them."""
    return shuffled(n_samples)[: _MOST_PAIRS + 1]


def _doublings(probes: Measures, space: Space, p: float) -> Iterator[_Evidence]:
    """Yield the evidence from the spacing to twice the diameter, if there is any."""
    filled = np.flatnonzero(probes.sizes)
    if len(filled) < 2:
        return
    n_pairs = int(_ATOMS / probes.sizes[filled].mean())
    n_pairs = min(max(n_pairs, _LEAST_PAIRS), _MOST_PAIRS)
    samples = probes.take(filled[: n_pairs + 1])
    rows, cols, _ = some_pairs(np.arange(len(samples)), n_pairs)
    locations = np.unique(samples.locations[samples.occupied_sites()], axis=0)
    C, diameter = space.median_spacing(locations), space.diameter(locations)
    first = None
    while 0 < C < 4 * diameter:
        transport = Transport(space, C, p)
        excess, matchable = unmatched_masses(transport, samples, rows, cols)
        share = float(excess.sum() / matchable.sum())
        if (first := first or share) == 0:
            return
        yield _Evidence(C, share, share <= CHOSEN_LEVEL * first or C >= 2 * diameter)
        C *= 2


def search_C(
    probes: Measures, space: Space, p: float, n_beyond: int = 0
) -> tuple[float, Floats, Floats]:
    """Return the choice, the values tried, and their unmatched shares.

    `probes` are the `probed_samples`. The search goes on for `n_beyond` more doublings.
    Where no two samples differ in shape, the choice is that of `C="scale"`.
    """
    doublings, seen = _doublings(probes, space, p), []
    with progress_bar("Choosing C", None, "value") as bar, inner_bars(False):
        for evidence in doublings:
            seen.append(evidence)
            bar.update()
            if evidence.is_enough:
                break
        chosen = seen[-1].C if seen else default_C(probes, space)
        seen += islice(doublings, n_beyond)
    Cs, shares, _ = np.array(seen or [_Evidence(chosen, 0.0, True)]).T
    return chosen, Cs, shares
