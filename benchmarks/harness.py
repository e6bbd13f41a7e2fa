"""What a benchmark suite is made of.

A suite is a module with a function `rows()` that yields a `Row` for each workload, and
is listed in `__main__.py`. Each row runs in a process of its own, on one thread unless
it asks for more, so that its peak memory is its own.
"""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np


class MissingData(Exception):
    """The row needs a data set that is not there, and is reported as skipped."""


@dataclass
class Result:
    """One measurement. The ratio is `peer / ours`."""

    ours: float | None = None  # seconds
    peer: float | None = None  # seconds
    peak_mib: float | None = None  # of our side; by default, of the row's process
    note: str = ""  # the peer's name, and figures that are not times
    ok: bool = True  # whether the row's other conditions hold


@dataclass
class Row:
    """A workload. `run` raises AssertionError if the two sides disagree."""

    name: str
    run: Callable[[], Result]
    target: float | None = None  # the least ratio aimed for


def data_path(name):
    """Return the path of a file in the `data` folder of `SKLEARN_KR_DATA`."""
    folder = os.environ.get("SKLEARN_KR_DATA")
    if not folder or not (path := Path(folder, "data", name)).exists():
        raise MissingData(f"no data/{name} under SKLEARN_KR_DATA")
    return path


def load(name):
    """Return the arrays of a data set."""
    return dict(np.load(data_path(f"{name}.npz")))


def timed(function, repeat=1):
    """Return a function's result and its best time in seconds. Compile it first."""
    best = np.inf
    for _ in range(repeat):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return result, best


def peak_mib():
    """Return this process's peak resident memory so far, imports included."""
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
