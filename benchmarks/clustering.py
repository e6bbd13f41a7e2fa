"""k-means: its time against POT, its growth, the choice of C, and a task on Dask."""

import pickle
import tempfile
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold

import sklearn_kr as kr
from sklearn_kr._common import parallel
from sklearn_kr._transport import engine
from sklearn_kr.datasets import make_shifted_peaks

from .harness import Result, Row, load, peak_mib, timed

PIXELS = kr.Grid((28, 28))


def mnist(n):
    """Shuffled images scaled to [0, 1]; past the 5,000 there are, transposed copies."""
    images = load("mnist5k")["images"]
    images = images[np.random.default_rng(0).permutation(len(images))]
    images = np.concatenate([images, images.transpose(0, 2, 1)])
    return images[:n].reshape(n, -1) / 255


def mnist_model(X):
    """Return the model of the MNIST rows, with its kernels compiled."""
    model = kr.KRKMeans(10, C=4, support=PIXELS, random_state=0)
    clone(model).set_params(tol=0.05).fit(X[:200])
    return model


def traced_peak(function):
    """Return the most MiB that a call holds at once, without its input or imports."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def against_one_pass(n=1000, n_probed=100):
    X = mnist(n)
    model = mnist_model(X)
    _, seconds = timed(lambda: model.fit(X))
    memory = peak_mib()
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
    note = f"{model.n_iter_} rounds, against one assignment pass by POT, {best}"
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
        f"{memory_ratio:.1f} times the process's peak memory; at most 12 is the "
        "target; half the images are transposed copies"
    )
    return Result(large[0], note=note, ok=max(time_ratio, memory_ratio) <= 12)


def sparse_peaks(n):
    """Spectra of 200 bins in five classes, without the far tails of their peaks."""
    X, _ = make_shifted_peaks(n, n_bins=200, n_classes=5, shift=3, random_state=0)
    X[X < 1e-3 * X.max()] = 0
    return sparse.csr_array(X)


def minibatch(n=100_000, n_sample=5000):
    X = sparse_peaks(n)
    options = {"n_clusters": 5, "C": 12, "n_init": 3, "random_state": 0}
    sample, held_out = X[:n_sample], X[n_sample : 2 * n_sample]
    full = kr.KRKMeans(**options).fit(sample)
    model = kr.KRMiniBatchKMeans(**options)
    _, seconds = timed(lambda: model.fit(X))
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


def shifted_peaks():
    data = load("shifted_peaks")
    X, y = data["X"], data["labels"]
    model = kr.KRKMeans(3, C=20, n_init=3, random_state=0)
    labels, seconds = timed(lambda: model.fit_predict(X), repeat=2)
    ours = adjusted_rand_score(y, labels)
    plain = adjusted_rand_score(y, KMeans(3, n_init=3, random_state=0).fit_predict(X))
    note = f"adjusted Rand index {ours:.2f}; KMeans has {plain:.2f}"
    return Result(seconds, note=note, ok=ours >= 0.95)


def search(name, n=None):
    """Search a grid that doubles from half the spacing, and ends at the diameter."""
    if name == "digits":
        (X, y), support, diameter = load_digits(return_X_y=True), kr.Grid((8, 8)), 9.9
    else:
        data = load(name)
        X, y, support, diameter = (
            data["X"],
            data["labels"],
            None,
            data["X"].shape[1] - 1,
        )
    X, y = X[:n], y[:n]
    Cs = [*(0.5 * 2.0 ** np.arange(np.log2(2 * diameter))).tolist(), diameter]
    model = kr.KRKMeans(len(set(y)), support=support, tol=0.005, random_state=0)
    clone(model).fit(X[:100])
    folds = KFold(3, shuffle=True, random_state=0)
    with warnings.catch_warnings():
        # The smallest C is too small.
        warnings.simplefilter("ignore", ConvergenceWarning)
        found, seconds = timed(lambda: GridSearchCV(model, {"C": Cs}, cv=folds).fit(X))
        indices = {
            C: adjusted_rand_score(y, model.set_params(C=C).fit_predict(X)) for C in Cs
        }
    chosen, best = found.best_params_["C"], max(indices, key=indices.get)
    note = (
        f"of {len(Cs)} values, chose C = {chosen:g}, with an adjusted Rand index of "
        f"{indices[chosen]:.2f}; the best is {indices[best]:.2f}, at C = {best:g}"
    )
    return Result(seconds, note=note, ok=indices[chosen] >= indices[best] - 0.1)


def weigh_tasks(function):
    """Run `function` on one thread; return its seconds and the tasks it would send.

    Each task has its name, bytes sent, bytes returned and seconds.
    """
    tasks, run = [], parallel._Task.run

    def weighed(task):
        result, seconds = timed(lambda: run(task))
        sizes = len(pickle.dumps(task)), len(pickle.dumps(result))
        tasks.append((task.function.__name__, *sizes, seconds))
        return result

    class Serial(parallel.Parallel):
        def __call__(self, calls):
            return [call(*arguments) for call, arguments, _ in calls]

    originals = parallel.Parallel, parallel._Task.run
    parallel.Parallel, parallel._Task.run = Serial, weighed
    try:
        with parallel_config(backend="loky", n_jobs=2):
            return timed(function)[1], tasks
    finally:
        parallel.Parallel, parallel._Task.run = originals


def on_dask(job, n):
    """Time a job on two local workers, and estimate its speed on 100."""
    from distributed import Client, LocalCluster

    X = mnist(n)
    model = mnist_model(X)

    def run(X=X):
        if job == "pairwise":
            return kr.pairwise_kr_distances(X, C=4, support=PIXELS)
        return model.fit(X).cluster_centers_

    expected, serial = timed(run)
    tasks = weigh_tasks(run)[1]
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
        ) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        run(X[:200])
        start = time.process_time()
        found, seconds = timed(run)
        # This process holds the client and the scheduler, which more workers share.
        central = time.process_time() - start
    assert_array_equal(found, expected)

    parts, on_100 = [], central
    for name in dict.fromkeys(task[0] for task in tasks):
        own = np.array([task[1:] for task in tasks if task[0] == name])
        sent, returned, each = own.mean(axis=0)
        parts.append(
            f"{len(own)} tasks of `{name}`: {sent / 1024:.0f} KiB out, "
            f"{returned / 1024:.0f} KiB back, {1000 * each:.0f} ms each"
        )
        # A round of k-means waits for all its tasks, and has few of each kind.
        rounds = 1 if job == "pairwise" else model.n_iter_
        on_100 += own[:, 2].sum() / np.clip(len(own) / rounds, 1, 100)
    parts.append(f"client and scheduler {1000 * central / len(tasks):.1f} ms a task")
    parts.append(f"estimate for 100 workers: {serial / on_100:.1f}x one thread")
    if job == "pairwise":
        many = 20_000
        work = serial * (many / n) ** 2
        n_tasks = work / (np.mean([task[3] for task in tasks]) * engine._LONGEST_TASK)
        gain = work / (work / 100 + n_tasks * central / len(tasks))
        parts.append(f"{gain:.0f}x for {many:,} images")
    return Result(seconds, serial, note="against one thread; " + "; ".join(parts))


def rows():
    yield Row("KRKMeans(10, C=4), 1,000 MNIST images", against_one_pass, target=1)
    yield Row("the same on 10,000 images", ten_times)
    yield Row("KRMiniBatchKMeans, 100,000 sparse spectra of 200 bins", minibatch)
    yield Row("shifted peaks, C = 20, n_init = 3", shifted_peaks)
    for name in ("digits", "melbourne_pedestrian", "shifted_peaks"):
        yield Row(f"search over C, 3 folds, tol = 0.005, {name}", partial(search, name))
    for job, n in (("pairwise", 600), ("k-means", 1000)):
        yield Row(
            f"Dask, 2 workers: {job}, {n:,} MNIST images", partial(on_dask, job, n)
        )
