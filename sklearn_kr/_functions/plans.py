"""Transport plans as users get them: on their own bins, and as tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.arguments import check_choice, check_number
from .._common.memory import require_memory
from .._common.public import public
from .._common.types import Bools, Floats, Ints
from .._geometry.coordinates.geodesics import path_kind, points_between
from .._geometry.coordinates.norm import short_offsets
from .._measures.measure import Measure, as_columns
from .._measures.packed import Measures, group_sums, number_rows, offsets_of
from .._transport.engine import Transport
from .._transport.solver import Plan
from .._transport.units import scale_by_power
from .._validation.places import Places, axis_kinds
from .tables import place_columns

SIDES = ("mu", "nu")

# The bytes that a plan's dense arrays take for each bin or point of one measure.
_BYTES_PER_ROW = 32

_UNKNOWN_MEASURES = (
    "This KRPlan does not know its two measures and their space, because it was built "
    "by hand or stored by an earlier release. Compute it again with kr_plan."
)


class End(NamedTuple):
    """One of the two measures of a plan."""

    measure: Measures  # with a location for each of the places
    places: Places


class Story(NamedTuple):
    """What a plan knows beyond its public fields. It is stored as plain data."""

    places: tuple[Places, Places]
    masses: tuple[Floats, Floats]
    lengths: Floats | None  # the ground distance of each entry of `plan.tocoo()`
    periods: Floats  # of the coordinates
    categorical: Bools
    C: float
    p: float
    titles: tuple[str, str] = SIDES
    paths: str | None = ""  # their `path_kind`; empty if stored in format 3


@public
@dataclass(frozen=True, eq=False)
class KRPlan:
    """An optimal transport plan, with the potentials that prove it optimal.

    Rows follow the bins or points of `mu`, and columns those of `nu`. Bins of a `Grid`
    are numbered in C order. The cost is unique, but several plans may reach it, above
    all for `p=1` and on regular grids. This is one of them.

    Attributes
    ----------
    distance : float
        The KR distance.
    cost : float
        The optimal cost, `distance ** p`.
    plan : scipy.sparse.csr_array of shape (n, m)
        The mass moved from each point of `mu` to each point of `nu`.
    destroyed : ndarray of shape (n,)
        The mass of `mu` that is not moved.
    created : ndarray of shape (m,)
        The mass of `nu` that does not come from `mu`.
    potentials : tuple of two ndarrays, of shapes (n,) and (m,)
        The dual pair `(f, g)`, with `f, g <= C**p / 2`, `f[i] + g[j] <= d(i, j)**p`
        and `f @ mu + g @ nu == cost`. At a point without mass the potential is
        feasible, but not the largest feasible one.

    Examples
    --------
    >>> from sklearn_kr import kr_plan
    >>> result = kr_plan([3, 0], [0, 1], C=2)
    >>> result.cost, result.destroyed
    (5.0, array([2., 0.]))
    """

    distance: float
    cost: float
    plan: Any
    destroyed: Floats
    created: Floats
    potentials: tuple[Floats, Floats]

    def _story(self) -> Story | None:
        """Return what is known of the measures, or None if stored in format 1 or 2."""
        if (stored := vars(self).get("_story_")) is None:
            return None
        places = tuple(Places(**own) for own in stored["places"])
        return Story(**stored | {"places": places})

    def _is_charged(self, story: Story, carried: float) -> bool:
        """Tell whether `cost` includes the unmatched mass. Rounding is not charged."""
        if story.C == np.inf:
            return False
        unmatched = np.array(self.destroyed.sum() + self.created.sum())
        penalty = scale_by_power(unmatched / 2, story.C, story.p)
        return bool(self.cost - carried >= penalty / 2)

    def table(self, side: str = "mu") -> dict[Any, Any]:
        """Tell what happens at each bin or point of one of the two measures.

        Parameters
        ----------
        side : {"mu", "nu"}, default="mu"
            The measure that mass leaves, or the one at which it arrives. In a plan from
            `explain`, "mu" is the centre and "nu" is the sample.

        Returns
        -------
        dict of ndarray
            Columns for pandas or polars, with a row for each bin or point:

            - "label": the name of the bin, if the data or the support has names.
            - The coordinates, under their names, or else as "position" on a line and
              as "x0", "x1" and so on elsewhere. Bins without any have a number, "bin".
            - "mass": the mass there, which is "moved" plus "unmatched".
            - "moved": the mass that is matched with the other measure, even in place.
            - "shift": how far that mass goes on average, or 0 if there is none. On a
              line or circle it is the position in `nu` minus that in `mu`, on both
              sides. Elsewhere it is a ground distance.
            - "unmatched": the mass that is destroyed in `mu`, or created in `nu`.
            - "cost": that of the unmatched mass, plus half of that of each move. Over
              both sides, it sums to `cost`.

        Examples
        --------
        >>> from sklearn_kr import kr_plan
        >>> table = kr_plan([0, 3], [1, 0], C=2, support=[10, 11]).table()
        >>> {name: column[1].item() for name, column in table.items()}
        {'position': 11.0, 'mass': 3.0, 'moved': 1.0, 'shift': -1.0, 'unmatched': 2.0,
         'cost': 4.5}
        """
        k = SIDES.index(check_choice(side, "side", SIDES))
        if (story := self._story()) is None or story.lengths is None:
            raise ValueError(_UNKNOWN_MEASURES)
        moves, masses, places = self.plan.tocoo(), story.masses[k], story.places[k]
        starts, ends = (own.points for own in story.places)
        shifts = story.lengths
        if starts is not None and ends is not None and len(story.periods) == 1:
            offsets = short_offsets(starts[moves.row], ends[moves.col], story.periods)
            shifts = offsets[:, 0]
        moved, travel, carried = (
            group_sums(moves.coords[k], values, len(masses))
            for values in (
                moves.data,
                moves.data * shifts,
                (moves.data ** (1 / story.p) * story.lengths) ** story.p,
            )
        )
        unmatched = (self.destroyed, self.created)[k]
        penalties = np.zeros(len(masses))
        if self._is_charged(story, carried.sum()):
            penalties = scale_by_power(unmatched / 2, story.C, story.p)
        facts = {
            "mass": masses,
            "moved": moved,
            "shift": travel / np.where(moved > 0, moved, 1.0),
            "unmatched": unmatched,
            "cost": penalties + carried / 2,
        }
        where = place_columns(places, len(masses))
        return as_columns([*where, *facts.items()], kept=facts)

    def interpolate(self, t: float) -> Measure:
        """Return the measure a share `t` of the way from `mu` to `nu`.

        Matched mass moves along the ground metric's shortest path. Destroyed mass fades
        out, and created mass fades in. For `p=1`, or if all mass is matched, the result
        is `t * distance` from `mu`.

        Parameters
        ----------
        t : float
            The share of the way, from 0 to 1.

        Returns
        -------
        Measure
            A cloud with the names of the coordinates. On a circle, its points may lie
            outside the usual period.

        Examples
        --------
        >>> from sklearn_kr import kr_plan
        >>> kr_plan([3, 0, 0], [0, 0, 1], C=5).interpolate(0.25).table()
        {'x0': array([0. , 0.5]), 'mass': array([1.5, 1. ])}
        """
        if (t := check_number(t, "t")) > 1:
            raise ValueError(f"t must be from 0 to 1; got t={t:g}.")
        if (story := self._story()) is None or story.paths == "":
            raise ValueError(_UNKNOWN_MEASURES)
        mu, nu = story.places
        if mu.points is None or nu.points is None or story.paths is None:
            raise ValueError(
                "interpolate needs coordinates with known shortest paths, which a "
                "Tree, a DistanceMatrix and a callable ground_metric do not have."
            )
        # An empty cloud says nothing of the dimension.
        shape = -1, len(story.periods)
        starts = mu.points.reshape(shape)
        ends = nu.points.reshape(shape)
        moves = self.plan.tocoo()
        between = points_between(
            story.paths, starts[moves.row], ends[moves.col], story.periods, t
        )
        points = np.concatenate([between, starts, ends])
        masses = np.r_[moves.data, (1 - t) * self.destroyed, t * self.created]
        distinct, numbers = number_rows(points[masses > 0])
        sums = group_sums(numbers, masses[masses > 0], len(distinct))
        return Measure(distinct, sums)._named(mu.names or nu.names)


def _on_all_sites(measure: Measures, values: Floats, elsewhere: float = 0.0) -> Floats:
    spread = np.full(len(measure.locations), elsewhere)
    spread[measure.sites] = values
    return spread


def _split(joined: Plan, sizes: tuple[Ints, Ints]) -> list[Plan]:
    """Undo `join_plans`, given the numbers of atoms on either side."""
    firsts, seconds = map(offsets_of, sizes)
    order = np.lexsort((joined.targets, joined.sources))
    cuts = np.searchsorted(joined.sources[order], firsts)
    plans = []
    for k in range(len(firsts) - 1):
        own = order[cuts[k] : cuts[k + 1]]
        i, j = slice(*firsts[k : k + 2]), slice(*seconds[k : k + 2])
        moves = joined.sources[own] - i.start, joined.targets[own] - j.start
        rest = joined.destroyed[i], joined.created[j], joined.f[i], joined.g[j]
        plans.append(Plan(*moves, joined.masses[own], *rest, joined.sums[k]))
    return plans


def _to_plan(
    transport: Transport,
    found: Plan,
    mu: End,
    nu: End,
    ground: tuple[Any, Any],
    titles: Any,
) -> KRPlan:
    """Spread a plan between atoms over all bins or points."""
    X, Y = mu.measure, nu.measure
    plan = sparse.csr_array(
        (found.masses, (X.sites[found.sources], Y.sites[found.targets])),
        shape=(len(X.locations), len(Y.locations)),
    )
    # Give each site without mass a feasible potential: minus the largest potential of
    # the other measure.
    f = _on_all_sites(X, found.f, 0.0 - found.g.max(initial=0.0))
    g = _on_all_sites(Y, found.g, 0.0 - found.f.max(initial=0.0))
    result = KRPlan(
        distance=found.sums.item() ** (1 / transport.p),
        cost=found.sums.item(),
        plan=plan,
        destroyed=_on_all_sites(X, found.destroyed),
        created=_on_all_sites(Y, found.created),
        potentials=(f, g),
    )
    moves, lengths = plan.tocoo(), np.zeros(0)
    if moves.nnz:
        ends = X.locations[moves.row], Y.locations[moves.col]
        lengths = transport.space.paired_distances(*ends)
    # An empty cloud says nothing of the dimension.
    points = (mu if len(X.locations) else nu).places.points
    story = Story(
        (mu.places, nu.places),
        (_on_all_sites(X, X.masses), _on_all_sites(Y, Y.masses)),
        lengths,
        *axis_kinds(*ground, 0 if points is None else points.shape[1]),
        transport.C,
        transport.p,
        titles,
        path_kind(ground[1]),
    )
    places = [own._asdict() for own in story.places]
    vars(result)["_story_"] = story._asdict() | {"places": places}
    return result


def make_plans(
    transport: Transport,
    sources: Sequence[End],
    targets: Sequence[End],
    support: Any,
    ground_metric: Any,
    titles: tuple[str, str] = SIDES,
) -> list[KRPlan]:
    """Return an optimal plan from each of the `sources` to its target."""
    require_memory(
        _BYTES_PER_ROW
        * sum(len(end.measure.locations) for end in (*sources, *targets)),
        f"A list of {len(sources):,} plans",
        "Explain fewer samples at a time.",
    )
    X, Y = (
        Measures.concatenate([end.measure for end in ends])
        if len(ends) > 1
        else ends[0].measure
        for ends in (sources, targets)
    )
    joined = transport.plan(X, Y, *np.diag_indices(len(X)))
    return [
        _to_plan(transport, found, mu, nu, (support, ground_metric), titles)
        for found, mu, nu in zip(
            _split(joined, (X.sizes, Y.sizes)), sources, targets, strict=True
        )
    ]
