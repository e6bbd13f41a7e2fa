"""Helpers for errors and warnings that are short, and point at the user's code."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# The most characters that one value takes in a message.
_LONGEST = 60

#: Warnings, each as its text and its category. They are the keys of a dict, which keeps
#: their order and drops repeats.
Held = dict[tuple[str, type[Warning]], None]

_held: ContextVar[Held | None] = ContextVar("held warnings", default=None)

_first_row: ContextVar[int] = ContextVar("first row", default=0)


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
    if (held := _held.get()) is not None:
        held[message, category] = None
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("sklearn"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[Held]:
    """Collect this thread's warnings of `warn_caller`, to issue them somewhere else."""
    held: Held = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def rows_from(start: int) -> Iterator[None]:
    """Within the block, a part of the data is read that begins at this row."""
    token = _first_row.set(row_number(start))
    try:
        yield
    finally:
        _first_row.reset(token)


def row_number(row: int) -> int:
    """Return the number in the whole data of a row of the part that is being read."""
    return _first_row.get() + int(row)
