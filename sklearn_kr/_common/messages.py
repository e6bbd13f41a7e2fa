"""Helpers for errors and warnings that are short, and point at the user's code."""

import sys
import warnings
from typing import Any

# The most characters that one value takes in a message.
_LONGEST = 60


def brief(value: Any) -> str:
    """Return the `repr` of a value if it is short, and otherwise a description."""
    if shape := hasattr(value, "__len__") and getattr(value, "shape", None):
        return f"<{type(value).__name__} of shape {shape}>"
    if callable(value) and hasattr(value, "__name__"):
        return str(value.__name__)
    text = " ".join(repr(value).splitlines())
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("sklearn"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
