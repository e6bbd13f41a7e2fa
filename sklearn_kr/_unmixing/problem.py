"""One mixture, in units in which its mass and the penalty are both 1.

The unknowns are *shares*: the mass of each component in the weighted sum. The cost is
convex and piecewise linear in them. Any feasible potentials `(f, g)` give a *plane*
`<f, mixture> + sum_k share_k <g, component_k>` that lies nowhere above the cost, and
the optimal potentials of some shares give a plane that touches the cost there.
"""

from typing import NamedTuple

import numpy as np

from .._barycenter.problem import dot
from .._common.types import Floats
from .._geometry.space import Space
from .._measures.packed import Measures
from .._numerics.cost import CostFunction, clamp_reach
from .._numerics.tolerances import HUGE, NOISE, TINY
from .._transport.conversion import out_of_range
from .._transport.engine import Transport
from .._transport.pricing.search import c_transform
from .._transport.units import scale_by_power, span_between
from .library import Library

# Once the penalty is twice the cost of the longest move, scaling a weighted sum to the
# mixture's mass always lowers its cost. A larger C then changes nothing.
_HEADROOM = 2.25


class Plane(NamedTuple):
    """The function `offset + slopes @ shares`, which is nowhere above the cost."""

    offset: float
    slopes: Floats

    @property
    def bound(self) -> float:
        """A lower bound on the cost, whatever the shares.

        The difference in mass gives two more planes, `±(sum(shares) - 1) / 2`. The
        bound comes from averaging this plane with one of them, so that the least slope
        is 0.
        """
        least = self.slopes.min()
        return float((self.offset + least) / (1 + 2 * abs(least)))


class Problem:
    """A mixture of mass 1, with the best shares and the best lower bound so far."""

    def __init__(
        self, transport: Transport, library: Library, mixture: Measures
    ) -> None:
        self.space: Space = transport.space
        self.library, self.mixture, self.p = library, mixture, transport.p
        span = span_between(self.space, mixture, library.blend(np.ones(len(library))))
        self.reach = transport.C
        if not self.space.has_categories:
            self.reach = clamp_reach(transport.C, self.p, span, _HEADROOM)
        #: Whether C is so large that the best shares sum to 1.
        self.is_balanced = self.reach < transport.C
        self._transport = Transport(self.space, self.reach, self.p)
        self._penalty = float(scale_by_power(np.ones(1), self.reach, self.p)[0])
        if not TINY / NOISE < self._penalty < HUGE:
            raise out_of_range("cost of unmatched mass, C to the power p,")
        self.shares, self.cost, self.bound = np.zeros(len(library)), 0.5, 0.0
        #: The plane that gives the bound.
        self.plane = Plane(0.0, np.zeros(len(library)))
        if self.is_balanced:
            self.cost = np.inf  # The shares start at 0, but must sum to 1.

    def is_solved(self, tol: float) -> bool:
        """Tell whether the gap is within `tol` of the cost, or is only rounding."""
        return self.bound >= min((1 - tol) * self.cost, self.cost - NOISE)

    def raise_bound(self, plane: Plane) -> None:
        """Keep the bound of a plane if it is the best."""
        if plane.bound > self.bound:
            self.bound, self.plane = plane.bound, plane

    def _balanced(self, shares: Floats) -> Floats:
        """Scale the shares to a sum of 1, if that is sure to lower their cost."""
        if not self.is_balanced:
            return shares
        return shares / shares.sum() if shares.any() else shares + 1 / len(shares)

    def offer(self, shares: Floats) -> None:
        """Keep these shares if their exact cost is the least."""
        blend = self.library.blend(shares := self._balanced(shares))
        self._keep(shares, self._transport.costs(blend, self.mixture, 0, 0).item())

    def plane_of(self, f: Floats) -> Plane:
        """Return the highest plane with these potentials on the mixture."""
        library, g = self.library, np.zeros(len(self.library.locations))
        sites = library.locations[library.occupied]
        g[library.occupied] = self._largest_potentials(sites, f)
        return Plane(float(dot(f, self.mixture.masses)), library.shapes @ g)

    def plane_at(self, shares: Floats) -> Plane:
        """Offer these shares, and return a plane that touches the cost there."""
        library, blend = self.library, self.library.blend(shares)
        plan = self._transport.plan(self.mixture, blend, 0, 0)
        if not self.is_balanced:
            self._keep(shares, plan.sums.item())
        elif plan.sums.item() / self._penalty < self.cost:
            self.offer(shares)
        f, g = plan.f / self._penalty, np.zeros(len(library.locations))
        g[blend.sites] = plan.g / self._penalty
        # Where the sum has no mass, any smaller potential would make a weaker plane.
        empty = np.setdiff1d(library.occupied, blend.sites, assume_unique=True)
        if len(empty):
            g[empty] = self._largest_potentials(library.locations[empty], f)
        plane = Plane(float(dot(f, self.mixture.masses)), library.shapes @ g)
        self.raise_bound(plane)
        return plane

    def _keep(self, shares: Floats, cost: float) -> None:
        if cost / self._penalty < self.cost:
            self.shares, self.cost = shares, cost / self._penalty

    def _largest_potentials(self, locations: Floats, f: Floats) -> Floats:
        """Return the largest potentials that are feasible beside the mixture's `f`."""
        points = self.mixture.atoms(0)[0]
        order = self.space.spatial_order(points)
        cost = CostFunction(self.reach, self.p, self.reach)
        return c_transform(self.space, cost, locations, points[order], f[order])
