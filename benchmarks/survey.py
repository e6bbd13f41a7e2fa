"""The survey: ordinary calls on 15 data sets, at a near and at an infinite C

This suite is for developers, and is meant for `--against`. Times are processor time.
The objective of pairs and of queries is a sum of distances, which must not change.
"""

from functools import partial

import sklearn_kr as kr

from .harness import OPTIONS, Row
from .stopwatch import cell_result
from .survey_data import REACHES, SETS, cell

# Seconds after which a call counts as unfinished.
LIMIT = 60


def pairs(X, one_class, options):
    return kr.pairwise_kr_distances(X[:15], X[:60], **options).sum()


def barycenter(X, one_class, options):
    return kr.kr_barycenter(one_class, random_state=0, **options).objective


def kmeans(X, one_class, options):
    return kr.KRKMeans(5, random_state=0, **options).fit(X).inertia_


def embedding(X, one_class, options):
    kr.KREmbedding(**options).fit_transform(X)


def queries(X, one_class, options):
    search = kr.KRNeighborsTransformer(3, **options).fit(X[3:])
    return sum(search.kneighbors(X[i : i + 1])[0].sum() for i in range(3))


def measure(name, reach, call):
    X, one_class, options = cell(name, reach, OPTIONS.seed)
    warm_up = partial(call, X[:7], one_class[:2], options)
    return cell_result(partial(call, X, one_class, options), warm_up, LIMIT)


def rows():
    for name in SETS:
        for reach in REACHES:
            for call in (pairs, barycenter, kmeans, embedding, queries):
                # An embedding needs coordinates, which a tree lacks.
                if (name, call) != ("throat", embedding):
                    run = partial(measure, name, reach, call)
                    yield Row(f"{name} {reach} {call.__name__}", run)
