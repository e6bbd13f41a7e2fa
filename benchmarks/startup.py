"""Start-up.

The first call of each kind compiles its solver. Later processes load the solver from a
cache, and the first call in each also imports numba.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

from .harness import Result, Row
from .interrupts import CALLS as LONG_CALLS
from .interrupts import Child

OMITTED = "peer", "ratio", "peak MiB"

SCRIPT = """
import time
import numpy as np
import sklearn.base
start = time.perf_counter()
import sklearn_kr as kr
imported = time.perf_counter()
rng = np.random.default_rng(0)
small, large = rng.random((20, 8, 8)), rng.random((2, 64, 64))
{call}
print(imported - start, time.perf_counter() - imported)
"""

CALLS = {
    "a line": "kr.kr_distance(large[0, 0], large[1, 0], C=3)",
    "small images": "kr.kr_distance(*small[:2], C=3, support=kr.Grid((8, 8)))",
    "large images": "kr.kr_distance(*large, C=30, support=kr.Grid((64, 64)))",
    "`KRKMeans` fit": "kr.KRKMeans(2, C=3, support=kr.Grid((8, 8))).fit(small)",
    "free barycenter": "kr.kr_barycenter([kr.Measure(x[:, :2]) for x in small], C=1)",
}


def seconds(call, cache):
    """Return the import time and the call's time in a new process."""
    printed = subprocess.check_output(
        [sys.executable, "-c", SCRIPT.format(call=call)],
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
    )
    return tuple(map(float, printed.split()))


def importing():
    with tempfile.TemporaryDirectory() as cache:
        best = min(seconds("", cache)[0] for _ in range(3))
    return Result(best, peak_mib=0, ok=best <= 0.2, aims="0.2 s")


def cold_and_warm(call):
    with tempfile.TemporaryDirectory() as cache:
        return seconds(call, cache)[1], seconds(call, cache)[1]


def first_call(call):
    cold, warm = cold_and_warm(call)
    note = f"from the cache {warm:.2f} s"
    is_met = cold <= 20 and warm <= 2
    return Result(cold, None, 0, note, is_met, aims="20 s; 2 s from the cache")


def interrupts():
    with Child() as child:
        waits = {
            name: max(child.interrupt(name, after, 60) for after in (0.5, 3))
            for name in LONG_CALLS
        }
    worst = max(waits, key=waits.get)
    note = f"the slowest of {len(waits)} long calls: {worst}"
    return Result(waits[worst], None, 0, note, waits[worst] <= 2, aims="2 s")


def rows():
    yield Row("`import sklearn_kr` after scikit-learn", importing)
    for name, call in CALLS.items():
        yield Row(f"first call ever: {name}", partial(first_call, call))
    yield Row("from Ctrl-C to the end of a call and its threads", interrupts)
