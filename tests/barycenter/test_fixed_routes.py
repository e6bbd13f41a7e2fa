"""The routes for replicates, for many samples and for lines, against an LP."""

from functools import partial

import numpy as np
import pytest
import sklearn
from scipy.spatial.distance import cdist

from sklearn_kr import kr_barycenter
from sklearn_kr._barycenter.fixed import halpern
from sklearn_kr._barycenter.fixed.methods import first_order, interior_point
from sklearn_kr._barycenter.fixed.methods.first_order import FIRST_ORDER
from sklearn_kr._barycenter.fixed.methods.interior_point import INTERIOR_POINT
from sklearn_kr._barycenter.fixed.pricing.scan import Scan
from sklearn_kr._barycenter.fixed.pricing.transforms import Transforms
from sklearn_kr._barycenter.fixed.program import Program
from sklearn_kr._barycenter.fixed.reductions import blocks
from sklearn_kr._barycenter.fixed.solver import PLAIN_REDUCTIONS, Toolbox, solve_fixed
from sklearn_kr._barycenter.fixed.stopping import Estimate, Proof
from tests.barycenter.fixed_checks import assert_brackets, lp_optimum, problem_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def calls(monkeypatch):
    """Return a function that records the calls of a module's function."""

    def watch(module, name):
        seen, original = [], getattr(module, name)

        def spy(*given, **named):
            seen.append(given)
            return original(*given, **named)

        monkeypatch.setattr(module, name, spy)
        return seen

    return watch


def untidy(rng, X):
    """Make one sample empty and two nearly equal; return weights too."""
    X[0], X[1] = 0, X[2] * (1 + 1e-9 * rng.random(X.shape[1]))
    return X, rng.uniform(0.2, 1, len(X))


