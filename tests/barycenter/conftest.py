from functools import partial

import pytest

from sklearn_kr._barycenter import methods
from sklearn_kr._barycenter.fixed.solver import Toolbox, solve_fixed


@pytest.fixture
def give(monkeypatch):
    """Return a function that hands a solver its methods, in all public calls."""

    def give(solver, **given):
        monkeypatch.setattr(methods, solver.__name__, partial(solver, **given))

    return give


@pytest.fixture
def use(give):
    """Return a function that gives the fixed-support solver another toolbox."""
    return lambda **tools: give(solve_fixed, toolbox=Toolbox(**tools))
