"""Default fits, against the first release.

`KRKMeans(k).fit` and `kr_barycenter`, with default arguments unless a row gives others.
A *pass* is the time that the first release needs for the exact distances from all
samples to k of them, where k is 1 for a barycenter. Each result is compared with the
first release's, and with the clusters' pointwise means and medians as centres.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse

import sklearn_kr as kr

from . import data
from .harness import OPTIONS, Result, Row
from .processes import call_apart
from .stopwatch import run_within

MOST_MIB = 2048
AGREEMENT = 1e-8

# The inertia may be this much above the release's.
INERTIA_SLACK = 0.01

# The default `tol` of a barycenter.
GAP = 1e-3

# Our own fit is given at least these seconds, and twice its target.
PATIENCE = 60

# A pass is the mean over some draws of the k samples, as many as fit in these seconds.
PASS_DRAWS, PASS_SECONDS = 5, 3


class Answer(NamedTuple):
    """What a fit found, in plain arrays. A cloud is its points and its masses."""

    centers: Any
    labels: np.ndarray
    cost: float  # of all samples together
    lower_bound: float | None = None


def take(X, rows):
    return [X[i] for i in rows] if isinstance(X, list) else X[rows]


def count(X):
    return len(X) if isinstance(X, list) else X.shape[0]


def with_C(make):
    """Return the workload, with the C that an estimator would choose for it."""
    X, ground = make()
    return X, ground | {"C": kr.KRDistance(**ground).fit(X).C_}


def costs(X, centers, ground):
    return kr.pairwise_kr_distances(X, centers, **ground) ** ground.get("p", 2)


def kmeans(k, X, ground):
    model = kr.KRKMeans(k, random_state=OPTIONS.seed, **ground).fit(X)
    centers = model.cluster_centers_
    if isinstance(X, list):
        centers = [(center.points, center.masses) for center in centers]
    return Answer(centers, model.labels_, model.inertia_)


def barycenter(X, ground):
    found, n = kr.kr_barycenter(X, **ground), count(X)
    totals = n * found.objective, n * found.lower_bound
    return Answer(found.histogram[None], np.zeros(n, dtype=int), *totals)


def time_pass(make, k):
    X, ground = with_C(make)
    rng, times = data.generator(), []
    while len(times) < PASS_DRAWS and sum(times) < PASS_SECONDS:
        some = take(X, rng.choice(count(X), k, replace=False))
        one_pass = partial(costs, X, some, ground)
        times.append(run_within(one_pass, repeat_under=PASS_SECONDS / 5).seconds)
    return np.mean(times)


def time_fit(make, fit, limit):
    return run_within(partial(fit, *make()), limit)


def true_cost(make, answer):
    """Return the cost from each sample to its own centre, summed."""
    X, ground = with_C(make)
    total = 0.0
    for j in np.unique(answer.labels):
        center = answer.centers[j]
        center = [kr.Measure(*center)] if isinstance(X, list) else center[None]
        members = take(X, np.flatnonzero(answer.labels == j))
        total += costs(members, center, ground).sum()
    return total


def pointwise_costs(make, labels):
    """Return the cost with the clusters' pointwise means, or medians, as centres."""
    X, ground = with_C(make)
    if isinstance(X, list):
        return {}
    rows = (X.toarray() if sparse.issparse(X) else X).astype(float)
    found = {}
    for name, average in (("means", np.mean), ("medians", np.median)):
        centers = np.array([average(rows[labels == j], axis=0) for j in set(labels)])
        found[name] = costs(X, centers, ground).min(axis=1).sum()
    return found


def judge_kmeans(make, ours, theirs):
    """Yield each remark on a clustering, and whether it meets its target."""
    if theirs is not None:
        excess = ours.cost / theirs.cost - 1
        yield f"inertia {excess:+.2%} against the peer", excess <= INERTIA_SLACK
    for name, cost in pointwise_costs(make, ours.labels).items():
        excess = ours.cost / cost - 1
        yield f"{excess:+.2%} against {name}", excess <= AGREEMENT


