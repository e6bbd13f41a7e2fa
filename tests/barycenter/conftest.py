from functools import partial

import pytest

from sklearn_kr._barycenter import methods


@pytest.fixture
def give(monkeypatch):
    """Return a function that hands a solver its methods, in all public calls."""

    def give(solver, **given):
        monkeypatch.setattr(methods, solver.__name__, partial(solver, **given))

    return give
