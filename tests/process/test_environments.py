"""Unfriendly machines: little memory, nowhere to write, and a race to compile."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn import config_context

import sklearn_kr
from sklearn_kr import Grid, kr_distance, pairwise_kr_distances
from sklearn_kr._common import memory

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

DISTANCE = """
import sklearn_kr as kr
print(kr.kr_distance([[1, 0], [0, 0]], [[0, 1], [0, 0]], C=3, support=kr.Grid((2, 2))))
"""

UNDER_ULIMIT = """
import resource
import numpy as np
import pytest
import sklearn_kr as kr

rng = np.random.default_rng(0)
a, b = rng.random((2, 128, 128))
grid = kr.Grid((128, 128))
expected = [kr.kr_distance(a, b, C=C, support=grid) for C in (4, 200)]
digits, pixels = rng.random((40, 28, 28)), kr.Grid((28, 28))
kr.kr_barycenter(digits[:2], C=40, support=pixels, tol=0.1)

from scipy import sparse
with open("/proc/self/statm") as status:
    limit = int(status.read().split()[0]) * resource.getpagesize() + 300 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))

found = [kr.kr_distance(a, b, C=C, support=grid) for C in (4, 200)]
assert np.allclose(found, expected, rtol=1e-12)
assert kr.kr_barycenter(digits, C=40, support=pixels, tol=0.1).converged
with pytest.raises(MemoryError, match="Use solver='auto'"):
    kr.kr_distance(a, b, "lift", C=4, support=grid)
with pytest.raises(MemoryError, match="can get only.*KRNeighborsTransformer"):
    kr.pairwise_kr_distances(np.ones((20_000, 2)), C=1)
with pytest.raises(MemoryError, match="Merge nearby points"):
    kr.kr_distance(*map(kr.Measure, rng.random((2, 300_000, 2))), C=1)
with pytest.raises(MemoryError, match="Unmixing with 20,000 components"):
    kr.KRUnmixing().fit(rng.random((20_000, 10)))
with pytest.raises(MemoryError, match="Unmixing with 200 components"):
    kr.KRUnmixing().fit(sparse.eye_array(200, 10**6))
"""


def start(code, **options):
    command = [sys.executable, "-c", code]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


def output(process):
    printed = process.communicate(timeout=600)[0]
    assert process.returncode == 0
    return printed.split()


def test_working_memory_limits_the_dense_lift():
    a, b = np.random.default_rng(0).random((2, 30, 30))
    options = {"C": 3, "support": Grid((30, 30))}
    expected = kr_distance(a, b, **options)
    with config_context(working_memory=1):
        assert kr_distance(a, b, **options) == pytest.approx(expected, rel=1e-12)
        with pytest.raises(MemoryError, match=r"limit of 1 MiB.*working_memory"):
            kr_distance(a, b, "lift", **options)


@linux_only
def test_an_impossible_matrix_is_refused():
    with pytest.raises(MemoryError, match="1,000,000 by 1,000,000"):
        pairwise_kr_distances(np.ones((10**6, 1)), C=1)


V1, NO_LIMIT = "memory.limit_in_bytes", 2**63 - 4096


@linux_only
@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/", {"memory.max": 2**25}),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 2**25}),
        ("0::/a/b", {"a/b/memory.max": 2**25, "a/memory.max": 2**30}),
        ("5:cpu:/c\n4:memory:/docker/a\n0::/", {f"memory/{V1}": 2**25}),
        ("4:memory:/a:b", {f"memory/a:b/{V1}": 2**25, f"memory/{V1}": NO_LIMIT}),
    ],
)
def test_a_containers_memory_limit(groups, limits, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_SYSTEM", tmp_path)
    with pytest.raises(MemoryError, match="can get only 32 MiB"):
        pairwise_kr_distances(np.ones((3000, 1)), C=1)
    assert memory.scratch_limit() == 2**24
    monkeypatch.setattr(memory, "_SYSTEM", tmp_path / "no control groups")
    assert memory.scratch_limit() > 2**25


@linux_only
@pytest.mark.slow
def test_under_a_limit_on_address_space():
    assert output(start(UNDER_ULIMIT)) == []


@pytest.mark.slow
def test_with_no_folder_to_write_to(tmp_path):
    """Files stand where numba would make its folders, which stops even root."""
    package = shutil.copytree(
        Path(sklearn_kr.__file__).parent,
        tmp_path / "sklearn_kr",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for marker in package.rglob("__init__.py"):
        (marker.parent / "__pycache__").touch()
    blocked = tmp_path / "blocked"
    blocked.touch()
    folders = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LOCALAPPDATA")
    env = os.environ | dict.fromkeys(folders, str(blocked / "folder"))
    code = DISTANCE + "print(kr.__file__)"
    distance, path = output(start(code, env=env, cwd=tmp_path))
    assert (distance, Path(path).parent) == ("1.0", package)
    assert not list(tmp_path.rglob("*.nb?"))


@pytest.mark.slow
def test_processes_that_compile_at_once_leave_a_sound_cache(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    racers = [start(DISTANCE, env=env) for _ in range(2)]
    assert [output(racer) for racer in racers] == [["1.0"]] * 2
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}
    assert cached
    assert output(start(DISTANCE, env=env)) == ["1.0"]
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")} == cached
