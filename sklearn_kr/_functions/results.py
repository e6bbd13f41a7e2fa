"""What the barycenter functions return."""

from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._barycenter.methods import Options
from .._barycenter.problem import Reason, Solution
from .._common.messages import warn_caller
from .._common.public import public
from .._common.types import Floats
from .._geometry.space import Space
from .._measures.measure import Measure
from .._validation.labels import Layout
from .._validation.measures import unpack_clouds

_ADVICE = {
    Reason.MAX_ITER: "Raise max_iter or tol.",
    Reason.STALLED: (
        "The gap has stopped narrowing above tol={tol:g}, so more iterations would not "
        "help. Raise tol."
    ),
    Reason.ROUNDING: (
        "More iterations would not help. The samples nearly agree, and the last digits "
        "of their masses are the cause: remove the mass that they share, use a smaller "
        "C, or raise tol."
    ),
}


@public
@dataclass(frozen=True, eq=False)
class BarycenterResult:
    """A barycenter, with a proof of how near the optimum it is.

    Attributes
    ----------
    measure : Measure or None
        The barycenter's atoms, or None if the support has no coordinates.
    histogram : ndarray of shape (n_bins,) or None
        Its masses on the fixed support that it was solved on, or None if there is none.
        They are in the order of the columns of `X`, or of `barycenter_support`.
    objective : float
        The weighted mean cost from the barycenter to the samples.
    lower_bound : float
        A proof, never an estimate: nothing in the method's search space has a smaller
        objective.
    n_iter : int
        The number of iterations.
    converged : bool
        Whether the method met its stopping rule within `max_iter`.

    Examples
    --------
    >>> from sklearn_kr import kr_barycenter
    >>> result = kr_barycenter([[1, 0, 0], [0, 0, 1]], C=4)
    >>> result.histogram.round(2), round(result.objective, 2)
    (array([0., 1., 0.]), 1.0)
    """

    measure: Measure | None
    histogram: Floats | None
    objective: float
    lower_bound: float
    n_iter: int
    converged: bool


@public
@dataclass(frozen=True, eq=False)
class BarycenterPath:
    """Barycenters of the same samples for several values of C.

    Attributes
    ----------
    Cs : ndarray of shape (n_Cs,)
        The values of C, in the order given.
    barycenters : list of BarycenterResult
        The result for each.
    masses : ndarray of shape (n_Cs,)
        The total mass of each barycenter.
    objectives : ndarray of shape (n_Cs,)
        The objective of each.
    lower_bounds : ndarray of shape (n_Cs,)
        A proven lower bound on each optimum.

    Examples
    --------
    >>> from sklearn_kr import kr_barycenter_path
    >>> path = kr_barycenter_path([[1, 0, 0], [0, 0, 1]], [1, 4])
    >>> path.objectives.round(2)
    array([0.5, 1. ])
    """

    Cs: Floats
    barycenters: list[BarycenterResult]
    masses: Floats
    objectives: Floats
    lower_bounds: Floats


def to_result(
    solution: Solution, space: Space, options: Options, layout: Layout
) -> BarycenterResult:
    """Return a solution in the user's terms, and warn if it did not converge."""
    center, objective = solution.center, solution.objective
    if not solution.converged:
        gap = 1 - solution.lower_bound / objective if objective else 0.0
        warn_caller(
            f"The barycenter did not converge in {solution.n_iter} iterations. Its "
            f"objective is proven to be within a relative {gap:.2g} of the optimum. "
            + _ADVICE[solution.reason].format(tol=options.tol),
            ConvergenceWarning,
        )
    histogram = None
    if center.shared:
        histogram = np.zeros(len(center.locations))
        histogram[center.sites] = center.masses
    return BarycenterResult(
        measure=unpack_clouds(center, space, layout.coordinates)[0]
        if space.has_coordinates
        else None,
        histogram=histogram,
        objective=float(objective),
        lower_bound=float(solution.lower_bound),
        n_iter=int(solution.n_iter),
        converged=bool(solution.converged),
    )
