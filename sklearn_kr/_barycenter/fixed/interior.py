"""A primal-dual interior point method for a `JointNetwork`.

Every flow and mass `x`, and its reduced cost `s`, stay positive while Newton steps
drive the products `x * s` to zero and the constraints to hold. A predictor shows how
far the products could fall, and a corrector with the same factors aims there (Mehrotra
1992). A second corrector pulls back the products that would cut the step short (Gondzio
1996).

The number of steps hardly depends on how far mass has to be passed along, nor on the
scale of the masses. Those are what make a first-order iteration crawl.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel
from ..._common.types import Floats, Ints
from ..._numerics.cholesky import Cholesky
from ..problem import dot
from .network import JointNetwork, elimination_order

# A step goes this share of the way to the nearest bound.
_STEP_SHARE = 0.95

# A step shorter than this gets the second corrector, which aims at one this much longer
# and keeps the products within this factor of their target.
_LONG_STEP = 0.8
_LENGTHENING = 0.3
_SPREAD = 10.0


class Point(NamedTuple):
    """A primal and dual point of a network, or a change of one."""

    x: Floats  # the flows, then the masses
    s: Floats  # their reduced costs
    potentials: Floats  # of the nodes


class _Unknowns(NamedTuple):
    """A network with its nodes and masses numbered as unknowns; the ground is last."""

    tails: Ints
    heads: Ints
    costs: Floats
    supplies: Floats  # of each unknown
    masses: Ints  # the unknown of each mass
    fed: Ints  # the nodes that a mass feeds
    feeders: Ints  # and the number of that mass among `x`


class _System(NamedTuple):
    """The Newton system at a point, with an entry for each of `x`."""

    conductances: Floats  # x / s
    errors: Floats  # the true reduced costs, less `s`
    targets: Floats  # for the products


@lean_kernel
def _linearise(
    graph: _Unknowns, point: Point, system: _System, diagonal: Floats, entries: Floats
) -> None:
    """Fill in the system at `point`, and its matrix; `diagonal` starts at zero.

    `entries` has one for each arc between nodes, and then one for each fed node.
    """
    (x, s, potentials), (conductances, errors, _) = point, system
    for k in range(len(x)):
        conductances[k], errors[k] = x[k] / s[k], graph.costs[k] - s[k]
    for k in range(len(graph.tails)):
        errors[k] -= potentials[graph.tails[k]] - potentials[graph.heads[k]]
        diagonal[graph.tails[k]] += conductances[k]
        diagonal[graph.heads[k]] += conductances[k]
    for k in range(len(graph.fed)):
        errors[graph.feeders[k]] += potentials[graph.fed[k]]
    for k in range(len(graph.masses)):
        diagonal[graph.masses[k]] = -1 / conductances[len(graph.tails) + k]
    for k in range(len(entries) - len(graph.fed)):
        entries[k] = -conductances[k]


@lean_kernel
def _begin_direction(
    graph: _Unknowns, point: Point, system: _System, out: Point
) -> None:
    """Write the step at fixed potentials, and as its potentials the right-hand side."""
    x, s, _ = point
    dx, _, sides = out
    for k in range(len(x)):
        dx[k] = (system.targets[k] - x[k] * system.errors[k]) / s[k] - x[k]
    for node in range(len(sides)):
        sides[node] = graph.supplies[node]
    for k in range(len(graph.fed)):
        sides[graph.fed[k]] += x[graph.feeders[k]]
    for k in range(len(graph.tails)):
        sides[graph.tails[k]] -= x[k] + dx[k]
        sides[graph.heads[k]] += x[k] + dx[k]
    for k in range(len(graph.tails), len(x)):
        sides[graph.masses[k - len(graph.tails)]] = -dx[k] / system.conductances[k]


@lean_kernel
def _finish_direction(
    graph: _Unknowns, point: Point, system: _System, out: Point
) -> tuple[float, float]:
    """Complete a step from its solved potentials; return how far `x` and `s` can go."""
    (x, s, _), (dx, ds, change) = point, out
    change[-1] = 0.0
    for k in range(len(graph.tails)):
        drop = change[graph.tails[k]] - change[graph.heads[k]]
        dx[k], ds[k] = dx[k] + system.conductances[k] * drop, system.errors[k] - drop
    for k in range(len(graph.tails), len(x)):
        dx[k], ds[k] = change[graph.masses[k - len(graph.tails)]], system.errors[k]
    for k in range(len(graph.fed)):
        ds[graph.feeders[k]] += change[graph.fed[k]]
    primal = dual = 1 / _STEP_SHARE
    for k in range(len(x)):
        if x[k] + primal * dx[k] < 0:
            primal = -x[k] / dx[k]
        if s[k] + dual * ds[k] < 0:
            dual = -s[k] / ds[k]
    return primal, dual


@lean_kernel
def _recenter(
    point: Point, step: Point, primal: float, dual: float, aim: float, system: _System
) -> None:
    """Correct the targets of the products that so long a step leave off the `aim`."""
    low, high = aim / _SPREAD, aim * _SPREAD
    for k in range(len(point.x)):
        product = (point.x[k] + primal * step.x[k]) * (point.s[k] + dual * step.s[k])
        system.targets[k] += max(min(max(product, low), high) - product, -high)


def interior_start(
    network: JointNetwork, x: Floats, potentials: Floats, doubt: float
) -> Point:
    """Move a guess inside, so that reduced costs below `doubt` can still vanish."""
    fed, grounded = network.feeders >= 0, np.append(potentials, 0.0)
    n_masses = len(network.costs) - len(network.tails)
    s = network.costs + np.append(
        grounded[network.heads] - grounded[network.tails],
        np.bincount(network.feeders[fed], potentials[fed], n_masses),
    )
    s = np.maximum(s, 0.0) + doubt
    typical = -network.supplies.sum() / np.count_nonzero(network.supplies)
    return Point((x + typical) * (doubt / s), s, potentials)


class InteriorPoint:
    """A point of a network on its way to the optimum.

    Nothing dear is done before the first `step`, whose cost `cholesky` tells. The
    start's arrays are written to.
    """

    def __init__(self, network: JointNetwork, start: Point) -> None:
        order, groups = elimination_order(network)
        n_nodes, n_arcs = len(network.supplies), len(network.tails)
        unknowns = np.full(len(order) + 1, len(order), np.uint32)
        unknowns[order] = np.arange(len(order))
        self._nodes, fed = unknowns[:n_nodes], np.flatnonzero(network.feeders >= 0)
        supplies, potentials = np.zeros((2, len(unknowns)))
        supplies[self._nodes] = network.supplies
        potentials[self._nodes] = start.potentials
        self._graph = graph = _Unknowns(
            unknowns[network.tails],
            unknowns[network.heads],
            network.costs,
            supplies,
            unknowns[n_nodes:-1],
            unknowns[fed],
            (n_arcs + network.feeders[fed]).astype(np.uint32),
        )
        inner = slice(len(network.holders))
        self.cholesky = Cholesky(
            groups,
            np.append(graph.tails[inner], graph.fed),
            np.append(graph.heads[inner], graph.masses[network.feeders[fed]]),
        )
        self._entries = np.full(inner.stop + len(fed), -1.0)
        self._point = start._replace(potentials=potentials)
        self._steps = [Point._make(map(np.empty_like, self._point)) for _ in range(2)]
        self._system = _System._make(np.empty((3, len(start.x))))
        #: The share of the start's errors in the constraints that is still there.
        self.infeasibility = 1.0

    def solution(self) -> tuple[Floats, Floats]:
        """Return a copy of `x` and of the nodes' potentials."""
        return self._point.x.copy(), self._point.potentials[self._nodes]

    def values(self) -> tuple[float, float, float]:
        """Return the primal and dual objectives, and the sum of the products."""
        (x, s, potentials), graph = self._point, self._graph
        return dot(graph.costs, x), dot(graph.supplies, potentials), dot(x, s)

    def _direction(self, out: Point) -> tuple[float, float]:
        """Write the Newton step to the targets; return how far it can be followed."""
        _begin_direction(self._graph, self._point, self._system, out)
        self.cholesky.solve(out.potentials)
        return _finish_direction(self._graph, self._point, self._system, out)

    def step(self) -> None:
        """Move closer to the optimum."""
        point, system, (step, trial) = self._point, self._system, self._steps
        diagonal, (x, s, _) = trial.potentials, point
        diagonal.fill(0.0)
        _linearise(self._graph, point, system, diagonal, self._entries)
        self.cholesky.factor(diagonal[:-1], self._entries)

        system.targets.fill(0.0)
        primal, dual = (min(length, 1.0) for length in self._direction(step))
        gap = dot(x, s)
        left = gap + primal * dot(step.x, s) + dual * dot(x, step.s)
        left += primal * dual * dot(step.x, step.s)
        aim = max(left / gap, 0.0) ** 3 * gap / len(x)
        np.subtract(aim, np.multiply(step.x, step.s, out=trial.x), out=system.targets)
        lengths = self._direction(step)
        if min(lengths) < _LONG_STEP:
            longer = [min(length + _LENGTHENING, 1.0) for length in lengths]
            _recenter(point, step, *longer, aim, system)
            if sum(corrected := self._direction(trial)) > sum(lengths):
                step, lengths = trial, corrected
        self.infeasibility *= 1 - _STEP_SHARE * min(*lengths, 1.0)
        for values, change, length in zip(
            point, step, (*lengths, lengths[1]), strict=True
        ):
            change *= _STEP_SHARE * length
            values += change
