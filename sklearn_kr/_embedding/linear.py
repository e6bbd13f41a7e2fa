"""Turning a sample's plan from a reference into a vector, and a vector into a measure.

The vector has three parts. The first has, for each atom of the reference, its mean
displacement times the square root of its matched mass. The second has the square root
of the mass destroyed at each atom, and the third that of the mass created in each bin.
Both are multiplied by `C / sqrt(2)`. For p = 2 and a plan that splits no atom, the
squared length of the vector is the cost. Clouds have no bins, so their created mass is
booked to the nearest atom of the reference.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory
from .._common.types import Floats, Ints
from .._measures.packed import Measures, group_sums, offsets_of, slices_by_load
from .._transport.engine import Transport
from .._transport.pricing.search import nearest_locations
from .._transport.solver import Plan
from .._transport.units import rounding_of_totals

# Samples are taken in blocks of about this many atoms and features.
_BLOCK_SIZE = 2**21

# Mass that lands between bins is shared among the nearest `2**d` bins, where d is the
# number of axes, but at most this.
_MOST_AXES = 3


@dataclass(frozen=True)
class Embedding:
    """The map between samples and vectors, for one reference in the samples' form."""

    transport: Transport
    reference: Measures

    @cached_property
    def _origins(self) -> Floats:
        return self.reference.atoms(0)[0]

    @property
    def _birthplaces(self) -> Floats:
        """The locations to which created mass is booked."""
        return self.reference.locations if self.reference.shared else self._origins

    @property
    def _root_penalty(self) -> float:
        """The factor on the square root of unmatched mass.

        It is 0 for an infinite C, which leaves no mass unmatched.
        """
        C = self.transport.C
        return 0.0 if math.isinf(C) else C / math.sqrt(2)

    @property
    def n_features(self) -> int:
        """The length of a vector."""
        return self._origins.size + len(self._origins) + len(self._birthplaces)

    def _shifts(self, samples: Measures, plan: Plan) -> Floats:
        """Return each sample's mean displacements, times the roots of matched mass."""
        origins = self._origins
        n_slots = len(samples) * len(origins)
        starts = origins[plan.sources % max(len(origins), 1)]
        ends = samples.locations[samples.sites[plan.targets]]
        offsets = self.transport.space.shifts_from(starts, ends)
        moments = group_sums(plan.sources, plan.masses[:, None] * offsets, n_slots)
        matched = group_sums(plan.sources, plan.masses, n_slots)
        moments /= np.sqrt(np.where(matched > 0, matched, 1.0))[:, None]
        return moments.reshape(len(samples), origins.size)

    def _booked_places(self, samples: Measures, atoms: Ints) -> Ints:
        """Return which of the `_birthplaces` takes the mass created at these atoms."""
        sites = samples.sites[atoms]
        if samples.shared:
            return sites
        points = samples.locations[sites]
        nearest, _ = nearest_locations(self.transport.space, points, self._origins, 1)
        return nearest[:, 0]

    def _write_vectors(self, samples: Measures, out: Floats) -> None:
        """Write a row for each sample. `out` is contiguous, and holds zeros."""
        n = len(samples)
        m = len(self._origins)
        n_shifts = self._origins.size
        plan = self.transport.plan(self.reference, samples, 0, np.arange(n))
        out[:, :n_shifts] = self._shifts(samples, plan)

        # Drop unmatched mass that is only the rounding of equal totals. The square root
        # and a large C would magnify it.
        owners = samples.owners
        destroyed = plan.destroyed.reshape(n, m)
        unmatched = destroyed.sum(axis=1) + group_sums(owners, plan.created, n)
        counts = unmatched > rounding_of_totals(self.reference.totals + samples.totals)
        roots = self._root_penalty * np.sqrt(destroyed[counts])
        out[counts, n_shifts : n_shifts + m] = roots

        atoms = np.flatnonzero((plan.created > 0) & counts[owners])
        columns = n_shifts + m + self._booked_places(samples, atoms)
        slots = owners[atoms] * out.shape[1] + columns
        flat = out.ravel()
        np.add.at(flat, slots, plan.created[atoms])
        flat[slots] = self._root_penalty * np.sqrt(flat[slots])

    def vectors(self, samples: Measures) -> Floats:
        """Return one row for each sample."""
        n, width = len(samples), self.n_features
        require_memory(
            8 * n * width,
            f"An embedding of {n:,} samples with {width:,} features",
            "Transform blocks of samples, or use a reference with fewer atoms.",
        )
        result = np.zeros((n, width))
        with progress_bar("KR embedding", n, "sample") as bar:
            for part in slices_by_load(samples.sizes + width, _BLOCK_SIZE):
                rows = np.arange(part.start, part.stop)
                block = samples if len(rows) == n else samples.take(rows)
                self._write_vectors(block, result[part])
                bar.update(len(rows))
        return result

    def _share_among_bins(self, points: Floats) -> tuple[Ints, Floats]:
        """Return the bins near each point, and shares inverse to their distances."""
        k, bins = 2 ** min(points.shape[1], _MOST_AXES), self.reference.locations
        near, gaps = nearest_locations(self.transport.space, points, bins, k)
        odds = np.divide(gaps[:, :1], gaps, out=np.ones_like(gaps), where=gaps > 0)
        return near, odds / odds.sum(axis=1, keepdims=True)

    def measures(self, vectors: Floats) -> Measures:
        """Return the measure of each vector, even if no plan could give that vector.

        Negative roots count as 0, an atom loses at most its mass, and moves at most C.
        """
        origins, birthplaces = self._origins, self._birthplaces
        (n, _), (m, d), whole = vectors.shape, origins.shape, self.reference.masses
        roots = np.maximum(vectors[:, m * d :], 0.0) / (self._root_penalty or np.inf)
        destroyed, created = np.hsplit(roots**2, [m])
        kept = np.where(
            whole - destroyed > rounding_of_totals(2 * whole), whole - destroyed, 0.0
        )
        owners, atoms = np.nonzero(kept)
        masses = kept[owners, atoms]
        offsets = vectors[:, : m * d].reshape(n, m, d)[owners, atoms]
        offsets = offsets / np.sqrt(masses)[:, None]
        points = self.transport.space.shift(origins[atoms], offsets, self.transport.C)
        if self.reference.shared:
            near, shares = self._share_among_bins(points)
            slots = (owners[:, None] * len(birthplaces) + near).ravel()
            moved = group_sums(slots, (masses[:, None] * shares).ravel(), created.size)
            return Measures.from_histograms(
                created + moved.reshape(created.shape), birthplaces
            )
        parents, places = np.nonzero(created)
        owners = np.concatenate([owners, parents])
        order = np.argsort(owners, kind="stable")
        return Measures(
            offsets_of(np.bincount(owners, minlength=n)),
            np.arange(len(order)),
            np.concatenate([masses, created[parents, places]])[order],
            np.concatenate([points, birthplaces[places]])[order],
            shared=False,
        )
