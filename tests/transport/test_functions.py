import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kr import Grid, Measure, kr_distance, kr_plan, pairwise_kr_distances
from sklearn_kr._transport import lift
from sklearn_kr._transport.simplex.small_pairs import BatchSimplex

GRID = Grid((5, 6))


@pytest.fixture
def X():
    rng = np.random.default_rng(0)
    return rng.random((23, 30)) * (rng.random((23, 30)) < 0.6)


def claiming(microseconds):
    """Return a solver that claims so long for each pair, which makes tasks small."""

    class Slow(BatchSimplex):
        def work(self, n, m):
            return np.full(len(n), microseconds)

    return Slow


@pytest.mark.parametrize("work", [1e7, 5e3, 1.0])
def test_pairwise_is_symmetric_and_equals_single_calls(X, work, pin):
    pin(claiming(work))
    D = pairwise_kr_distances(X, C=2.5, support=GRID)
    assert_array_equal(D, D.T)
    assert_array_equal(D.diagonal(), 0)
    assert_allclose(
        pairwise_kr_distances(X, X[:9], C=2.5, support=GRID), D[:, :9], 1e-13
    )
    assert_allclose(D[3], [kr_distance(X[3], b, C=2.5, support=GRID) for b in X], 1e-13)


@pytest.mark.parametrize(
    "backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)]
)
def test_pairwise_does_not_depend_on_the_workers(X, backend, pin):
    pin(claiming(2500.0))
    expected = pairwise_kr_distances(X, C=2.5, support=GRID)
    with joblib.parallel_config(backend):
        found = pairwise_kr_distances(X, n_jobs=2, C=2.5, support=GRID)
    assert_array_equal(found, expected)


def test_one_sample_has_a_zero_matrix():
    assert_array_equal(pairwise_kr_distances([[1, 2]], C=1), [[0]])


def test_verbose_shows_a_bar(X, capsys):
    pairwise_kr_distances(X, C=2, support=GRID)
    assert capsys.readouterr().err == ""
    pairwise_kr_distances(X, verbose=1, C=2, support=GRID)
    assert "253/253" in capsys.readouterr().err


def test_the_lift_is_solved_by_pot_alone(X, pin):
    """It would be no cross-check if ordinary pairs went to the general solver."""
    options = {"support": GRID, "p": 2}
    pairs = [
        (X[0], X[1], 2),
        (X[0], X[1], 50),
        (X[2] / X[2].sum(), X[3] / X[3].sum(), 1e12),
    ]
    expected = [kr_distance(a, b, C=C, **options) for a, b, C in pairs]
    pin(lift.DenseLift)
    found = [kr_distance(a, b, "lift", C=C, **options) for a, b, C in pairs]
    assert_allclose(found, expected, 1e-12)


def test_the_lift_hands_on_a_wrong_plan(X, monkeypatch):
    def independent_plan(a, b, costs):
        return np.outer(a, b) / a.sum(), 0 * a, 0 * b

    monkeypatch.setattr(lift, "_emd", independent_plan)
    found = kr_distance(X[0], X[1], "lift", C=2, support=GRID)
    assert found == kr_distance(X[0], X[1], C=2, support=GRID)


def test_a_plan_is_indexed_like_its_inputs():
    mu = Measure([[9, 9], [5, 5], [0, 0]], [1, 0, 2])
    nu = Measure([[7, 0], [0, 1]], [4, 1.5])
    result = kr_plan(mu, nu, C=2)
    assert_array_equal(result.plan.toarray(), [[0, 0], [0, 0], [0, 1.5]])
    assert_array_equal(result.destroyed, [1, 0, 0.5])
    assert_array_equal(result.created, [4, 0])
    assert result.cost == 1.5 + 2 * 5.5


@pytest.mark.parametrize("function", [kr_distance, kr_plan, pairwise_kr_distances])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"C": 0}, "C must be greater than 0"),
        ({"C": -1}, "C must be greater than 0"),
        ({"C": np.nan}, "C must be greater than 0"),
        ({"C": None}, "C must be a number"),
        ({"C": "scale"}, "for estimators"),
        ({"C": 1e-200}, "Rescale"),
        ({"C": 1, "p": 0.5}, "p must be at least 1"),
        ({"C": 1, "p": np.inf}, "p must be finite"),
        ({"C": 1, "p": np.nan}, "p must be at least 1"),
        ({"C": 1, "ground_metric": "nearest"}, "ground_metric must be"),
    ],
)
def test_bad_arguments(function, options, message):
    with pytest.raises(ValueError, match=message):
        function([[1, 2]], [[2, 1]], **options)


def test_bad_solver_and_n_jobs():
    with pytest.raises(ValueError, match="solver must be one of 'auto', 'lift'"):
        kr_distance([1], [1], "sinkhorn", C=1)
    with pytest.raises(ValueError, match="n_jobs must be"):
        pairwise_kr_distances([[1]], n_jobs=0, C=1)
