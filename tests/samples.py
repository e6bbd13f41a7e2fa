"""Small labelled data sets that the tests of estimators share."""

import numpy as np

from sklearn_kr import Measure


def bumps(n_samples, seed=0):
    """Histograms of 18 bins, with mass on four of the first, middle or last six."""
    rng = np.random.default_rng(seed)
    X, y = np.zeros((n_samples, 18)), np.arange(n_samples) % 3
    for row, label in zip(X, y, strict=True):
        start = 6 * label + rng.integers(2)
        row[start : start + 4] = rng.uniform(1, 2, 4)
    return X, y


def clouds(n_samples, spread=0.1, seed=0):
    """Planar clouds of three to five points around one of three places."""
    rng = np.random.default_rng(seed)
    places, y = np.array([[0, 0], [3, 0], [0, 3]]), np.arange(n_samples) % 3
    sizes = rng.integers(3, 6, n_samples)
    X = [
        Measure(rng.normal(places[label], spread, (size, 2)))
        for label, size in zip(y, sizes, strict=True)
    ]
    return X, y


def peaks(n_samples):
    """Histograms with mass in all of 120 bins, and a peak at one of three places."""
    rng, y = np.random.default_rng(0), np.arange(n_samples) % 3
    places = 20 + 40 * y + rng.normal(size=n_samples)
    X = np.exp(-(((np.arange(120) - places[:, None]) / 5) ** 2))
    return X + rng.uniform(0.01, 0.03, X.shape), y


def peak_library(n_compounds=200, n_copies=4):
    """Peak lists of many compounds, whose peaks shift by about 0.01."""
    rng = np.random.default_rng(0)
    compounds = rng.uniform(50, 900, (n_compounds, 12)).repeat(n_copies, axis=0)
    return [Measure(rng.normal(own, 0.007), rng.uniform(1, 2, 12)) for own in compounds]
