"""Checks of scalar arguments. Unlike `check_scalar`, they refuse NaN."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .messages import brief

RULES_FOR_C = ("auto", "scale")

# Arrays with units, known by a method or property, and the code that gives their values
# in one `unit`: pint; astropy and unyt; astropy's columns; quantities and neo.
_WITHOUT_UNITS = {
    "m_as": "{}.m_as(unit)",
    "to_value": "{}.to_value(unit)",
    "quantity": "{}.quantity.to_value(unit)",
    "rescale": "{}.rescale(unit).magnitude",
}


def refuse_units(value: Any, name: str) -> None:
    """Refuse a value that has physical units, which numpy would drop."""
    for mark, code in _WITHOUT_UNITS.items():
        is_bare_column = mark == "quantity" and getattr(value, "unit", None) is None
        if hasattr(type(value), mark) and not is_bare_column:
            raise ValueError(
                f"{name} has units, which would be lost. Choose one unit for C and all "
                f"positions, and one for all masses, and pass `{code.format(name)}`."
            )


def check_number(
    value: Any,
    name: str,
    *,
    low: float = 0.0,
    strict: bool = False,
    allow_inf: bool = False,
) -> float:
    """Return `value` as a float that is at least `low`, or above it if `strict`."""
    if type(value) not in (float, int):
        refuse_units(value, name)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
    # The abstract class comes last, since testing for it takes a microsecond.
    is_number = isinstance(value, (float, int, Real)) and not isinstance(value, bool)
    number = float(value) if is_number else math.nan
    is_above = number > low if strict else number >= low
    if is_above and (allow_inf or number < math.inf):
        return number
    wanted = f"{'greater than' if strict else 'at least'} {low:g}"
    if not is_number:
        raise ValueError(
            f"{name} must be a number {wanted}; got {name}={brief(value)}."
        )
    if not is_above:
        raise ValueError(f"{name} must be {wanted}; got {name}={number:g}.")
    raise ValueError(f"{name} must be finite and {wanted}; got {name}=inf.")


def check_count(value: Any, name: str, *, low: int = 1) -> int:
    """Return `value` as an integer that is at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(
            f"{name} must be an integer of at least {low}; got {name}={brief(value)}."
        )
    return int(value)


def check_flag(value: Any, name: str) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {name}={brief(value)}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {name}={brief(value)}.")
    return value


def check_C(C: Any) -> float:
    """Return the largest distance that mass may move: positive, possibly infinite."""
    if isinstance(C, str) and C in RULES_FOR_C:
        raise ValueError(
            f"C={C!r} is for estimators, which derive it from their training data. "
            "Give C as a number in the units of the ground distance, or select_C(X).C "
            "with the same p, support and ground_metric."
        )
    if isinstance(C, str) and C == "full":
        raise ValueError(
            "C='full' is only for KRBarycenter. To use its choice here, pass "
            "KRBarycenter(C='full').fit(X).C_, with the same p, support and "
            "ground_metric."
        )
    return check_number(C, "C", strict=True, allow_inf=True)


def check_C_or_rule(C: Any, rules: tuple[str, ...]) -> float | str:
    """Return an estimator's `C`: a number, or the name of one of its `rules`."""
    if isinstance(C, str) and C in rules:
        return C
    if isinstance(C, str) and C != "full":
        listed = ", ".join(map(repr, rules))
        raise ValueError(f"C must be {listed} or a number; got C={C!r}.")
    return check_C(C)


def check_p(p: Any) -> float:
    """Return the exponent of the ground distance."""
    return check_number(p, "p", low=1.0)


def check_n_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` as joblib takes it."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            "n_jobs must be None, a positive integer, or -1 for all cores; "
            f"got n_jobs={brief(n_jobs)}."
        )
    return int(n_jobs)


def check_verbose(verbose: Any) -> int:
    """Return the verbosity as an integer; booleans count."""
    is_flag = isinstance(verbose, bool | np.bool_)
    return check_count(int(verbose) if is_flag else verbose, "verbose", low=0)
