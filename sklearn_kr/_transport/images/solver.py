"""The solver for two images: what it takes on, and how accurate its result is."""

import math

import numpy as np

from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import is_euclidean
from ..._geometry.space import Space
from ..._measures.packed import Measures
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import split_both
from ..accuracy import resolves_masses
from ..places import find_places
from ..simplex.basis import Basis, read_plan, sum_up
from ..simplex.packing import cost_scale
from ..simplex.small_pairs import SMALL_PAIR, is_small
from ..solver import Pairs, Plan, Results, Solver
from .levels import Axes, potentials_of, solve_images
from .network import Images
from .pricing import MOST_PLACES

# Pricing takes longer for each pixel as images grow. Beyond this, a k-d tree wins.
_MOST_PIXELS = 2**14

# If C is less than this many pixels, listing all arcs is quicker.
_FEW_STEPS = 4

# But not on so few pixels, where its set-up counts for more.
_SMALL_IMAGE = 2**11

# So many consecutive bins show the size of a pixel.
_PROBED_BINS = 64


def may_be_images(space: Space, cost: CostFunction, X: Measures, Y: Measures) -> bool:
    """Tell whether `ImageSimplex` applies, and is worth trying on such measures."""
    is_large = len(X.sites) * len(Y.sites) > SMALL_PAIR * len(X) * len(Y)
    is_quadratic = cost.p == 2 and cost.unit == 1 and is_euclidean(space)
    is_planar = X.shared and X.locations.shape[1] == 2
    size = len(X.sites) / len(X)
    if not (is_large and is_quadratic and is_planar and size <= _MOST_PIXELS):
        return False
    if size <= _SMALL_IMAGE:
        return True
    bins = X.locations[:_PROBED_BINS]
    step = space.paired_distances(bins[:-1], bins[1:]).min()
    return bool(cost.reach >= _FEW_STEPS * step)


def _least_cost(axes: Axes, penalty: float) -> float:
    """Return the least cost of unit mass that is moved, destroyed or created."""
    gap = min((axis[1:] - axis[:-1]).min(initial=np.inf) for axis in axes)
    return min(float(gap) * float(gap), penalty / 2)


def _scale(least: float, penalty: float, n_nodes: int) -> float:
    """Return the factor that turns costs into integers.

    It makes an integer of the `least` cost, so that ties on an even grid stay ties.
    """
    scale = cost_scale(penalty, n_nodes)
    return math.floor(least * scale) / least if least * scale >= 1 else scale


def _rounding(images: Images, axes: Axes, scale: float, penalty: float) -> float:
    """Return the most by which the integer cost of a move differs from the true one.

    The penalty is rounded too, but that is only a change of C in its last digits.
    """
    error = 0.0
    for table, axis in zip(images.costs, axes, strict=True):
        squares = (axis[:, None] - axis) ** 2
        error += np.abs(table - squares * scale).max(where=squares < penalty, initial=0)
    return error / scale


def _tree_costs(basis: Basis, x: Floats, y: Floats, penalty: float) -> Floats:
    """Return the true cost of each node's arc."""
    root = len(x) + len(y)
    points = np.concatenate([y, x, x[:1]])
    gaps = points[:root] - points.take(basis.parent[:root], axis=0)
    squares = np.einsum("ij,ij->i", gaps, gaps)
    return np.where(basis.parent[:root] == root, penalty / 2, squares)


class ImageSimplex(Solver):
    """Solves pairs on a grid in the plane, for the Euclidean distance and p = 2."""

    #: A pair is declined if its grid has more than this many pixels for each atom.
    most_pixels_per_atom = 2.0

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the pairs one by one, but for those that `BatchSimplex` can guide."""
        results = Results(pairs, with_plans)
        is_guided = is_small(pairs, *pairs.sizes()) & bool(pairs.guess)
        for k in np.flatnonzero(~is_guided).tolist():
            if outcome := self._solve(*pairs.atoms(k)):
                results.put(k, *outcome)
        return results

    def _solve(
        self, x: Floats, a: Floats, y: Floats, b: Floats
    ) -> tuple[Plan, bool] | None:
        """Return a plan and whether it is accurate, or None if these are no images."""
        n, m = len(x), len(y)
        most_pixels = min(self.most_pixels_per_atom * (n + m), _MOST_PIXELS)
        places = find_places(x, y, most_pixels)
        if places is None or min(n, m) == 0 or max(places.shape) > MOST_PLACES:
            return None
        sides = places.nodes[:n], places.nodes[n:]
        if any((own[1:] <= own[:-1]).any() for own in sides):
            return None  # The atoms are not in the order of the rows.
        axes = places.axes[0], places.axes[1]
        penalty = self.cost.penalty
        least = _least_cost(axes, penalty)
        first, second = np.zeros((2, *places.shape), np.complex128)
        first.ravel()[sides[0]], second.ravel()[sides[1]] = split_both(a, b)
        scale = _scale(least, penalty, n + m + 1)
        images, basis = solve_images(
            first, second, axes, scale, round(penalty * scale / 2)
        )

        sums = np.empty(3)
        costs = _tree_costs(basis, x, y, penalty)
        # The plan found and an optimal one may each be priced wrongly.
        error = 2 * _rounding(images, axes, scale, penalty)
        is_accurate = sum_up(basis, costs, m, n + m, penalty, error, least, sums)
        masses = np.concatenate([a, b])
        is_whole = all(resolves_masses(sums, masses.sum(), n + m, masses.min()))
        f, g = potentials_of(images, basis)
        flows = basis.flow[: n + m]
        parents = basis.parent[: n + m].astype(np.int64)
        potentials = np.concatenate([-g, f]) / scale
        plan = read_plan(parents, flows.real + flows.imag, potentials, m, sums)
        return plan, is_accurate and is_whole

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.03 * (n + m) ** 1.4 + 0.5
