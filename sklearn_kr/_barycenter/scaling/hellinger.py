"""The two related barycenters whose marginals are penalised by relative entropy.

With `KL(r | s) = sum r log(r / s) - r + s`, the cost between `b` and `mu` is the least

    <cost, plan> + lam * KL(row sums | b) + lam * KL(column sums | mu).

For `f + g <= cost` and `sum_i w_i exp(-f_i / lam) <= 1`, no barycenter does better than
`lam * sum_i w_i <1 - exp(-g_i / lam), mu_i>` (Liero, Mielke and Savaré, 2018).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div, logsumexp

from ..._common.types import Floats
from ..._geometry.coordinates.categorical import APART
from ..._geometry.space import Space
from ..._measures.packed import Measures
from ..._numerics.tolerances import NOISE
from ..bracket import checked_bound
from ..methods import Options
from ..problem import Reason, Solution, dot
from .gibbs import Gibbs
from .solver import LEAST_REG, Scaled, default_reg, run_scaling

# Smoothing below this share of the largest cost cannot be seen in a result.
_INVISIBLE_REG = 1e-6


@dataclass(frozen=True)
class _Entropy:
    """Marginals cost `lam` times their relative entropy."""

    lam: float

    def at_atoms(self, reached: Floats, reg: float) -> Floats:
        return np.where(reached > -np.inf, reached, 0.0) * -self.lam / (self.lam + reg)

    def at_candidates(
        self, reached: Floats, weights: Floats, reg: float
    ) -> tuple[Floats, Floats]:
        both = self.lam + reg
        level = both * logsumexp(reached / both + np.log(weights), axis=1)
        f = np.zeros(reached.shape)
        np.subtract(level[:, None], reached, out=f, where=reached > -np.inf)
        return f * (self.lam / both), level


class Model(NamedTuple):
    """A cost and a penalty, divided by `scale` so that typical costs are near 1."""

    cost: Callable[[Floats], Floats]
    radius: float  # no mass moves this far
    power: float | None  # as in `Gibbs`
    length: float  # over short distances, the cost is `(d / length) ** 2`
    lam: float
    scale: float


def gaussian_model(lam: float, span: float) -> Model:
    """Return the Gaussian Hellinger-Kantorovich model, for data of this extent."""
    length = min(span, np.sqrt(lam))
    scale = length * length
    return Model(lambda d: (d / length) ** 2, APART, 2, length, lam / scale, scale)


def hellinger_model(sigma: float, span: float) -> Model:
    """Return the Hellinger-Kantorovich model, which is the same for any extent."""
    length = sigma * 2 / np.pi
    return Model(
        lambda d: np.log1p(np.tan(d / length) ** 2), sigma, None, length, 1.0, 1.0
    )


def _bracket(
    gibbs: Gibbs,
    found: Scaled,
    masses: Floats,
    weights: Floats,
    atom_weights: Floats,
    lam: float,
) -> tuple[float, float]:
    """Return the cost of the plans without their entropy, and a lower bound."""
    b, f, g, reg = found[:4]
    sent = masses * np.exp((g + gibbs.to_atoms(f, reg)) / reg)
    at_atoms = sent * gibbs.mean_costs(f, reg) + lam * kl_div(sent, masses)
    received = np.exp((f + gibbs.to_candidates(g + reg * np.log(masses), reg)) / reg)
    received[b == 0] = 0.0
    at_candidates = lam * kl_div(received, b[:, None]).sum(axis=0)
    objective = float(dot(at_atoms, atom_weights) + dot(at_candidates, weights))
    # A soft maximum is never below the maximum, so these potentials are feasible.
    feasible = -gibbs.to_atoms(f, LEAST_REG * reg)
    with np.errstate(over="ignore"):
        bound = -lam * float(dot(np.expm1(-feasible / lam), atom_weights * masses))
    return objective, max(bound, 0.0)


def solve_hellinger(
    measures: Measures,
    weights: Floats,
    space: Space,
    model: Model,
    options: Options,
) -> Solution:
    """Approximate the barycenter on the candidates of `options`."""
    candidates = options.candidates
    assert candidates is not None
    kept = np.flatnonzero(weights > 0)
    measures, weights = measures.take(kept), weights[kept] / weights.sum()
    if len(measures.masses) == 0:
        nothing = Measures.from_histograms(np.zeros((1, len(candidates))), candidates)
        return Solution(nothing, 0.0, 0.0, 0, Reason.PROVEN)
    if options.reg is None:
        reg = default_reg(space, candidates, model.length, 2, model.lam)
    else:
        reg = options.reg / model.scale
    first_reg = max(model.lam, 1.0)
    if LEAST_REG * first_reg > max(reg, _INVISIBLE_REG):
        raise ValueError(
            f"lam is over {1 / LEAST_REG:g} times reg, which float64 cannot resolve. "
            "Lower lam or raise reg."
        )
    regs = first_reg, max(reg, LEAST_REG * first_reg)
    mass_unit = float(measures.masses.max())
    data = measures.masses / mass_unit, weights, weights[measures.owners]
    gibbs = Gibbs(measures, candidates, space, model.cost, model.radius, model.power)
    found = run_scaling(
        gibbs, _Entropy(model.lam), *data, regs, options.tol, options.max_iter
    )
    objective, bound = (
        value * mass_unit * model.scale
        for value in _bracket(gibbs, found, *data, model.lam)
    )
    if not np.isfinite(objective):
        raise ValueError(
            "The objective is too large for float64. Rescale the masses or the "
            "coordinates."
        )
    center = Measures.from_histograms(found.b[None] * mass_unit, candidates)
    # The bound's terms are of the size of `lam`, however small their sum is.
    rounding = NOISE * model.lam * model.scale * float(dot(measures.totals, weights))
    bound = checked_bound(bound, objective, lambda: rounding)
    return Solution(
        center, objective, bound, found.n_iter, Reason.of_iteration(found.converged)
    )
