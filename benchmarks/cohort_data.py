"""Generated cohorts: spectra and cells in two groups, with a known difference."""

import numpy as np

import sklearn_kr as kr

BINS = np.arange(600.0)
PEAKS = np.linspace(40, 560, 12)
DRIFT = 4


def spectra(rng, sizes=(20, 20), height=1.0, shift=0.0):
    """Twelve narrow peaks that drift. In group 1, the sixth is higher or has moved."""
    y = np.repeat([0, 1], sizes)
    places = rng.normal(PEAKS, DRIFT, (len(y), len(PEAKS)))
    heights = rng.lognormal(0, 0.25, places.shape)
    places[y == 1, 5] += shift
    heights[y == 1, 5] *= height
    shapes = np.exp(-(((BINS - places[..., None]) / 1.5) ** 2) / 2)
    rates = 100 * (heights[..., None] * shapes).sum(axis=1) + 0.5
    return kr.MassScaler().fit_transform(rng.poisson(rates)), y


def cells(rng, sizes=(12, 12), n_cells=(600, 600), factor=1.0, shift=0.0, d=30):
    """Ten cell types. In group 1, the first is more common or has moved.

    Returns normalised clouds, their groups, and the centres of the types.
    """
    y = np.repeat([0, 1], sizes)
    types = rng.normal(0, 1.5 if d > 3 else 6, (10, d))
    moved, odds = types.copy(), np.ones((2, 10))
    moved[0, 0] += shift
    odds[1, 0] = factor
    clouds = []
    for group in y:
        shares = rng.dirichlet(100 * odds[group] / odds[group].sum())
        kinds = rng.choice(10, n_cells[group], p=shares)
        clouds.append(kr.Measure(rng.normal((types, moved)[group][kinds])))
    return kr.MassScaler().fit_transform(clouds), y, types


def patients(rng, n_patients, n_cells, d=30):
    """Return cells in float32, their patients, and three classes of those patients."""
    types = rng.normal(0, 1.5, (10, d)).astype(np.float32)
    shares = rng.dirichlet(np.full(10, 2), 3)
    classes = np.arange(n_patients) % 3
    points = rng.standard_normal((n_patients, n_cells, d), np.float32)
    for own, k in zip(points, classes, strict=True):
        own += types[rng.choice(10, n_cells, p=rng.dirichlet(100 * shares[k]))]
    return points.reshape(-1, d), np.arange(n_patients).repeat(n_cells), classes
