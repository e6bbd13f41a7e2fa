"""Barycenters on a fixed support, and along C.

Ours stop at a proven gap of 0.1%, while HiGHS's interior point method solves the sparse
linear programme to its optimum. The paper's times are for other methods, on one core of
an i7-12700K, and on data that `sklearn_kr.datasets` re-creates from its description, so
those ratios are only a guide.
"""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import sklearn_kr as kr

from .data import PIXELS, mnist, paper_clouds
from .harness import OPTIONS, Result, Row, peak_mib, timed

OMITTED = ("peak MiB",)

GAP = 1e-3

# Along the path, an objective may be this much above that of a solve from scratch.
PATH_SLACK = 0.01

threes = partial(mnist, digit=3)


def highs_optimum(X, points, C):
    """Solve the LP for p = 2 on the arcs shorter than C, by HiGHS's interior point."""
    (n, m), costs = X.shape, cdist(points, points, "sqeuclidean")
    near = costs < C**2
    # Points that half the samples cannot reach carry no mass, and are left out.
    near[((X > 0) @ near).mean(axis=0) <= 0.5] = False
    samples, ends, starts = np.nonzero(near & (X > 0)[:, None])

    def incidence(keys):
        distinct, rows = np.unique(keys, return_inverse=True)
        entries = np.ones(len(keys)), (rows, np.arange(len(keys)))
        return distinct, sparse.csr_array(entries)

    atoms, sent = incidence(samples * m + starts)
    pairs, received = incidence(samples * m + ends)
    used, capacities = incidence(pairs % m)
    result = linprog(
        np.r_[(costs[ends, starts] - C**2) / n, np.full(len(used), C**2 / 2)],
        A_ub=sparse.block_array([[sent, None], [received, -capacities.T]]),
        b_ub=np.r_[X.ravel()[atoms], np.zeros(len(pairs))],
        method="highs-ipm",
    )
    assert result.status == 0, result.message
    return result.fun + C**2 / 2 * X.sum() / n


def proven_gap(result):
    gap = 1 - result.lower_bound / result.objective
    assert result.converged
    assert gap <= GAP
    return f"F = {result.objective:.6g}, gap {gap:.1e}"


def against_highs(n):
    X = threes(n)
    ours = partial(kr.kr_barycenter, X, C=4, support=PIXELS, tol=GAP)
    ours()
    result, seconds = timed(ours, repeat=3)
    memory = peak_mib()
    if not OPTIONS.peers:
        return Result(seconds, note=proven_gap(result))
    optimum, peer = timed(partial(highs_optimum, X, PIXELS.points, 4))
    assert result.lower_bound <= optimum * (1 + 1e-8) <= result.objective * (1 + 2e-8)
    note = f"HiGHS, optimum {optimum:.6f}; {proven_gap(result)}"
    return Result(seconds, peer, memory, note)


def whole_image(n):
    ours = partial(kr.kr_barycenter, C=40, support=PIXELS, tol=GAP)
    ours(threes(3))
    result, seconds = timed(partial(ours, threes(n)))
    fits = (peak_mib() or 0) <= 2048
    return Result(seconds, note=proven_gap(result), ok=fits, aims="2 GiB")


def every_digit(n):
    ours = partial(kr.kr_barycenter, C=np.inf, support=PIXELS, tol=GAP)
    classes = [kr.MassScaler().fit_transform(mnist(n, digit=k)) for k in range(10)]
    ours(classes[0][:20])
    results, seconds = timed(lambda: [ours(X) for X in classes])
    gap = max(1 - result.lower_bound / result.objective for result in results)
    note = f"the mean of the ten digits; proven gap at most {gap:.1e}"
    return Result(seconds / 10, note=note, ok=gap <= GAP, aims="all proven")


def multiscale(name, C, paper_minutes, width=128):
    X, grid = paper_clouds(name), kr.Grid((width, width), 1 / (width - 1))
    ours = partial(kr.kr_barycenter, method="multiscale", C=C, barycenter_support=grid)
    ours(X[:3])
    result, seconds = timed(partial(ours, X))
    note = f"the paper; {proven_gap(result)}"
    return Result(seconds, 60 * paper_minutes, note=note)


def path(n_samples=100):
    X, Cs = paper_clouds("clustered")[:n_samples], np.linspace(0.1, 0.6, 12)
    kr.kr_barycenter_path(X[:8], Cs[:2], random_state=0)
    found, seconds = timed(partial(kr.kr_barycenter_path, X, Cs, random_state=0))
    if not OPTIONS.peers:
        return Result(seconds, note=f"mean F = {found.objectives.mean():.6g}")
    memory, excesses = peak_mib(), []
    for C, result in zip(Cs[2::3], found.barycenters[2::3], strict=True):
        by_pot = [kr.kr_distance(result.measure, x, "lift", C=C) ** 2 for x in X]
        assert_allclose(result.objective, np.mean(by_pot), 1e-9)
        alone = kr.kr_barycenter(X, C=C, random_state=1)
        assert result.lower_bound <= alone.objective * (1 + 1e-9)
        assert alone.lower_bound <= result.objective * (1 + 1e-9)
        excesses.append(result.objective / alone.objective - 1)
    note = (
        f"the paper; at worst {max(excesses):+.2%} against "
        f"{len(excesses)} solves from scratch"
    )
    return Result(seconds, 16 * 3600, memory, note, max(excesses) <= PATH_SLACK)


def rows():
    for n, target in ((100, 60), (10, 15)):
        yield Row(f"fixed, {n} MNIST threes, C = 4", partial(against_highs, n), target)
    yield Row("fixed, 100 MNIST threes, C = 40", partial(whole_image, 100))
    yield Row(
        "fixed, 100 normalised images of a digit, C = inf", partial(every_digit, 100)
    )
    for name, C, minutes in (("nested", 1.5, 159), ("clustered", 0.2, 26)):
        run = partial(multiscale, name, C, minutes)
        yield Row(f"multiscale to 128 x 128, {name}, C = {C}", run, 100)
    yield Row("path over twelve C from 0.1 to 0.6, clustered, free", path, 1000)
