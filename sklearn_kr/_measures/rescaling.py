"""Powers of masses, and masses as shares of their measure's total."""

import numpy as np

from .._common.types import Floats, Ints
from .finite import LARGEST_VALUE


def _divide_by(reduction: np.ufunc, masses: Floats, indptr: Ints) -> None:
    """Divide each measure's masses, in place, by their maximum or sum, if not 0."""
    sizes = np.diff(indptr)
    divisors = reduction.reduceat(masses, indptr[:-1][sizes > 0])
    masses /= np.repeat(np.where(divisors > 0, divisors, 1.0), sizes[sizes > 0])


def rescaled(masses: Floats, indptr: Ints, power: float, normalize: bool) -> Floats:
    """Return new masses, where measure `i` has `masses[indptr[i]:indptr[i + 1]]`."""
    result = np.array(masses)
    if power != 1:
        if normalize:
            # With a largest mass of 1, the powers neither overflow nor all vanish.
            _divide_by(np.maximum, result, indptr)
        with np.errstate(over="ignore"):
            np.power(result, power, out=result, where=masses > 0)
    if normalize:
        _divide_by(np.add, result, indptr)
    elif result.max(initial=0.0) > LARGEST_VALUE:
        raise ValueError(
            f"The mass {masses.max():g} to the power {power:g} is too large to compute "
            "with in float64. Use a smaller power, or normalize=True."
        )
    return result
