import pytest

from sklearn_kr._neighbors import cover


@pytest.fixture
def pruned(pin):
    """Never turn to the full matrix, although on inputs this small it is quicker."""
    pin(without=["matrix"])


@pytest.fixture
def all_bounds(pin):
    """Use every bound, although on inputs this small none would pay."""
    pin(without=["matrix", "budgets"])


@pytest.fixture(params=["locations", "coarse"])
def either_cells(request, monkeypatch, pin):
    """Use every bound, on either kind of cells. Return the methods left out."""
    without = frozenset({"matrix", "budgets"})
    if request.param == "coarse":
        without |= {"fine cells"}
        monkeypatch.setattr(cover, "_MOST_CELLS", 16)
    pin(without=without)
    return without
