"""Cohorts of cells, against MiniBatchKMeans

An AnnData has 100 generated patients in three classes, with cells in 30 dimensions and
float32. Ours is all the way from it to clusters of patients. The peer is only
`MiniBatchKMeans(100)` and its `predict`, on all the cells. The memory in the notes is
what our steps allocate at their peak; the clouds hold the cells in float64.
"""

import tracemalloc
from functools import partial

import numpy as np
from sklearn.cluster import MiniBatchKMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

import sklearn_kr as kr

from . import cohort_data
from .data import generator
from .fields import best_times, peer
from .harness import Result, Row

OMITTED = ("peak MiB",)

N_PATIENTS = 100


def annotated(n_cells):
    points, patients, classes = cohort_data.patients(
        generator(), N_PATIENTS, n_cells // N_PATIENTS
    )
    order = generator().permutation(n_cells)
    obs = {"patient": peer("pandas").Categorical(patients[order])}
    return peer("anndata").AnnData(obs=obs, obsm={"X_pca": points[order]}), classes


def cluster_patients(adata):
    clouds, ids = kr.measures_from_frame(adata, by="patient", coords="X_pca")
    steps = kr.MeasureQuantizer(random_state=0), kr.MassScaler()
    labels = make_pipeline(*steps, kr.KRKMeans(3, random_state=0)).fit_predict(clouds)
    return labels[np.argsort(ids)]


def against_k_means(n_cells):
    adata, classes = annotated(n_cells)
    points = adata.obsm["X_pca"]
    rand = adjusted_rand_score(classes, cluster_patients(adata))
    tracemalloc.start()
    cluster_patients(adata)
    memory = tracemalloc.get_traced_memory()[1] / points.nbytes
    tracemalloc.stop()
    model = MiniBatchKMeans(100, random_state=0)
    seconds = best_times(
        partial(cluster_patients, adata), lambda: model.fit(points).predict(points)
    )
    note = f"Rand index {rand:.2f}; memory {memory:.1f} times the cells"
    return Result(*seconds, note=note, ok=memory <= 2, aims="memory 2 times")


def rows():
    yield Row("100,000 cells", partial(against_k_means, 10**5))
    yield Row("a million cells", partial(against_k_means, 10**6), 2)
