"""`precompile`. `conftest.py` checks that it lists all that any test calls."""

import os
import subprocess
import sys

import pytest

from sklearn_kr._common.kernel import KERNELS
from sklearn_kr._common.signatures import listed, read, resolve, spell
from tests.test_architecture import PACKAGE

JOBS = """
from numba.core import event
import sklearn_kr as kr
from benchmarks.atlas_data import KINDS, SUPPORTS, cell

with event.install_recorder("numba:compile") as compilations:
    for name, kind in zip(SUPPORTS, KINDS):
        X, ground = cell(name, kind, 0, (30, 8, SUPPORTS[name][2]))
        model = kr.KRKMeans("auto", tol=0.05, **ground).fit(X)
        model.explain(X[:2]), kr.KRBarycenter(tol=0.05, **ground).fit(X)
        kr.KRNeighborsTransformer(n_candidates=9, **ground).fit(X).recall()
    X, ground = cell("tree", "p=1", 0, (6, 8, 3))
    kr.KRUnmixing(**ground).fit(X).explain(X), kr.KRUnmixing().fit(X).transform(X)
print(len(compilations.buffer))
"""


def test_the_list_has_every_kernel_and_no_other():
    names = {name for name, _ in listed()}
    for name, kinds in listed():
        assert resolve(name) is KERNELS[name]
        assert spell(read(kinds)) == kinds
    sources = [path.read_text("utf-8") for path in PACKAGE.rglob("*.py")]
    marks = "\n@kernel\n", "\n@lean_kernel\n"
    assert len(names) == sum(text.count(mark) for text in sources for mark in marks)


@pytest.mark.slow
def test_no_later_call_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-m", "sklearn_kr", "precompile"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "100%" in done.stderr
    assert subprocess.check_output([sys.executable, "-c", JOBS]).split() == [b"0"]


def test_without_a_cache_it_says_so():
    command = [sys.executable, "-m", "sklearn_kr", "precompile"]
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=env)
    assert (done.returncode, done.stderr.count("NUMBA_CACHE_DIR")) == (1, 1)
