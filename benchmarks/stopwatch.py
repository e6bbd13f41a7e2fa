"""Timing a call that is too long to repeat, and may never end. Needs POSIX signals."""

import signal
import time
import tracemalloc
import warnings
from typing import Any, NamedTuple

from numba.core import event

from .harness import Result, peak_mib

# A call that takes fewer seconds than this is made twice, and the best time counts.
REPEAT_UNDER = 5

# The same for a cell of the atlas or the survey, which have many.
_REPEAT_CELL_UNDER = 1


class Run(NamedTuple):
    """A timed call. If it ran out of time, its `value` and `seconds` are None."""

    value: Any
    seconds: float | None
    warnings: list[str]
    peak_mib: float | None


class OutOfTime(BaseException):
    pass


class Stopwatch(event.Listener):
    """A clock that stands still while numba compiles or loads a kernel."""

    def __init__(self, clock):
        self.clock = clock
        self.depth = 0
        self.counted = 0.0
        self.since = clock()

    def seconds(self):
        return self.counted + (0 if self.depth else self.clock() - self.since)

    def on_start(self, _):
        self.counted, self.depth = self.seconds(), self.depth + 1

    def on_end(self, _):
        self.since, self.depth = self.clock(), self.depth - 1


def _once(function, limit, clock):
    watch = Stopwatch(clock)

    def check(*_):
        if not watch.depth and watch.seconds() > limit:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise OutOfTime

    handler = signal.signal(signal.SIGALRM, check)
    signal.setitimer(signal.ITIMER_REAL, 0.5, 0.5)
    try:
        with event.install_listener("numba:compiler_lock", watch):
            return function(), watch.seconds()
    except OutOfTime:
        return None, None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)


def run_within(
    function, limit=float("inf"), repeat_under=REPEAT_UNDER, clock=time.perf_counter
):
    """Time a call, less compilation, and give up after `limit` seconds."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value, seconds = _once(function, limit, clock)
        if seconds is not None and seconds < repeat_under:
            seconds = min(seconds, _once(function, limit, clock)[1] or seconds)
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    return Run(value, seconds, messages, peak_mib())


def cell_result(function, warm_up, limit):
    """Return the processor time of a call, and the objective that it returns."""
    run_within(warm_up, limit, 0)
    run = run_within(function, limit, _REPEAT_CELL_UNDER, time.process_time)
    if run.seconds is None:
        return Result(limit, note="unfinished", ok=False)
    note = "; ".join(message[:50] for message in run.warnings)
    return Result(run.seconds, note=note, ok=not note, objective=run.value)


def traced_peak(function):
    """Return the most MiB that a call holds at once, without its input or imports.

    A call that compiles is made again, since the compiler's memory would count.
    """
    for _ in range(2):
        with event.install_recorder("numba:compile") as compiled:
            tracemalloc.start()
            try:
                function()
                peak = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
        if not compiled.buffer:
            break
    return peak / 2**20
