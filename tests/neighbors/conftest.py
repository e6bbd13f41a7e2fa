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
def either_cells(request, monkeypatch, all_bounds):
    if request.param == "coarse":
        monkeypatch.setattr(cover, "_MOST_LOCATIONS", 0)
        monkeypatch.setattr(cover, "_MOST_CELLS", 16)
