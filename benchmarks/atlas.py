"""The atlas: default fits of `KRKMeans(6)`, against release c6310eb

This suite is for developers. Each row fits nine kinds of data on one kind of support,
and adds up their processor time. A *pass* is that release's time for the distances from
all samples to six of them. A *cliff* is a fit that takes longer than both ten passes
and that release's fit of the plain data. The last row needs all the others.
"""

import pickle
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import sklearn_kr as kr

from .atlas_data import KINDS, N_CLASSES, SUPPORTS, cell
from .harness import OPTIONS, Result, Row, Skipped
from .processes import call_apart

PEER = "c6310eb"

# A fit counts as slower beyond this ratio, which allows for noise.
SLOWER = 1.15


def measure(name):
    """Return a row for each kind: a pass, the fit, its inertia, and any warning."""
    rows = []
    for kind in KINDS:
        X, options = cell(name, kind, OPTIONS.seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            kr.KRKMeans(2, random_state=0, **options).fit(X[:6])
            C = kr.KRDistance(**options).fit(X).C_
            distance = kr.KRDistance(**{**options, "C": C}).fit(X[:N_CLASSES])
            distance.transform(X[:2])
            warnings.simplefilter("always")
            start = time.process_time()
            distance.transform(X)
            middle = time.process_time()
            model = kr.KRKMeans(N_CLASSES, random_state=0, **options).fit(X)
            seconds = middle - start, time.process_time() - middle
        is_unsolved = any("stopped" in str(warning.message) for warning in caught)
        rows.append((*seconds, model.inertia_, is_unsolved))
    return np.array(rows)


def compare(results):
    """Sum up ours and the peer's measurements of some supports."""
    names = np.array([f"{name} {kind}" for name in results for kind in KINDS])
    ours, theirs = np.concatenate(list(results.values()), axis=1).transpose(0, 2, 1)
    plain = np.repeat(theirs[1, :: len(KINDS)], len(KINDS))
    faults = {
        "cliffs": ours[1] > np.maximum(10 * theirs[0], plain),
        "slower": ours[1] > SLOWER * theirs[1],
        "unsolved": ours[3] > 0,
    }
    mean_ratio = np.exp(np.log(theirs[1] / ours[1]).mean())
    excess = ours[2] / theirs[2] - 1
    notes = [f"geometric mean {mean_ratio:.2f}x"]
    notes += [f"inertia {excess.mean():+.2%} on average, {excess.max():+.2%} at most"]
    notes += [f"{k}: {', '.join(names[own])}" for k, own in faults.items() if own.any()]
    is_good = not np.any(list(faults.values())) and excess.max() <= 0.03
    aims = "no cliff, none slower or unsolved, inertia +3% at most"
    if len(results) > 1:
        is_good = is_good and mean_ratio >= 3 and excess.mean() <= 0.002
        aims += " and +0.2% on average, geometric mean 3x"
    return Result(ours[1].sum(), theirs[1].sum(), 0, "; ".join(notes), is_good, aims)


def record(name):
    return Path(OPTIONS.release_folder, f"atlas {name} {OPTIONS.seed}.pickle")


def one_support(name):
    both = call_apart(measure, name), call_apart(measure, name, release=PEER)
    record(name).write_bytes(pickle.dumps(both))
    return compare({name: both})


def all_supports():
    if not all(record(name).exists() for name in SUPPORTS):
        raise Skipped("it needs all other rows of the atlas")
    return compare({name: pickle.loads(record(name).read_bytes()) for name in SUPPORTS})


def rows():
    for name in SUPPORTS:
        yield Row(name, partial(one_support, name))
    yield Row("all 81 fits", all_supports, target=5)