@pytest.mark.parametrize("noise", [1e-1, 1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("support", ["grid", "points"])
def test_replicates_are_proven_at_any_noise(use, calls, support, noise):
    use(methods=[FIRST_ORDER])
    polished, rng = calls(first_order, "_polish"), np.random.default_rng(1)
    points = np.indices((6, 6)).reshape(2, -1).T.astype(float)
    points += (support == "points") * rng.random(points.shape)
    base, differences = rng.uniform(1, 2, 36), rng.normal(size=(7, 36))
    weights = rng.uniform(0.5, 1, 7)
    # Beyond what can pass through a bin, shared mass does not change the optimum.
    lighter = np.minimum(base / noise, 1e3) + differences
    optimum = noise * lp_optimum(lighter, weights, cdist(points, points), 3, 2)
    result = kr_barycenter(base + noise * differences, weights, C=3, support=points)
    assert_brackets(result, optimum, 1e-3)
    assert result.n_iter < 4000
    assert polished or noise > 0.01


@pytest.mark.parametrize("p", [1, 2])
def test_many_samples_are_solved_in_shards(use, calls, p):
    use(methods=[FIRST_ORDER])
    shared_out, rng = calls(halpern, "on_threads"), np.random.default_rng(p)
    X, weights = untidy(rng, rng.random((220, 6)) * (rng.random((220, 6)) < 0.8))
    X[-20:] = 0
    bins = np.arange(6.0)[:, None]
    optimum = lp_optimum(X, weights, cdist(bins, bins), 2.5, p)
    # Copies of the samples leave the optimum as it is.
    X, weights = np.tile(X, (60, 1)), np.tile(weights, 60)
    result = kr_barycenter(X, weights, C=2.5, p=p)
    assert_brackets(result, optimum, 1e-3)
    for n_jobs in (2, 3):
        threaded = kr_barycenter(X, weights, C=2.5, p=p, n_jobs=n_jobs)
        assert threaded.measure == result.measure
        assert threaded.lower_bound == result.lower_bound
    assert any(given[2] > 1 for given in shared_out if len(given) == 3)


@pytest.mark.parametrize("C", [2.5, 40])
@pytest.mark.parametrize("tol", [0.1, 0.02, 1e-4])
def test_blocks_bound_all_samples(use, calls, tol, C):
    use(reductions=[partial(blocks.in_blocks_of, 100), *PLAIN_REDUCTIONS])
    solved, rng = calls(blocks, "_block"), np.random.default_rng(0)
    X, weights = untidy(rng, rng.random((600, 5)))
    bins = np.arange(5.0)[:, None]
    result = kr_barycenter(X, weights, C=C, tol=tol)
    assert_brackets(result, lp_optimum(X, weights, cdist(bins, bins), C, 2), tol)
    assert len(solved) > 3 or tol < 0.1
    assert kr_barycenter(X, weights, C=C, tol=tol, n_jobs=2).measure == result.measure


@pytest.mark.parametrize("seed", range(20))
def test_a_solve_without_a_proof_ends_near_the_optimum(seed):
    rng = np.random.default_rng(seed)
    points, C = rng.random((25, 1 + seed % 3)), rng.choice([0.2, 0.5, 3])
    X, weights = untidy(rng, rng.random((12, 25)) ** rng.choice([1, 5]))
    problem = problem_of(X, C, points, weights)
    found = solve_fixed(problem, points, Estimate(1e-3, 20_000))
    optimum = lp_optimum(X, weights, cdist(points, points), C, 2)
    assert found.converged
    assert found.lower_bound <= (1 + 1e-9) * optimum
    assert (1 - 1e-9) * optimum <= found.objective <= 1.002 * optimum


def bumps(rng, n, n_bins):
    """Histograms with three narrow bumps each, on a faint floor."""
    modes = rng.uniform(0.15, 0.85, 3) + rng.normal(0, 0.04, (n, 3))
    offsets = np.arange(n_bins) / n_bins - modes[..., None]
    X = np.exp(-(offsets**2) / 0.005).sum(axis=1) + 0.02
    return X * rng.lognormal(0, 0.1, X.shape)


@pytest.mark.parametrize("stop", [Proof, Estimate])
@pytest.mark.parametrize("seed", range(4))
def test_levels_of_a_line_end_near_the_optimum(calls, seed, stop):
    refined = calls(interior_point, "with_exact_flows")
    rng, points = np.random.default_rng(seed), np.arange(64.0)[:, None]
    (X, weights), C = untidy(rng, bumps(rng, 7, 64)), (6, 32)[seed % 2]
    problem = problem_of(X, C, points, weights)
    found = solve_fixed(
        problem, points, stop(1e-3, 1000), toolbox=Toolbox([], [INTERIOR_POINT])
    )
    optimum = lp_optimum(X, weights, cdist(points, points), C, 2)
    assert refined
    assert found.converged
    assert found.lower_bound <= (1 + 1e-9) * optimum
    assert (1 - 1e-9) * optimum <= found.objective <= 1.002 * optimum


@pytest.mark.parametrize("seed", range(6))
def test_a_long_line_at_a_wide_C_is_proven_in_few_steps(seed):
    X = bumps(np.random.default_rng(seed), 22, 1300)
    result = kr_barycenter(X, C=650, max_iter=200)
    assert result.lower_bound >= (1 - 1e-3) * result.objective


@pytest.mark.parametrize("seed", range(3))
def test_the_total_follows_the_shifts_at_a_wide_C(use, calls, seed):
    use(methods=[FIRST_ORDER])
    scaled, rng = calls(first_order, "with_total"), np.random.default_rng(seed)
    (X, weights), bins = untidy(rng, bumps(rng, 30, 16)), np.arange(16.0)[:, None]
    result = kr_barycenter(X, weights, C=12)
    assert scaled
    assert_brackets(result, lp_optimum(X, weights, cdist(bins, bins), 12, 2), 1e-3)


@pytest.mark.parametrize(
    ("n_samples", "working_memory", "quickest"),
    [(24, 1024, Scan), (2, 1024, Transforms), (24, 32, Transforms)],
)
def test_a_scan_gives_way_if_its_lanes_are_idle_or_its_pairs_do_not_fit(
    n_samples, working_memory, quickest
):
    problem = problem_of(np.ones((n_samples, 20_000)), 80, support=None)
    with sklearn.config_context(working_memory=working_memory):
        assert type(Program(problem, problem.measures.locations).pricing) is quickest
