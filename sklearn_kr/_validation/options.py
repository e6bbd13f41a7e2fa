"""The options of the barycenter methods and of k-means, checked once."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._barycenter.methods import MAX_ITER, Options
from .._clustering.runs import Settings
from .._common.arguments import check_choice, check_count, check_flag, check_number
from .._common.messages import brief, warn_caller
from .._common.types import Floats
from .._geometry.coordinates.grid import Grid
from .._geometry.space import Space, Support
from .._geometry.tree.support import Tree
from .._measures.numbers import as_points
from .._measures.packed import Measures
from .._measures.tables import coordinate_names
from .._numerics.tolerances import ROUGH_NOISE
from .labels import NO_LABELS, Layout, check_same_coordinates
from .measures import check_centers, check_latitude_first


def _check_periods(grid: Grid, space: Space, support: Any) -> None:
    """Refuse a grid that wraps where the data does not."""
    periods = np.diag(np.multiply(grid.shape, grid.spacing))[list(grid.periodic)]
    if len(periods) and getattr(support, "periodic", None) != grid.periodic:
        first = np.tile(grid.points[0], (len(periods), 1))
        start, end = (
            space.locate(x, "barycenter_support") for x in (first, first + periods)
        )
        middle = space.locate(first + periods / 2, "barycenter_support")
        gaps = space.paired_distances(start, end)
        if (gaps > ROUGH_NOISE * space.paired_distances(start, middle)).any():
            raise ValueError(
                "barycenter_support is periodic along an axis where the data is not, "
                "or with another period. Give the data that period, with a periodic "
                "Grid as support or with ground_metric=Axes(period=...), or set "
                "periodic=False."
            )


def _locate_nodes(chosen: Any, measures: Measures, support: Any) -> Floats:
    """Return the locations of some bins, or of other nodes of the same tree."""
    if isinstance(chosen, Support):
        if (
            isinstance(chosen, Tree)
            and isinstance(support, Tree)
            and np.array_equal(chosen.parent, support.parent)
            and np.array_equal(chosen.branch_length, support.branch_length)
        ):
            return chosen._resolve("euclidean")[1]
    else:
        bins, n_bins = np.asarray(chosen), len(measures.locations)
        is_list = bins.ndim == 1 and len(bins) and bins.dtype.kind in "iu"
        if is_list and bins.min() >= 0 and bins.max() < n_bins:
            return measures.locations[bins]
    raise ValueError(
        f"On a {type(support).__name__}, barycenter_support must list bins by their "
        f"integer index among the columns of X, from 0 to {len(measures.locations) - 1}"
        ". On a Tree it may also be a Tree with the same parent and branch_length "
        "and other nodes, as from Tree.from_newick(text, names)."
    )


def locate_candidates(
    barycenter_support: Any,
    measures: Measures,
    space: Space,
    support: Any,
    layout: Layout,
) -> Floats:
    """Return the locations on which a fixed-support barycenter may have mass."""
    if barycenter_support is None:
        if measures.shared:
            return measures.locations
        raise ValueError(
            "Point clouds share no support, so this method needs barycenter_support: "
            "a Grid, or an array of coordinates."
        )
    if isinstance(barycenter_support, Support) and barycenter_support == support:
        # Columns that chose their bins by name may cover only part of the support.
        is_whole = layout.bins is None
        return measures.locations if is_whole else support._resolve("euclidean")[1]
    if not space.has_coordinates:
        return _locate_nodes(barycenter_support, measures, support)
    if isinstance(barycenter_support, Grid):
        points = barycenter_support.points
    elif isinstance(barycenter_support, Support):
        raise ValueError(
            f"barycenter_support is a {type(barycenter_support).__name__}, but the "
            "data has coordinates. Give a Grid, or an array of coordinates."
        )
    else:
        points = as_points(barycenter_support, "barycenter_support")
        own, names = coordinate_names(barycenter_support), ("X", "barycenter_support")
        check_same_coordinates(layout.coordinates, own, names)
        check_latitude_first(own, space, names[1])
    if len(points) == 0:
        raise ValueError("barycenter_support is empty. Give at least one point.")
    dimension = measures.locations.shape[1]
    if len(measures.locations) and points.shape[1] != dimension:
        raise ValueError(
            f"barycenter_support is {points.shape[1]}-D, but the data is "
            f"{dimension}-D. Give both the same number of coordinates."
        )
    if isinstance(barycenter_support, Grid):
        _check_periods(barycenter_support, space, support)
    return space.locate(points, "barycenter_support")


def check_reg(reg: Any) -> float | None:
    """Return the strength of the entropic smoothing; None asks for the default."""
    return None if reg is None else check_number(reg, "reg", strict=True)


def check_max_iter(max_iter: Any, method: str) -> int:
    """Return the limit on iterations; None asks for the method's default."""
    return MAX_ITER[method] if max_iter is None else check_count(max_iter, "max_iter")


