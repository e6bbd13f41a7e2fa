"""Long calls in a child process, to be ended by the signal that Ctrl-C sends."""

import os
import select
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

import sklearn_kr as kr
from sklearn_kr.datasets import make_nested_ellipses


def images(n, width):
    X = np.random.default_rng(0).random((n, width, width)) ** 3
    return {"X": X, "support": kr.Grid((width, width))}


def clouds(n, d):
    return map(kr.Measure, np.random.default_rng(0).random((2, n, d)))


def ellipses(n):
    return make_nested_ellipses(n, random_state=0)


def fit(estimator, X, support=None):
    return estimator.set_params(support=support).fit(X)


# Each takes a size: a fraction compiles its kernels, and 1 runs for a long time.
CALLS = {
    "one large pair": lambda s: kr.kr_distance(*clouds(int(4e5 * s**2), 3), C=1),
    "pairwise": lambda s: kr.pairwise_kr_distances(**images(int(2000 * s), 16), C=4),
    "pairwise, two threads": lambda s: kr.pairwise_kr_distances(
        **images(int(200 * s), 64), C=50, n_jobs=2
    ),
    "pairwise on a line": lambda s: kr.pairwise_kr_distances(
        np.random.default_rng(0).random((int(300 * s), int(1e5 * s))), C=300
    ),
    "neighbours": lambda s: kr.KRNeighborsTransformer(
        C=4, support=kr.Grid((16, 16)), n_jobs=2
    ).fit_transform(images(int(3000 * s), 16)["X"]),
    "fixed barycenter": lambda s: kr.kr_barycenter(
        **images(int(200 * s), int(8 + 40 * s)), C=6, tol=1e-3 if s < 1 else 1e-9
    ),
    "scaling barycenter": lambda s: kr.kr_barycenter(
        **images(int(200 * s), int(8 + 90 * s)), C=20, method="scaling", reg=0.1
    ),
    "free barycenter": lambda s: kr.kr_barycenter(
        ellipses(int(400 * s)), C=1.5, n_init=1 if s < 1 else 500, n_jobs=2
    ),
    "k-means, two threads": lambda s: fit(
        kr.KRKMeans(3, C=4, n_jobs=2, n_init=1 if s < 1 else 50),
        **images(int(500 * s), 16),
    ),
}


def serve():
    """Run the calls named on standard input, and say when each starts and ends."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for line in sys.stdin:
        call = CALLS[line.strip()]
        call(0.03)
        before = threading.active_count()
        try:
            print("started", flush=True)
            call(1)
        except KeyboardInterrupt:
            while threading.active_count() > before:
                time.sleep(0.01)
            print("interrupted", flush=True)


class Child:
    """A process that runs `serve`."""

    def __enter__(self):
        self.process = subprocess.Popen(
            [sys.executable, "-W", "ignore", "-m", "benchmarks.interrupts"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            cwd=Path(__file__).parents[1],
        )
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.communicate()

    def _hears(self, word, patience):
        ready = select.select([self.process.stdout], [], [], patience)[0]
        return bool(ready) and self.process.stdout.readline().strip() == word

    def interrupt(self, name, after, patience):
        """Return the seconds until a call and its threads end; None if they don't."""
        self.process.stdin.write(f"{name}\n".encode())
        assert self._hears(b"started", 300), f"{name} did not start"
        time.sleep(after)
        start = time.perf_counter()
        os.kill(self.process.pid, signal.SIGINT)
        ended = self._hears(b"interrupted", patience)
        return time.perf_counter() - start if ended else None


if __name__ == "__main__":
    serve()
