"""Ctrl-C ends long calls. One child process runs them all, and is interrupted in each.

The wait is generous, so that a loaded machine passes; each call would take minutes.
`python -m benchmarks startup` measures how soon they really end.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.interrupts import CALLS, Child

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
from scipy.optimize import linprog
import sklearn_kr as kr
from sklearn_kr._common.interrupt import interruptible

rng = np.random.default_rng(0)
highs = partial(linprog, -rng.random(600), rng.random((600, 600)), np.ones(600))
call = {
    "HiGHS": partial(interruptible, highs),
    "POT": partial(kr.kr_distance, *rng.random((2, 800)), "lift", C=800),
}[sys.argv[1]]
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
threading.Thread(target=press_ctrl_c, args=sys.argv[2:], daemon=True).start()
try:
    call()
except KeyboardInterrupt:
    sys.exit(7)
"""


@pytest.mark.parametrize("call", [("HiGHS", "_highs_wrapper"), ("POT", "emd")])
def test_python_exits_cleanly_while_an_abandoned_call_runs(call):
    command = [sys.executable, "-c", EXIT_AFTER_CTRL_C, *call]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (ended.returncode, ended.stderr) == (7, "")
