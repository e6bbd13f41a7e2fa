"""Two local Dask workers against one thread, here and in the release."""

import tempfile
from contextlib import contextmanager
from functools import partial

from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits

import sklearn_kr as kr

from . import data
from .harness import OPTIONS, Result, Row
from .processes import call_apart
from .stopwatch import run_within


@contextmanager
def two_workers():
    from distributed import Client, LocalCluster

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
        Client(cluster) as client,
        parallel_config(backend="dask"),
    ):
        yield client


def digits():
    X = data.generator().permutation(load_digits().data)
    return data.Workload(X, {"C": 2, "support": kr.Grid((8, 8))})


def pairwise(X, ground):
    return kr.pairwise_kr_distances(X, **ground)


def kmeans(k, n_init, X, ground):
    model = kr.KRKMeans(k, n_init=n_init, random_state=OPTIONS.seed, **ground)
    return model.fit(X).cluster_centers_


def warm_up(job, make):
    """Load a job's kernels, by running it on a tenth of the samples."""
    X, ground = make()
    job(X[: max(len(X) // 10, 20)], ground)


def time_both(job, warming, make, limit):
    """Return the seconds on one thread and on the workers, or None if unfinished."""
    run = partial(job, *make())
    alone = run_within(run, limit)
    if alone.seconds is None:
        return None
    with two_workers() as client:
        workers = list(client.nthreads())
        warm = partial(warm_up, warming, make)
        client.gather([client.submit(warm, workers=w, pure=False) for w in workers])
        spread = run_within(run)
    assert_array_equal(spread.value, alone.value)
    return alone.seconds, spread.seconds


def on_dask(job, make, warming=None):
    sides = job, warming or job, make
    alone, spread = call_apart(time_both, *sides, float("inf"))
    note = "peer: one thread"
    if OPTIONS.limit:
        theirs = call_apart(time_both, *sides, OPTIONS.limit, release=True)
        if theirs is None:
            note += f"; the release is unfinished after {OPTIONS.limit:g} s"
        else:
            gain = theirs[0] / theirs[1]
            note += f"; the release takes {theirs[1]:.3g} s, and gains {gain:.2f}x"
    return Result(spread, alone, peak_mib=0, note=note)


def rows():
    run = partial(on_dask, pairwise, partial(data.handwriting, 600))
    yield Row("Dask, 2 workers: pairwise, 600 MNIST images", run, 1.6)
    # All but the first take about half a minute on one thread.
    for name, k, n_init, make, target in (
        ("1,000 MNIST images", 10, 1, partial(data.handwriting, 1000), None),
        ("5,000 MNIST images", 10, 1, partial(data.handwriting, 5000), 1.6),
        ("100 DOTmark images", 10, 1, partial(data.dotmark, 100), 1.6),
        ("the same, one cluster dominant", 5, 1, partial(data.dotmark, 100), None),
        ("digits", 10, 14, digits, 1.6),
    ):
        run = partial(on_dask, partial(kmeans, k, n_init), make, partial(kmeans, k, 1))
        title = f"Dask, 2 workers: k-means, k = {k}, n_init = {n_init}, {name}"
        yield Row(title, run, target)
