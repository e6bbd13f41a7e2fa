"""The base of the estimators that raise an automatic C until centres keep mass."""

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._selection.kept_mass import transport_that_keeps_mass
from .._transport.engine import Transport
from .base import KREstimator


class MassKeepingEstimator(KREstimator):
    """A subclass solves its centres again while `_transport_for_refit` gives one."""

    # The value of `C` that is raised until no centre is drained.
    _rule_that_keeps_mass = "auto"

    def _transport_for_refit(
        self,
        transport: Transport,
        centers: list[Measures],
        samples: Measures,
        labels: Ints,
        weights: Floats,
    ) -> Transport | None:
        """Raise `C_`, if it is ours to choose and a centre is drained; else None."""
        if self.C != self._rule_that_keeps_mass:
            return None
        larger = transport_that_keeps_mass(transport, centers, samples, labels, weights)
        self.C_ = (larger or transport).C
        return larger

    def _why_drained(self) -> str:
        """Return the cause of a centre's lost mass, with any advice."""
        if self.C == self._rule_that_keeps_mass:
            return (
                "A larger C is of little use: the samples' mass lies where it cannot "
                "be matched, as in different categories."
            )
        return (
            f"C={self.C_:g} is too small for their mass to be matched. Use a larger C, "
            f"or C={self._rule_that_keeps_mass!r}."
        )
