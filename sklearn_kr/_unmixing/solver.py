"""The weights of many mixtures, with their costs and proofs."""

from typing import NamedTuple

import numpy as np

from .._common.execution import inner_bars, progress_bar
from .._common.memory import require_memory
from .._common.parallel import run_tasks
from .._common.types import Floats
from .._measures.packed import Measures
from .._transport.conversion import out_of_range
from .._transport.engine import Transport
from .interior import solve_by_interior
from .level import solve_by_levels
from .library import Library, unit_masses
from .networks import networks
from .problem import Problem

# Both methods hold several matrices with a row and a column for each component.
_BYTES_PER_PAIR = 40

# `components_` is dense, and is scanned for its atoms.
_BYTES_PER_ENTRY = 10

# The locations, and the masses and potentials of a weighted sum.
_BYTES_PER_SITE = 80


class Unmixed(NamedTuple):
    """The result for each mixture."""

    weights: Floats
    gaps: Floats  # proven, as a share of the cost; 0 if it is within `tol` or rounding


def require_room(components: Measures) -> None:
    """Refuse a library whose dense arrays the process could not hold."""
    n_components, n_sites = len(components), len(components.locations)
    n_entries = n_sites * n_components if components.shared else 0
    require_memory(
        _BYTES_PER_PAIR * n_components**2
        + _BYTES_PER_ENTRY * n_entries
        + _BYTES_PER_SITE * n_sites,
        f"Unmixing with {n_components:,} components on {n_sites:,} places",
        "Leave out components that cannot be present, or pass sparse ones as Measure.",
    )


def _unmix_one(
    transport: Transport, library: Library, mixture: Measures, tol: float
) -> tuple[Floats, float]:
    """Return the shares of the mixture's mass, and the gap if it is not solved."""
    if len(mixture.masses) == 0:
        return np.zeros(len(library)), 0.0
    with inner_bars(False):
        problem = Problem(transport, library, unit_masses(mixture))
        for network in networks(problem):
            solve_by_interior(problem, network, tol)
            if problem.is_solved(tol):
                break
        else:
            solve_by_levels(problem, tol)
    gap = 0.0 if problem.is_solved(tol) else 1 - problem.bound / problem.cost
    return problem.shares, gap


def unmix(
    transport: Transport, components: Measures, mixtures: Measures, tol: float
) -> Unmixed:
    """Minimise the cost from each mixture to a weighted sum of the components."""
    filled = np.flatnonzero(components.sizes)
    library = Library.of(components.take(filled))
    weights, gaps = np.zeros((len(mixtures), len(components))), np.zeros(len(mixtures))
    tasks = ((transport, library, mixtures.take([i]), tol) for i in range(len(gaps)))
    shared = [transport.space, library.locations, library]
    with progress_bar("KRUnmixing", len(gaps), "mixture") as bar:
        for i, found in enumerate(run_tasks(_unmix_one, tasks, shared=shared)):
            weights[i, filled], gaps[i] = found
            bar.update()
    with np.errstate(over="ignore"):
        weights[:, filled] *= mixtures.totals[:, None] / components.totals[filled]
    if not np.isfinite(weights).all():
        raise out_of_range("weight of a component")
    return Unmixed(weights, gaps)
