"""The atlas: fits of `KRKMeans(6)` on nine supports and nine kinds of data

This suite is for developers, and is meant for `--against`. Times are processor time,
and the objective is the inertia.
"""

from functools import partial

import sklearn_kr as kr

from .atlas_data import KINDS, N_CLASSES, SUPPORTS, cell
from .harness import OPTIONS, Row
from .stopwatch import cell_result

# Seconds after which a fit counts as unfinished.
LIMIT = 60


def measure(name, kind):
    X, options = cell(name, kind, OPTIONS.seed)

    def inertia(samples, k):
        return kr.KRKMeans(k, random_state=0, **options).fit(samples).inertia_

    warm_up = partial(inertia, X[:N_CLASSES], 2)
    return cell_result(partial(inertia, X, N_CLASSES), warm_up, LIMIT)


def rows():
    for name in SUPPORTS:
        for kind in KINDS:
            yield Row(f"{name} {kind}", partial(measure, name, kind))
