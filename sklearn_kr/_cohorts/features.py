"""Accounts of whole features, such as peaks, instead of single atoms.

A plan books a peak's extra mass to the side on which the sample lies. So at the flank
of a peak, a shift looks like a change in mass, and the other way round. Each atom
therefore takes the mean of the atoms near it, weighted by their mass, a few times over.
A flank then speaks for its peak, while little passes the valley to the next peak.
"""

import numpy as np
from scipy import sparse

from .._common.execution import progress_bar
from .._common.parallel import run_tasks
from .._common.types import Floats
from .._geometry.space import Space
from .._measures.packed import Measures, slices_by_load

_N_PASSES = 4

# A task has about this many pairs of atoms.
_TASK_PAIRS = 2**19


def _local_means(
    space: Space, reference: Measures, values: Floats, radius: float, atoms: slice
) -> Floats:
    """Share out the `values` by mass, with weights that fall to 0 at the radius."""
    origins, masses = reference.atoms(0)
    arcs = space.pairs_within(origins[atoms], origins, radius)
    weights = 1 - (arcs.distances / radius) ** 2
    shape = len(arcs.indptr) - 1, len(origins)
    nearness = sparse.csr_array((weights, arcs.heads, arcs.indptr), shape)
    return (masses[atoms] / (nearness @ masses))[:, None] * (nearness @ values)


def pool_features(
    space: Space, reference: Measures, values: Floats, radius: float
) -> Floats:
    """Smooth amounts, with a row for each atom of the reference."""
    origins = reference.atoms(0)[0]
    n_near = space.estimate_pairs(origins, origins, radius) / len(origins)
    parts = slices_by_load(np.full(len(origins), n_near + 1), _TASK_PAIRS)
    with progress_bar("Smoothing", _N_PASSES, "pass") as bar:
        for _ in range(_N_PASSES):
            shared = [space, reference, values]
            tasks = ((*shared, radius, part) for part in parts)
            values = np.concatenate([*run_tasks(_local_means, tasks, shared=shared)])
            bar.update()
    return values
