import pytest

from sklearn_kr._neighbors import bounds, cells


@pytest.fixture
def all_bounds(monkeypatch):
    """Use every bound, although on inputs this small none would pay."""
    monkeypatch.setattr(bounds, "_AFFORDABLE", 1e9)


@pytest.fixture(params=["places", "coarse"])
def either_cells(request, monkeypatch, all_bounds):
    if request.param == "coarse":
        monkeypatch.setattr(cells, "_MOST_PLACES", 0)
        monkeypatch.setattr(cells, "_MOST_CELLS", 16)
