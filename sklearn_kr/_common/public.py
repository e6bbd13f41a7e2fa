"""What makes a class part of the public, storable interface."""

import sys
from typing import Any, NoReturn, Self, TypeVar

import numpy as np

_Class = TypeVar("_Class", bound=type)


def public(cls: _Class) -> _Class:
    """Pickle instances by their class's public name, so that private modules may move.

    Pickle would name the class by its `__module__`, which has to stay true for
    `inspect`. So an instance is stored as a call of `sklearn_kr._restore` instead.
    """

    def __reduce_ex__(self: Any, protocol: int) -> Any:
        build, arguments, *rest = super(cls, self).__reduce_ex__(max(protocol, 2))  # type: ignore[arg-type]
        if type(self) is not cls:
            return build, arguments, *rest
        given = (arguments,) if build is cls else ()
        return sys.modules["sklearn_kr"]._restore, (cls.__name__, *given), *rest

    cls.__reduce_ex__ = __reduce_ex__  # type: ignore[assignment,method-assign]
    return cls


def frozen_copy(array: Any) -> Any:
    """Copy an array into memory that cannot be made writable again."""
    array = np.asarray(array)
    return np.frombuffer(array.tobytes(), dtype=array.dtype).reshape(array.shape)


class Immutable:
    """A value that is compared by, and stored as, its constructor's arguments."""

    #: The names of the bins or coordinates, if the arguments had labels. They are
    #: stored beside the arguments, and play no part in equality.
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
