"""Supports whose bins may have names, by which labelled data is matched to them."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._common.types import Floats, Ints
from .._measures.names import NameIndex
from .space import Space, Support


class NamedSupport(Support):
    """A support with its own distances, on which a location is one number."""

    @property
    @abstractmethod
    def _space(self) -> Space:
        """The ground space."""

    @property
    @abstractmethod
    def _places(self) -> Ints:
        """The number that is each bin's location."""

    @cached_property
    def _index(self) -> NameIndex:
        return NameIndex(self._names, self._places)

    def _resolve(
        self, ground_metric: Any, bins: Ints | None = None
    ) -> tuple[Space, Floats]:
        """Return the ground space, and the locations of all bins or of these."""
        self._refuse_ground_metric(ground_metric)
        places = self._places if bins is None else self._places[bins]
        return self._space, places.astype(np.float64).reshape(-1, 1)
