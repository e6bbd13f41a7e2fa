"""Approximate neighbours: a Euclidean index proposes them, and exact solves rank them.

The index holds the vectors of `smoothing.py`. The best radius of smoothing depends on
the data. It is near C for images, but far below C if C is large or there are many
dimensions. So a trial on a few thousand exact distances chooses the radius, and also
how much the total mass should count.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.neighbors import NearestNeighbors

from .._common.execution import inner_bars, progress_bar
from .._common.memory import require_memory
from .._common.types import Floats, Ints
from .._geometry.space import Space, probe_rows
from .._measures.packed import Measures, offsets_of, slices_by_load
from .._numerics.tolerances import ROUGH_NOISE
from .._transport.engine import Transport
from .._transport.units import check_totals
from .projection import faithful_axes
from .search import Neighbors
from .smoothing import place_anchors, smoothed_roots
from .tables import nearest_in

# The trial compares this many queries
_TRIAL_QUERIES = 20

# with this many samples,
_TRIAL_SAMPLES = 300

# and looks at this many neighbours of each query.
_TRIAL_NEIGHBORS = 5

# The trial halves the radius at most this many times.
_MOST_HALVINGS = 24

# It stops after this many halvings that gain nothing.
_PATIENCE = 2

# The trial tries these weights for the total mass. At a weight of 1, the totals of true
# neighbours differ by as much as the rest of their vectors do.
_MASS_WEIGHTS = (0.0, 0.5, 1.0, 2.0, 4.0)

# The axes on which vectors are projected are found from this many samples.
_SAMPLES_FOR_AXES = 2000

# Samples are smoothed in blocks of about this many atoms.
_BLOCK_ATOMS = 2**18

# The MiB for a block of distances between sparse vectors.
_SEARCH_MIB = 32

# A candidate's index, key and distance, and their copies while they are sorted.
_BYTES_PER_CANDIDATE = 64


class Index(NamedTuple):
    """The rule that turns samples into vectors, and the training samples' vectors.

    All fields are arrays or scalars, so that an estimator can store them.
    """

    anchors: Floats
    radius: float
    unit: float  # of mass
    mass_weight: float
    axes: Any  # a column for each, or None if the vectors stay sparse
    vectors: Any = None  # dense, or the three arrays of a CSR matrix


def _vectors(space: Space, index: Index, samples: Measures) -> Any:
    blocks = []
    for part in slices_by_load(samples.sizes + 1, _BLOCK_ATOMS):
        own = samples.take(np.arange(part.start, part.stop))
        roots = smoothed_roots(space, own, index.anchors, index.radius, index.unit)
        totals = index.mass_weight * own.totals[:, None] / index.unit
        if index.axes is None:
            blocks.append(
                sparse.hstack([roots, sparse.csr_array(totals)], format="csr")
            )
        else:
            blocks.append(np.hstack([roots @ index.axes, totals]))
    return np.vstack(blocks) if index.axes is not None else sparse.vstack(blocks, "csr")


def _trials(
    transport: Transport, samples: Measures, unit: float
) -> Iterator[tuple[float, float, float]]:
    """Yield a loss, a radius and a weight of the total mass, from wide to narrow.

    The loss is the mean logarithm of the ranks that the true neighbours get.
    """
    space, pool = (
        transport.space,
        samples.take(probe_rows(len(samples), _TRIAL_SAMPLES)),
    )
    queries = np.arange(min(_TRIAL_QUERIES, len(pool)))
    exact = transport.distance_matrix(pool.take(queries), pool)
    exact[queries, queries] = np.inf
    near = queries[:, None], np.argsort(exact, stable=True)[:, :_TRIAL_NEIGHBORS]
    gaps = np.abs(pool.totals[queries, None] - pool.totals) / unit
    gap = np.median(gaps[near])
    held = pool.locations[pool.occupied_sites()]
    widest = min(2 * transport.C, space.diameter(held[probe_rows(len(held))]) or 1.0)
    for radius in widest / 2.0 ** np.arange(_MOST_HALVINGS):
        anchors = place_anchors(space, pool, radius)
        roots = smoothed_roots(space, pool, anchors, radius, unit)
        squares = euclidean_distances(roots[queries], roots, squared=True)
        even = math.sqrt(np.median(squares[near])) / gap if gap > ROUGH_NOISE else 0.0
        losses = []
        for weight in even * np.array(_MASS_WEIGHTS):
            own = squares + (weight * gaps) ** 2
            ranks = (own[:, None, :] <= own[near][:, :, None]).sum(axis=2)
            losses.append((float(np.log(ranks).mean()), float(radius), float(weight)))
        yield min(losses)


def build_index(transport: Transport, samples: Measures) -> Index:
    """Choose the smoothing for these samples, and compute their vectors."""
    space, unit = transport.space, float(samples.totals.mean()) or 1.0
    tried: list[tuple[float, float, float]] = []
    with inner_bars(False):
        for trial in _trials(transport, samples, unit):
            tried.append(trial)
            best = int(np.argmin([loss for loss, _, _ in tried]))
            if len(tried) - best > _PATIENCE:
                break
    _, radius, weight = tried[best]
    index = Index(place_anchors(space, samples, radius), radius, unit, weight, None)
    some = samples.take(probe_rows(len(samples), _SAMPLES_FOR_AXES))
    roots = smoothed_roots(space, some, index.anchors, radius, unit)
    index = index._replace(axes=faithful_axes(roots))
    vectors = _vectors(space, index, samples)
    if index.axes is None:
        vectors = [vectors.data, vectors.indices, vectors.indptr]
    return index._replace(vectors=vectors)


def _propose(space: Space, index: Index, X: Measures | None, n_candidates: int) -> Ints:
    """Return the candidates of each query; by default, of each training sample."""
    known = index.vectors
    if index.axes is None:
        shape = len(known[2]) - 1, len(index.anchors) + 2
        known = sparse.csr_matrix(tuple(known), shape, copy=True)
    queries = known if X is None else _vectors(space, index, X)
    # For sparse rows, a matrix product visits only the pairs that share an anchor.
    options = {"enable_cython_pairwise_dist": index.axes is not None}
    with config_context(working_memory=_SEARCH_MIB, **options):
        search = NearestNeighbors(n_neighbors=n_candidates, algorithm="brute", n_jobs=1)
        found = search.fit(known).kneighbors(queries, return_distance=False)
    if X is None:
        # Others with the same vector must not crowd a sample out of its own row.
        missing = np.flatnonzero((found != np.arange(len(found))[:, None]).all(axis=1))
        found[missing, -1] = missing
    return np.sort(found, axis=1)


def approximate_neighbors(
    transport: Transport,
    X: Measures,
    Y: Measures,
    index: Index,
    n_candidates: int,
    k: int,
    radius: float = math.inf,
) -> Neighbors:
    """Do as `find_neighbors`, among `n_candidates <= len(Y)` for each of `X`."""
    check_totals(transport.C, X, Y)
    require_memory(
        _BYTES_PER_CANDIDATE * len(X) * n_candidates,
        f"A search of {len(X):,} samples with n_candidates={n_candidates}",
        "Lower n_candidates, or transform blocks of samples.",
    )
    with progress_bar("Candidates", len(X), "sample") as bar:
        found = _propose(transport.space, index, None if X is Y else X, n_candidates)
        bar.update(len(X))
    rows = np.arange(len(X))[:, None]
    if X is Y:
        # Two samples that propose each other are solved once.
        keys = np.maximum(rows, found) * len(Y) + np.minimum(rows, found)
        keys, places = np.unique(keys, return_inverse=True)
        later, earlier = np.divmod(keys, len(Y))
        values, apart = np.zeros(len(keys)), earlier != later
        values[apart] = transport.distances(X, X, earlier[apart], later[apart])
        distances = values[places].reshape(found.shape)
    else:
        # Pairs with the same second measure come together, which solvers gain from.
        distances = transport.distances(Y, X, found, rows).reshape(found.shape)
    counts, columns, nearest = nearest_in(distances, min(k, n_candidates), radius)
    return Neighbors(offsets_of(counts), found[rows.repeat(counts), columns], nearest)
