"""The four steps of a solve on a fixed support, and the state that it leaves."""

import gc
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sklearn_kr import Grid, kr_barycenter
from sklearn_kr._barycenter.fixed.method import Method
from sklearn_kr._barycenter.fixed.methods.exact import EXACT
from sklearn_kr._barycenter.fixed.methods.first_order import FIRST_ORDER
from sklearn_kr._barycenter.fixed.program import Program, pricing_by_transforms
from sklearn_kr._barycenter.fixed.solver import METHODS, Toolbox, solve_fixed
from sklearn_kr._barycenter.fixed.stopping import Estimate, Proof
from sklearn_kr._barycenter.fixed.warm_start import resumed_iterate
from sklearn_kr._barycenter.problem import Reason
from tests.barycenter.fixed_checks import (
    assert_brackets,
    lp_optimum,
    problem_of,
    random_histograms,
)


def plane(seed=0, n_samples=6):
    X, points = random_histograms(seed, n_samples, 16)
    optimum = lp_optimum(X, None, cdist(points, points), 0.6, 2)
    return problem_of(X, 0.6, points), points, optimum


def logged(log, name, method, work):
    """Return a method that claims this work, and logs each of its rounds."""

    def rounds(*given):
        log.append(f"{name} begins")
        for found in method.rounds(*given):
            log.append(name)
            yield found

    return method._replace(work=lambda *_: work, rounds=rounds)


DECLINING = Method(lambda *_: 0, lambda *_: iter(()))


@pytest.mark.parametrize("stop", [Proof, Estimate])
@pytest.mark.parametrize("max_iter", [0, 7, 5000])
@pytest.mark.parametrize(
    "method", METHODS, ids=lambda m: m.rounds.__module__.split(".")[-1]
)
@pytest.mark.parametrize("seed", range(4))
def test_each_method_alone_brackets_the_optimum(seed, method, max_iter, stop):
    rng = np.random.default_rng(seed)
    X, weights = random_histograms(seed, 6, 14)[0], rng.uniform(0.2, 1, 6)
    bins, C, p = rng.random((14, 1)), (0.3, 4)[seed % 2], 1 + seed // 2
    found = solve_fixed(
        problem_of(X, C, bins, weights, p),
        bins,
        stop(1e-3, max_iter),
        toolbox=Toolbox([], [method]),
    )
    optimum = lp_optimum(X, weights, cdist(bins, bins), C, p)
    assert found.lower_bound <= (1 + 1e-9) * optimum <= (1 + 2e-9) * found.objective
    assert found.n_iter <= max(max_iter, 1)
    if found.converged:
        assert found.objective <= 1.002 * optimum
    if found.reason is Reason.PROVEN:
        assert_brackets(found, optimum, 1e-3)


def test_the_quickest_method_that_does_not_decline_runs_alone():
    (problem, points, optimum), log = plane(), []
    methods = [
        logged(log, "slow", EXACT, 9000),
        logged(log, "quick", FIRST_ORDER, 5),
        logged(log, "unfit", EXACT, math.inf),
        DECLINING,
    ]
    found = solve_fixed(
        problem, points, Proof(1e-3, 5000), toolbox=Toolbox([], methods)
    )
    assert_brackets(found, optimum, 1e-3)
    assert set(log) == {"quick begins", "quick"}


def test_the_surest_method_takes_over_after_twice_its_work():
    (problem, points, optimum), log = plane(), []
    methods = [
        logged(log, "first", FIRST_ORDER, 0),
        logged(log, "unsure", EXACT, 10),
        logged(log, "sure", EXACT, 30),
    ]
    found = solve_fixed(
        problem, points, Proof(1e-8, 5000), toolbox=Toolbox([], methods)
    )
    assert_brackets(found, optimum, 1e-8)
    assert log == ["first begins", "first", "first", "sure begins", "sure"]


def test_the_first_method_resumes_if_the_fallback_declines():
    (problem, points, optimum), log = plane(), []
    methods = [logged(log, "first", FIRST_ORDER, 0), logged(log, "not", DECLINING, 1)]
    found = solve_fixed(
        problem, points, Proof(1e-5, 5000), toolbox=Toolbox([], methods)
    )
    assert_brackets(found, optimum, 1e-5)
    assert log[:3] == ["first begins", "first", "not begins"]
    assert set(log[3:]) == {"first"}


