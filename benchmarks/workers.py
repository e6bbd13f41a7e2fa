"""Two Dask workers, against one thread.

The cluster is local, so its scheduler and client share two cores with the workers.
Results must be identical. The workers run without Dask's limit on keeping freed memory,
as the manual advises.
"""

import tempfile
from contextlib import contextmanager
from functools import partial

import numpy as np
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits

import sklearn_kr as kr

from . import data
from .harness import OPTIONS, Result, Row, peak_mib, timed
from .stopwatch import run_within


@contextmanager
def two_workers():
    import dask
    from distributed import Client, LocalCluster

    trim = "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"
    with (
        dask.config.set({trim: None}),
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


def on_dask(job, make, warming=None):
    run = partial(job, *make())
    alone = run_within(run)
    with two_workers() as client:
        workers = list(client.nthreads())
        warm = partial(warm_up, warming or job, make)
        client.gather([client.submit(warm, workers=w, pure=False) for w in workers])
        spread = run_within(run)
    assert_array_equal(spread.value, alone.value)
    return Result(spread.seconds, alone.seconds, peak_mib=0)


def short_histograms(block_id=None):
    """A partition of 64 MiB: three kinds of narrow bump on 256 bins."""
    rng = np.random.default_rng(block_id)
    centers = 64 * rng.integers(1, 4, (2**15, 1)) + rng.normal(0, 3, (2**15, 1))
    return np.maximum(4 - np.abs(np.arange(256) - centers), 0)


def on_partitions():
    import dask.array as da

    X = da.map_blocks(short_histograms, chunks=((2**15,) * 32, (256,)), dtype=float)
    model = kr.KRMiniBatchKMeans(3, C=12, random_state=0)
    with two_workers(), parallel_config(backend="threading"):
        labels, seconds = timed(lambda: model.fit(X).predict(X))
    assert_array_equal(labels, model.labels_)
    assert np.allclose(np.bincount(labels) / len(labels), 1 / 3, atol=0.01)
    note = "the peak is that of the client with the scheduler"
    return Result(seconds, note=note, ok=peak_mib() < 600, aims="600 MiB")


def rows():
    yield Row("mini-batch k-means and predict on a Dask array of 2 GiB", on_partitions)
    run = partial(on_dask, pairwise, partial(data.handwriting, 600))
    yield Row("pairwise, 600 MNIST images", run, 1.6)
    # Each takes about half a minute on one thread.
    for name, k, n_init, make, target in (
        ("5,000 MNIST images", 10, 1, partial(data.handwriting, 5000), 1.6),
        ("100 DOTmark images", 10, 1, partial(data.dotmark, 100), 1.6),
        ("digits", 10, 14, digits, 1.6),
    ):
        run = partial(on_dask, partial(kmeans, k, n_init), make, partial(kmeans, k, 1))
        title = f"k-means, k = {k}, n_init = {n_init}, {name}"
        yield Row(title, run, target)
