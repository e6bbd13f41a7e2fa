"""Probabilities from the costs to centres: a softmax, and its temperature.

A temperature is a cost, so the probabilities are free of the data's units.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from .._barycenter.problem import dot
from .._clustering.sampling import fixed_draw
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._neighbors.bounds import mass_floor
from .._neighbors.pruning import TIE
from .._transport.engine import Transport

# The distance between the quartiles of a normal law, in standard deviations.
_QUARTILE_RANGE = 1.349

# The temperature of a clustering is at least this share of the median cost. Otherwise
# equal costs would give a temperature of 0, and every label would seem certain.
_COLDEST = 0.01

# Classes are calibrated on about this many costs from a sample to a centroid.
_PAIRS = 5000

# The limits on how many samples that is.
_FEWEST_SAMPLES = 50
_MOST_SAMPLES = 500

# The temperature of classes lies within a factor `exp(_RANGE)` of the typical gap
# between a sample's costs.
_RANGE = 20.0


def probabilities(costs: Floats, temperature: float) -> Floats:
    """Return the softmax of `-costs`, whose `argmax` is the first nearest centre."""
    least = costs.min(axis=1, keepdims=True)
    is_nearest = costs <= least * TIE
    with np.errstate(all="ignore"):
        odds = np.where(is_nearest, 1.0, np.exp((least - costs) / temperature))
    shares = odds / odds.sum(axis=1, keepdims=True)
    # Rounding must not raise a farther centre to a tie.
    below = np.nextafter(shares.max(axis=1, keepdims=True), 0)
    return np.where(is_nearest, shares, np.minimum(shares, below))


def cluster_temperature(costs: Floats, weights: Floats) -> float:
    """Return a temperature from the cost of each sample to its own centre.

    In a mixture of round Gaussians of any dimension, the softmax gives the true
    probabilities if the temperature is the variance of those costs divided by their
    mean. Both are estimated from quartiles here, so that outliers do not count.
    """
    low, median, high = np.quantile(
        costs, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf"
    )
    if median == 0:
        return float(np.average(costs, weights=weights))
    return float(median * max(((high - low) / _QUARTILE_RANGE / median) ** 2, _COLDEST))


def _least_log_loss(costs: Floats, labels: Ints, weights: Floats, n: float) -> float:
    """Return the temperature that best predicts the labels of `n` samples.

    We add half an imaginary sample that belongs to its nearest other class. Without it,
    classes that the training data separates would get probabilities of exactly 0 and 1.
    """
    gaps, rows = costs - costs.min(axis=1, keepdims=True), np.arange(len(labels))
    own, others = gaps[rows, labels], gaps.copy()
    others[rows, labels] = np.inf
    rival, weights = others.min(axis=1), weights / weights.sum()
    if (scale := float(dot(np.maximum(own, rival), weights))) == 0:
        return 0.0
    observed = dot(own + (rival - own) / (2 * n + 2), weights) / scale
    gaps /= scale

    def slope(exponent: float) -> float:
        shares = softmax(-gaps / np.exp(exponent), axis=1)
        return float(dot((shares * gaps).sum(axis=1), weights) - observed)

    if slope(-_RANGE) >= 0:
        return float(scale * np.exp(-_RANGE))
    if slope(_RANGE) <= 0:
        return float(scale * np.exp(_RANGE))
    return float(scale * np.exp(brentq(slope, -_RANGE, _RANGE)))


def class_temperature(
    transport: Transport,
    samples: Measures,
    labels: Ints,
    weights: Floats,
    centers: Measures,
) -> float:
    """Return the temperature with the least log loss, as estimated for new samples.

    `labels` number the `centers` where `weights` are positive.
    """
    if len(centers) == 1:
        return 0.0
    rows = np.flatnonzero(weights)
    # A weight counts as that many samples, but a class never has fewer than its rows.
    counts = np.bincount(labels[rows])
    counts = np.maximum(counts, np.bincount(labels[rows], weights[rows]))
    # A class of one sample shows nothing of how new ones differ from the centroid.
    rows = rows[counts[labels[rows]] >= 2] if counts.max() >= 2 else rows
    n = max(len(rows), weights[rows].sum())
    size = min(max(_PAIRS // len(centers), _FEWEST_SAMPLES), _MOST_SAMPLES)
    size = min(size, len(rows))
    drawn = fixed_draw(weights[rows], size)
    rows = rows[drawn.rows]
    costs, labels = transport.cost_matrix(samples.take(rows), centers), labels[rows]
    # A training sample is too near its own centroid, which it helped to make. Correct
    # its cost as one would for a mean. Leave out the part of the cost that is due to
    # the difference in total mass.
    own, excess = (np.arange(size), labels), costs[np.arange(size), labels]
    gaps = np.abs(samples.totals[rows] - centers.totals[labels])
    excess -= mass_floor(gaps, transport.C, transport.p) ** transport.p
    costs[own] += np.maximum(excess, 0) / np.maximum(counts[labels] - 1, 1)
    return _least_log_loss(costs, labels, drawn.weights, n)
