from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

from sklearn_kr import DistanceMatrix, Grid, KRKMeans, Measure
from sklearn_kr._clustering import assignment
from sklearn_kr._clustering.assignment import CostTable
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
