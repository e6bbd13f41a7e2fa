"""What travels to Dask workers, and what happens when they die."""

import gc
import os
import pickle
import time
import tracemalloc
import warnings
from argparse import Namespace
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from sklearn_kr import (
    Axes,
    DistanceMatrix,
    KRNeighborsTransformer,
    KRUnmixing,
    pairwise_kr_distances,
)
from sklearn_kr._common.execution import executing
from sklearn_kr._common.parallel import part_of, run_tasks
from sklearn_kr._transport import engine
from tests.clusters import local_client

distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.slow

PIXELS = np.indices((8, 8)).reshape(2, -1).T
GROUND = {"C": 3, "support": DistanceMatrix(cdist(PIXELS, PIXELS))}


@pytest.fixture
def sent(client, monkeypatch):
    """The bytes of each task and each shared object. None may outlast the test."""
    sizes = {"submit": [], "scatter": []}

    def weighed(method, weights):
        def call(*arguments, **options):
            weights.append(len(pickle.dumps(arguments)))
            return method(*arguments, **options)

        return call

    client.wait_for_workers(2)
    for name, weights in sizes.items():
        monkeypatch.setattr(client, name, weighed(getattr(client, name), weights))
    yield sizes["submit"], sizes["scatter"]
    gc.collect()
    deadline = time.monotonic() + 20
    while any(client.has_what().values()):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_matrix_sends_the_samples_and_the_support_once(sent, monkeypatch):
    monkeypatch.setattr(engine, "_TASK_WORK", 3000)
    X = load_digits().data[:60]
    with parallel_config(backend="dask"):
        found = pairwise_kr_distances(X, **GROUND)
    assert_array_equal(found, pairwise_kr_distances(X, **GROUND))
    tasks, constants = sent
    assert len(tasks) > 4
    assert max(tasks) < GROUND["support"].D.nbytes / 2
    assert len(constants) == 2


def test_a_shared_object_is_pickled_once(sent):
    class Counted:
        n_pickles = 0

        def __reduce__(self):
            self.n_pickles += 1
            return list, (np.arange(10_000.0),)

    large = Counted()
    with parallel_config(backend="dask"):
        lengths = list(run_tasks(len, [(large,)] * 4, 2, shared=[large]))
    assert (lengths, large.n_pickles) == ([10_000] * 4, 1)


def test_categories_approximate_neighbours_and_unmixing(sent, monkeypatch):
    monkeypatch.setattr(engine, "_TASK_WORK", 3000)
    X, marked = load_digits().data[:60], Axes(categorical=[True, False])
    options = {"C": 3, "support": PIXELS, "ground_metric": marked}

    def results():
        graph = KRNeighborsTransformer(n_candidates=20, **options).fit_transform(X)
        return graph.data, KRUnmixing(**options).fit(X[:3]).transform(X[3:6])

    with parallel_config(backend="dask"):
        found = results()
    for one, other in zip(found, results(), strict=True):
        assert_array_equal(one, other)
    assert sent[0]


def test_the_neighbour_search_sends_its_training_set_once(sent):
    X = load_digits().data[:300]
    model = KRNeighborsTransformer(n_neighbors=3, **GROUND)
    with parallel_config(backend="dask"):
        found = model.fit_transform(X)
    expected = model.fit_transform(X)
    assert_array_equal(found.indices, expected.indices)
    assert_array_equal(found.data, expected.data)
    tasks, constants = sent
    packed = 16 * np.count_nonzero(X)
    assert len(tasks) > 4
    assert max(tasks) < packed / 10
    assert sum(constants) < 4 * packed