def test_the_solver_gives_its_reason():
    problem, points, _ = plane(n_samples=20)

    def never_proving(*given):
        return (own._replace(bound=0.0) for own in FIRST_ORDER.rounds(*given))

    def reason(stop, **changes):
        toolbox = Toolbox([], [FIRST_ORDER._replace(**changes)])
        return solve_fixed(problem, points, stop, toolbox=toolbox).reason

    assert reason(Proof(1e-3, 5000)) is Reason.PROVEN
    assert reason(Proof(1e-3, 5)) is Reason.MAX_ITER
    assert reason(Estimate(1e-3, 5000), rounds=never_proving) is Reason.SETTLED
    assert reason(Proof(1e-3, 5000), rounds=never_proving, patience=3) is Reason.STALLED


def test_a_state_follows_the_samples_as_they_come_and_go():
    X, points = random_histograms(3, 12, 16)
    X[4] = 0
    before, after = np.arange(9), np.array([10, 7, 4, 2, 11, 0, 5])
    problem = problem_of(X[before], 0.6, points)
    state = solve_fixed(problem, points, Proof(1e-3, 5000), sample_ids=before).state
    same = resumed_iterate(Program(problem, points), state, before)
    assert same.flows is state.iterate.flows

    def plan_of(iterate, indptr, i):
        flows, plan = iterate.flows.of(slice(*indptr[i : i + 2])), np.zeros((16, 16))
        plan[flows.atoms - indptr[i], iterate.active[flows.candidates]] = flows.masses
        return plan

    program = Program(problem_of(X[after], 0.6, points), points)
    moved, measures = resumed_iterate(program, state, after), program.problem.measures
    for place in np.flatnonzero(after < 9):
        plan = program.mass_unit * plan_of(moved, measures.indptr, place)
        expected = state.mass_unit * plan_of(state.iterate, state.indptr, after[place])
        assert_array_equal(plan, expected)
    ends = points[measures.sites[moved.flows.atoms]]
    lengths = np.hypot(*(ends - points[moved.active[moved.flows.candidates]]).T)
    assert_allclose(moved.flows.costs, (lengths / 0.6) ** 2, atol=1e-12)


@pytest.mark.parametrize(("C", "p"), [(2.5, 2), (30, 1), (np.inf, 2)])
@pytest.mark.parametrize("shape", [(3000,), (60, 50)])
def test_empty_margins_are_left_out(shape, C, p):
    grid, rng = Grid(shape), np.random.default_rng(p)
    box = np.flatnonzero((abs(grid.points - 20) <= 6 // len(shape)).all(axis=1))
    X = np.zeros((5, grid.n_bins))
    X[:, box] = rng.random((5, len(box))) * (rng.random((5, len(box))) < 0.4)
    X /= X.sum(axis=1, keepdims=True) if C == np.inf else 1
    problem, sizes = problem_of(X, C, grid, p=p), []

    def pricing(program):
        sizes.append(len(program.candidates))
        return program.scan

    found = solve_fixed(
        problem, grid.points, Proof(1e-3, 9000), toolbox=Toolbox(pricing=pricing)
    )
    around = grid.points[(abs(grid.points - 20) <= 5 + 3 * (len(shape) == 1)).all(1)]
    D = cdist(around, grid.points[box])
    assert_brackets(found, lp_optimum(X[:, box], None, D, min(C, 99), p), 1e-3)
    assert 0 < max(sizes) <= len(box)
    assert_allclose(found.costs, problem.costs(found.center), 1e-9)


def test_pricing_by_transforms_leaves_no_cycle_of_references():
    problem = problem_of(np.random.default_rng(0).random((9, 64)), 3)
    given = problem, problem.measures.locations, Proof(1e-3, 5000)
    toolbox = Toolbox(pricing=pricing_by_transforms)
    solve_fixed(*given, toolbox=toolbox)
    gc.collect()
    gc.disable()
    try:
        solve_fixed(*given, toolbox=toolbox)
        left = [own for own in gc.get_objects() if type(own) is Program]
    finally:
        gc.enable()
    assert not left


@pytest.mark.slow
@pytest.mark.parametrize("digit", range(10))
def test_normalised_digits_are_proven_at_an_infinite_C(load_data, digit):
    data = load_data("mnist5k")
    X = data["images"][data["labels"] == digit][200:300].astype(float)
    X /= X.sum(axis=(1, 2), keepdims=True)
    result = kr_barycenter(X, C=np.inf, support=Grid((28, 28)), max_iter=2500)
    assert result.lower_bound >= (1 - 1e-3) * result.objective
