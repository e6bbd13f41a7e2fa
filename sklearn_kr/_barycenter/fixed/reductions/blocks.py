"""The barycenter of very many samples, from those of random blocks of them.

No measure serves a block better than the block's own barycenter. So the weighted mean
of the blocks' lower bounds is a bound for all samples, and it is short by only what a
block gains from fitting its own noise: about `A / m` of `F` for blocks of `m` samples.
The mean of the blocks' barycenters is the answer. Blocks need little memory, and are
solved side by side.
"""

import numpy as np

from ...._common.types import Ints
from ...problem import Problem, Solution, dot
from ..stopping import Proof
from ..task import Steps, Task

# A block has at least this many atoms.
_LEAST_ATOMS = 2**17

# It has at least this many samples.
_LEAST_SAMPLES = 2000

# Two blocks go to the trial, so fewer than this many gain nothing.
_LEAST_BLOCKS = 3

# This share of `tol` goes to the gap of each block.
_GAP_SHARE = 0.65

# This share goes to what the blocks gain from fitting their noise.
_NOISE_SHARE = 0.3


def _block(task: Task, rows: Ints, start: Solution | None) -> Task:
    """Return the task of some samples. It may go to another process."""
    whole = task.problem
    return task.part(
        Proof(_GAP_SHARE * task.stop.tol, task.stop.left),
        problem=Problem.of(
            whole.measures.take(rows), whole.weights[rows], whole.transport
        ),
        sample_ids=None,
        start=start and Solution.guess(start.center),
        # The start is only a guess here, so its costs are not worth computing.
        start_costs=np.full(len(rows), np.inf),
        keeps_state=start is None,
    )


def in_blocks(task: Task) -> Steps:
    """Solve in blocks, if there are enough samples."""
    measures = task.problem.measures
    samples_for_atoms = _LEAST_ATOMS * len(measures) // len(measures.masses)
    return in_blocks_of(max(_LEAST_SAMPLES, samples_for_atoms), task)


def in_blocks_of(size: int, task: Task) -> Steps:
    """Solve in blocks of at least `size` samples, if they fit little of their noise."""
    weights, stop = task.problem.weights, task.stop
    if len(weights) < _LEAST_BLOCKS * size:
        return None
    order = np.random.default_rng(0).permutation(len(weights))
    trials = [order[:size], order[-size:]]
    first_block = _block(task, trials[0], None)
    [first] = yield [first_block]
    if first.state is None:
        return None  # It took no iteration, so there is likely a closed form for all.

    # A second block shows how much the first one's barycenter has fitted to noise.
    second_block = _block(task, trials[1], first)
    [second] = yield [second_block]
    if second.objective == 0:
        return None
    noise = (second_block.problem.objective(first.center) / second.objective - 1) / 2
    # Each block loses about the same amount, whatever its size.
    growth = max(1.0, noise / (_NOISE_SHARE * stop.tol))
    n_blocks = int(len(weights) / size / growth)
    if n_blocks < _LEAST_BLOCKS:
        return None

    others = list(map(np.sort, np.array_split(order[size:-size], n_blocks - 2)))
    rest = yield (_block(task, rows, first) for rows in others)
    solved = [first, second, *rest]
    stop.spend(max(own.n_iter for own in solved))

    shares = np.array([weights[rows].sum() for rows in trials + others])
    program = first_block.program
    b = np.zeros(len(task.candidates))
    for share, own in zip(shares, solved, strict=True):
        b[own.center.sites] += share * (own.center.masses / program.mass_unit)
    task.bracket.offer(program.to_center(b, task.candidates, np.inf))
    task.bracket.raise_bound(float(dot([own.lower_bound for own in solved], shares)))
    task.start = Solution.guess(task.bracket.center)
    task.start_costs = task.bracket.costs
    return task.verdict()
