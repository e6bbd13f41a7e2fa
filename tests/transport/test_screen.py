"""Pricing through a matrix product, against all prices and against POT."""

from unittest.mock import Mock

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import Measure, kr_distance
from sklearn_kr._geometry.coordinates.metrics import coordinate_space
from sklearn_kr._geometry.space import GROUP, join_arcs
from sklearn_kr._numerics.cost import CostFunction
from sklearn_kr._transport.pricing import search
from sklearn_kr._transport.pricing.query import Query
from sklearn_kr._transport.pricing.screen import search_screened


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("p", [1, 2, 3.5])
@pytest.mark.parametrize("share", [0.02, 0.3, 1])
@pytest.mark.parametrize("offset", [0, 1e3, 1e7])
def test_the_screen_loses_no_group(metric, p, share, offset):
    """With an offset, float32 cannot tell the points of a cluster apart."""
    rng, space = np.random.default_rng(0), coordinate_space(metric)
    x, y = (
        space.locate(
            rng.normal(size=(n, 20)) + offset * rng.integers(2, size=(n, 1)), "x"
        )
        for n in (150, 203)
    )
    D = space.distances(x, y)
    cost = CostFunction(1.001 * np.quantile(D, share), p)
    typical = np.quantile(D, 0.01) ** p
    g = typical * rng.random(len(y))
    limits = np.where(rng.random(len(x)) < 0.5, np.inf, typical)
    arcs = join_arcs(search_screened(space, cost, Query(x, y, g, limits, 3)))
    prices = np.where(D < cost.reach, D**p - g, np.inf)
    by_group = np.minimum.reduceat(prices, np.arange(0, len(y), GROUP), axis=1)
    for i, row in enumerate(by_group):
        heads = arcs.heads[arcs.tails == i]
        groups = np.unique(heads // GROUP)
        expected = np.sort(row[row < limits[i]])[:3]
        assert_allclose(np.sort(row[groups]), expected, 1e-12)
        assert (
            len(heads)
            == np.isfinite(prices[i, np.isin(np.arange(203) // 8, groups)]).sum()
        )
    assert_allclose(arcs.distances, D[arcs.tails, arcs.heads], 1e-14)


@pytest.mark.parametrize("noise", [1, 1e-7])
@pytest.mark.parametrize(
    ("metric", "p"), [("euclidean", 2), ("euclidean", 1), ("cosine", 1)]
)
def test_large_clouds_in_many_dimensions_match_pot(monkeypatch, metric, p, noise):
    screen = Mock(wraps=search_screened)
    monkeypatch.setattr(search, "search_screened", screen)
    rng = np.random.default_rng(1)
    x = rng.normal(size=(730, 30))
    y = rng.permutation(x + noise * rng.normal(size=x.shape))
    if metric == "cosine":
        directions = (z / np.linalg.norm(z, axis=1, keepdims=True) for z in (x, y))
        costs = cdist(*directions, "sqeuclidean") / 2
    else:
        costs = cdist(x, y) ** p
    expected = ot.emd2(np.ones(730), np.ones(730), costs, numItermax=10**7)
    found = kr_distance(Measure(x), Measure(y), C=np.inf, p=p, ground_metric=metric)
    assert_allclose(found**p, expected, 1e-9)
    assert screen.called
