"""Ctrl-C ends long calls. One child process runs them all, and is interrupted in each.

The wait is generous, so that a loaded machine passes; each call would take minutes.
`python -m benchmarks startup` measures how soon they really end.
"""

import _thread
import re
import subprocess
import sys
import threading
from pathlib import Path

import highspy
import numpy as np
import pytest
from scipy import sparse

from benchmarks.interrupts import CALLS, Child
from sklearn_kr._numerics.highs import run_highs

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]


@pytest.fixture(scope="module")
def child():
    with Child() as running:
        yield running


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_ends_the_call_and_its_threads(child, name):
    assert child.interrupt(name, after=1.0, patience=20) is not None


def test_no_kernel_returns_a_named_tuple_which_would_crash_on_ctrl_c():
    source = "".join(
        path.read_text(encoding="utf-8")
        for path in Path(__file__).parents[2].glob("sklearn_kr/**/*.py")
    )
    named = set(re.findall(r"^class (\w+)\(NamedTuple\)", source, re.M))
    results = re.findall(r"^@(?:lean_)?kernel\n.*?-> (.*?):\n", source, re.M | re.S)
    assert results
    assert named.isdisjoint(re.findall(r"\w+", " ".join(results)))


# The call is abandoned at once, and returns while Python is shutting down.
EXIT_AFTER_CTRL_C = """
import _thread, sys, threading, time
from functools import partial
import numpy as np
import sklearn_kr as kr

rng = np.random.default_rng(0)
call = partial(kr.kr_distance, *rng.random((2, 800)), "lift", C=800)
call()
start = time.perf_counter()
call()
seconds = time.perf_counter() - start

def press_ctrl_c(library):
    while not any(f.f_code.co_name == library for f in sys._current_frames().values()):
        time.sleep(0.001)
    _thread.interrupt_main()

class SlowExit:
    def __del__(self, wait=partial(time.sleep, 3 * seconds)):
        wait()

sys.slow_exit = SlowExit()
threading.Thread(target=press_ctrl_c, args=["emd"], daemon=True).start()
try:
    call()
except KeyboardInterrupt:
    sys.exit(7)
"""


def test_python_exits_cleanly_while_an_abandoned_call_runs():
    command = [sys.executable, "-c", EXIT_AFTER_CTRL_C]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (ended.returncode, ended.stderr) == (7, "")


@pytest.mark.parametrize("n_rows", [2000, 3000], ids=["simplex", "interior point"])
def test_ctrl_c_stops_highs(n_rows, monkeypatch):
    rng = np.random.default_rng(0)
    matrix = sparse.random_array((n_rows, 4 * n_rows), density=0.005, rng=rng).tocsc()
    costs, x = rng.random((2, 4 * n_rows))
    solvers = []

    class Interrupted(highspy.Highs):
        def run(self):
            solvers.append(self)
            _thread.interrupt_main()
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Interrupted)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        run_highs(costs, matrix, matrix @ x, 0 * x)
    [solver] = solvers
    assert solver.getModelStatus() == highspy.HighsModelStatus.kInterrupt
    # A presolve would have ignored the interrupt, for minutes on this matrix.
    assert solver.getModelPresolveStatus() == highspy.HighsPresolveStatus.kNotPresolved
    assert set(threading.enumerate()) <= before
