import os
import pickle
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import config_context, get_config
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV

from sklearn_kr import Grid, KRKMeans, KRMiniBatchKMeans, pairwise_kr_distances
from sklearn_kr._clustering import assignment
from sklearn_kr._common.cancellation import checkpoint
from sklearn_kr._common.parallel import count_workers, run_tasks
from sklearn_kr._transport import blocks, engine
from tests.samples import bumps, clouds, peaks

GROUND = {"C": 2, "support": Grid((8, 8))}


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(engine, "_TASK_WORK", 3000)
    monkeypatch.setattr(assignment, "_TASK_WORK", 1000)


def everything(n_jobs):
    X = load_digits().data[:45]
    options = {"tol": 0.05, "random_state": 0, "n_jobs": n_jobs}
    full = KRKMeans(3, **GROUND, **options).fit(X)
    mini = KRMiniBatchKMeans(2, batch_size=30, **GROUND, **options).fit(X)
    free = KRKMeans(3, C=1, **options).fit(clouds(12)[0])
    again = KRKMeans(3, n_init=2, **GROUND, **options).fit(X[:20])
    coarse = KRKMeans(3, C=8, **options).fit(peaks(12)[0])
    return [
        pairwise_kr_distances(X, n_jobs=n_jobs, **GROUND),
        full.transform(X),
        *(model.labels_ for model in (full, mini, free, again, coarse)),
        *(model.cluster_centers_ for model in (full, mini, again, coarse)),
        *(center.points for center in free.cluster_centers_),
    ]


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize(
    "backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)]
)
def test_results_do_not_depend_on_the_backend(backend):
    with parallel_config(backend=backend):
        found = everything(2)
    assert_same(found, everything(None))


def test_a_task_carries_only_its_own_samples(monkeypatch):
    sizes, solve = [], engine.tile_values

    def weigh(*task):
        sizes.append(len(pickle.dumps(task)))
        return solve(*task)

    monkeypatch.setattr(engine, "tile_values", weigh)
    X = load_digits().data
    pairwise_kr_distances(X, X[:2], **GROUND)
    assert max(sizes) < 16 * np.count_nonzero(X) / 3


def test_tasks_see_the_callers_configuration():
    with config_context(working_memory=7):
        seen = list(run_tasks(get_config, [()] * 3, 2))
    assert [config["working_memory"] for config in seen] == [7] * 3


def test_a_failure_ends_the_tasks_that_are_still_running():
    started, ended = threading.Event(), threading.Event()

    def task(fails):
        if fails:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        try:
            for _ in range(60_000):
                checkpoint()
                time.sleep(0.001)
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        list(run_tasks(task, [(False,), (True,)], 2))
    assert ended.wait(30)


def test_joblibs_configuration_sets_the_default():
    assert count_workers(None) == 1
    with parallel_config(n_jobs=3):
        assert (count_workers(None), count_workers(2)) == (3, 2)


def test_nested_threads_run_serially(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert list(run_tasks(count_workers, [(4,)] * 2, 2)) == [1, 1]
    outer = Parallel(2, backend="threading")
    assert outer(delayed(count_workers)(4) for _ in range(2)) == [1, 1]


@pytest.mark.slow
def test_a_worker_process_keeps_to_its_share_of_the_cores():
    with parallel_config(backend="loky", inner_max_num_threads=3):
        assert Parallel(2)(delayed(count_workers)(n) for n in (2, 8)) == [2, 3]


@pytest.mark.slow
def test_dask_does_most_transport_and_gives_the_same_results(client, monkeypatch):
    solved, solve = [], blocks.solve_pairs

    def counting(solver, pairs, with_plans):
        """Count in this process only."""
        solved.append(len(pairs.rows))
        return solve(solver, pairs, with_plans)

    monkeypatch.setattr(blocks, "solve_pairs", counting)
    # A lone task stays on the client, so even the costs to one landmark must be two.
    monkeypatch.setattr(engine, "_TASK_WORK", 400)
    expected, n_alone = everything(None), sum(solved)
    solved.clear()
    with parallel_config(backend="dask"):
        assert_same(everything(None), expected)
    assert sum(solved) < n_alone / 4


@pytest.mark.slow
@pytest.mark.parametrize("n_init", [1, 2])
def test_the_support_travels_in_no_task_and_no_result(client, monkeypatch, n_init):
    rng, sizes, run = np.random.default_rng(0), [], client.submit
    support, X = rng.normal(size=(2000, 40)), np.zeros((12, 2000))
    X[:, :12] = rng.random((12, 12))

    def weigh(function, task, *shared, **options):
        future = run(function, task, *shared, **options)
        sizes.extend([task.__sizeof__(), len(future.result())])
        return future

    monkeypatch.setattr(client, "submit", weigh)
    model = KRKMeans(3, C=10, support=support, n_init=n_init, tol=0.05, random_state=0)
    with parallel_config(backend="dask"):
        model.fit(X)
    assert 0 < max(sizes) < support.nbytes / 4


@pytest.mark.slow
def test_a_search_on_dask_runs_each_fit_on_one_worker(client):
    X, _ = bumps(24)
    model = KRKMeans(3, tol=0.05, n_jobs=2, random_state=0)
    search = GridSearchCV(model, {"C": [6, 9]}, cv=2, refit=False)
    expected = search.fit(X).cv_results_["mean_test_score"]
    with parallel_config(backend="dask"):
        assert Parallel(2)(delayed(count_workers)(2) for _ in range(2)) == [1, 1]
        search.set_params(n_jobs=2).fit(X)
    assert_array_equal(search.cv_results_["mean_test_score"], expected)


@pytest.mark.slow
def test_a_fit_survives_a_dask_worker_that_dies(client, tmp_path):
    caller, folder = os.getpid(), str(tmp_path)

    def fatal_once(x, y):
        """A metric that ends the first worker to call it for the fifth time."""
        if os.getpid() != caller:
            with open(Path(folder, str(os.getpid())), "a") as calls:
                calls.write(".")
                if calls.tell() == 5:
                    try:
                        Path(folder, "died").touch(exist_ok=False)
                        os._exit(1)
                    except FileExistsError:
                        pass
        return cdist(x, y)

    X = load_digits().data[:150]
    model = KRKMeans(3, ground_metric=fatal_once, tol=0.05, random_state=0, **GROUND)
    expected = model.fit(X).labels_, model.cluster_centers_
    with parallel_config(backend="dask"):
        model.fit(X)
    assert (tmp_path / "died").exists()
    assert_same((model.labels_, model.cluster_centers_), expected)
