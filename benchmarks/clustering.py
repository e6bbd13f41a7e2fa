"""K-means on many samples.

The first row compares a whole fit with what POT needs for a single assignment of the
samples to the fitted centres.
"""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import sklearn_kr as kr
from sklearn_kr.datasets import make_shifted_peaks

from .data import PIXELS, mnist, shifted_peaks
from .harness import OPTIONS, Result, Row, peak_mib, timed
from .stopwatch import traced_peak


def mnist_model(X):
    """Return the model of the MNIST rows, with its kernels compiled."""
    model = kr.KRKMeans(10, C=4, support=PIXELS, random_state=0)
    clone(model).set_params(tol=0.05).fit(X[:200])
    return model


def against_one_pass(n=1000, n_probed=100):
    X = mnist(n)
    model = mnist_model(X)
    _, seconds = timed(lambda: model.fit(X))
    memory = peak_mib()
    if not OPTIONS.peers:
        return Result(seconds, note=f"inertia {model.inertia_:.6g}")
    from . import pot

    def one_pass(lift, images):
        points, centers = PIXELS.points, model.cluster_centers_
        return [[lift(points, x, points, c, 4, 2) for c in centers] for x in images]

    lifts = {"dense lift": pot.dense_lift, "sparse lift": pot.sparse_lift}
    probes = {
        name: timed(partial(one_pass, lift, X[:n_probed]))[1]
        for name, lift in lifts.items()
    }
    best = min(probes, key=probes.get)
    costs, peer = timed(lambda: one_pass(lifts[best], X))
    assert_array_equal(np.argmin(costs, axis=1), model.labels_)
    assert_allclose(np.min(costs, axis=1).sum(), model.inertia_, 1e-9)
    note = f"{model.n_iter_} rounds; {best}"
    return Result(seconds, peer, memory, note)


def ten_times(n=1000):
    X = mnist(10 * n)
    model = mnist_model(X)

    def measure(part):
        """Return the seconds, the rounds, and the peak resident MiB so far."""
        return timed(lambda: model.fit(part))[1], model.n_iter_, peak_mib()

    small, large = measure(X[:n]), measure(X)
    time_ratio, memory_ratio = large[0] / small[0], large[2] / small[2]
    note = (
        f"{time_ratio:.1f} times the time ({large[1]} rounds against {small[1]}) and "
        f"{memory_ratio:.1f} times the process's peak memory; half the images "
        "are transposed copies"
    )
    is_linear = max(time_ratio, memory_ratio) <= 12
    return Result(large[0], note=note, ok=is_linear, aims="12 times")


def sparse_peaks(n):
    """Spectra of 200 bins in five classes, without the far tails of their peaks."""
    X, _ = make_shifted_peaks(n, n_bins=200, n_classes=5, shift=3, random_state=0)
    X[X < 1e-3 * X.max()] = 0
    return sparse.csr_array(X)


def minibatch(n=100_000, n_sample=5000):
    X = sparse_peaks(n)
    options = {"n_clusters": 5, "C": 12, "n_init": 3, "random_state": 0}
    sample, held_out = X[:n_sample], X[n_sample : 2 * n_sample]
    model = kr.KRMiniBatchKMeans(**options).fit(X[:500])
    _, seconds = timed(lambda: model.fit(X))
    if not OPTIONS.peers:
        return Result(seconds, note=f"inertia {model.inertia_:.6g}")
    full = kr.KRKMeans(**options).fit(sample)
    ratios = [
        np.divide(*((m.transform(part).min(axis=1) ** 2).sum() for m in (model, full)))
        for part in (sample, held_out)
    ]
    peaks = [traced_peak(partial(model.fit, part)) for part in (X[: n // 10], X)]
    note = (
        f"inertia {ratios[0] - 1:+.1%} against a full fit on its {n_sample:,} samples "
        f"({ratios[1] - 1:+.1%} on others); the fit allocates {peaks[1]:.0f} MiB at "
        f"most, and {peaks[0]:.0f} MiB on a tenth of the samples"
    )
    return Result(seconds, note=note, ok=ratios[0] <= 1.03 and peaks[1] < 2 * peaks[0])


def peaks_found():
    X, y = shifted_peaks()
    model = kr.KRKMeans(3, C=20, n_init=3, random_state=0)
    labels, seconds = timed(lambda: model.fit_predict(X), repeat=2)
    ours = adjusted_rand_score(y, labels)
    plain = adjusted_rand_score(y, KMeans(3, n_init=3, random_state=0).fit_predict(X))
    note = f"adjusted Rand index {ours:.2f}; KMeans has {plain:.2f}"
    return Result(seconds, note=note, ok=ours >= 0.95)


def rows():
    yield Row("KRKMeans(10, C=4), 1,000 MNIST images", against_one_pass, target=1)
    yield Row("the same on 10,000 images", ten_times)
    yield Row("KRMiniBatchKMeans, 100,000 sparse spectra of 200 bins", minibatch)
    yield Row("shifted peaks, C = 20, n_init = 3", peaks_found)
