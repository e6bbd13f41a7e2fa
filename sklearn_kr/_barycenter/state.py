"""The plain arrays in which the fixed-support solver works, and which it hands on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common.threads import on_threads
from .._common.types import Floats, Ints
from .._numerics.cost import CostFunction


class Flows(NamedTuple):
    """Arcs from candidates to atoms, in the order of the atoms."""

    atoms: Ints  # uint32
    candidates: Ints  # uint32
    costs: Floats
    masses: Floats

    @classmethod
    def empty(cls, size: int = 0) -> "Flows":
        """Return room for this many arcs."""
        return cls(*np.empty((2, size), np.uint32), *np.empty((2, size)))

    def take(self, kept: Ints) -> "Flows":
        """Return some of the arcs."""
        return Flows._make(column.take(kept) for column in self)

    @classmethod
    def concatenate(cls, parts: Sequence["Flows"]) -> "Flows":
        """Return the arcs of consecutive runs of atoms."""
        if len(parts) == 1:
            return parts[0]
        return cls._make(on_threads(np.concatenate, list(zip(*parts, strict=True))))

    def head(self, size: int) -> "Flows":
        """Return the first arcs."""
        return Flows._make(column[:size] for column in self)

    def of(self, atoms: slice) -> "Flows":
        """Return the arcs of a run of atoms."""
        ends = np.array([atoms.start, atoms.stop], np.uint32)
        part = slice(*self.atoms.searchsorted(ends).tolist())
        return Flows._make(column[part] for column in self)

    def joined(self, other: "Flows") -> "Flows":
        """Return the arcs of both; those of `other` may be in any order."""
        both = Flows._make(map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.argsort(both.atoms, stable=True))


class Iterate(NamedTuple):
    """A primal and dual point, on the candidates that are in use."""

    active: Ints  # those candidates, ascending; all else numbers them by their place
    b: Floats
    f: Floats  # (samples, active candidates); a column of NaN follows from `g`
    g: Floats
    flows: Flows
    scale: float  # of the reduced costs that are still in doubt; 0 if unknown


class State(NamedTuple):
    """Where a solve ended, so that another can go on from there. Nothing writes to it.

    The next solve may have other samples, other candidates or another C.
    """

    iterate: Iterate  # with only the arcs that carry mass
    candidates: Floats
    sample_ids: Ints  # which tell the samples from solve to solve
    indptr: Ints  # of the samples' atoms
    totals: Floats  # of their masses
    mass_unit: float
    cost_function: CostFunction


#: In a space with categorical axes, each category has a state of its own.
States = dict[bytes, State]
