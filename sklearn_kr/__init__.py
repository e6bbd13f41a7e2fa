"""Estimators for measures of unequal mass, by the Kantorovich-Rubinstein distance."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from ._estimators.barycenter import KRBarycenter
    from ._estimators.distance import KRDistance
    from ._estimators.embedding import KREmbedding
    from ._estimators.kernel import KRKernel
    from ._estimators.kmeans import KRKMeans
    from ._estimators.minibatch import KRMiniBatchKMeans
    from ._estimators.nearest_centroid import KRNearestCentroid
    from ._estimators.neighbors import KRNeighborsTransformer
    from ._estimators.scaler import MassScaler
    from ._estimators.unmixing import KRUnmixing
    from ._functions.barycenters import kr_barycenter, kr_barycenter_path
    from ._functions.centroids import centroid_set
    from ._functions.distances import kr_distance, kr_plan, pairwise_kr_distances
    from ._functions.frames import measures_from_frame
    from ._functions.hellinger import ghk_barycenter, hk_barycenter
    from ._functions.plans import KRPlan
    from ._functions.precompile import precompile
    from ._functions.results import BarycenterPath, BarycenterResult
    from ._functions.selection import CSelection, select_C
    from ._functions.versions import show_versions
    from ._geometry.coordinates.axes import Axes
    from ._geometry.coordinates.grid import Grid
    from ._geometry.matrix import DistanceMatrix
    from ._geometry.tree.support import Tree
    from ._measures.labels import LabelWarning
    from ._measures.measure import Measure

__version__ = "0.2.0"

__all__ = [
    "Axes",
    "BarycenterPath",
    "BarycenterResult",
    "CSelection",
    "DistanceMatrix",
    "Grid",
    "KRBarycenter",
    "KRDistance",
    "KREmbedding",
    "KRKMeans",
    "KRKernel",
    "KRMiniBatchKMeans",
    "KRNearestCentroid",
    "KRNeighborsTransformer",
    "KRPlan",
    "KRUnmixing",
    "LabelWarning",
    "MassScaler",
    "Measure",
    "Tree",
    "centroid_set",
    "ghk_barycenter",
    "hk_barycenter",
    "kr_barycenter",
    "kr_barycenter_path",
    "kr_distance",
    "kr_plan",
    "measures_from_frame",
    "pairwise_kr_distances",
    "precompile",
    "select_C",
    "show_versions",
]

# A module is imported when one of its names is first used, and numba along with it.
_HOMES = {
    "._estimators.barycenter": "KRBarycenter",
    "._estimators.distance": "KRDistance",
    "._estimators.embedding": "KREmbedding",
    "._estimators.kernel": "KRKernel",
    "._estimators.kmeans": "KRKMeans",
    "._estimators.minibatch": "KRMiniBatchKMeans",
    "._estimators.nearest_centroid": "KRNearestCentroid",
    "._estimators.neighbors": "KRNeighborsTransformer",
    "._estimators.scaler": "MassScaler",
    "._estimators.unmixing": "KRUnmixing",
    "._functions.barycenters": "kr_barycenter kr_barycenter_path",
    "._functions.centroids": "centroid_set",
    "._functions.distances": "kr_distance kr_plan pairwise_kr_distances",
    "._functions.frames": "measures_from_frame",
    "._functions.hellinger": "ghk_barycenter hk_barycenter",
    "._functions.plans": "KRPlan",
    "._functions.precompile": "precompile",
    "._functions.versions": "show_versions",
    "._functions.results": "BarycenterPath BarycenterResult",
    "._functions.selection": "CSelection select_C",
    "._geometry.coordinates.axes": "Axes",
    "._geometry.coordinates.grid": "Grid",
    "._geometry.matrix": "DistanceMatrix",
    "._geometry.tree.support": "Tree",
    "._measures.labels": "LabelWarning",
    "._measures.measure": "Measure",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> _typing.Any:
        if name in ("datasets", "metrics", "plotting"):
            return _importlib.import_module(f".{name}", __name__)
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(
                    _importlib.import_module(home, __name__), name
                )
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _restore(name: str, arguments: tuple[object, ...] | None = None) -> object:
    """Build an instance of a public class. Stored files name this, so it must stay."""
    cls = getattr(_importlib.import_module(__name__), name)
    if name not in __all__ or not isinstance(cls, type):
        raise TypeError(f"{name!r} is not a public class of sklearn_kr.")
    return object.__new__(cls) if arguments is None else cls(*arguments)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
