import pytest

from sklearn_kr._neighbors import bounds, cover


@pytest.fixture
def all_bounds(monkeypatch):
    """Use every bound, although on inputs this small none would pay."""
    monkeypatch.setattr(bounds, "_AFFORDABLE", 1e9)


@pytest.fixture(params=["locations", "coarse"])
def either_cells(request, monkeypatch, all_bounds):
    if request.param == "coarse":
        monkeypatch.setattr(cover, "_MOST_LOCATIONS", 0)
        monkeypatch.setattr(cover, "_MOST_CELLS", 16)
