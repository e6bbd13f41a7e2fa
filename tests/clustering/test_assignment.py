from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import linkage
from sklearn.datasets import load_digits

from sklearn_kr import DistanceMatrix, Grid, KRKMeans, Measure, Tree
from sklearn_kr._clustering import assignment
from sklearn_kr._clustering.assignment import CostTable
from sklearn_kr._clustering.center_duals import dual_bounds
from sklearn_kr._measures.packed import Measures
from sklearn_kr._neighbors import pruning
from sklearn_kr._transport.dispatch import LIFT
from sklearn_kr._transport.engine import Transport
from sklearn_kr._validation.measures import check_measures


def crooked_matrix(n_bins):
    """Distances that break the triangle inequality badly."""
    upper = np.triu(np.random.default_rng(0).choice([0.01, 5.0], (n_bins, n_bins)), 1)
    return DistanceMatrix(upper + upper.T)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("support", [None, Grid((3, 4)), crooked_matrix(12)], ids=repr)
@pytest.mark.parametrize("C", [3.0, np.inf])
def test_labels_are_those_of_the_full_matrix_as_centres_move(C, support, p):
    rng = np.random.default_rng(p)
    X = np.eye(12)[rng.integers(12, size=(30, 2))].sum(axis=1)
    samples, space = check_measures(X, support, "euclidean")
    transport = Transport(space, C, p)
    table = CostTable(transport, samples, [samples.take([j]) for j in range(4)])
    for _ in range(6):
        labels, costs = table.assign()
        lift = replace(transport, route=LIFT)
        full = lift.cost_matrix(samples, Measures.concatenate(table.centers))
        assert_array_equal(labels, np.round(full, 9).argmin(axis=1))
        assert_allclose(costs, full.min(axis=1), rtol=1e-9)
        assert (table.values <= full * (1 + 1e-9)).all()
        table.move({int(rng.integers(4)): samples.take(rng.integers(30, size=1))})


def test_pruning_saves_solves_and_changes_nothing(monkeypatch):
    X = load_digits().data[:400]
    model = KRKMeans(
        10, init=X[:10], C=2, support=Grid((8, 8)), tol=0.02, random_state=0
    )
    solved, costs = [], Transport.costs

    def counting(self, *pairs, **named):
        solved.append(len(found := costs(self, *pairs, **named)))
        return found

    def no_limits(values, *rest):
        return np.full((len(values), 1), np.inf)

    monkeypatch.setattr(Transport, "costs", counting)
    pruned, n_pruned = dict(vars(model.fit(X))), sum(solved)
    for module in (assignment, pruning):
        monkeypatch.setattr(module, "row_limits", no_limits)
    solved.clear()
    model.fit(X)
    assert n_pruned < 0.7 * sum(solved)
    assert_array_equal(model.labels_, pruned["labels_"])
    assert_array_equal(model.cluster_centers_, pruned["cluster_centers_"])


def test_large_clouds_are_solved_against_their_nearest_centre_alone():
    rng = np.random.default_rng(0)
    X = [Measure(rng.normal(0.4 * (k % 3), size=(1000, 5))) for k in range(6)]
    measures, space = check_measures(X, None, "euclidean")
    transport, samples = Transport(space, 2.0, 2.0), measures.take([3, 4, 5])
    full = transport.cost_matrix(samples, measures.take([0, 1, 2]))
    table = CostTable(transport, samples, [measures.take([j]) for j in range(3)])
    for j in range(3):
        table.record([j], j, full[j, j])
    assert_array_equal(table.assign()[0], full.argmin(axis=1))
    assert table.exact.sum() == 3
    assert (table.values <= full).all()


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("C", [0.7, 3.0, 1e9, np.inf])
@pytest.mark.parametrize(
    "support",
    [
        None,
        Grid(12, periodic=True),
        Grid((3, 4)),
        crooked_matrix(12),
        Tree.from_linkage(linkage(np.arange(12.0)[:, None] ** 2 / 40)),
    ],
    ids=["line", "circle", "grid", "matrix", "tree"],
)
def test_plans_between_centres_bound_all_costs(support, C, p):
    rng = np.random.default_rng(p)
    X = rng.random((24, 12)) * (rng.random((24, 12)) < np.linspace(0.3, 2, 24)[:, None])
    X[:, 0] += 0.1
    if C > 3:
        X /= X.sum(axis=1, keepdims=True)
    samples, space = check_measures(X, support, "euclidean")
    transport, rows = Transport(space, C, p), [0, 5, 22, 23]
    bounds = dual_bounds(transport, samples, samples.take(rows))
    full = replace(transport, route=LIFT).cost_matrix(samples, samples.take(rows))
    assert (bounds <= full).all()
    if C != 1e9:
        assert_allclose(bounds[rows], full[rows], atol=1e-3 * full.max())


def test_faint_patterns_are_solved_against_few_centres():
    rng, y = np.random.default_rng(0), np.arange(80) % 4
    patterns = 1e4 + 400 * np.eye(4).repeat(9, axis=1)
    X = np.vstack([patterns, rng.poisson(patterns[y])])
    measures, space = check_measures(X, Grid((6, 6)), "euclidean")
    transport, samples = Transport(space, 2.0, 2.0), measures.take(np.arange(4, 84))
    table = CostTable(transport, samples, [measures.take([j]) for j in range(4)])
    full = transport.cost_matrix(samples, measures.take(np.arange(4)))
    assert_array_equal(table.assign()[0], full.argmin(axis=1))
    assert table.exact.sum() < 1.2 * len(samples)
