"""Deep count tables with rare far bins, where float64 alone loses the optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_kr import Grid, kr_barycenter
from sklearn_kr._barycenter.bracket import Bracket
from tests.barycenter.fixed_checks import problem_of
from tests.barycenter.rational import rational_optimum

pytestmark = pytest.mark.filterwarnings("error")

GAPS = {"fixed": 1e-3, "multiscale": 1e-3, "exact": 1e-8, "free": 1, "scaling": 1}


def count_table(seed):
    """Return counts, the positions of their bins, C and p."""
    rng = np.random.default_rng(seed)
    n_samples, n_near, depth = (
        rng.integers(2, 5),
        rng.integers(2, 4),
        rng.integers(3, 10),
    )
    n_near = min(n_near, 6 - n_samples)
    shares = rng.dirichlet(np.ones(n_near))
    X = rng.multinomial(10**depth, shares, n_samples)
    if seed % 3 == 0:
        X = X[0] + rng.integers(3, size=X.shape)
    rare = rng.poisson(6, n_samples) if seed % 4 else np.full(n_samples, 6)
    X, far = np.column_stack([X, rare]), rng.choice([30, 1000, 10**5])
    C = [np.inf, np.inf, 10.0, 2.0 * far, 1e12][seed % 5]
    if C == np.inf or seed % 2:
        X[:, shares.argmax()] += 10**depth - X.sum(axis=1)
    return X.astype(float), [*range(n_near), int(far)], C, int(rng.integers(1, 3))


def check(seed, method):
    X, points, C, p = count_table(seed)
    options = {"C": C, "p": p, "support": points, "random_state": 0}
    if method == "multiscale":
        points[-1] = min(points[-1], 300)
        options["barycenter_support"] = Grid(points[-1] + 1)
    result = kr_barycenter(X, method=method, **options)
    candidates = range(points[-1] + 1) if method == "multiscale" else points
    is_free = method in ("free", "exact")
    optimum = rational_optimum(
        X.tolist(), points, C, p, None if is_free else candidates
    )
    assert result.lower_bound <= optimum * (1 + 1e-10)
    assert optimum <= result.objective * (1 + 1e-10)
    assert result.objective - result.lower_bound <= GAPS[method] * result.objective


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("method", GAPS)
def test_every_method_brackets_the_optimum(method, seed):
    check(seed, method)


DEEP = [[900049, 99943, 8], [899901, 100093, 6], [900034, 99961, 5], [900276, 99715, 9]]
PLANAR = [[111739, 888258, 3], [111726, 888274, 0], [111690, 888309, 1]]
SHARED = [[1e6, 1, 0, 0, 1e6], [1e6, 0, 0, 1, 1e6]]
HEAVY = [[1e14, 1, 0, 0, 1], [1e14, 0, 0, 1, 1], [1e14, 0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("X", "C", "support", "optimum"),
    [
        (DEEP, np.inf, [0, 1, 1000], 1497099),
        (PLANAR, np.inf, [[3, 4], [6, 4], [1, 0]], 173),
        (SHARED, 10, None, 1),
        (HEAVY, 1e20, [0, 1, 2, 3, 1e6], 2 / 3),
    ],
)
def test_known_optima(X, C, support, optimum):
    result = kr_barycenter(X, C=C, support=support)
    assert result.lower_bound <= optimum * (1 + 1e-6) <= result.objective * (1 + 2e-6)
    assert_allclose(result.objective, optimum, 1e-3)
    assert result.histogram.sum() == np.sum(X[0])


def test_a_bound_above_the_objective_is_an_error():
    problem = problem_of(np.eye(3), 4.0, None)
    bracket = Bracket(problem)
    bracket.offer(problem.measures.take([1]))
    bracket.raise_bound(bracket.objective * (1 + 1e-6))
    with pytest.raises(RuntimeError, match="is above its objective"):
        bracket.exact_solution()


def test_a_gap_left_by_rounding_does_not_advise_more_iterations():
    X = [
        [0.1, 0.2, 0.7],
        [0.1 + 1e-13, 0.2 - 1e-13, 0.7],
        [0.1, 0.2 + 1e-13, 0.7 - 1e-13],
    ]
    with pytest.warns(ConvergenceWarning, match="would not help.*last digits"):
        kr_barycenter(X, C=1e9)
