"""Default fits, against `KMeans`

`KRKMeans(k).fit` and `kr_barycenter`, with default arguments unless a row gives others.
scikit-learn's `KMeans` is far quicker on the same histograms, but solves another
problem. So the notes give our KR cost against that of its centres, and against that of
our clusters' pointwise means and medians.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.cluster import KMeans

import sklearn_kr as kr

from . import data
from .harness import OPTIONS, Result, Row
from .stopwatch import run_within

MOST_MIB = 2048
AGREEMENT = 1e-8

# The default `tol` of a barycenter.
GAP = 1e-3


class Answer(NamedTuple):
    """What a fit found, in plain arrays. A cloud is its points and its masses."""

    centers: Any
    labels: np.ndarray
    C: float
    cost: float  # of all samples together
    lower_bound: float | None = None


def take(X, rows):
    return [X[i] for i in rows] if isinstance(X, list) else X[rows]


def count(X):
    return len(X) if isinstance(X, list) else X.shape[0]


def costs(X, centers, ground):
    return kr.pairwise_kr_distances(X, centers, **ground) ** ground.get("p", 2)


def kmeans(k, X, ground):
    model = kr.KRKMeans(k, random_state=OPTIONS.seed, **ground).fit(X)
    centers = model.cluster_centers_
    if isinstance(X, list):
        centers = [(center.points, center.masses) for center in centers]
    return Answer(centers, model.labels_, model.C_, model.inertia_)


def barycenter(X, ground):
    found, n = kr.kr_barycenter(X, **ground), count(X)
    totals = n * found.objective, n * found.lower_bound
    return Answer(found.histogram[None], np.zeros(n, dtype=int), ground["C"], *totals)


def true_cost(make, answer):
    """Return the cost from each sample to its own centre, summed."""
    X, ground = make()
    ground["C"] = answer.C
    total = 0.0
    for j in np.unique(answer.labels):
        center = answer.centers[j]
        center = [kr.Measure(*center)] if isinstance(X, list) else center[None]
        members = take(X, np.flatnonzero(answer.labels == j))
        total += costs(members, center, ground).sum()
    return total


def pointwise_costs(make, answer):
    """Return the cost with the clusters' pointwise means, or medians, as centres."""
    X, labels = make().X, answer.labels
    if isinstance(X, list):
        return {}
    rows = (X.toarray() if sparse.issparse(X) else X).astype(float)
    found = {}
    for name, average in (("means", np.mean), ("medians", np.median)):
        centers = np.array(
            [average(rows[labels == j], axis=0) for j in np.unique(labels)]
        )
        own = np.unique(labels, return_inverse=True)[1]
        found[name] = true_cost(make, Answer(centers, own, answer.C, 0.0))
    return found


def judge(ours, rivals):
    """Yield each remark on an answer, and whether it meets its target."""
    if ours.lower_bound is not None:
        gap = 1 - ours.lower_bound / ours.cost
        assert all(ours.lower_bound <= own * (1 + AGREEMENT) for own in rivals.values())
        yield f"proven gap {gap:.1e}", gap <= GAP
    for name, cost in rivals.items():
        excess = ours.cost / cost - 1
        yield f"{name} {excess:+.1%}", excess <= GAP


def measure(make, k):
    """Time a k-means fit, or for k = 0 a barycenter."""
    X, ground = make()
    ours = run_within(partial(partial(kmeans, k) if k else barycenter, X, ground))
    assert_allclose(ours.value.cost, true_cost(make, ours.value), AGREEMENT)
    result, rivals = Result(ours.seconds, peak_mib=ours.peak_mib), {}
    if k and not isinstance(X, list):
        rows = X.astype(float)
        if sparse.issparse(rows):  # `KMeans` takes only 32-bit indices.
            rows = sparse.csr_matrix((rows.data, rows.indices, rows.indptr), rows.shape)
        peer = run_within(partial(KMeans(k, random_state=0).fit, rows))
        centers, result.peer = peer.value.cluster_centers_.clip(0), peer.seconds
        ground["C"] = ours.value.C
        rivals["`KMeans`"] = costs(X, centers, ground).min(axis=1).sum()
    remarks = list(judge(ours.value, rivals | pointwise_costs(make, ours.value)))
    remarks += [(f"warns: {message}", False) for message in ours.warnings]
    result.note, result.aims = "; ".join(text for text, _ in remarks), f"{MOST_MIB} MiB"
    result.ok = all(met for _, met in remarks) and ours.peak_mib <= MOST_MIB
    return result


def rows():
    spectra = partial(data.smooth_spectra, 120, 2000, 3)
    for name, make, k in (
        ("1,000 MNIST images, C = 4", partial(data.handwriting, 1000), 10),
        ("120 smooth spectra of 2,000 bins", spectra, 3),
        ("nmr_wine, clipped", partial(data.real_spectra, "nmr_wine"), 3),
        ("maldi_fiedler", partial(data.real_spectra, "maldi_fiedler"), 2),
        ("50 of dotmark64", partial(data.dotmark, 50), 5),
        ("globalpatterns", data.microbiomes, 9),
        ("flow_itn, 3,000 cells a patient", partial(data.cells, 3000), 3),
        ("100 documents, C = 2", partial(data.documents, 100), 5),
        ("flow_itn, all 10,000 cells", partial(data.cells, 10_000), 3),
        ("all 5,000 MNIST images, C = 4", partial(data.handwriting, 5000), 10),
    ):
        yield Row(f"k = {k}: {name}", partial(measure, make, k))
    for n, n_bins, C, p in (
        (5, 500, 50, 2),
        (20, 2000, 200, 2),
        (20, 2000, 200, 1),
        (150, 500, 50, 2),
    ):
        make = partial(data.smooth_spectra, n, n_bins, C=C, p=p)
        name = f"barycenter: {n} x {n_bins:,} smooth spectra, C = {C}, p = {p}"
        yield Row(name, partial(measure, make, 0))
