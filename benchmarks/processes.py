"""Calling a function in a new process, on this checkout or on another."""

import io
import os
import pickle
import signal
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from .harness import OPTIONS, Skipped

CHECKOUT = Path(__file__).resolve().parents[1]

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


def _git(*arguments):
    command = ["git", "-C", CHECKOUT, *arguments]
    return subprocess.run(command, capture_output=True, check=True).stdout


def unpacked(commit, store):
    """Return the folder that holds a commit's package, unpacking it into `store`."""
    try:
        # A branch moves on, so the folder is named for the commit itself.
        name = _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    except (OSError, subprocess.CalledProcessError):
        raise Skipped(f"needs git, and a clone that holds {commit}") from None
    folder = Path(store, name).resolve()
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder.parent))
        archive = io.BytesIO(_git("archive", name, "sklearn_kr"))
        with tarfile.open(fileobj=archive) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(draft)
        draft.rename(folder)
    return folder


def call_apart(function, *arguments, root=CHECKOUT):
    """Return `function(*arguments)` from a process of its own, on one thread.

    The package comes from the folder `root`, and the function from this checkout's
    `benchmarks`. Its arguments and result should hold no object of `sklearn_kr`, which
    the other side may not read.
    """
    # A safe path leaves out the working folder, in that process's children too.
    paths = {"PYTHONPATH": f"{root}{os.pathsep}{CHECKOUT}", "PYTHONSAFEPATH": "1"}
    with tempfile.TemporaryDirectory() as folder:
        letter = Path(folder, "call")
        letter.write_bytes(pickle.dumps((root, vars(OPTIONS), function, arguments)))
        subprocess.run(
            [sys.executable, "-m", "benchmarks.processes", letter],
            env=os.environ | ONE_THREAD | paths,
            stdout=subprocess.DEVNULL,
            check=True,
        )
        result = pickle.loads(letter.read_bytes())
    if isinstance(result, Skipped):
        raise result
    return result


def answer(letter):
    """Make the call that a file holds, and write its result there."""
    import sklearn_kr

    signal.signal(signal.SIGINT, signal.default_int_handler)
    root, options, function, arguments = pickle.loads(letter.read_bytes())
    assert Path(sklearn_kr.__file__).parents[1] == root, sklearn_kr.__file__
    vars(OPTIONS).update(options)
    try:
        result = function(*arguments)
    except Skipped as reason:
        result = reason
    letter.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    answer(Path(sys.argv[1]))
