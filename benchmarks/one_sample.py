"""One sample a call

Estimators are fitted on 1,000 digits of 8 x 8 pixels at C = 2, and `KRDistance` on ten.
The peer is our own time for each sample, when 200 are passed in one call.
"""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

import sklearn_kr as kr

from . import data
from .fields import best_times
from .harness import Result, Row

OMITTED = ("peak MiB",)

N_CALLS = 200

# The seconds that a call may take beyond its share of a large one.
MOST_EXTRA = 3e-4


def one_by_one(make, method, n_fitted=1000, has_aim=True):
    X = data.generator().permutation(load_digits().data)
    model = make(C=2, support=kr.Grid((8, 8))).fit(X[N_CALLS:][:n_fitted])
    call = getattr(model, method)

    def read(rows):
        found = call(rows)
        return found[0] if method == "kneighbors" else found

    def singly():
        return np.concatenate([read(X[i : i + 1]) for i in range(N_CALLS)])

    together = partial(read, X[:N_CALLS])
    assert_allclose(singly(), together(), 1e-12)
    single, shared = np.divide(best_times(singly, together), N_CALLS)
    note = f"{(single - shared) * 1e3:.2f} ms more"
    is_met = single - shared <= MOST_EXTRA or not has_aim
    return Result(single, shared, 0, note, is_met, "0.3 ms" * has_aim)


def rows():
    kmeans = partial(kr.KRKMeans, 10, random_state=0)
    for name, make, *given in (
        ("KRKMeans(10)", kmeans, "predict"),
        ("KRDistance", kr.KRDistance, "transform", 10),
        ("KREmbedding", kr.KREmbedding, "transform"),
        (
            "KRNeighborsTransformer",
            kr.KRNeighborsTransformer,
            "kneighbors",
            1000,
            False,
        ),
    ):
        yield Row(f"`{name}.{given[0]}`", partial(one_by_one, make, *given))
