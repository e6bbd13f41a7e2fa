"""Entropic barycenters on a fixed support, by the scaling iteration.

Sample i has the plan `mu_i(x) * exp((f_i(y) + g_i(x) - cost(x, y)) / reg)`. The
iteration maximises the dual over all `g`, then over all `f` with the barycenter's
masses (Chizat, Peyré, Schmitzer and Vialard, 2018). Only those two steps depend on how
the marginals are penalised, so one iteration serves the KR barycenter here and the two
in `hellinger.py`.

The iteration works on potentials, never on their exponentials. `reg` starts at the
scale of the costs, and falls in stages. Each stage uses Nesterov's momentum, which is
reset whenever a step overshoots.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._common.execution import progress_bar
from ..._common.types import Floats
from ..._geometry.space import Space
from ..bracket import Bracket, solve_empty
from ..fixed.program import Program
from ..problem import Problem, Reason, Solution, dot
from .gibbs import NEGLIGIBLE, Gibbs

# Each stage has this share of the smoothing of the one before.
_COOLING = 0.25

#: Below this share of the potentials' scale, smoothing is lost in their rounding.
LEAST_REG = 1e-11

# The default smoothing is at most `_DEFAULT_SHARE` of the penalty on mass. Within that
# limit, it is at least `_LEAST_DEFAULT` of the largest cost.
_DEFAULT_SHARE = 0.01
_LEAST_DEFAULT = 1e-7

# Entropic masses are never zero. Those below this share of the largest atom are set to
# zero.
_DUST = 1e-15

# A KR barycenter with less than this share of the samples' mean mass is the empty one.
_EMPTY = 1e-8


class Marginals(Protocol):
    """A penalty on the marginals of the plans, as the two steps of the iteration."""

    def at_atoms(self, reached: Floats, reg: float) -> Floats:
        """Return the best `g`, given the soft maximum of `f` at each atom."""

    def at_candidates(
        self, reached: Floats, weights: Floats, reg: float
    ) -> tuple[Floats, Floats]:
        """Return the best `f`, and `reg * log(b)`, given the soft maxima of `g`."""


@dataclass(frozen=True)
class _Shortfall:
    """Marginals may fall short of their measures, at a cost of `cap` for unit mass."""

    cap: float

    def at_atoms(self, reached: Floats, reg: float) -> Floats:
        return np.minimum(-reached, self.cap)

    def at_candidates(
        self, reached: Floats, weights: Floats, reg: float
    ) -> tuple[Floats, Floats]:
        # Find the level at which the weighted mean of f is zero. That mean is concave
        # and piecewise linear in the level. So each of Newton's steps can only put more
        # samples at the cap, and the loop ends.
        free = reached > -np.inf
        finite = np.where(free, reached, 0.0)
        while True:
            share = dot(free, weights)
            total = dot(finite * free, weights) - self.cap * dot(~free, weights)
            level = total / np.where(share > 0, share, 1.0)
            still = free & (level[:, None] - finite <= self.cap)
            if np.array_equal(still, free):
                f = np.where(free, level[:, None] - finite, self.cap)
                return f, np.where(share > 0, level, -np.inf)
            free = still


class Scaled(NamedTuple):
    """The end of a scaling iteration."""

    b: Floats
    f: Floats  # (candidates, samples)
    g: Floats
    reg: float  # of the stage that it ended in
    n_iter: int
    converged: bool


def default_reg(
    space: Space, candidates: Floats, unit: float, p: float, penalty: float
) -> float:
    """Return a smoothing that blurs over about one bin, for costs `(d / unit) ** p`."""
    spacing = min(space.median_spacing(candidates) / unit, 1.0) or 1.0
    return min(max(spacing**p / 2, _LEAST_DEFAULT), _DEFAULT_SHARE * penalty)


def run_scaling(
    gibbs: Gibbs,
    marginals: Marginals,
    masses: Floats,
    weights: Floats,
    atom_weights: Floats,
    regs: tuple[float, float],
    tol: float,
    max_iter: int,
) -> Scaled:
    """Iterate from the first of `regs` down to the second.

    A stage ends when a step changes the marginals by at most a relative `tol`.
    `atom_weights` has, for each atom, the weight of its sample.
    """
    reg, last_reg = max(regs), regs[1]
    log_masses = np.log(masses)
    importance = atom_weights * masses / dot(masses, atom_weights)
    g = previous = np.zeros(len(masses))
    n_iter, streak, converged = 0, 0, False
    with progress_bar("Scaling", None, "iteration") as bar:
        while n_iter < max_iter and not converged:
            ahead = g + streak / (streak + 3) * (g - previous)
            reached = gibbs.to_candidates(ahead + reg * log_masses, reg)
            f = marginals.at_candidates(reached, weights, reg)[0]
            previous, g = g, marginals.at_atoms(gibbs.to_atoms(f, reg), reg)
            overshot = dot((g - ahead) * (g - previous), importance) < 0
            streak = 0 if overshot else streak + 1
            n_iter += 1
            bar.update()
            if dot(np.abs(g - ahead), importance) <= tol * reg:
                converged = reg == last_reg
                if n_iter < max_iter:
                    reg, streak = max(_COOLING * reg, last_reg), 0
    reached = gibbs.to_candidates(g + reg * log_masses, reg)
    f, level = marginals.at_candidates(reached, weights, reg)
    b = np.exp(level / reg)
    b[b < _DUST * masses.max()] = 0.0
    return Scaled(b, f, g, reg, n_iter, converged)


def solve_scaling(
    problem: Problem,
    candidates: Floats,
    *,
    reg: float | None,
    tol: float,
    max_iter: int,
) -> Solution:
    """Approximate the KR barycenter on `candidates`; its objective is still exact."""
    measures, transport = problem.measures, problem.transport
    if len(measures.masses) == 0:
        return solve_empty(problem, candidates)
    program, space, p = Program(problem, candidates), transport.space, transport.p
    unit, cap = program.cost_function.unit, program.cap
    if reg is None:
        reg = default_reg(space, candidates, unit, p, 2 * cap)
    else:
        reg = float(np.exp(min(np.log(reg) - p * np.log(unit), -np.log(LEAST_REG))))
    reg = max(reg, LEAST_REG * cap)
    # Potentials are at most the cap, so dearer pairs carry nothing that float64 sees.
    radius = unit * (2 * cap + NEGLIGIBLE * reg) ** (1 / p)
    found = run_scaling(
        Gibbs(measures, candidates, space, lambda d: (d / unit) ** p, radius, p),
        _Shortfall(cap),
        program.masses,
        program.weights,
        program.atom_weights,
        (cap, reg),
        tol,
        max_iter,
    )
    is_empty = found.b.sum() < _EMPTY * program.mean_mass
    bracket = Bracket(problem)
    bracket.offer(program.to_center(0 * found.b if is_empty else found.b, candidates))
    proof = program.certify(program.certify(found.g).g)
    bracket.raise_bound(program.to_user(proof.value - program.floor))
    return bracket.solution(found.n_iter, Reason.of_iteration(found.converged))
