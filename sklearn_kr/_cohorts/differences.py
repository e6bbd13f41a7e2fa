"""Where groups of samples differ: in the mass near each atom, or in its position."""

from typing import NamedTuple

import numpy as np

from .._common.execution import progress_bar
from .._common.parallel import run_tasks
from .._common.types import Floats, Ints
from .._measures.packed import Measures, group_sums, slices_by_load
from .._numerics.tolerances import TINY
from .._transport.engine import Transport
from .accounts import Accounts, keep_accounts
from .permutations import Design, adjusted_p_values, standard_scores

# Accounts are averaged over the atoms within this share of C.
_RADIUS = 0.5

# A task has about this many numbers in each of its arrays.
_TASK_SIZE = 2**19


class Differences(NamedTuple):
    """The arrays have a row for each atom, and perhaps a column for each group."""

    means: Floats  # of the groups, with all mass at its nearest atom
    masses: Floats
    offsets: Floats  # with a last axis of coordinates, which may be empty
    p_mass: Floats
    p_shift: Floats


class _Tested(NamedTuple):
    """The result for some atoms."""

    masses: Floats
    offsets: Floats
    observed: Floats  # the scores of the mass and of the shift, as two columns
    maxima: Floats  # the largest score of each arrangement


def _test_atoms(
    design: Design, accounts: Accounts, scales: Floats, radius: float
) -> _Tested:
    """Test some atoms, at which the reference has the masses `scales`."""
    masses, matched, moments = accounts
    # A sample with little matched mass says little of the shift, and one with none says
    # nothing. So what is tested is the moment beyond that of the pooled shift.
    pooled = moments.sum(axis=1) / np.maximum(matched.sum(axis=1), TINY)[:, None]
    residuals = moments - matched[..., None] * pooled[:, None]
    scores = np.stack(
        [
            standard_scores(design, masses.T[..., None], scales),
            standard_scores(design, residuals.swapaxes(0, 1), radius * scales),
        ]
    )
    members = np.eye(design.labels.max() + 1)[design.labels[0]]
    group_masses = masses @ (members / members.sum(axis=0))
    group_moments = np.einsum("ijk,jl->ilk", moments, members)
    offsets = group_moments / np.maximum(matched @ members, TINY)[..., None]
    return _Tested(
        group_masses,
        offsets,
        scores[:, 0].T,
        scores.max(axis=(0, 2)),
    )


def _group_means(
    reference: Measures, samples: Measures, nearest: Ints, labels: Ints
) -> Floats:
    sizes = np.bincount(labels)
    slots = nearest * len(sizes) + labels[samples.owners]
    sums = group_sums(slots, samples.masses, len(reference.masses) * len(sizes))
    return sums.reshape(-1, len(sizes)) / sizes


def find_differences(
    transport: Transport,
    reference: Measures,
    samples: Measures,
    nearest: Ints,
    design: Design,
) -> Differences:
    """Test the mass and the shift near each atom of the reference.

    `nearest` has the reference's atom for each atom of the samples.
    """
    space, origins = transport.space, reference.atoms(0)[0]
    radius = _RADIUS * min(transport.C, space.diameter(origins) or 1.0)
    accounts = keep_accounts(transport, reference, samples, nearest, radius)
    load = sum(design.labels.shape) * (accounts.moments.shape[-1] + 1)
    parts = slices_by_load(np.full(len(origins), load), _TASK_SIZE)
    tasks = (
        (
            design,
            Accounts(*(own[part] for own in accounts)),
            reference.masses[part],
            radius,
        )
        for part in parts
    )
    results = []
    with progress_bar("Permutations", len(origins), "place") as bar:
        for found in run_tasks(_test_atoms, tasks, shared=[design]):
            results.append(found)
            bar.update(len(found.masses))
    masses, offsets, observed, maxima = zip(*results, strict=True)
    p_values = adjusted_p_values(np.concatenate(observed), np.max(maxima, axis=0))
    return Differences(
        _group_means(reference, samples, nearest, design.labels[0]),
        np.concatenate(masses),
        np.concatenate(offsets),
        *p_values.T,
    )
