"""How much better samples match their own cluster than the nearest other one."""

import math
from dataclasses import replace

import numpy as np

from .._common.types import Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .auto import auto_C
from .neighborhoods import Scored, own_and_nearest
from .unmatched import unmatched_masses

#: The score is taken on all pairs of this many samples.
N_SEPARATED = 128


def separation(
    transport: Transport, samples: Measures, labels: Ints, scored: Scored
) -> float:
    """Return `mean(b - a) / sqrt(mean(b))` for the scored samples, or 0 if undefined.

    `a` is a sample's unmatched share to its own cluster, and `b` that to the nearest
    other one.
    """
    if math.isinf(transport.C):
        # Every share would be 0.
        C = auto_C(samples.take, scored.weights, transport.space, transport.p)
        transport = replace(transport, C=C)
    rows, cols = np.triu_indices(len(samples), 1)
    excess = np.zeros((len(samples), len(samples)))
    excess[rows, cols] = unmatched_masses(transport, samples, rows, cols)[0]
    matchable = np.minimum.outer(samples.totals, samples.totals)
    own, nearest = own_and_nearest(excess + excess.T, labels, scored, matchable)
    between = np.average(nearest, weights=scored.weights)
    within = np.average(own, weights=scored.weights)
    return float((between - within) / math.sqrt(between)) if between > 0 else 0.0
