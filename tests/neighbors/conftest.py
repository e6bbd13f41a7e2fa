import pytest

from sklearn_kr._neighbors import bounds, cover, search


@pytest.fixture
def pruned(monkeypatch):
    """Never turn to the full matrix, although on inputs this small it is quicker."""
    monkeypatch.setattr(search, "_may_pay", lambda *_: True)
    monkeypatch.setattr(search, "_LISTED", 0)
    monkeypatch.setattr(search, "_BOUND", 0)


@pytest.fixture
def all_bounds(monkeypatch, pruned):
    """Use every bound, although on inputs this small none would pay."""
    monkeypatch.setattr(bounds, "_AFFORDABLE", 1e9)


@pytest.fixture(params=["locations", "coarse"])
def either_cells(request, monkeypatch, all_bounds):
    if request.param == "coarse":
        monkeypatch.setattr(cover, "_MOST_LOCATIONS", 0)
        monkeypatch.setattr(cover, "_MOST_CELLS", 16)
