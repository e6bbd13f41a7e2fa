"""What makes a class part of the public, storable interface."""

import linecache
import sys
from typing import Any, NoReturn, Self, TypeVar

import numpy as np

_Class = TypeVar("_Class", bound=type)


def public(cls: _Class) -> _Class:
    """Pickle a class as `sklearn_kr.<name>`, so that private modules may move."""
    home, first_line = cls.__module__, vars(cls).get("__firstlineno__")
    cls.__module__ = "sklearn_kr"
    offset = _lend_source(home, cls.__module__)
    if first_line is not None:  # from Python 3.13, `inspect` finds a class by this
        setattr(cls, "__firstlineno__", offset + first_line)  # noqa: B010
    return cls


def _lend_source(home: str, package: str) -> int:
    """Let `inspect.getsource` find the classes of `home`; return the lines' offset.

    It looks for a class in the lines that `linecache` holds for its `__module__`, the
    name that pickle writes too. So the lines of `home` are put after the package's.
    """
    lender, borrower = vars(sys.modules[home]), vars(sys.modules[package])
    own, lent = (
        linecache.getlines(module.get("__file__", ""), module)
        for module in (borrower, lender)
    )
    if own:
        # Without a time of modification, the entry is never taken for outdated.
        path = borrower["__file__"]
        linecache.cache[path] = (0, None, own + lent, path)
    return len(own)


def frozen_copy(array: Any) -> Any:
    """Copy an array into memory that cannot be made writable again."""
    array = np.asarray(array)
    return np.frombuffer(array.tobytes(), dtype=array.dtype).reshape(array.shape)


class Immutable:
    """A value that is compared by, and stored as, its constructor's arguments."""

    #: The names that labelled arguments gave to its bins or coordinates. They are
    #: stored beside the arguments, under this key, and play no part in equality.
    _names: tuple[Any, ...] = ()

    def _arguments(self) -> tuple[Any, ...]:
        """Return the positional arguments that build this object again."""
        raise NotImplementedError

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is immutable; build a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is immutable; build a new one.")

    def __reduce__(self) -> tuple[Any, ...]:
        kept = ("_names", "_order") if self._names else ()
        state = {key: vars(self)[key] for key in kept if key in vars(self)} or None
        return type(self), self._arguments(), state

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return all(map(np.array_equal, self._arguments(), other._arguments()))

    def __hash__(self) -> int:
        # Adding zero makes -0.0, which equals 0.0, hash like it.
        return hash(tuple((np.asarray(a) + 0).tobytes() for a in self._arguments()))
