"""Solving two images from coarse to fine."""

import numpy as np

from ..._common.kernel import kernel
from ..._common.types import Floats, Ints
from ..._numerics.exact_mass import Masses
from ..simplex.basis import Basis, close_basis, new_basis, open_basis
from ..simplex.pivot import pivot_to_optimum
from ..simplex.regions import growing_regions
from ..simplex.strips import LANES, Strips, aligned_integers
from .network import (
    STRIPS_PER_SINK,
    STRIPS_PER_SOURCE,
    Images,
    list_windows,
    start_from_coarse,
)
from .pricing import Best, Costs, Pixels, axis_costs, find_best

# Images with no more pixels than this are not made coarser.
_COARSEST = 64

# The strips that are searched for each pivot. Those of a window are all good ones, so
# a longer search finds little more.
_BLOCK = 8

# With more sources than this, the first pivots go region by region.
_MANY_SOURCES = 2000

#: The coordinates of the rows, and those of the columns.
Axes = tuple[Floats, Floats]


@kernel
def _pixels(image: Masses) -> tuple[Ints, Ints, Masses, Ints, Masses]:
    """Return the fields of an image's `Pixels`, and the image half as fine."""
    height, width = image.shape
    rows, cols = np.empty(image.size, np.uint32), np.empty(image.size, np.uint32)
    masses = np.empty(image.size, np.complex128)
    before = np.zeros(image.size + 1, np.int64)
    halved = np.zeros(((height + 1) // 2, (width + 1) // 2), np.complex128)
    n = 0
    for row in range(height):
        for col in range(width):
            rows[n], cols[n], masses[n] = row, col, image[row, col]
            n += image[row, col] != 0
            before[row * width + col + 1] = n
            halved[row // 2, col // 2] += image[row, col]
    return rows[:n], cols[:n], masses[:n], before, halved


def _midpoints(axis: Floats) -> Floats:
    """Return the middle of each two places. A last, odd place stays where it is."""
    middles = axis[::2].copy()
    middles[: len(axis) // 2] += (axis[1::2] - axis[:-1:2]) / 2
    return middles


def _costs(starts: Axes, ends: Axes, scale: float, half_penalty: int) -> Costs:
    vertical = axis_costs(starts[0], ends[0], scale, 2 * half_penalty)
    return Costs(vertical, axis_costs(starts[1], ends[1], scale, 2 * half_penalty))


def _best(costs: Costs, offering: Pixels, potentials: Ints, asking: Pixels) -> Best:
    """Return the best arc of each `asking` atom, at the `offering` ones' potentials."""
    return Best(*find_best(costs, offering, potentials, asking))


def potentials_of(images: Images, basis: Basis) -> tuple[Ints, Ints]:
    """Return the integer potentials `f` of the sources and `g` of the sinks."""
    m = len(images.sinks.rows)
    root = m + len(images.sources.rows)
    at_root = basis.potential[root]
    return basis.potential[m:root] - at_root, at_root - basis.potential[:m]


def _optimise(images: Images, basis: Basis, of_sources: Best, f: Ints) -> None:
    """Pivot on the windows around the best arcs, until no arc is violated.

    `of_sources` and `f` are the best arcs and the potentials that place the first ones.
    """
    sources, sinks, costs, _ = images
    n = len(sources.rows)
    root = n + len(sinks.rows)
    room = STRIPS_PER_SOURCE * n + STRIPS_PER_SINK * len(sinks.rows)
    tails, heads, cells = np.empty((3, room), np.uint32)
    buffer = Strips(tails, heads, cells, aligned_integers(LANES * room))
    by_regions = n > _MANY_SOURCES
    while True:
        of_sinks = _best(costs, sources, f, sinks)
        count = list_windows(images, of_sources, of_sinks, buffer)
        network = Strips(tails[:count], heads[:count], cells[:count], buffer.costs)
        if by_regions:
            for region, n_nodes in growing_regions(basis, network, n, root):
                pivot_to_optimum(basis, region, n_nodes, _BLOCK)
        else:
            pivot_to_optimum(basis, network, root + 1, _BLOCK)
        by_regions = False
        f, g = potentials_of(images, basis)
        of_sources = _best(costs, sinks, g, sources)
        if (of_sources.prices >= f).all():
            return


def solve_images(
    first: Masses, second: Masses, axes: Axes, scale: float, half_penalty: int
) -> tuple[Images, Basis]:
    """Return two images that have mass, and a basis that is optimal for their costs.

    Those are `scale` times the squared gaps along the `axes`, rounded.
    """
    *of_first, coarse_first = _pixels(first)
    *of_second, coarse_second = _pixels(second)
    sources = Pixels(*of_first)
    sinks = Pixels(*of_second)
    costs = _costs(axes, axes, scale, half_penalty)
    images = Images(sources, sinks, costs, half_penalty)
    m = len(sinks.rows)
    root = m + len(sources.rows)
    basis = new_basis(root + 1)
    basis.flow[:m] = sinks.masses
    basis.flow[m:root] = sources.masses
    if first.size <= _COARSEST:
        open_basis(basis, root)
        close_basis(basis, m, root, half_penalty, 0)
        f, g = potentials_of(images, basis)
        _optimise(images, basis, _best(costs, sinks, g, sources), f)
        return images, basis
    middles = _midpoints(axes[0]), _midpoints(axes[1])
    coarse, solved = solve_images(
        coarse_first, coarse_second, middles, scale, half_penalty
    )
    across = _costs(middles, axes, scale, half_penalty)
    coarse_f, _ = potentials_of(coarse, solved)
    g = np.minimum(_best(across, coarse.sources, coarse_f, sinks).prices, half_penalty)
    of_sources = _best(costs, sinks, g, sources)
    f = np.minimum(of_sources.prices, half_penalty)
    start_from_coarse(images, basis, coarse, solved, f, g)
    _optimise(images, basis, of_sources, f)
    return images, basis