def check_options(
    measures: Measures,
    space: Space,
    support: Any,
    layout: Layout = NO_LABELS,
    *,
    method: Any = "auto",
    barycenter_support: Any = None,
    tol: Any = 1e-3,
    max_iter: Any = None,
    reg: Any = None,
    n_init: Any = 1,
    certify: Any = False,
    random_state: Any = None,
) -> Options:
    """Check the options of `kr_barycenter`, for data packed from `support`."""
    method = check_choice(method, "method", ("auto", *MAX_ITER))
    has_support = barycenter_support is not None
    if method == "auto":
        method = "fixed" if measures.shared or has_support else "free"
    if method == "free" and (has_support or not space.has_coordinates):
        cause = "takes no barycenter_support" if has_support else "needs coordinates"
        raise ValueError(
            f"method='free' places atoms anywhere, so it {cause}. Use method='fixed'."
        )
    grid = barycenter_support if has_support else support
    if method == "multiscale" and not isinstance(grid, Grid):
        fix = "Use method='fixed'."
        if space.has_coordinates:
            fix = (
                "Give the finest one, so that it covers the data: "
                "barycenter_support=Grid(shape, spacing, origin)."
            )
        raise ValueError(f"method='multiscale' refines a grid. {fix}")
    candidates = None
    if method not in ("free", "exact") or has_support or not space.has_coordinates:
        candidates = locate_candidates(
            barycenter_support, measures, space, support, layout
        )
    if isinstance(n_init, str) and n_init == "auto":
        n_init = 1
    options = Options(
        method=method,
        candidates=candidates,
        grid=grid if isinstance(grid, Grid) else None,
        tol=check_number(tol, "tol"),
        max_iter=check_max_iter(max_iter, method),
        reg=check_reg(reg),
        n_init=check_count(n_init, "n_init"),
        certify=check_flag(certify, "certify"),
        rng=check_random_state(random_state),
    )
    unused = [
        f"{name} is for method={user!r}"
        for name, is_given, user in (
            ("reg", options.reg is not None, "scaling"),
            ("n_init", options.n_init > 1, "free"),
            ("certify", options.certify, "free"),
        )
        if is_given and method != user
    ]
    if unused:
        warn_caller(
            f"method={method!r} ignores some arguments: {', '.join(unused)}. Leave "
            "them out, or change the method."
        )
    return options


def check_candidates(
    n_clusters: Any, init: Any, auto: Sequence[int]
) -> int | Sequence[int]:
    """Return the number of clusters, or the ascending numbers to choose from."""
    if isinstance(n_clusters, Integral):
        return check_count(n_clusters, "n_clusters")
    candidates: Sequence[int] = []
    if isinstance(n_clusters, str):
        candidates = auto if n_clusters == "auto" else []
    elif isinstance(n_clusters, Sequence) or np.ndim(n_clusters) == 1:
        candidates = sorted({check_count(k, "each of n_clusters") for k in n_clusters})
    if not candidates:
        raise ValueError(
            "n_clusters must be an integer of at least 1, a sequence of them to choose "
            f"from, or 'auto'; got n_clusters={brief(n_clusters)}."
        )
    if not (isinstance(init, str) or callable(init) or init is None):
        raise ValueError(
            f"n_clusters={brief(n_clusters)} chooses the number of clusters, but init "
            "gives the centres. Set n_clusters=len(init), or leave init out."
        )
    return candidates


def check_settings(n_clusters: Any, n_init: Any, max_iter: Any, tol: Any) -> Settings:
    """Check the options of k-means. `init` is left for `check_init`."""
    return Settings(
        check_count(n_clusters, "n_clusters"),
        "k-means++",
        check_count(n_init, "n_init"),
        check_count(max_iter, "max_iter"),
        check_number(tol, "tol"),
    )


def check_init(
    init: Any,
    settings: Settings,
    samples: Measures,
    layout: Layout,
    space: Space,
    support: Any,
) -> Settings:
    """Add `init` to the settings, and refuse too few samples to start from."""
    k = settings.n_clusters
    if k > len(samples):
        raise ValueError(
            f"There are more clusters than samples: n_samples={len(samples)} should be "
            f">= n_clusters={k}. Ask for fewer."
        )
    if isinstance(init, str) or callable(init) or init is None:
        return replace(
            settings, init=check_choice(init, "init", ("k-means++", "random"))
        )
    centers = check_centers(init, samples, layout, space, support, k)
    return replace(settings, init=centers)
