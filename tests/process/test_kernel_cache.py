"""The disk cache of kernels, on a small package that compiles in a moment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sklearn_kr._common.sources import dependencies
from tests.test_architecture import PACKAGE, imports

SOURCES = {
    "__init__.py": "",
    "constants.py": "SCALE = 2\n",
    "steps.py": """
from .constants import SCALE
from ._common.kernel import step

@step
def scale(x):
    return SCALE * x
""",
    "main.py": """
from . import (
    steps,
)
from ._common.kernel import kernel

@kernel
def answer(x):
    return steps.scale(x)
""",
    "unrelated.py": "",
}

CALL = "print(answer(10), 'loaded' if answer.stats.cache_hits else 'compiled')"


class Installed:
    def __init__(self, folder):
        self.folder = folder / "small"
        self.folder.mkdir()
        for name, source in SOURCES.items():
            (self.folder / name).write_text(source)
        shutil.copytree(
            PACKAGE / "_common",
            self.folder / "_common",
            ignore=shutil.ignore_patterns("__pycache__"),
        )

    def start(self, before="", first="", **variables):
        env = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        env["XDG_CACHE_HOME"] = str(self.folder.parent / "user")
        code = f"{first}\nfrom small.main import answer\n{before}\n{CALL}"
        return subprocess.Popen(
            [sys.executable, "-B", "-c", code],
            cwd=self.folder.parent,
            env=env | variables,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, *code, **variables):
        return self.start(*code, **variables).communicate(timeout=100)[0].strip()

    def edit(self, name, old, new):
        (self.folder / name).write_text(SOURCES[name].replace(old, new))

    def entries(self):
        return list(self.folder.glob("__pycache__/kernels/*"))


@pytest.fixture
def package(tmp_path):
    return Installed(tmp_path)


def test_an_upgrade_of_a_constant_or_a_step_in_another_file(package):
    assert package.run() == "20 compiled"
    package.edit("unrelated.py", "", "EDITED = True")
    assert package.run() == "20 loaded"
    package.edit("constants.py", "2", "3")
    assert package.run() == "30 compiled"
    (package.folder / "__pycache__" / "kernels" / "gone.f.nbc").touch()
    package.edit("steps.py", "*", "+")
    assert package.run() == "13 compiled"
    assert len(package.entries()) == 1


@pytest.mark.slow
def test_an_upgrade_while_python_runs(package):
    upgrade = "open('small/constants.py', 'w').write('SCALE = 3')"
    assert package.run(upgrade) == "20 compiled"
    assert package.run() == "30 compiled"


@pytest.mark.slow
def test_a_damaged_entry_is_a_miss(package):
    package.run()
    (entry,) = package.entries()
    sound = entry.read_bytes()
    middle = len(sound) // 2
    for damaged in (b"", sound[:middle], sound[:middle] + b"?!" + sound[middle + 2 :]):
        entry.write_bytes(damaged)
        assert package.run() == "20 compiled"
    assert package.run() == "20 loaded"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
def test_a_full_disk_is_a_miss(package):
    fill = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert package.run(fill) == "20 compiled"
    assert not package.entries()


@pytest.mark.slow
def test_processors_and_types_have_entries_of_their_own(package):
    machines = [{}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_BOUNDSCHECK": "1"}]
    for outcome in ("20 compiled", "20 loaded"):
        assert {package.run("answer(0.5)", **env) for env in machines} == {outcome}
    assert len(package.entries()) == 2 * len(machines)


# Runs some code when the compiler starts, by when its process holds the lock.
AT_COMPILATION = """
import os, time
from numba.core import event
class Listener(event.Listener):
    def on_start(self, _): {}
    def on_end(self, _): pass
event.register("numba:compile", Listener())
"""


@pytest.mark.slow
def test_one_of_several_processes_compiles(package):
    started = [package.start(AT_COMPILATION.format("time.sleep(2)")) for _ in range(3)]
    outputs = sorted(own.communicate(timeout=100)[0].strip() for own in started)
    assert outputs == ["20 compiled", "20 loaded", "20 loaded"]
    assert len(package.entries()) == 1


@pytest.mark.slow
def test_a_compiler_that_dies_blocks_nobody(package):
    stuck = package.start(AT_COMPILATION.format("print(flush=True), time.sleep(999)"))
    stuck.stdout.readline()
    waiting = package.start()
    with pytest.raises(subprocess.TimeoutExpired):
        waiting.wait(4)
    stuck.kill()
    stuck.communicate()
    assert waiting.communicate(timeout=60)[0].strip() == "20 compiled"


# Permissions would not stop an administrator, so writing is made to fail. As on
# Windows, `os.access` still calls these folders writable.
READ_ONLY = """
import os, sys
def refuse(event, given):
    is_writing = event == "open" and given[2] & (os.O_WRONLY | os.O_RDWR)
    if is_writing and {!r} in str(given[0]):
        raise PermissionError(given[0])
sys.addaudithook(refuse)
"""


@pytest.mark.slow
def test_a_read_only_cache_is_used_and_the_next_folder_is_written(package, tmp_path):
    fixed = READ_ONLY.format("__pycache__")
    assert package.run() == "20 compiled"
    for env in ({}, {"NUMBA_CACHE_DIR": str(tmp_path / "scratch")}):
        assert package.run("answer(0.5)", fixed, **env) == "20 loaded"
    assert len(package.entries()) == 1
    assert len(list(tmp_path.glob("user/*/*.nbc"))) == sys.platform.startswith("linux")
    assert package.run("", READ_ONLY.format(str(tmp_path))) == "20 loaded"


@pytest.mark.slow
@pytest.mark.parametrize(
    "move",
    [
        "caching.CompileResultCacheImpl.reduce = lambda: 0",
        "del caching.NullCache, numba.core.cpu.CPUTargetOptions",
    ],
)
def test_kernels_work_if_numba_moves_its_private_names(move, tmp_path):
    code = f"""
import sys, numba
numba.njit(lambda: 0)()
from numba.core import caching
{move}
from sklearn_kr import Measure, kr_distance
print(kr_distance(Measure([[0, 0], [9, 9]]), Measure([[3, 4], [9, 9]]), C=6))
"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert float(subprocess.check_output([sys.executable, "-c", code], env=env)) == 5


def test_the_fingerprint_covers_every_import_within_the_package():
    for path in PACKAGE.rglob("*.py"):
        covered = set(map(Path, dependencies(str(path))))
        for name in imports(path):
            stem = PACKAGE.parent.joinpath(*name.split("."))
            files = {stem.with_suffix(".py"), stem.parent.with_suffix(".py")}
            assert set(filter(Path.is_file, files)) <= covered, (path, name)
    kernels = dependencies(str(PACKAGE / "_transport" / "simplex" / "pivot.py"))
    assert str(PACKAGE / "_transport" / "engine.py") not in kernels


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_once_of_a_compilation(is_terminal, tmp_path):
    code = f"""
import io, sys, numpy as np
from sklearn_kr._numerics.exact_mass import split_both
from sklearn_kr._transport.accuracy import resolves_cost
sys.stderr = io.StringIO()
sys.stderr.isatty = lambda: {is_terminal}
split_both(np.ones(1), np.ones(1)), resolves_cost(np.ones(3), 1.0, 1.0, 0.0)
print(sys.stderr.getvalue().count("is compiling"))
"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.check_output([sys.executable, "-c", code], env=env) for _ in "12"
    ]
    assert list(map(int, runs)) == [is_terminal, 0]
