"""From the user's C to a tariff that float64 can solve, and back to results."""

import math

import numpy as np

from .._common.types import Bools, Floats
from .._geometry.space import Space, Tariff
from .._measures.packed import Measures
from .solver import MASS_ROUNDING, MAYBE_FREE, MOVED, TRANSPORT, UNMATCHED

# Costs stay in the user's units while the penalty lies between these powers of ten.
# Otherwise it is put at the upper one, which leaves most room for small costs.
_PENALTY_EXPONENTS = (-50, 140)

# Squared distances underflow below this.
_SMALLEST_REACH = 1e-140


# Unmatched mass can be rounding only if this much more mass really moves.
_MOVED_PER_ROUNDING = 1e9

# A mean cost this small is made of powers that have underflowed.
_UNDERFLOW = 1e-285

_TINY = np.finfo(np.float64).tiny


def _locations_in_use(measures: Measures) -> Floats:
    """Return the atoms' locations, or all there are if those are fewer."""
    if len(measures.sites) < len(measures.locations):
        return measures.locations.take(measures.sites, axis=0)
    return measures.locations


def make_tariff(space: Space, C: float, p: float, X: Measures, Y: Measures) -> Tariff:
    """Return the tariff whose optimal plans are those of `C` and `p`.

    Once C exceeds every distance, all the mass that can move does, and the plan no
    longer depends on C. So solvers see C clamped just above the largest distance.
    """
    reach = C
    if len(X.sites) and len(Y.sites):
        span = space.span(_locations_in_use(X), _locations_in_use(Y))
        reach = min(C, span * 1.125 ** (1 / p) if span > 0 else 1.0)
    elif math.isinf(C):
        reach = 1.0
    if reach < _SMALLEST_REACH:
        raise ValueError(
            f"C or the extent of the data is about {reach:g}, too small to compute "
            "with in float64. Rescale the coordinates and C."
        )
    return tariff_within(reach, p)


def tariff_within(reach: float, p: float) -> Tariff:
    """Return a tariff with this finite reach, in a unit that keeps costs in range."""
    low, high = _PENALTY_EXPONENTS
    if low <= p * math.log10(reach) <= high:
        return Tariff(reach, p)
    return Tariff(reach, p, reach / 10 ** (high / p))


def check_equal_masses(first: Floats, second: Floats) -> None:
    """Refuse `C=inf` unless the totals agree, pair by pair, to float32 rounding."""
    unequal = np.abs(first - second) > MAYBE_FREE * np.maximum(first, second)
    if unequal.any():
        k = np.argmax(unequal)
        raise ValueError(
            "C=inf is the Wasserstein distance, which needs equal total masses, but "
            f"two measures have {first[k]:.9g} and {second[k]:.9g}. Use a finite C, or "
            "normalise the measures."
        )


def charged_mass(totals: Floats, masses: Floats, C: float) -> Floats:
    """Return the unmatched mass that is paid for; `masses` sums both measures.

    Two normalised histograms rarely have exactly equal totals, and a huge C would
    magnify that last bit beyond the transport cost. So it is not charged.
    """
    unmatched = totals[:, UNMATCHED]
    if math.isinf(C):
        return np.zeros_like(unmatched)
    noise = np.minimum(MASS_ROUNDING * masses, totals[:, MOVED] / _MOVED_PER_ROUNDING)
    return np.where(unmatched <= noise, 0.0, unmatched)


def scale_by_power(amounts: Floats, length: float, p: float) -> Floats:
    """Return `amounts * length**p`, even where the power alone is out of range."""
    with np.errstate(all="ignore"):
        power = np.float64(length) ** p
        if _TINY <= power < np.inf:
            return amounts * power
        return np.where(amounts > 0, (amounts ** (1 / p) * length) ** p, 0.0)


def _in_range(values: Floats, totals: Floats, charged: Floats) -> Bools:
    is_zero = (totals[:, TRANSPORT] == 0) & (charged == 0)
    return is_zero | ((values >= _TINY) & (values < np.inf))


def _out_of_range(what: str) -> ValueError:
    return ValueError(
        f"The {what} is too large or too small for float64 (overflow or underflow). "
        "Rescale the masses, or the coordinates and C, or use a smaller p."
    )


def _raw_costs(totals: Floats, charged: Floats, tariff: Tariff, C: float) -> Floats:
    if ((totals[:, TRANSPORT] < _UNDERFLOW * totals[:, MOVED]) & (charged == 0)).any():
        raise ValueError(
            f"With p={tariff.p:g}, the costs d**p span more than float64 can hold "
            "(underflow). Use a smaller p, or a C nearer to the distances that mass "
            "moves."
        )
    moving = scale_by_power(totals[:, TRANSPORT], tariff.unit, tariff.p)
    with np.errstate(over="ignore"):
        return moving + scale_by_power(charged / 2, C, tariff.p)


def to_costs(totals: Floats, charged: Floats, tariff: Tariff, C: float) -> Floats:
    """Return `KR^p` in the user's units, summed from its non-negative terms."""
    costs = _raw_costs(totals, charged, tariff, C)
    if not _in_range(costs, totals, charged).all():
        raise _out_of_range("transport cost, the distance to the power p,")
    return costs


def to_distances(totals: Floats, charged: Floats, tariff: Tariff, C: float) -> Floats:
    """Return KR in the user's units, even where its p-th power is out of range."""
    p = tariff.p
    costs = _raw_costs(totals, charged, tariff, C)
    distances = costs ** (1 / p)
    extreme = ~_in_range(costs, totals, charged)
    if extreme.any():
        totals, charged = totals[extreme], charged[extreme]
        with np.errstate(all="ignore"):
            moving = totals[:, TRANSPORT] ** (1 / p) * tariff.unit
            staying = np.where(charged > 0, (charged / 2) ** (1 / p) * C, 0.0)
            larger = np.maximum(moving, staying)
            ratio = np.minimum(moving, staying) / larger
            distances[extreme] = larger * (1 + ratio**p) ** (1 / p)
        if not _in_range(distances[extreme], totals, charged).all():
            raise _out_of_range("distance")
    return distances


def restore_potentials(
    f: Floats, g: Floats, surplus: float, tariff: Tariff, C: float
) -> tuple[Floats, Floats]:
    """Return potentials for the user's C; `surplus` is the charged `M(mu) - M(nu)`."""
    if tariff.unit != 1:
        f, g = (
            np.sign(h) * scale_by_power(np.abs(h), tariff.unit, tariff.p)
            for h in (f, g)
        )
    if surplus != 0 and C > tariff.reach:
        # The heavier side, where mass is left over, takes the rest of the penalty.
        halves = [
            scale_by_power(np.array([0.5]), c, tariff.p)[0] for c in (C, tariff.reach)
        ]
        shift = math.copysign(halves[0] - halves[1], surplus)
        f, g = f + shift, g - shift
    if not (np.isfinite(f).all() and np.isfinite(g).all()):
        raise _out_of_range("largest potential")
    return f, g
