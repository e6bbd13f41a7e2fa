"""The weights against one plain linear programme."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

import sklearn_kr as kr
from sklearn_kr._transport.engine import Transport
from sklearn_kr._unmixing import level, networks
from sklearn_kr._unmixing.interior import solve_by_interior
from sklearn_kr._unmixing.library import Library, unit_masses
from sklearn_kr._unmixing.problem import Problem

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def least_cost(mixture, components, distances, C, p):
    """The unknowns are the plan, the mass destroyed and created, and the weights."""
    (n, m), total = distances.shape, mixture.sum()
    filled = components[components.any(axis=1)]
    shapes = filled / filled.sum(axis=1, keepdims=True)
    rows, cols = sparse.kron(np.eye(n), np.ones(m)), sparse.kron(np.ones(n), np.eye(m))
    matrix = sparse.bmat(
        [[rows, np.eye(n), None, None], [cols, None, np.eye(m), -shapes.T]]
    )
    price = C**p / 2 if np.isfinite(C) else 0.0
    costs = np.r_[distances.ravel() ** p, np.full(n + m, price), np.zeros(len(shapes))]
    limits = np.full((len(costs), 2), [0, np.inf])
    limits[n * m : n * m + n + m, 1] = np.inf if price else 0
    sides = np.r_[mixture / (total or 1), np.zeros(m)]
    options = {
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
    return (
        total * linprog(costs, None, None, matrix, sides, limits, options=options).fun
    )


def ground_of(name, n, rng):
    """Return the arguments of a support, and the distances between its bins."""
    x = rng.uniform(0, 10, (n, 1 if name in ("line", "circle") else 2))
    D = cdist(x, x)
    if name == "circle":
        circle = {"support": x, "ground_metric": kr.Axes(period=10)}
        return circle, np.minimum(D, 10 - D)
    if name == "marked":
        x[:, 1] = x[:, 1] > 5
        marked = {"support": x, "ground_metric": kr.Axes(categorical=[False, True])}
        return marked, np.where(x[:, 1:] == x[:, 1], cdist(x, x), 1e3)
    if name == "tree":
        lengths = rng.uniform(0.2, 3, n)
        star = kr.Tree([n] * n + [-1], [*lengths, 0])
        return {"support": star}, (lengths[:, None] + lengths) * (1 - np.eye(n))
    return {"support": kr.DistanceMatrix(D) if name == "matrix" else x}, D


def draw(kind, k, n, rng):
    components = rng.random((k, n)) * (rng.random((k, n)) < 0.4)
    components[:, 0] += ~components.any(axis=1)
    if kind == "degenerate":
        components[:4] = components[0] * [[1], [1], [7], [0]]
        components[-1] = components[0] + components[-2]
    if kind == "magnitudes":
        components *= 10.0 ** rng.integers(-30, 30, (k, 1)) * rng.lognormal(
            0, 3, (k, n)
        )
    weights = rng.random(k) * (rng.random(k) < 0.6) / (components.sum(axis=1) + 1e-99)
    exact = (weights * components.any(axis=1)) @ components
    noisy = np.roll(exact, 1) * 0.3 + exact + 0.05 * rng.random(n)
    return components, np.array([noisy * 1e-9, exact * 1e12, np.zeros(n)])


@pytest.mark.parametrize("kind", ["plain", "degenerate", "magnitudes"])
@pytest.mark.parametrize(
    ("C", "p"), [(2, 1), (0.01, 2), (4, 2), (30, 1.5), (np.inf, 1)]
)
@pytest.mark.parametrize("k", [5, 25])
@pytest.mark.parametrize(
    "name", ["line", "circle", "plane", "marked", "tree", "matrix"]
)
def test_the_cost_is_within_tol_of_a_linear_programme(name, k, C, p, kind):
    rng = np.random.default_rng([len(name), k, len(kind), int(4 * p)])
    ground, distances = ground_of(name, 30, rng)
    components, mixtures = draw(kind, k, 30, rng)
    model = kr.KRUnmixing(C, p, **ground)
    if name == "marked" and C == np.inf:
        with pytest.raises(ValueError, match="Use a finite C"):
            model.fit(components)
        return
    weights = model.fit(components).transform(mixtures)
    assert (weights >= 0).all()
    assert not weights[2].any()
    for mixture, own in zip(mixtures[:2], weights, strict=False):
        cost = kr.kr_distance(mixture, own @ components, C=C, p=p, **ground) ** p
        least = least_cost(mixture, components, distances, C, p)
        rounding = 1e-9 * mixture.sum() * min(C, 30) ** p
        assert least - rounding <= cost <= least / (1 - 1e-4) + rounding


@pytest.mark.parametrize("k", [2, 14])
@pytest.mark.parametrize(("d", "p"), [(1, 1), (1, 2), (3, 1)])
def test_clouds(d, p, k):
    rng = np.random.default_rng([d, k])
    points, masses = rng.normal(size=(k, 6, d)), rng.random((k, 6))
    points[1, :3] = points[0, :3]
    mixture = kr.Measure(rng.normal(size=(25, d)), rng.random(25))
    model = kr.KRUnmixing(1.5, p).fit(
        [*map(kr.Measure, points, masses), kr.Measure([])]
    )
    blocks = sparse.block_diag(masses[:, None]).toarray()
    distances = cdist(mixture.points, points.reshape(-1, d))
    least = least_cost(mixture.masses, blocks, distances, 1.5, p)
    [fitted] = model.inverse_transform(model.transform([mixture]))
    assert kr.kr_distance(fitted, mixture, C=1.5, p=p) ** p == pytest.approx(
        least, 1e-4
    )
    scores = model.score_samples([mixture, kr.Measure([])])
    assert (-scores) ** p == pytest.approx([least, 0], 1e-4)
    assert model.explain([mixture])[0].cost == pytest.approx(least, 1e-4)


@pytest.mark.parametrize("method", ["levels", "bipartite", "chain", "coarse chain"])
def test_each_method_alone_brackets_the_optimum(method):
    rng = np.random.default_rng(1)
    ground, distances = ground_of("line", 60, rng)
    components, mixtures = draw("plain", 20, 60, rng)
    model = kr.KRUnmixing(2, **ground).fit(components)
    packed, transport = model._new_input(np.vstack([mixtures[0], components]))
    library = Library.of(packed.take(np.arange(1, 21)))
    problem = Problem(transport, library, unit_masses(packed.take([0])))
    places = np.sort(ground["support"][:, 0])
    if method == "levels":
        level.solve_by_levels(problem, 1e-6)
    elif method == "bipartite":
        solve_by_interior(problem, networks.Bipartite(problem), 1e-6)
    else:
        nodes = places if method == "chain" else places[[*range(0, 59, 3), 59]]
        solve_by_interior(problem, networks.Chain(problem, nodes), 1e-6)
    least = least_cost(mixtures[0], components, distances, 2, 1) / mixtures[0].sum() / 2
    assert 0 < problem.bound <= least * (1 + 1e-9) <= problem.cost * (1 + 2e-9)
    assert problem.is_solved(1e-6) == (method != "coarse chain")


def test_a_long_spectrum_takes_few_transports(monkeypatch):
    x, rng = np.arange(20_000), np.random.default_rng(0)
    peaks = rng.uniform(1000, 19_000, (4, 5, 1))
    pure, shifted = (1 / (1 + ((x - own) / 30) ** 2) for own in (peaks, peaks + 40))
    monkeypatch.delattr(Transport, "plan")
    model = kr.KRUnmixing(C=300).fit(pure.sum(axis=1))
    mixture = [1, 2, 0, 4] @ shifted.sum(axis=1)
    [found] = model.transform([mixture])
    sums = model.inverse_transform([found, [1, 2, 0, 4]])
    ours, true = kr.pairwise_kr_distances(sums, [mixture], C=300, p=1)[:, 0]
    assert 0.9 * true < ours <= true


def test_a_solve_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(level, "_ROUNDS", (2, 0))
    components, mixtures = draw("plain", 5, 30, np.random.default_rng(0))
    with pytest.warns(ConvergenceWarning, match="1 of 1 mixtures.*within a relative"):
        kr.KRUnmixing(3, 2).fit(components).transform(mixtures[:1])
