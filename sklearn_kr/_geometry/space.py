"""What every ground space answers.

A new space needs only `distances`. Everything else has a default here that scans it
in blocks, in bounded memory and quadratic time; a space overrides what it can do
faster.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._common.cancellation import checkpoint
from .._common.messages import brief
from .._common.public import Immutable
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures, offsets_of
from .._numerics.tolerances import EPS

# Entries of one dense block of distances: 2 MiB, so that it stays in cache.
BLOCK_ENTRIES = 2**18

#: In `spatial_order`, each aligned run of this many locations is compact.
GROUP = 8

# Among more locations than this, the diameter is estimated from the outermost ones.
_EXACT_DIAMETER_SIZE = 2048

# Arcs that a search kernel lists before it returns to Python.
_ARCS_PER_CALL = 2**18

# Rows that stand for all when a count or a median is estimated.
_PROBE_SIZE = 256
_FEW_PROBES = 64
_CACHED_LOCATIONS = 2**14

# Computed coordinates may differ by this share of their size, and mean the same place.
_ROUNDING = 4 * EPS


class ArcList(NamedTuple):
    """Pairs of locations, by rows: `x[i]` with `y[heads[indptr[i]:indptr[i + 1]]]`."""

    indptr: Ints  # int64
    heads: Ints  # uint32, in no particular order
    distances: Floats

    @property
    def tails(self) -> Ints:
        """The row of each arc."""
        rows = np.arange(len(self.indptr) - 1, dtype=np.uint32)
        return np.repeat(rows, np.diff(self.indptr))


class ArcRows(NamedTuple):
    """The arcs of some consecutive rows, or a buffer in which a kernel lists them."""

    counts: Ints  # of each row's arcs
    heads: Ints
    distances: Floats


def join_arcs(parts: Iterable[ArcRows]) -> ArcList:
    """Join the arcs of consecutive blocks of rows."""
    blocks = list(parts)
    if not blocks:
        return ArcList(np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0))
    fields = zip(*blocks, strict=True)
    counts, heads, distances = map(np.concatenate, fields) if blocks[1:] else blocks[0]
    return ArcList(offsets_of(counts), heads.astype(np.uint32, copy=False), distances)


def select_arcs(block: Floats, chosen: Bools) -> ArcRows:
    """Return the chosen entries of a block of distances."""
    heads = np.broadcast_to(np.arange(block.shape[1], dtype=np.uint32), block.shape)
    return ArcRows(chosen.sum(axis=1), heads[chosen], block[chosen])


def run_search(
    search: Callable[..., int], n_rows: int, longest: int, squared: bool, *given: Any
) -> Iterator[ArcRows]:
    """Yield the arcs that a kernel lists, at most `longest` for each row.

    `search(*given, row, out)` lists rows from `row` on until the buffer `out` might
    overflow, and returns the next row. Its distances may be `squared`.
    """
    room, row = min(n_rows * longest, _ARCS_PER_CALL + longest), 0
    out = ArcRows(np.empty(n_rows, np.int64), np.empty(room, np.uint32), np.empty(room))
    while row < n_rows:
        checkpoint()
        stop = search(*given, row, out)
        found = slice(out.counts[row:stop].sum())
        distances = (np.sqrt if squared else np.copy)(out.distances[found])
        yield ArcRows(out.counts[row:stop], out.heads[found].copy(), distances)
        row = stop


def probe_rows(n: int, size: int = _PROBE_SIZE) -> Ints:
    """Return a fixed, evenly spread sample of `range(n)` that has no regular stride."""
    if n <= size:
        return np.arange(n)
    golden = (5**0.5 - 1) / 2
    return (np.arange(size) * golden % 1 * n).astype(np.int64)


class Space:
    """A ground space. Its methods take locations: C-contiguous `(n, d)` float64.

    It does not derive from `ABC`, which would make `isinstance` several times slower.
    """

    #: Whether the triangle inequality is known to hold. Shortcuts need it.
    is_metric = True

    #: Whether locations stand for coordinates, so that a `Measure` can hold them.
    has_coordinates = True

    #: Whether distances are a norm of the coordinates' differences, which may wrap.
    is_normed = False

    #: Whether locations are the nodes of a tree.
    is_tree = False

    #: Whether there are sets of locations between which no mass moves.
    has_categories = False

    @abstractmethod
    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances. The caller keeps it small."""

    def locate(self, points: Floats, name: str) -> Floats:
        """Check a user's coordinates and return them as new locations."""
        return np.array(points, order="C")

    def coordinates(self, locations: Floats) -> Floats:
        """Return locations as the user's coordinates: the inverse of `locate`."""
        return locations

    def categories(self, x: Floats) -> Ints:
        """Number the sets of locations between which no mass moves, from 0."""
        return np.zeros(len(x), dtype=np.int64)

    def offsets_from(self, origins: Floats, points: Floats) -> Floats:
        """Return each point as a vector from its origin: the logarithmic map.

        Like `displace`, it is for spaces that have coordinates.
        """
        return points - origins

    def displace(self, origins: Floats, offsets: Floats) -> Floats:
        """Return the points at these vectors from `origins`: the exponential map."""
        return origins + offsets

    def shifts_from(self, origins: Floats, points: Floats) -> Floats:
        """Do as `offsets_from`, in the units of the distances."""
        return self.offsets_from(origins, points)

    def shift(self, origins: Floats, shifts: Floats, longest: float) -> Floats:
        """Undo `shifts_from`, but move no point farther than `longest`."""
        excess = self.shift_lengths(shifts) / longest
        return self.displace(origins, shifts / np.maximum(excess, 1.0)[:, None])

    def shift_lengths(self, shifts: Floats) -> Floats:
        """Return how far each shift goes, without any wrapping."""
        return np.linalg.norm(shifts, axis=1)

    def rounding(self, x: Floats) -> Floats:
        """Return the distance from each location that may be mere rounding."""
        if not self.has_coordinates:
            return np.zeros(len(x))
        return _ROUNDING * np.abs(x).max(axis=1)

    def blocks(self, x: Floats, y: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield the distance matrix a few rows at a time."""
        height = max(1, BLOCK_ENTRIES // max(len(y), 1))
        for start in range(0, len(x), height):
            checkpoint()
            rows = slice(start, min(start + height, len(x)))
            empty = np.zeros((rows.stop - start, 0))
            yield rows, self.distances(x[rows], y) if len(y) else empty

    def paired_distances(self, x: Floats, y: Floats) -> Floats:
        """Return the distance from each `x[i]` to `y[i]`."""
        parts = [
            self.distances(x[start : start + 64], y[start : start + 64]).diagonal()
            for start in range(0, len(x), 64)
        ]
        return np.concatenate([np.zeros(0), *parts])

    def pairs_within(self, x: Floats, y: Floats, radius: float) -> ArcList:
        """Return the pairs that are closer than `radius`. See `estimate_pairs`."""
        return join_arcs(select_arcs(b, b < radius) for _, b in self.blocks(x, y))

    def ordered_pairs_within(self, x: Floats, y: Floats, radius: float) -> ArcList:
        """Return `pairs_within` for locations that are already in `spatial_order`."""
        return self.pairs_within(x, y, radius)

    def distance_blocks(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> Floats:
        """Return the flat distances from the atoms of `X[rows[k]]` to `Y[cols[k]]`.

        The matrices lie end to end. Equal `cols` should be next to each other.
        """
        runs = np.flatnonzero(np.diff(cols, prepend=-1, append=-1))
        parts = [np.zeros(0)]
        for first, end in pairwise(runs):
            own, y = X.take(rows[first:end]), Y.atoms(cols[first])[0]
            parts += [b.ravel() for _, b in self.blocks(own.locations[own.sites], y)]
        return np.concatenate(parts)

    def count_within(self, x: Floats, y: Floats, radius: float) -> Ints:
        """Return, for each `x[i]`, how many of `y` are closer than `radius`."""
        counts = np.zeros(len(x), dtype=np.int64)
        for rows, block in self.blocks(x, y):
            counts[rows] = (block < radius).sum(axis=1)
        return counts

    def estimate_pairs(self, x: Floats, y: Floats, radius: float) -> float:
        """Estimate quickly how many pairs `pairs_within` would return."""
        if len(x) == 0:
            return 0.0
        probes, count = x[probe_rows(len(x), _FEW_PROBES)], 0
        # A part of `y` stays in cache for all probes.
        for start in range(0, len(y), _CACHED_LOCATIONS):
            part = y[start : start + _CACHED_LOCATIONS]
            count += self.count_within(probes, part, radius).sum()
        return float(count / len(probes) * len(x))

    def spatial_order(self, x: Floats) -> Ints:
        """Return an order in which aligned runs of 4, 8, 16, ... rows are compact."""
        order, width = np.arange(len(x)), 1 << max(len(x) - 1, 0).bit_length()
        while width > GROUP:
            for start in range(0, len(x) - width // 2, width):
                checkpoint()
                run = order[start : start + width]
                # Sort between two far-apart members.
                points = x[run]
                one = self.distances(points[:1], points).argmax()
                from_one = self.distances(points[[one]], points)[0]
                from_other = self.distances(points[[from_one.argmax()]], points)[0]
                run[:] = run[np.argsort(from_one - from_other, kind="stable")]
            width //= 2
        return order

    def merge_runs(self, x: Floats, masses: Floats, starts: Ints) -> Floats:
        """Return one location to stand for each run of `x` that begins at `starts`.

        By default it is the heaviest location of the run, or the first of those if they
        tie.
        """
        lengths = np.diff(starts, append=len(x))
        heaviest = np.repeat(np.maximum.reduceat(masses, starts), lengths)
        tied = np.flatnonzero(masses == heaviest)
        return x[tied[np.searchsorted(tied, starts)]]

    def span(self, x: Floats, y: Floats) -> float:
        """Return an upper bound on the distance from any of `x` to any of `y`."""
        if self.is_metric:
            reaches = self.distances(x[:1], x).max(), self.distances(x[:1], y).max()
            return float(sum(reaches))
        return float(max(block.max() for _, block in self.blocks(x, y)))

    def diameter(self, x: Floats) -> float:
        """Return the largest distance within `x`; for thousands, a close estimate."""
        if len(x) > _EXACT_DIAMETER_SIZE:
            probes = x[probe_rows(len(x), _FEW_PROBES)]
            remoteness = np.zeros(len(x))
            for rows, block in self.blocks(x, probes):
                remoteness[rows] = block.max(axis=1)
            x = x[np.argsort(remoteness, kind="stable")[-_EXACT_DIAMETER_SIZE:]]
        return float(max((block.max() for _, block in self.blocks(x, x)), default=0.0))

    def median_spacing(self, x: Floats) -> float:
        """Return the median distance to the nearest other location, or 0 if none.

        Beyond a few hundred locations it is the median over a fixed sample. Locations
        that differ only by rounding count as one.
        """
        probes = x[probe_rows(len(x))]
        least = self.rounding(probes)[:, None]
        gaps = [
            np.where(block > least[rows], block, np.inf).min(axis=1)
            for rows, block in self.blocks(probes, x)
        ]
        median = float(np.median(np.concatenate(gaps))) if gaps else np.inf
        return median if np.isfinite(median) else 0.0


class Support(Immutable, ABC):
    """A public description of where the bins of histograms lie."""

    @property
    @abstractmethod
    def n_bins(self) -> int:
        """The number of bins."""

    @abstractmethod
    def _resolve(self, ground_metric: Any) -> tuple[Space, Floats]:
        """Return the ground space and a new array with the location of each bin."""

    def _refuse_ground_metric(self, ground_metric: Any) -> None:
        """Refuse a metric on coordinates for a support that has its own distances."""
        if not (isinstance(ground_metric, str) and ground_metric == "euclidean"):
            raise ValueError(
                f"ground_metric={brief(ground_metric)} applies to coordinates, but a "
                f"{type(self).__name__} has its own distances. Leave ground_metric out."
            )
