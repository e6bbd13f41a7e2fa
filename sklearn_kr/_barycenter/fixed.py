"""The barycenter on a fixed support, with a proof of how near the optimum it is."""

from dataclasses import dataclass

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures, concatenated_ranges
from .certificate import certify
from .halpern import Point, run_epoch
from .problem import Problem, Solution
from .program import Program, times_power
from .working_set import Flows, select_arcs

_FIRST_EPOCH = 30
_GROWTH = 0.2
_MARGIN = 1.0
_ADAPT = 0.5
_BIAS = 1.0
_ROUNDING = 1e-12
DEBUG = False


def solve_fixed(
    problem: Problem,
    candidates: Floats,
    *,
    tol: float,
    max_iter: int,
    start: Solution | None = None,
    sample_ids: Ints | None = None,
) -> Solution:
    """Minimise `F` over the masses on `candidates`, to a relative gap of `tol`."""
    measures = problem.measures
    if len(measures.masses) == 0 or len(candidates) == 0:
        center = Measures.from_histograms(np.zeros((1, len(candidates))), candidates)
        costs = problem.costs(center)
        value = float(problem.weights @ costs)
        return Solution(center, value, value, 0, True, None, costs)
    program = Program(problem, candidates)
    best = [np.inf, None, None]

    def offer(center):
        costs = problem.costs(center)
        value = float(problem.weights @ costs)
        if value < best[0]:
            best[:] = value, center, costs
        return value

    n = len(problem.weights)
    nearest = np.zeros(len(program.site_locations), np.int64)
    for rows, block in problem.transport.space.blocks(
        program.site_locations, candidates
    ):
        nearest[rows] = block.argmin(axis=1)
    weighted = (problem.weights[program.owners] * program.masses)[program.atoms.numbers]
    b = np.bincount(
        np.repeat(nearest, np.diff(program.atoms.indptr)), weighted, len(candidates)
    )
    if start is not None and np.array_equal(start.center.locations, candidates):
        b = np.zeros(len(candidates))
        b[start.center.sites] = start.center.masses / program.mass_unit
        offer(Measures.from_histograms(start.center.to_sparse(), candidates))
    g = np.zeros(len(program.masses))
    active = np.flatnonzero(b)
    f = np.zeros((len(active), n))
    kept = Flows(
        np.zeros(0, np.uint32), np.zeros(0, np.uint32), np.zeros(0), np.zeros(0)
    )
    price, n_iter, bound, due = None, 0, 0.0, 0
    while True:
        arcs = select_arcs(
            program, active, f, g, kept, np.inf if price is None else _MARGIN * price
        )
        if price is None:
            price = (arcs.costs.mean() if len(arcs.costs) else 0) or 1.0
        length = min(max(_FIRST_EPOCH, int(_GROWTH * n_iter)), max_iter - n_iter)
        epoch = run_epoch(
            program, arcs, Point(arcs.masses, b[active], f.ravel(), g), price, length
        )
        n_iter += length
        price *= np.clip(epoch.travel * _BIAS, 0.1, 10) ** _ADAPT
        g = epoch.point.g
        b = np.zeros(len(candidates))
        b[active] = np.maximum(epoch.point.b, 0)
        proof = certify(program, g)
        bound = max(bound, program.to_user_bound(proof.value))
        estimate = program.to_user_bound(epoch.value)
        if DEBUG:
            print(
                n_iter,
                len(active),
                len(arcs.costs),
                f"price {price:.3g} lb {program.to_user_bound(proof.value):.4f} est {estimate:.4f}",
                offer(program.to_center(b)) if DEBUG > 1 else "",
            )
        done = lambda value: value - bound <= max(tol, _ROUNDING) * value < np.inf
        if not done(best[0]) and (n_iter >= max_iter or done(estimate)):
            offer(program.to_center(b))
        if done(best[0]) or n_iter >= max_iter:
            break
        held = active[epoch.used_candidates]
        slack = proof.slack.copy()
        slack[held] = np.inf
        entering = np.argsort(slack, kind="stable")[: max(16, len(held) // 4)]
        entering = entering[slack[entering] < _MARGIN * price]
        following = np.union1d(held[proof.slack[held] < np.inf], entering)
        place = np.full(len(candidates), -1)
        place[following] = np.arange(len(following))
        place = place[active]
        f = np.full((len(following), n), np.nan)
        stays = epoch.used_candidates & (place >= 0)
        f[place[stays]] = epoch.point.f.reshape(-1, n)[stays]
        kept = arcs._replace(masses=np.maximum(epoch.point.plan, 0)).take(
            np.flatnonzero(epoch.used_arcs & (place[arcs.candidates] >= 0))
        )
        kept = kept._replace(candidates=place[kept.candidates].astype(np.uint32))
        active = following
    return Solution(
        best[1],
        best[0],
        min(bound, best[0]),
        n_iter,
        bool(done(best[0])),
        None,
        best[2],
    )
