"""A call frees its work arrays at once, and does not wait for the garbage collector."""

import gc

import numpy as np
import pytest

import sklearn_kr as kr

X = np.random.default_rng(0).random((30, 64))
CLOUDS = [kr.Measure(x[:24].reshape(12, 2)) for x in X]
IMAGES = {"C": 3, "support": kr.Grid((8, 8))}

CALLS = {
    "distances": lambda: kr.pairwise_kr_distances(X, **IMAGES),
    "barycenter of images": lambda: kr.kr_barycenter(X, **IMAGES),
    "barycenter on a line": lambda: kr.kr_barycenter(X, C=9),
    "scaling": lambda: kr.kr_barycenter(X, method="scaling", reg=1, **IMAGES),
    "certified": lambda: kr.kr_barycenter(
        CLOUDS[:4], C=0.3, certify=True, tol=0.05, random_state=0
    ),
    "k-means of images": lambda: kr.KRKMeans(2, random_state=0, **IMAGES).fit(X),
    "k-means of clouds": lambda: kr.KRKMeans(2, C=0.5, random_state=0).fit(CLOUDS),
    "neighbours": lambda: kr.KRNeighborsTransformer(2, **IMAGES).fit_transform(X),
    "embedding": lambda: kr.KREmbedding(**IMAGES).fit_transform(X),
    "unmixing": lambda: kr.KRUnmixing(C=9).fit(X[:3]).transform(X[3:5]),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_leaves_no_cycle_of_references(name):
    CALLS[name]()  # Compiling leaves cycles of its own.
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        CALLS[name]()
        gc.collect()
        kinds = {type(item) for item in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not [kind for kind in kinds if "sklearn_kr" in str(kind.__module__)]
