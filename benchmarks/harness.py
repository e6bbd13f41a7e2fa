"""What a benchmark suite is made of.

A suite is a module with a function `rows()` that yields a `Row` for each workload, and
is listed in `__main__.py`. Its docstring is its title and method on the page. Each row
runs in a process of its own, on one thread unless it asks for more, so that its peak
memory is its own.
"""

import importlib
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


class Skipped(Exception):
    """The row needs something that is not there: a data set, or git's history."""


@dataclass
class Options:
    """What the command line says to every row."""

    seed: int = 0
    peers: bool = True  # whether to run the peers and checks, or only time our side
    targets: bool = False  # whether to show what each row aims at


OPTIONS = Options()


@dataclass
class Result:
    """One measurement. The ratio is `peer / ours`."""

    ours: float | None = None  # seconds
    peer: float | None = None  # seconds
    peak_mib: float | None = None  # of our side; by default the row's; 0 shows none
    note: str = ""  # the peer's name, and figures that are not times
    ok: bool = True  # whether the row's other conditions hold
    aims: str = ""  # those conditions
    peer_gave_up: bool = False  # whether the peer was stopped after its seconds
    objective: float | None = None  # what `--against` compares besides the time
    peer_objective: float | None = None


@dataclass
class Row:
    """A workload. `run` raises AssertionError if the two sides disagree."""

    name: str
    run: Callable[[], Result]
    target: float | None = None  # the least ratio aimed for


def run_row(suite, index):
    """Run one row in this process."""
    result = rows_of(suite)[index].run()
    if result.peak_mib is None:
        result.peak_mib = peak_mib()
    return result


def module_of(suite):
    return importlib.import_module(f"benchmarks.{suite}")


def rows_of(suite):
    return list(module_of(suite).rows())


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
    if sys.platform == "linux":
        # Its `ru_maxrss` starts from that of the parent process.
        with open("/proc/self/status") as status:
            return int(status.read().split("VmHWM:")[1].split()[0]) / 2**10
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
