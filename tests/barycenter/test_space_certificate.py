import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from sklearn_kr import Measure, kr_barycenter
from sklearn_kr._barycenter.free import branch_and_bound
from sklearn_kr._barycenter.free.exact import normalise
from sklearn_kr._barycenter.free.pair_bound import pair_bound
from sklearn_kr._barycenter.free.solver import solve_free
from tests.barycenter.free_checks import lifted_objective, make_problem, random_clouds


def slack_at(program, g, y):
    measures, p = program.problem.measures, program.problem.transport.p
    values = (cdist(y, measures.locations) / program.cost_function.unit) ** p - g
    least = np.minimum.reduceat(values, measures.indptr[:-1], axis=1)
    return np.minimum(least, program.cap) @ program.weights


@pytest.mark.parametrize("p", [1, 2, 4.5])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("crowded", [False, True])
def test_no_point_has_less_slack_than_the_bound(crowded, d, p, monkeypatch):
    if crowded:
        monkeypatch.setattr(branch_and_bound, "_LEVEL_ENTRIES", 200)
        monkeypatch.setattr(branch_and_bound, "_CALL_ENTRIES", 30)
    rng = np.random.default_rng(d)
    program = normalise(make_problem(random_clouds(rng, 5, 9, d, least=5), 0.7, p))
    g = rng.uniform(program.cap / 2, program.cap, len(program.masses))
    found = branch_and_bound.least_slack(program, g, 1e-6)
    probes = np.vstack([rng.uniform(-0.1, 1.1, (20_000, d)), found.points])
    least = slack_at(program, g, probes).min()
    assert found.bound <= least < 0
    assert crowded or found.bound >= 1.25 * least - 2e-6
    np.testing.assert_allclose(
        found.slacks, slack_at(program, g, found.points), atol=1e-12
    )


@pytest.mark.parametrize("seed", range(12))
def test_certify_closes_the_gap_around_the_optimum(seed, give):
    give(solve_free, shortcuts=(), refinements=())
    rng = np.random.default_rng(seed)
    X, weights = random_clouds(rng, 4, 6, 1 + seed % 3), rng.uniform(0.5, 1, 4)
    options = {"C": (0.15, 0.4, 0.8, 30)[seed // 3], "p": (1, 1.5, 2, 3)[seed % 4]}
    optimum = kr_barycenter(X, weights, "exact", **options).objective
    result = kr_barycenter(
        X, weights, certify=True, tol=2e-3, random_state=0, **options
    )
    assert result.converged
    assert (1 - 2e-3) * result.objective <= result.lower_bound <= optimum * (1 + 1e-12)
    recomputed = lifted_objective(result.measure, X, weights=weights, **options)
    np.testing.assert_allclose(result.objective, recomputed, 1e-9)


@pytest.mark.parametrize(
    ("mass", "length", "offset", "C"),
    [(1e-12, 1e9, 0, 0.5), (1e12, 1e-9, 0, 1e12), (1, 1, 1e9, np.inf)],
)
def test_certificate_holds_at_any_scale(mass, length, offset, C, give):
    give(solve_free, shortcuts=())
    points = np.random.default_rng(0).random((4, 5, 2)) * length + offset
    X = [Measure(x, np.full(5, mass)) for x in points]
    optimum = kr_barycenter(X, method="exact", C=C * length).objective
    result = kr_barycenter(X, C=C * length, certify=True, tol=0.01, random_state=0)
    assert 0.99 * optimum <= result.lower_bound <= optimum * (1 + 1e-12)


@pytest.mark.parametrize(("d", "metric"), [(4, "euclidean"), (2, "cityblock")])
def test_where_it_cannot_certify_it_says_so(d, metric):
    X = random_clouds(np.random.default_rng(0), 6, 9, d, least=6)
    with pytest.warns(ConvergenceWarning, match="no proof") as caught:
        result = kr_barycenter(
            X, C=1, certify=True, ground_metric=metric, random_state=0
        )
    (warning,) = caught
    assert "max_iter" not in str(warning.message)
    assert warning.filename == __file__
    assert 0 < result.lower_bound < result.objective


@pytest.mark.parametrize("seed", range(15))
def test_pair_bound_lies_between_the_mass_floor_and_the_optimum(seed):
    rng = np.random.default_rng(seed)
    X, weights = random_clouds(rng, 2 + seed % 4, 3), rng.uniform(0.1, 1, 2 + seed % 4)
    C, p = rng.uniform(0.2, 2), rng.uniform(1, 4)
    problem = make_problem(X, C, p, weights)
    optimum = kr_barycenter(X, weights, "exact", C=C, p=p).objective
    totals, (C, p) = problem.measures.totals, (problem.transport.C, problem.transport.p)
    mass_floor = C**p / 2 * (np.abs(totals[:, None] - totals) @ problem.weights).min()
    assert mass_floor * (1 - 1e-9) <= pair_bound(problem) <= optimum
