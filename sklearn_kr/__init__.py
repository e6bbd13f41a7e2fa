"""Estimators for measures of unequal mass, by the Kantorovich-Rubinstein distance."""

from ._estimators.distance import KRDistance
from ._geometry.grid import Grid
from ._geometry.matrix import DistanceMatrix
from ._measures.frame import measures_from_frame
from ._measures.measure import Measure
from ._transport.functions import KRPlan, kr_distance, kr_plan, pairwise_kr_distances

__version__ = "0.1.0"

__all__ = [
    "DistanceMatrix",
    "Grid",
    "KRDistance",
    "KRPlan",
    "Measure",
    "kr_distance",
    "kr_plan",
    "measures_from_frame",
    "pairwise_kr_distances",
]
