"""Compiling every kernel in advance."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba

from .._common.arguments import check_n_jobs
from .._common.execution import executing, progress_bar
from .._common.kernel import is_kept
from .._common.parallel import count_cores
from .._common.signatures import listed, read, resolve

# Each process takes some 300 MB. More processes than this save no time, because a few
# large kernels take the longest.
_MOST_PROCESSES = 16

# The command of a helper process. It reads the number of a signature from each line of
# its input, compiles that, and prints an empty line.
_HELPER = (
    f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
)


def _serve() -> None:
    signatures = listed()
    for line in sys.stdin:
        name, kinds = signatures[int(line)]
        resolve(name).compile(tuple(map(read, kinds)))
        print(flush=True)


def _feed(helper: Any, numbers: Any, bar: Any) -> None:
    """Give a helper one signature after another, until there are none."""
    for number in numbers:
        print(number, file=helper.stdin, flush=True)
        if not helper.stdout.readline():
            raise ChildProcessError(
                "A process that compiles has failed; see its error above. If it ran "
                "out of memory, lower n_jobs."
            )
        bar.update()


def precompile(n_jobs: int | None = None) -> None:
    """Compile every solver into the cache, so that no later call has to.

    Run it, or `python -m sklearn_kr precompile`, when you build a container image or
    set up a cluster. It takes about a minute of one core, and shows a progress bar. The
    cache is also used when it is read-only. Its code suits one kind of processor.

    Parameters
    ----------
    n_jobs : int, default=None
        The number of processes; by default one for each core, as with -1.

    See Also
    --------
    show_versions : Prints the folder of the cache.

    Examples
    --------
    >>> from sklearn_kr import precompile
    >>> precompile()  # doctest: +SKIP
    >>> precompile(n_jobs=0)
    Traceback (most recent call last):
    ValueError: n_jobs must be None, a positive integer, or -1 for all cores; ...
    """
    n_jobs, signatures = check_n_jobs(n_jobs) or -1, listed()
    resolve(signatures[0][0])
    if getattr(numba.config, "DISABLE_JIT", False) or not is_kept():
        raise OSError(
            "Compiled solvers cannot be kept here. Set NUMBA_CACHE_DIR to a writable "
            "folder, leave NUMBA_DISABLE_JIT unset, and do not import from a zip file."
        )
    wanted = min(count_cores(n_jobs), _MOST_PROCESSES)
    # numba compiles in one thread at a time, so each job is a process.
    command = [sys.executable, "-c", _HELPER, *map(os.fspath, sys.path)]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | {"NUMBA_CACHE_DIR": getattr(numba.config, "CACHE_DIR", "")}
    numbers, helpers = iter(range(len(signatures))), []
    with (
        executing(1, verbose=1),
        progress_bar("Compiling", len(signatures), "kernel") as bar,
        ThreadPoolExecutor(wanted) as threads,
    ):
        try:
            for _ in range(wanted):
                helpers.append(subprocess.Popen(command, env=env, **pipes))
            for done in [threads.submit(_feed, own, numbers, bar) for own in helpers]:
                done.result()
        finally:
            for helper in helpers:
                helper.kill()
                helper.wait()
    for helper in helpers:
        helper.communicate()
