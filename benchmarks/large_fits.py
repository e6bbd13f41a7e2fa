"""Real and large fits

This suite is for developers. With `--against`, another commit makes the same calls.
"""

import warnings
from functools import partial

import numpy as np

import sklearn_kr as kr

from . import data
from .atlas_data import N_CLASSES, cell
from .harness import OPTIONS, Result, Row, peak_mib, timed


def colour_tiles():
    """The 12 x 12 tiles of a photograph, as histograms on 16 x 16 x 16 colours."""
    from sklearn.datasets import load_sample_image

    colours = (load_sample_image("china.jpg") // 16).astype(int) @ [256, 16, 1]
    height, width = np.array(colours.shape) // 12
    tiles = colours[: 12 * height, : 12 * width].reshape(height, 12, width, 12)
    rows = tiles.transpose(0, 2, 1, 3).reshape(-1, 144)
    X = np.array([np.bincount(row, minlength=4096) for row in rows], dtype=float)
    return X, {"C": "auto", "support": kr.Grid((16, 16, 16))}


def of_atlas(name, kind, shape):
    return cell(name, kind, OPTIONS.seed, shape)


def short_histograms(n, n_classes, **ground):
    """Histograms of 50 bins like the atlas's, made without large temporary arrays."""
    rng, X = data.generator(), np.empty((n, 50))
    modes = rng.uniform(0.15, 0.85, (n_classes, 3))
    for rows in np.array_split(np.arange(n), n // 5000 + 1):
        own = modes[rows % n_classes] + rng.normal(0, 0.04, (len(rows), 3))
        bumps = np.exp(-((np.arange(50) / 50 - own[..., None]) ** 2) / 0.005)
        X[rows] = (bumps.sum(axis=1) + 0.02) * rng.lognormal(0, 0.1, (len(rows), 50))
    return X, {"support": kr.Grid(50, spacing=1 / 50), **ground}


def replicates():
    image = data.load("dotmark64")["images"][OPTIONS.seed].ravel()
    counts = data.generator().poisson(1e4 * image / image.mean(), (20, len(image)))
    return counts.astype(float), {"C": 6.4, "support": kr.Grid((64, 64))}


def eight_clouds(most_points):
    rng = data.generator()
    sizes = rng.integers(500, most_points + 1, 8)
    clouds = [kr.Measure(rng.normal(i % 2, 1, (m, 4))) for i, m in enumerate(sizes)]
    return kr.MassScaler().fit_transform(clouds), {}


def fit(make, k, n_jobs=None):
    """Return the seconds of k-means, or for k = 0 of a barycenter, and more figures.

    Those are its cost, its proven gap, and its added memory in sizes of the input.
    """
    X, ground = make()

    def run(part):
        if k:
            return kr.KRKMeans(k, random_state=0, **ground).fit(part).inertia_, 0.0
        found = kr.kr_barycenter(part, n_jobs=n_jobs, **ground)
        return found.objective, 1 - found.lower_bound / found.objective

    warnings.simplefilter("ignore")
    run(X[: max(2 * k, 2)])
    before = peak_mib()
    figures, seconds = timed(partial(run, X))
    return seconds, *figures, (peak_mib() - before) * 2**20 / getattr(X, "nbytes", 1)


def one_fit(make, k):
    seconds, cost, gap, _ = fit(make, k)
    note = "" if k else f"proven gap {gap:.1e}"
    return Result(
        seconds, None, None, note, gap <= 1e-3, "a proven gap", objective=cost
    )


def million():
    make = partial(short_histograms, 10**6, N_CLASSES, C="auto")
    seconds, _, _, memory = fit(make, N_CLASSES)
    X, ground = short_histograms(50_000, N_CLASSES, C="auto")
    ground["C"] = kr.KRDistance(**ground).fit(X).C_
    distance = kr.KRDistance(**ground).fit(X[:N_CLASSES])
    one_pass = 20 * timed(partial(distance.transform, X))[1]
    note = f"against one pass, from a twentieth; {memory:.1f} times the input's memory"
    return Result(seconds, one_pass, None, note, memory <= 5, "5 times the memory")


def lean_barycenter():
    seconds, _, gap, memory = fit(partial(short_histograms, 200_000, 1, C=0.16), 0)
    note = f"proven gap {gap:.1e}; {memory:.1f} times the input's memory"
    is_good = memory <= 10 and gap <= 1e-3
    return Result(seconds, None, None, note, is_good, "10 times the memory, proven")


def unequal_clouds():
    seconds = [fit(partial(eight_clouds, most), 2)[0] for most in (600, 500)]
    return Result(*seconds, note="against eight of 500 points")


def two_threads(make):
    fit(make, 0)  # Two samples do not load all the kernels that many need.
    return Result(fit(make, 0, 2)[0], fit(make, 0)[0], note="against one thread")


def rows():
    images = partial(of_atlas, "image", "plain", (100, 128, 2))
    lines = partial(of_atlas, "short line", "auto", (20_000, 50, 1))
    one_class = partial(short_histograms, 20_000, 1, C=0.16)
    for name, make, k in (
        ("k = 6: colour tiles of a photograph", colour_tiles, 6),
        ("k = 10: 1,000 MNIST images", partial(data.handwriting, 1000), 10),
        ("k = 10: 5,000 MNIST images", partial(data.handwriting, 5000), 10),
        ("k = 5: 100 documents", partial(data.documents, 100), 5),
        ("k = 6: 100 images of 128 x 128", images, 6),
        ("k = 6: 20,000 histograms of 50 bins", lines, 6),
        ("barycenter: 20 replicates of 64 x 64", replicates, 0),
        ("barycenter: 20,000 histograms of 50 bins", one_class, 0),
    ):
        yield Row(name, partial(one_fit, make, k))
    yield Row("k = 6: 1,000,000 histograms of 50 bins", million, 0.5)
    yield Row("k = 2: eight clouds of 500 to 600 points", unequal_clouds, 0.5)
    yield Row("barycenter: 200,000 histograms of 50 bins", lean_barycenter)
    for name, make in (
        ("1,500 MNIST images", partial(data.handwriting, 1500)),
        ("20,000 histograms", one_class),
    ):
        yield Row(f"barycenter on two threads: {name}", partial(two_threads, make), 1.7)