@pytest.mark.parametrize("backend", ["dask", "loky", "threading"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_parts_of_a_constant_and_of_anything_else(sent, backend, n_jobs):
    constant, other = np.arange(10_000.0), np.arange(20_000.0)
    with parallel_config(backend=backend), executing():
        for _ in range(2):
            tasks = (
                (part_of(constant, getitem, i), part_of(other, getitem, 2 * i))
                for i in range(9)
            )
            found = run_tasks(np.add, tasks, n_jobs, shared=[constant])
            assert list(found) == list(range(0, 27, 3))
    tasks, constants = sent
    assert len(constants) == (backend == "dask" and n_jobs == 2)
    assert max(tasks, default=0) < constant.nbytes / 10


def test_a_new_worker_gets_the_constants_and_those_inside_them(client, sent, tmp_path):
    def read(whole, index, fatal):
        if fatal and not Path(tmp_path, "died").exists():
            Path(tmp_path, "died").touch()
            os._exit(1)
        return whole.inner[index] + whole.own[index]

    whole = Namespace(inner=np.arange(10_000.0), own=np.ones(10_000))
    shared = [whole, whole.inner]
    with parallel_config(backend="dask"), executing():
        assert list(run_tasks(read, [(whole, 1, True)] * 2, 2, shared)) == [2, 2]
        client.restart_workers(list(client.nthreads()))
        assert list(run_tasks(read, [(whole, 4, False)] * 2, 2, shared)) == [5, 5]
    assert (tmp_path / "died").exists()
    assert max(sent[1]) < 1.1 * whole.own.nbytes


def test_every_worker_gets_tasks_and_aligned_writable_arrays(sent):
    def look(array):
        return os.getpid(), array.flags.aligned and array.flags.writeable

    large = np.ones(2**22)
    with parallel_config(backend="dask"):
        processes, flags = zip(
            *run_tasks(look, [(large,)] * 2, 2, [large]), strict=True
        )
    assert (len(set(processes)), flags, len(sent[1])) == (2, (True, True), 1)


def test_sending_copies_only_into_the_local_scheduler(client):
    large = np.ones(2**24)
    tracemalloc.start()
    with parallel_config(backend="dask"):
        assert list(run_tasks(np.sum, [(large,)] * 2, 2, [large])) == [2**24] * 2
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * large.nbytes


def test_an_adaptive_cluster_grows_and_late_workers_get_tasks(tmp_path):
    def nap(array):
        time.sleep(0.2)
        return os.getpid()

    large = np.ones(2**16)
    with local_client(tmp_path, n_workers=0) as client:
        client.cluster.adapt(minimum=0, maximum=2, interval="200ms", wait_count=50)
        with parallel_config(backend="dask", wait_for_workers_timeout=120):
            processes = set(run_tasks(nap, [(large,)] * 80, shared=[large]))
    assert len(processes - {os.getpid()}) == 2


@pytest.mark.parametrize(("seconds", "error"), [(0, RuntimeError), (0.2, TimeoutError)])
def test_a_cluster_without_workers_is_named(tmp_path, seconds, error):
    with (
        local_client(tmp_path, n_workers=0),
        parallel_config(backend="dask", wait_for_workers_timeout=seconds),
        pytest.raises(error, match="no worker"),
    ):
        list(run_tasks(abs, [(1,), (2,)]))


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_call_that_loses_all_workers_warns_and_goes_on(tmp_path, is_shared):
    died, large, messages = tmp_path / "died", np.ones(2**16), []

    def fatal_once(array):
        if not died.exists():
            died.touch()
            os._exit(1)
        return array.sum()

    def start_a_worker(message, *_):
        if "lost all its workers" in str(message):
            messages.append(message)
            client.cluster.scale(1)

    with (
        local_client(tmp_path, n_workers=1, lost_worker_timeout="0s") as client,
        parallel_config(backend="dask", wait_for_workers_timeout=1),
        warnings.catch_warnings(action="always"),
    ):
        warnings.showwarning = start_a_worker
        sums = list(run_tasks(fatal_once, [(large,)] * 2, shared=[large] * is_shared))
    assert (sums, len(messages)) == ([2**16] * 2, 1)


def test_a_call_that_keeps_killing_the_only_worker_is_an_error(tmp_path):
    with (
        local_client(tmp_path, n_workers=1),
        parallel_config(backend="dask"),
        pytest.raises(distributed.KilledWorker),
    ):
        list(run_tasks(os._exit, [(1,)] * 2))


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_large_task_causes_no_warning(sent):
    with parallel_config(backend="dask"):
        assert list(run_tasks(len, [(bytes(2**24),)] * 2, 2)) == [2**24] * 2


def test_a_tasks_error_reaches_the_caller(sent):
    with parallel_config(backend="dask"), pytest.raises(ZeroDivisionError):
        list(run_tasks(divmod, [(1, 1), (1, 0), (2, 1)], 2))


def test_a_task_that_keeps_killing_its_worker_is_an_error(sent, monkeypatch):
    monkeypatch.setattr(engine, "_TASK_WORK", 3000)
    caller = os.getpid()

    def fatal(x, y):
        return cdist(x, y) if os.getpid() == caller else os._exit(1)

    X = load_digits().data[:60]
    with parallel_config(backend="dask"), pytest.raises(distributed.KilledWorker):
        pairwise_kr_distances(X, C=3, support=PIXELS, ground_metric=fatal)
