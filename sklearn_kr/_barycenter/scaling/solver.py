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
from ..._common.kernel import lean_kernel, step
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


class Sums(Protocol):
    """The Gibbs kernel, as the soft maxima of `gibbs.py` in its two directions."""

    def to_candidates(self, at_atoms: Floats, reg: float) -> Floats:
        """Return the soft maximum over each sample's atoms: `(candidates, samples)`."""

    def to_atoms(self, at_candidates: Floats, reg: float) -> Floats:
        """Return, at each atom, the soft maximum over its sample's column."""


@step
def _level(reached: Floats, weights: Floats, cap: float) -> float:
    """Return the level at which `min(level - reached, cap)` has a weighted mean of 0.

    That mean is concave and piecewise linear in the level. So each of Newton's steps
    can only put more samples at the cap, and the loop ends.
    """
    level, n_before = -np.inf, -1
    while True:
        share = total = 0.0
        n_free = 0
        for i in range(len(weights)):
            is_free = reached[i] > level - cap
            n_free += is_free
            share += weights[i] if is_free else 0.0
            total += weights[i] * (reached[i] if is_free else -cap)
        if n_free == 0:
            return -np.inf
        if n_free == n_before:
            return level
        level, n_before = max(level, total / share), n_free


@lean_kernel
def _fill_to_level(
    reached: Floats, weights: Floats, cap: float, f: Floats, levels: Floats
) -> None:
    for y in range(len(reached)):
        # Mostly no sample is at the cap, and the level is the plain mean.
        level = levels[y]
        n_capped = 0
        for i in range(len(weights)):
            f[y, i] = level - reached[y, i]
            n_capped += not f[y, i] <= cap
        if n_capped:
            level = levels[y] = _level(reached[y], weights, cap)
            for i in range(len(weights)):
                rise = level - reached[y, i]
                f[y, i] = rise if level > -np.inf and rise < cap else cap


@dataclass(frozen=True)
class Shortfall:
    """Marginals may fall short of their measures, at a cost of `cap` for unit mass."""

    cap: float

    def at_atoms(self, reached: Floats, reg: float) -> Floats:
        """Return the best `g`, given the soft maximum of `f` at each atom."""
        return np.minimum(-reached, self.cap)

    def at_candidates(
        self, reached: Floats, weights: Floats, reg: float
    ) -> tuple[Floats, Floats]:
        """Return the best `f`, and `reg * log(b)`, given the soft maxima of `g`."""
        reached = np.ascontiguousarray(reached)
        f, levels = np.empty(reached.shape), dot(reached, weights)
        _fill_to_level(reached, weights, self.cap, f, levels)
        return f, levels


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
    gibbs: Sums,
    marginals: Marginals,
    masses: Floats,
    weights: Floats,
    atom_weights: Floats,
    regs: tuple[float, float],
    tol: float,
    max_iter: int,
    start: Floats | None = None,
) -> Scaled:
    """Iterate from the first of `regs` down to the second.

    A stage ends when a step changes the marginals by at most a relative `tol`.
    `atom_weights` has the weight of each atom's sample, and `start` a first `g`.
    """
    reg, last_reg = max(regs), regs[1]
    log_masses = np.log(masses)
    importance = atom_weights * masses / dot(masses, atom_weights)
    g = previous = np.zeros(len(masses)) if start is None else start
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
        Shortfall(cap),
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
