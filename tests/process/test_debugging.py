"""Reading the source, and running it without the compiler."""

import inspect
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_kr as kr

CLASSES = [name for name in kr.__all__ if isinstance(getattr(kr, name), type)]


@pytest.mark.parametrize("name", CLASSES)
def test_a_public_class_shows_its_source(name):
    cls = getattr(kr, name)
    path, (_, line) = Path(inspect.getsourcefile(cls)), inspect.getsourcelines(cls)
    source = "".join(path.read_text("utf-8").splitlines(keepends=True)[line - 1 :])
    assert source.startswith("@public")
    assert f"\nclass {name}" in source[:99]


class Subclass(kr.KRKMeans):
    pass


@pytest.mark.parametrize("protocol", range(6))
def test_pickles_name_the_package_alone(protocol):
    plan, stored = kr.kr_plan([1], [2], C=1), [kr.Measure([1]), kr.KRKMeans(3)]
    pickled = pickle.dumps([*stored, kr.Grid(3), kr.Axes(scale=2), plan], protocol)
    assert b"sklearn_kr." not in pickled
    assert repr(pickle.loads(pickled)[:2]) == repr(stored)
    assert type(pickle.loads(pickle.dumps(Subclass(), protocol))) is Subclass


def results():
    """Return distances, then objectives, from each family of kernels."""
    rng = np.random.default_rng(0)
    X = rng.random((4, 12)) * (rng.random((4, 12)) < 0.8)
    clouds = [kr.Measure(points) for points in rng.random((3, 4, 2))]
    tree = kr.Tree([*(12 + np.arange(12) // 6), 14, 14, -1], [*rng.random(14), 0])
    grounds = [
        {"C": C, "p": p, "support": support}
        for support in (None, kr.Grid((3, 4)), tree, rng.random((12, 20)))
        for C, p in ((2, 1), (9, 2))
    ]
    distances = [kr.pairwise_kr_distances(X, **ground) for ground in grounds]
    distances.append(kr.pairwise_kr_distances(clouds, C=0.5))
    graph = kr.KRNeighborsTransformer(n_neighbors=2, **grounds[2]).fit_transform(X)
    objectives = [kr.kr_barycenter(X, tol=1e-3, **g).objective for g in grounds[:6]]
    objectives.append(kr.kr_barycenter(clouds, C=0.5, random_state=0).objective)
    objectives.append(kr.kr_barycenter(clouds, C=0.5, method="exact").objective)
    return np.concatenate([*distances, graph.data], axis=None), objectives


@pytest.mark.slow
def test_the_kernels_run_without_the_compiler():
    code = (
        "import pickle, sys; from tests.process.test_debugging import results\n"
        "pickle.dump(results(), sys.stdout.buffer)"
    )
    distances, objectives = pickle.loads(
        subprocess.check_output(
            [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
            env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
            cwd=Path(__file__).parents[2],
        )
    )
    expected = results()
    assert_allclose(distances, expected[0], rtol=1e-9)
    assert_allclose(objectives, expected[1], rtol=1e-3)
