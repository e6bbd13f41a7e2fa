"""Masses that add and subtract without rounding.

Solvers compare sums of many masses, where float64 would lose a small atom beside a
large one. So each mass is split into a coarse and a fine part, which are multiples of
two *quanta*. Sums of either part are exact, and together they hold about 100 bits of
the total. The two are one complex number, whose `+` and `-` act on both.
"""

import math
from typing import NamedTuple

import numpy as np

from .._common.kernel import lean_kernel, step
from .._common.types import Floats

Masses = np.ndarray[tuple[int, ...], np.dtype[np.complex128]]

#: The least positive float.
SUBNORMAL = 5e-324


class Quanta(NamedTuple):
    """Adding and subtracting `1.5 * 2^k` rounds to a multiple of `2^(k - 52)`."""

    coarse_shift: float
    fine_shift: float
    fine: float  # the fine quantum itself


#: The value of `quanta_for(3, 3)`. It suits masses that are scaled to a total below 1,
#: provided that each sum goes through `carried`.
UNIT_QUANTA = Quanta(1.5 * 2.0**3, 1.5 * 2.0**-46, 2.0**-98)


@step
def quanta_for(total: float, n_terms: int) -> Quanta:
    """Return quanta for which any signed sum of `n_terms` masses is exact.

    `total` is the sum of all those masses.
    """
    exponent = math.frexp(total)[1]
    fine = exponent - 102 + math.frexp(float(n_terms))[1]
    coarse_shift, fine_shift = math.ldexp(1.5, exponent + 1), math.ldexp(1.5, fine + 52)
    return Quanta(coarse_shift, fine_shift, max(math.ldexp(1.0, fine), SUBNORMAL))


@step
def mass_scale(total: float) -> float:
    """Return the power of two that brings `total` just below 1."""
    return math.ldexp(1.0, min(-math.frexp(total)[1], 1000))


@step
def split(mass: float, quanta: Quanta) -> complex:
    """Return a mass in two parts."""
    coarse = (mass + quanta.coarse_shift) - quanta.coarse_shift
    return complex(coarse, (mass - coarse + quanta.fine_shift) - quanta.fine_shift)


@step
def split_positive(mass: float, quanta: Quanta) -> complex:
    """Return a mass in two parts, and no less than one fine quantum."""
    return split(max(mass, quanta.fine), quanta)


@lean_kernel
def _split_each(masses: Floats, total: float, out: Masses) -> None:
    """Write to `out` the parts of positive `masses` that sum to `total`."""
    quanta = quanta_for(total, len(masses))
    for k in range(len(masses)):
        out[k] = split_positive(masses[k], quanta)


def split_both(a: Floats, b: Floats) -> tuple[Masses, Masses]:
    """Return the positive masses of two measures in parts that stay positive."""
    masses, parts = np.append(a, b), np.empty(len(a) + len(b), np.complex128)
    _split_each(masses, masses.sum(), parts)
    return parts[: len(a)], parts[len(a) :]


@step
def lost_by(mass: float, parts: complex) -> float:
    """Return how much of a mass was lost when it was split into these parts."""
    return abs((mass - parts.real) - parts.imag)


@step
def carried(mass: complex) -> complex:
    """Move what has built up in the fine part of a mass to its coarse part.

    The mass must be in `UNIT_QUANTA`. Further sums with it are then exact again.
    """
    carry = (mass.imag + UNIT_QUANTA.coarse_shift) - UNIT_QUANTA.coarse_shift
    return complex(mass.real + carry, mass.imag - carry)


@step
def value(mass: complex) -> float:
    """Return the nearest float, which has the right sign."""
    return mass.real + mass.imag


@step
def lesser(first: complex, second: complex) -> complex:
    """Return the smaller mass."""
    return second if value(second - first) < 0 else first


@step
def greater(first: complex, second: complex) -> complex:
    """Return the larger mass."""
    return second if value(second - first) > 0 else first
