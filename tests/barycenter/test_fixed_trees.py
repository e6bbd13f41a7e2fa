"""On a tree with p = 1, passes over its edges take the place of a scan of all arcs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kr import kr_barycenter
from sklearn_kr._barycenter.fixed import program
from sklearn_kr._barycenter.fixed.certificate import certify
from sklearn_kr._barycenter.problem import Problem
from sklearn_kr._geometry.door import check_measures
from sklearn_kr._transport.engine import Transport
from tests.barycenter.fixed_checks import assert_brackets, lp_optimum
from tests.trees import bin_distances, random_tree

SHAPES = ["random", "path", "star", "caterpillar", "binary"]


def tree_problem(shape, tied):
    rng = np.random.default_rng(SHAPES.index(shape))
    tree = random_tree(rng, 30, shape, n_bins=14, tied=tied)
    X = rng.random((5, 14)) * (rng.random((5, 14)) < 0.6)
    X[3] = 0
    return rng, tree, X


@pytest.mark.parametrize("share", [0.3, 0.8, 5])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_passes_reach_the_optimum_of_the_plain_lp(monkeypatch, shape, tied, share):
    monkeypatch.setattr(program, "_ARCS_PER_NODE", -1)
    rng, tree, X = tree_problem(shape, tied)
    D, weights, bins = bin_distances(tree), rng.random(5) + 0.5, np.arange(2, 12)
    C = share * D.max()
    result = kr_barycenter(
        X, C=C, p=1, support=tree, sample_weight=weights, barycenter_support=bins
    )
    assert_brackets(result, lp_optimum(X, weights, D[bins], C, 1), 1e-3)


@pytest.mark.parametrize("C", [0.7, 1.9, 100.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_passes_give_the_certificate_of_a_scan(monkeypatch, shape, C):
    rng, tree, X = tree_problem(shape, False)
    measures, space = check_measures(X, tree, "euclidean")
    problem = Problem.of(measures, np.ones(5), Transport(space, C, 1.0))
    g, proofs = rng.normal(size=len(measures.masses)), []
    for threshold in (-1, np.inf):
        monkeypatch.setattr(program, "_ARCS_PER_NODE", threshold)
        built = program.Program(problem, measures.locations)
        assert (built.paths is None) == (threshold > 0)
        proofs.append(certify(built, g))
    for passed, scanned in zip(*proofs, strict=True):
        assert_allclose(passed, scanned, atol=1e-12)
