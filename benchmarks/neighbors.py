"""Approximate neighbours

The images are MNIST's under small random affine maps. Recall is the share of the ten
true neighbours that are found, for 100 samples. Times include building the index.
"""

from functools import partial

import sklearn_kr as kr

from . import data
from .harness import Result, Row, timed


def search(n_candidates, ground):
    return kr.KRNeighborsTransformer(10, n_candidates=n_candidates, **ground)


def graph(X, ground, n_candidates=50):
    """Return a model and the seconds for the graph within `X`."""
    search(n_candidates, ground).fit_transform(X[:400])
    model = search(n_candidates, ground)
    return model, timed(partial(model.fit_transform, X))[1]


def many_images():
    X, queries, ground = data.warped_mnist(50_000, 100)
    model, seconds = graph(X, ground)
    small = graph(X[:5000], ground)[1]
    pair = timed(partial(kr.pairwise_kr_distances, X[:200], X[200:400], **ground))[1]
    pairs, recall = seconds / len(X) / (pair / 200**2), model.recall(queries)
    exact = timed(partial(search(None, ground).fit(X).kneighbors, queries))[1]
    note = (
        f"our exact search, from 100 queries; recall {recall:.3f}; the time of "
        f"{pairs:.0f} pairs a sample, and {seconds / small:.1f} times that of 5,000"
    )
    is_good = recall >= 0.95 and pairs <= 70 and seconds <= 13 * small
    aims = "recall 0.95, 70 pairs, 13 times"
    return Result(seconds, exact * len(X) / 100, None, note, is_good, aims)


def library_search():
    X, queries, ground = data.mass_spectra(1000)
    models, seconds = [search(n, ground) for n in (30, None)], []
    for model in models:
        model.fit(X[:400]).kneighbors(queries[:50])
        seconds.append(timed(lambda m=model: m.fit(X).kneighbors(queries))[1])
    recall = models[0].recall(queries)
    note = f"our exact search; recall {recall:.3f}"
    return Result(*seconds, None, note, recall >= 0.95, "recall 0.95")


def rows():
    yield Row("graph of 50,000 images, C = 4, 50 candidates", many_images)
    yield Row("1,000 queries in massbank_msms, 30 candidates", library_search)
