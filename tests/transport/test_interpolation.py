import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import Axes, Grid, KRKMeans, Measure, Tree, kr_distance, kr_plan

METRICS = [
    "euclidean",
    "cityblock",
    "chebyshev",
    "haversine",
    Axes(scale=[1, 3], period=[None, 2]),
]


@pytest.mark.parametrize(("C", "p"), [(0.8, 1), (np.inf, 1), (np.inf, 2), (np.inf, 3)])
@pytest.mark.parametrize("metric", METRICS, ids=str)
def test_the_path_is_a_geodesic(metric, C, p):
    rng = np.random.default_rng(0)
    mu, nu = (
        Measure(
            rng.uniform([-1.5, -3], [1.5, 3], (n, 2)),
            rng.dirichlet(np.ones(n)) * (1 if C == np.inf else n),
        )
        for n in (20, 30)
    )
    given = {"C": C, "p": p, "ground_metric": metric}
    plan = pickle.loads(pickle.dumps(kr_plan(mu, nu, **given)))
    path = {0: mu, 0.2: plan.interpolate(0.2), 0.7: plan.interpolate(0.7), 1: nu}
    for s, t in [(0, 0.2), (0.2, 0.7), (0.7, 1)]:
        found = kr_distance(path[s], path[t], **given)
        assert found == pytest.approx((t - s) * plan.distance, rel=1e-8)


@pytest.mark.parametrize("metric", [*METRICS, "cosine"], ids=str)
def test_the_ends_are_the_two_measures(metric):
    rng = np.random.default_rng(1)
    ends = [Measure(np.sort(rng.random((n, 2)), axis=0), rng.random(n)) for n in (5, 8)]
    plan = kr_plan(*ends, C=0.3, ground_metric=metric)
    for t, end in enumerate(ends):
        assert_allclose(plan.interpolate(t).points, end.points, 0)
        assert_allclose(plan.interpolate(t).masses, end.masses)


@pytest.mark.parametrize("degrees", [0, 90, 170, 180])
def test_directions_turn_at_an_even_pace(degrees):
    angle = np.radians(degrees)
    nu = Measure([[3 * np.cos(angle), 0, 3 * np.sin(angle)]])
    plan = kr_plan(Measure([[1, 0, 0]]), nu, C=9, ground_metric="cosine")
    [point] = plan.interpolate(0.25).points
    assert np.linalg.norm(point) == pytest.approx(1.5)
    assert point[0] / 1.5 == pytest.approx(np.cos(angle / 4))
    assert point @ nu.points[0] / 4.5 == pytest.approx(np.cos(3 * angle / 4))


def test_mass_fades_between_categories():
    axes = Axes(categorical=[False, True])
    mu = Measure(pd.DataFrame({"time": [0, 0], "neuron": [1, 2]}))
    nu = Measure(pd.DataFrame({"time": [4, 0], "neuron": [1, 3]}))
    table = kr_plan(mu, nu, C=9, ground_metric=axes).interpolate(0.25).table()
    assert list(table) == ["time", "neuron", "mass"]
    assert sorted(zip(*table.values(), strict=True)) == [
        (0, 2, 0.75),
        (0, 3, 0.25),
        (1, 1, 1),
    ]


def test_a_periodic_grid_goes_the_short_way():
    grid = Grid(8, spacing=3, periodic=True)
    plan = kr_plan(np.eye(8)[7], np.eye(8)[1], C=99, support=grid)
    assert plan.interpolate(0.75) == Measure([1.5])


def test_an_empty_measure_only_fades():
    empty, point = Measure([]), Measure([[1, 2]], [4])
    assert kr_plan(empty, point, C=1).interpolate(0.25) == Measure([[1, 2]], [1])
    assert kr_plan(point, empty, C=1).interpolate(1).mass == 0
    assert kr_plan(empty, empty, C=1).interpolate(0.5).mass == 0


def test_an_explanation_interpolates():
    model = KRKMeans(1, C=9).fit([[1, 0, 0]])
    assert model.explain([[0, 0, 1]])[0].interpolate(0.5) == Measure([1])


@pytest.mark.parametrize(
    "given", [{"support": Tree([2, 2, -1], [1, 1, 0])}, {"ground_metric": cdist}]
)
def test_a_space_without_paths_is_refused(given):
    with pytest.raises(ValueError, match="shortest paths"):
        kr_plan([1, 0], [0, 1], C=5, **given).interpolate(0.5)


@pytest.mark.parametrize("t", [-0.1, 1.5, np.nan])
def test_t_is_checked(t):
    with pytest.raises(ValueError, match=r"^t "):
        kr_plan([1, 0], [0, 1], C=5).interpolate(t)
