"""Weighted draws of samples, by priority sampling (Duffield, Lund and Thorup 2007).

A sample of weight `w` gets the priority `w / uniform`, and a draw keeps the highest.
With `t` the highest priority that it leaves out, a kept sample stands for the weight
`max(w, t)`. Weighted sums over the draw then estimate those over all samples.

A sample keeps its priority. So a larger draw holds every smaller one, and draws can be
joined and drawn from again, each sample with the weight that it stands for.
"""

from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._numerics.tolerances import HUGE, TINY


class Draw(NamedTuple):
    """Some samples that stand for more."""

    rows: Ints
    weights: Floats  # what each stands for


def draw_priorities(weights: Floats, rng: np.random.RandomState) -> Floats:
    """Return a random priority for each sample."""
    with np.errstate(over="ignore"):
        return np.minimum(weights / (1 - rng.random_sample(len(weights))), HUGE)


def rounded_size(size: float, n_samples: int) -> int:
    """Return `size`, or all samples if those are not much more."""
    return n_samples if 2 * size >= n_samples else int(size)


def highest(
    weights: Floats, priorities: Floats, size: int, favours: Floats | None = None
) -> Draw:
    """Draw up to `size` samples of positive weight, the highest priority first.

    A sample's chance is in proportion to its weight, times its entry of `favours`.
    Those are at most 1.
    """
    keys = priorities if favours is None else priorities * favours
    n_left_out = max(len(keys) - size - 1, 0)
    leading = np.sort(np.argpartition(keys, n_left_out)[n_left_out:])
    ranked = leading[np.argsort(-keys[leading], stable=True)]
    ranked = ranked[keys[ranked] > 0]
    rows = ranked[:size]
    threshold = keys[ranked[size]] if len(ranked) > size else 0.0
    least = threshold if favours is None else threshold / favours[rows]
    return Draw(rows, np.maximum(weights[rows], least))


def draw_samples(weights: Floats, size: int, rng: np.random.RandomState) -> Draw:
    """Draw up to `size` samples by their weights."""
    return highest(weights, draw_priorities(weights, rng), size)


def fixed_draw(weights: Floats, size: int) -> Draw:
    """Draw up to `size` samples, always alike. Those without weight change nothing."""
    counted = np.flatnonzero(weights)
    drawn = draw_samples(weights[counted], size, np.random.RandomState(0))
    return Draw(counted[drawn.rows], drawn.weights)


def from_each_cluster(
    weights: Floats, priorities: Floats, labels: Ints, costs: Floats, size: int
) -> Draw:
    """Draw up to `size` samples from each cluster, in the order of their rows.

    Half of the chances go by weight, and half by weighted cost (Bachem, Lucic and
    Krause 2018). So a few badly served samples are drawn, even among very many.
    """
    stand_for = weights.copy()
    is_kept = np.ones(len(weights), dtype=bool)
    for label in np.flatnonzero(np.bincount(labels) > size):
        members = np.flatnonzero(labels == label)
        own_weights = weights[members]
        own_costs = costs[members] / max(costs[members].max(), TINY)
        mean_cost = np.average(own_costs, weights=own_weights)
        favours = (own_costs + mean_cost) / 2 if mean_cost else None
        drawn = highest(own_weights, priorities[members], size, favours)
        is_kept[members] = False
        is_kept[members[drawn.rows]] = True
        stand_for[members[drawn.rows]] = drawn.weights
    return Draw(np.flatnonzero(is_kept), stand_for[is_kept])
