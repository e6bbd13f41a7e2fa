"""What follows from an estimator's fitted state, kept so that no call builds it again.

It is kept outside the estimator, whose own state is plain data that only `fit` writes.
So it is never stored, and an estimator that was loaded derives it on first use.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

_Value = TypeVar("_Value")


class _Entry(NamedTuple):
    sources: tuple[Any, ...]
    value: Any


_ENTRIES: WeakKeyDictionary[Any, dict[str, _Entry]] = WeakKeyDictionary()


def derived(
    estimator: Any, name: str, derive: Callable[[], _Value], *sources: Any
) -> _Value:
    """Return `derive()`, from an earlier call if it had the very same `sources`.

    The sources are the fitted attributes that `derive` reads. The result must not refer
    to the estimator, and threads share it. Threads that race each derive their own.
    """
    entries = _ENTRIES.setdefault(estimator, {})
    entry = entries.get(name)
    if entry is None or not all(map(operator.is_, entry.sources, sources)):
        entry = entries[name] = _Entry(sources, derive())
    value: _Value = entry.value
    return value


def hand_over(draft: Any, estimator: Any) -> None:
    """Replace what was derived for an estimator by what its finished draft has."""
    _ENTRIES[estimator] = _ENTRIES.pop(draft, {})
