"""What travels to Dask workers, and what happens when they die."""

import os
import pickle
import platform
import time
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from sklearn_kr import DistanceMatrix, KRNeighborsTransformer, pairwise_kr_distances
from sklearn_kr._common import allocator
from sklearn_kr._common.parallel import part_of, run_tasks, sent_once
from sklearn_kr._transport import engine

distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.slow

PIXELS = np.indices((8, 8)).reshape(2, -1).T
GROUND = {"C": 3, "support": DistanceMatrix(cdist(PIXELS, PIXELS))}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def sent(client, monkeypatch):
    """The bytes of each task and each constant. No constant may outlast the test."""
    sizes = {"submit": [], "register_plugin": []}

    def weighed(method, weights):
        def call(*arguments, **options):
            weights.append(len(pickle.dumps(arguments)))
            return method(*arguments, **options)

        return call

    client.wait_for_workers(2)
    for name, weights in sizes.items():
        monkeypatch.setattr(client, name, weighed(getattr(client, name), weights))
    yield sizes["submit"], sizes["register_plugin"]
    plugins = client.cluster.scheduler.worker_plugins
    assert not [name for name in plugins if name.startswith("sklearn-kr")]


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
    with parallel_config(backend=backend), sent_once(constant):
        for _ in range(2):
            tasks = (
                (part_of(constant, getitem, i), part_of(other, getitem, 2 * i))
                for i in range(9)
            )
            assert list(run_tasks(np.add, tasks, n_jobs)) == list(range(0, 27, 3))
    tasks, constants = sent
    assert len(constants) == (backend == "dask" and n_jobs == 2)
    assert max(tasks, default=0) < constant.nbytes / 10


def test_a_new_worker_gets_the_constants_and_those_inside_them(client, sent, tmp_path):
    def read(whole, index, fatal):
        if fatal and not Path(tmp_path, "died").exists():
            Path(tmp_path, "died").touch()
            os._exit(1)
        return whole["inner"][index] + whole["own"][index]

    whole = {"inner": np.arange(10_000.0), "own": np.ones(10_000)}
    with parallel_config(backend="dask"), sent_once(whole):
        with sent_once(whole["inner"]):
            assert list(run_tasks(read, [(whole, 1, True)] * 2, 2)) == [2, 2]
        client.restart_workers(list(client.nthreads()))
        assert list(run_tasks(read, [(whole, 4, False)] * 2, 2)) == [5, 5]
    assert (tmp_path / "died").exists()
    assert len(sent[1]) == 2


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_large_task_causes_no_warning(sent):
    with parallel_config(backend="dask"):
        assert list(run_tasks(len, [(bytes(2**24),)] * 2, 2)) == [2**24] * 2


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_a_worker_reuses_freed_memory_only_while_tasks_run(client):
    def count_page_faults():
        import resource

        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(50):
            [np.ones(2**17) for _ in range(20)]
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    def limits_are_back():
        return not allocator._tasks

    with parallel_config(backend="dask"):
        ours = max(run_tasks(count_page_faults, [()] * 2, 2))
    while not all(client.run(limits_are_back).values()):
        time.sleep(0.1)
    assert ours < client.submit(count_page_faults).result() / 4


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
