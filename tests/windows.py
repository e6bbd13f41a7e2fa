"""The integers of Windows, on any system: `pytest -p tests.windows`.

From numpy 2 on, only `RandomState` still returns C's `long`, which has 32 bits there.
"""

import numpy as np
import pytest


def _narrow(values):
    is_long = isinstance(values, np.ndarray) and values.dtype == np.int64
    return values.astype(np.int32) if is_long else values


class WindowsRandomState(np.random.RandomState):
    def randint(self, low, high=None, size=None, dtype=np.int32):
        drawn = super().randint(low, high, size, dtype)
        return int(drawn) if size is None and np.ndim(drawn) == 0 else drawn

    def permutation(self, x):
        drawn = super().permutation(x)
        return drawn if np.ndim(x) else _narrow(drawn)

    def choice(self, a, *arguments, **options):
        drawn = super().choice(a, *arguments, **options)
        return drawn if np.ndim(a) else _narrow(drawn)

    def poisson(self, *arguments, **options):
        return _narrow(super().poisson(*arguments, **options))

    def binomial(self, *arguments, **options):
        return _narrow(super().binomial(*arguments, **options))

    def multinomial(self, *arguments, **options):
        return _narrow(super().multinomial(*arguments, **options))


class _AnyRandomState(type):
    """Lets the states that were made earlier, or unpickled, pass `isinstance`."""

    def __instancecheck__(cls, value):
        return isinstance(value, WindowsRandomState.__base__)


class _Replacement(WindowsRandomState, metaclass=_AnyRandomState):
    pass


def as_on_windows(monkeypatch):
    """Make every new `RandomState`, and the global one, draw as on Windows."""
    monkeypatch.setattr(np.random, "RandomState", _Replacement)
    monkeypatch.setattr(np.random.mtrand, "_rand", _Replacement())


@pytest.fixture(autouse=True)
def _integers_of_windows(monkeypatch):
    as_on_windows(monkeypatch)
