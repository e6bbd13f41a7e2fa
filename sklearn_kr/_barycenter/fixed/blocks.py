"""The barycenter of very many samples, from those of random blocks of them.

No measure serves a block better than the block's own barycenter. So the weighted mean
of the blocks' lower bounds is a bound for all samples, and it is short by only what a
block gains from fitting its own noise: about `A / m` of `F` for blocks of `m` samples.
The mean of the blocks' barycenters is the answer. Blocks need little memory, and are
solved side by side.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.parallel import part_of, run_tasks
from ..._common.types import Floats, Ints
from ..._measures.packed import Measures
from ..._transport.engine import Transport
from ..bracket import Bracket
from ..problem import Problem, Reason, Solution, dot
from .program import Program
from .rounds import Budget

#: Solves a problem on some candidates, to a gap, in so many iterations, from a start.
SolveBlock = Callable[[Problem, Floats, float, int, Solution | None], Solution]

# A block has at least this many atoms and this many samples.
_BLOCK_ATOMS, _BLOCK_SAMPLES = 2**17, 2000

# These shares of `tol` go to the gaps of the blocks, and to fitting their noise.
_GAP_SHARE, _NOISE_SHARE = 0.65, 0.3


def _solve_block(
    solve: SolveBlock,
    measures: Measures,
    weights: Floats,
    transport: Transport,
    *given: Any,
) -> Solution:
    found = solve(Problem.of(measures, weights, transport), *given)
    return Solution(
        found.center, found.objective, found.lower_bound, found.n_iter, found.reason
    )


def solve_in_blocks(
    problem: Problem, candidates: Floats, tol: float, budget: Budget, solve: SolveBlock
) -> Solution | None:
    """Return the result of the blocks, or None if there are too few samples for any.

    It has not converged if the blocks turn out to be too small.
    """
    measures, weights, transport = problem.measures, problem.weights, problem.transport
    n = len(measures)
    size = max(_BLOCK_SAMPLES, _BLOCK_ATOMS * n // max(len(measures.masses), 1))
    if "one block" in transport.without:
        size = max(n // 6, 1)
    if n < 3 * size:
        return None
    order, most = np.random.default_rng(0).permutation(n), budget.left

    def part(rows: Ints) -> Problem:
        return Problem.of(measures.take(rows), weights[rows], transport)

    # A second block shows how much the first one's barycenter has fitted to noise.
    blocks = [order[:size], order[-size:]]
    first, second = map(part, blocks)
    start = solve(first, candidates, _GAP_SHARE * tol, most, None)
    if start.state is None:
        return None  # It took no iteration, so there is likely a closed form for all.
    solved = [start, solve(second, candidates, _GAP_SHARE * tol, most, start)]
    if solved[1].objective == 0:
        return None
    noise = (second.objective(start.center) / solved[1].objective - 1) / 2
    # Each block loses about the same amount, whatever its size.
    n_blocks = int(n / size / max(1.0, noise / (_NOISE_SHARE * tol or math.ulp(0))))
    if n_blocks < 3:
        return None

    blocks += map(np.sort, np.array_split(order[size:-size], n_blocks - 2))
    start = Solution.guess(start.center)
    given = transport, candidates, _GAP_SHARE * tol, most, start
    tasks = (
        (solve, part_of(measures, Measures.take, rows), weights[rows], *given)
        for rows in blocks[2:]
    )
    shared = [transport.space, candidates, *[measures.locations] * measures.shared]
    for own in run_tasks(_solve_block, tasks, shared=shared):
        solved.append(own)
        budget.bar.set_postfix(blocks=f"{len(solved)}/{n_blocks}")
    budget.spend(max(own.n_iter for own in solved))
    shares = np.array([weights[rows].sum() for rows in blocks])
    program, b = Program(first, candidates), np.zeros(len(candidates))
    for share, own in zip(shares, solved, strict=True):
        b[own.center.sites] += share * (own.center.masses / program.mass_unit)
    bracket = Bracket(problem)
    bracket.offer(program.to_center(b, candidates, np.inf))
    bracket.raise_bound(float(dot([own.lower_bound for own in solved], shares)))
    return bracket.solution(budget.spent, Reason.of_iteration(bracket.is_within(tol)))