def judge_barycenter(make, ours, theirs):
    """Yield each remark on a barycenter, and whether it meets its target."""
    gap = 1 - ours.lower_bound / ours.cost
    yield f"proven gap {gap:.1e}", gap <= GAP
    rivals = pointwise_costs(make, ours.labels)
    if theirs is not None:
        yield f"the peer proves {1 - theirs.lower_bound / theirs.cost:.1e}", True
        assert theirs.lower_bound <= ours.cost * (1 + AGREEMENT)
        rivals["the peer"] = theirs.cost
    for name, cost in rivals.items():
        assert ours.lower_bound <= cost * (1 + AGREEMENT), name
        yield f"{ours.cost / cost - 1:+.2%} against {name}", True


def in_passes(make, fit, judge, k, target):
    """Each side runs in a process of its own, and gets its workload from `make`."""
    one_pass = call_apart(time_pass, make, k, release=True)
    patience = max(OPTIONS.limit, PATIENCE, 2 * target * one_pass)
    ours = call_apart(time_fit, make, fit, patience)
    aims = f"{target:g} passes; {MOST_MIB} MiB"
    if ours.seconds is None:
        note = f"unfinished after {patience / one_pass:.3g} passes"
        return Result(peak_mib=ours.peak_mib, note=note, ok=False, aims=aims)
    checked = call_apart(true_cost, make, ours.value, release=True)
    assert_allclose(ours.value.cost, checked, AGREEMENT)
    passes, result = ours.seconds / one_pass, Result(ours.seconds, aims=aims)
    remarks, answer = [(f"{passes:.3g} passes", passes <= target)], None
    if OPTIONS.limit:
        theirs = call_apart(time_fit, make, fit, OPTIONS.limit, release=True)
        result.peer, answer = theirs.seconds or OPTIONS.limit, theirs.value
        result.peer_gave_up = theirs.seconds is None
    remarks += judge(make, ours.value, answer)
    remarks += [(f"warns: {message}", False) for message in ours.warnings]
    result.peak_mib, result.note = ours.peak_mib, "; ".join(text for text, _ in remarks)
    result.ok = all(met for _, met in remarks) and ours.peak_mib <= MOST_MIB
    return result


def kmeans_row(name, make, k, target):
    run = partial(in_passes, make, partial(kmeans, k), judge_kmeans, k, target)
    return Row(f"k = {k}: {name}", run)


def barycenter_row(n, n_bins, C, p=2, target=200):
    make = partial(data.smooth_spectra, n, n_bins, C=C, p=p)
    run = partial(in_passes, make, barycenter, judge_barycenter, 1, target)
    return Row(f"barycenter: {n} x {n_bins:,} smooth spectra, C = {C}, p = {p}", run)


def rows():
    spectra = partial(data.smooth_spectra, 120, 2000, 3)
    for name, make, k, target in (
        ("1,000 MNIST images, C = 4", partial(data.handwriting, 1000), 10, 5),
        ("120 smooth spectra of 2,000 bins", spectra, 3, 40),
        ("nmr_wine, clipped", partial(data.real_spectra, "nmr_wine"), 3, 40),
        ("maldi_fiedler", partial(data.real_spectra, "maldi_fiedler"), 2, 60),
        ("50 of dotmark64", partial(data.dotmark, 50), 5, 2),
        ("globalpatterns", data.microbiomes, 9, 1.5),
        ("flow_itn, 3,000 cells a patient", partial(data.cells, 3000), 3, 3),
        ("100 documents, C = 2", partial(data.documents, 100), 5, 20),
        ("flow_itn, all 10,000 cells", partial(data.cells, 10_000), 3, 3),
        ("all 5,000 MNIST images, C = 4", partial(data.handwriting, 5000), 10, 5),
    ):
        yield kmeans_row(name, make, k, target)
    yield barycenter_row(5, 500, C=50)
    yield barycenter_row(20, 2000, C=200)
    yield barycenter_row(20, 2000, C=200, p=1)
    yield barycenter_row(150, 500, C=50)
