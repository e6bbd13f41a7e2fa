"""The interface of a method: an estimate of its work, and its rounds."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..._measures.packed import Measures
from ..state import Iterate
from .program import Program
from .stopping import Stop


class Optimum(NamedTuple):
    """What exact arithmetic has found, in the user's units."""

    center: Measures
    lower_bound: float


class Round(NamedTuple):
    """Where a method has got to. Values are in the units of the programme."""

    iterate: Iterate
    bound: float  # proven, by pricing all arcs
    estimate: float | None  # of the value of the iterate's masses; no bound
    spread: float = math.inf  # how far the estimate may still move
    optimum: Optimum | None = None  # after which no method can gain anything


class Method(NamedTuple):
    """A way to narrow the gap of a programme, from any iterate.

    `work` guesses the time to meet the stop, in first-order iterations. It is cheap to
    call, and infinite if the method does not apply.

    `rounds` counts its iterations on the stop, and yields after each stretch of them.
    The caller decides whether to ask for more, and may do so after another method has
    run. A method that ends before its first round has declined.
    """

    work: Callable[[Program, Iterate, Stop], float]
    rounds: Callable[[Program, Iterate, Stop], Iterator[Round]]
    patience: float = math.inf  # the rounds in which it must halve the gap
